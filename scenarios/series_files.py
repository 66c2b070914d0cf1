"""The user's CSV series, with each column matched to a bus or a renewable."""

import re
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import numpy as np

from scenarios.csv import TimeTable, read_series
from scenarios.problems import Problems, listing, suggestion
from scenarios.records import Record, Records
from scenarios.schema import SeriesKeys
from simulator.errors import InputError, warn
from simulator.grid import Array, Grid

METERING_SLACK = 0.05
"""Share of capacity by which a renewable's series may leave its range and be clipped."""
COLUMNS_REPORTED = 10

_UNIT = re.compile(r"[\s_]*[(\[]?\bmw[)\]]?$|_mw$")
_BUS = re.compile(r"(?:bus[\s_]*)?0*([0-9]+)(?:\.0+)?")


def read_records(grid: Grid, keys: SeriesKeys, quantity: str, problems: Problems) -> Records:
    """The files of `quantity`, which is demand or renewable."""
    sides: dict[str, tuple[Record, ...]] = {}
    for side, key in (("actual", quantity), ("forecast", f"{quantity}_forecast")):
        if (path := getattr(keys, key)) is not None:
            with problems.gathering():
                table = read_series(Path(path), keys)
                sides[side] = ((_demand if quantity == "demand" else _renewable)(grid, table),)
            if side not in sides:
                problems.faulty.add(("series",))
    return Records(**sides)


def _demand(grid: Grid, table: TimeTable) -> Record:
    row_of = {str(number): row for row, number in enumerate(grid.buses.name)}
    rows = _match(
        table,
        lambda column: row_of.get(_bus_number(column)),
        lambda column: f"is not the number of a bus in service{suggestion(column, row_of)}",
    )
    negative = (table.values < 0) & (grid.buses.demand_mw[rows, None] >= 0)
    if negative.any():
        warn(f"{_first_cell(table, negative)} is negative demand, which is taken as generation")
    return _record(table, rows, table.values)


def _renewable(grid: Grid, table: TimeTable) -> Record:
    names = grid.renewables.name.tolist()
    exact = {name: row for row, name in enumerate(names)}
    folded = _unambiguous([_folded(name) for name in names])
    by_bus = _unambiguous([str(number) for number in grid.buses.name[grid.renewables.bus]])
    rows = _match(
        table,
        lambda column: exact.get(
            column, folded.get(_folded(column), by_bus.get(_bus_number(column)))
        ),
        lambda column: (
            "matches no renewable"
            + (suggestion(column, names) or "; declare it in a [renewable.NAME] table")
        ),
    )
    capacity = grid.renewables.capacity_mw[rows, None]
    clipped = np.clip(table.values, 0, capacity)
    excess = np.abs(table.values - clipped)
    if (far := excess > METERING_SLACK * capacity).any():
        raise InputError(
            f"{_first_cell(table, far)} is outside 0 to {capacity[far.any(axis=1)][0, 0]:g} MW, "
            "the renewable's capacity_mw; series are in MW, not kW"
        )
    if (near := excess > 0).any():
        warn(f"{_first_cell(table, near)} is outside 0 to capacity; {near.sum()} values clipped")
    if ((table.values.max(axis=1) <= 1) & (capacity[:, 0] >= 10)).all() and table.values.any():
        warn(f"{table.path}: no value is above 1; series are in MW, not shares of capacity")
    return _record(table, rows, clipped)


def _match(
    table: TimeTable, find: Callable[[str], int | None], mismatch: Callable[[str], str]
) -> Array:
    """The device of each column."""
    place = f"{table.path}, line {table.header_line}"
    column_of: dict[int, str] = {}
    unknown, faults = [], []
    for column in table.columns:
        if (row := find(column)) is None:
            unknown.append(column)
        elif row in column_of:
            faults.append(f"{place}: columns {column_of[row]!r} and {column!r} are the same device")
        else:
            column_of[row] = column
    faults += [f"{place}: column {c!r} {mismatch(c)}" for c in unknown[:COLUMNS_REPORTED]]
    if rest := unknown[COLUMNS_REPORTED:]:
        faults.append(f"{place}: columns {listing(rest)} match nothing either")
    if faults:
        raise InputError(*faults)
    return np.array(list(column_of), dtype=int)


def _folded(name: str) -> str:
    return _UNIT.sub("", " ".join(name.casefold().split()))


def _bus_number(column: str) -> str:
    match = _BUS.fullmatch(_folded(column))
    return match[1] if match else ""


def _unambiguous(labels: list[str]) -> dict[str, int]:
    counts = Counter(labels)
    return {label: row for row, label in enumerate(labels) if counts[label] == 1}


def _first_cell(table: TimeTable, chosen: Array) -> str:
    column, interval = np.argwhere(chosen)[0]
    return (
        f"{table.path}, line {table.lines[interval]}: "
        f"{table.values[column, interval]:g} in column {table.columns[column]!r}"
    )


def _record(table: TimeTable, rows: Array, values: Array) -> Record:
    return Record(
        table.path, rows, table.edges, lambda first, last: values[:, first:last], table.offsets
    )
