"""The built-in commitment: a day-ahead plan, and fast starts within the day."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from controllers.blocks.security import OUTAGE_OVERLOAD
from controllers.commitment.bounds import always_on, commitment_bounds, shutdown_steps
from controllers.commitment.day_ahead import plan_day
from controllers.commitment.fast_starts import (
    LOOK_AHEAD_HOURS,
    FastStarts,
    energy_relied_on,
    error_margin_mw,
    headroom_mw,
    islands_of,
    shortage_mw,
)
from controllers.commitment.given import UserSchedules
from controllers.commitment.revision import ShortageCheck, with_revision
from controllers.problem import HARD_PENALTY, final_storage_target
from controllers.useful_range import with_reachable_limits
from simulator.control.policy import Cache, CommitmentContext, ProposedSchedule
from simulator.data.arrays import Array, summed_by
from simulator.data.clock import whole_steps
from simulator.data.operating_point import Plan, Reason, Setpoints, State
from simulator.devices.unit_switching import MEDIUM_NOTICE_HOURS
from simulator.errors import SolveError, warn
from simulator.operation.supply import initial_state
from simulator.operation.window import Window
from simulator.plant.participation import allocate_by_load, balance
from simulator.settings import CostSettings, PlantSettings


@dataclass(frozen=True, eq=False)
class AssumedState:
    """The devices' state as the scheduler assumes it. The real plant is never read, so policies
    that differ only in their dispatch get the same commitment."""

    planned: State
    expected: State
    """The planned state, with the forecast's changes shared among the units."""
    range_mw: tuple[Array, Array]
    """The least and the greatest output at which any controller could have each unit."""

    @classmethod
    def from_state(cls, state: State) -> "AssumedState":
        return cls(state, state, (state.generation_mw, state.generation_mw))

    def with_started_units(self, now: CommitmentContext) -> Self:
        """A copy in which units started during the last step are online, at minimum output."""
        if not (is_new := now.schedule.was_on & ~self.expected.online).any():
            return self
        low = now.window.grid.generators.min_mw
        planned, expected = (
            replace(
                x, generation_mw=np.where(is_new, low, x.generation_mw), online=x.online | is_new
            )
            for x in (self.planned, self.expected)
        )
        return replace(self, planned=planned, expected=expected)


@dataclass(frozen=True, eq=False)
class PlannedDay:
    first_step: int
    ahead: Plan
    forecast: Window
    accepted_mw: Array
    """The shortage that the day-ahead plan accepted; bus by step. It is shared among each island's
    buses by demand, so that it follows them if the islands change."""

    @classmethod
    def from_plan(cls, now: CommitmentContext, plan: Plan, on: Array, state: State) -> Self:
        shortage = shortage_mw(now.window, on, plan.others_mw, state).clip(0)
        accepted = allocate_by_load(shortage, islands_of(now.window), now.window.demand_mw)
        return cls(now.step, plan, now.window, accepted)


