"""Fitting the spread of any forecast on the errors that it would have made in the past."""

import numpy as np

from controllers.forecast.past import Past
from controllers.forecast.regression import bounded_fit, normal_equations
from controllers.forecast.simple import Hindcast, possible_mw
from simulator.grid import Array, Grid
from simulator.spread import Sites, Spread

VOLATILITY_HOURS = 2
FEWEST_PATHS, FULL = 12, 0.75
LEAST_SIZE = 0.15
"""Of a site's mean error. Errors that are made in calm conditions are not blown up without end."""


def fitted_spread(grid: Grid, past: Past, hindcast: Hindcast) -> Spread | None:
    """The size of an error is a regression of its magnitude on the conditions.

    It is None until there are errors to go by.
    """
    leads = tuple(lead for lead in past.leads() if len(past.origins(lead)) >= FEWEST_PATHS)
    if not leads or not (rows := past.erring_sites()).size:
        return None
    sites, own = Sites.of(grid, rows), past.last(len(past), rows)
    volatility, weights, shocks = volatility_mw(own), [], []
    for lead in leads:
        origins = past.origins(lead)
        steps, last = origins + lead - 1, own.at(own.actual, origins - 1)
        expected = possible_mw(
            sites, hindcast(origins, steps)[rows], own.at(own.curve, steps), last
        )
        conditions = sites.conditions(np.nan_to_num(expected), own.at(volatility, origins - 1))
        errors = np.where(conditions[0] > 0, own.at(own.actual, steps) - expected, np.nan)
        weights.append(_sizes(conditions, np.abs(errors)))
        size = (conditions * weights[-1].T[..., None]).sum(axis=0)
        shocks.append(_filled(errors / size.clip(1e-9), sites.kind).astype(np.float32))
    return Spread(sites, leads, tuple(weights), tuple(shocks), volatility[:, -1])


def volatility_mw(past: Past) -> Array:
    """The mean move of each site's error from step to step, over the hours up to each step."""
    return past.recent_mean(np.abs(np.diff(past.error, prepend=np.nan)), VOLATILITY_HOURS)


def _sizes(conditions: Array, magnitude_mw: Array) -> Array:
    cases = np.isfinite(magnitude_mw).sum(axis=1, keepdims=True).clip(1)
    least = LEAST_SIZE * np.nansum(magnitude_mw, axis=1, keepdims=True) / cases
    floor = least * np.eye(len(conditions))[0]
    gram, moment = normal_equations(conditions, magnitude_mw - least)
    return np.asarray(floor + bounded_fit(gram, moment, np.inf, floor))


def _filled(shocks: Array, kind: Array) -> Array:
    """Paths that lack most sites of a kind, as the sun by night, take those from another path."""
    for own in (kind == name for name in np.unique(kind)):
        known = np.isfinite(shocks[own]).sum(axis=0)
        is_full = known >= FULL * known.max()
        again = np.resize(np.flatnonzero(is_full), len(known))
        shocks[own] = shocks[own][:, np.where(is_full, np.arange(len(known)), again)]
    return np.nan_to_num(shocks)
