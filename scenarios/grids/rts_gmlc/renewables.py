"""Reading the renewable plants of gen.csv, with their series of maximum and minimum output."""

from dataclasses import replace

import numpy as np

from scenarios.grids.rts_gmlc.network import bus_rows
from scenarios.grids.rts_gmlc.pointers import Pointer, Pointers, constant_record
from scenarios.grids.rts_gmlc.reliability import unit_outages
from scenarios.grids.rts_gmlc.table import CsvRows
from scenarios.grids.rts_gmlc.unit_types import RENEWABLE_KINDS, unit_types
from scenarios.grids.rts_gmlc.units import reactive_range
from scenarios.series.records import SeriesRecord, SeriesRecords, rows_of
from simulator.data.arrays import Array
from simulator.devices.renewables import Renewables
from simulator.errors import InputError
from simulator.network.grid import Buses

PlantRows = dict[Pointer, int]
"""For each series pointer, the row of the plant that it applies to."""


def read_renewables(
    gen: CsvRows, buses: Buses, pointers: Pointers
) -> tuple[Renewables, SeriesRecords, SeriesRecords]:
    """The plants in these rows of gen.csv, their available output, and their minimum output."""
    types, name = unit_types(gen), gen.text("GEN UID")
    row_of = {plant: row for row, plant in enumerate(name.tolist())}
    highest, lowest = (_plant_pointers(pointers, row_of, limit) for limit in ("PMax MW", "PMin MW"))
    inflows = _inflow_pointers(pointers, row_of, without=set(highest.values()))
    stated = gen.nonnegative("PMax MW", np.nan)
    is_capped = np.isin(np.arange(len(gen)), list(inflows.values())) & ~np.isnan(stated)
    available = _plant_series(pointers, highest | inflows, np.where(is_capped, stated, np.inf))
    capacity = _capacity_mw(gen, stated, available)
    must_take = _is_must_take(pointers, highest, lowest, len(gen))
    minimum = {pointer: row for pointer, row in lowest.items() if not must_take[row]}
    min_mw = np.zeros(len(gen))  # A solar-thermal plant's PMin MW holds only while it runs.
    min_mw[types != "CSP"] = gen.take(types != "CSP").nonnegative("PMin MW", 0)
    gen.refuse(min_mw > capacity, "PMin MW", "is above PMax MW")
    pumps = gen.nonnegative("Pump Load MW", 0) > 0
    pointers.folder.refuse_if_set(gen, pumps, "Pump Load MW", "of a unit that is not STORAGE")
    plants = Renewables.build(
        name,
        bus=bus_rows(gen, "Bus ID", buses),
        kind=[RENEWABLE_KINDS[unit_type] for unit_type in types],
        capacity_mw=capacity,
        must_take=must_take,
        min_mw=np.where(must_take, 0, min_mw),
        cost_linear=gen.numbers("VOM", 0),
        **reactive_range(gen, np.where(types == "RTPV", 0, capacity)),
        **unit_outages(gen),
    )
    return plants, available, _plant_series(pointers, minimum, np.full(len(gen), np.inf))


def inflow_series(pointers: Pointers, plants: Renewables, names: Array) -> SeriesRecords:
    """The whole natural inflow of those named plants that have no series of PMax MW."""
    row_of = {name: row for row, name in enumerate(plants.name.tolist()) if name in names}
    limited = set(_plant_pointers(pointers, row_of, "PMax MW").values())
    inflows = _inflow_pointers(pointers, row_of, without=limited)
    return _plant_series(pointers, inflows, np.full(len(plants), np.inf))


def with_constant_hydro(
    available: SeriesRecords, plants: Renewables, like: tuple[SeriesRecord, ...], pointers: Pointers
) -> SeriesRecords:
    """Make hydro plants with no series always available at their PMax MW, as Prescient does.

    Wind and solar plants get no such default: the scenario must give them a series.
    """
    rows = np.setdiff1d(np.flatnonzero(plants.kind == "hydro"), rows_of(available.all_records))
    if not rows.size or not like:
        return available
    names = ", ".join(plants.name[rows])
    for stray in pointers.unused_pointers():
        if stray.is_for("Generator", "PMax MW"):
            raise InputError(
                f"{stray.where}: gen.csv has no {stray.name}, and no series is for {names}; "
                "correct the name, or remove the row"
            )
    pointers.folder.inventory.assumed.append(f"no series is for {names}, so its PMax MW holds")
    constant = constant_record(like[0], rows, plants.capacity_mw[rows])
    return replace(available, forecast=(*available.forecast, constant))


def _plant_pointers(pointers: Pointers, row_of: dict[str, int], parameter: str) -> PlantRows:
    chosen = (p for p in pointers.rows if p.is_for("Generator", parameter) and p.name in row_of)
    return {pointer: row_of[pointer.name] for pointer in chosen}


def _inflow_pointers(pointers: Pointers, row_of: dict[str, int], without: set[int]) -> PlantRows:
    """The plants' Natural_Inflow pointers. One that names a reservoir is renamed to its unit."""
    unit_of = {}
    if pointers.folder.has("storage.csv"):
        stores = pointers.folder.table("storage.csv", "GEN UID").peek()
        unit_of = dict(zip(stores.text("Storage", ""), stores.text("GEN UID"), strict=True))
    inflows = (p for p in pointers.rows if p.is_for("Generator", "Natural_Inflow"))
    renamed = (replace(p, name=str(unit_of.get(p.name, p.name))) for p in inflows)
    return {p: row_of[p.name] for p in renamed if row_of.get(p.name) not in {None, *without}}


def _plant_series(pointers: Pointers, plants: PlantRows, ceiling_mw: Array) -> SeriesRecords:
    followers = {pointer: (np.array([row]), np.ones(1)) for pointer, row in plants.items()}
    return pointers.records(followers, ceiling_mw)


def _is_must_take(pointers: Pointers, highest: PlantRows, lowest: PlantRows, count: int) -> Array:
    """Whether each plant's minimum and maximum output are the same series, making it must-take."""
    high, low = (
        {(row, p.simulation, pointers.use_data_file(p)) for p, row in plants.items()}
        for plants in (highest, lowest)
    )
    rows = set(lowest.values()) - {row for row, *_ in low - high}
    return np.isin(np.arange(count), list(rows))


def _capacity_mw(gen: CsvRows, stated: Array, available: SeriesRecords) -> Array:
    """Each plant's capacity: its PMax MW or, where that is blank, the peak of its series."""
    peak = np.full(len(gen), np.nan)
    for record in available.all_records:
        if np.isnan(stated[record.rows]).any():
            highest = record.read(0, len(record.edges) - 1).max(axis=1)
            peak[record.rows] = np.fmax(peak[record.rows], highest)
    capacity = np.where(np.isnan(stated), peak, stated)
    gen.refuse(np.isnan(capacity), "PMax MW", "should be a number, for the plant has no series")
    return capacity
