"""Smaller commitment problems, which keep most statuses as a relaxation has them."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from controllers.commitment.branching import INTEGER_TOL
from controllers.commitment.milp import UnitCommitment
from simulator.data.arrays import Array
from simulator.devices.unit_switching import FAST_HOURS


def neighbourhood(
    commitment: UnitCommitment, on: Array, shift: int = 0, adds_fast_units: bool = False
) -> UnitCommitment:
    """The commitment with each status fixed that is 0 or 1 in `on`, by unit and period.

    Args:
        shift: Statuses also stay open within this many periods of a fraction, a start or a stop.
        adds_fast_units: Whether any fast-start unit may run in and beside the periods that have a
            fraction. A few of them often cover a peak for less than a large unit that is partly on.
    """
    window, is_whole, is_used = commitment.window, on > 1 - INTEGER_TOL, on > INTEGER_TOL
    must_be_on = ~_is_true_nearby(~is_whole, shift) | commitment.must_be_on
    may_be_on = _is_true_nearby(is_used, shift)
    if adds_fast_units:
        is_fast = window.grid.generators.min_up_hours <= FAST_HOURS
        may_be_on |= is_fast[:, None] & _is_true_nearby(is_used & ~is_whole, 1).any(axis=0)
    return commitment.within(must_be_on, may_be_on & window.committed)


def _is_true_nearby(where: Array, periods: int) -> Array:
    """Whether `where` is true within `periods` periods either side; by unit and period."""
    padded = np.pad(where, ((0, 0), (periods, periods)))
    return np.asarray(sliding_window_view(padded, 2 * periods + 1, axis=1).any(axis=2))
