"""The commitment that all controllers share, and the state that it carries across midnight."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from controllers.blocks.useful_range import within_useful_range
from controllers.commitment.day_ahead import DayAhead, plan_day
from controllers.commitment.fast_starts import (
    LOOK_AHEAD_HOURS,
    FastStarts,
    Timing,
    caution_mw,
    islands_of,
    shortage_mw,
    steps_to_stop,
)
from controllers.commitment.milp import whole_steps
from simulator import devices
from simulator.bids import participating_units
from simulator.costs import cost_rate
from simulator.errors import warn
from simulator.grid import Array, Generators
from simulator.network.dc import summed_by
from simulator.participation import balance, spread
from simulator.protocol import Plan, Reason, State, Window

LONG_AGO = 10**9


@dataclass
class History:
    """The units up to the step that was last fixed."""

    state: State
    """As planned. A controller's own state never enters."""
    expected: State
    """As they would be if they had shared the forecast's changes."""
    steps_since_switch: Array
    range_mw: tuple[Array, Array]
    """The least and the most that any controller may have them at."""


@dataclass
class Day:
    first_step: int
    ahead: DayAhead
    firm: Array
    """Each unit's `Reason`, to the end of the plan."""
    net_demand_mw: Array
    """The day-ahead forecast; bus by step."""
    accepted_mw: Array
    """The shortage that the plan itself chose to bear, shared among its island's buses by their
    demand, so that it stays with them if the islands change; bus by step."""


class Scheduler:
    """Implements `simulator.protocol.Commitment`."""

    def __init__(self, planner: Callable[[Window, State, Array], DayAhead] = plan_day) -> None:
        self.planner = planner
        self._history: History | None = None
        self._day: Day | None = None

    def plan(self, step: int, window: Window) -> Plan:
        before = (
            self._history.state.generation_mw
            if self._history
            else window.grid.generators.initial_mw
        )
        window = within_useful_range(window, before)
        history = self._history = self._history or _before_the_start(window)
        must_be_on, may_be_on = self._obligations(step, window, history)
        ahead = self.planner(replace(window, committed=may_be_on), history.state, must_be_on)
        short = np.nansum(
            (window.grid.storage.terminal_mwh - ahead.plan.storage_mwh[:, -1]).clip(0)
        )
        if short > 1e-3 * (1 + window.grid.storage.energy_mwh.sum()):
            warn(f"a day-ahead plan ends with a shortfall of {short:.4g} MWh on terminal_mwh")
        firm = ahead.plan.reason.copy()
        if self._day:
            promised = _padded(self._day.firm[:, step - self._day.first_step :], window.steps)
            firm[must_be_on & (promised == Reason.INTRADAY)] = Reason.INTRADAY
        on = firm != Reason.OFF
        if not self._day:
            history.state = devices.initial_state(window.grid, on[:, 0])
            units = window.grid.generators
            is_new = np.isnan(units.initial_mw) & np.isnan(units.initial_hours)
            history.steps_since_switch[is_new & on[:, 0]] = 0
            history.expected = history.state
        shortage = shortage_mw(window, on, ahead.others_mw, history.expected)
        accepted = spread(shortage.clip(0), islands_of(window), window.demand_mw)
        self._day = Day(step, ahead, firm, window.net_demand_mw, accepted)
        return ahead.plan

    def revise(self, step: int, window: Window) -> Array:
        day, history = self._day, self._history
        if not day or not history:
            raise RuntimeError("there is no plan to revise")
        window = within_useful_range(window, history.expected.generation_mw)
        now, available = step - day.first_step, window.committed[:, :1]
        firm = day.firm[:, now:]
        firm[_always_on(step, window) & available & (firm == Reason.OFF)] = Reason.DAY_AHEAD
        reason = firm * available
        if window.settings.commitment.intraday and window.settings.commitment.mode == "uc":
            starts = _with_fast_starts(window, reason, day, now, history)
            firm[:] = np.where(available, starts.made_firm(firm), firm)
            reason = starts.reason
        self._history = _after(history, window, reason != Reason.OFF, day.ahead, now)
        return reason

    def _obligations(self, step: int, window: Window, history: History) -> tuple[Array, Array]:
        """Where each unit must be on, and where it may be, given what it has been doing."""
        units, hours, state = window.grid.generators, window.step_hours, history.state
        timing, ahead = Timing.of(units, hours), np.arange(window.steps)
        descent = steps_to_stop(units, history.range_mw, hours)
        stays_on = np.maximum(timing.up - history.steps_since_switch, descent) * state.online
        stays_off = (timing.down - history.steps_since_switch) * ~state.online
        must_be_on = (ahead < stays_on[:, None]) | _always_on(step, window)
        if self._day:
            promised = _padded(self._day.firm[:, step - self._day.first_step :], window.steps)
            must_be_on |= (
                (promised == Reason.INTRADAY)
                & (ahead < timing.up[:, None])
                & (promised[:, :1] != Reason.OFF)
            )
        must_be_on &= window.committed
        return must_be_on, must_be_on | (window.committed & (ahead >= stays_off[:, None]))


