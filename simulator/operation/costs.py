"""The cost and emissions of an operating point, on the exact cost curves."""

import numpy as np

from simulator.data.arrays import Array
from simulator.data.operating_point import OperatingPoint
from simulator.devices.unit_costs import co2_rate, running_cost
from simulator.operation.window import Window


def operating_cost(window: Window, point: OperatingPoint) -> Array:
    """The running cost of all devices in each step, in dollars, without start-up costs."""
    rate = sum(kind.cost_rate(window, vars(point)).sum(axis=0) for kind in window.grid.devices)
    return np.asarray(rate * window.step_hours)


def bid_value(window: Window, point: OperatingPoint) -> Array:
    """The value that dispatchable loads bid for their energy, in dollars by step. It is already
    subtracted in `operating_cost`."""
    units, mw = window.grid.generators, point.generation_mw
    rate = running_cost(units, window, 0 * mw) - running_cost(units, window, mw.clip(max=0))
    return np.asarray(rate.sum(axis=0) * window.step_hours)


def penalty_cost(window: Window, point: OperatingPoint) -> Array:
    prices = window.settings.costs
    rate = prices.lost_load * point.shed_mw + prices.surplus * point.surplus_mw
    unmet = prices.lost_load * point.unmet_draw_mw
    return np.asarray((rate.sum(axis=0) + unmet.sum(axis=0)) * window.step_hours)


def co2_tonnes(window: Window, point: OperatingPoint) -> Array:
    """The CO2 emitted in each step by the units that have emission rates; NaN if none has."""
    units = window.grid.generators
    if np.isnan(units.co2_slope).all():
        return np.full(window.steps, np.nan)
    rate = co2_rate(units, point.generation_mw) * window.committed
    return np.asarray(rate.sum(axis=0) * window.step_hours)
