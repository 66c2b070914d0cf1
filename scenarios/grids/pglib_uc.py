"""Instances of PGLib-UC, the benchmark library for unit commitment: one bus, by the hour."""

import json
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from scenarios.grids import cost_curves
from scenarios.grids.case import Case, joined
from scenarios.grids.inventory import Inventory
from scenarios.reading.problems import Problems, dotted
from scenarios.series.records import HOUR, START_WITHOUT_SERIES, Records, in_memory
from simulator.errors import InputError
from simulator.grid import (
    PGLIB_UC,
    USUAL_BASE_MVA,
    Branches,
    Buses,
    Generators,
    Grid,
    Renewables,
    Reserves,
)

SAME_MW = 1e-4
KINDS = {"pv": "solar", "csp": "solar", "solar": "solar", "hydro": "hydro"}
"""By a part of a renewable's name, since the files state no kind. Any other is wind."""

Amount = Annotated[float, Field(ge=0, le=1e9)]
Hours = Annotated[int, Field(ge=0, le=10**9)]


class _Part(BaseModel):
    model_config = ConfigDict(extra="allow", allow_inf_nan=False)


class _Start(_Part):
    lag: Hours
    cost: Amount


class _Point(_Part):
    mw: Amount
    cost: Annotated[float, Field(ge=-1e9, le=1e9)]


class _Thermal(_Part):
    must_run: Literal[0, 1]
    power_output_minimum: Amount
    power_output_maximum: Amount
    ramp_up_limit: Amount
    ramp_down_limit: Amount
    ramp_startup_limit: Amount
    ramp_shutdown_limit: Amount
    time_up_minimum: Hours
    time_down_minimum: Hours
    power_output_t0: Amount
    unit_on_t0: Literal[0, 1]
    time_up_t0: Hours
    time_down_t0: Hours
    startup: Annotated[list[_Start], Field(min_length=1)]
    piecewise_production: Annotated[list[_Point], Field(min_length=1)]


class _Renewable(_Part):
    power_output_minimum: list[Amount]
    power_output_maximum: list[Amount]


class _Instance(_Part):
    time_periods: Annotated[int, Field(ge=1)]
    demand: list[Amount]
    reserves: list[Amount]
    thermal_generators: Annotated[dict[str, _Thermal], Field(min_length=1)]
    renewable_generators: dict[str, _Renewable]


def read_pglib_uc(path: Path, text: str) -> Case:
    instance = _instance(path, text)
    plants, hours = instance.renewable_generators, instance.time_periods
    highest, lowest = (
        np.reshape([getattr(plant, name) for plant in plants.values()], (-1, hours))
        for name in ("power_output_maximum", "power_output_minimum")
    )
    kinds = [next((k for part, k in KINDS.items() if part in x.lower()), "wind") for x in plants]
    grid = Grid(
        USUAL_BASE_MVA,
        Buses.build([1], demand_mw=max(instance.demand), is_reference=True),
        Branches.build(),
        _generators(instance.thermal_generators),
        Renewables.build(list(plants), bus=0, kind=kinds, capacity_mw=highest.max(axis=1)),
        reserves=joined(Reserves.usual(), Reserves.build(["spin"], minutes=60, source=PGLIB_UC)),
    )

    def certain(mw: Any, first_row: int = 0) -> Records:
        values, edges = np.array(mw, float), START_WITHOUT_SERIES + np.arange(hours + 1) * HOUR
        both = in_memory(path, edges, values, first_row + np.arange(len(values)))
        return Records(both, both)

    return Case(
        grid,
        demand=certain([instance.demand]),
        renewable=certain(highest),
        renewable_minimum=certain(lowest),
        reserve=certain([instance.reserves], first_row=1),
        omissions=Inventory().warning(path, dict.fromkeys(_unread(instance))),
        keys={
            "time": {"step_minutes": 60, "hours": hours},
            "plant": {"network": "dc"},
            "commitment": {"reserve_fraction": 0},
        },
    )


def _instance(path: Path, text: str) -> _Instance:
    try:
        stated = json.loads(text, object_pairs_hook=_once_each)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON: {error}") from None
    if not isinstance(stated, dict) or not stated.keys() & {"thermal_generators", "time_periods"}:
        raise InputError(
            f"{path}: this is no PGLib-UC instance, for it has no thermal_generators; "
            "a scenario is a .toml file"
        )
    problems = Problems({(): str(path)})
    try:
        instance = _Instance.model_validate(stated)
    except ValidationError as error:
        for fault in error.errors():
            problems.add(fault["loc"], fault["msg"].removeprefix("Input "))
        raise problems.error() from None
    _check_series(instance, problems)
    for name, unit in instance.thermal_generators.items():
        for cause in _faults(unit):
            problems.add(("thermal_generators", name), cause)
    if problems.found:
        raise problems.error()
    return instance


