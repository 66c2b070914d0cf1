"""Buses, branches and HVDC links of an RTS-GMLC folder."""

from dataclasses import replace

import numpy as np

from scenarios.grids.rts_gmlc.folder import Folder
from scenarios.grids.rts_gmlc.table import Table, plain
from scenarios.reading.limits import MAX_BUSES
from simulator.errors import InputError
from simulator.grid import Array, Branches, Buses, Links
from simulator.stored import Stored

BUS_TYPES = {"": "pq", "1": "pq", "2": "pv", "3": "ref", "slack": "ref", "swing": "ref"}
"""Other spellings of PQ, PV and Ref."""


def read_buses(folder: Folder) -> Buses:
    bus = folder.table("bus.csv", "Bus ID")
    if not 0 < len(bus) <= MAX_BUSES:
        raise bus.sheet.header_error(f"there should be 1 to {MAX_BUSES:,} buses, not {len(bus):,}")
    bus.require("MW Load")
    return Buses.build(
        bus.distinct("Bus ID", bus.labels("Bus ID")),
        area=bus.labels("Area") if (bus.text("Area", "") != "").any() else 1,
        demand_mw=folder.filled(bus, "MW Load", 0),
        demand_mvar=folder.filled(bus, "MVAR Load", 0),
        shunt_mw=bus.numbers("MW Shunt G", 0),
        shunt_mvar=bus.numbers("MVAR Shunt B", 0),
        setpoint_pu=_voltage(bus, "V Mag", folder.filled(bus, "V Mag", 1)),
        is_reference=_bus_types(bus) == "ref",
        latitude=bus.numbers("lat", np.nan),
        longitude=bus.numbers("lng", np.nan),
    )


def with_setpoints(buses: Buses, bus: Table, gen: Table, is_machine: Array) -> Buses:
    """A bus takes the `V Setpoint p.u.` of its last synchronous machine.

    Without one, a PV or Ref bus takes that of its last inverter. A PQ bus does not, because
    RTS-GMLC gives every inverter a placeholder of 1 p.u. A value that loses counts as unread.
    """
    column, at = "V Setpoint p.u.", bus_rows(gen, "Bus ID", buses)
    stated, setpoint = gen.peek().numbers(column, 0), buses.setpoint_pu.copy()
    for has_a_say in (_bus_types(bus)[at] != "pq", is_machine):
        sets = has_a_say & (stated != 0)
        setpoint[at[sets]] = _voltage(gen.peek().take(sets), column, stated[sets])
    gen.take((stated == setpoint[at]) | (stated == 0)).numbers(column, 0)
    return replace(buses, setpoint_pu=setpoint)


def read_stored(bus: Table, gen: Table, kinds: Array, links: Links) -> Stored | None:
    """Only `flow` needs set points, so only `flow` is refused if one cannot be read.

    Links carry nothing, as in RTS-GMLC's MATPOWER case: their `MW Load` is only a limit.
    """
    if not gen.has("MW Inj"):
        return None
    try:
        mva = gen.numbers("MW Inj") + 1j * gen.numbers("MVAR Inj")
        angle = bus.numbers("V Angle") if bus.has("V Angle") else np.zeros(len(bus))
    except InputError as error:
        return Stored({}, np.zeros(0), np.zeros(0), np.zeros(0), faults=(str(error),))
    keys = zip(kinds.tolist(), gen.text("GEN UID").tolist(), strict=True)
    voltage = bus.numbers("V Mag", 1) * np.exp(1j * np.radians(angle))
    injections = dict(zip(keys, mva, strict=True))
    return Stored(injections, np.zeros(len(links)), _bus_types(bus) != "pq", voltage)


def read_branches(folder: Folder, buses: Buses) -> Branches:
    branch = folder.table("branch.csv", "UID")
    reactance, ratio = branch.numbers("X"), branch.amounts("Tr Ratio", 0)
    branch.refuse(reactance == 0, "X", "is zero, which no power flow can take")
    branch.require("Cont Rating")
    rating = folder.filled(branch, "Cont Rating", np.inf)
    short_term = branch.limits("STE Rating")
    return Branches.build(
        branch.names("UID"),
        **_ends(branch, buses),
        resistance_pu=folder.filled(branch, "R", 0),
        reactance_pu=reactance,
        charging_pu=folder.filled(branch, "B", 0),
        rating_mva=np.where(rating == 0, np.inf, rating),
        emergency_mva=np.where(short_term == 0, np.nan, short_term),
        tap=np.where(ratio == 0, 1, ratio),
    )


def read_links(folder: Folder, buses: Buses) -> Links:
    """A link's scheduled power is taken as its limit in both directions."""
    if not folder.has("dc_branch.csv"):
        return Links.build()
    link = folder.table("dc_branch.csv", "UID")
    limit = abs(link.numbers("MW Load"))
    return Links.build(link.names("UID"), **_ends(link, buses), min_mw=-limit, max_mw=limit)


def bus_rows(table: Table, column: str, buses: Buses) -> Array:
    return table.look_up(column, buses.name, "bus.csv")


def _bus_types(bus: Table) -> Array:
    stated = [plain(cell).lower() for cell in bus.text("Bus Type", "")]
    types = np.array([BUS_TYPES.get(cell, cell) for cell in stated])
    bus.refuse(~np.isin(types, ("pq", "pv", "ref")), "Bus Type", "is not PQ, PV or Ref")
    return types


def _voltage(table: Table, column: str, values: Array) -> Array:
    table.refuse(abs(values - 1) > 0.5, column, "is not a voltage in p.u.")
    return values


def _ends(table: Table, buses: Buses) -> dict[str, Array]:
    start, end = bus_rows(table, "From Bus", buses), bus_rows(table, "To Bus", buses)
    table.refuse(start == end, "To Bus", "is also the From Bus")
    return {"from_bus": start, "to_bus": end}
