"""Builds windows from a scenario's series and outages, as forecast or as they turn out."""

from typing import Any, Literal

import numpy as np

from simulator.data.arrays import Array
from simulator.data.series import OPTIONAL_SERIES, SERIES
from simulator.operation.method import Method
from simulator.operation.window import Window
from simulator.scenario.definition import Outage, Scaling, Scenario

FORECAST_SERIES = [spec for spec in SERIES.values() if spec.has_forecast]
"""Demand and renewables. Their rows, one after the other, are the *sites* of a forecast."""


def day_ahead_mw(scenario: Scenario, side: Literal["forecast", "curve"], steps: Array) -> Array:
    """The day-ahead forecast, or its smoothed curve, in MW by site and step."""
    return np.vstack([scenario.values(spec, side, steps) for spec in FORECAST_SERIES])


def actuals(scenario: Scenario, steps: Array) -> Array:
    """The actual demand and renewable power, in MW by site and step, with scaling events applied.
    An event that covers part of a step counts pro rata."""
    grid, clock = scenario.grid, scenario.clock
    demand, renewable = (scenario.values(spec, "actual", steps) for spec in FORECAST_SERIES)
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
                is_scaled = inside[grid.renewables.bus] & (grid.renewables.kind == event.target)
                renewable[is_scaled] *= factor
    return np.vstack([demand, np.minimum(renewable, highest)])


def build_window(
    scenario: Scenario,
    method: Method,
    steps: Array,
    sites_mw: Array,
    available: tuple[Array, Array],
    known: Literal["none", "first", "all"],
) -> Window:
    """A window with this demand and renewable power, in which every available unit is on.

    `available` masks the units and the branches, by device or also by step. The other series
    have their actual values in the steps that are `known`, and else their day-ahead ones.
    """
    on, in_service = (np.broadcast_to(x, (len(x), len(steps))) for x in available)
    series: dict[str, Any] = {}
    for name, spec in SERIES.items():
        is_stated = spec.name in scenario.time_series
        if not spec.has_forecast and (is_stated or name not in OPTIONAL_SERIES):
            series[name] = scenario.values(spec, "actual" if known == "all" else "forecast", steps)
            if known == "first" and is_stated and spec.is_announced:
                series[name][:, :1] = scenario.values(spec, "actual", steps[:1])
    return Window(
        grid=scenario.grid,
        settings=scenario.settings,
        method=method,
        step_hours=scenario.clock.step_hours,
        demand_mw=sites_mw[: len(scenario.grid.buses)],
        renewable_mw=sites_mw[len(scenario.grid.buses) :],
        **series,
        in_service=in_service,
        committed=on,
        ceiling_mw=scenario.grid.generators.max_mw[:, None] * on,
        floor_mw=scenario.grid.generators.min_mw[:, None] * on,
    )


def availability(scenario: Scenario, steps: Array) -> tuple[Array, Array]:
    """Whether each unit, and each branch, is available, by step. An outage removes its device for
    every step that it touches."""
    grid, clock = scenario.grid, scenario.clock
    units = np.ones((len(grid.generators), len(steps)), bool)
    branches = np.ones((len(grid.branches), len(steps)), bool)
    for event in scenario.events:
        if isinstance(event, Outage):
            touched = (steps + 1 > clock.step_at(event.start)) & (steps < clock.step_at(event.end))
            (units if event.target == "generator" else branches)[event.row, touched] = False
    return units, branches


def actual_window(scenario: Scenario, steps: Array, method: Method | None = None) -> Window:
    """The window of actual values and outages. One that no model is built on needs no `method`."""
    mw, available = actuals(scenario, steps), availability(scenario, steps)
    return build_window(scenario, method or Method(), steps, mw, available, "all")
