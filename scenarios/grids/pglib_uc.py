"""Reading PGLib-UC unit commitment benchmarks, which have a single bus and hourly periods."""

import json
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from scenarios.grids import cost_curves
from scenarios.grids.case import Case, concat
from scenarios.grids.inventory import Inventory
from scenarios.reading.problems import Problems, dotted
from scenarios.series.records import DEFAULT_START, HOUR, SeriesRecords, records_from_array
from simulator.devices.generators import Generators
from simulator.devices.renewables import Renewables
from simulator.errors import InputError
from simulator.network.grid import DEFAULT_BASE_MVA, PGLIB_UC, Branches, Buses, Grid, Reserves

TOLERANCE_MW = 1e-4
PLANT_KINDS = {"pv": "solar", "csp": "solar", "solar": "solar", "hydro": "hydro"}
"""A renewable's kind, by a substring of its name, as the files give none. The default is wind."""

NonNegative = Annotated[float, Field(ge=0, le=1e9)]
Hours = Annotated[int, Field(ge=0, le=10**9)]


class _JsonObject(BaseModel):
    model_config = ConfigDict(extra="allow", allow_inf_nan=False)


class _StartupCost(_JsonObject):
    lag: Hours
    cost: NonNegative


class _CostPoint(_JsonObject):
    mw: NonNegative
    cost: Annotated[float, Field(ge=-1e9, le=1e9)]


class _ThermalUnit(_JsonObject):
    must_run: Literal[0, 1]
    power_output_minimum: NonNegative
    power_output_maximum: NonNegative
    ramp_up_limit: NonNegative
    ramp_down_limit: NonNegative
    ramp_startup_limit: NonNegative
    ramp_shutdown_limit: NonNegative
    time_up_minimum: Hours
    time_down_minimum: Hours
    power_output_t0: NonNegative
    unit_on_t0: Literal[0, 1]
    time_up_t0: Hours
    time_down_t0: Hours
    startup: Annotated[list[_StartupCost], Field(min_length=1)]
    piecewise_production: Annotated[list[_CostPoint], Field(min_length=1)]


class _RenewableUnit(_JsonObject):
    power_output_minimum: list[NonNegative]
    power_output_maximum: list[NonNegative]


class _UcInstance(_JsonObject):
    time_periods: Annotated[int, Field(ge=1)]
    demand: list[NonNegative]
    reserves: list[NonNegative]
    thermal_generators: Annotated[dict[str, _ThermalUnit], Field(min_length=1)]
    renewable_generators: dict[str, _RenewableUnit]


def read_pglib_uc(path: Path, text: str) -> Case:
    instance = _parse_instance(path, text)
    plants, hours = instance.renewable_generators, instance.time_periods
    highest, lowest = (
        np.reshape([getattr(plant, name) for plant in plants.values()], (-1, hours))
        for name in ("power_output_maximum", "power_output_minimum")
    )
    kinds = [
        next((k for part, k in PLANT_KINDS.items() if part in x.lower()), "wind") for x in plants
    ]
    grid = Grid(
        DEFAULT_BASE_MVA,
        Buses.build([1], demand_mw=max(instance.demand), is_reference=True),
        Branches.build(),
        _build_generators(instance.thermal_generators),
        Renewables.build(list(plants), bus=0, kind=kinds, capacity_mw=highest.max(axis=1)),
        reserves=concat(
            Reserves.spinning_only(), Reserves.build(["spin"], minutes=60, source=PGLIB_UC)
        ),
    )

    def known_series(mw: Any, first_row: int = 0) -> SeriesRecords:
        values, edges = np.array(mw, float), DEFAULT_START + np.arange(hours + 1) * HOUR
        both = records_from_array(path, edges, values, first_row + np.arange(len(values)))
        return SeriesRecords(both, both)

    return Case(
        grid,
        demand=known_series([instance.demand]),
        renewable=known_series(highest),
        renewable_minimum=known_series(lowest),
        reserve=known_series([instance.reserves], first_row=1),
        omissions=Inventory().warning(path, dict.fromkeys(_unknown_keys(instance))),
        keys={
            "time": {"step_minutes": 60, "hours": hours},
            "plant": {"network": "dc"},
            "commitment": {"reserve_fraction": 0},
        },
    )


