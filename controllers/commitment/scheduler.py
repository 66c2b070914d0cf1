"""The built-in commitment: a day-ahead plan, and fast starts within the day."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from controllers.blocks.useful_range import within_useful_range
from controllers.commitment.day_ahead import DayAhead, plan_day
from controllers.commitment.fast_starts import (
    LOOK_AHEAD_HOURS,
    FastStarts,
    caution_mw,
    islands_of,
    shortage_mw,
    steps_to_stop,
)
from simulator import devices
from simulator.bids import participating_units
from simulator.costs import cost_rate
from simulator.errors import warn
from simulator.grid import Array
from simulator.network.dc import summed_by
from simulator.participation import balance, spread
from simulator.policy import Proposal, Situation
from simulator.protocol import Reason, State, Window
from simulator.schedule import steps_owed

Planner = Callable[[Window, State, Array], DayAhead]


@dataclass(frozen=True, eq=False)
class Assumed:
    """Where the devices are taken to be. The real plant is never read, so policies that differ
    only in their dispatch get one and the same commitment."""

    planned: State
    expected: State
    """As they would be if they had shared the forecast's changes."""
    range_mw: tuple[Array, Array]
    """The least and the most that any controller may have the units at."""

    @classmethod
    def at(cls, state: State) -> "Assumed":
        return cls(state, state, (state.generation_mw, state.generation_mw))


@dataclass(frozen=True, eq=False)
class Day:
    first_step: int
    ahead: DayAhead
    net_demand_mw: Array
    """The day-ahead forecast; bus by step."""
    accepted_mw: Array
    """The shortage that the plan itself chose to bear, shared among its island's buses by their
    demand, so that it stays with them if the islands change; bus by step."""


class Scheduler:
    """Implements `simulator.policy.Commitment`."""

    planner: Planner = staticmethod(plan_day)
    """An instance may be given a cache in its place. That stays behind if it is pickled."""

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "planner"}

    def plan(self, now: Situation) -> Proposal:
        grid = now.window.grid
        if not now.step:
            self._assumed = Assumed.at(devices.initial_state(grid, now.schedule.was_on))
        window = within_useful_range(now.window, self._assumed.planned.generation_mw)
        called = _called_starts(now)
        must_be_on, may_be_on = _obligations(replace(now, window=window), self._assumed, called)
        ahead = self.planner(
            replace(window, committed=may_be_on), self._assumed.planned, must_be_on
        )
        short = np.nansum((grid.storage.terminal_mwh - ahead.plan.storage_mwh[:, -1]).clip(0))
        if short > 1e-3 * (1 + grid.storage.energy_mwh.sum()):
            warn(f"a day-ahead plan ends with a shortfall of {short:.4g} MWh on terminal_mwh")
        is_promised = must_be_on & (now.schedule.reasons(window.steps) == Reason.INTRADAY)
        firm = np.where(is_promised, Reason.INTRADAY, ahead.plan.reason).astype(np.int8)
        on = firm != Reason.OFF
        if not now.step:
            self._assumed = Assumed.at(devices.initial_state(grid, on[:, 0]))
        shortage = shortage_mw(window, on, ahead.others_mw, self._assumed.expected)
        accepted = spread(shortage.clip(0), islands_of(window), window.demand_mw)
        self._day = Day(now.step, ahead, window.net_demand_mw, accepted)
        return Proposal(firm, firm, ahead.plan)

    def revise(self, now: Situation) -> Proposal:
        window = within_useful_range(now.window, self._assumed.expected.generation_mw)
        into_plan, available = now.step - self._day.first_step, window.committed[:, :1]
        firm = now.schedule.reasons(window.steps)
        firm[_always_on(now.step, window) & available & (firm == Reason.OFF)] = Reason.DAY_AHEAD
        expected = firm * available
        if window.settings.commitment.intraday and window.settings.commitment.mode == "uc":
            starts = self._with_fast_starts(replace(now, window=window), expected)
            firm, expected = np.where(available, starts.made_firm(firm), firm), starts.reason
        on = expected != Reason.OFF
        self._assumed = _after(self._assumed, window, on, self._day.ahead, into_plan)
        return Proposal(firm, expected, self._day.ahead.plan.cut(slice(into_plan, None)))

    def _with_fast_starts(self, now: Situation, reason: Array) -> FastStarts:
        day, timing, into_plan = self._day, now.schedule.timing, now.step - self._day.first_step
        notice = timing.notice[timing.is_fast].max(initial=0)
        window = now.window.cut(
            slice(notice + int(np.ceil(LOOK_AHEAD_HOURS / now.window.step_hours)))
        )
        steps, before = slice(into_plan, into_plan + window.steps), self._assumed.expected
        shortage = shortage_mw(window, reason != Reason.OFF, day.ahead.others_mw[:, steps], before)
        if window.settings.forecast.update == "persistence":
            shortage += caution_mw(window, day.net_demand_mw[:, into_plan])
        since = now.schedule.steps_since_switch
        starts = FastStarts(window, timing, reason.copy(), since, before.online)
        starts.cover(shortage - summed_by(islands_of(window), day.accepted_mw[:, steps]))
        return starts


