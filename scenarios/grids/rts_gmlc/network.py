"""Buses, branches and HVDC links of an RTS-GMLC folder."""

from dataclasses import replace

import numpy as np

from scenarios.grids.rts_gmlc.folder import RtsFolder
from scenarios.grids.rts_gmlc.reliability import branch_outages
from scenarios.grids.rts_gmlc.table import CsvRows, without_padding
from scenarios.reading.limits import MAX_BUSES
from simulator.data.arrays import Array
from simulator.devices.links import Links
from simulator.errors import InputError
from simulator.network.grid import Branches, Buses
from simulator.scenario.stored import StoredPowerFlow

BUS_TYPES = {"": "pq", "1": "pq", "2": "pv", "3": "ref", "slack": "ref", "swing": "ref"}
"""Other accepted spellings of the bus types PQ, PV and Ref."""


def read_buses(folder: RtsFolder) -> Buses:
    bus = folder.table("bus.csv", "Bus ID")
    if not 0 < len(bus) <= MAX_BUSES:
        raise bus.sheet.header_error(f"there should be 1 to {MAX_BUSES:,} buses, not {len(bus):,}")
    bus.require("MW Load")
    return Buses.build(
        bus.require_unique("Bus ID", bus.labels("Bus ID")),
        area=bus.labels("Area") if (bus.text("Area", "") != "").any() else 1,
        demand_mw=folder.numbers_or_assumed(bus, "MW Load", 0),
        demand_mvar=folder.numbers_or_assumed(bus, "MVAR Load", 0),
        shunt_mw=bus.numbers("MW Shunt G", 0),
        shunt_mvar=bus.numbers("MVAR Shunt B", 0),
        setpoint_pu=_checked_voltage(bus, "V Mag", folder.numbers_or_assumed(bus, "V Mag", 1)),
        is_reference=_bus_types(bus) == "ref",
        latitude=bus.numbers("lat", np.nan),
        longitude=bus.numbers("lng", np.nan),
    )


def with_setpoints(buses: Buses, bus: CsvRows, gen: CsvRows, is_machine: Array) -> Buses:
    """Set each bus's voltage set point to the `V Setpoint p.u.` of its last synchronous machine.

    A PV or Ref bus with no machine uses its last inverter's. A PQ bus does not, because RTS-GMLC
    gives every inverter a placeholder of 1 p.u. Overridden values are reported as unread.
    """
    column, at = "V Setpoint p.u.", bus_rows(gen, "Bus ID", buses)
    stated, setpoint = gen.peek().numbers(column, 0), buses.setpoint_pu.copy()
    for may_regulate in (_bus_types(bus)[at] != "pq", is_machine):
        sets = may_regulate & (stated != 0)
        setpoint[at[sets]] = _checked_voltage(gen.peek().take(sets), column, stated[sets])
    gen.take((stated == setpoint[at]) | (stated == 0)).numbers(column, 0)
    return replace(buses, setpoint_pu=setpoint)


def read_operating_point(
    bus: CsvRows, gen: CsvRows, kinds: Array, links: Links
) -> StoredPowerFlow | None:
    """Read the operating point for `gridmpc flow`. A bad value is an error for that command only.

    Links carry nothing, as in RTS-GMLC's MATPOWER case: their `MW Load` is only a limit.
    """
    if not gen.has("MW Inj"):
        return None
    try:
        mva = gen.numbers("MW Inj") + 1j * gen.numbers("MVAR Inj")
        angle = bus.numbers("V Angle") if bus.has("V Angle") else np.zeros(len(bus))
    except InputError as error:
        return StoredPowerFlow({}, np.zeros(0), np.zeros(0), np.zeros(0), faults=(str(error),))
    keys = zip(kinds.tolist(), gen.text("GEN UID").tolist(), strict=True)
    voltage = bus.numbers("V Mag", 1) * np.exp(1j * np.radians(angle))
    injections = dict(zip(keys, mva, strict=True))
    return StoredPowerFlow(injections, np.zeros(len(links)), _bus_types(bus) != "pq", voltage)


def read_branches(folder: RtsFolder, buses: Buses) -> Branches:
    branch = folder.table("branch.csv", "UID")
    reactance, ratio = branch.numbers("X"), branch.nonnegative("Tr Ratio", 0)
    branch.refuse(reactance == 0, "X", "is zero, which no power flow can take")
    branch.require("Cont Rating")
    rating = folder.numbers_or_assumed(branch, "Cont Rating", np.inf)
    short_term = branch.limits("STE Rating")
    return Branches.build(
        branch.names("UID"),
        **_end_buses(branch, buses),
        resistance_pu=folder.numbers_or_assumed(branch, "R", 0),
        reactance_pu=reactance,
        charging_pu=folder.numbers_or_assumed(branch, "B", 0),
        rating_mva=np.where(rating == 0, np.inf, rating),
        emergency_mva=np.where(short_term == 0, np.nan, short_term),
        tap=np.where(ratio == 0, 1, ratio),
        **branch_outages(branch, "Perm OutRate", "Duration"),
    )


def read_links(folder: RtsFolder, buses: Buses) -> Links:
    """Read the HVDC links. A link's scheduled power is taken as its limit in both directions."""
    if not folder.has("dc_branch.csv"):
        return Links.build()
    link = folder.table("dc_branch.csv", "UID")
    limit = abs(link.numbers("MW Load"))
    return Links.build(
        link.names("UID"),
        **_end_buses(link, buses),
        min_mw=-limit,
        max_mw=limit,
        **branch_outages(link, "Line FOR Perm", "MTTR Line Hours"),
    )


def bus_rows(table: CsvRows, column: str, buses: Buses) -> Array:
    return table.indices_in(column, buses.name, "bus.csv")


def _bus_types(bus: CsvRows) -> Array:
    stated = [without_padding(cell).lower() for cell in bus.text("Bus Type", "")]
    types = np.array([BUS_TYPES.get(cell, cell) for cell in stated])
    bus.refuse(~np.isin(types, ("pq", "pv", "ref")), "Bus Type", "is not PQ, PV or Ref")
    return types


def _checked_voltage(table: CsvRows, column: str, values: Array) -> Array:
    table.refuse(abs(values - 1) > 0.5, column, "is not a voltage in p.u.")
    return values


def _end_buses(table: CsvRows, buses: Buses) -> dict[str, Array]:
    start, end = bus_rows(table, "From Bus", buses), bus_rows(table, "To Bus", buses)
    table.refuse(start == end, "To Bus", "is also the From Bus")
    return {"from_bus": start, "to_bus": end}