class Scheduler:
    """Plans the commitment a day ahead, and adds fast-start units at every step as needed."""

    def __init__(self, rule: Any = None) -> None:
        self._shortage_check, self._given = ShortageCheck((OUTAGE_OVERLOAD,)), UserSchedules(rule)

    def plan(self, now: CommitmentContext, cache: Cache) -> ProposedSchedule:
        grid = now.window.grid
        if not now.step:
            self._assumed = AssumedState.from_state(initial_state(grid, now.schedule.was_on))
        self._assumed = self._assumed.with_started_units(now)
        window = with_reachable_limits(now.window, self._assumed.planned.generation_mw)
        ahead, firm = self._plan_from(replace(now, window=window), self._assumed, cache)
        on = firm != Reason.OFF
        if not now.step:
            self._assumed = AssumedState.from_state(initial_state(grid, on[:, 0]))
        self._day = PlannedDay.from_plan(
            replace(now, window=window), ahead, on, self._assumed.expected
        )
        return ProposedSchedule(firm, firm, ahead)

    def _plan_from(
        self, now: CommitmentContext, assumed: AssumedState, cache: Cache
    ) -> tuple[Plan, Array]:
        """The day-ahead plan, and each unit's `Reason`. Intraday starts keep their reason."""
        window, storage, schedule = now.window, now.window.grid.storage, now.schedule
        descent = shutdown_steps(window, assumed.range_mw, assumed.planned.online)
        owes_notice = window.settings.commitment.mode == "uc"
        notice = schedule.notice_steps_left(now.plan_announced) * owes_notice
        rules = commitment_bounds(
            now.step, window, schedule, descent, notice, _firm_intraday_runs(now)
        )
        ahead: Plan = cache(plan_day, window, assumed.planned, rules)
        if (given := self._given.apply_to_plan(now, ahead.reason != Reason.OFF)) is not None:
            window, reason = replace(window, given_on=given * 1.0), ahead.reason
            rules = commitment_bounds(now.step, window, schedule, descent, notice)
            ahead = cache(plan_day, window, assumed.planned, rules)
            reason = self._given.with_reasons(now, reason, rules.must_be_on).astype(np.int8)
            ahead = replace(ahead, reason=reason)
        short = np.nansum(
            (final_storage_target(window).level_mwh - ahead.storage_mwh[:, -1]).clip(0)
        )
        if short > 1e-3 * (1 + storage.energy_mwh.sum()):
            warn(f"a day-ahead plan ends with a shortfall of {short:.4g} MWh on terminal_mwh")
        standing = schedule.reasons(window.steps)
        is_promised = rules.must_be_on & np.isin(standing, [Reason.INTRADAY, Reason.LOOK_AHEAD])
        return ahead, np.where(is_promised, standing, ahead.reason).astype(np.int8)

    def revise(self, now: CommitmentContext) -> ProposedSchedule:
        now, self._assumed = (
            self._given.with_units_fixed(now),
            self._assumed.with_started_units(now),
        )
        window = with_reachable_limits(now.window, self._assumed.expected.generation_mw)
        into_plan, available = now.step - self._day.first_step, window.committed
        settings = window.settings
        may_start = settings.commitment.intraday and settings.commitment.mode == "uc"
        fault = ""
        if may_start and settings.security.is_enforced:
            try:
                now = self._with_starts_for_security(replace(now, window=window), into_plan)
            except SolveError as error:
                fault = f"the check of security failed ({error}), so the schedule stands"
        firm = now.schedule.reasons(window.steps)
        firm[always_on(now.step, window) & available & (firm == Reason.OFF)] = Reason.DAY_AHEAD
        expected, plan = firm * available, self._day.ahead.cut(slice(into_plan, None))
        if may_start:
            starts, spare_mw = self._with_fast_starts(replace(now, window=window), expected)
            plan = replace(plan, relied_on_mwh=energy_relied_on(window, plan, spare_mw))
            firm, expected = np.where(available, starts.firm_schedule(firm), firm), starts.reason
        proposal = self._given.apply_to_revision(now, ProposedSchedule(firm, expected, plan, fault))
        on = proposal.expected != Reason.OFF
        self._assumed = _next_assumed_state(self._assumed, window, on, self._day.ahead, into_plan)
        return proposal

    def start_at_once(self, now: CommitmentContext) -> Array:
        now, day, schedule = self._given.with_units_fixed(now), self._day, now.schedule
        window = with_reachable_limits(now.window, np.full(len(schedule.was_on), np.nan))
        step, reason = [now.step - day.first_step], schedule.reason * window.committed
        was_on = schedule.was_on if now.step else window.committed[:, 0]
        anywhere = State(np.where(was_on, np.nan, 0), was_on, window.grid.storage.initial_mwh)
        shortage = shortage_mw(window, reason != Reason.OFF, day.ahead.others_mw[:, step], anywhere)
        since = schedule.steps_since_switch, schedule.steps_off
        starts = FastStarts(window, schedule.timing, reason, *since, schedule.was_on)
        starts.cover_shortage(shortage - summed_by(islands_of(window), day.accepted_mw[:, step]))
        return np.where(window.committed, starts.reason, schedule.reason)

    def _with_starts_for_security(
        self, now: CommitmentContext, into_plan: int
    ) -> CommitmentContext:
        """The context with units added where no dispatch would survive every contingency.

        As with fast starts, no start is weighed against a small shortage, so all slack is
        expensive. Losses are left out, which saves a solve in every step.
        """
        settings = now.window.settings
        costs = CostSettings.model_construct(
            **{name: HARD_PENALTY * x for name, x in settings.costs}
        )
        strict = settings.model_copy(update={"costs": costs, "plant": PlantSettings(network="dc")})
        checked = replace(now, window=replace(now.window, settings=strict))
        plan = self._day.ahead.cut(slice(into_plan, None))
        revision = self._shortage_check.check(checked, self._assumed.expected, plan)
        return with_revision(now, revision, Reason.INTRADAY) if revision else now

    def _with_fast_starts(self, now: CommitmentContext, reason: Array) -> tuple[FastStarts, Array]:
        """The schedule with fast starts, and the capacity then to spare; island by step."""
        day, timing, into_plan = self._day, now.schedule.timing, now.step - self._day.first_step
        in_time = timing.notice <= whole_steps(np.array(MEDIUM_NOTICE_HOURS), now.window.step_hours)
        timing = replace(timing, is_fast=timing.is_fast | in_time)
        notice = timing.notice[timing.is_fast].max(initial=0)
        horizon = notice + int(np.ceil(LOOK_AHEAD_HOURS / now.window.step_hours))
        window = now.window.cut(slice(horizon))
        steps, before = slice(into_plan, into_plan + window.steps), self._assumed.expected
        on, others = reason != Reason.OFF, day.ahead.others_mw[:, steps]
        shortage = shortage_mw(window, on, others, before)
        if window.settings.forecast.update not in ("none", "perfect"):
            shortage += error_margin_mw(window, day.forecast.cut(slice(into_plan, into_plan + 1)))
        levels = np.column_stack([before.storage_mwh, day.ahead.storage_mwh[:, steps]])
        if (headroom := headroom_mw(window, levels)) is not None:
            shortage = np.maximum(shortage, shortage_mw(window, on, others, before, headroom))
        since = now.schedule.steps_since_switch, now.schedule.steps_off
        starts = FastStarts(
            window, timing, reason.copy(), *since, before.online, keeps_slow_units=True
        )
        shortage -= summed_by(islands_of(window), day.accepted_mw[:, steps])
        return starts, -starts.cover_shortage(shortage)


