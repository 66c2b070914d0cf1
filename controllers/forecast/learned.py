"""The `learned` forecast: a small regression for each site and lead time, fitted on past data.

    forecast = day-ahead curve + the sum of weight x feature

Each weight lies between 0 and 1, so the forecast blends simple predictors and amplifies none. The
fit is regularised towards persistence, which it equals where there is no history.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from controllers.forecast.regression import bounded_fit, normal_equations
from controllers.forecast.simple import Hindcast, NoUpdate, curve_plus_error_mw, error_decay
from simulator.data.arrays import Array
from simulator.scenario.knowledge import Knowledge
from simulator.scenario.past import NO_ERROR_MW, PastSeries

WEIGHT_TOLERANCE = 0.01
PRIOR_STD = 0.3
"""How far a weight is expected to lie from that of persistence."""
RECENT_HOURS, PROFILE_DAYS = 3, 7
RATIO_OFFSET = 0.1
"""Share of a site's mean output added to both sides of output ratios, to steady them near zero."""
FEATURE_COUNT, DAILY_ERROR = 9, 5
"""The number of features, and the index of the mean error at the same time of day."""
CURVE_FEATURES = [6, 7, 8]
"""Features that subtract the day-ahead curve. Their weights sum to at most 1: a negative weight on
the curve would leak future actuals where errors are scaled up by moving the forecast."""

Features = Callable[[Array, Array, Array], Array]
"""Maps forecast origins, target steps and the curve there to an array: feature by site by pair."""


