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
    """Through which day-ahead plans are made. Its caller may set another, to share plans."""

    def __init__(self, scenario: Scenario, policy: Policy) -> None:
        self.policy, self.room, self.now = policy, ControlRoom(scenario), 0

    def run(self, until: int, on_step: Callable[[], None]) -> list[StepRecord]:
        """Go on up to a tick. Returns the record of each step that ended on the way."""
        self.records: list[StepRecord] = []
        while self.now < until:
            self._timetable.advance()
            self.now += 1
            if self.now % len(Stage) == 0:
                on_step()
        return self.records

    def observe(self) -> Observation:
        """Go on to the present step's dispatch."""
        self.run(tick(self.room.step, Stage.DISPATCH), lambda: None)
        return self._observation

    @cached_property
    def _timetable(self) -> Timetable:
        """The processes, each at its own pace. The timetable itself adds one for each outage."""
        clock, times = self.room.scenario.clock, Timetable(self.room.scenario, self.now)
        times.every(clock.day_steps, Stage.DAY_AHEAD, self._plan)
        times.every(max(60 // clock.step_minutes, 1), Stage.REPLAN, self._replan)
        times.every(1, Stage.FORECAST, self._forecast)
        times.every(1, Stage.COMMITMENT, self._commit)
        times.every(1, Stage.DISPATCH, self._dispatch)
        times.every(1, Stage.PLANT, self._apply)
        return times

    def _plan(self) -> None:
        available = self._timetable.available()
        ahead = self.room.forecast(self.policy.forecaster, available, day_ahead=True)
        proposal = self.policy.commitment.plan(self.room.situation(ahead), self.cache)
        self.room.adopt_plan(proposal, ahead)

    def _replan(self) -> None:
        if self.room.has_regained(self._timetable.available()):
            self._plan()

    def _forecast(self) -> None:
        update = self.room.forecast(self.policy.forecaster, self._timetable.available())
        self._update = self.policy.margins.narrowed(self.room.situation(update))

    def _commit(self) -> None:
        proposal = self.policy.commitment.revise(self.room.situation(self._update))
        self._observation = self.room.adopt_revision(proposal, self._update)

    def _dispatch(self) -> None:
        decision = self.policy.dispatcher.decide(self._observation)
        setpoints = self.policy.margins.capped(self._observation, decision.setpoints)
        self._decision = replace(decision, setpoints=setpoints)

    def _apply(self) -> None:
        actual, seen = self.room.actual(), self._observation
        point, fault = plant.apply(actual, seen.state, self._decision.setpoints, seen.measured)
        held = self.policy.reserve_held(actual, OperatingPoint.stack([point]))
        self.records.append(self.room.close_step(seen, self._decision, actual, point, fault, held))

    def __getstate__(self) -> dict[str, Any]:
        """SimPy's processes cannot be pickled. They hold no state, and are set up again."""
        return {k: v for k, v in vars(self).items() if k not in ("_timetable", "records", "cache")}
