"""PyPSA's generators and storage units as this product's devices."""

import re

import numpy as np

from scenarios.grids.case import inverter_columns
from scenarios.grids.inventory import Inventory
from scenarios.grids.pypsa.components import Component
from scenarios.reading.problems import listing
from simulator.grid import Array, Generators, Renewables, Storage

KINDS = {"wind": "wind", "solar": "solar|pv"}
"""By a word in the carrier. Any other plant with a series counts as hydro, which draws no error."""


def follows_a_series(units: Component) -> Array:
    return np.asarray(units.varies("p_max_pu") | units.varies("p_min_pu"))


def was_on(units: Component) -> Array:
    """Before the first snapshot. A time off stands over the time on, whose default is 1."""
    is_up = (units["up_time_before"] > 0) & (units["down_time_before"] <= 0)
    return np.asarray(is_up | ~units["committable"])


def generators(units: Component, bus: Array, hours: float) -> tuple[Generators, Array]:
    """And the factor on each one's cost, by snapshot. `hours` is a snapshot's length."""
    size, is_free, price = units.size("p_nom"), units["committable"], units.series("marginal_cost")
    usual = np.where(units.varies("marginal_cost"), np.abs(price).max(axis=1), price[:, 0])
    factor = np.divide(price, usual[:, None], out=np.ones(price.shape), where=usual[:, None] != 0)
    up, down = (units[f"ramp_limit_{way}"] * size / (60 * hours) for way in ("up", "down"))
    on, off = units["up_time_before"].clip(1), units["down_time_before"]
    off = np.where(off > 0, off, units["min_down_time"].clip(1))  # Unstated, so free to start.
    is_on = was_on(units)
    is_known = is_free | ~np.isnan(units["p_init"])  # Else 0 MW would stand for off.
    low, high = units["p_min_pu"] * size, units["p_max_pu"] * size
    table = Generators.build(
        units.names,
        bus=bus,
        fuel=np.where(units["carrier"] == "", "other", units["carrier"]),
        min_mw=low,
        max_mw=high,
        **inverter_columns(size),
        ramp_mw_per_min=np.nan_to_num(up, nan=np.inf),
        ramp_down_mw_per_min=np.nan_to_num(down, nan=np.inf),
        starting_mw=np.nan_to_num(units["ramp_limit_start_up"], nan=1) * size,
        stopping_mw=np.nan_to_num(units["ramp_limit_shut_down"], nan=1) * size,
        min_up_hours=units["min_up_time"] * hours * is_free,
        min_down_hours=units["min_down_time"] * hours * is_free,
        start_cost=units["start_up_cost"] * is_free,
        must_run=~is_free,
        initial_mw=np.where(is_on, units["p_init"], 0),
        initial_hours=np.where(is_known, np.where(is_on, on, -off) * hours, np.nan),
        cost_slope=usual[:, None],
        cost_intercept=(units["stand_by_cost"] * is_free)[:, None],
        cost_quadratic=units["marginal_cost_quadratic"],
    )
    return table, factor


def renewables(units: Component, bus: Array, available_mw: Array) -> Renewables:
    carriers, size = units["carrier"].astype(str), units.size("p_nom")
    return Renewables.build(
        units.names,
        bus=bus,
        kind=[
            next((k for k, word in KINDS.items() if re.search(word, x, re.I)), "hydro")
            for x in carriers
        ],
        capacity_mw=np.maximum(size, available_mw.max(axis=1)),
        cost_linear=units["marginal_cost"],
        **inverter_columns(size),
    )


def unfit_series(units: Component) -> list[str]:
    """A plant that follows a series has one price and no other rule, and a price that follows a
    series must be a unit's whole cost."""
    has_curve = (units["marginal_cost_quadratic"] != 0) | (units["stand_by_cost"] != 0)
    has_rules = units["committable"] | has_curve | units.varies("marginal_cost")
    has_rules |= (units["ramp_limit_up"] < 1) | (units["ramp_limit_down"] < 1)
    is_plant, is_priced = follows_a_series(units), units.varies("marginal_cost")
    takes = (units.series("p_min_pu") < 0).any(axis=1)
    causes = {
        "follow a series, and have commitment, ramps or several prices": is_plant & has_rules,
        "follow a series, and can take power": is_plant & takes,
        "have a series of prices, and a quadratic or stand-by cost": is_priced & has_curve,
    }
    return [
        f"generators {listing(units.names[x])} {cause}" for cause, x in causes.items() if x.any()
    ]


def storage(units: Component, bus: Array, inventory: Inventory) -> Storage:
    size, is_cyclic = units.size("p_nom"), units["cyclic_state_of_charge"]
    energy = size * units["max_hours"]
    initial = np.where(is_cyclic, energy / 2, units["state_of_charge_initial"])
    if is_cyclic.any():
        inventory.assumed.append(
            f"the cyclic storage_units {listing(units.names[is_cyclic])} begin and end half full"
        )
    if (is_leaking := (units["standing_loss"] > 0) & (initial > 0) & ~is_cyclic).any():
        inventory.assumed.append(
            f"storage_units {listing(units.names[is_leaking])} have their standing loss in the "
            "first snapshot too, unlike in PyPSA"
        )
    return Storage.build(
        units.names,
        bus=bus,
        energy_mwh=energy,
        charge_mw=-units["p_min_pu"] * size,
        discharge_mw=units["p_max_pu"] * size,
        charge_efficiency=np.where(units["p_min_pu"] < 0, units["efficiency_store"], 1),
        discharge_efficiency=np.where(units["p_max_pu"] > 0, units["efficiency_dispatch"], 1),
        self_discharge_per_hour=units["standing_loss"],
        initial_mwh=initial,
        terminal_mwh=np.where(is_cyclic, initial, np.nan),
        discharge_cost=units["marginal_cost"],
        **inverter_columns(size),
    )
