"""A file of series in MW, in any of three layouts: by period, by day, or by time stamp."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from scenarios.grids.inventory import Usage
from scenarios.grids.rts_gmlc.table import Table, folded, plain
from scenarios.reading.text import read_text
from scenarios.series.csv import Sheet, read_series, read_sheet
from scenarios.series.records import DAY, Record
from simulator.errors import InputError
from simulator.grid import Array

DATE = ("Year", "Month", "Day")

Members = dict[str, tuple[Array, Array]]
"""For each series, the rows of the devices that follow it and their shares of it."""


@dataclass(frozen=True, eq=False)
class SeriesFile:
    path: Path
    columns: Sequence[str]
    """The headers that are not part of the layout."""
    edges: Array
    read: Callable[[list[str], int, int], Array]
    """MW of some columns, from a first interval up to a last that is left out."""
    offsets: Array | None = None
    is_single: bool = False
    """Whether the file holds one series, which has no name."""
    is_numbered: bool = False
    """Whether its rows are numbered periods, whose length the file does not give."""
    usage: Usage | None = None

    def record(self, members: Members, ceiling_mw: Array) -> Record:
        """The series as MW of their devices, none above its `ceiling_mw`."""
        names = list(members) if self.is_single else [self._header(name) for name in members]
        rows = np.concatenate([rows for rows, _ in members.values()])

        def read(first: int, last: int) -> Array:
            series = zip(members.values(), self.read(names, first, last), strict=True)
            blocks = [np.outer(shares, values) for (_, shares), values in series]
            return np.asarray(np.minimum(np.vstack(blocks), ceiling_mw[rows, None]))

        return Record(self.path, rows, self.edges, read, self.offsets)

    def _header(self, name: str) -> str:
        found = [header for header in self.columns if folded(header) == folded(name)]
        found = found or [header for header in self.columns if plain(header) == plain(name)]
        if len(found) != 1:
            cause = f"there is {'more than one' if found else 'no'} column {name!r}"
            raise InputError(f"{self.path}: {cause} in the header")
        if self.usage:
            self.usage.mark([self.columns.index(found[0])])
        return found[0]


def read_series_file(path: Path, period: np.timedelta64) -> SeriesFile:
    """`period` is the length of a numbered period. Time stamps give their own."""
    try:
        sheet = read_sheet(path, header_has=DATE)
    except InputError:
        if re.search(r"\bmonth\b", read_text(path)[:10_000], re.IGNORECASE):
            raise
        return _by_stamp(path)
    if not len(sheet):
        raise sheet.header_error("there are no rows under the header")
    return _by_period(sheet, period) if sheet.has("Period") else _by_day(sheet, period)


def _by_period(sheet: Sheet, period: np.timedelta64) -> SeriesFile:
    """A row for each period. If the rows are in order, only those that a run needs are parsed."""
    whole = Table.of(sheet)
    in_order = cache(lambda: _in_order(whole, _starts(whole, period), period, "Period"))
    start, end = (_starts(Table.of(sheet.rows(n, n + 1)), period)[0] for n in (0, len(sheet) - 1))
    if end != start + period * (len(sheet) - 1):
        start = _starts(in_order(), period)[0]
    edges = start + period * np.arange(len(sheet) + 1)

    def read(names: list[str], first: int, last: int) -> Array:
        part = Table.of(sheet.rows(first, last))
        if (_starts(part, period) != edges[first:last]).any():
            part = in_order().take(slice(first, last))
        return np.array([part.amounts(name) for name in names])

    return SeriesFile(sheet.path, _others(sheet, "Period"), edges, read, is_numbered=True)


def _by_day(sheet: Sheet, period: np.timedelta64) -> SeriesFile:
    """A row for each day and a column for each of its periods: Prescient's 2D layout."""
    periods = [str(number + 1) for number in range(int(DAY // period))]
    if sorted(filter(str.isdecimal, sheet.headers), key=int) != periods:
        raise sheet.header_error(
            f"there should be a column 'Period', or else columns 1 to {len(periods)} for a day's "
            f"periods of {period}"
        )
    days = _in_order(Table.of(sheet), _dates(Table.of(sheet)), DAY, "Day")
    values = np.column_stack([days.amounts(name) for name in periods]).ravel()
    return SeriesFile(
        sheet.path,
        _others(sheet, *periods),
        _dates(days)[0] + period * np.arange(len(values) + 1),
        lambda names, first, last: np.tile(values[first:last], (len(names), 1)),
        is_single=True,
    )


def _by_stamp(path: Path) -> SeriesFile:
    """A column of dates and times, read as a scenario's own series are."""
    table = read_series(path)

    def read(names: list[str], first: int, last: int) -> Array:
        values = table.values[[table.columns.index(name) for name in names], first:last]
        for column, interval in np.argwhere(values < 0)[:1]:
            place = f"{path}, at {table.edges[first + interval]}"
            raise InputError(f"{place}: {names[column]} {values[column, interval]:g} is negative")
        return values

    return SeriesFile(path, table.columns, table.edges, read, table.offsets)


def _others(sheet: Sheet, *layout: str) -> list[str]:
    known = set(map(folded, (*DATE, *layout)))
    return [header for header in sheet.headers if folded(header) not in known]


def _in_order(table: Table, starts: Array, step: np.timedelta64, column: str) -> Table:
    order = np.argsort(starts, kind="stable")
    cause = f"is out of place: rows should follow each other by {step}, none missing or repeated"
    is_wrong = starts[order] != starts.min() + step * np.arange(len(table))
    table.take(order).refuse(is_wrong, column, cause)
    return table.take(order)


def _starts(table: Table, period: np.timedelta64) -> Array:
    return np.asarray(_dates(table) + _ordinal(table, "Period", int(DAY // period)) * period)


def _dates(table: Table) -> Array:
    year, month, day = map(_ordinal, [table] * 3, DATE, (9999, 12, 31))
    months = (12 * (year - 1969) + month).astype("datetime64[M]")
    dates = months + day * DAY
    table.refuse(dates >= months + 1, "Day", "is beyond the end of its month")
    return np.asarray(dates)


def _ordinal(table: Table, column: str, highest: int) -> Array:
    """A column that counts from 1, as a count from 0."""
    values = table.whole_numbers(column)
    table.refuse((values < 1) | (values > highest), column, f"is not in 1 to {highest}")
    return values - 1
