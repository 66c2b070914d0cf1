"""Generators: cost segments, ramps and spinning reserve."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from controllers.optimise.expression import Expr, Operand
from controllers.optimise.model import Model
from controllers.problem import Problem
from simulator import devices
from simulator.costs import cost_rate, piecewise_cost_rate
from simulator.grid import Array, Generators
from simulator.protocol import Window

QUADRATIC_PIECES = 8
"""Chords that stand for a quadratic cost. They overstate it by at most c2 (range / 16)^2 $/h."""


@dataclass(frozen=True, eq=False)
class Segments:
    """Stretches of output over which cost is linear, in rising order; unit by segment by step."""

    start_mw: Array
    end_mw: Array
    slope: Array

    def filled(self, output_mw: Array) -> Array:
        """The MW in each segment at an output that is by unit and step."""
        return np.asarray(np.clip(output_mw[:, None], self.start_mw, self.end_mw) - self.start_mw)


def segments(units: Generators, cuts_mw: Array, *, with_quadratic: bool = True) -> Segments:
    """Chords between the cost curve's own kinks and `cuts_mw`, which is unit by cut by step."""
    rise = np.diff(units.cost_slope, axis=1)
    kinks = np.divide(
        -np.diff(units.cost_intercept, axis=1), rise, np.full(rise.shape, np.inf), where=rise > 0
    )
    own = np.column_stack([units.min_mw, kinks, units.max_mw])[..., None]
    edges = np.hstack([np.broadcast_to(own, (*own.shape[:2], cuts_mw.shape[2])), cuts_mw])
    edges = np.sort(np.clip(edges, own[:, :1], own[:, -1:]), axis=1)
    curve = cost_rate if with_quadratic else piecewise_cost_rate
    cost = curve(units, edges.reshape(len(units), np.prod(edges.shape[1:]))).reshape(edges.shape)
    width = np.diff(edges, axis=1)
    slope = np.divide(np.diff(cost, axis=1), width, np.zeros(width.shape), where=width > 1e-9)
    return Segments(edges[:, :-1], edges[:, 1:], slope)


@lru_cache(maxsize=8)
def even_segments(units: Generators, pieces: int = QUADRATIC_PIECES) -> Segments:
    """Equal chords for quadratic costs, and a cut where output begins to eat into reserve."""
    is_curved = units.cost_quadratic > 0
    share = np.arange(1, pieces if is_curved.any() else 1) / pieces * is_curved[:, None]
    even = units.min_mw[:, None] + share * (units.max_mw - units.min_mw)[:, None]
    return segments(units, np.column_stack([even, _reserve_knee_mw(units)])[..., None])


def add_units(
    model: Model,
    problem: Problem,
    output_range: tuple[Array, Array] | None = None,
    pieces: Segments | None = None,
) -> Expr:
    """Output under a given commitment: p = minimum + the sum of its segments    [MW]

    An exact problem keeps its quadratic costs, unless `pieces` stand for them.
    """
    window, units = problem.window, problem.window.grid.generators
    on, factor = window.committed, window.cost_factor
    low, high = output_range or devices.output_range(window, problem.state)
    is_curved = problem.is_exact and pieces is None
    if is_curved:
        pieces = segments(units, np.empty((len(units), 0, 1)), with_quadratic=False)
    pieces = pieces or even_segments(units)
    least, most = (pieces.filled(mw) * on[:, None] for mw in (low, high))
    fill = model.variable("segment", least, most)
    above_minimum = fill.sum(axis=1)
    output = above_minimum + units.min_mw[:, None] * on
    price_output(model, window, pieces, fill, on, with_quadratic=not is_curved)
    if is_curved:
        model.minimise_squares(units.cost_quadratic[:, None] * factor, output)
    limit_ramps(
        model, window, above_minimum, on, high[:, 1:] - low[:, :-1], high[:, :-1] - low[:, 1:]
    )
    if not problem.is_exact:
        hold_reserve(model, window, pieces, fill, on, devices.reserve_needed_mw(window))
    return output


def price_output(
    model: Model,
    window: Window,
    pieces: Segments,
    fill: Expr,
    on: Operand,
    *,
    with_quadratic: bool = True,
) -> None:
    """cost = factor (cost at the minimum x on + the sum of slope x segment)    [$/h]"""
    units, factor = window.grid.generators, window.cost_factor
    curve = cost_rate if with_quadratic else piecewise_cost_rate
    model.minimise(on * (curve(units, units.min_mw[:, None]) * factor))
    model.minimise(fill * (pieces.slope * factor[:, None]))


def limit_ramps(
    model: Model, window: Window, above_minimum: Expr, on: Array, *reach_mw: Array
) -> None:
    """|p(t) - p(t - 1)| <= ramp, where a unit may be on in both steps and could move further.

    Output is counted above the minimum, so that the limit also holds across a start or a stop.
    """
    ramp = devices.ramp_mw(window.grid.generators, window.step_hours)[:, None]
    binds = on[:, 1:] & on[:, :-1] & (np.max(reach_mw, axis=0) > ramp + 1e-9)
    unit, step = np.nonzero(binds)
    change = above_minimum[unit, step + 1] - above_minimum[unit, step]
    where = np.column_stack([np.zeros(len(on), dtype=bool), binds])
    model.constrain("ramp", change, -ramp[unit, 0], ramp[unit, 0], where)


def hold_reserve(
    model: Model, window: Window, pieces: Segments, fill: Expr, on: Operand, needed_mw: Array
) -> None:
    """The sum of min(ten-minute ramp, maximum - p) + shortfall >= needed    [MW]

    A unit holds its whole ten-minute ramp, less what it produces above the knee.
    """
    units = window.grid.generators
    knee = _reserve_knee_mw(units)
    eaten = (fill * (pieces.start_mw >= knee[:, None, None] - 1e-9)).sum(axis=1)
    held = (on * (units.max_mw - knee)[:, None] - eaten).sum(axis=0)
    shortfall = model.variable("reserve shortfall", 0, needed_mw)
    model.minimise(shortfall * window.settings.costs.reserve_shortfall)
    model.constrain("reserve", held + shortfall - needed_mw, low=0, where=needed_mw > 0)


def _reserve_knee_mw(units: Generators) -> Array:
    return np.asarray(units.max_mw - devices.reserve_limit_mw(units))
