"""Builds windows from a scenario's series and outages, as forecast or as they turn out."""

from typing import Any, Literal

import numpy as np

from simulator.data.arrays import Array
from simulator.data.series import OPTIONAL_SERIES, SERIES, SERIES_BY_NAME, stated_or
from simulator.operation.method import Method
from simulator.operation.window import Window
from simulator.scenario.definition import OUTAGE_TABLES, Scaling, Scenario

FORECAST_SERIES = [spec for spec in SERIES.values() if spec.has_forecast]
"""Demand and renewables. Their rows, one after the other, are the *sites* of a forecast."""


InService = dict[str, Array]
"""For each kind of device, whether each is free of an outage; by device, and by step or for all."""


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
    available: InService,
    known: Literal["none", "first", "all"],
) -> Window:
    """A window with this demand and renewable power, in which every available unit is on.

    The other series have their actual values in the steps that are `known`, and else their
    day-ahead ones.
    """
    grid = scenario.grid
    masks = {kind: np.broadcast_to(x, (len(x), len(steps))) for kind, x in available.items()}
    series: dict[str, Any] = {}
    for name, spec in SERIES.items():
        is_stated = spec.name in scenario.time_series
        if not spec.has_forecast and (is_stated or name not in OPTIONAL_SERIES):
            series[name] = scenario.values(spec, "actual" if known == "all" else "forecast", steps)
            if known == "first" and is_stated and spec.is_announced:
                series[name][:, :1] = scenario.values(spec, "actual", steps[:1])
    on, in_service = masks.pop("generator"), masks.pop("branch")
    series |= {f"{kind}_in_service": mask for kind, mask in masks.items()}
    window = Window(
        grid=grid,
        settings=scenario.settings,
        method=method,
        step_hours=scenario.clock.step_hours,
        demand_mw=sites_mw[: len(grid.buses)],
        renewable_mw=sites_mw[len(grid.buses) :] * masks.get("renewable", 1),
        **series,
        in_service=in_service,
        committed=on,
        ceiling_mw=grid.generators.max_mw[:, None] * on,
        floor_mw=grid.generators.min_mw[:, None] * on,
        standby=on if grid.reserves.offline.any() else None,
    )
    return window.with_units(on) if window.has_unit_limits else window


def availability(scenario: Scenario, steps: Array, *, planned_only: bool = False) -> InService:
    """Whether each unit and branch is available, by step; and likewise each other kind of device
    that ever has an outage. An outage removes its device for every step that it touches.

    A unit whose available capacity is under its minimum output is out, as if that were planned.
    """
    grid, masks = scenario.grid, {}
    for kind in dict.fromkeys(["generator", "branch", *scenario.outage_steps]):
        masks[kind] = np.ones((len(getattr(grid, OUTAGE_TABLES[kind])), len(steps)), bool)
    for kind, (row, start, end, is_planned) in scenario.outage_steps.items():
        counts = (end > steps[0]) & (start < steps[-1] + 1) & (is_planned >= planned_only)
        outage, step = np.nonzero((steps + 1 > start[counts, None]) & (steps < end[counts, None]))
        masks[kind][row[counts].astype(int)[outage], step] = False
    if "availability" in scenario.time_series:
        capacity = scenario.values(SERIES_BY_NAME["availability"], "actual", steps)
        least = scenario.values(SERIES_BY_NAME["generation_minimum"], "actual", steps)
        masks["generator"] &= ~(capacity < stated_or(least, grid.generators.min_mw) - 1e-9)
    return masks


def actual_window(scenario: Scenario, steps: Array, method: Method | None = None) -> Window:
    """The window of actual values and outages. One that no model is built on needs no `method`."""
    mw, available = actuals(scenario, steps), availability(scenario, steps)
    return build_window(scenario, method or Method(), steps, mw, available, "all")
