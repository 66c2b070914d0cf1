"""The merit-order price of energy, which values the stored energy that each policy uses up.

It depends on the scenario alone. A policy's own prices would not do: they differ between policies
with the same output, and they include penalties that no unit's fuel explains.
"""

from dataclasses import replace

import numpy as np

from simulator.data.arrays import Array, sum_by_group, summed_by
from simulator.devices.unit_costs import segment_prices, segments
from simulator.network.dc import interconnections
from simulator.operation.window import Window

BISECTIONS = 60


def merit_order_price(window: Window) -> Array:
    """The marginal cost of meeting demand with the cheapest offers, in $/MWh by bus and step.

    Each interconnection is cleared by itself, with no line limits, minimum outputs or ramps.
    Where its offers fall short the most expensive one sets the price, and with none it is 0.
    """
    place, step = interconnections(window.grid, window.in_service), np.arange(window.steps)
    demand = summed_by(place, window.demand_mw)
    bus, width, first, last = _offers(window)
    at = place[bus], step
    low, high = np.full(demand.shape, np.inf), np.full(demand.shape, -np.inf)
    np.minimum.at(low, at, np.where(width > 0, first, np.inf))
    np.maximum.at(high, at, np.where(width > 0, last, -np.inf))
    low, high = np.nan_to_num([low, high], posinf=0, neginf=0)
    for _ in range(BISECTIONS):
        price = (low + high) / 2
        accepted = np.clip((price[at] - first) / np.maximum(last - first, 1e-12), 0, 1)
        is_enough = sum_by_group(place[bus], width * accepted, len(demand)) >= demand - 1e-9
        low, high = np.where(is_enough, low, price), np.where(is_enough, price, high)
    return np.asarray(high.round(9)[place, step])


def _offers(window: Window) -> tuple[Array, Array, Array, Array]:
    """The supply offers (cost segments and renewables): each one's bus and, by step, its MW and the
    marginal cost of its first and last MW. Dispatchable loads are left out."""
    units, plants = window.grid.generators, window.grid.renewables
    useful = units.max_mw.clip(0, window.demand_mw.clip(0).sum(axis=0).max())
    from_zero = replace(units, min_mw=0 * useful, max_mw=useful)
    pieces = segments(from_zero, np.empty((len(units), 0, 1)), with_quadratic=False)
    width = pieces.filled(units.running_range_mw(window)[1]) * window.committed[:, None]
    curvature = 2 * (units.cost_quadratic[:, None] * window.cost_factor)[:, None]
    first, last = (
        segment_prices(window, pieces) + curvature * mw
        for mw in (pieces.start_mw, pieces.start_mw + width)
    )
    running = np.outer(plants.cost_linear, np.ones(window.steps))
    return (
        np.append(units.bus.repeat(width.shape[1]), plants.bus),
        np.vstack([*width, window.renewable_mw]),
        np.vstack([*first, running]),
        np.vstack([*last, running]),
    )
