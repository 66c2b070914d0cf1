"""Fitting the spread of any forecast on the errors that it would have made in the past."""

import numpy as np

from controllers.forecast.regression import bounded_fit, normal_equations
from controllers.forecast.simple import Hindcast
from simulator.data.arrays import Array
from simulator.network.grid import Grid
from simulator.operation.spread import FittedSpread, ForecastSites
from simulator.scenario.past import NO_ERROR_MW, PastSeries

VOLATILITY_HOURS = 2
FEWEST_PATHS, FULL = 12, 0.75
CASES, PATHS = 300, 130
"""On which a band is checked."""
HELD, WIDEST = 0.94, 2
"""The share of those cases that the 90% band is made to hold: a fit flatters its own cases."""
LEAST_SIZE = 0.15
"""Of a site's mean error. Errors that are made in calm conditions are not blown up without end."""


def fitted_spread(grid: Grid, past: PastSeries, hindcast: Hindcast) -> FittedSpread | None:
    """The size of an error is a regression of its magnitude on the conditions.

    It is None until there are errors to go by.
    """
    leads = tuple(lead for lead in past.leads() if len(past.origins(lead)) >= FEWEST_PATHS)
    if not leads:
        return None
    origins = past.origins(1)
    missed = np.abs(past.at(past.actual, origins) - hindcast(origins, origins))
    if not (rows := np.union1d(past.erring_sites(), np.nonzero(missed > NO_ERROR_MW)[0])).size:
        return None
    sites, own = ForecastSites.of(grid).take(rows), past.last(len(past), rows)
    volatility, weights, shocks = volatility_mw(own), [], []
    for lead in leads:
        origins = past.origins(lead)
        steps = origins + lead - 1
        expected = hindcast(origins, steps)[rows]
        conditions = sites.conditions(np.nan_to_num(expected), own.at(volatility, origins - 1))
        errors = np.where(conditions[0] > 0, own.at(own.actual, steps) - expected, np.nan)
        weights.append(_sizes(conditions, np.abs(errors)))
        size = (conditions * weights[-1].T[..., None]).sum(axis=0)
        shocks.append(np.zeros(errors.shape, np.float32))
        for kind in (sites.kind == name for name in np.unique(sites.kind)):
            shocks[-1][kind] = _shocks(sites.take(kind), errors[kind], size[kind], expected[kind])
    return FittedSpread(sites, leads, tuple(weights), tuple(shocks), volatility[:, -1])


def volatility_mw(past: PastSeries) -> Array:
    """The mean move of each site's error from step to step, over the hours up to each step."""
    moves = np.abs(np.diff(past.error, prepend=np.nan))
    return past.mean_of_last(moves, past.steps_in(VOLATILITY_HOURS))


def _sizes(conditions: Array, magnitude_mw: Array) -> Array:
    cases = np.isfinite(magnitude_mw).sum(axis=1, keepdims=True).clip(1)
    least = LEAST_SIZE * np.nansum(magnitude_mw, axis=1, keepdims=True) / cases
    floor = least * np.eye(len(conditions))[0]
    gram, moment = normal_equations(conditions, magnitude_mw - least)
    return np.asarray(floor + bounded_fit(gram, moment, np.inf, floor))


def _shocks(sites: ForecastSites, errors_mw: Array, size_mw: Array, expected_mw: Array) -> Array:
    """Errors over their size, of the sites of one kind.

    A moment at which most have none, as the sun by night, takes those of another. Resizing loosens
    the ties between sites, so all are then widened until their total's band holds as it should.
    """
    known = np.isfinite(errors_mw).sum(axis=0)
    is_full = known >= FULL * known.max()
    full, errors_mw = np.flatnonzero(is_full), np.nan_to_num(errors_mw)
    shocks = (errors_mw / size_mw.clip(1e-9)).astype(np.float32)
    shocks = shocks[:, np.where(is_full, np.arange(len(known)), np.resize(full, len(known)))]
    cases = full[:: -(-len(full) // CASES) | 1]
    paths, expected = (
        shocks[:, :: -(-len(known) // PATHS) | 1],
        np.nan_to_num(expected_mw[:, cases]),
    )
    totals = sites.resized(paths, size_mw[:, cases], expected).sum(axis=0)
    low, middle, high = np.quantile(totals, [0.05, 0.5, 0.95], axis=1)
    off = errors_mw[:, cases].sum(axis=0) - middle
    needed = np.abs(off) / np.where(off > 0, high - middle, middle - low).clip(1e-6)
    return np.asarray(shocks * np.float32(np.clip(np.quantile(needed, HELD), 1, WIDEST)))
