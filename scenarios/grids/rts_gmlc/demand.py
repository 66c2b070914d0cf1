"""Reading the load time series of areas, zones or single buses."""

import numpy as np

from scenarios.grids.rts_gmlc.pointers import Pointer, Pointers
from scenarios.grids.rts_gmlc.table import CsvRows, casefold, without_padding
from scenarios.reading.problems import listing
from scenarios.series.records import SeriesRecords, rows_of
from simulator.data.arrays import Array
from simulator.errors import InputError
from simulator.network.grid import Buses

COLUMNS_BY_CATEGORY = {"bus": ("Bus ID", "Bus Name"), "region": ("Area",), "loadzone": ("Zone",)}
"""The columns of bus.csv that each pointer Category refers to, where the names differ."""


def read_demand(pointers: Pointers, bus: CsvRows, buses: Buses) -> SeriesRecords:
    """Read the load series, and split each among its buses in proportion to their MW Load.

    As in Prescient, a series is ignored if bus.csv does not have its area, or if it is for a zone
    or other group whose buses already follow an area's series.
    """
    loads = [pointer for pointer in pointers.rows if casefold(pointer.parameter) == "mw load"]
    members = {c: _bus_groups(bus, c) for c in {casefold(pointer.category) for pointer in loads}}
    rows_for = {p: members[casefold(p.category)].get(without_padding(p.name), []) for p in loads}
    in_areas = {row for p in loads if p.is_for("Area", "MW Load") for row in rows_for[p]}
    followers = {
        pointer: _load_shares(pointer, np.array(rows), buses.demand_mw)
        for pointer, rows in rows_for.items()
        if rows and (pointer.is_for("Area", "MW Load") or in_areas.isdisjoint(rows))
    }
    records = pointers.records(followers, np.full(len(buses), np.inf))
    constant = np.setdiff1d(np.flatnonzero(buses.demand_mw), rows_of(records.all_records))
    unmatched = [pointer for pointer, rows in rows_for.items() if not rows]
    if constant.size and unmatched:
        stray, names = unmatched[0], listing(buses.name[constant])
        raise InputError(
            f"{stray.where}: bus.csv has no {stray.category} {stray.name}, and no series is for "
            f"the load of bus {names}; correct the name, or remove the row"
        )
    if constant.size:
        pointers.folder.inventory.assumed.append(
            f"no load series is for bus {listing(buses.name[constant])} in area "
            f"{', '.join(np.unique(buses.area[constant]).astype(str))}, so its MW Load holds"
        )
    return records


def _bus_groups(bus: CsvRows, category: str) -> dict[str, list[int]]:
    """The bus rows of each area, zone or other group in a category, by the group's name."""
    members: dict[str, list[int]] = {}
    for column in filter(bus.has, COLUMNS_BY_CATEGORY.get(category, (category,))):
        found: dict[str, list[int]] = {}
        filled = bus.take(bus.text(column) != "")
        for row, label in zip(filled.rows.tolist(), filled.labels(column).tolist(), strict=True):
            found.setdefault(without_padding(str(label)), []).append(row)
        members = found | members
    return members


def _load_shares(pointer: Pointer, rows: Array, mw: Array) -> tuple[Array, Array]:
    if len(rows) == 1:
        return rows, np.ones(1)
    rows = rows[mw[rows] != 0]
    if (total := mw[rows].sum()) <= 0:
        whose = f"{pointer.category.lower()} {pointer.name!r}"
        raise InputError(f"{pointer.where}: bus.csv has no load in {whose}")
    return rows, mw[rows] / total
