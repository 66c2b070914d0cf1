"""Reads a user's forecast updates, each with its issue time, onto the simulation's steps."""

import numpy as np

from scenarios.keys.schema import ScenarioFile
from scenarios.loading.series_files import read_and_match_series
from scenarios.loading.span import RunSpan, simulation_time
from scenarios.reading.limits import MAX_CELLS
from scenarios.reading.problems import Problems
from scenarios.series.csv.issues import IssuedForecastFile, read_issued_forecast_file
from scenarios.series.records import resample
from simulator.data.arrays import Array
from simulator.data.series import IssuedForecasts
from simulator.errors import InputError, warn
from simulator.network.grid import Grid
from simulator.scenario.past import REMEMBERED_DAYS

ERROR_TABLES = {"demand": ("demand",), "renewable": ("wind", "solar")}
QUANTILE_MEMBERS = 50
"""The number of equally likely ensemble members that represent a quantile forecast."""


def read_issued_forecasts(
    grid: Grid, keys: ScenarioFile, span: RunSpan, problems: Problems
) -> dict[str, IssuedForecasts | None]:
    """Read the files of forecast updates, by series: "demand" or "renewable"."""
    asking = [key for key, x in keys.own_and_policy_keys().items() if x.forecast.update == "issued"]
    if keys.series.demand_updates is None and keys.series.renewable_updates is None:
        for table in asking:
            cause = '"issued" needs series.renewable_updates or series.demand_updates'
            problems.add((*table, "forecast", "update"), cause)
    found = {}
    for quantity, kinds in ERROR_TABLES.items():
        if getattr(keys.series, key := f"{quantity}_updates") is None:
            continue
        if not asking:
            problems.warn(("series", key), 'it goes unused unless forecast.update = "issued"')
        models = [getattr(keys.errors, kind) for kind in kinds]
        if any(m.holds != "actual" and (m.model != "none" or m.scale != 1) for m in models):
            cause = 'an [errors.*] table alters the actuals that it forecast; see holds = "actual"'
            problems.warn(("series", key), cause)
        with problems.collecting_errors():
            issues = read_issued_forecast_file(
                keys.series.source_of(key),
                keys.format_of(key),
                lambda time, place: simulation_time(time, span.local, place),
                np.timedelta64(60 * span.clock.step_minutes, "s"),
            )
            record = read_and_match_series(grid, keys, issues.format, issues.table)
            values = record.read(0, len(issues.starts))
            found[quantity] = _resample_issues(issues, record.rows, values, span)
    return found


def _resample_issues(
    issues: IssuedForecastFile, rows: Array, values: Array, span: RunSpan
) -> IssuedForecasts | None:
    """Resample the forecasts to steps. Each overrides older ones in the steps that it covers."""
    clock, oldest = span.clock, -REMEMBERED_DAYS * span.clock.day_steps
    reaches = []
    for own in issues.rows_by_issue:
        first = max(int(np.ceil(clock.step_at(issues.issued[own[0]]))), oldest)
        end = min(int(clock.step_at(issues.starts[own[-1]] + issues.length)), span.data_steps)
        reaches += [(first, end, own)] if first < min(end, clock.steps) else []
    path = issues.layout.sheet.path
    if not any(end > 0 for _, end, _ in reaches):
        warn(f"{path}: no forecast in it is issued in time for a whole step of the run")
        return None
    longest = max(end - first for first, end, _ in reaches)
    steps = np.unique([first for first, _, _ in reaches])
    count = int(issues.member.max()) + 1
    members = count if issues.quantiles is None else QUANTILE_MEMBERS
    if members * len(rows) * len(steps) * longest > MAX_CELLS:
        raise InputError(f"{path}: the forecasts are over the limit of {MAX_CELLS:,} values")
    mw: Array = np.empty((count * len(rows), len(steps), longest))
    newest = np.full((len(mw), steps[-1] - steps[0] + longest), np.nan)
    for first, end, own in reaches:
        starts = issues.starts[own[::count]]
        edges = np.union1d(starts, starts + issues.length)
        given = np.full((len(mw), len(edges) - 1), np.nan)
        by_member = [values[:, own[member::count]] for member in range(count)]
        given[:, np.searchsorted(edges, starts)] = np.vstack(by_member)
        means = resample(edges, given, clock.time_at(np.arange(first, end + 1)))
        known = newest[:, first - steps[0] :][:, :longest]
        np.copyto(known[:, : end - first], means, where=~np.isnan(means))
        mw[:, np.searchsorted(steps, first)] = known
    mw = mw.reshape(count, len(rows), len(steps), longest)
    if issues.quantiles is not None:
        mw = _quantiles_to_members(issues.quantiles, np.sort(mw, axis=0))
    return IssuedForecasts(rows, steps, mw)


def _quantiles_to_members(quantiles: Array, mw: Array) -> Array:
    """Convert quantile forecasts, along the first axis of `mw`, to equally likely members.

    Values are linear in the normal score between quantiles, and beyond the outer ones.
    """
    from scipy.interpolate import make_interp_spline
    from scipy.special import ndtri

    line = make_interp_spline(ndtri(quantiles), np.eye(len(quantiles)), k=1)
    levels = (np.arange(QUANTILE_MEMBERS) + 0.5) / QUANTILE_MEMBERS
    members = np.tensordot(line(ndtri(levels)), mw, 1)
    mean = members.mean(axis=0)
    return np.asarray(members - mean + mean.clip(mw[0], mw[-1]))
