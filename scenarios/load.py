"""From a name or a file to a validated, immutable `Scenario`."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from scenarios.case import Case
from scenarios.devices import with_devices
from scenarios.document import read_document
from scenarios.events import read_events
from scenarios.forecast_errors import apply_errors
from scenarios.matpower import read_matpower
from scenarios.overrides import parse_override
from scenarios.plausibility import warn_of_likely_mistakes
from scenarios.problems import Problems
from scenarios.rts_gmlc import read_rts_gmlc
from scenarios.schema import ScenarioFile
from scenarios.series import Sites, keep_within_capacity, recorded, step_edges
from scenarios.series_files import read_records
from scenarios.span import Span, find_span
from scenarios.validation import validate
from simulator.errors import warn
from simulator.grid import Grid
from simulator.scenario import Scenario, Series

__all__ = ["load", "parse_override"]


def load(source: str | Path = "rts-gmlc", overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Read a built-in, a TOML scenario, a MATPOWER file or an RTS-GMLC folder.

    `overrides` maps dotted keys, such as "time.hours", to values. An `InputError` lists every
    problem that could be found.
    """
    document, problems = read_document(source, {} if overrides is None else overrides)
    keys = validate(document, problems)
    case = _read_case(keys, problems)
    grid = with_devices(case.grid, keys, problems)
    demand, renewable = _sites(case, grid, keys, problems)
    records = demand.records.both + renewable.records.both
    span = None
    if not problems.faulty & {("time",), ("series",)}:
        with problems.gathering():
            span = find_span(keys, grid, records, problems)
    events = read_events(keys.event, grid, span, problems)
    if problems.found or span is None:
        raise problems.error()

    scenario = Scenario(
        name=Path(source).resolve().stem,
        grid=grid,
        clock=span.clock,
        demand=_series(demand, keys, span, problems),
        renewable=_series(renewable, keys, span, problems),
        cost_factor=np.ones((len(grid.generators), span.data_steps)),
        settings=keys.settings(),
        events=events,
        seed=keys.seed,
        resolved=_resolved(keys, grid, span),
        is_snapshot=not records and keys.time.hours is None,
        cost_faults=case.cost_faults,
    )
    warn_of_likely_mistakes(scenario, problems)
    return scenario


def _read_case(keys: ScenarioFile, problems: Problems) -> Case:
    if keys.system.case is None:
        if not problems.faulty & {("system",), ("base",)}:
            problems.add(("system", "case"), "missing; name a grid here, or a scenario as base")
        raise problems.error()
    path = Path(keys.system.case)
    with problems.gathering():
        if os.path.isdir(path):  # noqa: PTH112  Path.is_dir raises on a name that is too long
            case = read_rts_gmlc(path)
            warn(case.omissions)
            return case
        grid, faults = read_matpower(path)
        return Case(grid, cost_faults=tuple(faults.values()))
    raise problems.error()


def _sites(case: Case, grid: Grid, keys: ScenarioFile, problems: Problems) -> tuple[Sites, Sites]:
    """The buses and the renewables, with the user's series laid over the case's own."""
    demand = case.demand.under(read_records(grid, keys.series, "demand", problems))
    plants = case.renewable
    if all(name in grid.renewables.name for name in keys.renewable):
        plants = plants.under(read_records(grid, keys.series, "renewable", problems))
    else:
        problems.faulty.add(("series",))  # a renewable is refused, so its column cannot be judged
    renewable = Sites.of_renewables(grid, plants)
    if ("series",) not in problems.faulty:
        for name in renewable.name[~renewable.covered_by(plants.both)]:
            problems.add(
                ("renewable", str(name)),
                "it has no column in series.renewable or series.renewable_forecast",
            )
    return Sites.of_demand(grid, demand), renewable


def _series(sites: Sites, keys: ScenarioFile, span: Span, problems: Problems) -> Series:
    sides = recorded(sites, step_edges(span))
    keep_within_capacity(sites, sides)
    apply_errors(sites, sides, keys, span, problems)
    return sides.series()


def _resolved(keys: ScenarioFile, grid: Grid, span: Span) -> str:
    """Every key with the value in force. The bases are merged in, so none is named."""
    clock = span.clock
    resolved = keys.model_dump(mode="json", by_alias=True, exclude={"base"})
    resolved["time"]["start"] = f"{clock.start}{'Z' if clock.is_utc else ''}"
    resolved["time"]["hours"] = clock.steps * clock.step_minutes / 60
    tables = {"generator": grid.generators, "renewable": grid.renewables, "storage": grid.storage}
    for section, table in tables.items():
        row_of = {name: row for row, name in enumerate(table.name)}
        for name, device in resolved[section].items():
            for key in [key for key, value in device.items() if value is None]:
                value = getattr(table, key)[row_of[name]].item()
                if key == "bus":
                    device[key] = int(grid.buses.name[value])
                elif isinstance(value, str) or np.isfinite(value):
                    device[key] = value
    return json.dumps(resolved, ensure_ascii=False)
