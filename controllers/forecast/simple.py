"""Ways to update a forecast that fit nothing. Each plans on the day-ahead forecast as given."""

from collections.abc import Callable

import numpy as np

from simulator.data.arrays import Array
from simulator.operation.spread import Ensemble, ForecastSites
from simulator.scenario.knowledge import Knowledge

Hindcast = Callable[[Array, Array], Array]
"""From past origins and the steps that they forecast, all at one lead, to MW by site and pair."""


class NoUpdate:
    def fit(self, known: Knowledge) -> None:
        """Learn from the past."""

    def day_ahead(self, known: Knowledge, steps: Array) -> Array:
        return known.day_ahead(steps)

    def update(self, known: Knowledge, steps: Array) -> Array:
        return known.day_ahead(steps)

    def hindcaster(self, known: Knowledge) -> Hindcast:
        """What `update` would have said."""
        return lambda origins, steps: known.past.at(known.past.forecast, steps)

    def ensembles(self, known: Knowledge, steps: Array) -> list[Ensemble]:
        """The ensembles that the update is the mean of, if any."""
        return []


class PerfectUpdate(NoUpdate):
    def update(self, known: Knowledge, steps: Array) -> Array:
        return known.actuals(steps)

    def hindcaster(self, known: Knowledge) -> Hindcast:
        return lambda origins, steps: known.past.at(known.past.actual, steps)


class Issued(NoUpdate):
    """The newest forecast that someone has issued for a step, or else the day-ahead one."""

    def update(self, known: Knowledge, steps: Array) -> Array:
        return _newest(known, np.full(len(steps), known.step), steps, known.day_ahead(steps))

    def hindcaster(self, known: Knowledge) -> Hindcast:
        past = known.past
        return lambda origins, steps: _newest(known, origins, steps, past.at(past.forecast, steps))

    def ensembles(self, known: Knowledge, steps: Array) -> list[Ensemble]:
        issued = known.issued(np.full(len(steps), known.step), steps)
        return [Ensemble(rows, mw - mw.mean(axis=0)) for rows, mw in issued if len(mw) > 1]


def _newest(known: Knowledge, origins: Array, steps: Array, day_ahead_mw: Array) -> Array:
    mw = day_ahead_mw.copy()
    for rows, members in known.issued(origins, steps):
        mw[rows] = np.where(np.isnan(mean := members.mean(axis=0)), mw[rows], mean)
    return mw


class Persistence(NoUpdate):
    """The error measured in the previous step fades. With steps of h hours,

    forecast(t + k) = curve(t + k) + fade^((k + 1) h) (actual(t - 1) - curve(t - 1))
    """

    def update(self, known: Knowledge, steps: Array) -> Array:
        error = known.last_errors()[:, None] * fading(known, steps - known.step + 1)
        last = known.actuals(np.array([known.step - 1])) if known.step else 0
        return corrected_mw(known, known.curve(steps), error, last)

    def hindcaster(self, known: Knowledge) -> Hindcast:
        past = known.past

        def hindcast(origins: Array, steps: Array) -> Array:
            error = past.at(past.error, origins - 1) * fading(known, steps - origins + 1)
            last = past.at(past.actual, origins - 1)
            return corrected_mw(known, past.at(past.curve, steps), error, last)

        return hindcast


def fading(known: Knowledge, leads: Array) -> Array:
    """The share of the last error that persistence expects."""
    return np.asarray(known.settings.forecast.fade_per_hour ** (known.clock.step_hours * leads))


def corrected_mw(
    known: Knowledge,
    curve_mw: Array,
    error_mw: Array,
    last_mw: Array | float,
    is_usual: Array | bool = False,
) -> Array:
    """The curve plus the errors that are expected, within what is physically possible; by site.

    Nothing is forecast below zero unless it was last measured there, no renewable above its
    capacity, and no sun where the curve has none, unless some `is_usual` at that time of day.
    """
    sites = ForecastSites.of(known.grid)
    lowest = np.minimum(curve_mw, np.where(last_mw < 0, -np.inf, 0))
    highest = np.maximum(sites.capacity_mw[:, None], curve_mw)
    highest[(sites.kind == "solar")[:, None] & (curve_mw == 0) & np.logical_not(is_usual)] = 0
    return np.asarray(np.minimum(np.maximum(curve_mw + error_mw, lowest), highest))
