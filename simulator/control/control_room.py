"""The closed loop's state: the current schedule and plan, and the plant's last measurements.

It assembles a policy's inputs, and enforces the commitment rules on the policy's proposals.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from simulator.control.policy import Commitment, CommitmentContext, Forecaster, ProposedSchedule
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
from simulator.scenario.world import InService
from simulator.trace.leads import totals_by_lead
from simulator.trace.records import StepRecord


class ControlRoom:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.step, self._method = scenario, 0, scenario.method()
        self._past: PastSeries | None = None
        step_hours = scenario.clock.step_hours
        self._schedule = CommitmentSchedule.at_start(scenario.grid, step_hours)
        self._state: State | None = None
        self._measured: OperatingPoint | None = None
        self._available_at_plan = self._last_availability = np.empty(0, bool)
        self._changed_at: int | None = None

    def forecast(
        self, forecaster: Forecaster, available: InService, *, day_ahead: bool = False
    ) -> Window:
        """The forecast from now to the end of the plan. Unplanned outages are assumed to last."""
        self._available_now = _flattened(available)
        day_start = self.scenario.clock.day_start(self.step)
        steps = np.arange(self.step, self.scenario.plan_end(day_start))
        known, planned = (
            self._knowledge(),
            world.availability(self.scenario, steps, planned_only=True),
        )
        available = {kind: mask & available[kind] for kind, mask in planned.items()}
        window = forecast_window(
            self.scenario, known, forecaster, self._method, steps, available, day_ahead
        )
        if day_ahead:
            self._forecast_age = forecaster.age(known, steps)
        else:
            window = replace(window, correction_mw=forecaster.correction(known, steps))
        return replace(window, grid=regulators.grid_for_planning(window.grid))

    def commitment_context(self, forecast: Window) -> CommitmentContext:
        """The inputs of a commitment decision. After the loss of a device that the plan
        relied on, even slow units may be started intraday, subject to their notice time."""
        schedule = self._schedule
        if self.step and (self._available_at_plan & ~self._available_now).any():
            every_unit = np.ones_like(schedule.timing.is_fast)
            schedule = replace(schedule, timing=replace(schedule.timing, is_fast=every_unit))
        announced = self._notice_steps_credited(forecast)
        plant, known = (self._state, self._measured), self._knowledge()
        return CommitmentContext(self.step, forecast, schedule, *plant, announced, known)

    def adopt_plan(self, proposal: ProposedSchedule, forecast: Window) -> None:
        self._amend_schedule(proposal, forecast, self._notice_steps_credited(forecast))
        self._day_ahead, self._planned_at = proposal.plan, self.step
        self._available_at_plan = self._available_now

    def has_equipment_returned(self, available: InService) -> bool:
        """Whether a device that had an unplanned outage when the plan was made is back."""
        return bool((_flattened(available) & ~self._available_at_plan).any())

    def adopt_revision(self, proposal: ProposedSchedule, forecast: Window) -> Observation:
        """Fix this step's commitment, and return the observation for the controller."""
        self._amend_schedule(proposal, forecast, announced=0)
        self._record_availability()
        self._commitment_fault = proposal.fault
        firm, self._available = self._schedule.reason, forecast.committed[:, 0]
        expected = np.where(firm == proposal.firm, proposal.expected, firm)
        expected[:, 0] = firm[:, 0]
        self._on = (expected != Reason.OFF) & forecast.committed
        self._ahead = totals_by_lead(forecast)
        clock, horizon = self.scenario.clock, slice(self.scenario.clock.horizon_steps)
        window = self._with_standby(forecast.cut(horizon).with_schedule(self._on))
        window = replace(window, grid=self._with_taps_and_setpoints(window.grid))
        state = self._state or initial_state(window.grid, self._on[:, 0])
        now, plan = clock.time_at(self.step).flat[0], proposal.plan.cut(horizon)
        return Observation(self.step, now, window, plan, state, self._measured)

    @property
    def has_instant_start_units(self) -> bool:
        return bool(self._schedule.timing.is_immediate.any())

    def start_at_once(self, commitment: Commitment, window: Window, *, is_first: bool) -> None:
        """Let the commitment start units within the present step, whose conditions are `window`.

        Only units whose notice time is short compared with a step may start. In the run's first
        step (`is_first`), quick-start units of unknown initial state may, and count as already on.
        """
        keys, timing, units = (
            window.settings.commitment,
            self._schedule.timing,
            window.grid.generators,
        )
        may_start = timing.is_immediate
        if is_first:
            may_start = timing.is_quick & np.isnan(units.initial_hours) & np.isnan(units.initial_mw)
        if not (keys.intraday and keys.mode == "uc" and may_start.any()):
            return
        at_once = replace(timing, notice=0 * timing.notice, is_fast=may_start)
        now = replace(
            self.commitment_context(window), schedule=replace(self._schedule, timing=at_once)
        )
        firm, before = commitment.start_at_once(now), self._schedule.reason != Reason.OFF
        self._schedule = self._schedule.with_allowed_changes(
            firm, window.committed[:, 0], LONG_AGO * is_first
        )
        if not is_first:
            self._on = self._on | (self._schedule.reason != Reason.OFF) & ~before

    def actual_conditions(self) -> Window:
        """This step's actual series and outages, with every available unit on."""
        return world.actual_window(self.scenario, np.array([self.step]))

    def actual_window(self) -> Window:
        """This step's actual series and outages, with the committed units on."""
        window = self.actual_conditions()
        return self._with_standby(window.with_schedule(window.committed & self._on))

    def record_step(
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
            available=world.availability(self.scenario, np.array([self.step]))["generator"][:, 0],
            rating_mva=seen.window.rating_mva[:, 0],
            decision=decision,
            actual=actual,
            point=point,
            held=held,
        )
        self._hours_off = hours_off_after(self._hours_off, on[:, None], actual.step_hours)
        self._state, self._measured = State(point.generation_mw, on, point.storage_mwh), point
        self._schedule, self.step = self._schedule.one_step_later(self._available), self.step + 1
        return record

    def _with_standby(self, window: Window) -> Window:
        return window.with_rested_standby(self._schedule.steps_off * window.step_hours)

    def _knowledge(self) -> Knowledge:
        known = Knowledge(self.scenario, self.step, self._past)
        self._past = known.past
        return known

    def _with_taps_and_setpoints(self, grid: Grid) -> Grid:
        """The grid with the last measured taps, and the plan's voltage schedule if it has one."""
        if self._measured and self._measured.regulator_settings is not None:
            grid = regulators.grid_for_planning(grid, self._measured.regulator_settings)
        if (schedule := self._day_ahead.voltage_pu) is not None:
            grid = grid.with_setpoints(schedule[:, self.step - self._planned_at])
        return grid

    def _notice_steps_credited(self, forecast: Window) -> Array:
        """How many steps of notice each unit is credited with, for a day-ahead plan made now.

        The plan counts as announced when its newest input became known: a forecast, an outage
        or a return to service. The run's first plan and fixed schedules have no such input. A unit
        that was out in the previous plan needs no notice to return.
        """
        units = len(forecast.committed)
        if not self.step:
            return np.full(units, LONG_AGO)
        age = LONG_AGO if self._changed_at is None else self.step - self._changed_at
        age, is_news = (
            min(age, self._forecast_age),
            self._available_now != self._last_availability,
        )
        if is_news.any() or forecast.settings.plans_on_measurements:
            age = 0
        owes_notice = self._available_at_plan[:units] & ~forecast.is_given.any(axis=1)
        return np.where(owes_notice, age, LONG_AGO)

    def _record_availability(self) -> None:
        if self.step and (self._available_now != self._last_availability).any():
            self._changed_at = self.step
        self._last_availability = self._available_now

    def _amend_schedule(
        self, proposal: ProposedSchedule, forecast: Window, announced: Array | int
    ) -> None:
        """Apply a proposal within the notice and minimum times, which "all-on" mode ignores."""
        is_ruled = forecast.committed[:, 0] & (forecast.settings.commitment.mode == "uc")
        self._schedule = self._schedule.with_allowed_changes(proposal.firm, is_ruled, announced)


def forecast_window(
    scenario: Scenario,
    known: Knowledge,
    forecaster: Forecaster,
    method: Method,
    steps: Array,
    available: InService,
    is_day_ahead: bool,
) -> Window:
    """The forecast window of a policy: the day-ahead one, or the update at the present step."""
    keys = known.settings.forecast
    mw = (forecaster.day_ahead if is_day_ahead else forecaster.update)(known, steps)
    is_perfect = keys.day_ahead == "perfect" or (keys.update == "perfect" and not is_day_ahead)
    revealed: Any = "all" if is_perfect else "none" if is_day_ahead else "first"
    window = world.build_window(scenario, method, steps, mw, available, revealed)
    return replace(window, spread=forecaster.spread(known, steps))


def _flattened(available: InService) -> Array:
    """One mask for all devices, with the units first."""
    return np.vstack(list(available.values()))[:, 0]
