"""The ledger: what an operating point costs and emits, on the true curves."""

from typing import Any

import numpy as np

from simulator.grid import Array, Generators, Storage
from simulator.protocol import OperatingPoint, Window


def _highest_line(slope: Array, intercept: Array, output_mw: Array) -> Array:
    return np.asarray((slope[..., None] * output_mw[:, None] + intercept[..., None]).max(axis=1))


def piecewise_cost_rate(units: Generators, output_mw: Array) -> Array:
    """$/h of units that are on, without the quadratic term; unit by step."""
    return _highest_line(units.cost_slope, units.cost_intercept, output_mw)


def cost_rate(units: Generators, output_mw: Array) -> Array:
    """$/h of units that are on; unit by step."""
    quadratic = units.cost_quadratic[:, None] * output_mw**2
    return np.asarray(piecewise_cost_rate(units, output_mw) + quadratic)


def holding_rate(storage: Storage, level_mwh: Any) -> Any:
    """$/h in each step for the batteries' distance from full. Levels may be a model's."""
    return ((storage.energy_mwh[:, None] - level_mwh) * storage.holding_cost[:, None]).sum(axis=0)


def terminal_cost(storage: Storage, level_mwh: Any) -> Any:
    """Dollars for the batteries' distance from full after the last step."""
    return ((storage.energy_mwh - level_mwh[:, -1]) * storage.terminal_cost).sum(axis=0)


def operating_cost(window: Window, point: OperatingPoint) -> Array:
    """Dollars in each step."""
    rate = cost_rate(window.grid.generators, point.generation_mw) * window.cost_factor
    holding = holding_rate(window.grid.storage, point.storage_mwh)
    return np.asarray(((rate * window.committed).sum(axis=0) + holding) * window.step_hours)


def start_cost(window: Window, was_online: Array) -> Array:
    before = np.column_stack([was_online, window.committed[:, :-1]])
    return np.asarray(window.grid.generators.start_cost @ (window.committed & ~before))


def penalty_cost(window: Window, point: OperatingPoint) -> Array:
    prices = window.settings.costs
    rate = prices.lost_load * point.shed_mw + prices.surplus * point.surplus_mw
    return np.asarray(rate.sum(axis=0) * window.step_hours)


def co2_tonnes(window: Window, point: OperatingPoint) -> Array:
    """In each step, from the units that have rates; NaN if none has."""
    units = window.grid.generators
    if np.isnan(units.co2_slope).all():
        return np.full(window.steps, np.nan)
    rate = _highest_line(units.co2_slope, units.co2_intercept, point.generation_mw)
    return np.asarray(np.nansum(rate * window.committed, axis=0) * window.step_hours)
