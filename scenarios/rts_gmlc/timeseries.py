"""The series that timeseries_pointers.csv names. They are in MW; scaling factors are not used."""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from scenarios.csv import Sheet, read_sheet
from scenarios.records import DAY, Record, Records
from scenarios.rts_gmlc.folder import amounts, find, optional_table, refuse, table, whole_numbers
from simulator.errors import InputError, warn
from simulator.grid import Array, Buses, Renewables

STANDARD_SECONDS = {"DAY_AHEAD": 3600, "REAL_TIME": 300}
STAMP = ("Year", "Month", "Day", "Period")


@dataclass(frozen=True)
class Pointer:
    place: str
    simulation: str
    category: str
    column: str
    parameter: str
    file: str


def read_pointers(source: Path, stores: Sheet | None) -> list[Pointer]:
    """A pointer to a store stands for one to the store's unit, after which its column is named."""
    sheet = table(source, "timeseries_pointers.csv", "Simulation")
    unit_of = (
        dict(zip(stores.text("Storage"), stores.text("GEN UID"), strict=True)) if stores else {}
    )
    simulation = np.char.upper(sheet.text("Simulation"))
    is_unknown = ~np.isin(simulation, list(STANDARD_SECONDS))
    refuse(sheet, is_unknown, "Simulation", "is neither DAY_AHEAD nor REAL_TIME")
    cells = (sheet.text(name).tolist() for name in ("Category", "Object", "Parameter", "Data File"))
    return [
        Pointer(
            f"{sheet.path}, line {line}",
            str(side),
            category.lower(),
            str(unit_of.get(name, name)),
            " ".join(parameter.lower().split()),
            file,
        )
        for line, side, category, name, parameter, file in zip(
            sheet.lines, simulation, *cells, strict=True
        )
    ]


def demand_records(source: Path, pointers: list[Pointer], buses: Buses) -> Records:
    """An area's load is shared among its buses in proportion to their MW Load."""
    members = {}
    for pointer in pointers:
        rows = np.flatnonzero((buses.area.astype(str) == pointer.column) & (buses.demand_mw != 0))
        if (total := buses.demand_mw[rows].sum()) <= 0:
            raise InputError(f"{pointer.place}: bus.csv has no load in area {pointer.column!r}")
        members[pointer.column] = rows, buses.demand_mw[rows] / total
    if left_out := sorted(set(buses.area[buses.demand_mw != 0].astype(str)) - members.keys()):
        warn(f"{source}: area {', '.join(left_out)} has no load series, and keeps its MW Load")
    return _records(source, pointers, members, np.full(len(buses), np.inf))


def renewable_records(source: Path, pointers: list[Pointer], plants: Renewables) -> Records:
    """A solar-thermal plant gives its inflow, up to its capacity."""
    members = {str(name): (np.array([row]), np.ones(1)) for row, name in enumerate(plants.name)}
    inflows = [pointer.column for pointer in pointers if pointer.parameter == "natural_inflow"]
    ceiling = np.where(np.isin(plants.name, inflows), plants.capacity_mw, np.inf)
    return _records(source, pointers, members, ceiling)


def _records(
    source: Path, pointers: list[Pointer], members: dict[str, tuple[Array, Array]], ceiling: Array
) -> Records:
    """One record for each file. `members` gives each column's devices and their shares of it."""
    files: dict[tuple[str, str], list[Pointer]] = defaultdict(list)
    for pointer in pointers:
        files[pointer.simulation, pointer.file].append(pointer)
    paths = {key: find(source, key[1]) for key in files}
    if missing := [files[key][0] for key, path in paths.items() if path is None]:
        raise InputError(*(f"{p.place}: no such file as {source / p.file}" for p in missing))
    sides: dict[str, list[Record]] = {side: [] for side in STANDARD_SECONDS}
    for (side, file), path in paths.items():
        if path:
            columns = {pointer.column: members[pointer.column] for pointer in files[side, file]}
            sides[side].append(read_record(path, _period(source, side), columns, ceiling))
    return Records(tuple(sides["DAY_AHEAD"]), tuple(sides["REAL_TIME"]))


def _period(source: Path, side: str) -> np.timedelta64:
    seconds = STANDARD_SECONDS[side]
    if sheet := optional_table(source, "simulation_objects.csv", "Simulation_Parameters"):
        for row in np.flatnonzero(
            sheet.text("Simulation_Parameters") == "Period_Resolution"
        ).tolist():
            line = sheet.rows(row, row + 1)
            stated = whole_numbers(line, side)
            refuse(
                line, (stated < 1) | (86400 % stated.clip(1) != 0), side, "s do not divide a day"
            )
            seconds = int(stated[0])
    return np.timedelta64(seconds, "s")


def read_record(
    path: Path, period: np.timedelta64, columns: dict[str, tuple[Array, Array]], ceiling: Array
) -> Record:
    """Rows follow each other by `period`, so only those that a run needs are parsed."""
    sheet = read_sheet(path, header_has=(*STAMP, *columns))
    if not len(sheet):
        raise sheet.header_error("there are no rows under the header")
    edges = _starts(sheet.rows(0, 1), period)[0] + period * np.arange(len(sheet) + 1)
    if _starts(sheet.rows(len(sheet) - 1, len(sheet)), period)[0] != edges[-2]:
        _check_order(sheet, edges[:-1], period)
    rows = np.concatenate([rows for rows, _ in columns.values()])

    def read(first: int, last: int) -> Array:
        part = sheet.rows(first, last)
        _check_order(part, edges[first:last], period)
        blocks = [np.outer(shares, amounts(part, name)) for name, (_, shares) in columns.items()]
        return np.asarray(np.minimum(np.vstack(blocks), ceiling[rows, None]))

    return Record(path, rows, edges, read)


def _check_order(sheet: Sheet, expected: Array, period: np.timedelta64) -> None:
    cause = f"is out of place: rows should follow each other by {period}, with none missing"
    refuse(sheet, _starts(sheet, period) != expected, "Period", cause)


def _starts(sheet: Sheet, period: np.timedelta64) -> Array:
    year, month, day, number = (whole_numbers(sheet, column) for column in STAMP)
    limits = ((year, 9999), (month, 12), (day, 31), (number, DAY // period))
    for column, (values, highest) in zip(STAMP, limits, strict=True):
        refuse(sheet, (values < 1) | (values > highest), column, f"is not in 1 to {highest}")
    months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    return np.asarray(months + (day - 1) * DAY + (number - 1) * period)
