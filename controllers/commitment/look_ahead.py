"""Look-ahead commitment: the day-ahead model, solved again and again from the real plant.

At each of its turns it may start and stop any unit whose notice allows. In every step, an alarm
checks the standing schedule against the newest forecast, and may add units.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from controllers.commitment.bounds import commitment_bounds, descent_of, with_minimum_times
from controllers.commitment.day_ahead import by_step, commitment_in_periods
from controllers.commitment.given import GivenSchedules
from controllers.commitment.milp import UnitCommitment
from controllers.commitment.relaxation import with_rounded_directions
from controllers.commitment.revision import (
    Revision,
    ShortageCheck,
    WarmStart,
    improve,
    steps_in,
    steps_in_sight,
    with_revision,
)
from controllers.commitment.scheduler import AssumedState, Scheduler
from controllers.commitment.stochastic import hedged
from controllers.commitment.voltage import commit_for_voltage
from controllers.problem import planned_terminal
from controllers.solvers.highs import Basis
from controllers.useful_range import within_useful_range
from simulator.control.policy import Cache, CommitmentContext, ProposedSchedule
from simulator.data.arrays import Array
from simulator.data.operating_point import Plan, Reason, State
from simulator.errors import SolveError
from simulator.operation.supply import initial_state
from simulator.operation.window import Window


class LookAhead(Scheduler):
    """Implements `simulator.control.policy.Commitment`. Its plans run from the present step on."""

    def __init__(self, rule: Any = None) -> None:
        self._runs, self._shortage_check = LookAheadRuns(), ShortageCheck()
        self._given = GivenSchedules(rule)

    def plan(self, now: CommitmentContext, cache: Cache) -> ProposedSchedule:
        now, state = _seen(now)
        ahead, firm = self._plan_from(now, AssumedState.at(state), cache)
        self._day_ahead = self._revised = ahead.plan
        self._is_stale = now.window.settings.forecast.update != "learned"
        return ProposedSchedule(firm, firm, ahead.plan)

    def revise(self, now: CommitmentContext) -> ProposedSchedule:
        """A plan that was not made on the update gets a turn at once."""
        now, state = _seen(self._given.held(now))
        left = slice(-now.window.steps, None)
        self._day_ahead, self._revised = self._day_ahead.cut(left), self._revised.cut(left)
        is_stale, self._is_stale, fault = self._is_stale, False, ""
        try:
            now = self._adopt(now, self._runs.take(now, state, self._day_ahead, at_once=is_stale))
            if now.window.settings.commitment.intraday:
                now = self._adopt(now, self._shortage_check.check(now, state, self._revised))
        except SolveError as error:
            fault = f"the look-ahead commitment failed ({error}), so the schedule stands"
        firm = now.schedule.reasons(now.window.steps)
        return self._given.revised(now, ProposedSchedule(firm, firm, self._revised, fault))

    def _adopt(self, now: CommitmentContext, revision: Revision | None) -> CommitmentContext:
        """Lay a revision over the plan and the schedule."""
        if revision is None:
            return now
        kept = ("reason", "is_last", "gap", "voltage_pu")
        arrays = {name: x.copy() for name, x in vars(self._revised).items() if name not in kept}
        for name, values in arrays.items():
            values[..., revision.span] = getattr(revision.plan, name)
        self._revised = replace(self._revised, **arrays)
        return with_revision(now, revision, Reason.LOOK_AHEAD, self._day_ahead.reason)


def _seen(now: CommitmentContext) -> tuple[CommitmentContext, State]:
    state = now.state or initial_state(now.window.grid, now.schedule.was_on)
    return replace(now, window=within_useful_range(now.window, state.generation_mw)), state


class LookAheadRuns:
    def __init__(self) -> None:
        self._warm, self._paths = WarmStart(), Basis()

    def take(
        self, now: CommitmentContext, state: State, day_ahead: Plan, *, at_once: bool
    ) -> Revision | None:
        """None if no turn is due.

        A small system is planned step by step, and any other by the hour. An hour is decided one
        step before it begins, which is when a fast unit can last be called.
        """
        window, settings = now.window, now.window.settings
        steps = steps_in_sight(now)
        length = max(min(window.method.look_ahead_period_steps, steps // 2), 1)
        every, delay = steps_in(settings.commitment.every_minutes / 60, window), int(length > 1)
        if (now.step + delay) % every:
            if not at_once:
                return None
            delay = 0
        span = slice(delay, delay + min(steps, window.steps - delay) // length * length)
        whole, was_on = _commitment(now, state, day_ahead, span, length)
        commitment = whole = self._warm.prepared(whole)
        standing = now.schedule.reasons(span.stop)[:, span] != Reason.OFF
        if settings.risk.scenarios:
            begins = np.arange(span.start, span.stop, length)
            is_urgent = begins < (now.schedule.timing.notice + every)[:, None]
            self._paths.advance()
            start, leads = _in_periods(whole, standing, was_on), begins + length // 2 + 1
            commitment = hedged(whole, leads, is_urgent, start, self._paths)
        best = improve(commitment, _in_periods(commitment, standing, was_on), self._warm.basis)
        best = with_rounded_directions(best, self._warm.basis)
        self._warm.remember(best)
        reason = np.where(best.on > 0.5, Reason.LOOK_AHEAD, Reason.OFF)
        if settings.plant.network == "ac" and settings.commitment.voltage:
            best = commit_for_voltage(whole, best, self._warm.basis)
            reason = np.where((best.on > 0.5) & (reason == Reason.OFF), Reason.VOLTAGE, reason)
        ahead = by_step(window.cut(span), whole.problem.state, best, reason, length, 0)
        return Revision(ahead.plan, span)


def _commitment(
    now: CommitmentContext, state: State, day_ahead: Plan, span: slice, length: int
) -> tuple[UnitCommitment, Array]:
    """The model of these steps, and which units are on just before them.

    It hands over to the day-ahead plan: batteries end at its level, and a unit that it has on next
    must else be started again. Units that are on for voltage stay.
    """
    schedule, window, delay = now.schedule, now.window.cut(span), span.start
    standing, available = schedule.reasons(span.stop + 1), window.committed[:, 0]
    descent = descent_of(window, (state.generation_mw,) * 2, state.online) - delay
    if delay:
        schedule = schedule.advanced(available)
        state = _a_step_later(window, state, schedule.was_on, day_ahead)
    notice = schedule.timing.notice - delay
    rules = commitment_bounds(now.step + delay, window, schedule, descent, notice)
    rules = rules.with_on(standing[:, span] == Reason.VOLTAGE)
    terminal = planned_terminal(window, day_ahead.cut(span))
    commitment = commitment_in_periods(window, state, rules, length, terminal, delay)
    runs_on = (standing[:, -1] != Reason.OFF) & available & (span.stop < now.window.steps)
    return replace(commitment, runs_on=runs_on), schedule.was_on


def _a_step_later(window: Window, state: State, on: Array, plan: Plan) -> State:
    """The devices are taken to stay where they are, but for the units that switch."""
    units = window.grid.generators
    output = np.where(np.isnan(state.generation_mw), plan.generation_mw[:, 0], state.generation_mw)
    return State(np.clip(output, units.min_mw, units.max_mw) * on, on, state.storage_mwh)


def _in_periods(commitment: UnitCommitment, on: Array, was_on: Array) -> Array:
    """A schedule by step, made one that the commitment's periods and rules allow."""
    units, may_be_on = commitment.window.grid.generators, commitment.window.committed
    length = on.shape[1] // may_be_on.shape[1]
    on = on.reshape(*may_be_on.shape, length).any(axis=2) & may_be_on | commitment.must_be_on
    up, down = map(commitment.periods, (units.min_up_hours, units.min_down_hours))
    return np.asarray(with_minimum_times(on, was_on, up, down) & may_be_on)
