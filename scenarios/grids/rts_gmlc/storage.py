"""Batteries: the STORAGE units of gen.csv, and the stores that Prescient adds to storage.csv."""

import numpy as np

from scenarios.grids.case import joined
from scenarios.grids.rts_gmlc.folder import Folder
from scenarios.grids.rts_gmlc.network import bus_rows
from scenarios.grids.rts_gmlc.table import Table
from scenarios.grids.rts_gmlc.units import reactive_range, unit_types
from simulator.grid import INVERTER_MVAR_PER_MW, Array, Buses, Storage

PRESCIENT_COLUMNS = ("Max Hourly Discharge Ramp Up MW", "Charge Efficiency", "Discharge Efficiency")
"""With any of these, a row of another unit is a battery at its bus, and not its reservoir."""


def read_batteries(folder: Folder, gen: Table, buses: Buses) -> Storage:
    units = gen.take(unit_types(gen) == "STORAGE")
    if not folder.has("storage.csv"):
        units.refuse(np.ones(len(units), bool), "GEN UID", "is a store, but storage.csv is missing")
        return Storage.build()
    stores = folder.table("storage.csv", "GEN UID")
    is_tail = np.array([cell.lower() == "tail" for cell in stores.text("position", "")], bool)
    is_unit = np.isin(stores.text("GEN UID"), units.text("GEN UID"))
    batteries = _of_units(units, stores.take(is_unit & ~is_tail), buses)
    if not any(map(stores.has, PRESCIENT_COLUMNS)):
        return batteries
    added = stores.take(~is_unit & ~is_tail)
    added.refuse(np.isin(added.text("Storage"), batteries.name), "Storage", "is repeated")
    host = gen.take(added.look_up("GEN UID", gen.text("GEN UID"), "gen.csv"))
    return joined(batteries, _of_prescient(added, bus_rows(host, "Bus ID", buses)))


def _of_units(gen: Table, heads: Table, buses: Buses) -> Storage:
    """A unit's energy is that of its head row in storage.csv; a tail row only mirrors it."""
    if not len(gen):
        return Storage.build()
    rows = gen.look_up("GEN UID", heads.names("GEN UID"), "storage.csv with a head row")
    energy, initial = _levels(heads.take(rows))
    percent = gen.amounts("Storage Roundtrip Efficiency")
    is_wrong = (percent <= 1) | (percent > 100)
    gen.refuse(is_wrong, "Storage Roundtrip Efficiency", "is not a percentage")
    charge, discharge = gen.amounts("Pump Load MW"), gen.amounts("PMax MW")
    return Storage.build(
        gen.text("GEN UID"),
        bus=bus_rows(gen, "Bus ID", buses),
        energy_mwh=energy,
        charge_mw=charge,
        discharge_mw=discharge,
        charge_efficiency=np.sqrt(percent / 100),
        discharge_efficiency=np.sqrt(percent / 100),
        initial_mwh=initial,
        terminal_mwh=initial,
        discharge_cost=gen.amounts("VOM", 0),
        **reactive_range(gen, np.maximum(charge, discharge)),
    )


def _of_prescient(stores: Table, bus: Array) -> Storage:
    if not len(stores):
        return Storage.build()
    energy, initial = _levels(stores)
    charge, discharge = 1000 * stores.amounts("Inflow Limit GWh"), stores.amounts("Rating MVA")
    terminal = energy * _share(stores, "End State of Charge", np.nan)
    mvar = INVERTER_MVAR_PER_MW * np.maximum(charge, discharge)
    return Storage.build(
        stores.names("Storage"),
        bus=bus,
        energy_mwh=energy,
        charge_mw=charge,
        discharge_mw=discharge,
        charge_efficiency=_efficiency(stores, "Charge Efficiency"),
        discharge_efficiency=_efficiency(stores, "Discharge Efficiency"),
        self_discharge_per_hour=1 - _efficiency(stores, "Hourly Retention Rate"),
        initial_mwh=initial,
        terminal_mwh=np.where(np.isnan(terminal), initial, terminal),
        discharge_cost=stores.amounts("Discharge Cost", 0),
        min_mvar=-mvar,
        max_mvar=mvar,
    )


def _levels(stores: Table) -> tuple[Array, Array]:
    """The capacity and the initial level in MWh."""
    energy, initial = (1000 * stores.amounts(f"{level} Volume GWh") for level in ("Max", "Initial"))
    stores.refuse(initial > energy, "Initial Volume GWh", "is above Max Volume GWh")
    return energy, initial


def _share(stores: Table, column: str, blank: float) -> Array:
    share = stores.amounts(column, blank)
    stores.refuse(share > 1, column, "is above 1")
    return share


def _efficiency(stores: Table, column: str) -> Array:
    share = _share(stores, column, 1)
    stores.refuse(share == 0, column, "should be above 0")
    return share
