"""The requirements of the reserve products, and which devices may provide them.

Reserve cannot cross between interconnections, so each product's requirement is split among them
in proportion to the demand that its areas have in each.
"""

import json
from dataclasses import dataclass

import numpy as np

from simulator.data.arrays import Array, StepArrays, sum_by_group, summed_by
from simulator.devices.generators import LOAD_SHEDDING, Generators, ramps_mw
from simulator.devices.unit_switching import reach_from_off_mw
from simulator.network.dc import interconnections
from simulator.network.grid import Grid, Reserves
from simulator.operation.limits import connections_with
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


def needs_reserve_variables(window: Window) -> bool:
    """Whether a model states each device's reserve. Spinning reserve alone needs no variables,
    unless units' limits change in time, or a unit is behind a shared connection."""
    is_shared = len(window.grid.limits) and len(connections_with(window.grid, "generator"))
    return has_extra_products(window) or window.has_unit_limits or bool(is_shared)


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
    named = [json.loads(x or "null") for x in products.providers.tolist()]
    is_unit, is_store = (
        np.array([np.isin(table.name, x or []) | (x is None) for x in named])
        for table in (units, grid.storage)
    )
    may_store = inside[:, grid.storage.bus] & may_store & is_store
    return (inside[:, units.bus] & may_hold & is_unit).T, may_store.T


def standby_reach_mw(window: Window) -> Array:
    """What each unit could give of each product if it were off; unit by product by step."""
    grid, units, products = window.grid, window.grid.generators, window.grid.reserves
    reach = np.column_stack([reach_from_off_mw(units, minutes) for minutes in products.minutes])
    reach *= eligible_providers(grid)[0] & products.offline
    most = units.running_range_mw(window)[1].clip(0) * window.standby * ~window.is_given
    return np.asarray(np.minimum(reach[..., None], most[:, None]))


def standby_credit_mw(window: Window, island: Array) -> Array | float:
    """The part of the upward requirement that units which are off can hold; island by step."""
    if window.standby is None:
        return 0.0
    grid, reach = window.grid, standby_reach_mw(window) * ~window.committed[:, None]
    required = np.array([summed_by(island, mw) for mw in required_by_bus_mw(window)])
    credit, at = np.zeros(required.shape[1:]), island[grid.generators.bus]
    for product in np.argsort(grid.reserves.minutes, kind="stable"):
        spare = sum_by_group(at, reach[:, product], len(credit)) - credit
        credit += spare.clip(0, required[product])
    return credit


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
