"""What the reserve products require, and who may hold them.

A unit can hold no reserve for load that it cannot reach. So each product's requirement is shared
among the interconnections by the demand that its areas have in each.
"""

from dataclasses import dataclass

import numpy as np

from simulator.data.arrays import Array, ByStep, summed_by
from simulator.devices.generators import LOAD_SHEDDING, Generators, ramps_mw
from simulator.network.dc import interconnections
from simulator.network.grid import Grid, Reserves
from simulator.operation.window import Window

SPINNING_MINUTES = float(Reserves.usual().minutes[0])


@dataclass(frozen=True, eq=False)
class ReserveHeld(ByStep):
    """MW by device, product and step. No product has more than it requires."""

    generator_mw: Array
    storage_mw: Array


def in_force(window: Window) -> Array:
    """By product."""
    products, settings = window.grid.reserves, window.settings.commitment
    is_held = (products.source != "case") | (settings.reserves == "case")
    is_held[0] = settings.reserve_fraction > 0
    return np.asarray(is_held)


def has_products(window: Window) -> bool:
    """Whether there is more to hold than `commitment.reserve_fraction`."""
    return bool(in_force(window)[1:].any())


def in_areas(grid: Grid) -> Array:
    """Product by bus."""
    area = grid.buses.area.astype(str)
    return np.array([np.isin(area, x.split(",")) | (not x) for x in grid.reserves.areas.tolist()])


def providers(grid: Grid) -> tuple[Array, Array]:
    """Whether each unit, and each battery, may hold each product."""
    inside, products, units = in_areas(grid), grid.reserves, grid.generators
    barred = [np.isin(units.category, x.split(",")) & bool(x) for x in products.barred.tolist()]
    may_store = ~np.isnan(products.storage_minutes)[:, None]
    may_hold = ~np.array(barred) & (units.category != LOAD_SHEDDING)
    return (inside[:, units.bus] & may_hold).T, (inside[:, grid.storage.bus] & may_store).T


def spinning_needed_mw(window: Window) -> Array:
    """For `commitment.reserve_fraction`; interconnection by step."""
    demand = summed_by(interconnections(window.grid, window.in_service), window.demand_mw)
    return np.asarray(window.settings.commitment.reserve_fraction * demand.clip(0))


def spinning_limit_mw(units: Generators) -> Array:
    _, up = ramps_mw(units, SPINNING_MINUTES / 60)
    return np.where(units.category == LOAD_SHEDDING, 0, np.minimum(up, units.max_mw - units.min_mw))


def others_by_bus_mw(window: Window) -> Array:
    """What the other products require, shared by demand; product by bus by step."""
    products, inside = window.grid.reserves, in_areas(window.grid)[..., None]
    demand = window.demand_mw * inside
    required = products.fraction[:, None] * demand.sum(axis=1).clip(0)
    required += 0 if window.reserve_mw is None else window.reserve_mw
    weight = demand.clip(0) + 1e-12 * inside
    share = weight / weight.sum(axis=1, keepdims=True)
    return np.asarray(share * (required * in_force(window)[:, None])[:, None])


def others_up_mw(window: Window) -> Array | float:
    """The upward ones together; bus by step."""
    if not has_products(window):
        return 0.0
    return np.asarray(others_by_bus_mw(window)[window.grid.reserves.direction == "up"].sum(axis=0))


def needed_mw(window: Window, spinning_mw: Array | None = None) -> Array:
    """Product by interconnection by step. A plan states its own need of the first product."""
    first = spinning_needed_mw(window) if spinning_mw is None else spinning_mw
    needed = np.zeros((len(window.grid.reserves), *first.shape))
    if has_products(window):
        place = interconnections(window.grid, window.in_service)
        needed += [summed_by(place, mw) for mw in others_by_bus_mw(window)]
    needed[0] = first
    return needed
