"""A policy's SimPy environment: the order of things within a step, and the outages."""

import math
from collections.abc import Callable, Generator
from enum import IntEnum
from typing import Any

import numpy as np
import simpy

from simulator.data.arrays import Array
from simulator.scenario.definition import Outage, Scenario

Process = Generator[simpy.Event, Any, None]


class Stage(IntEnum):
    """The stages of a step, in order. SimPy's clock ticks once for each stage."""

    DAY_AHEAD = 0
    OUTAGE = 1
    REPLAN = 2
    FORECAST = 3
    COMMITMENT = 4
    DISPATCH = 5
    PLANT = 6


def tick(step: int, stage: Stage = Stage.DAY_AHEAD) -> int:
    return step * len(Stage) + stage


class Timetable:
    """Schedules the loop's stages and outages. It can start at any tick, so a run can resume."""

    def __init__(self, scenario: Scenario, now: int) -> None:
        self.env = simpy.Environment(initial_time=now)
        self._error: Exception | None = None
        self._outages = {
            "generator": np.zeros((len(scenario.grid.generators), 1), dtype=int),
            "branch": np.zeros((len(scenario.grid.branches), 1), dtype=int),
        }
        for event in scenario.events:
            if isinstance(event, Outage):
                start, end = (scenario.clock.step_at(time) for time in (event.start, event.end))
                self.env.process(self._outage(event, start, end))

    def advance(self) -> None:
        """Run all the processes that are due at this tick."""
        self.env.run(self.env.now + 1)
        if self._error:
            raise self._error

    def available(self) -> tuple[Array, Array]:
        """Masks of the units and of the branches that are not known to be on outage."""
        return self._outages["generator"] == 0, self._outages["branch"] == 0

    def every(self, steps: int, stage: Stage, action: Callable[[], None]) -> None:
        """Start a process that calls `action` at this stage of step 0, and every `steps` steps."""

        def process() -> Process:
            yield self.env.timeout((stage - self.env.now) % tick(steps))
            while True:
                try:
                    action()
                except Exception as error:  # SimPy would raise a copy, which loses its notes.
                    self._error = error
                yield self.env.timeout(tick(steps))

        self.env.process(process())

    def _outage(self, event: Outage, start: float, end: float) -> Process:
        """The process of one outage. Its start and end become known at the next step boundary. One
        that starts exactly on a boundary after step 0 is known only after that step's plan."""
        is_sudden = start > 0 and start.is_integer()
        begins = tick(math.ceil(start)) + (Stage.OUTAGE if is_sudden else -1)
        ends = max(tick(math.ceil(end)) - 1, begins)
        for time, change in ((begins, 1), (ends, -1)):
            if time >= self.env.now:
                yield self.env.timeout(time - self.env.now)
            self._outages[event.target][event.row] += change
