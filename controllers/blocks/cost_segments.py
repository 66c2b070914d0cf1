"""Piecewise-linear segments that approximate quadratic costs, finest where the units run.

A segment w wide lies up to c2 w^2 / 4 above the cost c2 p^2. Costs are convex, so a dispatch's loss
of optimality is at most that, summed over the segments that touch it. If the sum is too large, the
model is solved again with more breakpoints around its answer. Each such solve lowers the true cost,
since segments are exact at their ends.
"""

from functools import lru_cache

import numpy as np

from simulator.data.arrays import Array
from simulator.devices.generators import Generators
from simulator.devices.unit_costs import Segments, curve_cost, running_cost, segments
from simulator.operation.reserves import spinning_limit_mw
from simulator.operation.window import Window

EQUAL_SEGMENTS = 8
COST_TOLERANCE = 1e-3
"""The accepted approximation error, as a share of the units' variable cost."""
SPACING_GROWTH = 1.6
"""Each breakpoint is this many times as far from the expected output as the one before."""


def cost_segments(window: Window, near_mw: Array | None, pieces: int = EQUAL_SEGMENTS) -> Segments:
    """Piecewise-linear cost segments: `pieces` equal ones, and finer ones around any `near_mw`."""
    units = window.grid.generators
    if near_mw is None:
        return _equal_segments(units, pieces)
    curvature = _quadratic_cost_terms(window)
    allowed = _cost_error_tolerance(window, near_mw) / max(int(np.count_nonzero(curvature)), 1)
    even = (units.max_mw - units.min_mw)[:, None] / pieces
    finest = np.sqrt(allowed / np.where(curvature > 0, curvature, np.nan))
    count = np.log(np.nanmax(even / finest, initial=1)) / np.log(SPACING_GROWTH)
    distance = finest[:, None] * SPACING_GROWTH ** np.arange(np.ceil(count) + 1)[:, None]
    cuts = near_mw[:, None] + np.hstack([-distance, 0 * distance[:, :1], distance])
    cuts = np.where((finest < 2 * even)[:, None], cuts, np.inf)
    always = _equal_breakpoints(units, pieces)[..., None] + np.zeros(window.steps)
    return segments(units, np.hstack([always, cuts]))


def segments_too_coarse(window: Window, pieces: Segments, output_mw: Array) -> bool:
    """Whether the cost segments around this dispatch are too wide to meet the cost tolerance."""
    if not window.grid.generators.cost_quadratic.any():
        return False
    output, curvature = output_mw[:, None], _quadratic_cost_terms(window)
    touches = (pieces.start_mw <= output + 1e-6) & (pieces.end_mw >= output - 1e-6)
    width = ((pieces.end_mw - pieces.start_mw) * touches).max(axis=1)
    return bool((curvature * width**2).sum() / 4 > _cost_error_tolerance(window, output_mw))


def max_cost_error(window: Window, pieces: Segments) -> float:
    """The most by which these segments overstate the quadratic costs, in $/h summed over steps."""
    widest = (pieces.end_mw - pieces.start_mw).max(axis=1)
    return float((_quadratic_cost_terms(window) * widest**2).sum() / 4)


def most_efficient_mw(units: Generators) -> Array:
    """The output at which each unit with a quadratic cost has its lowest average cost."""
    idling = curve_cost(units, np.zeros((len(units), 1)))[:, 0].clip(0)
    best = np.sqrt(idling / np.where(units.cost_quadratic > 0, units.cost_quadratic, np.inf))
    return np.asarray(np.clip(best, units.min_mw, units.max_mw))


def reserve_knee_mw(units: Generators) -> Array:
    """The output above which a unit's spinning reserve shrinks. It is always a breakpoint."""
    return np.asarray(units.max_mw - spinning_limit_mw(units))


@lru_cache(maxsize=8)
def _equal_segments(units: Generators, pieces: int) -> Segments:
    return segments(units, _equal_breakpoints(units, pieces)[..., None])


def _equal_breakpoints(units: Generators, pieces: int) -> Array:
    is_curved = units.cost_quadratic > 0
    share = np.arange(1, pieces if is_curved.any() else 1) / pieces * is_curved[:, None]
    even = units.min_mw[:, None] + share * (units.max_mw - units.min_mw)[:, None]
    return np.column_stack([even, reserve_knee_mw(units)])


def _quadratic_cost_terms(window: Window) -> Array:
    quadratic = window.grid.generators.cost_quadratic[:, None]
    return np.asarray(quadratic * window.cost_factor * window.committed)


def _cost_error_tolerance(window: Window, output_mw: Array) -> float:
    """The accepted approximation error, in $/h summed over steps; at least $0.001/h a step."""
    units = window.grid.generators
    variable = running_cost(units, window, output_mw) - running_cost(units, window, 0 * output_mw)
    total = (np.abs(variable) * window.committed).sum()
    return COST_TOLERANCE * max(float(total), window.steps)
