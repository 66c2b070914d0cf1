"""Look-ahead commitment: the day-ahead model, re-solved regularly from the measured state.

Each run may start and stop any unit whose notice allows. In every step, a shortage check also tests
the current schedule against the newest forecast, and may add units.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from controllers.commitment.bounds import commitment_bounds, shutdown_steps, with_minimum_times
from controllers.commitment.day_ahead import commitment_in_periods, expand_to_steps
from controllers.commitment.given import UserSchedules
from controllers.commitment.milp import UnitCommitment
from controllers.commitment.relaxation import round_storage_directions
from controllers.commitment.revision import (
    Revision,
    ShortageCheck,
    WarmStart,
    horizon_steps,
    reoptimise,
    to_steps,
    with_revision,
)
from controllers.commitment.scheduler import AssumedState, PlannedDay, Scheduler
from controllers.commitment.stochastic import with_first_stage_fixed
from controllers.commitment.voltage import commit_for_voltage
from controllers.problem import plan_terminal_target
from controllers.solvers.highs import Basis
from controllers.useful_range import with_reachable_limits
from simulator.control.policy import Cache, CommitmentContext, ProposedSchedule
from simulator.data.arrays import Array
from simulator.data.operating_point import Plan, Reason, State
from simulator.errors import SolveError
from simulator.operation.supply import initial_state
from simulator.operation.window import Window


class LookAhead(Scheduler):
    """The scheduler that re-solves the commitment within the day, from the present step on."""

    def __init__(self, rule: Any = None) -> None:
        self._runs, self._shortage_check = LookAheadRuns(), ShortageCheck()
        self._given = UserSchedules(rule)

    def plan(self, now: CommitmentContext, cache: Cache) -> ProposedSchedule:
        now, state = _context_and_state(now)
        ahead, firm = self._plan_from(now, AssumedState.from_state(state), cache)
        self._day = PlannedDay.from_plan(now, ahead, firm != Reason.OFF, state)
        self._day_ahead = self._revised = ahead
        self._is_stale = now.window.settings.forecast.update != "learned"
        return ProposedSchedule(firm, firm, ahead)

    def revise(self, now: CommitmentContext) -> ProposedSchedule:
        """Revise the schedule for this step. A day-ahead plan that was not made on the updated
        forecast is re-solved at once, without waiting for the next look-ahead run.
        """
        now, state = _context_and_state(self._given.with_units_fixed(now))
        left = slice(-now.window.steps, None)
        self._day_ahead, self._revised = self._day_ahead.cut(left), self._revised.cut(left)
        is_stale, self._is_stale, fault = self._is_stale, False, ""
        try:
            revision = self._runs.run_if_due(now, state, self._day_ahead, at_once=is_stale)
            now = self._adopt(now, revision)
            if now.window.settings.commitment.intraday:
                now = self._adopt(now, self._shortage_check.check(now, state, self._revised))
        except SolveError as error:
            fault = f"the look-ahead commitment failed ({error}), so the schedule stands"
        firm = now.schedule.reasons(now.window.steps)
        return self._given.apply_to_revision(
            now, ProposedSchedule(firm, firm, self._revised, fault)
        )

    def _adopt(self, now: CommitmentContext, revision: Revision | None) -> CommitmentContext:
        """Write a revision into the stored plan; return the context with its schedule amended."""
        if revision is None:
            return now
        kept = ("reason", "is_last", "gap", "voltage_pu", "relied_on_mwh")
        arrays = {name: x.copy() for name, x in vars(self._revised).items() if name not in kept}
        for name, values in arrays.items():
            values[..., revision.span] = getattr(revision.plan, name)
        self._revised = replace(self._revised, **arrays)
        return with_revision(now, revision, Reason.LOOK_AHEAD, self._day_ahead.reason)


def _context_and_state(now: CommitmentContext) -> tuple[CommitmentContext, State]:
    """The context with units' limits cut to their useful range, and the measured state."""
    state = now.state or initial_state(now.window.grid, now.schedule.was_on)
    return replace(now, window=with_reachable_limits(now.window, state.generation_mw)), state


