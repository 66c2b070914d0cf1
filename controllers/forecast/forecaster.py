"""A policy's forecaster, which is refitted as history accumulates."""

from dataclasses import replace
from typing import Any

import numpy as np

from controllers.forecast.bias import GATE_CLOSURE_HOURS, BiasEstimator
from controllers.forecast.learned import LearnedUpdate
from controllers.forecast.simple import IssuedUpdate, NoUpdate, PerfectUpdate, PersistenceUpdate
from controllers.forecast.spread import VOLATILITY_HOURS, fitted_spread, volatility_mw
from controllers.forecast.users import UserForecast
from simulator.data.arrays import Array
from simulator.data.clock import LONG_AGO
from simulator.errors import warn
from simulator.operation.spread import EnsembleSpread, FittedSpread, ForecastSites, Spread
from simulator.scenario.knowledge import Knowledge
from simulator.scenario.past import PastSeries
from simulator.settings import ForecastSettings

MIN_HISTORY_DAYS = 7
REFIT_GROWTH = 1.25
"""The forecaster is refitted when the history has grown by this factor, and at least once a day."""
_UPDATE_METHODS = {
    "none": NoUpdate,
    "perfect": PerfectUpdate,
    "persistence": PersistenceUpdate,
    "issued": IssuedUpdate,
    "learned": LearnedUpdate,
}


class RollingForecaster:
    """Implements the `Forecaster` protocol with a built-in method, or with a user's class."""

    def __init__(self, settings: ForecastSettings, own: Any = None) -> None:
        self._method = _UPDATE_METHODS[str(settings.update)]() if own is None else UserForecast(own)
        self._spread: FittedSpread | None = None
        self._bias: BiasEstimator | None = None
        self._fit_due = 0

    def day_ahead(self, known: Knowledge, steps: Array) -> Array:
        return self._method.day_ahead(self._fit_and_debias(known), steps)

    def update(self, known: Knowledge, steps: Array) -> Array:
        return self._method.update(self._fit_and_debias(known), steps)

    def age(self, known: Knowledge, steps: Array) -> int:
        corrected = self._fit_and_debias(known)
        closure = LONG_AGO if corrected is known else known.past.steps_in(GATE_CLOSURE_HOURS)
        return min(self._method.age(corrected, steps), closure)

    def correction(self, known: Knowledge, steps: Array) -> Array:
        return np.asarray(self._fit_and_debias(known).day_ahead(steps) - known.day_ahead(steps))

    def spread(self, known: Knowledge, steps: Array) -> Spread | None:
        if not known.settings.fits_on_past_errors:
            return None
        known = self._fit_and_debias(known)
        fitted, past = self._spread, known.past
        if fitted:
            recent = past.last(past.steps_in(VOLATILITY_HOURS) + 1, fitted.sites.rows)
            fitted = replace(fitted, volatility_mw=volatility_mw(recent)[:, -1])
        if not (ensembles := self._method.ensembles(known, steps)):
            return fitted
        rows = [ensemble.rows for ensemble in ensembles] + ([fitted.sites.rows] if fitted else [])
        sites = ForecastSites.from_grid(known.grid).take(np.unique(np.concatenate(rows)))
        return EnsembleSpread(sites, past.leads(), tuple(ensembles), fitted)

    def _fit_and_debias(self, known: Knowledge) -> Knowledge:
        """The knowledge with any bias removed, after fitting on it if that is due. The learned
        forecast fits the bias itself, among its other terms."""
        keys = known.settings.forecast
        if keys.bias == "removed" and keys.update != "learned" and keys.day_ahead == "given":
            self._bias = self._bias or BiasEstimator(known)
            known = self._bias.corrected(known)
        if known.settings.fits_on_past_errors and known.step >= self._fit_due:
            if not known.step:
                _warn_of_little_history(known, known.past)
            self._method.fit(known)
            self._spread = fitted_spread(known.grid, known.past, self._method.hindcaster(known))
            to_midnight = known.clock.day_start(known.step + known.clock.day_steps) - known.step
            to_growth = int((REFIT_GROWTH - 1) * len(known.past)) + 1
            self._fit_due = known.step + min(to_growth, to_midnight)
        return known


def _warn_of_little_history(known: Knowledge, past: PastSeries) -> None:
    forecast = known.settings.forecast
    days = np.isfinite(past.error).any(axis=0).sum() / known.clock.day_steps
    if days < MIN_HISTORY_DAYS and forecast.update != "perfect":
        leaning = "the learned forecast leans on persistence, and " * (forecast.update == "learned")
        warn(
            f"there is little history: {days:.2g} days of forecast errors before the run. So "
            f"{leaning}margins for risk start small or at none; series that begin earlier help"
        )
