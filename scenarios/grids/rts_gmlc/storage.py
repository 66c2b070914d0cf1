"""Reading batteries: the STORAGE units of gen.csv, and Prescient's extra rows in storage.csv."""

from dataclasses import replace

import numpy as np

from scenarios.grids.case import concat, inverter_mvar_limits
from scenarios.grids.rts_gmlc.folder import RtsFolder
from scenarios.grids.rts_gmlc.network import bus_rows
from scenarios.grids.rts_gmlc.reliability import unit_outages
from scenarios.grids.rts_gmlc.table import CsvRows
from scenarios.grids.rts_gmlc.unit_types import unit_types
from scenarios.grids.rts_gmlc.units import reactive_range
from simulator.data.arrays import Array
from simulator.devices.storage import Storage
from simulator.network.grid import Buses

PRESCIENT_COLUMNS = ("Max Hourly Discharge Ramp Up MW", "Charge Efficiency", "Discharge Efficiency")
"""Columns that mark Prescient's storage.csv, where a generator's row is a battery at its bus and
not its reservoir."""
UNMODELLED_COLUMNS = ("Charge Cost", "Min Charge Rate MW", "Min Discharge Rate MW")


def read_batteries(folder: RtsFolder, gen: CsvRows, buses: Buses) -> Storage:
    units = gen.take(unit_types(gen) == "STORAGE")
    if not folder.has("storage.csv"):
        units.refuse(len(units) > 0, "GEN UID", "is a store, but storage.csv is missing")
        return Storage.build()
    stores = folder.table("storage.csv", "GEN UID")
    is_unit = np.isin(stores.text("GEN UID"), units.text("GEN UID"))
    batteries = _unit_batteries(folder, units, stores.take(is_unit & ~is_tail(stores)), buses)
    if not any(map(stores.has, PRESCIENT_COLUMNS)):
        return batteries
    added = stores.take(~is_unit & ~is_tail(stores))
    added.refuse(np.isin(added.text("Storage"), batteries.name), "Storage", "is repeated")
    host = gen.take(added.indices_in("GEN UID", gen.text("GEN UID"), "gen.csv"))
    return concat(batteries, _prescient_batteries(folder, added, bus_rows(host, "Bus ID", buses)))


def is_tail(stores: CsvRows) -> Array:
    return np.array([cell.lower() == "tail" for cell in stores.text("position", "")], bool)


def _unit_batteries(folder: RtsFolder, gen: CsvRows, heads: CsvRows, buses: Buses) -> Storage:
    """Build batteries from STORAGE units. Their energy data are the head rows of storage.csv."""
    if not len(gen):
        return Storage.build()
    rows = gen.indices_in("GEN UID", heads.names("GEN UID"), "storage.csv with a head row")
    percent = gen.nonnegative("Storage Roundtrip Efficiency")
    is_wrong = (percent <= 1) | (percent > 100)
    gen.refuse(is_wrong, "Storage Roundtrip Efficiency", "is not a percentage")
    charge, discharge = gen.nonnegative("Pump Load MW"), gen.nonnegative("PMax MW")
    folder.refuse_if_set(gen, gen.numbers("PMin MW", 0) > 0, "PMin MW", "of a store")
    _refuse_slow_ramp(folder, gen, "Ramp Rate MW/Min", discharge / 60)
    batteries = Storage.build(
        gen.text("GEN UID"),
        bus=bus_rows(gen, "Bus ID", buses),
        energy_mwh=np.nan,
        charge_mw=charge,
        discharge_mw=discharge,
        charge_efficiency=np.sqrt(percent / 100),
        discharge_efficiency=np.sqrt(percent / 100),
        discharge_cost=gen.nonnegative("VOM", 0),
        **reactive_range(gen, np.maximum(charge, discharge)),
        **unit_outages(gen),
    )
    return _with_storage_data(folder, batteries, heads.take(rows))


def _prescient_batteries(folder: RtsFolder, stores: CsvRows, bus: Array) -> Storage:
    if not len(stores):
        return Storage.build()
    charge = 1000 * stores.nonnegative("Inflow Limit GWh")
    discharge = stores.nonnegative("Rating MVA")
    batteries = Storage.build(
        stores.names("Storage"),
        bus=bus,
        energy_mwh=np.nan,
        charge_mw=charge,
        discharge_mw=discharge,
        **inverter_mvar_limits(np.maximum(charge, discharge)),
    )
    return _with_storage_data(folder, batteries, stores)


def _with_storage_data(folder: RtsFolder, batteries: Storage, stores: CsvRows) -> Storage:
    """Add the energy, efficiency and cost from storage.csv. Energy is counted above `Min SoC`."""
    energy, initial = energy_mwh(stores)
    terminal = energy * _fraction(stores, "End State of Charge", np.nan)
    retention = _efficiency(stores, "Hourly Retention Rate", 1)
    least = energy * _fraction(stores, "Min SoC", 0)
    stores.refuse(initial < least - 1e-9, "Initial Volume GWh", "is below Min SoC")
    folder.refuse_if_set(stores, (least > 0) & (retention < 1), "Min SoC", "with a standing loss")
    for column in UNMODELLED_COLUMNS:
        folder.refuse_if_set(stores, stores.numbers(column, 0) != 0, column)
    for way, mw in (("Charge", batteries.charge_mw), ("Discharge", batteries.discharge_mw)):
        for direction in ("Up", "Down"):
            _refuse_slow_ramp(folder, stores, f"Max Hourly {way} Ramp {direction} MW", mw)
    cost = stores.nonnegative("Discharge Cost", np.nan)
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


def _refuse_slow_ramp(
    folder: RtsFolder, table: CsvRows, column: str, full_in_an_hour: Array
) -> None:
    """Refuse to optimise if a battery's ramp limit, which is not modelled, binds within an hour."""
    ramp = table.peek().limits(column)
    which = "that keeps a store from full power for over an hour"
    folder.refuse_if_set(table, (ramp > 0) & (ramp < full_in_an_hour - 1e-9), column, which)


def energy_mwh(stores: CsvRows) -> tuple[Array, Array]:
    """Each battery's energy capacity and initial stored energy, in MWh."""
    energy = 1000 * stores.nonnegative("Max Volume GWh")
    initial = 1000 * stores.nonnegative("Initial Volume GWh")
    stores.refuse(initial > energy, "Initial Volume GWh", "is above Max Volume GWh")
    return energy, initial


def _fraction(stores: CsvRows, column: str, blank: float) -> Array:
    share = stores.nonnegative(column, blank)
    stores.refuse(share > 1, column, "is above 1")
    return share


def _efficiency(stores: CsvRows, column: str, blank: Array | float) -> Array:
    share = _fraction(stores, column, np.nan)
    stores.refuse(share == 0, column, "should be above 0")
    return np.where(np.isnan(share), blank, share)
