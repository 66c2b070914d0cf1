"""The loop's books: the schedule and the plan in force, and the plant as last measured.

All that a policy is told is put together here, and all that it proposes is held to the rules here.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from simulator.control.policy import CommitmentContext, Forecaster, ProposedSchedule
from simulator.control.schedule import CommitmentSchedule
from simulator.data.arrays import Array
from simulator.data.clock import LONG_AGO
from simulator.data.operating_point import Decision, OperatingPoint, Reason, State
from simulator.devices.unit_switching import hours_off_after, initial_hours_off
from simulator.network import regulators
from simulator.network.grid import Grid
from simulator.operation.method import Method
from simulator.operation.reserves import ReserveHeld
from simulator.operation.supply import initial_state
from simulator.operation.window import Observation, Window
from simulator.scenario import world
from simulator.scenario.definition import Scenario
from simulator.scenario.knowledge import Knowledge
from simulator.scenario.past import PastSeries
from simulator.trace.leads import totals_by_lead
from simulator.trace.records import StepRecord


class ControlRoom:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.step, self._method = scenario, 0, scenario.method()
        self._past: PastSeries | None = None
        step_hours = scenario.clock.step_hours
        self._schedule = CommitmentSchedule.before_the_start(scenario.grid, step_hours)
        self._state: State | None = None
        self._measured: OperatingPoint | None = None
        self._planned_with = self._last_availability = np.empty(0, bool)
        self._changed_at: int | None = None

    def forecast(
        self, forecaster: Forecaster, available: tuple[Array, Array], *, day_ahead: bool = False
    ) -> Window:
        """Up to the end of the day's plan. Nobody knows when an outage will end, so it lasts."""
        day_start = self.step - self.step % self.scenario.clock.day_steps
        steps = np.arange(self.step, self.scenario.plan_end(day_start))
        known = self._knowledge()
        window = forecast_window(
            self.scenario, known, forecaster, self._method, steps, available, day_ahead
        )
        if day_ahead:
            self._is_plan_on_given = np.array_equal(window.by_site, known.day_ahead(steps))
        return replace(window, grid=regulators.as_modelled(window.grid))

    def situation(self, forecast: Window) -> CommitmentContext:
        """After the loss of a unit or branch that the plan counted on, even a slow unit may be
        started within the day, on its notice."""
        schedule = self._schedule
        if self.step and (self._planned_with & ~_availability(forecast)).any():
            every_unit = np.ones_like(schedule.timing.is_fast)
            schedule = replace(schedule, timing=replace(schedule.timing, is_fast=every_unit))
        announced = self._plan_announced(forecast)
        plant, known = (self._state, self._measured), self._knowledge()
        return CommitmentContext(self.step, forecast, schedule, *plant, announced, known)

    def adopt_plan(self, proposal: ProposedSchedule, forecast: Window) -> None:
        self._amend(proposal, forecast, self._plan_announced(forecast))
        self._day_ahead, self._planned_at = proposal.plan, self.step
        self._planned_with = _availability(forecast)

    def has_regained(self, available: tuple[Array, Array]) -> bool:
        """Whether a unit or branch is back that the day-ahead plan had to do without."""
        return bool((np.append(*available) & ~self._planned_with).any())

    def adopt_revision(self, proposal: ProposedSchedule, forecast: Window) -> Observation:
        """Fix the units of this step. Returns what the controller may know."""
        self._amend(proposal, forecast, announced=0)
        self._note_availability(forecast)
        self._commitment_fault = proposal.fault
        firm, self._available = self._schedule.reason, forecast.committed[:, 0]
        expected = np.where(firm == proposal.firm, proposal.expected, firm)
        expected[:, 0] = firm[:, 0]
        self._on = (expected != Reason.OFF) & forecast.committed
        self._ahead = totals_by_lead(forecast)
        clock, horizon = self.scenario.clock, slice(self.scenario.clock.horizon_steps)
        window = forecast.cut(horizon).with_schedule(self._on)
        window = replace(window, grid=self._as_it_stands(window.grid))
        state = self._state or initial_state(window.grid, self._on[:, 0])
        now, plan = clock.time_at(self.step).flat[0], proposal.plan.cut(horizon)
        return Observation(self.step, now, window, plan, state, self._measured)

    def actual(self) -> Window:
        """What the plant meets in this step."""
        window = world.actual_window(self.scenario, np.array([self.step]))
        return window.with_schedule(window.committed & self._on)

    def close_step(
        self,
        seen: Observation,
        decision: Decision,
        actual: Window,
        point: OperatingPoint,
        plant_fault: str,
        held: ReserveHeld,
    ) -> StepRecord:
        on, planned = actual.committed[:, 0], self._day_ahead.cut(self.step - self._planned_at)
        faults = self._commitment_fault, decision.fault, plant_fault
        decision = replace(decision, fault="; ".join(filter(None, faults)))
        reason = self._schedule.reason[:, 0] * on
        is_ruled = self._available & (actual.settings.commitment.mode == "uc")
        if not self.step:
            self._hours_off = initial_hours_off(actual.grid.generators, seen.state.online)
        record = StepRecord(
            expected=replace(seen.window.cut(0), grid=actual.grid, spread=None),
            expected_ahead=self._ahead,
            planned=planned,
            reason=reason,
            notice_hours=self._schedule.notice_given(is_ruled) * actual.step_hours,
            hours_off=self._hours_off,
            decision=decision,
            actual=actual,
            point=point,
            held=held,
        )
        self._hours_off = hours_off_after(self._hours_off, on[:, None], actual.step_hours)
        self._state, self._measured = State(point.generation_mw, on, point.storage_mwh), point
        self._schedule, self.step = self._schedule.advanced(self._available), self.step + 1
        return record

    def _knowledge(self) -> Knowledge:
        known = Knowledge(self.scenario, self.step, self._past)
        self._past = known.past
        return known

    def _as_it_stands(self, grid: Grid) -> Grid:
        """With the taps as last measured, and the plan's voltage schedule if it has one."""
        if self._measured and self._measured.regulator_settings is not None:
            grid = regulators.as_modelled(grid, self._measured.regulator_settings)
        if (schedule := self._day_ahead.voltage_pu) is not None:
            grid = regulators.with_setpoints(grid, schedule[:, self.step - self._planned_at])
        return grid

    def _plan_announced(self, forecast: Window) -> Array:
        """By unit, how many steps ago a plan that is made now counts as announced.

        That is when the last thing that it relies on became known: a measurement, an outage or a
        return from one. The run's first plan relies on none, and nor does a fixed schedule. A unit
        that the previous plan had to do without returns with no notice.
        """
        units = len(forecast.committed)
        if not self.step:
            return np.full(units, LONG_AGO)
        age = LONG_AGO if self._changed_at is None else self.step - self._changed_at
        is_news = (_availability(forecast) != self._last_availability).any()
        if is_news or forecast.settings.plans_on_measurements or not self._is_plan_on_given:
            age = 0
        return np.where(self._planned_with[:units] & ~forecast.is_given.any(axis=1), age, LONG_AGO)

    def _note_availability(self, forecast: Window) -> None:
        if self.step and (_availability(forecast) != self._last_availability).any():
            self._changed_at = self.step
        self._last_availability = _availability(forecast)

    def _amend(self, proposal: ProposedSchedule, forecast: Window, announced: Array | int) -> None:
        """Where every unit is to be on regardless, there is no switching to rule on."""
        is_ruled = forecast.committed[:, 0] & (forecast.settings.commitment.mode == "uc")
        self._schedule = self._schedule.amended(proposal.firm, is_ruled, announced)


def forecast_window(
    scenario: Scenario,
    known: Knowledge,
    forecaster: Forecaster,
    method: Method,
    steps: Array,
    available: tuple[Array, Array],
    is_day_ahead: bool,
) -> Window:
    """The window that a policy expects, for its day-ahead plan or as of the present step."""
    keys = known.settings.forecast
    mw = (forecaster.day_ahead if is_day_ahead else forecaster.update)(known, steps)
    is_perfect = keys.day_ahead == "perfect" or (keys.update == "perfect" and not is_day_ahead)
    revealed: Any = "all" if is_perfect else "none" if is_day_ahead else "first"
    window = world.open_window(scenario, method, steps, mw, available, revealed)
    return replace(window, spread=forecaster.spread(known, steps))


def _availability(forecast: Window) -> Array:
    """Of the units, and then the branches."""
    return np.append(forecast.committed[:, 0], forecast.in_service[:, 0])
