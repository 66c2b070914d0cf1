"""`learned`: a small regression for each site and lead, fitted on the past alone.

    forecast = curve + the sum of weight x feature

Each weight lies between 0 and 1, so the forecast is a blend of plain guesses and amplifies none.
The fit is drawn towards persistence, which it equals where there is no history.
"""

from collections.abc import Callable

import numpy as np

from controllers.forecast.past import Past
from controllers.forecast.regression import bounded_fit, normal_equations
from controllers.forecast.simple import Hindcast, NoUpdate, fading, within_limits
from simulator.grid import Array
from simulator.knowledge import Knowledge
from simulator.protocol import Conditions

PRIOR_SPREAD = 0.3
"""How far a weight is expected to lie from that of persistence."""
RECENT_HOURS, USUAL_DAYS = 3, 7
FEATURES = 7

Features = Callable[[Array, Array, Array], Array]
"""From origins, the steps that they forecast and the curve there, to feature by site by pair."""


def features_of(past: Past, usual_mw: Array) -> Features:
    """Each feature is what some plain guess would add to the curve."""
    day, recent = past.clock.day_steps, past.recent_mean(past.error, RECENT_HOURS)

    def features(origins: Array, steps: Array, curve: Array) -> Array:
        error, before = past.at(past.error, origins - 1), past.at(past.curve, origins - 1)
        growth = np.divide(curve, before, out=np.zeros(curve.shape), where=before > 0)
        last_seen = steps - day * ((steps - origins) // day + 1)
        daily = [past.at(past.error, last_seen - day * back) for back in range(USUAL_DAYS)]
        usual_error = np.nansum(daily, axis=0) / np.isfinite(daily).sum(axis=0).clip(1)
        guesses = [
            error,  # The last error stays,
            error * growth.clip(0, 2),  # or stays as a share of the curve,
            error - past.at(past.error, origins - 2),  # or moves on as it last did.
            past.at(recent, origins - 1),  # The last hours' mean error returns,
            usual_error,  # or that at this time of the last days.
            before - curve,  # The change that the curve foresees does not come.
            usual_mw[:, None] - curve,  # The site returns to its mean.
        ]
        return np.nan_to_num(guesses)

    return features


class Learned(NoUpdate):
    def fit(self, known: Knowledge, past: Past) -> None:
        self._leads, rows = past.leads(), past.erring_sites()
        self._usual_mw = np.nansum(past.actual, axis=1) / np.isfinite(past.actual).sum(1).clip(1)
        self._weights = np.zeros((len(self._leads), len(past.actual), FEATURES))
        if rows.size:
            own = past.last(len(past), rows)
            features = features_of(own, self._usual_mw[rows])
            systems = [_with_prior(known, own, features, lead) for lead in self._leads]
            gram, moment, prior = map(np.array, zip(*systems, strict=True))
            self._weights[:, rows] = bounded_fit(gram, moment, 1, prior) - prior

    def day_ahead(self, known: Knowledge, past: Past, steps: Array) -> Conditions:
        return self.update(known, past, steps)

    def update(self, known: Knowledge, past: Past, steps: Array) -> Conditions:
        recent = past.last(USUAL_DAYS * known.clock.day_steps)
        now, curve = np.full(len(steps), known.step), known.curve(steps).by_site
        features = features_of(recent, self._usual_mw)(now, steps, curve)
        return within_limits(known, steps, curve + self._error(known, features, steps - now + 1))

    def hindcaster(self, known: Knowledge, past: Past) -> Hindcast:
        features = features_of(past, self._usual_mw)

        def hindcast(origins: Array, steps: Array) -> Array:
            curve, lead = past.at(past.curve, steps), steps[:1] - origins[:1] + 1
            return np.asarray(curve + self._error(known, features(origins, steps, curve), lead))

        return hindcast

    def _error(self, known: Knowledge, features: Array, leads: Array) -> Array:
        """Between the leads that are fitted, the departure from persistence is interpolated."""
        shares = [np.interp(leads, self._leads, one) for one in np.eye(len(self._leads))]
        weights = np.tensordot(self._weights.T, shares, 1)
        return np.asarray(features[0] * fading(known, leads) + (weights * features).sum(axis=0))


def _with_prior(
    known: Knowledge, past: Past, features: Features, lead: int
) -> tuple[Array, Array, Array]:
    """The normal equations of one lead with a ridge towards persistence, and persistence's weights.

    The ridge is the noise's variance over the prior's. Forecasts that overlap err alike, and so
    count as fewer.
    """
    origins = past.origins(lead)
    steps = origins + lead - 1
    x, y = features(origins, steps, past.at(past.curve, steps)), past.at(past.error, steps)
    prior = np.eye(FEATURES)[0] * fading(known, np.array(lead)) * np.ones((len(y), 1))
    noise = np.nan_to_num(y - prior[:, :1] * x[0])
    variance = (noise**2).sum(axis=1) / np.isfinite(y).sum(axis=1).clip(1)
    error = np.nan_to_num(y)
    alike = (error[:, 1:] * error[:, :-1]).sum(axis=1) / (error**2).sum(axis=1).clip(1e-12)
    stride = np.diff(origins).min(initial=lead)
    overlap = np.clip((1 + alike) / (1 - alike).clip(1e-6), 1, lead / stride)
    ridge = (variance * overlap / PRIOR_SPREAD**2)[:, None]
    gram, moment = normal_equations(x, y)
    return gram + ridge[..., None] * np.eye(FEATURES), moment + ridge * prior, prior
