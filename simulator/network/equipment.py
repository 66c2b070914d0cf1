"""Which branches each contingency takes out, and whether the grid holds together without them.

A contingency is a set of branches, each with the share of it that is lost. Contingencies are
numbered independently of the topology: number k is the loss of one circuit of branch k, and those
of devices with several branches follow after the last branch. Last come the compound ones, which
take out a unit or several pieces of equipment.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from simulator.data.arrays import Array
from simulator.network.dc import find_islands
from simulator.network.grid import Branches, Grid

OutageNames = tuple[tuple[str, ...], ...]
"""For each listed contingency, the names of what it takes out."""


class OutageBranches(NamedTuple):
    """The branches that contingencies trip: one entry for each, sorted by contingency."""

    outage: Array
    """The contingency's number."""
    branch: Array
    share: Array
    """The fraction of the branch's admittance and rating that is lost."""

    @classmethod
    def from_names(cls, grid: Grid, names: OutageNames | None) -> Self:
        """The branches of the named contingencies, or of all single ones. A branch's name stands
        for its device."""
        branches = grid.branches
        rows, device = np.arange(len(branches)), np.unique(branches.device, return_inverse=True)[1]
        outage = np.where(branches.device == "", rows, len(rows) + device)
        trips = cls(outage, rows, 1 / np.maximum(branches.circuits, 1)).take(outage.argsort())
        if names is None:
            return trips

        def named(some: Sequence[str]) -> OutageBranches:
            is_named = np.isin(branches.name, some) | np.isin(branches.device, some)
            return trips.take(np.isin(trips.outage, outage[is_named]))

        compound = compound_outages(grid, names)
        parts = [named([own[0] for own in names if own not in compound.values()])]
        for number, own in compound.items():
            parts.append((lost := named(own))._replace(outage=0 * lost.outage + number))
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, entries: Array) -> Self:
        return type(self)(*(column[entries] for column in self))


def outage_names(grid: Grid, names: OutageNames | None = None) -> Array:
    """The name of each contingency, by its number."""
    compound = [" + ".join(own) for own in compound_outages(grid, names).values()] if names else []
    branches = grid.branches
    return np.concatenate([branches.name, np.unique(branches.device), np.array(compound, str)])


@lru_cache(maxsize=8)
def compound_outages(grid: Grid, names: OutageNames | None) -> dict[int, tuple[str, ...]]:
    """The contingencies that are not one branch or device of branches, by their numbers."""
    single = outage_names(grid).tolist()
    compound = [own for own in dict.fromkeys(names or ()) if len(own) > 1 or own[0] not in single]
    return dict(enumerate(compound, len(single)))


@lru_cache(maxsize=8)
def lost_units(grid: Grid, names: OutageNames | None) -> dict[int, Array]:
    """The rows of the units that each contingency takes out, by its number; only those with any."""
    is_unit = ~np.isin(grid.generators.name, outage_names(grid))
    rows = {
        number: np.flatnonzero(is_unit & np.isin(grid.generators.name, own))
        for number, own in compound_outages(grid, names).items()
    }
    return {number: own for number, own in rows.items() if len(own)}


def buses_with_devices(grid: Grid) -> Array:
    """Whether each bus has a load, or a terminal of any device."""
    idle = {name: np.zeros(len(kind)) for name, kind in grid.powers.items()}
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