def feature_function(past: PastSeries, usual_mw: Array) -> Features:
    """A function that gives the regression's features: the forecast error, in MW, that each simple
    predictor expects. `usual_mw` is each site's mean.
    """
    day, recent = past.clock.day_steps, past.trailing_mean(past.error, past.steps_in(RECENT_HOURS))
    daily, shape = (past.trailing_mean(mw, PROFILE_DAYS, day) for mw in (past.error, past.actual))
    shape[np.isnan(past.actual)] = np.nan
    offset = RATIO_OFFSET * np.abs(usual_mw[:, None]) + NO_ERROR_MW

    def features(origins: Array, steps: Array, curve: Array) -> Array:
        error, before = past.at(past.error, origins - 1), past.at(past.curve, origins - 1)
        growth = np.divide(curve, before, out=np.zeros(curve.shape), where=before > 0)
        back = day * ((steps - origins) // day + 1)
        usual = past.at(daily, steps - back)
        share = (error + before + offset) / (past.at(shape, origins - 1 - back).clip(0) + offset)
        guesses = [
            error,  # The last error persists,
            error * growth.clip(0, 2),  # or persists as a share of the curve,
            error - past.at(past.error, origins - 2),  # or continues its trend,
            usual - past.at(daily, origins - 1 - back),  # or moves as it does at this time of day.
            past.at(recent, origins - 1),  # The last hours' mean error returns,
            usual,  # or that of this time of day.
            before - curve,  # The change that the curve foresees does not come.
            usual_mw[:, None] - curve,  # The site returns to its mean.
            share.clip(0, 2) * past.at(shape, steps - back) - curve,  # Its daily profile holds.
        ]
        return np.asarray(np.nan_to_num(np.broadcast_arrays(*guesses)))

    return features


class LearnedUpdate(NoUpdate):
    def fit(self, known: Knowledge) -> None:
        past = known.past
        self._leads, rows = past.leads(), past.sites_with_error()
        self._usual_mw = np.nansum(past.actual, axis=1) / np.isfinite(past.actual).sum(1).clip(1)
        self._weights = np.zeros((len(self._leads), len(past.actual), FEATURE_COUNT))
        if rows.size:
            erring = past.last(len(past), rows)
            features = feature_function(erring, self._usual_mw[rows])
            fits = [_RidgeFit.at_lead(known, erring, features, lead) for lead in self._leads]
            stacked = _RidgeFit(*map(np.array, zip(*fits, strict=True)))
            self._weights[:, rows] = stacked.weights_minus_prior()

    def day_ahead(self, known: Knowledge, steps: Array) -> Array:
        return self.update(known, steps)

    def age(self, known: Knowledge, steps: Array) -> int:
        return 0

    def update(self, known: Knowledge, steps: Array) -> Array:
        recent = known.past.last((PROFILE_DAYS + 2) * known.clock.day_steps)
        now, features = np.array([known.step]), feature_function(recent, self._usual_mw)
        return self._predict(known, recent, features, now, steps, known.curve(steps))

    def hindcaster(self, known: Knowledge) -> Hindcast:
        past, features = known.past, feature_function(known.past, self._usual_mw)
        return lambda origins, steps: self._predict(
            known, past, features, origins, steps, past.at(past.curve, steps)
        )

    def _predict(
        self,
        known: Knowledge,
        past: PastSeries,
        features: Features,
        origins: Array,
        steps: Array,
        curve: Array,
    ) -> Array:
        """The forecast in MW. Weights are interpolated between the fitted lead times."""
        x, leads = features(origins, steps, curve), steps - origins + 1
        leads = leads if np.ptp(leads) else leads[:1]
        shares = [np.interp(leads, self._leads, one) for one in np.eye(len(self._leads))]
        weights = np.tensordot(self._weights.T, shares, 1)
        error = x[0] * error_decay(known, leads) + (weights * x).sum(axis=0)
        last = past.at(past.actual, origins - 1)
        return curve_plus_error_mw(known, curve, error, last, x[DAILY_ERROR] > 0)


class _RidgeFit(NamedTuple):
    """The data of a ridge regression towards persistence; by site, or by lead and site."""

    gram: Array
    moment: Array
    squares: Array
    cases: Array
    """The effective number of independent samples: overlapping forecasts have correlated errors."""
    prior: Array
    """The weights that give the persistence forecast."""

    @classmethod
    def at_lead(cls, known: Knowledge, past: PastSeries, features: Features, lead: int) -> Self:
        origins = past.origins(lead)
        steps = origins + lead - 1
        x, y = features(origins, steps, past.at(past.curve, steps)), past.at(past.error, steps)
        error, stride = np.nan_to_num(y), np.diff(origins).min(initial=lead)
        squares = (error**2).sum(axis=1)
        alike = (error[:, 1:] * error[:, :-1]).sum(axis=1) / squares.clip(1e-12)
        overlap = np.clip((1 + alike) / (1 - alike).clip(1e-6), 1, lead / stride)
        prior = np.eye(FEATURE_COUNT)[0] * error_decay(known, np.array(lead)) * np.ones((len(y), 1))
        return cls(*normal_equations(x, y), squares, np.isfinite(y).sum(axis=1) / overlap, prior)

    def weights_minus_prior(self) -> Array:
        """The fitted weights minus the prior. The ridge is the noise's variance over the prior's.

        The noise is first taken to be all that persistence misses, and then what that fit misses.
        """
        weights = self.prior
        for _ in range(2):
            fitted = np.einsum("...ij,...j", self.gram, weights)
            missed = self.squares + ((fitted - 2 * self.moment) * weights).sum(axis=-1)
            ridge = (missed.clip(0) / self.cases.clip(1e-9) / PRIOR_STD**2)[..., None]
            gram = self.gram + ridge[..., None] * np.eye(FEATURE_COUNT)
            weights = bounded_fit(gram, self.moment + ridge * self.prior, 1, weights)
        against = weights[..., CURVE_FEATURES].sum(axis=-1, keepdims=True)
        if (is_over := against > 1 + WEIGHT_TOLERANCE).any():
            highest = np.ones(weights.shape)
            highest[..., CURVE_FEATURES] = weights[..., CURVE_FEATURES] / against.clip(1)
            held = bounded_fit(gram, self.moment + ridge * self.prior, highest, weights)
            weights = np.where(is_over, held, weights)
        return np.asarray(weights - self.prior)