class LookAheadRuns:
    """The regular look-ahead commitment runs, and their warm starts."""

    def __init__(self) -> None:
        self._warm, self._paths = WarmStart(), Basis()

    def run_if_due(
        self, now: CommitmentContext, state: State, day_ahead: Plan, *, at_once: bool
    ) -> Revision | None:
        """Re-solve the commitment from the measured state. Returns None if no run is due.

        A small system is planned step by step, and any other by the hour. An hour is decided one
        step before it begins, which is the last moment to call a fast unit.
        """
        window, settings = now.window, now.window.settings
        steps = horizon_steps(now)
        length = max(min(window.method.look_ahead_period_steps, steps // 2), 1)
        every, delay = to_steps(settings.commitment.every_minutes / 60, window), int(length > 1)
        if (now.step + delay) % every:
            if not at_once:
                return None
            delay = 0
        span = slice(delay, delay + min(steps, window.steps - delay) // length * length)
        whole, was_on = _look_ahead_problem(now, state, day_ahead, span, length)
        commitment = whole = self._warm.apply_to(whole)
        standing = now.schedule.reasons(span.stop)[:, span] != Reason.OFF
        if settings.risk.scenarios:
            begins = np.arange(span.start, span.stop, length)
            is_urgent = begins < (now.schedule.timing.notice + every)[:, None]
            self._paths.advance()
            start, leads = _schedule_in_periods(whole, standing, was_on), begins + length // 2 + 1
            commitment = with_first_stage_fixed(whole, leads, is_urgent, start, self._paths)
        best = reoptimise(
            commitment, _schedule_in_periods(commitment, standing, was_on), self._warm.basis
        )
        best = round_storage_directions(best, self._warm.basis)
        self._warm.update_from(best)
        reason = np.where(best.on > 0.5, Reason.LOOK_AHEAD, Reason.OFF)
        if settings.plant.network == "ac" and settings.commitment.voltage:
            best = commit_for_voltage(whole, best, self._warm.basis)
            reason = np.where((best.on > 0.5) & (reason == Reason.OFF), Reason.VOLTAGE, reason)
        ahead = expand_to_steps(window.cut(span), whole.problem.state, best, reason, length, 0)
        return Revision(ahead, span)


def _look_ahead_problem(
    now: CommitmentContext, state: State, day_ahead: Plan, span: slice, length: int
) -> tuple[UnitCommitment, Array]:
    """The commitment problem for the steps in `span`, and which units are on just before them.

    At its end, batteries must be at the day-ahead plan's level. A unit that is scheduled next pays
    for a restart if it is off, and any other for a stop if it is on. Otherwise each run would put
    stops off to beyond its horizon. Units committed for voltage stay on.
    """
    schedule, window, delay = now.schedule, now.window.cut(span), span.start
    standing, available = schedule.reasons(span.stop + 1), window.committed[:, 0]
    descent = shutdown_steps(window, (state.generation_mw,) * 2, state.online) - delay
    if delay:
        schedule = schedule.one_step_later(available)
        state = _state_a_step_later(window, state, schedule.was_on, day_ahead)
    notice = schedule.timing.notice - delay
    rules = commitment_bounds(now.step + delay, window, schedule, descent, notice)
    rules = rules.forcing_on(standing[:, span] == Reason.VOLTAGE)
    terminal = plan_terminal_target(window, day_ahead.cut(span))
    commitment = commitment_in_periods(window, state, rules, length, terminal, delay)
    is_next, goes_on = (
        standing[:, -1] != Reason.OFF,
        window.committed[:, -1] & (span.stop < now.window.steps),
    )
    commitment = replace(commitment, runs_on=is_next & goes_on, stops_after=~is_next & goes_on)
    return commitment, schedule.was_on


def _state_a_step_later(window: Window, state: State, on: Array, plan: Plan) -> State:
    """The state assumed one step from now: unchanged, except for units that start or stop."""
    units = window.grid.generators
    output = np.where(np.isnan(state.generation_mw), plan.generation_mw[:, 0], state.generation_mw)
    return State(np.clip(output, units.min_mw, units.max_mw) * on, on, state.storage_mwh)


def _schedule_in_periods(commitment: UnitCommitment, on: Array, was_on: Array) -> Array:
    """The schedule `on`, converted from steps to periods, within the commitment's rules."""
    units, may_be_on = commitment.window.grid.generators, commitment.window.committed
    length = on.shape[1] // may_be_on.shape[1]
    on = on.reshape(*may_be_on.shape, length).any(axis=2) & may_be_on | commitment.must_be_on
    up, down = map(commitment.periods, (units.min_up_hours, units.min_down_hours))
    return np.asarray(with_minimum_times(on, was_on, up, down) & may_be_on)