def _once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(found := dict(pairs)) < len(pairs):
        ((name, _),) = Counter(name for name, _ in pairs).most_common(1)
        raise ValueError(f"{dotted((name,))} is stated twice")
    return found


def _check_series(instance: _Instance, problems: Problems) -> None:
    series: dict[tuple[str, ...], list[float]] = {
        ("demand",): instance.demand,
        ("reserves",): instance.reserves,
    }
    for name, plant in instance.renewable_generators.items():
        key = ("renewable_generators", name)
        low, high = plant.power_output_minimum, plant.power_output_maximum
        series |= {(*key, "power_output_minimum"): low, (*key, "power_output_maximum"): high}
        if len(low) == len(high) and (above := np.flatnonzero(np.greater(low, high))).size:
            problems.add(key, f"its minimum is above its maximum in period {above[0] + 1}")
    for place, values in series.items():
        if len(values) != instance.time_periods:
            problems.add(place, f"{len(values)} values for {instance.time_periods} time_periods")


def _faults(unit: _Thermal) -> Iterator[str]:
    low, high = unit.power_output_minimum, unit.power_output_maximum
    points = unit.piecewise_production
    if low > high:
        yield "power_output_minimum is above power_output_maximum"
    if min(unit.ramp_startup_limit, unit.ramp_shutdown_limit) < low - SAME_MW:
        yield "ramp_startup_limit and ramp_shutdown_limit must reach power_output_minimum"
    if unit.unit_on_t0 and not low - SAME_MW <= unit.power_output_t0 <= high + SAME_MW:
        yield "it is on, and power_output_t0 is outside its range"
    if unit.must_run and not unit.unit_on_t0 and unit.time_down_t0 < unit.time_down_minimum:
        yield "it must run, and has not yet been off for time_down_minimum"
    if any(b.lag <= a.lag or b.cost < a.cost for a, b in pairwise(unit.startup)):
        yield "startup needs lags that rise, and costs that never fall"
    if len(unit.startup) > 1 and unit.startup[0].lag > max(unit.time_down_minimum, 1):
        yield "the first lag of startup is above time_down_minimum, so some starts have no cost"
    if max(abs(points[0].mw - low), abs(points[-1].mw - high)) > SAME_MW:
        yield "piecewise_production must run from its minimum output to its maximum"
    try:
        _curve(unit)
    except cost_curves.CostError as cause:
        yield f"piecewise_production {cause}"


def _curve(unit: _Thermal) -> cost_curves.Curve:
    points = [(point.mw, point.cost) for point in unit.piecewise_production]
    return cost_curves.piecewise(points, only_mw=points[0][0])


def _generators(units: dict[str, _Thermal]) -> Generators:
    """In the published model, ramps count from the minimum across a start or a stop too."""

    def each(name: str) -> Any:
        return np.array([getattr(unit, name) for unit in units.values()], float)

    low, high, is_on = map(each, ("power_output_minimum", "power_output_maximum", "unit_on_t0"))
    up, down = each("ramp_up_limit"), each("ramp_down_limit")
    starts = [[(x.lag, x.cost) for x in unit.startup] for unit in units.values()]
    just_now = 1e-6  # A time of zero would say neither on nor off.
    return Generators.build(
        list(units),
        bus=0,
        min_mw=low,
        max_mw=high,
        ramp_mw_per_min=up / 60,
        ramp_down_mw_per_min=down / 60,
        starting_mw=np.minimum(each("ramp_startup_limit"), low + up).clip(low, high),
        stopping_mw=np.minimum(each("ramp_shutdown_limit"), low + down).clip(low, high),
        stopping_with_reserve_mw=each("ramp_shutdown_limit"),
        min_up_hours=each("time_up_minimum"),
        min_down_hours=each("time_down_minimum"),
        must_run=each("must_run"),
        initial_mw=each("power_output_t0").clip(low, high) * is_on,
        initial_hours=np.where(
            is_on, each("time_up_t0").clip(just_now), -each("time_down_t0").clip(just_now)
        ),
        **cost_curves.start_cost_columns(starts),
        **cost_curves.cost_columns([_curve(unit) for unit in units.values()]),
    )


def _unread(part: Any) -> Iterator[str]:
    """Keys that the library's format does not have. A name only repeats its unit's key."""
    if isinstance(part, _Part):
        yield from sorted((part.model_extra or {}).keys() - {"name"})
        part = vars(part)
    if isinstance(part, dict | list):
        for inner in part.values() if isinstance(part, dict) else part:
            yield from _unread(inner)
