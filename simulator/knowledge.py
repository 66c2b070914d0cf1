"""What a forecaster may know just before a step. No later actual can be had from it."""

from dataclasses import replace

import numpy as np

from simulator import world
from simulator.grid import Array
from simulator.protocol import Conditions
from simulator.scenario import Clock, Scenario, Series

REMEMBERED_DAYS, REMEMBERED_VALUES = 28, 1_000_000


def steps_remembered(clock: Clock, sites: int) -> int:
    """How far back a policy learns from. On a very large grid, memory cuts that short."""
    return max(min(REMEMBERED_DAYS * clock.day_steps, REMEMBERED_VALUES // sites), 2)


class Knowledge:
    def __init__(self, scenario: Scenario, step: int) -> None:
        self._scenario, self.step = scenario, step
        self.grid, self.clock, self.settings = scenario.grid, scenario.clock, scenario.settings

    def day_ahead(self, steps: Array) -> Conditions:
        """The day-ahead forecast that the policy is given."""
        if self.settings.forecast.day_ahead == "perfect":
            return world.actuals(self._scenario, steps)
        return world.recorded(self._scenario, "forecast", steps)

    def curve(self, steps: Array) -> Conditions:
        """That forecast, smoothed where it is coarser than the actuals; see `Series.curve`."""
        if self.settings.forecast.day_ahead == "perfect":
            return world.actuals(self._scenario, steps)
        return world.recorded(self._scenario, "curve", steps)

    def actuals(self, steps: Array) -> Conditions:
        """Of past steps; or of any, for a policy whose updates are stated to be perfect."""
        if steps.max() >= self.step and self.settings.forecast.update != "perfect":
            raise LookupError(f"step {steps.max()} has not been measured before step {self.step}")
        return world.actuals(self._scenario, steps)

    def last_errors(self) -> tuple[Array, Array]:
        """Actual less curve in the previous step, in MW: by bus, and by renewable."""
        if self.step:
            before = np.array([self.step - 1])
            actual, curve = self.actuals(before), self.curve(before)
            return (actual[0] - curve[0])[:, 0], (actual[1] - curve[1])[:, 0]
        is_given = self.settings.forecast.day_ahead == "given"
        demand, renewable = self._scenario.demand, self._scenario.renewable
        return demand.error_before * is_given, renewable.error_before * is_given

    def history(self) -> tuple[Series, ...]:
        """Demand and renewables before the run, if any are known. Ask before the first step."""
        if self.settings.forecast.day_ahead == "perfect":
            return tuple(
                replace(x, forecast=x.actual, curve=x.actual) for x in self._scenario.history
            )
        return self._scenario.history

    def issued(self, origins: Array, steps: Array) -> Array:
        """For each pair, the newest forecast of the step that was issued by the origin's start.

        MW by site, buses first and then renewables; NaN where there is none.
        """
        if origins.max() > self.step:
            raise LookupError(f"what is issued after step {self.step} is not known yet")
        buses = len(self.grid.buses)
        mw = np.full((buses + len(self.grid.renewables), len(steps)), np.nan)
        for first, updates in zip((0, buses), self._scenario.updates, strict=False):
            if updates:
                mw[first + updates.rows] = updates.newest(origins, steps)
        return mw
