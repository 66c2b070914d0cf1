"""A policy's forecaster, which is refitted as history accumulates."""

from dataclasses import replace
from typing import Any

import numpy as np

from controllers.forecast.learned import LearnedUpdate
from controllers.forecast.simple import IssuedUpdate, NoUpdate, PerfectUpdate, PersistenceUpdate
from controllers.forecast.spread import VOLATILITY_HOURS, fitted_spread, volatility_mw
from controllers.forecast.users import UserForecast
from simulator.data.arrays import Array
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
        self._fit_due = 0

    def day_ahead(self, known: Knowledge, steps: Array) -> Array:
        self._fit_if_due(known)
        return self._method.day_ahead(known, steps)

    def update(self, known: Knowledge, steps: Array) -> Array:
        self._fit_if_due(known)
        return self._method.update(known, steps)

    def spread(self, known: Knowledge, steps: Array) -> Spread | None:
        self._fit_if_due(known)
        fitted, past = self._spread, known.past
        if fitted:
            recent = past.last(past.steps_in(VOLATILITY_HOURS) + 1, fitted.sites.rows)
            fitted = replace(fitted, volatility_mw=volatility_mw(recent)[:, -1])
        if not (known.settings.learns and (ensembles := self._method.ensembles(known, steps))):
            return fitted
        rows = [ensemble.rows for ensemble in ensembles] + ([fitted.sites.rows] if fitted else [])
        sites = ForecastSites.of(known.grid).take(np.unique(np.concatenate(rows)))
        return EnsembleSpread(sites, past.leads(), tuple(ensembles), fitted)

    def _fit_if_due(self, known: Knowledge) -> None:
        if known.settings.learns and known.step >= self._fit_due:
            if not known.step:
                _warn_of_little_history(known, known.past)
            self._method.fit(known)
            self._spread = fitted_spread(known.grid, known.past, self._method.hindcaster(known))
            to_midnight = known.clock.day_steps - known.step % known.clock.day_steps
            to_growth = int((REFIT_GROWTH - 1) * len(known.past)) + 1
            self._fit_due = known.step + min(to_growth, to_midnight)


def _warn_of_little_history(known: Knowledge, past: PastSeries) -> None:
    forecast = known.settings.forecast
    days = np.isfinite(past.error).any(axis=0).sum() / known.clock.day_steps
    if days < MIN_HISTORY_DAYS and forecast.update != "perfect":
        leaning = "the learned forecast leans on persistence, and " * (forecast.update == "learned")
        warn(
            f"there is little history: {days:.2g} days of forecast errors before the run. So "
            f"{leaning}margins for risk start small or at none; series that begin earlier help"
        )
