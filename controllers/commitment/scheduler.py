"""The commitment that all controllers share, and the state that it carries across midnight."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from controllers.commitment.day_ahead import DayAhead, plan_day
from controllers.commitment.intraday import (
    LOOK_AHEAD_HOURS,
    Pencil,
    Timing,
    caution_mw,
    shortage_mw,
    steps_to_stop,
)
from simulator import devices
from simulator.balance import Lever, balance
from simulator.costs import cost_rate
from simulator.dc_network import dc_network
from simulator.errors import warn
from simulator.grid import Array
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
    highest_mw: Array
    """The most that any controller may have them at."""


@dataclass
class Day:
    first_step: int
    ahead: DayAhead
    firm: Array
    """Each unit's `Reason`, to the end of the plan."""
    net_demand_mw: Array
    """The day-ahead forecast, by step."""
    accepted_mw: Array
    """The shortage that the plan itself chose to bear, by step."""


class Scheduler:
    """Implements `simulator.protocol.Commitment`."""

    def __init__(self, planner: Callable[[Window, State, Array], DayAhead] = plan_day) -> None:
        self.planner = planner
        self._history: History | None = None
        self._day: Day | None = None

    def plan(self, step: int, window: Window) -> Plan:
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
            history.steps_since_switch[np.isnan(history.highest_mw) & on[:, 0]] = 0
            history.expected = history.state
        shortage = shortage_mw(window, on, ahead.others_mw, history.expected)
        self._day = Day(step, ahead, firm, _net_demand_mw(window), shortage.clip(0).sum(axis=0))
        return ahead.plan

    def revise(self, step: int, window: Window) -> Array:
        day, history = self._day, self._history
        if not day or not history:
            raise RuntimeError("there is no plan to revise")
        now, available = step - day.first_step, window.committed[:, :1]
        firm = day.firm[:, now:]
        firm[_always_on(window)[:, None] & available & (firm == Reason.OFF)] = Reason.DAY_AHEAD
        reason = firm * available
        if window.settings.commitment.intraday and window.settings.commitment.mode == "uc":
            pencil = _pencil_in(window, reason, day, now, history)
            firm[:] = np.where(available, pencil.made_firm(firm), firm)
            reason = pencil.reason
        self._history = _after(history, window, reason != Reason.OFF, day.ahead, now)
        return reason

    def _obligations(self, step: int, window: Window, history: History) -> tuple[Array, Array]:
        """Where each unit must be on, and where it may be, given what it has been doing."""
        units, hours, state = window.grid.generators, window.step_hours, history.state
        timing, ahead = Timing.of(units, hours), np.arange(window.steps)
        descent = steps_to_stop(units, np.nan_to_num(history.highest_mw), hours)
        stays_on = np.maximum(timing.up - history.steps_since_switch, descent) * state.online
        stays_off = (timing.down - history.steps_since_switch) * ~state.online
        must_be_on = (ahead < stays_on[:, None]) | _always_on(window)[:, None]
        if self._day:
            promised = _padded(self._day.firm[:, step - self._day.first_step :], window.steps)
            must_be_on |= (
                (promised == Reason.INTRADAY)
                & (ahead < timing.up[:, None])
                & (promised[:, :1] != Reason.OFF)
            )
        must_be_on &= window.committed
        return must_be_on, must_be_on | (window.committed & (ahead >= stays_off[:, None]))


def _always_on(window: Window) -> Array:
    """Units that must run, and those that lose nothing by being on."""
    units = window.grid.generators
    idles = (units.min_mw == 0) & (cost_rate(units, np.zeros((len(units), 1)))[:, 0] <= 0)
    is_free = idles & (units.start_cost == 0)
    return np.asarray(units.must_run | is_free | (window.settings.commitment.mode == "all-on"))


def _before_the_start(window: Window) -> History:
    units = window.grid.generators
    state = devices.initial_state(window.grid, np.zeros(len(units), dtype=bool))
    return History(state, state, np.full(len(units), LONG_AGO), units.initial_mw)


def _pencil_in(window: Window, reason: Array, day: Day, now: int, history: History) -> Pencil:
    timing = Timing.of(window.grid.generators, window.step_hours)
    notice = timing.notice[timing.notice < LONG_AGO].max(initial=0)
    window = window.cut(slice(notice + int(np.ceil(LOOK_AHEAD_HOURS / window.step_hours))))
    steps, was_on = slice(now, now + window.steps), history.state.online
    others = day.ahead.others_mw[:, steps]
    shortage = shortage_mw(window, reason != Reason.OFF, others, history.expected)
    pencil = Pencil(window, timing, reason.copy(), history.steps_since_switch * ~was_on)
    if window.settings.forecast.update == "persistence":
        error = _net_demand_mw(window)[0] - day.net_demand_mw[now]
        shortage += caution_mw(window, error) / len(shortage)
    pencil.cover(shortage - day.accepted_mw[steps])
    return pencil


def _net_demand_mw(window: Window) -> Array:
    return np.asarray(window.demand_mw.sum(axis=0) - window.renewable_mw.sum(axis=0))


def _after(history: History, window: Window, on: Array, ahead: DayAhead, now: int) -> History:
    grid, units, is_on, plan = window.grid, window.grid.generators, on[:, 0], ahead.plan.cut(now)
    highest = devices.shutdown_ceiling(units, on, window.step_hours)[:, :1]
    planned = np.clip(plan.generation_mw, units.min_mw * is_on, highest[:, 0])
    window = replace(window.cut(slice(1)), committed=on[:, :1], ceiling_mw=highest)
    low, high = (mw[:, 0] for mw in devices.output_range(window, history.expected))
    renewable = np.minimum(window.renewable_mw[:, 0], plan.renewable_cap_mw)
    load = window.demand_mw[:, 0] - ahead.others_mw[:, now]
    load -= grid.at_buses(grid.renewables.bus, renewable)
    lever = Lever(units.bus, np.clip(planned, low, high), low, high)
    (shared,) = balance([lever], dc_network(grid, window.in_service[:, 0]).island, load).values
    since = np.where(is_on == history.state.online, history.steps_since_switch + 1, 1)
    state = State(planned, is_on, plan.storage_mwh)
    return History(state, replace(state, generation_mw=shared), since, highest[:, 0])


def _padded(reason: Array, steps: int) -> Array:
    return np.pad(reason[:, :steps], ((0, 0), (0, max(steps - reason.shape[1], 0))))
