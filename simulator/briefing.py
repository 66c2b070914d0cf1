"""The part of a day that all controllers share: outages, the day-ahead plan and its revisions."""

from collections.abc import Generator
from dataclasses import dataclass
from typing import Any

import numpy as np
import simpy

from simulator import devices, forecast
from simulator.grid import Array
from simulator.protocol import Commitment, Plan, Reason, Window
from simulator.scenario import PLAN_EVERY_HOURS, Outage, Scenario

Process = Generator[simpy.Event, Any, None]


@dataclass(frozen=True, eq=False)
class Briefing:
    """One step: what controllers are told, and what the plant then meets."""

    step: int
    window: Window
    plan: Plan
    actual: Window
    reason: Array


def days(scenario: Scenario) -> list[range]:
    """The steps that each day-ahead plan governs."""
    clock = scenario.clock
    length = round(PLAN_EVERY_HOURS / clock.step_hours)
    return [range(at, min(at + length, clock.steps)) for at in range(0, clock.steps, length)]


def open_window(
    scenario: Scenario, steps: Array, series: forecast.Conditions, units: Array, branches: Array
) -> Window:
    """A window in which every available unit is on. Availability is by device, or by step too."""
    on, in_service = (np.broadcast_to(x, (len(x), len(steps))) for x in (units, branches))
    return Window(
        grid=scenario.grid,
        settings=scenario.settings,
        step_hours=scenario.clock.step_hours,
        **series._asdict(),
        cost_factor=scenario.cost_factor[:, steps],
        in_service=in_service,
        committed=on,
        ceiling_mw=scenario.grid.generators.max_mw[:, None] * on,
        floor_mw=scenario.grid.generators.min_mw[:, None] * on,
    )


def hindsight(scenario: Scenario, steps: Array) -> Window:
    """The actuals. An outage takes its device away for every step that it touches."""
    grid, clock = scenario.grid, scenario.clock
    available = {
        "generator": np.ones((len(grid.generators), len(steps)), dtype=bool),
        "branch": np.ones((len(grid.branches), len(steps)), dtype=bool),
    }
    for event in scenario.events:
        if isinstance(event, Outage):
            touched = (steps + 1 > clock.step_at(event.start)) & (steps < clock.step_at(event.end))
            available[event.target][event.row, touched] = False
    return open_window(scenario, steps, forecast.actuals(scenario, steps), *available.values())


class ControlRoom:
    """One day's SimPy processes. Time is counted in steps."""

    def __init__(self, scenario: Scenario, commitment: Commitment, day: range) -> None:
        self.scenario, self.commitment, self.day = scenario, commitment, day
        self.env = simpy.Environment(initial_time=day.start)
        self.outages = {
            "generator": np.zeros((len(scenario.grid.generators), 1), dtype=int),
            "branch": np.zeros((len(scenario.grid.branches), 1), dtype=int),
        }
        self.briefings: list[Briefing] = []

    def run(self) -> list[Briefing]:
        for event in self.scenario.events:
            if isinstance(event, Outage):
                self.env.process(self._outage(event))
        self.env.run(self.env.process(self._operator()))
        return self.briefings

    def _outage(self, event: Outage) -> Process:
        start, end = (self.scenario.clock.step_at(time) for time in (event.start, event.end))
        for time, change in ((start, 1), (end, -1)):
            # A later day's plan comes before an outage that starts at the same instant.
            if time > self.env.now or time == start == self.env.now > 0:
                yield self.env.timeout(time - self.env.now)
            self.outages[event.target][event.row] += change

    def _operator(self) -> Process:
        """Plan the day, and again on the hour after something returns that the plan had lost."""
        clock, first = self.scenario.clock, self.day.start
        planned = clock.plan_steps(self.scenario.settings.commitment.horizon_hours)
        ahead = np.arange(first, min(first + planned, self.scenario.data_steps))
        plan, lost = self._plan(ahead), self._out()
        for step in self.day:
            yield self.env.timeout(0)  # Lets an outage at this very instant be seen.
            if (lost & ~self._out()).any() and (step - first) * clock.step_minutes % 60 == 0:
                plan, lost = self._plan(ahead), self._out()
            self.briefings.append(self._brief(plan, ahead))
            plan, ahead = plan.cut(slice(1, None)), ahead[1:]
            yield self.env.timeout(1)

    def _out(self) -> Array:
        return np.vstack(list(self.outages.values())) > 0

    def _plan(self, ahead: Array) -> Plan:
        return self.commitment.plan(int(ahead[0]), self._known(ahead, forecast.day_ahead))

    def _known(self, steps: Array, series: Any) -> Window:
        """Nobody knows when an outage will end, so it lasts for the whole window."""
        available = (count == 0 for count in self.outages.values())
        return open_window(self.scenario, steps, series(self.scenario, steps), *available)

    def _brief(self, plan: Plan, ahead: Array) -> Briefing:
        step, known = int(ahead[0]), self._known(ahead, forecast.updated)
        reason = self.commitment.revise(step, known)
        horizon = slice(self.scenario.clock.horizon_steps)
        window = devices.scheduled(known.cut(horizon), reason != Reason.OFF)
        actual = hindsight(self.scenario, ahead[:1])
        actual = devices.scheduled(actual, actual.committed & (reason != Reason.OFF))
        reason = reason[:, 0] * actual.committed[:, 0]
        return Briefing(step, window, plan.cut(horizon), actual, reason)
