"""The requirements of the reserve products, and which devices may provide them.

Reserve cannot cross between interconnections, so each product's requirement is split among them
in proportion to the demand that its areas have in each.
"""

from dataclasses import dataclass

import numpy as np

from simulator.data.arrays import Array, StepArrays, summed_by
from simulator.devices.generators import LOAD_SHEDDING, Generators, ramps_mw
from simulator.network.dc import interconnections
from simulator.network.grid import Grid, Reserves
from simulator.operation.window import Window

SPINNING_MINUTES = float(Reserves.spinning_only().minutes[0])


@dataclass(frozen=True, eq=False)
class ReserveHeld(StepArrays):
    """The reserve provided, in MW by device, product and step, up to each product's requirement."""

    generator_mw: Array
    storage_mw: Array


def is_product_required(window: Window) -> Array:
    """Whether each reserve product is required under the window's settings."""
    products, settings = window.grid.reserves, window.settings.commitment
    is_held = (products.source != "case") | (settings.reserves == "case")
    is_held[0] = settings.reserve_fraction > 0
    return np.asarray(is_held)


def has_extra_products(window: Window) -> bool:
    """Whether any reserve product is required besides `commitment.reserve_fraction`."""
    return bool(is_product_required(window)[1:].any())


def bus_in_product_areas(grid: Grid) -> Array:
    """Whether each bus lies in the areas of each reserve product; product by bus."""
    area = grid.buses.area.astype(str)
    return np.array([np.isin(area, x.split(",")) | (not x) for x in grid.reserves.areas.tolist()])


def eligible_providers(grid: Grid) -> tuple[Array, Array]:
    """Whether each unit, and each battery, may hold each product."""
    inside, products, units = bus_in_product_areas(grid), grid.reserves, grid.generators
    barred = [np.isin(units.category, x.split(",")) & bool(x) for x in products.barred.tolist()]
    may_store = ~np.isnan(products.storage_minutes)[:, None]
    may_hold = ~np.array(barred) & (units.category != LOAD_SHEDDING)
    return (inside[:, units.bus] & may_hold).T, (inside[:, grid.storage.bus] & may_store).T


def spinning_needed_mw(window: Window) -> Array:
    """The spinning reserve required by `commitment.reserve_fraction`; interconnection by step."""
    demand = summed_by(interconnections(window.grid, window.in_service), window.demand_mw)
    return np.asarray(window.settings.commitment.reserve_fraction * demand.clip(0))


def spinning_limit_mw(units: Generators) -> Array:
    _, up = ramps_mw(units, SPINNING_MINUTES / 60)
    return np.where(units.category == LOAD_SHEDDING, 0, np.minimum(up, units.max_mw - units.min_mw))


def required_by_bus_mw(window: Window) -> Array:
    """Each product's requirement, spread over buses by demand; product by bus by step. It excludes
    `commitment.reserve_fraction`."""
    products, inside = window.grid.reserves, bus_in_product_areas(window.grid)[..., None]
    demand = window.demand_mw * inside
    required = products.fraction[:, None] * demand.sum(axis=1).clip(0)
    required += 0 if window.reserve_mw is None else window.reserve_mw
    weight = demand.clip(0) + 1e-12 * inside
    share = weight / weight.sum(axis=1, keepdims=True)
    return np.asarray(share * (required * is_product_required(window)[:, None])[:, None])


def upward_requirement_mw(window: Window) -> Array | float:
    """The total upward reserve required besides `commitment.reserve_fraction`; bus by step."""
    if not has_extra_products(window):
        return 0.0
    is_up = window.grid.reserves.direction == "up"
    return np.asarray(required_by_bus_mw(window)[is_up].sum(axis=0))


def needed_mw(window: Window, spinning_mw: Array | None = None) -> Array:
    """The reserve required; product by interconnection by step. `spinning_mw`, if it is given,
    replaces the first product's requirement."""
    first = spinning_needed_mw(window) if spinning_mw is None else spinning_mw
    needed = np.zeros((len(window.grid.reserves), *first.shape))
    if has_extra_products(window):
        place = interconnections(window.grid, window.in_service)
        needed += [summed_by(place, mw) for mw in required_by_bus_mw(window)]
    needed[0] = first
    return needed
