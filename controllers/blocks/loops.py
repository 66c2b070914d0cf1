"""Kirchhoff's voltage law for DC flows: the angle differences around a loop sum to zero.

Stated on short loops, it needs no angles and far fewer rows than one for each branch.
"""

from collections import deque
from functools import lru_cache

import numpy as np
from scipy import sparse

from controllers.solvers.expression import Expr
from controllers.solvers.model import Model
from simulator.data.arrays import Array
from simulator.network.dc import susceptance_mw, topologies
from simulator.network.grid import Grid
from simulator.operation.window import Window

Neighbours = list[list[tuple[int, int, int]]]
"""For each bus: the bus beyond a branch, that branch, and 1 if it points there or else -1."""


def close_loops(model: Model, window: Window, flow: Expr) -> None:
    """The sum around each loop of sign x (flow / b + shift) = 0, scaled to MW."""
    grid = window.grid
    shift_mw = susceptance_mw(grid) * np.radians(grid.branches.shift_degrees)
    stretches = tuple(
        (window.in_service[:, steps[0]].tobytes(), len(steps))
        for _, steps in topologies(grid, window.in_service)
    )
    matrix = _over_steps(grid, stretches)
    around = (flow + shift_mw[:, None]).mapped(matrix).reshape(*flow.shape)
    model.constrain("loop", around, 0, 0, np.diff(matrix.indptr).reshape(flow.shape) > 0)


def loops(grid: Grid, in_service: Array) -> sparse.csr_array:
    """Branch by branch. A branch that closes a loop has that loop's signs in its row.

    Branches join one by one, outward from a bus, and each loop is the shortest that its branch
    closes. So the loops are independent, and there are enough.
    """
    ends = np.column_stack([grid.branches.from_bus, grid.branches.to_bus]).tolist()
    joined: Neighbours = [[] for _ in range(len(grid.buses))]
    entries = []
    for branch in _outward(ends, in_service, len(joined)):
        start, end = ends[branch]
        if start == end or (joined[start] and joined[end]):
            entries += [(branch, *step) for step in [(branch, 1), *_path(joined, end, start)]]
        joined[start].append((end, branch, 1))
        joined[end].append((start, branch, -1))
    rows, columns, signs = np.reshape(entries, (-1, 3)).T.astype(int)
    return sparse.csr_array((signs, (rows, columns)), shape=(len(ends), len(ends)))


@lru_cache(maxsize=8)
def _over_steps(grid: Grid, stretches: tuple[tuple[bytes, int], ...]) -> sparse.csr_array:
    """The loops' weights on flattened flows, for stretches of a topology and a length."""
    if not len(grid.branches):
        return sparse.csr_array((0, 0))
    stretch_of_step = np.repeat(np.arange(len(stretches)), [length for _, length in stretches])
    parts = []
    for stretch, (in_service, _) in enumerate(stretches):
        weights = loops(grid, np.frombuffer(in_service, bool)) / susceptance_mw(grid)
        largest = abs(weights).max(axis=1).toarray().reshape(-1, 1).clip(1e-300)
        is_now = sparse.diags_array(1.0 * (stretch_of_step == stretch))
        parts.append(sparse.kron(weights / largest, is_now, format="csr"))
    matrix = sparse.csr_array(sum(parts))
    matrix.eliminate_zeros()
    return matrix


def _outward(ends: list[list[int]], in_service: Array, buses: int) -> list[int]:
    """The branches in service, breadth first and island by island."""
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


def _path(joined: Neighbours, start: int, end: int) -> list[tuple[int, int]]:
    """The fewest branches from one bus to another, each with its sign along the way."""
    paths: dict[int, list[tuple[int, int]]] = {start: []}
    waiting = deque([start])
    while end not in paths:
        for bus, branch, sign in joined[here := waiting.popleft()]:
            if bus not in paths:
                paths[bus] = [*paths[here], (branch, sign)]
                waiting.append(bus)
    return paths[end]
