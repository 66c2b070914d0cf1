"""Chooses each device's series: from the user's files, or else from the case."""

import numpy as np

from scenarios.grids.case import Case
from scenarios.keys.schema import ScenarioFile
from scenarios.loading.file_cache import FileCache
from scenarios.loading.limits import check_bounds
from scenarios.loading.plausibility import warn_of_mixed_sources
from scenarios.loading.reserves import with_requirements
from scenarios.loading.series_files import read_records
from scenarios.loading.sites import SeriesRows, align_time_zones
from scenarios.reading.problems import Problems
from scenarios.series.records import SeriesRecords, rows_of
from simulator.data.arrays import Array
from simulator.data.series import SERIES_BY_KEY, SERIES_BY_NAME, SeriesSpec
from simulator.network.grid import Grid

CONSTANT_KEYS = {
    "cost_linear": "cost_linear",
    "inflow": "inflow_mw",
    "branch_rating": "rating_mva",
    "link_minimum": "min_mw",
    "link_maximum": "max_mw",
}
"""For a series, the device's key that gives it one value in place of the case's series."""


def series_rows(
    case: Case, grid: Grid, keys: ScenarioFile, problems: Problems, files: FileCache
) -> dict[str, SeriesRows]:
    """The data of each time series by name, with the user's files overriding the case's."""
    stated, rows = dict.fromkeys(SERIES_BY_NAME, SeriesRecords()), {}
    for key in SERIES_BY_KEY:
        if key == "renewable" and not all(x in grid.renewables.name for x in keys.renewable):
            problems.invalid_keys.add(("series",))  # An invalid plant's column cannot be checked.
        else:
            stated |= read_records(grid, keys, key, problems, files)
    for name, spec in SERIES_BY_NAME.items():
        constant = _with_constant(grid, keys, spec)
        records = case.records(name).without_rows(constant).overridden_by(stated[name])
        rows[name] = SeriesRows.for_grid(name, grid, records)
        for device in rows[name].name[np.intersect1d(constant, rows_of(stated[name].all_records))]:
            place = getattr(grid, spec.table).DIM, str(device), CONSTANT_KEYS[name]
            problems.warn(
                place, f"series.{spec.key} has a column for {device}, which takes its place"
            )
    rows["reserve"] = with_requirements(rows["reserve"], keys, problems)
    if ("series",) not in problems.invalid_keys:
        for name in ("demand", "renewable"):
            warn_of_mixed_sources(rows[name], case.records(name), stated[name], problems)
        _require_series(case, rows, keys, problems)
        check_bounds(grid, rows["limit_rating"].has_series, problems)
    return align_time_zones(rows)


def _with_constant(grid: Grid, keys: ScenarioFile, spec: SeriesSpec) -> Array:
    """The rows of the devices for which a key states a constant value of this series."""
    table, key = getattr(grid, spec.table), CONSTANT_KEYS.get(spec.name)
    stated = getattr(keys, table.DIM).items() if key else ()
    return np.flatnonzero(
        np.isin(table.name, [name for name, own in stated if getattr(own, str(key)) is not None])
    )


def _require_series(
    case: Case, rows: dict[str, SeriesRows], keys: ScenarioFile, problems: Problems
) -> None:
    """Report the renewables that have no series, and the new units that have no cost at all."""
    plants, prices = rows["renewable"], rows["cost_linear"]
    for name in plants.name[~plants.has_series].tolist():
        if name not in keys.renewable or keys.renewable[name].in_service:
            problems.add(
                ("renewable", name),
                "it has no column in series.renewable or series.renewable_forecast, "
                "and no series in the case",
            )
    for name in np.setdiff1d(prices.name[~prices.has_series], case.grid.generators.name).tolist():
        if keys.generator[name].cost_linear is None:
            whose = "a new device with no column in series.cost_linear"
            problems.require(("generator", name), ["cost_linear"], whose)
