"""Branch and bound on units' on/off status, with one linear program that stays in the solver.

On a windy day few units are on, and the relaxation has large ones half on. Deciding those takes
some dozens of warm solves, whereas HiGHS's own search first spends long on cuts.

A unit that is switched off tends to pass its share to a similar one, which proves nothing. So the
search first branches on how many similar units start in all, and on how many are on in each period.
"""

from typing import NamedTuple

import numpy as np

from controllers.solvers.expression import Expr
from controllers.solvers.highs import Basis, PersistentLp
from controllers.solvers.model import Model
from controllers.solvers.solve import solve_integer
from simulator.data.arrays import Array, sum_by_group
from simulator.devices.unit_costs import typical_cost
from simulator.errors import SolveError
from simulator.operation.window import Window
from simulator.settings import DIRECT_SOLVER

INTEGER_TOL = 1e-6
BRANCH_UP_ABOVE = 0.2
"""The fraction above which rounding up is tried first."""
COUNT_WEIGHT = 100
"""How much more a fractional count of similar units matters than one unit's fractional status."""
SIZES_PER_DOUBLING = 3


class BranchingResult(NamedTuple):
    on: Array | None
    """A cheaper schedule than the known one, if any was found."""
    bound: float
    """A lower bound on the cost of any schedule."""


class _Node(NamedTuple):
    bound: float
    low: Array
    high: Array


class _Integers(NamedTuple):
    """The columns that the search may branch on, with the status of single units first."""

    columns: Array
    low: Array
    high: Array
    owner: Array
    """A number for each unit, and for each count of similar units."""
    stake: Array
    """The dollars that each column decides."""


def branch(
    model: Model,
    on: Expr,
    window: Window,
    known_cost: float,
    gap: float,
    nodes: int,
    basis: Basis,
    work: float = np.inf,
) -> BranchingResult:
    """Search for a schedule that beats `known_cost` by the relative `gap`, in up to `nodes` nodes
    and up to `work`, as `PersistentLp` counts it.

    Each dive starts from the open node with the lowest bound. `on` is the model's status variable,
    by unit and period. A solver reached through cvxpy has no warm start, so it does its own search.
    """
    if model.solver != DIRECT_SOLVER:
        try:
            found = solve_integer(model, gap, nodes)
        except SolveError:
            return BranchingResult(None, -np.inf)
        is_cheaper = found.objective < _cutoff_cost(known_cost, gap)
        return BranchingResult(found[on] > 0.5 if is_cheaper else None, found.bound)
    model = model.copy()
    integers, statuses = _with_counts(model, window), len(model.variables["on"].low)
    relaxation, waiting = PersistentLp(model, basis), [_Node(-np.inf, integers.low, integers.high)]
    best, cutoff = None, _cutoff_cost(known_cost, gap)
    for _ in range(nodes):
        if relaxation.work > work:
            break
        try:
            solution = relaxation.solve(integers.columns, waiting[-1].low, waiting[-1].high, cutoff)
        except SolveError:  # The node stays open, so the bound holds.
            break
        node = waiting.pop()
        if solution is not None:
            value = solution.x[integers.columns]
            doubt = np.abs(value - value.round())
            if doubt[:statuses].max(initial=0) > INTEGER_TOL:
                at = _pick_branching_variable(
                    doubt * (doubt > INTEGER_TOL) * integers.stake, integers.owner
                )
                fewer = _Node(
                    solution.objective, node.low, np.where(at, np.floor(value), node.high)
                )
                more = _Node(solution.objective, np.where(at, np.ceil(value), node.low), node.high)
                waiting += [fewer, more] if value[at] % 1 > BRANCH_UP_ABOVE else [more, fewer]
                continue
            best, cutoff = solution[on] > 0.5, _cutoff_cost(solution.objective, gap)
        waiting = sorted((n for n in waiting if n.bound < cutoff), key=lambda n: -n.bound)
        if not waiting:
            break
    return BranchingResult(best, min([cutoff, *(node.bound for node in waiting)]))


def _with_counts(model: Model, window: Window) -> _Integers:
    """Add the counts of similar units to the model, and return all that may be branched on.

    Units are similar if they have about the same size, and the same minimum up time.
    """
    units = window.grid.generators
    size = (SIZES_PER_DOUBLING * np.log2(np.abs(units.max_mw) + 1)).round()
    kind = np.unique([size, units.min_up_hours], axis=1, return_inverse=True)[1].ravel()
    stake = 1 + units.cycle_cost + np.abs(typical_cost(units, window, units.min_mw))
    on = model.variables["on"]
    blocks, stakes, counts = [on], [stake], [("units on", on.free, on.present, stake)]
    if start := model.variables.get("start"):  # Paths of error have starts of their own.
        may_start = np.asarray(start.present.any(axis=1, keepdims=True))
        counts.append(
            ("starts", start.free.sum(axis=1)[:, None], may_start, window.steps * units.cycle_cost)
        )
    for name, each, is_free, dollars in counts:
        kinds = kind.max(initial=0) + 1
        is_shared = sum_by_group(kind, 1.0 * is_free, kinds) > 1
        count = model.variable(name, 0, is_shared * on.present.size)
        model.constrain(name, count - each.sum_by_group(kind, kinds), 0, 0, is_shared)
        model.mark_as_definition(name, name)
        blocks.append(model.variables[name])
        stakes.append(COUNT_WEIGHT * np.bincount(kind, dollars) / np.bincount(kind))
    parts = (
        (
            np.r_[x.place],
            x.low,
            x.high,
            (row := np.nonzero(x.present)[0]) + n * len(units),
            dollars[row],
        )
        for n, (x, dollars) in enumerate(zip(blocks, stakes, strict=True))
    )
    return _Integers(*map(np.concatenate, zip(*parts, strict=True)))


def _cutoff_cost(cost: float, gap: float) -> float:
    """The cost at which nodes are pruned: just inside the gap, so that rounding cannot miss it."""
    return cost - 0.9999 * gap * max(abs(cost), 1) if np.isfinite(cost) else cost


def _pick_branching_variable(dollars: Array, owner: Array) -> Array:
    """A mask that selects the one variable to branch on.

    By variable, `dollars` is the cost that its fractional value leaves undecided. The owner with
    the most such cost is chosen, and then its most undecided period.
    """
    own = dollars * (owner == np.bincount(owner, dollars).argmax())
    doubtful = np.flatnonzero(own >= 0.99 * own.max())
    return np.asarray(np.arange(len(owner)) == doubtful[len(doubtful) // 2])
