"""Converting PyPSA's storage units, and its stores with their links, to gridmpc's stores.

PyPSA takes no standing loss in the first snapshot, and gridmpc does. So the initial level is the
one that decays to PyPSA's in that time. A cyclic store starts a run half full.
"""

from typing import Any

import numpy as np
import pandas as pd

from scenarios.grids.case import inverter_mvar_limits
from scenarios.grids.pypsa.components import (
    BRANCHES,
    DEVICE_KINDS,
    PypsaTable,
    PypsaTables,
    varying,
)
from simulator.data.arrays import Array
from simulator.devices.storage import Storage


def build_storage_units(
    units: PypsaTable, bus: Array, hours: float
) -> tuple[Storage, dict[str, Array]]:
    """Build `Storage` and its series, for snapshots of length `hours`."""
    size, (low, high) = units.capacity("p_nom"), units.limits_mw()
    charge, discharge = -low.min(axis=1), high.max(axis=1)
    levels = units["state_of_charge_initial"], units["cyclic_state_of_charge"]
    table = Storage.build(
        units.names,
        bus=bus,
        charge_mw=charge,
        discharge_mw=discharge,
        charge_efficiency=np.where(charge > 0, units["efficiency_store"], 1),
        discharge_efficiency=np.where(discharge > 0, units["efficiency_dispatch"], 1),
        inflow_mw=np.where(units.varies("inflow"), 0, units["inflow"]),
        discharge_cost=units["marginal_cost"],
        **_level_columns(units, 0 * size, size * units["max_hours"], *levels, hours),
        **inverter_mvar_limits(size),
    )
    series = {"charge_limit": -low, "discharge_limit": high, "inflow": units.series("inflow")}
    return table, {name: varying(values) for name, values in series.items()}


def _level_columns(
    part: PypsaTable, least: Array, most: Array, initial: Array, is_cyclic: Array, hours: float
) -> dict[str, Any]:
    kept = (1 - part["standing_loss"]) ** hours
    initial = np.where(is_cyclic, (least + most) / 2, initial / kept)
    return {
        "min_mwh": least,
        "energy_mwh": most,
        "self_discharge_per_hour": part["standing_loss"],
        "initial_mwh": initial,
        "terminal_mwh": np.where(is_cyclic, initial, np.nan),
        "cyclic": is_cyclic,
    }


def batteries(parts: PypsaTables) -> pd.DataFrame:
    """The stores that are a battery together with their links, by the stores' names.

    Such a store is alone at its own `bus`. It is joined to one `grid_bus` by a one-way `charger`
    that has no cost, and a one-way `discharger`. Any other store keeps its bus and its links.
    """
    stores, links = parts["stores"], parts["links"]
    ends = [parts[kind]["bus"] for kind in DEVICE_KINDS]
    ends += [parts[kind][end] for kind in (*BRANCHES, "links") for end in ("bus0", "bus1")]
    terminals = pd.Series(np.concatenate(ends)).value_counts()
    is_plain = (links.range_mw()[0] == 0).all(axis=1) & ~links.is_fixed().any(axis=1)
    plain = pd.DataFrame({x: links[x] for x in ("bus0", "bus1", "marginal_cost")}, links.names)
    plain = plain[is_plain].rename_axis("link").reset_index()
    chargers = plain[plain["marginal_cost"] == 0]
    found = (
        pd.DataFrame({"store": stores.names, "bus": stores["bus"]})
        .merge(
            chargers.rename(columns={"link": "charger", "bus0": "grid_bus", "bus1": "bus"}),
            on="bus",
        )
        .merge(
            plain.rename(columns={"link": "discharger", "bus0": "bus", "bus1": "grid_bus"}),
            on=["bus", "grid_bus"],
        )
    )
    found = found[(terminals[found["bus"]] == 3).to_numpy() & ~found["grid_bus"].isin(found["bus"])]
    return found.set_index("store")[["bus", "grid_bus", "charger", "discharger"]]


def build_stores(
    stores: PypsaTable, links: PypsaTable, joined: pd.DataFrame, buses: Array, hours: float
) -> tuple[Storage, dict[str, Array]]:
    """Build `Storage` and its series from stores. `joined` are the `batteries` among them.

    A store has no limit of power of its own, so one without links can fill in one snapshot.
    """
    joined, size = joined.reindex(stores.names), stores.capacity("e_nom")
    has_links, most = joined["bus"].notna().to_numpy(), size * stores["e_max_pu"]

    def of_link(role: str, values: Array, otherwise: Any) -> Array:
        """The values of each store's charger or discharger."""
        own = np.array(np.broadcast_to(otherwise, (len(stores), *values.shape[1:])), float)
        own[has_links] = values[pd.Index(links.names).get_indexer(joined[role][has_links])]
        return own

    roles = "charger", "discharger"
    into, out_of = (of_link(role, links["efficiency"], 1) for role in roles)
    charge, drawn = (of_link(role, links.range_mw()[1], most[:, None] / hours) for role in roles)
    discharge = drawn * out_of[:, None]
    levels = size * stores["e_min_pu"], most, stores["e_initial"], stores["e_cyclic"]
    table = Storage.build(
        stores.names,
        bus=pd.Index(buses).get_indexer(np.where(has_links, joined["grid_bus"], stores["bus"])),
        charge_mw=charge.max(axis=1),
        discharge_mw=discharge.max(axis=1),
        charge_efficiency=into,
        discharge_efficiency=out_of,
        discharge_cost=of_link("discharger", links["marginal_cost"], 0) / out_of,
        **_level_columns(stores, *levels, hours),
        **inverter_mvar_limits(np.maximum(charge, discharge).max(axis=1)),
    )
    series = {"charge_limit": varying(charge), "discharge_limit": varying(discharge)}
    return table, series | {"inflow": np.full(charge.shape, np.nan)}
