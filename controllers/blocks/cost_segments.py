"""Chords that stand for quadratic costs in linear models, finest where the units run.

A chord w wide lies up to c2 w^2 / 4 above the cost c2 p^2. So a dispatch that is optimal on chords
is within that of the true optimum, summed over the chords that touch it; those further away do not
matter, for costs are convex. Where that sum is too large, the model is solved again with more cuts
around its answer. Each such solve lowers the true cost, since chords are exact at their ends.
"""

from functools import lru_cache

import numpy as np

from simulator.data.arrays import Array
from simulator.devices.generators import Generators, Segments, cost_rate, segments
from simulator.operation.reserves import spinning_limit_mw
from simulator.operation.window import Window

EVEN_PIECES = 8
TOLERANCE = 1e-3
"""The share of the units' variable cost that chords may lose."""
WIDENING = 1.6
"""From one cut's distance from the output to the next's."""


def cost_segments(window: Window, near_mw: Array | None, pieces: int = EVEN_PIECES) -> Segments:
    """Equal chords over each unit's range, and finer ones around `near_mw`, by unit and step."""
    units = window.grid.generators
    if near_mw is None:
        return _even_segments(units, pieces)
    curvature = _curvature(window)
    allowed = _allowed_loss(window, near_mw) / max(int(np.count_nonzero(curvature)), 1)
    even = (units.max_mw - units.min_mw)[:, None] / pieces
    finest = np.sqrt(allowed / np.where(curvature > 0, curvature, np.nan))
    count = np.log(np.nanmax(even / finest, initial=1)) / np.log(WIDENING)
    distance = finest[:, None] * WIDENING ** np.arange(np.ceil(count) + 1)[:, None]
    cuts = near_mw[:, None] + np.hstack([-distance, 0 * distance[:, :1], distance])
    cuts = np.where((finest < 2 * even)[:, None], cuts, np.inf)
    always = _even_cuts(units, pieces)[..., None] + np.zeros(window.steps)
    return segments(units, np.hstack([always, cuts]))


def are_coarse(window: Window, pieces: Segments, output_mw: Array) -> bool:
    """Whether a dispatch on these chords may be too far from the one on the true costs."""
    if not window.grid.generators.cost_quadratic.any():
        return False
    output, curvature = output_mw[:, None], _curvature(window)
    touches = (pieces.start_mw <= output + 1e-6) & (pieces.end_mw >= output - 1e-6)
    width = ((pieces.end_mw - pieces.start_mw) * touches).max(axis=1)
    return bool((curvature * width**2).sum() / 4 > _allowed_loss(window, output_mw))


def largest_error(window: Window, pieces: Segments) -> float:
    """In $/h summed over steps: the most by which chords overstate any dispatch's cost."""
    widest = (pieces.end_mw - pieces.start_mw).max(axis=1)
    return float((_curvature(window) * widest**2).sum() / 4)


def most_efficient_mw(units: Generators) -> Array:
    """Where a unit with a quadratic cost has its lowest average cost, and so would start."""
    idling = cost_rate(units, np.zeros((len(units), 1)))[:, 0].clip(0)
    best = np.sqrt(idling / np.where(units.cost_quadratic > 0, units.cost_quadratic, np.inf))
    return np.asarray(np.clip(best, units.min_mw, units.max_mw))


def reserve_knee_mw(units: Generators) -> Array:
    """The output above which a unit eats into its reserve. Segments are always cut there."""
    return np.asarray(units.max_mw - spinning_limit_mw(units))


@lru_cache(maxsize=8)
def _even_segments(units: Generators, pieces: int) -> Segments:
    return segments(units, _even_cuts(units, pieces)[..., None])


def _even_cuts(units: Generators, pieces: int) -> Array:
    is_curved = units.cost_quadratic > 0
    share = np.arange(1, pieces if is_curved.any() else 1) / pieces * is_curved[:, None]
    even = units.min_mw[:, None] + share * (units.max_mw - units.min_mw)[:, None]
    return np.column_stack([even, reserve_knee_mw(units)])


def _curvature(window: Window) -> Array:
    quadratic = window.grid.generators.cost_quadratic[:, None]
    return np.asarray(quadratic * window.cost_factor * window.committed)


def _allowed_loss(window: Window, output_mw: Array) -> float:
    """In $/h summed over steps. Of a dispatch that costs next to nothing, a tenth of a cent."""
    units = window.grid.generators
    variable = cost_rate(units, output_mw) - cost_rate(units, 0 * output_mw[:, :1])
    total = (np.abs(variable) * window.cost_factor * window.committed).sum()
    return TOLERANCE * max(float(total), window.steps)
