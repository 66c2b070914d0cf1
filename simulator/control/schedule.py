"""Which units are on, and the rules of switching them, which no policy can break.

A start or a stop must be announced as far ahead as the unit's notice. Once within that notice, a
start cannot be called off nor a stop brought forward; only a running unit may be kept on longer.
After a switch the unit stays as it is for its minimum up or down time.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from simulator.data.arrays import Array, ReadOnly
from simulator.data.clock import LONG_AGO, whole_steps
from simulator.data.operating_point import Reason
from simulator.devices.generators import Generators
from simulator.devices.unit_switching import initial_hours_off
from simulator.network.grid import Grid
from simulator.operation.supply import initial_state

FAST_HOURS, MEDIUM_HOURS = 3, 6
FAST_NOTICE_HOURS, MEDIUM_NOTICE_HOURS, SLOW_NOTICE_HOURS = 0.25, 2, 12


@dataclass(frozen=True, eq=False)
class UnitTimes(ReadOnly):
    """By unit, in steps."""

    notice: Array
    up: Array
    down: Array
    is_fast: Array
    """Whether it may be started within the day: it states its notice, or has only short minimum
    times."""

    @classmethod
    def of(cls, units: Generators, step_hours: float) -> Self:
        """A unit that states no notice gets one by its minimum times."""
        is_stated = ~np.isnan(units.start_minutes)
        is_brief = np.maximum(units.min_up_hours, units.min_down_hours) <= FAST_HOURS
        hours = np.select(
            [is_stated, is_brief, units.min_down_hours <= MEDIUM_HOURS],
            [units.start_minutes / 60, FAST_NOTICE_HOURS, MEDIUM_NOTICE_HOURS],
            SLOW_NOTICE_HOURS,
        )
        times = hours, units.min_up_hours, units.min_down_hours
        notice, up, down = (whole_steps(x, step_hours) for x in times)
        return cls(notice, up.clip(1), down.clip(1), is_stated | is_brief)


@dataclass(frozen=True, eq=False)
class CommitmentSchedule(ReadOnly):
    """The firm schedule from the present step on, and the past that binds it. By unit."""

    timing: UnitTimes
    reason: Array
    """By step too: each unit's `Reason`, as if none were out."""
    steps_announced: Array
    """By step too: for how long the schedule has had the unit on then, or off."""
    was_on: Array
    steps_since_switch: Array
    """As the minimum times count them."""
    steps_off: Array
    """As the cost of a start counts them; 0 for a unit that was on."""
    is_excused: Array
    """An outage, and the return from it, keep no rule. That lasts until the unit next stops."""

    @classmethod
    def before_the_start(cls, grid: Grid, step_hours: float) -> Self:
        units, none = grid.generators, np.zeros(len(grid.generators), bool)
        timing, was_on = UnitTimes.of(units, step_hours), initial_state(grid, none).online
        since = np.where(was_on, timing.up, timing.down) - steps_owed(units, step_hours)
        since = np.where(np.isnan(units.initial_hours), LONG_AGO, since)
        off = np.zeros((len(units), 1), np.int8)
        steps_off = initial_hours_off(units, was_on) / step_hours
        return cls(timing, off, np.full(off.shape, LONG_AGO), was_on, since, steps_off, none)

    def reasons(self, steps: int) -> Array:
        """For so many steps. Beyond the schedule's end, each unit stays as it is."""
        return _extended(self.reason, steps)

    def minimum_times(self, steps: int) -> tuple[Array, Array]:
        """Where each unit must stay on, and where it must stay off, after its last switch."""
        owed = np.where(self.was_on, self.timing.up, self.timing.down) - self.steps_since_switch
        is_held = np.arange(steps) < owed[:, None]
        return is_held & self.was_on[:, None], is_held & ~self.was_on[:, None]

    def notice_owed(self, announced: Array | int) -> Array:
        """The steps of each unit's notice that are left, of an order given so many steps ago."""
        return np.asarray((self.timing.notice - announced).clip(0))

    def notice_given(self, available: Array) -> Array:
        """In steps, for each unit that switches in this step: infinite if it counts as announced
        long ago, and NaN for a unit that does not switch or keeps no rule."""
        switches = (self.reason[:, 0] != Reason.OFF) != self.was_on
        steps = np.where(self.steps_announced[:, 0] < LONG_AGO, self.steps_announced[:, 0], np.inf)
        return np.where(switches & available & ~self.is_excused, steps, np.nan)

    def amended(self, proposed: Array, is_ruled: Array, announced: Array | int = 0) -> Self:
        """As much of a proposed schedule as the rules allow, for the units that are under them.

        Its changes count as `announced` so many steps ago, which may differ by unit.
        """
        steps = proposed.shape[1]
        standing, on = self.reasons(steps), proposed != Reason.OFF
        is_bound = (is_ruled & ~self.is_excused)[:, None]
        is_late = (np.arange(steps) < self.notice_owed(announced)[:, None]) & is_bound
        for step in np.flatnonzero((is_late & (on != (standing != Reason.OFF))).any(axis=0)):
            running = on[:, step - 1] if step else self.was_on
            allowed = (standing[:, step] != Reason.OFF) | (on[:, step] & running)
            on[:, step] = np.where(is_late[:, step], allowed, on[:, step])
        stays_on, stays_off = self.minimum_times(steps)
        on = (on | stays_on & is_bound) & ~(stays_off & is_bound)
        kept = np.where(standing != Reason.OFF, standing, Reason.DAY_AHEAD)
        reason = np.where(proposed != Reason.OFF, proposed, kept) * on
        is_news = on != (standing != Reason.OFF)
        ages = _extended(self.steps_announced, steps)
        ages = np.where(is_news, np.reshape(announced, (-1, 1)), ages)
        return replace(self, reason=reason.astype(np.int8), steps_announced=ages)

    def advanced(self, available: Array) -> Self:
        """The schedule one step later."""
        is_on = (self.reason[:, 0] != Reason.OFF) & available
        has_switched, steps = is_on != self.was_on, max(self.reason.shape[1], 2)
        return replace(
            self,
            reason=self.reasons(steps)[:, 1:],
            steps_announced=_extended(self.steps_announced, steps)[:, 1:] + 1,
            was_on=is_on,
            steps_since_switch=np.where(has_switched, 1, self.steps_since_switch + 1),
            steps_off=np.where(is_on, 0, self.steps_off + 1),
            is_excused=~available | self.is_excused & (is_on | ~self.was_on),
        )


def _extended(values: Array, steps: int) -> Array:
    return values[:, np.minimum(np.arange(steps), values.shape[1] - 1)]


def steps_owed(units: Generators, step_hours: float) -> Array:
    """What is left, at the start of the run, of each unit's minimum up or down time."""
    minimum = np.where(units.initial_hours > 0, units.min_up_hours, units.min_down_hours)
    return whole_steps(np.nan_to_num(minimum - np.abs(units.initial_hours)).clip(0), step_hours)
