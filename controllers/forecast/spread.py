"""Fits the distribution of a forecast's errors, from the errors that it would have made."""

import numpy as np

from controllers.forecast.regression import bounded_fit, normal_equations
from controllers.forecast.simple import Hindcast
from simulator.data.arrays import Array
from simulator.network.grid import Grid
from simulator.operation.spread import FittedSpread, ForecastSites
from simulator.scenario.past import NO_ERROR_MW, PastSeries

VOLATILITY_HOURS = 2
MIN_SAMPLES, MIN_SHARE_OF_SITES = 12, 0.75
MAX_CASES, MAX_SAMPLES = 300, 130
"""The most past cases, and error samples for each, on which the 90% band is calibrated."""
TARGET_COVERAGE, MAX_WIDENING = 0.94, 2
"""The 90% band is widened to cover this share in sample, as a fit flatters its own data."""
MIN_ERROR_SHARE = 0.15
"""Lower bound on the fitted error size, as a share of a site's mean error: it is a divisor."""


def fitted_spread(grid: Grid, past: PastSeries, hindcast: Hindcast) -> FittedSpread | None:
    """Fit the error distribution by regressing error magnitude on conditions. None if no errors."""
    leads = tuple(lead for lead in past.leads() if len(past.origins(lead)) >= MIN_SAMPLES)
    if not leads:
        return None
    origins = past.origins(1)
    missed = np.abs(past.at(past.actual, origins) - hindcast(origins, origins))
    if not (rows := np.union1d(past.sites_with_error(), np.nonzero(missed > NO_ERROR_MW)[0])).size:
        return None
    sites, own = ForecastSites.from_grid(grid).take(rows), past.last(len(past), rows)
    volatility, weights, shocks = volatility_mw(own), [], []
    for lead in leads:
        origins = past.origins(lead)
        steps = origins + lead - 1
        expected = hindcast(origins, steps)[rows]
        conditions = sites.conditions(np.nan_to_num(expected), own.at(volatility, origins - 1))
        errors = np.where(conditions[0] > 0, own.at(own.actual, steps) - expected, np.nan)
        weights.append(_fit_error_size(conditions, np.abs(errors)))
        size = (conditions * weights[-1].T[..., None]).sum(axis=0)
        shocks.append(np.zeros(errors.shape, np.float32))
        for kind in (sites.kind == name for name in np.unique(sites.kind)):
            shocks[-1][kind] = _z_scores(sites.take(kind), errors[kind], size[kind], expected[kind])
    return FittedSpread(sites, leads, tuple(weights), tuple(shocks), volatility[:, -1])


def volatility_mw(past: PastSeries) -> Array:
    """The mean absolute step-to-step change of each site's error, over the preceding hours."""
    moves = np.abs(np.diff(past.error, prepend=np.nan))
    return past.trailing_mean(moves, past.steps_in(VOLATILITY_HOURS))


def _fit_error_size(conditions: Array, magnitude_mw: Array) -> Array:
    cases = np.isfinite(magnitude_mw).sum(axis=1, keepdims=True).clip(1)
    least = MIN_ERROR_SHARE * np.nansum(magnitude_mw, axis=1, keepdims=True) / cases
    floor = least * np.eye(len(conditions))[0]
    gram, moment = normal_equations(conditions, magnitude_mw - least)
    return np.asarray(floor + bounded_fit(gram, moment, np.inf, floor))


def _z_scores(sites: ForecastSites, errors_mw: Array, size_mw: Array, expected_mw: Array) -> Array:
    """Standardised errors (error over fitted size) of the sites of one kind.

    Times at which most sites have no error, such as solar at night, borrow another time's. Scaling
    weakens the correlation between sites, so all are then widened to calibrate their total's band.
    """
    known = np.isfinite(errors_mw).sum(axis=0)
    is_full = known >= MIN_SHARE_OF_SITES * known.max()
    full, errors_mw = np.flatnonzero(is_full), np.nan_to_num(errors_mw)
    shocks = (errors_mw / size_mw.clip(1e-9)).astype(np.float32)
    shocks = shocks[:, np.where(is_full, np.arange(len(known)), np.resize(full, len(known)))]
    cases = full[:: -(-len(full) // MAX_CASES) | 1]
    paths = shocks[:, :: -(-len(known) // MAX_SAMPLES) | 1]
    expected = np.nan_to_num(expected_mw[:, cases])
    totals = sites.scaled_errors(paths, size_mw[:, cases], expected).sum(axis=0)
    low, middle, high = np.quantile(totals, [0.05, 0.5, 0.95], axis=1)
    off = errors_mw[:, cases].sum(axis=0) - middle
    needed = np.abs(off) / np.where(off > 0, high - middle, middle - low).clip(1e-6)
    widening = np.clip(np.quantile(needed, TARGET_COVERAGE), 1, MAX_WIDENING)
    return np.asarray(shocks * np.float32(widening))
