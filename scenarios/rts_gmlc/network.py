"""Buses, branches and HVDC links of an RTS-GMLC folder."""

from pathlib import Path

import numpy as np

from scenarios.csv import Sheet
from scenarios.limits import MAX_BUSES
from scenarios.rts_gmlc.folder import (
    amounts,
    distinct,
    names,
    optional_table,
    refuse,
    table,
    whole_numbers,
)
from simulator.grid import Array, Branches, Buses, Links

BASE_MVA = 100.0


def read_buses(source: Path) -> Buses:
    sheet = table(source, "bus.csv", "Bus ID")
    if not 0 < len(sheet) <= MAX_BUSES:
        raise sheet.header_error(f"there should be 1 to {MAX_BUSES:,} buses, not {len(sheet):,}")
    setpoint = sheet.numbers("V Mag")
    refuse(sheet, abs(setpoint - 1) > 0.5, "V Mag", "is not a voltage in p.u.")
    place = {"latitude": "lat", "longitude": "lng"}
    return Buses.build(
        distinct(sheet, "Bus ID", whole_numbers(sheet, "Bus ID")),
        area=whole_numbers(sheet, "Area"),
        demand_mw=sheet.numbers("MW Load"),
        demand_mvar=sheet.numbers("MVAR Load"),
        shunt_mw=sheet.numbers("MW Shunt G"),
        shunt_mvar=sheet.numbers("MVAR Shunt B"),
        setpoint_pu=setpoint,
        is_reference=np.char.lower(sheet.text("Bus Type")) == "ref",
        **{
            name: sheet.numbers(column, np.nan)
            for name, column in place.items()
            if sheet.has(column)
        },
    )


def read_branches(source: Path, buses: Buses) -> Branches:
    sheet = table(source, "branch.csv", "UID")
    reactance, rating = sheet.numbers("X"), amounts(sheet, "Cont Rating")
    refuse(sheet, reactance == 0, "X", "is zero, which no power flow can take")
    ratio = amounts(sheet, "Tr Ratio", blank=0)
    return Branches.build(
        names(sheet, "UID"),
        **_ends(sheet, buses),
        resistance_pu=sheet.numbers("R"),
        reactance_pu=reactance,
        charging_pu=sheet.numbers("B"),
        rating_mva=np.where(rating == 0, np.inf, rating),
        tap=np.where(ratio == 0, 1, ratio),
    )


def read_links(source: Path, buses: Buses) -> Links:
    """A link's scheduled power is taken as its limit in both directions."""
    if (sheet := optional_table(source, "dc_branch.csv", "UID")) is None:
        return Links.build()
    limit = abs(sheet.numbers("MW Load"))
    return Links.build(names(sheet, "UID"), **_ends(sheet, buses), min_mw=-limit, max_mw=limit)


def bus_rows(sheet: Sheet, column: str, buses: Buses) -> Array:
    numbers, order = whole_numbers(sheet, column), np.argsort(buses.name)
    refuse(sheet, ~np.isin(numbers, buses.name), column, "is not in bus.csv")
    return np.asarray(order[np.searchsorted(buses.name[order], numbers)])


def _ends(sheet: Sheet, buses: Buses) -> dict[str, Array]:
    start, end = bus_rows(sheet, "From Bus", buses), bus_rows(sheet, "To Bus", buses)
    refuse(sheet, start == end, "To Bus", "is also the From Bus")
    return {"from_bus": start, "to_bus": end}
