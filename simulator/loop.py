"""The closed loop: observe, decide, apply, record."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import simpy

from simulator import devices, plant
from simulator.briefing import Briefing, Process
from simulator.protocol import Controller, Observation, OperatingPoint, Setpoints, State, Status
from simulator.scenario import Clock
from simulator.setpoints import checked


@dataclass(frozen=True, eq=False)
class Record:
    asked: Setpoints
    point: OperatingPoint
    seconds: float
    fault: str
    """Why the step fell back; empty if it did not."""


@dataclass
class Loop:
    """One controller and its plant. It holds all that is carried from day to day."""

    clock: Clock
    controller: Controller
    fallback: Controller
    state: State | None = None
    measured: OperatingPoint | None = None

    def run(self, day: Sequence[Briefing], on_step: Callable[[], None]) -> list[Record]:
        env = simpy.Environment(initial_time=day[0].step)
        records: list[Record] = []
        env.run(env.process(self._dispatch(env, day, records, on_step)))
        return records

    def _dispatch(
        self,
        env: simpy.Environment,
        day: Sequence[Briefing],
        records: list[Record],
        on_step: Callable[[], None],
    ) -> Process:
        for briefing in day:
            observation = self._observe(briefing)
            began = time.perf_counter()
            asked, fault = self._decide(observation)
            seconds = time.perf_counter() - began
            yield env.timeout(1)
            point, trouble = plant.apply(briefing.actual, observation.state, asked, self.measured)
            self.measured = point
            on = briefing.actual.committed[:, 0]
            self.state = State(point.generation_mw, on, point.storage_mwh)
            if fault := "; ".join(filter(None, [fault, trouble])):
                asked = replace(asked, status=Status.FALLBACK)
            records.append(Record(asked, point, seconds, fault))
            on_step()

    def _observe(self, briefing: Briefing) -> Observation:
        window = briefing.window
        state = self.state or devices.initial_state(window.grid, window.committed[:, 0])
        now = self.clock.time_at(briefing.step).flat[0]
        return Observation(briefing.step, now, window, briefing.plan, state, self.measured)

    def _decide(self, observation: Observation) -> tuple[Setpoints, str]:
        grid = observation.window.grid
        try:
            asked = checked(self.controller.decide(observation), grid)
        except (Exception, SystemExit) as error:
            fault = f"the controller failed ({type(error).__name__}: {error})"
            return checked(self.fallback.decide(observation), grid), fault
        return asked, "the controller fell back" if asked.status == Status.FALLBACK else ""
