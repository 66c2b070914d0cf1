"""The user's CSV series, with each column matched to buses, renewables or a generator."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from scenarios.csv import TimeTable, read_series
from scenarios.problems import Problems, listing, suggestion
from scenarios.records import Record, Records
from scenarios.schema import ScenarioFile
from simulator.errors import InputError, warn
from simulator.grid import Array, Grid

METERING_SLACK = 0.05
"""Share of capacity by which a renewable's series may leave its range and be clipped."""
COLUMNS_REPORTED = 10

Finder = Callable[[str], list[int] | None]
"""The devices that a column's name stands for."""

_UNIT = re.compile(r"[\s_]*[(\[]?\bmw[)\]]?$|_mw$")
_BUS = re.compile(r"(?:bus[\s_]*)?0*([0-9]+)(?:\.0+)?")


def read_records(grid: Grid, keys: ScenarioFile, quantity: str, problems: Problems) -> Records:
    """The files of `quantity`, which is demand or renewable."""
    actual = read_file(grid, keys, quantity, problems)
    return Records(read_file(grid, keys, f"{quantity}_forecast", problems), actual)


def read_file(grid: Grid, keys: ScenarioFile, key: str, problems: Problems) -> tuple[Record, ...]:
    """The file that a key of [series] names, unless there is none or it has a problem."""
    if (path := getattr(keys.series, key)) is not None:
        readers = {"demand": _demand, "renewable": _renewable, "cost_factor": _cost_factor}
        with problems.gathering():
            table = read_series(Path(path), keys.series, keys.time.hours or 1)
            return (readers[key.removesuffix("_forecast")](grid, table),)
        problems.faulty.add(("series",))
    return ()


def _demand(grid: Grid, table: TimeTable) -> Record:
    row_of = _groups(map(str, grid.buses.name))
    _, rows = _match(
        table,
        lambda column: row_of.get(_bus_number(column)),
        lambda column: f"is not the number of a bus in service{suggestion(column, row_of)}",
    )
    negative = (table.values < 0) & (grid.buses.demand_mw[rows, None] >= 0)
    if negative.any():
        warn(f"{_first_cell(table, negative)} is negative demand, which is taken as generation")
    return _record(table, rows, table.values)


def _cost_factor(grid: Grid, table: TimeTable) -> Record:
    names = grid.generators.name.tolist()
    _, rows = _match(
        table,
        _finder(names),
        lambda column: f"matches no generator in service{suggestion(column, names)}",
    )
    if (negative := table.values < 0).any():
        raise InputError(f"{_first_cell(table, negative)} is negative, as no cost factor may be")
    return _record(table, rows, table.values)


def _renewable(grid: Grid, table: TimeTable) -> Record:
    """A column such as 202 or wind_202 is shared by capacity among a bus's plants of one kind."""
    plants, names = grid.renewables, grid.renewables.name.tolist()
    buses, by_name = grid.buses.name[plants.bus].astype(str), _finder(names)
    by_kind = _groups(f"{kind}_{bus}" for kind, bus in zip(plants.kind, buses, strict=True))
    by_bus = {bus: at for bus, at in _groups(buses).items() if len(set(plants.kind[at])) == 1}

    def mismatch(column: str) -> str:
        if (bus := _bus_number(column)) in buses:
            there = listing(plants.name[buses == bus])
            return f"is a bus with renewables of several kinds; name one of {there}"
        hint = suggestion(column, names) or "; declare it in a [renewable.NAME] table"
        return f"matches no renewable{hint}"

    columns, rows = _match(
        table,
        lambda c: by_name(c) or by_kind.get(_folded(c)) or by_bus.get(_bus_number(c)),
        mismatch,
    )
    capacity = plants.capacity_mw[rows]
    total = np.bincount(columns, capacity)
    share = np.divide(capacity, total[columns], out=np.zeros(len(rows)), where=capacity > 0)
    return _record(table, rows, _clipped(table, total[:, None])[columns] * share[:, None])


def _clipped(table: TimeTable, capacity: Array) -> Array:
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
    return np.asarray(clipped)


def _match(table: TimeTable, find: Finder, mismatch: Callable[[str], str]) -> tuple[Array, Array]:
    """Pairs of a column and a device that it gives."""
    place = f"{table.path}, line {table.header_line}"
    column_of: dict[int, int] = {}
    unknown, faults = [], []
    for position, column in enumerate(table.columns):
        if not (rows := find(column)):
            unknown.append(column)
        elif taken := [table.columns[column_of[row]] for row in rows if row in column_of]:
            faults.append(f"{place}: columns {taken[0]!r} and {column!r} are the same device")
        else:
            column_of |= dict.fromkeys(rows, position)
    faults += [f"{place}: column {c!r} {mismatch(c)}" for c in unknown[:COLUMNS_REPORTED]]
    if rest := unknown[COLUMNS_REPORTED:]:
        faults.append(f"{place}: columns {listing(rest)} match nothing either")
    if faults:
        raise InputError(*faults)
    return np.array(list(column_of.values())), np.array(list(column_of))


def _finder(names: list[str]) -> Finder:
    """Finds a name as it is written, or in another letter case if that is unambiguous."""
    exact = _groups(names)
    folded = {name: rows for name, rows in _groups(map(_folded, names)).items() if len(rows) == 1}
    return lambda column: exact.get(column) or folded.get(_folded(column))


def _folded(name: str) -> str:
    return _UNIT.sub("", " ".join(name.casefold().split()))


def _bus_number(column: str) -> str:
    match = _BUS.fullmatch(_folded(column))
    return match[1] if match else ""


def _groups(labels: Iterable[str]) -> dict[str, list[int]]:
    rows = defaultdict(list)
    for row, label in enumerate(labels):
        rows[label].append(row)
    return dict(rows)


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
