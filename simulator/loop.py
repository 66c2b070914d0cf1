"""The closed loop of one policy: plan, forecast, commit, dispatch, and see what happens."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

from simulator.control.control_room import ControlRoom
from simulator.control.policy import Cache, Policy
from simulator.control.timetable import Stage, Timetable, tick
from simulator.data.operating_point import OperatingPoint
from simulator.operation.window import Observation
from simulator.plant import step as plant
from simulator.scenario.definition import Scenario
from simulator.trace.records import StepRecord


class Loop:
    cache: Cache = staticmethod(lambda function, *arguments: function(*arguments))
    """Calls the function that makes a day-ahead plan. Replace it to share plans among policies."""

    def __init__(self, scenario: Scenario, policy: Policy) -> None:
        self.policy, self.room, self.now = policy, ControlRoom(scenario), 0

    def run(self, until: int, on_step: Callable[[], None]) -> list[StepRecord]:
        """Simulate up to the tick `until`. Returns the records of the steps that were completed."""
        self.records: list[StepRecord] = []
        while self.now < until:
            self._timetable.advance()
            self.now += 1
            if self.now % len(Stage) == 0:
                on_step()
        return self.records

    def observe(self) -> Observation:
        """Simulate up to the present step's dispatch, and return the controller's observation."""
        self.run(tick(self.room.step, Stage.DISPATCH), lambda: None)
        return self._observation

    @cached_property
    def _timetable(self) -> Timetable:
        """The SimPy processes of the loop's stages. `Timetable` adds one for each outage."""
        clock, times = self.room.scenario.clock, Timetable(self.room.scenario, self.now)
        times.every(1, Stage.DAY_AHEAD, self._plan_if_due)
        times.every(max(60 // clock.step_minutes, 1), Stage.REPLAN, self._replan_if_equipment_back)
        times.every(1, Stage.FORECAST, self._forecast)
        times.every(1, Stage.COMMITMENT, self._commit)
        times.every(1, Stage.DISPATCH, self._dispatch)
        times.every(1, Stage.PLANT, self._apply_to_plant)
        return times

    def _plan_if_due(self) -> None:
        if self.room.scenario.clock.is_plan_due(self.room.step):
            self._plan()

    def _plan(self) -> None:
        available = self._timetable.available()
        ahead = self.room.forecast(self.policy.forecaster, available, day_ahead=True)
        proposal = self.policy.commitment.plan(self.room.commitment_context(ahead), self.cache)
        self.room.adopt_plan(proposal, ahead)

    def _replan_if_equipment_back(self) -> None:
        if self.room.has_equipment_returned(self._timetable.available()):
            self._plan()

    def _forecast(self) -> None:
        update = self.room.forecast(self.policy.forecaster, self._timetable.available())
        self._update = self.policy.margins.derated_window(self.room.commitment_context(update))

    def _commit(self) -> None:
        if not self.room.step:  # The run begins with the units that its first step needs.
            for window in (self._update.cut(slice(1)), self.room.actual_conditions()):
                self.room.start_at_once(self.policy.commitment, window, is_first=True)
        proposal = self.policy.commitment.revise(self.room.commitment_context(self._update))
        self._observation = self.room.adopt_revision(proposal, self._update)

    def _dispatch(self) -> None:
        decision = self.policy.dispatcher.decide(self._observation)
        setpoints = self.policy.margins.cap_renewables(self._observation, decision.setpoints)
        self._decision = replace(decision, setpoints=setpoints)

    def _apply_to_plant(self) -> None:
        if self.room.has_instant_start_units:
            self.room.start_at_once(
                self.policy.commitment, self.room.actual_conditions(), is_first=False
            )
        actual, seen = self.room.actual_window(), self._observation
        point, fault = plant.apply(actual, seen.state, self._decision.setpoints, seen.measured)
        held = self.policy.reserve_held(actual, OperatingPoint.stack([point]))
        self.records.append(self.room.record_step(seen, self._decision, actual, point, fault, held))

    def __getstate__(self) -> dict[str, Any]:
        """The state to pickle, without SimPy's processes, which are rebuilt on first use."""
        return {k: v for k, v in vars(self).items() if k not in ("_timetable", "records", "cache")}
