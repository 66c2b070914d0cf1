"""How far a forecast may be off: errors that it has made, resized to the present conditions.

    error = clip(size(site, lead, conditions) x a past error over its size at the time)

Each path takes all sites and leads from one past moment. So paths keep the errors' fat tails and
their correlation in space and time, and stay within zero and capacity. This is filtered historical
simulation (Barone-Adesi, Giannopoulos and Vosper, 1999).

Sites are the buses, for their demand, and then the renewables. A lead counts steps, and is 1 for
the step that is about to begin.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from simulator.data.arrays import Array, ReadOnly
from simulator.network.grid import Grid

TAIL = 0.02
"""Rarer errors than this are too few to count, and follow an exponential tail."""
ENSEMBLE_PATHS = 1000


@dataclass(frozen=True, eq=False)
class ForecastSites(ReadOnly):
    """Some of a grid's sites."""

    rows: Array
    bus: Array
    kind: Array
    capacity_mw: Array
    """Infinite for demand."""

    @classmethod
    def of(cls, grid: Grid) -> "ForecastSites":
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
        """What a megawatt more at each site injects."""
        return np.where(self.kind == "demand", -1.0, 1.0)

    def conditions(self, expected_mw: Array, volatility_mw: Array) -> Array:
        """What the size of an error goes with; condition by site by case.

        A constant; the level, which for a renewable is greatest at half its capacity; and how much
        the error has moved of late. While no sun is expected anywhere, all are zero for it.
        """
        is_demand, mw = self.kind[:, None] == "demand", np.abs(expected_mw)
        room = np.where(is_demand, mw, (self.capacity_mw[:, None] - mw).clip(0))
        is_solar = self.kind == "solar"
        is_live = ~is_solar[:, None] | mw[is_solar].any(axis=0)
        return np.array([is_live, np.sqrt(mw * room), volatility_mw * is_live])

    def resized(self, shocks: Array, size_mw: Array, expected_mw: Array) -> Array:
        """Errors by site, case and path, from shocks by site and path and the rest by case."""
        lowest = np.where(self.sign[:, None] > 0, -expected_mw.clip(0), -np.inf)
        highest = (self.capacity_mw[:, None] - expected_mw).clip(0)
        size, low, high = (mw[..., None].astype(np.float32) for mw in (size_mw, lowest, highest))
        errors = size * shocks[:, None]
        return np.asarray(np.minimum(np.maximum(errors, low, out=errors), high, out=errors))


@dataclass(frozen=True, eq=False)
class FittedSpread(ReadOnly):
    """The distribution of a forecast's errors, as fitted on its past errors."""

    sites: ForecastSites
    """Those that have erred."""
    leads: tuple[int, ...]
    weights: tuple[Array, ...]
    """For each lead, the size of an error per unit of each condition; site by condition."""
    shocks: tuple[Array, ...]
    """For each lead, past errors over their size; site by path. A longer lead has fewer paths."""
    volatility_mw: Array

    def errors_mw(self, lead: int, step: int, expected_mw: Array) -> Array:
        """Actual less expected, by site that has erred and path. `expected_mw` is of all sites.

        Beyond the longest lead that has been seen, errors grow no further.
        """
        at = min(int(np.searchsorted(self.leads, lead)), len(self.leads) - 1)
        sites, expected = self.sites, expected_mw[self.sites.rows, None]
        conditions = sites.conditions(expected, self.volatility_mw[:, None])
        size = (conditions * self.weights[at].T[..., None]).sum(axis=0)
        return sites.resized(self.shocks[at], size, expected)[:, 0]


class Ensemble(NamedTuple):
    """The members of an ensemble forecast of some sites, less their mean."""

    rows: Array
    deviations_mw: Array
    """Member by site by step from the present one; NaN where the ensemble does not reach."""


@dataclass(frozen=True, eq=False)
class EnsembleSpread(ReadOnly):
    """The distribution of errors that ensembles give, with every member equally likely. The fitted
    distribution holds for the sites and steps that they leave out."""

    sites: ForecastSites
    leads: tuple[int, ...]
    ensembles: tuple[Ensemble, ...]
    fitted: FittedSpread | None

    def errors_mw(self, lead: int, step: int, expected_mw: Array) -> Array:
        """Actual less expected in a step, by site and path. `expected_mw` is of all sites."""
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
        return self.sites.resized(errors[rows], unit_size, expected_mw[rows, None])[:, 0]


Spread = FittedSpread | EnsembleSpread


def upper_quantile(probabilities: Array | float, values: Array) -> Array:
    """The value that paths, along the last axis, exceed with each chance; chance first."""
    ranked, probabilities = np.sort(values, axis=-1).astype(float), np.asarray(probabilities)
    paths = ranked.shape[-1]
    tail = min(max(TAIL, 5 / paths), 0.5)
    rank = np.round((1 - np.maximum(probabilities, tail)) * (paths - 1)).astype(int)
    edge = round((1 - tail) * (paths - 1))
    excess = (ranked[..., edge:] - ranked[..., edge, None]).mean(axis=-1)
    beyond = np.multiply.outer(np.log(np.maximum(tail / probabilities, 1)), excess)
    return np.asarray(np.moveaxis(ranked, -1, 0)[rank] + beyond)
