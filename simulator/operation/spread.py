"""Distributions of forecast error: past errors, rescaled to the present conditions.

    error = clip(size(site, lead, conditions) x a past error over its size at the time)

Each path takes all sites and leads from one past moment. So paths keep the errors' fat tails and
their correlation in space and time, and stay within zero and capacity. This is filtered historical
simulation (Barone-Adesi, Giannopoulos and Vosper, 1999).

Sites are the buses, for their demand, and then the renewables. A lead counts steps, and is 1 for
the step that is about to begin.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from simulator.data.arrays import Array, ReadOnly
from simulator.network.grid import Grid

TAIL_PROBABILITY = 0.02
"""Errors less probable than this are too rare to count, so an exponential tail models them."""
ENSEMBLE_PATHS = 1000


@dataclass(frozen=True, eq=False)
class ForecastSites(ReadOnly):
    """Sites that are forecast: buses, for their demand, and renewable plants."""

    rows: Array
    bus: Array
    kind: Array
    capacity_mw: Array
    """Each renewable's capacity; infinite for demand."""

    @classmethod
    @lru_cache(maxsize=4)
    def from_grid(cls, grid: Grid) -> "ForecastSites":
        plants, buses = grid.renewables, len(grid.buses)
        return cls(
            np.arange(buses + len(plants)),
            np.append(np.arange(buses), plants.bus),
            np.append(np.full(buses, "demand"), plants.kind),
            np.append(np.full(buses, np.inf), plants.capacity_mw),
        )

    def take(self, kept: Array) -> "ForecastSites":
        return ForecastSites(*(values[kept] for values in vars(self).values()))

    @property
    def sign(self) -> Array:
        """The sign of each site's injection: -1 for demand and +1 for a renewable."""
        return np.where(self.kind == "demand", -1.0, 1.0)

    def conditions(self, expected_mw: Array, volatility_mw: Array) -> Array:
        """The regressors that predict the size of an error; regressor by site by case.

        They are a constant; the forecast level, which for a renewable peaks at half its capacity;
        and the error's recent volatility. At night, all three are zero for solar plants.
        """
        is_demand, mw = self.kind[:, None] == "demand", np.abs(expected_mw)
        room = np.where(is_demand, mw, (self.capacity_mw[:, None] - mw).clip(0))
        is_solar = self.kind == "solar"
        is_live = ~is_solar[:, None] | mw[is_solar].any(axis=0)
        return np.array([is_live, np.sqrt(mw * room), volatility_mw * is_live])

    def scaled_errors(self, shocks: Array, size_mw: Array, expected_mw: Array) -> Array:
        """Standardised errors (`shocks`, site by path) scaled by `size_mw` and clipped so that
        output stays within zero and capacity; site by case by path."""
        lowest = np.where(self.sign[:, None] > 0, -expected_mw.clip(0), -np.inf)
        highest = (self.capacity_mw[:, None] - expected_mw).clip(0)
        size, low, high = (mw[..., None].astype(np.float32) for mw in (size_mw, lowest, highest))
        errors = size * shocks[:, None]
        return np.asarray(np.minimum(np.maximum(errors, low, out=errors), high, out=errors))


@dataclass(frozen=True, eq=False)
class FittedSpread(ReadOnly):
    """The distribution of a forecast's errors, as fitted on its past errors."""

    sites: ForecastSites
    """The sites whose forecasts have had errors."""
    leads: tuple[int, ...]
    weights: tuple[Array, ...]
    """For each lead, the regression coefficients of the error's size; site by regressor."""
    shocks: tuple[Array, ...]
    """For each lead, standardised past errors; site by path. A longer lead has fewer paths."""
    volatility_mw: Array

    def errors_mw(self, lead: int, step: int, expected_mw: Array) -> Array:
        """Sampled errors (actual minus forecast); site by path. `expected_mw` has all sites.

        Beyond the longest lead that has been seen, errors grow no further.
        """
        at = min(int(np.searchsorted(self.leads, lead)), len(self.leads) - 1)
        sites, expected = self.sites, expected_mw[self.sites.rows, None]
        conditions = sites.conditions(expected, self.volatility_mw[:, None])
        size = (conditions * self.weights[at].T[..., None]).sum(axis=0)
        return sites.scaled_errors(self.shocks[at], size, expected)[:, 0]


class Ensemble(NamedTuple):
    """The deviations of an ensemble forecast's members from their mean, at some sites."""

    rows: Array
    deviations_mw: Array
    """The deviations by member, site and step from now; NaN beyond the ensemble's horizon."""


@dataclass(frozen=True, eq=False)
class EnsembleSpread(ReadOnly):
    """The distribution of errors that ensembles give, with every member equally likely. The fitted
    distribution holds for the sites and steps that they leave out."""

    sites: ForecastSites
    leads: tuple[int, ...]
    ensembles: tuple[Ensemble, ...]
    fitted: FittedSpread | None

    def errors_mw(self, lead: int, step: int, expected_mw: Array) -> Array:
        """Sampled errors (actual minus forecast); site by path. `expected_mw` has all sites."""
        errors = np.zeros((len(expected_mw), ENSEMBLE_PATHS), np.float32)
        paths = np.arange(ENSEMBLE_PATHS)
        if self.fitted:
            fitted = self.fitted.errors_mw(lead, step, expected_mw)
            errors[self.fitted.sites.rows] = fitted[:, paths * fitted.shape[1] // len(paths)]
        for rows, deviations in self.ensembles:
            members = deviations[paths % len(deviations), :, min(step, deviations.shape[2] - 1)].T
            errors[rows] = np.where(np.isnan(members), errors[rows], members)
        rows = self.sites.rows
        unit_size = np.ones((len(rows), 1))
        return self.sites.scaled_errors(errors[rows], unit_size, expected_mw[rows, None])[:, 0]


Spread = FittedSpread | EnsembleSpread


def upper_quantile(probabilities: Array | float, values: Array) -> Array:
    """The values that the samples in `values` (last axis) exceed with these `probabilities`.

    The result's first axis is by probability. The far tail is extrapolated as exponential.
    """
    ranked, probabilities = np.sort(values, axis=-1).astype(float), np.asarray(probabilities)
    paths = ranked.shape[-1]
    tail = min(max(TAIL_PROBABILITY, 5 / paths), 0.5)
    rank = np.round((1 - np.maximum(probabilities, tail)) * (paths - 1)).astype(int)
    edge = round((1 - tail) * (paths - 1))
    excess = (ranked[..., edge:] - ranked[..., edge, None]).mean(axis=-1)
    beyond = np.multiply.outer(np.log(np.maximum(tail / probabilities, 1)), excess)
    return np.asarray(np.moveaxis(ranked, -1, 0)[rank] + beyond)
