"""The time before a run, from which a policy may learn how its forecasts err."""

from functools import reduce

import numpy as np

from scenarios.grids.case import Shape
from scenarios.keys.schema import ScenarioFile
from scenarios.loading.sites import ForecastAndActual, SeriesRows, profile, recorded
from scenarios.loading.span import RunSpan
from simulator.data.arrays import Array
from simulator.errors import InputError, warn
from simulator.scenario.past import steps_remembered


def history_steps(all_sites: tuple[SeriesRows, ...], keys: ScenarioFile, span: RunSpan) -> int:
    """As many as a policy remembers if errors are drawn, and else as far as records of them go."""
    wanted = steps_remembered(span.clock, sum(len(sites.name) for sites in all_sites))
    if any(model.model != "none" for _, model in keys.errors):
        return wanted
    firsts = [
        max(min(record.edges[0] for record in side) for side in sides)
        for sides in ((sites.records.forecast, sites.records.actual) for sites in all_sites)
        if all(sides)
    ]
    return int(np.clip(-span.clock.step_at(min(firsts)), 1, wanted)) if firsts else 1


def earlier_sides(
    sites: SeriesRows, shape: Shape | None, span: RunSpan, steps: int
) -> ForecastAndActual:
    """From so many steps before the run, up to the last of them, which is left out."""
    if steps == 1:
        return _unknown(sites, 0)
    edges = span.clock.time_at(np.arange(-steps, 0))
    try:
        sides = recorded(sites, edges, profile(shape, span, edges))
    except InputError as error:
        warn(f"{error}; the {sites.quantity} series of that day, before the run, is left out")
        per_day = span.clock.day_steps
        days = [edges[first : first + per_day + 1] for first in range(0, steps - 1, per_day)]
        each = (_if_readable(sites, shape, span, day) for day in days)
        sides = reduce(lambda earlier, later: later.after(earlier), each)
    return ForecastAndActual(*(np.minimum(mw, sites.capacity_mw[:, None]) for mw in sides))


def _if_readable(
    sites: SeriesRows, shape: Shape | None, span: RunSpan, edges: Array
) -> ForecastAndActual:
    """A case's file is parsed only where it is needed, so a damaged day is no more than a gap."""
    try:
        return recorded(sites, edges, profile(shape, span, edges))
    except InputError:
        return _unknown(sites, len(edges) - 1)


def _unknown(sites: SeriesRows, steps: int) -> ForecastAndActual:
    return ForecastAndActual(*np.full((3, len(sites.name), steps), np.nan))
