"""Branch and bound on units' on/off status, with one linear program that stays in the solver.

On a windy day few units are on, and the relaxation has large ones half on. Deciding those takes
some dozens of warm solves, whereas HiGHS's own search first spends long on cuts.
"""

from typing import NamedTuple

import numpy as np

from controllers.solvers.expression import Expr
from controllers.solvers.highs import Basis, PersistentLp
from controllers.solvers.model import Model
from controllers.solvers.solve import solve_integer
from simulator.data.arrays import Array
from simulator.devices.unit_costs import typical_cost
from simulator.errors import SolveError
from simulator.operation.window import Window
from simulator.settings import DIRECT_SOLVER

INTEGER_TOL = 1e-6
BRANCH_UP_ABOVE = 0.2
"""The relaxed status above which "on" is tried first. It is under a half, because a unit that is
switched off tends to pass its share to an identical one."""


class BranchingResult(NamedTuple):
    on: Array | None
    """A cheaper schedule than the known one, if any was found."""
    bound: float
    """A lower bound on the cost of any schedule."""


class _Node(NamedTuple):
    bound: float
    low: Array
    high: Array


def branch(
    model: Model,
    on: Expr,
    window: Window,
    known_cost: float,
    gap: float,
    nodes: int,
    basis: Basis,
) -> BranchingResult:
    """Search up to `nodes` nodes for a schedule that beats `known_cost` by the relative `gap`.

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
    relaxation, block = PersistentLp(model, basis), model.variables["on"]
    unit, units = np.nonzero(block.present)[0], window.grid.generators
    stake = 1 + units.cycle_cost + np.abs(typical_cost(units, window, units.min_mw))
    waiting = [_Node(-np.inf, block.low, block.high)]
    best = None
    cutoff = _cutoff_cost(known_cost, gap)
    for _ in range(nodes):
        try:
            solution = relaxation.solve("on", waiting[-1].low, waiting[-1].high, cutoff)
        except SolveError:  # The node stays open, so the bound holds.
            break
        node = waiting.pop()
        if solution is not None:
            share = solution.x[block.place]
            if (doubt := np.minimum(share, 1 - share)).max(initial=0) > INTEGER_TOL:
                is_fixed = _pick_branching_variable(
                    doubt * (doubt > INTEGER_TOL) * stake[unit], unit
                )
                off = _Node(solution.objective, node.low, node.high * ~is_fixed)
                running = _Node(solution.objective, np.maximum(node.low, is_fixed), node.high)
                waiting += [off, running] if share[is_fixed] > BRANCH_UP_ABOVE else [running, off]
                continue
            best, cutoff = solution[on] > 0.5, _cutoff_cost(solution.objective, gap)
        waiting = sorted((n for n in waiting if n.bound < cutoff), key=lambda n: -n.bound)
        if not waiting:
            break
    return BranchingResult(best, min([cutoff, *(node.bound for node in waiting)]))


def _cutoff_cost(cost: float, gap: float) -> float:
    """The cost at which nodes are pruned: just inside the gap, so that rounding cannot miss it."""
    return cost - 0.9999 * gap * max(abs(cost), 1) if np.isfinite(cost) else cost


def _pick_branching_variable(dollars: Array, unit: Array) -> Array:
    """A mask that selects the one on/off variable to branch on.

    By variable, `dollars` is the cost that its fractional value leaves undecided, and `unit` its
    unit. The unit with the most such cost is chosen, and then its most undecided period.
    """
    own = dollars * (unit == np.bincount(unit, dollars).argmax())
    doubtful = np.flatnonzero(own >= 0.99 * own.max())
    return np.asarray(np.arange(len(unit)) == doubtful[len(doubtful) // 2])
