"""Generators: cost segments and ramps."""

import numpy as np

from controllers.blocks.cost_segments import cost_segments
from controllers.blocks.reserves import add_spinning_reserve
from controllers.problem import DispatchProblem
from controllers.solvers.expression import Expr, Operand
from controllers.solvers.model import Model
from simulator.data.arrays import Array
from simulator.devices.generators import ramps_mw
from simulator.devices.unit_costs import Segments, running_cost, segment_prices, segments
from simulator.operation.window import Window


def add_units(
    model: Model,
    problem: DispatchProblem,
    output_range: tuple[Array, Array] | None = None,
    pieces: Segments | None = None,
) -> Expr:
    """Add generator output for a fixed commitment:  p = minimum + sum of cost segments    [MW]

    An exact problem keeps its quadratic costs, unless piecewise-linear `pieces` are given.
    """
    window, units = problem.window, problem.window.grid.generators
    on, factor = window.committed, window.cost_factor
    low, high = output_range or window.output_range(problem.state)
    is_curved = problem.is_exact and pieces is None
    if is_curved:
        pieces = segments(units, np.empty((len(units), 0, 1)), with_quadratic=False)
    pieces = pieces or cost_segments(window, None)
    least, most = (pieces.filled(mw) * on[:, None] for mw in (low, high))
    fill = model.variable("segment", least, most)
    output = fill.sum(axis=1) + units.min_mw[:, None] * on
    add_output_cost(model, window, pieces, fill, on, is_exact=is_curved)
    if is_curved:
        model.minimise_squares(units.cost_quadratic[:, None] * factor, output)
    reach = high[:, 1:] - low[:, :-1], high[:, :-1] - low[:, 1:]
    limit_ramps(model, ramp_limits_mw(problem), output, on, *reach)
    if not problem.is_exact:
        add_spinning_reserve(model, problem, pieces, fill, on)
    return output


def add_output_cost(
    model: Model,
    window: Window,
    pieces: Segments,
    fill: Expr,
    on: Operand,
    *,
    is_exact: bool = False,
) -> None:
    """Add the cost:  cost at the minimum x on + the sum of price x segment    [$/h]

    If `is_exact`, the quadratic term is left out, for the caller to add exactly.
    """
    units = window.grid.generators
    at_minimum = running_cost(units, window, units.min_mw[:, None], with_quadratic=not is_exact)
    model.minimise(on * at_minimum)
    model.minimise(fill * segment_prices(window, pieces))


def ramp_limits_mw(problem: DispatchProblem) -> tuple[Array, Array]:
    """How far each unit may fall, and rise, into each step. That is more than its ramp only where
    a limit that changes in time leaves it no other way."""
    window = problem.window
    ramps = ramps_mw(window.grid.generators, window.step_hours)
    down, up = (mw[:, None] + np.zeros(window.steps) for mw in ramps)
    if window.has_unit_limits:
        low, high = window.output_range(problem.state)
        down[:, 1:] = np.maximum(down[:, 1:], low[:, :-1] - high[:, 1:])
        up[:, 1:] = np.maximum(up[:, 1:], low[:, 1:] - high[:, :-1])
    return down, up


def limit_ramps(
    model: Model, limits_mw: tuple[Array, Array], output: Expr, on: Array, *reach_mw: Array
) -> None:
    """Add the ramp limits  -ramp down <= p(t) - p(t - 1) <= ramp up  on `output`, in MW.

    They are added only where a unit may be `on` in both steps, and where its largest possible
    change, `reach_mw`, exceeds its ramp limit.
    """
    down, up = limits_mw
    is_slow = np.max(reach_mw, axis=0) > np.minimum(down, up)[:, 1:] + 1e-9
    binds = on[:, 1:] & on[:, :-1] & is_slow
    unit, step = np.nonzero(binds)
    change = output[unit, step + 1] - output[unit, step]
    where = np.column_stack([np.zeros(len(on), dtype=bool), binds])
    model.constrain("ramp", change, -down[where], up[where], where)
