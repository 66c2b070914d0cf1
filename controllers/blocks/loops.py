"""Kirchhoff's voltage law for DC flows: the angle differences around a loop sum to zero.

Stated on short loops, it needs no angles and far fewer rows than one for each branch.
"""

from collections import deque

import numpy as np
from scipy import sparse

from controllers.solvers.expression import Expr
from controllers.solvers.model import Model, Solution
from simulator.data.arrays import Array
from simulator.network.dc import susceptance_mw, topologies
from simulator.network.grid import Grid, cache_by_network
from simulator.operation.window import Window

Neighbours = list[list[tuple[int, int, int]]]
"""For each bus: the bus beyond a branch, that branch, and 1 if it points there or else -1."""


def add_loop_equations(model: Model, window: Window, flow: Expr) -> None:
    """Require that sign x (flow / b + shift) sums to zero around each loop, scaled to MW."""
    grid = window.grid
    shift_mw = susceptance_mw(grid) * np.radians(grid.branches.shift_degrees)
    matrix = _loop_matrix(grid, _topology_runs(window))
    around = (flow + shift_mw[:, None]).left_multiplied(matrix).reshape(*flow.shape)
    model.constrain("loop", around, 0, 0, np.diff(matrix.indptr).reshape(flow.shape) > 0)


def loop_flow_prices(window: Window, solution: Solution) -> Array:
    """The loop equations' duals, as prices on the flows themselves; branch by step."""
    duals, matrix = solution.dual("loop"), _loop_matrix(window.grid, _topology_runs(window))
    return np.asarray(duals.ravel() @ matrix).reshape(duals.shape)


def _topology_runs(window: Window) -> tuple[tuple[bytes, int], ...]:
    return tuple(
        (window.in_service[:, steps[0]].tobytes(), len(steps))
        for _, steps in topologies(window.grid, window.in_service)
    )


def loops(grid: Grid, in_service: Array) -> sparse.csr_array:
    """A cycle basis, branch by branch: the row of a branch that closes a loop holds its signs.

    Branches are added one by one, outward from a bus, and each loop is the shortest that its branch
    closes. So the loops are independent and complete.
    """
    ends = np.column_stack([grid.branches.from_bus, grid.branches.to_bus]).tolist()
    joined: Neighbours = [[] for _ in range(len(grid.buses))]
    entries = []
    for branch in _breadth_first(ends, in_service, len(joined)):
        start, end = ends[branch]
        if start == end or (joined[start] and joined[end]):
            loop = [(branch, 1), *_shortest_path(joined, end, start)]
            entries += [(branch, *step) for step in loop]
        joined[start].append((end, branch, 1))
        joined[end].append((start, branch, -1))
    rows, columns, signs = np.reshape(entries, (-1, 3)).T.astype(int)
    return sparse.csr_array((signs, (rows, columns)), shape=(len(ends), len(ends)))


@cache_by_network
def _loop_matrix(grid: Grid, topology_runs: tuple[tuple[bytes, int], ...]) -> sparse.csr_array:
    """The loop equations' matrix on flattened flows, given (topology, number of steps) pairs."""
    if not len(grid.branches):
        return sparse.csr_array((0, 0))
    run_of_step = np.repeat(np.arange(len(topology_runs)), [length for _, length in topology_runs])
    parts = []
    for run, (in_service, _) in enumerate(topology_runs):
        weights = loops(grid, np.frombuffer(in_service, bool)) / susceptance_mw(grid)
        largest = abs(weights).max(axis=1).toarray().reshape(-1, 1).clip(1e-300)
        is_now = sparse.diags_array(1.0 * (run_of_step == run))
        parts.append(sparse.kron(weights / largest, is_now, format="csr"))
    matrix = sparse.csr_array(sum(parts))
    matrix.eliminate_zeros()
    return matrix


def _breadth_first(ends: list[list[int]], in_service: Array, buses: int) -> list[int]:
    """The branches in service, in breadth-first order, island by island."""
    at_bus: list[list[int]] = [[] for _ in range(buses)]
    for branch in np.flatnonzero(in_service).tolist():
        for bus in ends[branch]:
            at_bus[bus].append(branch)
    order: dict[int, None] = {}
    for root in range(buses):
        waiting = deque([root])
        while waiting:
            for branch in at_bus[waiting.popleft()]:
                if branch not in order:
                    order[branch] = None
                    waiting.extend(ends[branch])
    return list(order)


def _shortest_path(joined: Neighbours, start: int, end: int) -> list[tuple[int, int]]:
    """The shortest path between two buses, as pairs of a branch and its sign along the path."""
    paths: dict[int, list[tuple[int, int]]] = {start: []}
    waiting = deque([start])
    while end not in paths:
        for bus, branch, sign in joined[here := waiting.popleft()]:
            if bus not in paths:
                paths[bus] = [*paths[here], (branch, sign)]
                waiting.append(bus)
    return paths[end]