def _firm_intraday_runs(now: CommitmentContext) -> Array:
    """A unit-by-step mask of intraday starts that can no longer be cancelled, over their minimum up
    time. These units are already running, or have had to be given notice.
    """
    timing, steps = now.schedule.timing, now.window.steps
    promised = now.schedule.reasons(steps)
    begin = (promised != Reason.OFF).argmax(axis=1)
    until = (begin + timing.up) * (begin < timing.notice.clip(1))
    return np.asarray((promised == Reason.INTRADAY) & (np.arange(steps) < until[:, None]))


def _next_assumed_state(
    before: AssumedState, window: Window, on: Array, ahead: Plan, step: int
) -> AssumedState:
    """The devices' assumed state at the end of step `step` of the day-ahead plan."""
    grid, plan = window.grid, ahead.cut(step)
    window = window.cut(slice(1)).with_schedule(on)
    allowed = window.floor_mw[:, 0], window.ceiling_mw[:, 0]
    planned = np.clip(plan.generation_mw, *allowed)
    renewable = np.minimum(window.renewable_mw[:, 0], plan.renewable_cap_mw)
    load = window.demand_mw[:, 0] - ahead.others_mw[:, step]
    load -= grid.at_buses(grid.renewables.bus, renewable)
    asked = Setpoints(generation_mw=planned)
    units = grid.generators.participants(window, before.expected, asked, islands_of(window))
    (shared,) = balance([units], islands_of(window), load).values
    state = State(planned, on[:, 0], plan.storage_mwh)
    return AssumedState(state, replace(state, generation_mw=shared), allowed)
