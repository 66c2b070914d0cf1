"""Cost segments in a unit commitment, grouped so that several share one constraint.

Each segment is limited by the unit's status: fill <= width x on, less a part near starts and stops.
Where that part is the same share of neighbouring segments, one row can limit them all. Each of
their variables then fills its own segment and those below it in the group, in proportion to their
widths, so the lowest is always the fullest and only it needs the row. Costs are convex, so the
optimum is the same, with fewer rows.
"""

import numpy as np

from controllers.solvers.expression import Expr
from controllers.solvers.model import Model
from simulator.data.arrays import Array

NARROWEST_MW = 0.01
"""A narrower segment stays alone, since its row would be badly scaled for a group."""


def add_segments(
    model: Model, range_mw: tuple[Array, Array], width_mw: Array, cuts_mw: Array, is_limited: Array
) -> tuple[Expr, Array]:
    """Add the segments' variables. Returns the MW in each segment, and a mask of those that the
    caller must limit by the unit's status. Arrays are by unit, segment and period.

    Args:
        range_mw: The least and the most that each segment can hold.
        cuts_mw: Along a first axis, the MW that each nearby start or stop takes from the width.
        is_limited: Where the status may limit a segment at all.
    """
    least, most = range_mw
    width = np.broadcast_to(width_mw, most.shape)
    may_join = is_limited & (least == 0) & (most == width) & (width > NARROWEST_MW)
    shares = cuts_mw / np.maximum(width_mw, NARROWEST_MW)
    is_alike = (np.abs(np.diff(shares, axis=2)) < 1e-9).all(axis=0)
    joins = np.zeros(most.shape, bool)
    joins[:, 1:] = may_join[:, 1:] & may_join[:, :-1] & is_alike
    span = most.copy()
    for segment in range(1, most.shape[1]):
        span[:, segment] += span[:, segment - 1] * joins[:, segment]
    mw, needs_row = model.variable("segment", least, span), is_limited & (most > 0) & ~joins
    if not joins.any():
        return mw, needs_row
    group, order = np.cumsum(~joins, axis=1), np.arange(most.shape[1])
    fills = (group[:, :, None] == group[:, None]) & (order[:, None] <= order)[..., None]
    unit, filled, by, period = np.nonzero(fills & (most > 0)[:, None])
    terms = mw[unit, by, period] * (most[unit, filled, period] / span[unit, by, period])
    place = np.ravel_multi_index((unit, filled, period), most.shape)
    return terms.scatter_sum(place, most.shape), needs_row
