"""Forecast updates that need no fitting. Each leaves the day-ahead forecast as it is given."""

from collections.abc import Callable

import numpy as np

from simulator.data.arrays import Array
from simulator.operation.spread import Ensemble, ForecastSites
from simulator.scenario.knowledge import Knowledge

Hindcast = Callable[[Array, Array], Array]
"""Maps past origins and target steps, all at one lead time, to forecast MW by site and pair."""


class NoUpdate:
    def fit(self, known: Knowledge) -> None:
        """Fit the method to the history. Only methods that learn do anything here."""

    def day_ahead(self, known: Knowledge, steps: Array) -> Array:
        return known.day_ahead(steps)

    def update(self, known: Knowledge, steps: Array) -> Array:
        return known.day_ahead(steps)

    def hindcaster(self, known: Knowledge) -> Hindcast:
        """A function that gives the forecasts that `update` would have made in the past."""
        return lambda origins, steps: known.past.at(known.past.forecast, steps)

    def ensembles(self, known: Knowledge, steps: Array) -> list[Ensemble]:
        """The ensembles that the update is the mean of, if any."""
        return []


class PerfectUpdate(NoUpdate):
    def update(self, known: Knowledge, steps: Array) -> Array:
        return known.actuals(steps)

    def hindcaster(self, known: Knowledge) -> Hindcast:
        return lambda origins, steps: known.past.at(known.past.actual, steps)


class IssuedUpdate(NoUpdate):
    """Uses the newest externally issued forecast for each step, or else the day-ahead one."""

    def update(self, known: Knowledge, steps: Array) -> Array:
        return _latest(known, np.full(len(steps), known.step), steps, known.day_ahead(steps))

    def hindcaster(self, known: Knowledge) -> Hindcast:
        past = known.past
        return lambda origins, steps: _latest(known, origins, steps, past.at(past.forecast, steps))

    def ensembles(self, known: Knowledge, steps: Array) -> list[Ensemble]:
        issued = known.issued(np.full(len(steps), known.step), steps)
        return [Ensemble(rows, mw - mw.mean(axis=0)) for rows, mw in issued if len(mw) > 1]


def _latest(known: Knowledge, origins: Array, steps: Array, day_ahead_mw: Array) -> Array:
    mw = day_ahead_mw.copy()
    for rows, members in known.issued(origins, steps):
        mw[rows] = np.where(np.isnan(mean := members.mean(axis=0)), mw[rows], mean)
    return mw


class PersistenceUpdate(NoUpdate):
    """Assumes that the last measured error persists and decays. With steps of h hours,

    forecast(t + k) = curve(t + k) + fade^((k + 1) h) (actual(t - 1) - curve(t - 1))
    """

    def update(self, known: Knowledge, steps: Array) -> Array:
        error = known.last_errors()[:, None] * error_decay(known, steps - known.step + 1)
        last = known.actuals(np.array([known.step - 1])) if known.step else 0
        return corrected_mw(known, known.curve(steps), error, last)

    def hindcaster(self, known: Knowledge) -> Hindcast:
        past = known.past

        def hindcast(origins: Array, steps: Array) -> Array:
            error = past.at(past.error, origins - 1) * error_decay(known, steps - origins + 1)
            last = past.at(past.actual, origins - 1)
            return corrected_mw(known, past.at(past.curve, steps), error, last)

        return hindcast


def error_decay(known: Knowledge, leads: Array) -> Array:
    """The share of the last measured error that is expected to remain at these lead times."""
    return np.asarray(known.settings.forecast.fade_per_hour ** (known.clock.step_hours * leads))


def corrected_mw(
    known: Knowledge,
    curve_mw: Array,
    error_mw: Array,
    last_mw: Array | float,
    is_usual: Array | bool = False,
) -> Array:
    """The day-ahead curve plus the expected errors, clipped to what is physically possible.

    No site is below zero unless it was last measured there, and no renewable above its capacity.
    Solar is zero where the curve is, unless output `is_usual` at that time of day.
    """
    sites = ForecastSites.of(known.grid)
    lowest = np.minimum(curve_mw, np.where(last_mw < 0, -np.inf, 0))
    highest = np.maximum(sites.capacity_mw[:, None], curve_mw)
    highest[(sites.kind == "solar")[:, None] & (curve_mw == 0) & np.logical_not(is_usual)] = 0
    return np.asarray(np.minimum(np.maximum(curve_mw + error_mw, lowest), highest))
