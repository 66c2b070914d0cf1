"""Forecasts and actuals from before a run, from which a policy can learn its forecast errors."""

from functools import reduce

import numpy as np

from scenarios.grids.case import LoadShape
from scenarios.keys.schema import ScenarioFile
from scenarios.loading.sites import ForecastAndActual, SeriesRows, load_shape_factor, step_means
from scenarios.loading.span import RunSpan
from simulator.data.arrays import Array
from simulator.errors import InputError, warn
from simulator.scenario.past import history_length_steps


def history_steps(all_sites: tuple[SeriesRows, ...], keys: ScenarioFile, span: RunSpan) -> int:
    """The steps of history to load: all that a policy uses, or as many as the records have."""
    wanted = history_length_steps(span.clock, sum(len(sites.name) for sites in all_sites))
    if any(model.model != "none" for _, model in keys.errors):
        return wanted
    firsts = [
        max(min(record.edges[0] for record in side) for side in sides)
        for sides in ((sites.records.forecast, sites.records.actual) for sites in all_sites)
        if all(sides)
    ]
    return int(np.clip(-span.clock.step_at(min(firsts)), 1, wanted)) if firsts else 1


def read_history(
    sites: SeriesRows, shape: LoadShape | None, span: RunSpan, steps: int
) -> ForecastAndActual:
    """Forecasts and actuals from `steps` before the run, without the last step before it."""
    if steps == 1:
        return _all_nan(sites, 0)
    edges = span.clock.time_at(np.arange(-steps, 0))
    try:
        sides = step_means(sites, edges, load_shape_factor(shape, span, edges))
    except InputError as error:
        warn(f"{error}; the {sites.quantity} series of that day, before the run, is left out")
        per_day = span.clock.day_steps
        days = [edges[first : first + per_day + 1] for first in range(0, steps - 1, per_day)]
        each = (_read_or_nan(sites, shape, span, day) for day in days)
        sides = reduce(lambda earlier, later: later.preceded_by(earlier), each)
    return ForecastAndActual(*(np.minimum(mw, sites.capacity_mw[:, None]) for mw in sides))


def _read_or_nan(
    sites: SeriesRows, shape: LoadShape | None, span: RunSpan, edges: Array
) -> ForecastAndActual:
    """Resample the records between `edges`, or return NaN if that part of a file is damaged."""
    try:
        return step_means(sites, edges, load_shape_factor(shape, span, edges))
    except InputError:
        return _all_nan(sites, len(edges) - 1)


def _all_nan(sites: SeriesRows, steps: int) -> ForecastAndActual:
    return ForecastAndActual(*np.full((3, len(sites.name), steps), np.nan))
