"""Look-ahead commitment: the day-ahead model, solved again and again from the real plant.

At each of its turns it may start and stop any unit whose notice allows. In every step, an alarm
checks the standing schedule against the newest forecast, and may add units.
"""

from dataclasses import replace
from typing import Any

from controllers.commitment.given import GivenSchedules
from controllers.commitment.look_ahead_runs import LookAheadRuns
from controllers.commitment.revision import Revision, with_revision
from controllers.commitment.scheduler import AssumedState, Scheduler
from controllers.commitment.shortage_check import ShortageCheck
from controllers.useful_range import within_useful_range
from simulator.control.policy import Cache, CommitmentContext, ProposedSchedule
from simulator.data.operating_point import Reason, State
from simulator.errors import SolveError
from simulator.operation.supply import initial_state


class LookAhead(Scheduler):
    """Implements `simulator.control.policy.Commitment`. Its plans run from the present step on."""

    def __init__(self, rule: Any = None) -> None:
        self._runs, self._shortage_check, self._given = (
            LookAheadRuns(),
            ShortageCheck(),
            GivenSchedules(rule),
        )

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
        standing = vars(self._revised)
        arrays = {
            name: standing[name].copy()
            for name in standing.keys() - {"reason", "is_last", "gap", "voltage_pu"}
        }
        for name, values in arrays.items():
            values[..., revision.span] = getattr(revision.plan, name)
        self._revised = replace(self._revised, **arrays)
        return with_revision(now, revision, Reason.LOOK_AHEAD, self._day_ahead.reason)


def _seen(now: CommitmentContext) -> tuple[CommitmentContext, State]:
    state = now.state or initial_state(now.window.grid, now.schedule.was_on)
    return replace(now, window=within_useful_range(now.window, state.generation_mw)), state
