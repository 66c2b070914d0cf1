"""Branch and bound on the units that matter, with one linear program that stays loaded.

On a windy day few units are on, and the relaxation has large ones half on. Deciding those takes
some dozens of warm solves, where HiGHS's own search first spends long on cuts.
"""

from typing import NamedTuple

import numpy as np

from controllers.solvers.expression import Expr
from controllers.solvers.highs import Basis, Relaxation
from controllers.solvers.model import Model
from controllers.solvers.solve import solve_integer
from simulator.data.arrays import Array
from simulator.devices.generators import Generators, cost_rate
from simulator.errors import SolveError
from simulator.settings import DIRECT

INTEGRAL = 1e-6
TRY_ON_FROM = 0.2
"""Under a half, because a unit that is switched off tends to pass its share to a twin."""


class Branched(NamedTuple):
    on: Array | None
    """A cheaper schedule than the known one, if any was found."""
    bound: float
    """No schedule costs less."""


class _Node(NamedTuple):
    bound: float
    low: Array
    high: Array


def branch(
    model: Model,
    on: Expr,
    units: Generators,
    known_cost: float,
    gap: float,
    nodes: int,
    basis: Basis,
) -> Branched:
    """Dive, each time from the lowest bound, and leave what cannot beat the best by the gap.

    `on` is the model's block of that name, by unit and period. Through cvxpy no program stays
    loaded, so another solver makes its own search.
    """
    if model.solver != DIRECT:
        try:
            found = solve_integer(model, gap, nodes)
        except SolveError:
            return Branched(None, -np.inf)
        is_cheaper = found.objective < _cutoff(known_cost, gap)
        return Branched(found[on] > 0.5 if is_cheaper else None, found.bound)
    relaxation, block = Relaxation(model, basis), model.variables["on"]
    unit = np.nonzero(block.present)[0]
    stake = 1 + units.start_cost + np.abs(cost_rate(units, units.min_mw[:, None])[:, 0])
    waiting, best, cutoff = [_Node(-np.inf, block.low, block.high)], None, _cutoff(known_cost, gap)
    for _ in range(nodes):
        try:
            solution = relaxation.solve("on", waiting[-1].low, waiting[-1].high, cutoff)
        except SolveError:  # The node stays open, so the bound holds.
            break
        node = waiting.pop()
        if solution is not None:
            share = solution.x[block.place]
            if (doubt := np.minimum(share, 1 - share)).max(initial=0) > INTEGRAL:
                is_fixed = _most_at_stake(doubt * (doubt > INTEGRAL) * stake[unit], unit)
                off = _Node(solution.objective, node.low, node.high * ~is_fixed)
                running = _Node(solution.objective, np.maximum(node.low, is_fixed), node.high)
                waiting += [off, running] if share[is_fixed] > TRY_ON_FROM else [running, off]
                continue
            best, cutoff = solution[on] > 0.5, _cutoff(solution.objective, gap)
        waiting = sorted((n for n in waiting if n.bound < cutoff), key=lambda n: -n.bound)
        if not waiting:
            break
    return Branched(best, min([cutoff, *(node.bound for node in waiting)]))


def _cutoff(cost: float, gap: float) -> float:
    """Just inside the gap, so that rounding cannot leave it unmet."""
    return cost - 0.9999 * gap * max(abs(cost), 1) if np.isfinite(cost) else cost


def _most_at_stake(dollars: Array, unit: Array) -> Array:
    """One entry: of the unit with the most in doubt, the middle of its most doubtful periods."""
    own = dollars * (unit == np.bincount(unit, dollars).argmax())
    doubtful = np.flatnonzero(own >= 0.99 * own.max())
    return np.asarray(np.arange(len(unit)) == doubtful[len(doubtful) // 2])
