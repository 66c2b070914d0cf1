"""Builds a validated, immutable `Scenario` from a built-in's name or a file."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from scenarios.builtin import BUILTINS, read_builtin
from scenarios.grids.case import Case, FolderReader
from scenarios.grids.formats import read_case
from scenarios.grids.refusals import unresolved_refusals
from scenarios.keys.document import absolute_origin, files_of, folder_of, read_document
from scenarios.keys.policies import check_class_files, check_outages, read_policies
from scenarios.keys.resolved import resolved_json
from scenarios.keys.schema import ScenarioFile
from scenarios.keys.units_table import UnitKeys, merge_costs, read_units
from scenarios.keys.validation import validate
from scenarios.loading.devices import with_devices
from scenarios.loading.file_cache import FileCache
from scenarios.loading.issued_forecasts import read_issued_forecasts
from scenarios.loading.plausibility import (
    check_demand,
    check_draws,
    check_magnitudes,
)
from scenarios.loading.prices import with_prices
from scenarios.loading.regulators import with_regulators
from scenarios.loading.reserves import (
    holds_reserve,
    with_case_reserves,
    with_reserve_products,
)
from scenarios.loading.series_sources import series_rows
from scenarios.loading.sites import step_means
from scenarios.loading.span import find_span
from scenarios.loading.what_ifs import WhatIf
from scenarios.reading.problems import Problems
from scenarios.uncertainty.events import read_events
from scenarios.uncertainty.forecast_errors import series_with_errors
from scenarios.uncertainty.history import history_steps
from scenarios.uncertainty.random_outages import draw_outages
from simulator.data.arrays import Array
from simulator.data.series import SERIES_BY_NAME
from simulator.errors import InputError, warn
from simulator.scenario.definition import Origin, Scenario
from simulator.settings import DIRECT_SOLVER, merged
from simulator.solvers import installed_solver_name


def load_from(origin: Origin, cache: FileCache) -> Scenario:
    """Load and check a scenario. Raises one `InputError` that lists every problem found."""
    source, (document, problems) = origin.root, read_document(origin)
    keys = validate(document, problems)
    _check_solver(keys.solver.name, problems)
    case = with_case_reserves(_read_case(keys, problems, cache.read_folder), keys, problems)
    if case.omissions:
        warn(case.omissions)
    if units := _read_units_table(case, keys, document, problems):
        document = merged({"generator": units}, document)
    if units or case.keys:
        keys = validate(merged(case.keys, document), problems)
    grid = with_reserve_products(with_devices(case.grid, keys, problems), keys, problems)
    rows = series_rows(case, grid, keys, problems, cache)
    is_priced = rows["cost_linear"].has_series
    grid = replace(grid, generators=with_prices(grid.generators, is_priced, keys, problems))
    check_class_files(files := files_of(document), problems)
    policies, span = read_policies(keys.policy, problems), None
    if not problems.invalid_keys & {("time",), ("series",)}:
        with problems.collecting_errors():
            records = {name: x.records for name, x in rows.items()}
            span = find_span(keys, grid, records, bool(case.load_shape), problems)
    what_if = WhatIf.for_grid(case, grid, rows["inflow"].has_series, keys, problems)
    events = read_events(keys.event, what_if.changed_grid(grid), span, problems)
    check_outages(keys, what_if.changed_grid(grid), problems)
    if span and keys.outages.model == "random":
        events += tuple(draw_outages(what_if.changed_grid(grid), keys.seed, span, problems))
    issued = read_issued_forecasts(grid, keys, span, problems) if span else {}
    if problems.found or span is None:
        raise problems.error()

    before, series = history_steps((rows["demand"], rows["renewable"]), keys, span), {}
    for name, own in rows.items():
        if SERIES_BY_NAME[name].has_forecast:
            shape = case.load_shape if name == "demand" else None
            whole = series_with_errors(own, shape, keys, span, before, problems, cache.read_folder)
            series[name] = replace(whole, issued=issued.get(name))
        elif own.records.all_records or (name == "reserve" and len(grid.reserves) > 1):
            series[name] = step_means(own, span.step_edges()).series()
    has_records = any(own.records.all_records for own in rows.values())
    refusals = [x for x in case.refusals if x.studies != ("reserve",) or holds_reserve(keys)]
    scenario = Scenario(
        name=Path(source).resolve().stem,
        grid=grid,
        clock=span.clock,
        time_series=series,
        settings=keys.settings(),
        events=events,
        seed=keys.seed,
        altered_errors=tuple(k for k, x in keys.errors if x.model != "none" or x.scale != 1),
        is_snapshot=not (has_records or case.load_shape or keys.time.hours),
        origin=absolute_origin(origin),
        cost_faults=_cost_errors(case, keys, grid.generators.name[is_priced]),
        refusals=unresolved_refusals(refusals, document),
        files=files,
        policies=policies,
        stored=case.stored,
        series_reach=span.series_reach,
        stated_warm_up_hours=keys.time.warm_up_hours,
        utc_offsets=span.utc_offsets(),
        clock_changes=span.clock_changes(),
    )
    scenario = what_if.changed_scenario(scenario)
    scenario = replace(scenario, grid=with_regulators(scenario.grid, keys.plant, problems))
    check_draws(scenario, problems)
    check_demand(scenario, problems)
    check_magnitudes(scenario, problems)
    scenario = scenario.after_warm_up()
    return replace(scenario, resolved=resolved_json(keys, scenario, grid, folder_of(source)))


def _read_units_table(
    case: Case, keys: ScenarioFile, document: dict[str, Any], problems: Problems
) -> UnitKeys:
    with problems.collecting_errors():
        if (path := keys.system.units) is not None:
            units = read_units(Path(path), keys.series, problems)
            return merge_costs(units, case.grid.generators, document, problems)
    return {}


def _check_solver(name: str, problems: Problems) -> None:
    try:
        if name != DIRECT_SOLVER:
            installed_solver_name(name)
    except InputError as error:
        problems.add(("solver", "name"), str(error))


def _read_case(keys: ScenarioFile, problems: Problems, read_folder: FolderReader) -> Case:
    if (name := keys.system.case) is None:
        if not problems.invalid_keys & {("system",), ("base",)}:
            problems.add(("system", "case"), "missing; name a grid here, or a scenario as base")
        raise problems.error()
    with problems.collecting_errors():
        if isinstance(name, str) and name in BUILTINS:
            return read_builtin(name, read_folder)
        return read_case(name, read_folder)
    raise problems.error()


def _cost_errors(case: Case, keys: ScenarioFile, with_series: Array) -> tuple[str, ...]:
    """Why units' costs cannot be optimised, but for units that the scenario prices or removes."""
    fixed = {k for k, x in keys.generator.items() if x.cost_linear is not None or not x.in_service}
    fixed.update(with_series.tolist())
    return tuple(fault for name, fault in case.cost_faults.items() if name not in fixed)
