"""The commitment schedule, and the start-up and shut-down rules that bind every policy.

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
from simulator.devices.unit_switching import (
    FAST_HOURS,
    FAST_NOTICE_HOURS,
    initial_hours_off,
    notice_hours,
)
from simulator.network.grid import Grid
from simulator.operation.supply import initial_state

REACTION_HOURS = 0.25
"""The time in which an operator notices a shortage. If that and a unit's notice are over by the
middle of a step, the unit counts as on in that step."""


@dataclass(frozen=True, eq=False)
class UnitTimes(ReadOnly):
    """Each unit's notice time and minimum up and down times, in steps."""

    notice: Array
    up: Array
    down: Array
    is_fast: Array
    """Whether the unit may start intraday: it has a stated notice or short minimum times."""
    is_immediate: Array
    """Whether the unit can answer a shortage within the step in which it arises."""
    notice_within_step: Array
    """The share of that step which counts as such a unit's notice."""
    is_quick: Array
    """Whether its notice is at most a quarter of an hour."""

    @classmethod
    def from_generators(cls, units: Generators, step_hours: float) -> Self:
        """The units' times in steps."""
        is_stated = ~np.isnan(units.start_minutes)
        is_brief = np.maximum(units.min_up_hours, units.min_down_hours) <= FAST_HOURS
        hours = notice_hours(units)
        times = hours, units.min_up_hours, units.min_down_hours
        notice, up, down = (whole_steps(x, step_hours) for x in times)
        is_immediate = hours + REACTION_HOURS <= step_hours / 2
        within_step = is_immediate * (0.5 - REACTION_HOURS / step_hours)
        kinds = is_stated | is_brief, is_immediate, within_step, hours <= FAST_NOTICE_HOURS
        return cls(notice * ~is_immediate, up.clip(1), down.clip(1), *kinds)


@dataclass(frozen=True, eq=False)
class CommitmentSchedule(ReadOnly):
    """The firm commitment from the present step on, with each unit's recent on/off history."""

    timing: UnitTimes
    reason: Array
    """Each unit's `Reason` by step, ignoring outages."""
    steps_announced: Array
    """How many steps ago each on/off status was scheduled; unit by step."""
    was_on: Array
    steps_since_switch: Array
    """Steps since each unit last started or stopped, for its minimum up and down times."""
    steps_off: Array
    """Steps that each unit has been off, for its start-up cost; 0 for a unit that was on."""
    is_excused: Array
    """Whether an outage exempts the unit from the rules, until it next stops after its return."""

    @classmethod
    def at_start(cls, grid: Grid, step_hours: float) -> Self:
        units, none = grid.generators, np.zeros(len(grid.generators), bool)
        timing, was_on = (
            UnitTimes.from_generators(units, step_hours),
            initial_state(grid, none).online,
        )
        since = np.where(was_on, timing.up, timing.down) - initial_hold_steps(units, step_hours)
        since = np.where(np.isnan(units.initial_hours), LONG_AGO, since)
        off = np.zeros((len(units), 1), np.int8)
        steps_off = initial_hours_off(units, was_on) / step_hours
        return cls(timing, off, np.full(off.shape, LONG_AGO), was_on, since, steps_off, none)

    def reasons(self, steps: int) -> Array:
        """The schedule over `steps` steps. Beyond its end, each unit keeps its last status."""
        return _padded_to(self.reason, steps)

    def minimum_times(self, steps: int) -> tuple[Array, Array]:
        """Masks of where minimum up times hold units on, and down times off; unit by step."""
        owed = np.where(self.was_on, self.timing.up, self.timing.down) - self.steps_since_switch
        is_held = np.arange(steps) < owed[:, None]
        return is_held & self.was_on[:, None], is_held & ~self.was_on[:, None]

    def notice_steps_left(self, announced: Array | int) -> Array:
        """The steps of notice that each unit still needs, for an order `announced` steps ago."""
        return np.asarray((self.timing.notice - announced).clip(0))

    def notice_given(self, available: Array) -> Array:
        """The steps of notice given to each unit that starts or stops in this step. It is infinite
        if announced long ago, and NaN if the unit does not switch or is exempt."""
        switches = (self.reason[:, 0] != Reason.OFF) != self.was_on
        steps = np.where(self.steps_announced[:, 0] < LONG_AGO, self.steps_announced[:, 0], np.inf)
        steps = steps + self.timing.notice_within_step
        return np.where(switches & available & ~self.is_excused, steps, np.nan)

    def with_allowed_changes(
        self, proposed: Array, is_ruled: Array, announced: Array | int = 0
    ) -> Self:
        """A copy with the `proposed` changes, as far as notice and minimum times allow them.

        Those rules apply only to the units in the mask `is_ruled`. The changes count as having been
        ordered `announced` steps ago.
        """
        steps = proposed.shape[1]
        standing, on = self.reasons(steps), proposed != Reason.OFF
        is_bound = (is_ruled & ~self.is_excused)[:, None]
        is_late = (np.arange(steps) < self.notice_steps_left(announced)[:, None]) & is_bound
        for step in np.flatnonzero((is_late & (on != (standing != Reason.OFF))).any(axis=0)):
            running = on[:, step - 1] if step else self.was_on
            allowed = (standing[:, step] != Reason.OFF) | (on[:, step] & running)
            on[:, step] = np.where(is_late[:, step], allowed, on[:, step])
        stays_on, stays_off = self.minimum_times(steps)
        on = (on | stays_on & is_bound) & ~(stays_off & is_bound)
        kept = np.where(standing != Reason.OFF, standing, Reason.DAY_AHEAD)
        reason = np.where(proposed != Reason.OFF, proposed, kept) * on
        is_news = on != (standing != Reason.OFF)
        ages = _padded_to(self.steps_announced, steps)
        ages = np.where(is_news, np.reshape(announced, (-1, 1)), ages)
        return replace(self, reason=reason.astype(np.int8), steps_announced=ages)

    def one_step_later(self, available: Array) -> Self:
        """The schedule one step later."""
        is_on = (self.reason[:, 0] != Reason.OFF) & available
        has_switched, steps = is_on != self.was_on, max(self.reason.shape[1], 2)
        return replace(
            self,
            reason=self.reasons(steps)[:, 1:],
            steps_announced=_padded_to(self.steps_announced, steps)[:, 1:] + 1,
            was_on=is_on,
            steps_since_switch=np.where(has_switched, 1, self.steps_since_switch + 1),
            steps_off=np.where(is_on, 0, self.steps_off + 1),
            is_excused=~available | self.is_excused & (is_on | ~self.was_on),
        )


def _padded_to(values: Array, steps: int) -> Array:
    return values[:, np.minimum(np.arange(steps), values.shape[1] - 1)]


def initial_hold_steps(units: Generators, step_hours: float) -> Array:
    """The steps of each unit's minimum up or down time that remain at the start of the run."""
    minimum = np.where(units.initial_hours > 0, units.min_up_hours, units.min_down_hours)
    return whole_steps(np.nan_to_num(minimum - np.abs(units.initial_hours)).clip(0), step_hours)