def _called_starts(now: Situation) -> Array:
    """Intraday runs that have begun or whose notice is due, for their minimum time."""
    timing, steps = now.schedule.timing, now.window.steps
    promised = now.schedule.reasons(steps)
    begin = (promised != Reason.OFF).argmax(axis=1)
    until = (begin + timing.up) * (begin < timing.notice.clip(1))
    return np.asarray((promised == Reason.INTRADAY) & (np.arange(steps) < until[:, None]))


def _obligations(now: Situation, assumed: Assumed, called: Array) -> tuple[Array, Array]:
    """Where each unit must be on, and where it may be, given what it has been doing."""
    window = now.window
    stays_on, stays_off = now.schedule.minimum_times(window.steps)
    descent = steps_to_stop(window.grid.generators, assumed.range_mw, window.step_hours)
    is_descending = np.arange(window.steps) < (descent * assumed.planned.online)[:, None]
    must_be_on = stays_on | is_descending | called | _always_on(now.step, window)
    return must_be_on & window.committed, (must_be_on | ~stays_off) & window.committed


def _always_on(step: int, window: Window) -> Array:
    """Units that must run, and those that lose nothing by being on, once any minimum down time
    that they began the run with is over; unit by step."""
    units = window.grid.generators
    if window.settings.commitment.mode == "all-on":
        return np.ones_like(window.committed)
    idles = (units.min_mw <= 0) & (units.max_mw >= 0)
    is_free = idles & (cost_rate(units, np.zeros((len(units), 1)))[:, 0] <= 0)
    is_free &= units.start_cost == 0
    resting = steps_owed(units, window.step_hours) * (units.initial_hours < 0)
    is_rested = step + np.arange(window.steps) >= resting[:, None]
    return np.asarray((units.must_run | is_free)[:, None] & is_rested)


def _after(before: Assumed, window: Window, on: Array, ahead: DayAhead, step: int) -> Assumed:
    """The devices after this step of the plan."""
    grid, plan = window.grid, ahead.plan.cut(step)
    window = devices.scheduled(window.cut(slice(1)), on)
    allowed = window.floor_mw[:, 0], window.ceiling_mw[:, 0]
    planned = np.clip(plan.generation_mw, *allowed)
    low, high = (mw[:, 0] for mw in devices.output_range(window, before.expected))
    renewable = np.minimum(window.renewable_mw[:, 0], plan.renewable_cap_mw)
    load = window.demand_mw[:, 0] - ahead.others_mw[:, step]
    load -= grid.at_buses(grid.renewables.bus, renewable)
    units = participating_units(window, np.clip(planned, low, high), low, high)
    (shared,) = balance([units], islands_of(window), load).values
    state = State(planned, on[:, 0], plan.storage_mwh)
    return Assumed(state, replace(state, generation_mw=shared), allowed)
