"""Schedules that the user fixes, by a column in `series.committed` or by a commitment rule."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from controllers.commitment.bounds import commitment_bounds, shutdown_steps
from controllers.user_code import read_frame, reporting_user_errors
from simulator.control.policy import CommitmentContext, ProposedSchedule
from simulator.data.arrays import Array
from simulator.data.operating_point import Reason
from simulator.errors import InputError, warn
from simulator.operation.supply import initial_state
from simulator.scenario import views


class UserSchedules:
    def __init__(self, rule: Any = None) -> None:
        """`rule` is the user's object with a method `commit`, or `revise`, or both."""
        self._rule, self._has_warned = rule, False
        self._is_ruled: Array | bool = False
        """By unit: whether the rule has changed its schedule since the last plan began."""

    def apply_to_plan(self, now: CommitmentContext, planned: Array) -> Array | None:
        """The day-ahead schedule `planned` as the user's rule changes it; None if unchanged. Except
        in the first plan, changes are subject to the units' notice times."""
        self._is_ruled = False
        if now.window.given_on is not None:
            self._warn_if_overruled(now, now.window.given_on, planned, "series.committed")
        if not hasattr(self._rule, "commit"):
            return None
        wanted = self._call_rule("commit", now, planned)
        if not (changes := (wanted != planned) & now.window.committed).any():
            return None
        self._is_ruled = changes.any(axis=1)
        allowed = self._feasible_schedule(now, wanted, now.schedule.timing.notice * (now.step > 0))
        return np.where(changes, allowed, planned)

    def with_reasons(self, now: CommitmentContext, planned: Array, on: Array) -> Array:
        """The `Reason` for each unit and step of the user's schedule `on`. `planned` has the
        reasons in the built-in day-ahead plan.
        """
        self._warn_if_overruled(now, self._wanted, on, type(self._rule).__name__)
        return np.where(np.reshape(self._is_ruled, (-1, 1)), Reason.RULE * on, planned)

    def with_units_fixed(self, now: CommitmentContext) -> CommitmentContext:
        """The context with user-scheduled units fixed, so that built-in revisions skip them."""
        window = now.window
        if not (is_given := window.is_given | np.reshape(self._is_ruled, (-1, 1))).any():
            return now
        standing = now.schedule.reasons(window.steps) != Reason.OFF
        return replace(now, window=replace(window, given_on=np.where(is_given, standing, np.nan)))

    def apply_to_revision(
        self, now: CommitmentContext, proposal: ProposedSchedule
    ) -> ProposedSchedule:
        """The schedule proposed at this step, with any changes that the user's rule makes."""
        if not hasattr(self._rule, "revise"):
            return proposal
        wanted = self._call_rule("revise", now, standing := proposal.firm != Reason.OFF)
        if not (is_changed := ((wanted != standing) & now.window.committed).any(axis=1)).any():
            return proposal
        self._is_ruled = self._is_ruled | is_changed
        allowed = Reason.RULE * self._feasible_schedule(now, wanted, now.schedule.timing.notice)
        firm = np.where(is_changed[:, None], allowed, proposal.firm)
        firm = now.schedule.with_allowed_changes(firm, is_changed).reason
        self._warn_if_overruled(now, wanted, firm != Reason.OFF, type(self._rule).__name__)
        expected = np.where(is_changed[:, None], firm, proposal.expected)
        return replace(proposal, firm=firm, expected=expected)

    def _call_rule(self, method: str, now: CommitmentContext, on: Array) -> Array:
        """The schedule that the rule's `method` returns. Units that it omits stay as in `on`."""
        known, units = now.known.for_users(now.window.steps), now.window.grid.generators
        frame = views.frame(on, known.times, units)
        with reporting_user_errors("commitment rule", self._rule, known):
            returned = getattr(self._rule, method)(known, frame)
            returned = frame if returned is None and method == "revise" else returned
            rows, values = read_frame("its schedule", returned, known.times, units)
            if len(odd := values[(values != 0) & (values != 1)]):
                raise InputError(f"its schedule holds {odd[0]:g}, which is neither on nor off")
        self._wanted = on.copy()
        self._wanted[rows] = values
        return self._wanted

    @staticmethod
    def _feasible_schedule(now: CommitmentContext, wanted: Array, notice: Array) -> Array:
        """The schedule `wanted`, as far as notice, minimum times and shut-down ramps allow."""
        state = now.state or initial_state(now.window.grid, now.schedule.was_on)
        window = replace(now.window, given_on=wanted * 1.0)
        descent = shutdown_steps(window, (state.generation_mw,) * 2, state.online)
        return commitment_bounds(now.step, window, now.schedule, descent, notice).must_be_on

    def _warn_if_overruled(
        self, now: CommitmentContext, wanted: Array, on: Array, who: str
    ) -> None:
        is_overruled = (wanted == ~on) & now.window.committed
        is_overruled[:, now.known.clock.steps - now.step :] = False
        if is_overruled.any() and not self._has_warned:
            self._has_warned, names = True, now.window.grid.generators.name
            step, unit = np.argwhere(is_overruled.T)[0]
            time = pd.Timestamp(now.known.clock.time_at(now.step + step).flat[0])
            warn(
                f"{who} is overruled where it breaks a unit's minimum up or down time, its notice "
                f"or its ramp to a stop: {names[unit]} is kept {'on' if on[unit, step] else 'off'} "
                f"at {time:%Y-%m-%d %H:%M}. `committed` in the trace has what was run"
            )
