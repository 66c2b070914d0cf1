"""Bounds on each unit's on/off status, from its minimum times, notice and ramp rates."""

from dataclasses import dataclass, replace

import numpy as np

from controllers.commitment.fast_starts import steps_to_reach_shutdown
from simulator.control.schedule import CommitmentSchedule, initial_hold_steps
from simulator.data.arrays import Array, StepArrays
from simulator.data.operating_point import Reason
from simulator.devices.generators import ramps_mw, starting_range, stopping_range
from simulator.devices.unit_costs import running_cost
from simulator.operation.window import Window

TOLERANCE_MW = 1e-9


@dataclass(frozen=True, eq=False)
class CommitmentBounds(StepArrays):
    """Where each unit must be on, may be on and may start; arrays are unit by step."""

    must_be_on: Array
    may_be_on: Array
    may_start: Array
    hours_off: Array
    """Hours that the unit would have been off by each step, if it is not started earlier."""

    def forcing_on(self, on: Array) -> "CommitmentBounds":
        """These bounds with the units in `on` forced on too, wherever they may be on."""
        return replace(self, must_be_on=self.must_be_on | on & self.may_be_on)


def commitment_bounds(
    step: int,
    window: Window,
    schedule: CommitmentSchedule,
    descent: Array,
    notice: Array,
    kept: Array | bool = False,
) -> CommitmentBounds:
    """The bounds on units' status in a window that begins at `step`, as `schedule` does.

    By unit, `descent` is the steps needed to ramp down to a stop, and `notice` the steps in which
    it is too late for a change. `kept` is where units stay on for another reason. The window's
    `given_on` is followed as far as those rules and the minimum times allow.
    """
    ahead, standing = np.arange(window.steps), schedule.reasons(window.steps) != Reason.OFF
    stays_on, stays_off = schedule.minimum_times(window.steps)
    is_late = ahead < notice[:, None]
    must_be_on = stays_on | (ahead < descent[:, None]) | kept | (standing & is_late)
    has_been_on = np.logical_or.accumulate(standing, axis=1) | schedule.was_on[:, None]
    is_free = ~stays_off & (has_been_on | ~is_late)
    if window.given_on is not None:
        wanted, timing = must_be_on | (window.given_on > 0) & is_free, schedule.timing
        given = with_minimum_times(wanted, schedule.was_on, timing.up, timing.down)
        must_be_on = np.where(window.is_given, given, must_be_on)
        is_free = is_free & ~window.is_given
    must_be_on |= always_on(step, window) & (has_been_on | ~is_late | schedule.is_excused[:, None])
    available = window.committed
    off = (schedule.steps_off[:, None] + ahead) * window.step_hours
    may_be_on = (must_be_on | is_free) & available
    return CommitmentBounds(must_be_on & available, may_be_on, ~is_late, off)


def shutdown_steps(window: Window, range_mw: tuple[Array, Array], online: Array) -> Array:
    """The steps that each online unit needs to ramp to a stop from anywhere in `range_mw`."""
    return np.asarray(
        steps_to_reach_shutdown(window.grid.generators, range_mw, window.step_hours) * online
    )


def always_on(step: int, window: Window) -> Array:
    """Where units are kept on, unit by step: must-run units and those that idle at no cost, once
    any initial minimum down time is over. Units with a user-given schedule are excluded."""
    units = window.grid.generators
    if window.settings.commitment.mode == "all-on":
        return ~window.is_given
    resting = initial_hold_steps(units, window.step_hours) * (units.initial_hours < 0)
    is_rested = step + np.arange(window.steps) >= resting[:, None]
    stays_on = units.must_run | _can_idle_at_no_cost(window)
    return np.asarray(stays_on[:, None] & is_rested & ~window.is_given)


def _can_idle_at_no_cost(window: Window) -> Array:
    """By unit: whether idling at 0 MW does all that being off does, and costs no more.

    That fails for a unit that may start or stop at more than one step's ramp, since it reaches a
    high output sooner from off than from idling.
    """
    units, hours = window.grid.generators, window.step_hours
    idles = (units.running_range_mw(window)[0] <= 0).all(axis=1) & (units.max_mw >= 0)
    is_free = (running_cost(units, window, np.zeros((len(units), 1))) <= 0).all(axis=1)
    is_free &= units.start_cost == 0
    down, up = ramps_mw(units, hours)
    leaps = starting_range(units, hours)[1] > up + TOLERANCE_MW
    drops = stopping_range(units, hours)[1] > down + TOLERANCE_MW
    return np.asarray(idles & is_free & ~leaps & ~drops)


def with_minimum_times(on: Array, was_on: Array, up: Array, down: Array) -> Array:
    """The schedule `on`, with on-steps added to meet minimum `up` and `down` times (in steps)."""
    on, steps = np.column_stack([was_on, on]), np.arange(on.shape[1] + 1)
    for step in steps[1:]:
        starts, stops = on[:, step] & ~on[:, step - 1], ~on[:, step] & on[:, step - 1]
        ahead, rest = steps[step:] - step, on[:, step:]
        back = rest.argmax(axis=1)
        rest |= ahead < (starts * up + stops * back * (back < down))[:, None]
    return on[:, 1:]
