"""Applies a series of `cost_linear`, and the price of CO2, to the generators."""

from dataclasses import replace

import numpy as np

from scenarios.keys.schema import ScenarioFile
from scenarios.reading.problems import Problems, listing
from simulator.data.arrays import Array
from simulator.devices.generators import Generators


def with_prices(
    units: Generators, has_series: Array, keys: ScenarioFile, problems: Problems
) -> Generators:
    """The units with the price of their CO2, and without the part of a cost curve that a series
    takes the place of: the linear term, or the whole of a piecewise-linear curve."""
    is_piecewise = np.ptp(units.cost_slope, axis=1) > 0
    if price := keys.costs.co2:
        _check_co2_rates(units, problems)
    return replace(
        units,
        cost_slope=units.cost_slope * ~has_series[:, None],
        cost_intercept=units.cost_intercept * ~(has_series & is_piecewise)[:, None],
        co2_price=np.full(len(units), price),
    )


def _check_co2_rates(units: Generators, problems: Problems) -> None:
    if np.isnan(units.co2_slope).all():
        cause = "no generator has a rate of CO2 to price; state generator.NAME.co2_linear"
        problems.add(("costs", "co2"), cause)
    elif (is_concave := (np.diff(units.co2_slope, axis=1) < -1e-9).any(axis=1)).any():
        cause = (
            f"the CO2 curve of {listing(units.name[is_concave])} is not convex; state co2_linear"
        )
        problems.add(("costs", "co2"), cause)
