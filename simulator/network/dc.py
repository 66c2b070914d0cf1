"""The DC network: islands, lossless flows and shift factors.

    flow = b (angle_from - angle_to - shift),    b = base / (x tap)    [MW, radians]

As in MATPOWER, a shunt's conductance is a load at 1 p.u.
"""

from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from simulator.data.arrays import Array, frozen
from simulator.errors import InputError
from simulator.network.grid import Grid, cache_by_network

MIN_REACTANCE_PU = 1e-6


def susceptance_mw(grid: Grid) -> Array:
    """Each branch's DC susceptance, in MW per radian."""
    x = grid.impedance_pu.imag
    x = np.where(np.abs(x) < MIN_REACTANCE_PU, MIN_REACTANCE_PU, x)
    return np.asarray(grid.working_mva / (x * grid.branches.tap))


@cache_by_network
def angle_limits_mw(grid: Grid) -> tuple[Array, Array]:
    """The lowest and highest MW that each branch's angle limits allow, as columns."""
    branches = grid.branches
    angles = np.array([branches.min_angle_degrees, branches.max_angle_degrees])
    low, high = np.sort(susceptance_mw(grid) * np.radians(angles - branches.shift_degrees), axis=0)
    return frozen(low[:, None]), frozen(high[:, None])


def find_islands(from_node: Array, to_node: Array, preferred: Array) -> tuple[Array, Array]:
    """Each node's island, and each island's reference: a preferred node, or else its first."""
    size = len(preferred)
    links = sparse.coo_array((np.ones(len(from_node)), (from_node, to_node)), shape=(size, size))
    _, island = connected_components(links, directed=False)
    order = np.argsort(~preferred, kind="stable")
    return island, order[np.unique(island[order], return_index=True)[1]]


class DcNetwork:
    """The factorised DC power flow of one topology. Each island's reference bus is its slack.

    `island` numbers each bus's island, and `interconnection` the group of islands that HVDC links
    join it to.
    """

    def __init__(self, grid: Grid, in_service: Array) -> None:
        branches, buses = grid.branches, len(grid.buses)
        self.island, self.reference = find_islands(
            branches.from_bus[in_service], branches.to_bus[in_service], grid.buses.is_reference
        )
        linked = self.island[grid.links.from_bus], self.island[grid.links.to_bus]
        groups, _ = find_islands(*linked, np.zeros(len(self.reference), dtype=bool))
        self.interconnection = groups[self.island]
        rows = np.tile(np.arange(len(branches)), 2)
        ends = np.concatenate([branches.from_bus, branches.to_bus])
        signs = np.repeat([1.0, -1.0], len(branches))
        incidence = sparse.csr_array((signs, (rows, ends)), shape=(len(branches), buses))
        susceptance = susceptance_mw(grid) * in_service
        self._flow_per_angle = sparse.csr_array(incidence * susceptance[:, None])
        self._shift_flow = (-susceptance * np.radians(branches.shift_degrees))[:, None]
        self._shift_injection = incidence.T @ self._shift_flow
        self._free = np.ones((buses, 1))
        self._free[self.reference] = 0
        laplacian = (incidence.T @ self._flow_per_angle) * self._free * self._free.T
        try:
            self._factors = splu((laplacian + sparse.diags_array(1 - self._free[:, 0])).tocsc())
        except RuntimeError as error:
            raise InputError("The case's reactances cancel: DC flows are undefined.") from error

    def angles(self, injection_mw: Array) -> Array:
        """The voltage angles for these injections, in radians; bus by step."""
        return np.asarray(self._factors.solve((injection_mw - self._shift_injection) * self._free))

    def flows(self, injection_mw: Array) -> Array:
        """The branch flows for these injections, in MW; branch by step."""
        return np.asarray(self._flow_per_angle @ self.angles(injection_mw) + self._shift_flow)

    def flow_changes(self, change_mw: Array) -> Array:
        """The changes of branch flow that these changes of injection cause; branch by case."""
        return np.asarray(self._flow_per_angle @ self._factors.solve(change_mw * self._free))

    def shift_factors(self, branches: Array) -> Array:
        """MW on each of `branches` per MW injected at each bus; branch by bus."""
        rows = self._flow_per_angle[branches].toarray()
        return np.asarray(self._factors.solve(rows.T * self._free).T)

    def weighted_shift_factors(self, weights: Array) -> Array:
        """The sum over branches of weight x shift factor; bus by step."""
        return np.asarray(self._factors.solve((self._flow_per_angle.T @ weights) * self._free))


@cache_by_network
def dc_network(grid: Grid, in_service: Array) -> DcNetwork:
    return DcNetwork(grid, np.asarray(in_service, bool))


@cache_by_network
def topologies(grid: Grid, in_service: Array) -> list[tuple[DcNetwork, Array]]:
    """The DC network of each run of steps in which no branch switches, with those steps."""
    switches = (in_service[:, 1:] != in_service[:, :-1]).any(axis=0).nonzero()[0] + 1
    ends = pairwise([0, *switches, in_service.shape[1]])
    return [(dc_network(grid, in_service[:, at]), frozen(range(at, end), int)) for at, end in ends]


@cache_by_network
def islands(grid: Grid, in_service: Array) -> Array:
    """The number of each bus's AC island; bus by step."""
    parts = topologies(grid, in_service)
    return frozen(np.column_stack([dc.island for dc, steps in parts for _ in steps]))


@cache_by_network
def interconnections(grid: Grid, in_service: Array) -> Array:
    """The number of each bus's interconnection (islands joined by HVDC links); bus by step."""
    parts = topologies(grid, in_service)
    return frozen(np.column_stack([dc.interconnection for dc, steps in parts for _ in steps]))


def dc_flows(grid: Grid, in_service: Array, injection_mw: Array) -> Array:
    parts = topologies(grid, in_service)
    return np.hstack([network.flows(injection_mw[:, steps]) for network, steps in parts])


def dc_angles(grid: Grid, in_service: Array, injection_mw: Array) -> Array:
    parts = topologies(grid, in_service)
    return np.hstack([network.angles(injection_mw[:, steps]) for network, steps in parts])


def loss_coefficient(grid: Grid) -> Array:
    """Each branch's coefficient c in: losses = c flow^2, with both in MW."""
    return np.asarray(np.maximum(grid.branches.resistance_pu, 0) / grid.base_mva)


def losses_at_buses(grid: Grid, losses_mw: Array) -> Array:
    """Branch losses as loads at the buses, half at each end of the branch."""
    ends = (grid.branches.from_bus, grid.branches.to_bus)
    return np.asarray(sum(grid.at_buses(end, losses_mw / 2) for end in ends))


def estimated_losses(grid: Grid, flows_mw: Array) -> Array:
    """The quadratic estimate of the losses of these DC flows, in MW; branch by step."""
    return np.asarray(loss_coefficient(grid)[:, None] * flows_mw**2)


def total_losses(grid: Grid, losses_mw: Array) -> Array:
    """The sum of these branch losses and the shunts' consumption, in MW by step."""
    return np.asarray(losses_mw.sum(axis=0) + grid.buses.shunt_mw.sum())