def _always_on(step: int, window: Window) -> Array:
    """Units that must run, and those that lose nothing by being on, once any minimum down time
    that they began the run with is over; unit by step."""
    units = window.grid.generators
    if window.settings.commitment.mode == "all-on":
        return np.ones_like(window.committed)
    idles = (units.min_mw <= 0) & (units.max_mw >= 0)
    is_free = idles & (cost_rate(units, np.zeros((len(units), 1)))[:, 0] <= 0)
    is_free &= units.start_cost == 0
    resting = _steps_owed(units, window.step_hours) * (units.initial_hours < 0)
    is_rested = step + np.arange(window.steps) >= resting[:, None]
    return np.asarray((units.must_run | is_free)[:, None] & is_rested)


def _steps_owed(units: Generators, step_hours: float) -> Array:
    """What is left, at the start of the run, of each unit's minimum up or down time."""
    minimum = np.where(units.initial_hours > 0, units.min_up_hours, units.min_down_hours)
    return whole_steps(np.nan_to_num(minimum - np.abs(units.initial_hours)).clip(0), step_hours)


def _before_the_start(window: Window) -> History:
    units, hours = window.grid.generators, window.step_hours
    state, timing = (
        devices.initial_state(window.grid, np.zeros(len(units), bool)),
        Timing.of(units, hours),
    )
    since = np.where(state.online, timing.up, timing.down) - _steps_owed(units, hours)
    since = np.where(np.isnan(units.initial_hours), LONG_AGO, since)
    return History(state, state, since, (state.generation_mw, state.generation_mw))


def _with_fast_starts(
    window: Window, reason: Array, day: Day, now: int, history: History
) -> FastStarts:
    timing = Timing.of(window.grid.generators, window.step_hours)
    notice = timing.notice[timing.notice < LONG_AGO].max(initial=0)
    window = window.cut(slice(notice + int(np.ceil(LOOK_AHEAD_HOURS / window.step_hours))))
    steps, was_on = slice(now, now + window.steps), history.state.online
    others = day.ahead.others_mw[:, steps]
    shortage = shortage_mw(window, reason != Reason.OFF, others, history.expected)
    starts = FastStarts(window, timing, reason.copy(), history.steps_since_switch, was_on)
    if window.settings.forecast.update == "persistence":
        shortage += caution_mw(window, day.net_demand_mw[:, now])
    starts.cover(shortage - summed_by(islands_of(window), day.accepted_mw[:, steps]))
    return starts


def _after(history: History, window: Window, on: Array, ahead: DayAhead, now: int) -> History:
    grid, is_on, plan = window.grid, on[:, 0], ahead.plan.cut(now)
    window = devices.scheduled(window.cut(slice(1)), on)
    allowed = window.floor_mw[:, 0], window.ceiling_mw[:, 0]
    planned = np.clip(plan.generation_mw, *allowed)
    low, high = (mw[:, 0] for mw in devices.output_range(window, history.expected))
    renewable = np.minimum(window.renewable_mw[:, 0], plan.renewable_cap_mw)
    load = window.demand_mw[:, 0] - ahead.others_mw[:, now]
    load -= grid.at_buses(grid.renewables.bus, renewable)
    group = participating_units(window, np.clip(planned, low, high), low, high)
    (shared,) = balance([group], islands_of(window), load).values
    since = np.where(is_on == history.state.online, history.steps_since_switch + 1, 1)
    state = State(planned, is_on, plan.storage_mwh)
    return History(state, replace(state, generation_mw=shared), since, allowed)


def _padded(reason: Array, steps: int) -> Array:
    return np.pad(reason[:, :steps], ((0, 0), (0, max(steps - reason.shape[1], 0))))
