"""Forecast updates that need no fitting."""

from collections.abc import Callable

import numpy as np

from simulator.data.arrays import Array
from simulator.data.clock import LONG_AGO
from simulator.operation.spread import Ensemble, ForecastSites
from simulator.scenario.knowledge import Knowledge

Hindcast = Callable[[Array, Array], Array]
"""Maps past origins and target steps, all at one lead time, to forecast MW by site and pair."""
ERROR_KEPT, WIND_HELD = 0.95, 0.8
"""After one hour: the share of the last error that is left, and the share of the wind's forecast
change that is not yet believed."""


class NoUpdate:
    def fit(self, known: Knowledge) -> None:
        """Fit the method to the history. Only methods that learn do anything here."""

    def day_ahead(self, known: Knowledge, steps: Array) -> Array:
        return known.day_ahead(steps)

    def update(self, known: Knowledge, steps: Array) -> Array:
        return known.day_ahead(steps)

    def age(self, known: Knowledge, steps: Array) -> int:
        """For how many steps the result of `day_ahead` has been known."""
        return LONG_AGO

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

    def day_ahead(self, known: Knowledge, steps: Array) -> Array:
        return self.update(known, steps)

    def age(self, known: Knowledge, steps: Array) -> int:
        given, now = known.day_ahead(steps), self.update(known, steps)
        for age in range(known.clock.day_steps):
            if (
                _latest(known, np.full(len(steps), known.step - age - 1), steps, given) != now
            ).any():
                return age
        return LONG_AGO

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
    """Assumes that the last measured error persists and decays. At the time T ahead,

        forecast = curve(T) + a(T) (last actual - last curve) - b(T) (curve(T) - last curve)

    At first the wind is expected to stay as it is, and b is 0 for other sites. See `decay`.
    """

    def update(self, known: Knowledge, steps: Array) -> Array:
        curve, error = known.curve(steps), known.last_errors()[:, None]
        last = (
            known.actuals(np.array([known.step - 1])) if known.step else known.past.last(1).actual
        )
        last = np.where(np.isnan(last), curve[:, :1], last) if last.size else curve[:, :1] + error
        return self._forecast(known, steps - known.step + 1, curve, error, last)

    def hindcaster(self, known: Knowledge) -> Hindcast:
        past = known.past

        def hindcast(origins: Array, steps: Array) -> Array:
            error, last = (past.at(mw, origins - 1) for mw in (past.error, past.actual))
            return self._forecast(
                known, steps - origins + 1, past.at(past.curve, steps), error, last
            )

        return hindcast

    @staticmethod
    def _forecast(known: Knowledge, leads: Array, curve: Array, error: Array, last: Array) -> Array:
        kept, held = decay(known, leads)
        return corrected_mw(known, curve, kept * error - held * (curve - last + error), last)


def decay(known: Knowledge, leads: Array) -> tuple[Array, Array]:
    """Persistence's weights a by lead, and b by site and lead.

    Each is its share after one hour to the power 2 T^2 / (1 + T), with T in hours. That is flat at
    first, since wind is smooth over minutes. With `fade_per_hour`, a decays plainly and b is 0.
    """
    hours, fade = known.clock.step_hours * leads, known.settings.forecast.fade_per_hour
    is_held = (ForecastSites.of(known.grid).kind == "wind")[:, None] & (fade is None)
    power = 2 * hours**2 / (1 + hours)
    return ERROR_KEPT**power if fade is None else fade**hours, is_held * WIND_HELD**power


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
