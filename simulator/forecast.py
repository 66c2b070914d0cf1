"""Demand and renewables over a stretch of steps: as forecast, as updated, and as they turn out."""

from typing import NamedTuple

import numpy as np

from simulator.grid import Array
from simulator.scenario import Scaling, Scenario, Series


class Conditions(NamedTuple):
    """MW by device and step, named as in a `Window`."""

    demand_mw: Array
    renewable_mw: Array
    renewable_min_mw: Array


def day_ahead(scenario: Scenario, steps: Array) -> Conditions:
    demand, renewable = scenario.demand.forecast[:, steps], scenario.renewable.forecast[:, steps]
    return Conditions(demand, renewable, _minimum(scenario, steps, "forecast"))


def actuals(scenario: Scenario, steps: Array) -> Conditions:
    """With the scalings in force. One that covers part of a step counts for that part."""
    grid, clock = scenario.grid, scenario.clock
    demand, renewable = scenario.demand.actual[:, steps], scenario.renewable.actual[:, steps]
    highest = np.maximum(renewable, grid.renewables.capacity_mw[:, None])
    for event in scenario.events:
        if isinstance(event, Scaling):
            start, end = clock.step_at(event.start), clock.step_at(event.end)
            covered = np.clip(np.minimum(end, steps + 1) - np.maximum(start, steps), 0, 1)
            factor = 1 + (event.factor - 1) * covered
            inside = (grid.buses.area == event.area) | (event.area is None)
            if event.target == "demand":
                demand[inside] *= factor
            else:
                renewable[inside[grid.renewables.bus] & (grid.renewables.kind == event.target)] *= (
                    factor
                )
    return Conditions(demand, np.minimum(renewable, highest), _minimum(scenario, steps, "actual"))


def updated(scenario: Scenario, steps: Array) -> Conditions:
    """The forecast for `steps` that is made just before the first of them.

    Under persistence, the error measured in the previous step fades:

        forecast(t + k) = curve(t + k) + fade^((k + 1) h) (actual(t - 1) - curve(t - 1))
    """
    settings = scenario.settings.forecast
    if settings.update != "persistence":
        return (actuals if settings.update == "perfect" else day_ahead)(scenario, steps)
    fade = settings.fade_per_hour ** (scenario.clock.step_hours * (steps - steps[0] + 1))

    def persist(series: Series, measured: Array) -> Array:
        error = measured[:, 0] - series.curve[:, steps[0] - 1] if steps[0] else series.error_before
        curve = series.curve[:, steps]
        lowest = np.where(measured < 0, -np.inf, 0) if steps[0] else 0
        return np.asarray(np.maximum(curve + error[:, None] * fade, np.minimum(curve, lowest)))

    last_demand, last_renewable, _ = actuals(scenario, np.maximum(steps[:1] - 1, 0))
    renewables, curve = scenario.grid.renewables, scenario.renewable.curve[:, steps]
    highest = np.maximum(renewables.capacity_mw[:, None], curve)
    highest[(renewables.kind == "solar")[:, None] & (curve == 0)] = 0
    renewable = np.minimum(persist(scenario.renewable, last_renewable), highest)
    demand = persist(scenario.demand, last_demand)
    return Conditions(demand, renewable, _minimum(scenario, steps, "forecast"))


def _minimum(scenario: Scenario, steps: Array, side: str) -> Array:
    if scenario.renewable_minimum is None:
        return np.outer(scenario.grid.renewables.min_mw, np.ones(len(steps)))
    return np.asarray(getattr(scenario.renewable_minimum, side)[:, steps])