def _parse_instance(path: Path, text: str) -> _UcInstance:
    try:
        stated = json.loads(text, object_pairs_hook=_dict_without_duplicates)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON: {error}") from None
    if not isinstance(stated, dict) or not stated.keys() & {"thermal_generators", "time_periods"}:
        raise InputError(
            f"{path}: this is no PGLib-UC instance, for it has no thermal_generators; "
            "a scenario is a .toml file"
        )
    problems = Problems({(): str(path)})
    try:
        instance = _UcInstance.model_validate(stated)
    except ValidationError as error:
        for fault in error.errors():
            problems.add(fault["loc"], fault["msg"].removeprefix("Input "))
        raise problems.error() from None
    _check_series(instance, problems)
    for name, unit in instance.thermal_generators.items():
        for cause in _unit_problems(unit):
            problems.add(("thermal_generators", name), cause)
    if problems.found:
        raise problems.error()
    return instance


def _dict_without_duplicates(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(found := dict(pairs)) < len(pairs):
        ((name, _),) = Counter(name for name, _ in pairs).most_common(1)
        raise ValueError(f"{dotted((name,))} is stated twice")
    return found


def _check_series(instance: _UcInstance, problems: Problems) -> None:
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


def _unit_problems(unit: _ThermalUnit) -> Iterator[str]:
    low, high = unit.power_output_minimum, unit.power_output_maximum
    points = unit.piecewise_production
    if low > high:
        yield "power_output_minimum is above power_output_maximum"
    if min(unit.ramp_startup_limit, unit.ramp_shutdown_limit) < low - TOLERANCE_MW:
        yield "ramp_startup_limit and ramp_shutdown_limit must reach power_output_minimum"
    if unit.unit_on_t0 and not low - TOLERANCE_MW <= unit.power_output_t0 <= high + TOLERANCE_MW:
        yield "it is on, and power_output_t0 is outside its range"
    if unit.must_run and not unit.unit_on_t0 and unit.time_down_t0 < unit.time_down_minimum:
        yield "it must run, and has not yet been off for time_down_minimum"
    if any(b.lag <= a.lag or b.cost < a.cost for a, b in pairwise(unit.startup)):
        yield "startup needs lags that rise, and costs that never fall"
    if len(unit.startup) > 1 and unit.startup[0].lag > max(unit.time_down_minimum, 1):
        yield "the first lag of startup is above time_down_minimum, so some starts have no cost"
    if max(abs(points[0].mw - low), abs(points[-1].mw - high)) > TOLERANCE_MW:
        yield "piecewise_production must run from its minimum output to its maximum"
    try:
        _cost_curve(unit)
    except cost_curves.CostError as cause:
        yield f"piecewise_production {cause}"


def _cost_curve(unit: _ThermalUnit) -> cost_curves.CostCurve:
    points = [(point.mw, point.cost) for point in unit.piecewise_production]
    return cost_curves.piecewise_curve(points, fixed_mw=points[0][0])


def _build_generators(units: dict[str, _ThermalUnit]) -> Generators:
    """Build the generators. As in PGLib-UC, start-up and shut-down ramps count from minimum MW."""

    def column(name: str) -> Any:
        return np.array([getattr(unit, name) for unit in units.values()], float)

    low, high, is_on = map(column, ("power_output_minimum", "power_output_maximum", "unit_on_t0"))
    up, down = column("ramp_up_limit"), column("ramp_down_limit")
    starts = [[(x.lag, x.cost) for x in unit.startup] for unit in units.values()]
    just_now = 1e-6  # A time of zero would say neither on nor off.
    return Generators.build(
        list(units),
        bus=0,
        min_mw=low,
        max_mw=high,
        ramp_mw_per_min=up / 60,
        ramp_down_mw_per_min=down / 60,
        starting_mw=np.minimum(column("ramp_startup_limit"), low + up).clip(low, high),
        stopping_mw=np.minimum(column("ramp_shutdown_limit"), low + down).clip(low, high),
        stopping_with_reserve_mw=column("ramp_shutdown_limit"),
        min_up_hours=column("time_up_minimum"),
        min_down_hours=column("time_down_minimum"),
        must_run=column("must_run"),
        initial_mw=column("power_output_t0").clip(low, high) * is_on,
        initial_hours=np.where(
            is_on, column("time_up_t0").clip(just_now), -column("time_down_t0").clip(just_now)
        ),
        **cost_curves.start_cost_columns(starts),
        **cost_curves.cost_columns([_cost_curve(unit) for unit in units.values()]),
    )


def _unknown_keys(part: Any) -> Iterator[str]:
    """Yield the JSON keys that are not part of the PGLib-UC format. "name" is not reported."""
    if isinstance(part, _JsonObject):
        yield from sorted((part.model_extra or {}).keys() - {"name"})
        part = vars(part)
    if isinstance(part, dict | list):
        for inner in part.values() if isinstance(part, dict) else part:
            yield from _unknown_keys(inner)
