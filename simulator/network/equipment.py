"""Which branches each contingency takes out, and whether the grid holds together without them.

A contingency is a set of branches, each with the share of it that is lost. Contingencies are
numbered independently of the topology: number k is the loss of one circuit of branch k, and those
of devices with several branches follow after the last branch.
"""

from typing import NamedTuple, Self

import numpy as np

from simulator.data.arrays import Array
from simulator.network.dc import find_islands
from simulator.network.grid import Branches, Grid


class OutageBranches(NamedTuple):
    """The branches that contingencies trip: one entry for each, sorted by contingency."""

    outage: Array
    """The contingency's number."""
    branch: Array
    share: Array
    """The fraction of the branch's admittance and rating that is lost."""

    @classmethod
    def from_names(cls, branches: Branches, names: tuple[str, ...] | None) -> Self:
        """The contingencies with these names, or all. A branch's name stands for its device."""
        rows, device = np.arange(len(branches)), np.unique(branches.device, return_inverse=True)[1]
        outage = np.where(branches.device == "", rows, len(rows) + device)
        trips = cls(outage, rows, 1 / np.maximum(branches.circuits, 1)).take(outage.argsort())
        if names is None:
            return trips
        is_named = np.isin(branches.name, names) | np.isin(branches.device, names)
        return trips.take(np.isin(trips.outage, outage[is_named]))

    def take(self, entries: Array) -> Self:
        return type(self)(*(column[entries] for column in self))


def outage_names(branches: Branches) -> Array:
    """The name of each contingency, by its number."""
    return np.concatenate([branches.name, np.unique(branches.device)])


def buses_with_devices(grid: Grid) -> Array:
    """Whether each bus has a load, or a terminal of any device."""
    idle = dict.fromkeys(grid.powers, 0)
    buses = np.concatenate([bus for kind in grid.devices for bus, _ in kind.injections(idle)])
    return np.asarray((grid.buses.demand_mw != 0) | np.isin(np.arange(len(grid.buses)), buses))


def tripped_branch_shares(
    branches: Branches, in_service: Array, trips: OutageBranches, has_devices: Array
) -> Array | None:
    """The share of each branch to remove from the DC network for one contingency. Returns None if
    the contingency separates buses with devices from each other.

    Buses without devices may be cut off, as the star point of a three-winding transformer always
    is. Their angles would be undefined, so one branch to them is kept. It carries no flow.
    """
    is_left = in_service.copy()
    is_left[trips.branch[trips.share == 1]] = False
    island, _ = find_islands(branches.from_bus[is_left], branches.to_bus[is_left], has_devices)
    shares = trips.share.copy()
    for entry, row in enumerate(trips.branch):
        near, far = (island == island[end[row]] for end in (branches.from_bus, branches.to_bus))
        if not (near & far).any():
            if has_devices[near].any() and has_devices[far].any():
                return None
            island[far], shares[entry] = island[branches.from_bus[row]], 0
    return shares
