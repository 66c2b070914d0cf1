"""Batteries: the STORAGE units of gen.csv, and the stores that Prescient adds to storage.csv."""

from dataclasses import replace

import numpy as np

from scenarios.grids.case import inverter_columns, joined
from scenarios.grids.rts_gmlc.folder import Folder
from scenarios.grids.rts_gmlc.network import bus_rows
from scenarios.grids.rts_gmlc.table import Table
from scenarios.grids.rts_gmlc.unit_types import unit_types
from scenarios.grids.rts_gmlc.units import reactive_range
from simulator.grid import Array, Buses, Storage

PRESCIENT_COLUMNS = ("Max Hourly Discharge Ramp Up MW", "Charge Efficiency", "Discharge Efficiency")
"""With any of these, a row of another unit is a battery at its bus, and not its reservoir."""
UNMODELLED_COLUMNS = ("Charge Cost", "Min Charge Rate MW", "Min Discharge Rate MW")


def read_batteries(folder: Folder, gen: Table, buses: Buses) -> Storage:
    units = gen.take(unit_types(gen) == "STORAGE")
    if not folder.has("storage.csv"):
        units.refuse(len(units) > 0, "GEN UID", "is a store, but storage.csv is missing")
        return Storage.build()
    stores = folder.table("storage.csv", "GEN UID")
    is_tail = np.array([cell.lower() == "tail" for cell in stores.text("position", "")], bool)
    is_unit = np.isin(stores.text("GEN UID"), units.text("GEN UID"))
    batteries = _of_units(folder, units, stores.take(is_unit & ~is_tail), buses)
    if not any(map(stores.has, PRESCIENT_COLUMNS)):
        return batteries
    added = stores.take(~is_unit & ~is_tail)
    added.refuse(np.isin(added.text("Storage"), batteries.name), "Storage", "is repeated")
    host = gen.take(added.look_up("GEN UID", gen.text("GEN UID"), "gen.csv"))
    return joined(batteries, _of_prescient(folder, added, bus_rows(host, "Bus ID", buses)))


def _of_units(folder: Folder, gen: Table, heads: Table, buses: Buses) -> Storage:
    """A unit's energy is that of its head row in storage.csv; a tail row only mirrors it."""
    if not len(gen):
        return Storage.build()
    rows = gen.look_up("GEN UID", heads.names("GEN UID"), "storage.csv with a head row")
    percent = gen.amounts("Storage Roundtrip Efficiency")
    is_wrong = (percent <= 1) | (percent > 100)
    gen.refuse(is_wrong, "Storage Roundtrip Efficiency", "is not a percentage")
    charge, discharge = gen.amounts("Pump Load MW"), gen.amounts("PMax MW")
    folder.unmodelled(gen, gen.numbers("PMin MW", 0) > 0, "PMin MW", "of a store")
    _refuse_ramp(folder, gen, "Ramp Rate MW/Min", discharge / 60)
    batteries = Storage.build(
        gen.text("GEN UID"),
        bus=bus_rows(gen, "Bus ID", buses),
        energy_mwh=np.nan,
        charge_mw=charge,
        discharge_mw=discharge,
        charge_efficiency=np.sqrt(percent / 100),
        discharge_efficiency=np.sqrt(percent / 100),
        discharge_cost=gen.amounts("VOM", 0),
        **reactive_range(gen, np.maximum(charge, discharge)),
    )
    return _completed(folder, batteries, heads.take(rows))


def _of_prescient(folder: Folder, stores: Table, bus: Array) -> Storage:
    if not len(stores):
        return Storage.build()
    charge, discharge = 1000 * stores.amounts("Inflow Limit GWh"), stores.amounts("Rating MVA")
    batteries = Storage.build(
        stores.names("Storage"),
        bus=bus,
        energy_mwh=np.nan,
        charge_mw=charge,
        discharge_mw=discharge,
        **inverter_columns(np.maximum(charge, discharge)),
    )
    return _completed(folder, batteries, stores)


def _completed(folder: Folder, batteries: Storage, stores: Table) -> Storage:
    """The batteries with what their rows of storage.csv state. Levels count from `Min SoC`."""
    energy, initial = _levels(stores)
    terminal = energy * _share(stores, "End State of Charge", np.nan)
    retention = _efficiency(stores, "Hourly Retention Rate", 1)
    least = energy * _share(stores, "Min SoC", 0)
    stores.refuse(initial < least - 1e-9, "Initial Volume GWh", "is below Min SoC")
    folder.unmodelled(stores, (least > 0) & (retention < 1), "Min SoC", "with a standing loss")
    for column in UNMODELLED_COLUMNS:
        folder.unmodelled(stores, stores.numbers(column, 0) != 0, column)
    for way, mw in (("Charge", batteries.charge_mw), ("Discharge", batteries.discharge_mw)):
        for direction in ("Up", "Down"):
            _refuse_ramp(folder, stores, f"Max Hourly {way} Ramp {direction} MW", mw)
    cost = stores.amounts("Discharge Cost", np.nan)
    return replace(
        batteries,
        energy_mwh=energy - least,
        charge_efficiency=_efficiency(stores, "Charge Efficiency", batteries.charge_efficiency),
        discharge_efficiency=_efficiency(
            stores, "Discharge Efficiency", batteries.discharge_efficiency
        ),
        self_discharge_per_hour=1 - retention,
        initial_mwh=(initial - least).clip(0),
        terminal_mwh=(np.where(np.isnan(terminal), initial, terminal) - least).clip(0),
        discharge_cost=np.where(np.isnan(cost), batteries.discharge_cost, cost),
    )


def _refuse_ramp(folder: Folder, table: Table, column: str, full_in_an_hour: Array) -> None:
    """A battery has no ramp limit. One that allows full power within an hour is only named."""
    ramp = table.peek().limits(column)
    which = "that keeps a store from full power for over an hour"
    folder.unmodelled(table, (ramp > 0) & (ramp < full_in_an_hour - 1e-9), column, which)


def _levels(stores: Table) -> tuple[Array, Array]:
    """The capacity and the initial level in MWh."""
    energy, initial = (1000 * stores.amounts(f"{level} Volume GWh") for level in ("Max", "Initial"))
    stores.refuse(initial > energy, "Initial Volume GWh", "is above Max Volume GWh")
    return energy, initial


def _share(stores: Table, column: str, blank: float) -> Array:
    share = stores.amounts(column, blank)
    stores.refuse(share > 1, column, "is above 1")
    return share


def _efficiency(stores: Table, column: str, blank: Array | float) -> Array:
    share = _share(stores, column, np.nan)
    stores.refuse(share == 0, column, "should be above 0")
    return np.where(np.isnan(share), blank, share)
