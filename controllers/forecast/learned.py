"""`learned`: a small regression for each site and lead, fitted on the past alone.

    forecast = curve + the sum of weight x feature

Each weight lies between 0 and 1, so the forecast is a blend of plain guesses and amplifies none.
The fit is drawn towards persistence, which it equals where there is no history.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from controllers.forecast.regression import bounded_fit, normal_equations
from controllers.forecast.simple import Hindcast, NoUpdate, corrected_mw, fading
from simulator.data.arrays import Array
from simulator.scenario.knowledge import Knowledge
from simulator.scenario.past import NO_ERROR_MW, PastSeries

NEGLIGIBLE = 0.01
PRIOR_SPREAD = 0.3
"""How far a weight is expected to lie from that of persistence."""
RECENT_HOURS, USUAL_DAYS = 3, 7
FAINT = 0.1
"""Of a site's mean. The share of its usual output that a site gives says little below this."""
FEATURES, USUAL = 9, 5
"""How many there are, and which is the error that is usual at the time of day."""
AGAINST_THE_CURVE = [6, 7, 8]
"""These take at most all of the curve away. Its opposite would tell of the actuals to come, where
an error is made larger by moving the forecast away from them."""

Features = Callable[[Array, Array, Array], Array]
"""From origins, the steps that they forecast and the curve there, to feature by site by pair."""


def features_of(past: PastSeries, usual_mw: Array) -> Features:
    """Each feature is what some plain guess would add to the curve."""
    day, recent = past.clock.day_steps, past.mean_of_last(past.error, past.steps_in(RECENT_HOURS))
    daily, shape = (past.mean_of_last(mw, USUAL_DAYS, day) for mw in (past.error, past.actual))
    shape[np.isnan(past.actual)], faint = np.nan, FAINT * np.abs(usual_mw[:, None]) + NO_ERROR_MW

    def features(origins: Array, steps: Array, curve: Array) -> Array:
        error, before = past.at(past.error, origins - 1), past.at(past.curve, origins - 1)
        growth = np.divide(curve, before, out=np.zeros(curve.shape), where=before > 0)
        back = day * ((steps - origins) // day + 1)
        usual = past.at(daily, steps - back)
        share = (error + before + faint) / (past.at(shape, origins - 1 - back).clip(0) + faint)
        guesses = [
            error,  # The last error stays,
            error * growth.clip(0, 2),  # or stays as a share of the curve,
            error - past.at(past.error, origins - 2),  # or moves on as it last did,
            usual - past.at(daily, origins - 1 - back),  # or moves as it does at this time of day.
            past.at(recent, origins - 1),  # The last hours' mean error returns,
            usual,  # or that of this time of day.
            before - curve,  # The change that the curve foresees does not come.
            usual_mw[:, None] - curve,  # The site returns to its mean.
            share.clip(0, 2) * past.at(shape, steps - back) - curve,  # Its usual day goes on.
        ]
        return np.asarray(np.nan_to_num(np.broadcast_arrays(*guesses)))

    return features


class Learned(NoUpdate):
    def fit(self, known: Knowledge) -> None:
        past = known.past
        self._leads, rows = past.leads(), past.erring_sites()
        self._usual_mw = np.nansum(past.actual, axis=1) / np.isfinite(past.actual).sum(1).clip(1)
        self._weights = np.zeros((len(self._leads), len(past.actual), FEATURES))
        if rows.size:
            own = past.last(len(past), rows)
            features = features_of(own, self._usual_mw[rows])
            fits = [_Fit.at_lead(known, own, features, lead) for lead in self._leads]
            self._weights[:, rows] = _Fit(*map(np.array, zip(*fits, strict=True))).departures()

    def day_ahead(self, known: Knowledge, steps: Array) -> Array:
        return self.update(known, steps)

    def update(self, known: Knowledge, steps: Array) -> Array:
        recent, curve = (
            known.past.last((USUAL_DAYS + 2) * known.clock.day_steps),
            known.curve(steps),
        )
        now, features = np.array([known.step]), features_of(recent, self._usual_mw)
        return self._expected(known, recent, features, now, steps, curve)

    def hindcaster(self, known: Knowledge) -> Hindcast:
        past, features = known.past, features_of(known.past, self._usual_mw)
        return lambda origins, steps: self._expected(
            known, past, features, origins, steps, past.at(past.curve, steps)
        )

    def _expected(
        self,
        known: Knowledge,
        past: PastSeries,
        features: Features,
        origins: Array,
        steps: Array,
        curve: Array,
    ) -> Array:
        """Between the leads that are fitted, the departure from persistence is interpolated."""
        x, leads = features(origins, steps, curve), steps - origins + 1
        leads = leads if np.ptp(leads) else leads[:1]
        shares = [np.interp(leads, self._leads, one) for one in np.eye(len(self._leads))]
        weights = np.tensordot(self._weights.T, shares, 1)
        error = x[0] * fading(known, leads) + (weights * x).sum(axis=0)
        return corrected_mw(known, curve, error, past.at(past.actual, origins - 1), x[USUAL] > 0)


class _Fit(NamedTuple):
    """Least squares with a ridge towards persistence; by site, or by lead and site."""

    gram: Array
    moment: Array
    squares: Array
    cases: Array
    """How many independent ones there are: forecasts that overlap err alike."""
    prior: Array
    """Persistence's weights."""

    @classmethod
    def at_lead(cls, known: Knowledge, past: PastSeries, features: Features, lead: int) -> "_Fit":
        origins = past.origins(lead)
        steps = origins + lead - 1
        x, y = features(origins, steps, past.at(past.curve, steps)), past.at(past.error, steps)
        error, stride = np.nan_to_num(y), np.diff(origins).min(initial=lead)
        squares = (error**2).sum(axis=1)
        alike = (error[:, 1:] * error[:, :-1]).sum(axis=1) / squares.clip(1e-12)
        overlap = np.clip((1 + alike) / (1 - alike).clip(1e-6), 1, lead / stride)
        prior = np.eye(FEATURES)[0] * fading(known, np.array(lead)) * np.ones((len(y), 1))
        return cls(*normal_equations(x, y), squares, np.isfinite(y).sum(axis=1) / overlap, prior)

    def departures(self) -> Array:
        """Of the weights from the prior. The ridge is the noise's variance over the prior's.

        The noise is first taken to be all that persistence misses, and then what that fit misses.
        """
        weights = self.prior
        for _ in range(2):
            fitted = np.einsum("...ij,...j", self.gram, weights)
            missed = self.squares + ((fitted - 2 * self.moment) * weights).sum(axis=-1)
            ridge = (missed.clip(0) / self.cases.clip(1e-9) / PRIOR_SPREAD**2)[..., None]
            gram = self.gram + ridge[..., None] * np.eye(FEATURES)
            weights = bounded_fit(gram, self.moment + ridge * self.prior, 1, weights)
        against = weights[..., AGAINST_THE_CURVE].sum(axis=-1, keepdims=True)
        if (is_over := against > 1 + NEGLIGIBLE).any():
            highest = np.ones(weights.shape)
            highest[..., AGAINST_THE_CURVE] = weights[..., AGAINST_THE_CURVE] / against.clip(1)
            held = bounded_fit(gram, self.moment + ridge * self.prior, highest, weights)
            weights = np.where(is_over, held, weights)
        return np.asarray(weights - self.prior)
