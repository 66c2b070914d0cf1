"""From a name or a file to a validated, immutable `Scenario`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from scenarios.builtin import BUILTINS, read_builtin
from scenarios.grids.case import Case, ReadFolder, Shape
from scenarios.grids.formats import read_case
from scenarios.grids.refusals import Refusal, unsettled
from scenarios.keys.document import files_of, folder_of, from_anywhere, read_document
from scenarios.keys.policies import read_policies
from scenarios.keys.resolved import resolved
from scenarios.keys.schema import ScenarioFile
from scenarios.keys.security import check_outages
from scenarios.keys.units_table import UnitKeys, merge_costs, read_units
from scenarios.keys.validation import validate
from scenarios.loading.devices import with_devices
from scenarios.loading.issued_forecasts import read_updates
from scenarios.loading.plausibility import warn_of_likely_mistakes, warn_of_mixed_sources
from scenarios.loading.regulators import with_regulators
from scenarios.loading.reserves import holds_reserve, requirements, with_own_reserves, with_products
from scenarios.loading.series_files import read_file, read_records
from scenarios.loading.sites import (
    Sites,
    keep_within_capacity,
    on_one_clock,
    profile,
    recorded,
    step_edges,
)
from scenarios.loading.span import Span, find_span
from scenarios.loading.what_ifs import WhatIf
from scenarios.reading.problems import Problems
from scenarios.series.records import Record, Records, resample
from scenarios.uncertainty.events import read_events
from scenarios.uncertainty.forecast_errors import apply_errors
from scenarios.uncertainty.history import as_history, earlier_sides, history_steps
from simulator.errors import InputError, warn
from simulator.grid import Array, Grid
from simulator.scenario import Origin, Scenario, Series
from simulator.settings import DIRECT, merged
from simulator.solvers import installed


def load_from(origin: Origin, read_folder: ReadFolder) -> Scenario:
    """An `InputError` lists every problem that could be found."""
    source, (document, problems) = origin.root, read_document(origin)
    keys = validate(document, problems)
    _check_solver(keys.solver.name, problems)
    case = with_own_reserves(_read_case(keys, problems, read_folder), keys, problems)
    if case.omissions:
        warn(case.omissions)
    if units := _units_table(case, keys, document, problems):
        document = merged({"generator": units}, document)
    if units or case.keys:
        keys = validate(merged(case.keys, document), problems)
    grid = with_products(with_devices(case.grid, keys, problems), keys, problems)
    demand, renewable = _sites(case, grid, keys, problems)
    factors = case.cost_factor + read_file(grid, keys, "cost_factor", problems)
    stated = Records(actual=read_file(grid, keys, "reserve", problems))
    reserve = requirements(grid, keys, case.reserve.under(stated), problems)
    (demand, renewable, reserve), factors = on_one_clock((demand, renewable, reserve), factors)
    records = demand.records.both + renewable.records.both + reserve.records.both
    records += case.renewable_minimum.both + factors
    policies, span = read_policies(keys.policy, problems), None
    if not problems.faulty & {("time",), ("series",)}:
        with problems.gathering():
            span = find_span(keys, grid, records, bool(case.load_shape), problems)
    what_if = WhatIf.of(grid, keys, problems)
    events = read_events(keys.event, what_if.grid(grid), span, problems)
    check_outages(keys, what_if.grid(grid), problems)
    updates = read_updates(grid, keys, span, problems) if span else ()
    if problems.found or span is None:
        raise problems.error()

    before = history_steps((demand, renewable), keys, span)
    series, history = zip(
        _series(demand, case.load_shape, keys, span, before, problems, read_folder),
        _series(renewable, None, keys, span, before, problems, read_folder),
        strict=True,
    )
    scenario = Scenario(
        name=Path(source).resolve().stem,
        grid=grid,
        clock=span.clock,
        demand=series[0],
        renewable=series[1],
        cost_factor=_cost_factor(grid, factors, span),
        settings=keys.settings(),
        events=events,
        seed=keys.seed,
        is_snapshot=not (records or case.load_shape or keys.time.hours),
        origin=from_anywhere(origin),
        cost_faults=_cost_faults(case, keys),
        refusals=unsettled(_refusals(case, keys), document),
        renewable_minimum=_minimum(grid, case.renewable_minimum, span),
        files=files_of(document),
        policies=policies,
        history=history if before > 1 else (),
        updates=updates,
        reserve=recorded(reserve, step_edges(span)).series() if len(grid.reserves) > 1 else None,
        stored=case.stored,
        utc_offsets=span.utc_offsets(),
    )
    scenario = what_if.scenario(scenario)
    scenario = replace(scenario, grid=with_regulators(scenario.grid, keys.plant, problems))
    warn_of_likely_mistakes(scenario, problems)
    return replace(scenario, resolved=resolved(keys, scenario, grid, folder_of(source)))


def _units_table(
    case: Case, keys: ScenarioFile, document: dict[str, Any], problems: Problems
) -> UnitKeys:
    with problems.gathering():
        if (path := keys.system.units) is not None:
            units = read_units(Path(path), keys.series, problems)
            return merge_costs(units, case.grid.generators, document, problems)
    return {}


def _check_solver(name: str, problems: Problems) -> None:
    try:
        if name != DIRECT:
            installed(name)
    except InputError as error:
        problems.add(("solver", "name"), str(error))


def _read_case(keys: ScenarioFile, problems: Problems, read_folder: ReadFolder) -> Case:
    if (name := keys.system.case) is None:
        if not problems.faulty & {("system",), ("base",)}:
            problems.add(("system", "case"), "missing; name a grid here, or a scenario as base")
        raise problems.error()
    with problems.gathering():
        if isinstance(name, str) and name in BUILTINS:
            return read_builtin(name, read_folder)
        return read_case(name, read_folder)
    raise problems.error()


def _sites(case: Case, grid: Grid, keys: ScenarioFile, problems: Problems) -> tuple[Sites, Sites]:
    """The buses and the renewables, with the user's series laid over the case's own."""
    loads, plants = read_records(grid, keys, "demand", problems), Records()
    if all(name in grid.renewables.name for name in keys.renewable):
        plants = read_records(grid, keys, "renewable", problems)
    else:
        problems.faulty.add(("series",))  # a renewable is refused, so its column cannot be judged
    demand = Sites.of_demand(grid, case.demand.under(loads))
    renewable = Sites.of_renewables(grid, case.renewable.under(plants))
    if ("series",) not in problems.faulty:
        warn_of_mixed_sources(demand, case.demand, loads, problems)
        warn_of_mixed_sources(renewable, case.renewable, plants, problems)
        retired = [name for name, plant in keys.renewable.items() if not plant.in_service]
        bare = renewable.name[~renewable.covered_by(renewable.records.both)]
        for name in bare[~np.isin(bare, retired)]:
            problems.add(
                ("renewable", str(name)),
                "it has no column in series.renewable or series.renewable_forecast, "
                "and no series in the case",
            )
    return demand, renewable


def _series(
    sites: Sites,
    shape: Shape | None,
    keys: ScenarioFile,
    span: Span,
    before: int,
    problems: Problems,
    read_folder: ReadFolder,
) -> tuple[Series, Series]:
    """Those of the run, and those of so many steps `before` it."""
    edges = step_edges(span)
    sides = recorded(sites, edges, profile(shape, span, edges))
    keep_within_capacity(sites, sides)
    was_measured = ~np.isnan(sides.forecast[:, 0] + sides.actual[:, 0])
    sides = sides.after(earlier_sides(sites, shape, span, before))
    apply_errors(sites, sides, keys, span, problems, read_folder)
    run = sides.cut(slice(before - 1, None)).series()
    run = replace(run, error_before=np.where(was_measured, run.error_before, 0))
    return run, as_history(sides.cut(slice(before)))


def _minimum(grid: Grid, records: Records, span: Span) -> Series | None:
    if not records.both:
        return None
    sites = replace(Sites.of_renewables(grid, records), constant_mw=grid.renewables.min_mw)
    return recorded(sites, step_edges(span)).series()


def _cost_factor(grid: Grid, records: tuple[Record, ...], span: Span) -> Array:
    factor, edges = np.ones((len(grid.generators), span.data_steps)), step_edges(span)[1:]
    for record in records:
        factor[record.rows] = resample(*record.around(edges), edges)
    return factor


def _refusals(case: Case, keys: ScenarioFile) -> list[Refusal]:
    return [
        *case.refusals,
        *(replace(x, studies=("reserve",)) for x in case.reserve_refusals if holds_reserve(keys)),
        *(replace(x, studies=("duration",)) for x in case.duration_refusals),
    ]


def _cost_faults(case: Case, keys: ScenarioFile) -> tuple[str, ...]:
    replaced = {
        name
        for name, unit in keys.generator.items()
        if unit.cost_linear is not None or not unit.in_service
    }
    return tuple(fault for name, fault in case.cost_faults.items() if name not in replaced)
