"""A policy's SimPy environment: the order of things within a step, and the outages."""

import math
from collections.abc import Callable, Generator
from enum import IntEnum
from typing import Any

import numpy as np
import simpy

from simulator.scenario.definition import OUTAGE_TABLES, Scenario
from simulator.scenario.world import InService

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
            kind: np.zeros((len(getattr(scenario.grid, table)), 1), dtype=int)
            for kind, table in OUTAGE_TABLES.items()
        }
        for kind, outages in scenario.outage_steps.items():
            for row, start, end, is_planned in outages.T.tolist():
                if not is_planned:
                    self.env.process(self._outage(kind, int(row), start, end))

    def advance(self) -> None:
        """Run all the processes that are due at this tick."""
        self.env.run(self.env.now + 1)
        if self._error:
            raise self._error

    def available(self) -> InService:
        """Masks of the devices that are not known to be on an unplanned outage."""
        return {kind: count == 0 for kind, count in self._outages.items()}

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

    def _outage(self, kind: str, row: int, start: float, end: float) -> Process:
        """The process of one unplanned outage, which becomes known at the next step boundary. One
        that starts exactly on a boundary after step 0 is known only after that step's plan."""
        is_sudden = start > 0 and start.is_integer()
        begins = tick(math.ceil(start)) + (Stage.OUTAGE if is_sudden else -1)
        ends = max(tick(math.ceil(end)) - 1, begins)
        for time, change in ((begins, 1), (ends, -1)):
            if time >= self.env.now:
                yield self.env.timeout(time - self.env.now)
            self._outages[kind][row] += change
