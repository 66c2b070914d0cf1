"""Starts and stops of generating units: their cost, and the output that is possible near them."""

import numpy as np

from simulator.data.arrays import Array
from simulator.devices.generators import Generators, ramps_mw, starting_range, stopping_range

FAST_HOURS, MEDIUM_HOURS = 3, 6
FAST_NOTICE_HOURS, MEDIUM_NOTICE_HOURS, SLOW_NOTICE_HOURS = 0.25, 2, 12


def notice_hours(units: Generators) -> Array:
    """The notice that each unit needs for a start. If none is stated, its minimum times say."""
    is_brief = np.maximum(units.min_up_hours, units.min_down_hours) <= FAST_HOURS
    return np.select(
        [~np.isnan(units.start_minutes), is_brief, units.min_down_hours <= MEDIUM_HOURS],
        [units.start_minutes / 60, FAST_NOTICE_HOURS, MEDIUM_NOTICE_HOURS],
        SLOW_NOTICE_HOURS,
    )


def reach_from_off_mw(units: Generators, minutes: float) -> Array:
    """What each unit can give so many minutes after it is called: nothing until its notice is over,
    and then its minimum output, from which it ramps."""
    left = minutes / 60 - notice_hours(units)
    reach = units.min_mw.clip(0) + units.ramp_mw_per_min * 60 * left.clip(1e-12)
    return np.where(left >= -1e-9, np.minimum(reach, units.max_mw).clip(0), 0)


def initial_hours_off(units: Generators, was_on: Array) -> Array:
    """The hours that each unit has been off before the run: 0 if on, infinite if unknown."""
    return np.select([was_on, units.initial_hours < 0], [0, -units.initial_hours], np.inf)


def hours_off_after(hours_off: Array, on: Array, step_hours: float) -> Array:
    """The hours that each unit has been off at the end of the unit-by-step schedule `on`."""
    since_on, never = on[:, ::-1].argmax(axis=1) * step_hours, ~on.any(axis=1)
    return np.asarray(np.where(never, hours_off + on.shape[1] * step_hours, since_on))


def start_cost(units: Generators, hours_off: Array) -> Array:
    """The start-up cost in dollars after `hours_off` offline. The first axis is by unit."""
    off = hours_off.T[..., None]
    warm = np.where(off < units.warm_hours - 1e-9, units.warm_cost, np.inf).min(axis=-1)
    return np.asarray(np.minimum(warm, units.start_cost).T)


def hours_off_before(on: Array, hours_off: Array, step_hours: float) -> Array:
    """The hours that each unit has been off as each step of the schedule `on` begins. `hours_off`
    precede step 0."""
    step = np.arange(on.shape[1])
    ends = np.column_stack([-hours_off, np.where(on, (step + 1) * step_hours, -np.inf)])
    return np.asarray(step * step_hours - np.maximum.accumulate(ends, axis=1)[:, :-1])


def startup_costs(units: Generators, on: Array, hours_off: Array, step_hours: float) -> Array:
    """The start-up costs of the schedule `on`, by unit and step. `hours_off` precede step 0."""
    off = hours_off_before(on, hours_off, step_hours)
    return np.where(on & (off > 1e-9), start_cost(units, off), 0)


def switching_costs(
    units: Generators, on: Array, available: Array, hours_off: Array, step_hours: float
) -> Array:
    """The costs of the starts and stops of the schedule `on`, by unit and step.

    A stop is paid in the unit's first step off, unless an outage makes it not `available` then.
    `hours_off` precede step 0, and are 0 for a unit that was on.
    """
    stops = np.column_stack([hours_off == 0, on[:, :-1]]) & ~on & available
    paid = startup_costs(units, on, hours_off, step_hours) + stops * units.stop_cost[:, None]
    return np.asarray(paid)


def range_before_stops(
    units: Generators, on: Array, steps: int, hours: float
) -> tuple[Array, Array]:
    """The lowest and highest output from which each unit can still ramp to its next stop, in the
    first `steps` steps of the schedule `on`."""
    step = np.arange(on.shape[1])
    next_stop = np.minimum.accumulate(np.where(on, np.inf, step)[:, ::-1], axis=1)[:, ::-1]
    left, on = (next_stop - step - 1)[:, :steps], on[:, :steps]
    (low, high), (down, up) = stopping_range(units, hours), ramps_mw(units, hours)
    floor = np.maximum(low[:, None] - _mw_ramped_in(left, up[:, None]), units.min_mw[:, None])
    ceiling = np.minimum(high[:, None] + _mw_ramped_in(left, down[:, None]), units.max_mw[:, None])
    return floor * on, ceiling * on


def reach_mw(units: Generators, unit: int, on: Array, step_hours: float) -> Array:
    """One unit's maximum output by step, limited by ramping after starts and before stops."""
    step, off = np.arange(len(on)), np.concatenate([[-np.inf], (~on).nonzero()[0], [np.inf]])
    after, (down, up) = off.searchsorted(step), ramps_mw(units, step_hours)
    first, last = starting_range(units, step_hours)[1], stopping_range(units, step_hours)[1]
    rising = first[unit] + _mw_ramped_in(step - off[after - 1] - 1, up[unit])
    falling = last[unit] + _mw_ramped_in(off[after] - step - 1, down[unit])
    return np.asarray(np.minimum(np.minimum(rising, falling), units.max_mw[unit]) * on)


def _mw_ramped_in(steps: Array, ramp_mw: Array) -> Array:
    """`steps` x `ramp_mw`, in MW. It is infinite where `steps` is, even at a ramp of zero."""
    unlimited = np.full(steps.shape, np.inf)
    return np.asarray(np.multiply(steps, ramp_mw, out=unlimited, where=steps < np.inf))
