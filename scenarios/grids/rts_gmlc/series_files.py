"""Reading a time series file in MW, which has a row per period, per day or per time stamp."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from scenarios.grids.inventory import CellUsage
from scenarios.grids.rts_gmlc.table import CsvRows, casefold, without_padding
from scenarios.reading.text import read_text
from scenarios.series.csv import Sheet, read_series, read_sheet
from scenarios.series.records import DAY, SeriesRecord
from simulator.data.arrays import Array
from simulator.errors import InputError

DATE_COLUMNS = ("Year", "Month", "Day")

DeviceShares = dict[str, tuple[Array, Array]]
"""For each series name, the rows of the devices that it applies to and each one's share."""


@dataclass(frozen=True, eq=False)
class SeriesFile:
    path: Path
    columns: Sequence[str]
    """The headers of the data columns, without those of dates and periods."""
    edges: Array
    read: Callable[[list[str], int, int], Array]
    """Reads the MW of the named columns for the intervals `first` to `last`, exclusive."""
    offsets: Array | None = None
    is_single: bool = False
    """Whether the file holds one series, which has no name."""
    is_numbered: bool = False
    """Whether its rows are numbered periods, whose length the file does not give."""
    usage: CellUsage | None = None

    def record(self, members: DeviceShares, ceiling_mw: Array) -> SeriesRecord:
        """A record that splits each series among its devices, capped at their `ceiling_mw`."""
        names = list(members) if self.is_single else [self._find_header(name) for name in members]
        rows = np.concatenate([rows for rows, _ in members.values()])

        def read(first: int, last: int) -> Array:
            series = zip(members.values(), self.read(names, first, last), strict=True)
            blocks = [np.outer(shares, values) for (_, shares), values in series]
            return np.asarray(np.minimum(np.vstack(blocks), ceiling_mw[rows, None]))

        return SeriesRecord(self.path, rows, self.edges, read, self.offsets)

    def _find_header(self, name: str) -> str:
        found = [header for header in self.columns if casefold(header) == casefold(name)]
        found = found or [
            header for header in self.columns if without_padding(header) == without_padding(name)
        ]
        if len(found) != 1:
            cause = f"there is {'more than one' if found else 'no'} column {name!r}"
            raise InputError(f"{self.path}: {cause} in the header")
        if self.usage:
            self.usage.mark([self.columns.index(found[0])])
        return found[0]


def read_series_file(path: Path, period: np.timedelta64) -> SeriesFile:
    """Open a series file in any layout. `period` is the length of its numbered periods."""
    try:
        sheet = read_sheet(path, header_has=DATE_COLUMNS)
    except InputError:
        if re.search(r"\bmonth\b", read_text(path)[:10_000], re.IGNORECASE):
            raise
        return _read_by_timestamp(path)
    if not len(sheet):
        raise sheet.header_error("there are no rows under the header")
    return _read_by_period(sheet, period) if sheet.has("Period") else _read_by_day(sheet, period)


def _read_by_period(sheet: Sheet, period: np.timedelta64) -> SeriesFile:
    """Read a file with a row per period. If they are in order, only the rows needed are parsed."""
    whole = CsvRows.from_sheet(sheet)
    in_order = cache(lambda: _sorted_by_time(whole, _start_times(whole, period), period, "Period"))
    start, end = (
        _start_times(CsvRows.from_sheet(sheet.rows(n, n + 1)), period)[0]
        for n in (0, len(sheet) - 1)
    )
    if end != start + period * (len(sheet) - 1):
        start = _start_times(in_order(), period)[0]
    edges = start + period * np.arange(len(sheet) + 1)

    def read(names: list[str], first: int, last: int) -> Array:
        part = CsvRows.from_sheet(sheet.rows(first, last))
        if (_start_times(part, period) != edges[first:last]).any():
            part = in_order().take(slice(first, last))
        return np.array([part.nonnegative(name) for name in names])

    return SeriesFile(sheet.path, _data_columns(sheet, "Period"), edges, read, is_numbered=True)


def _read_by_day(sheet: Sheet, period: np.timedelta64) -> SeriesFile:
    """Read a file with a row per day and a column per period: Prescient's 2D layout."""
    periods = [str(number + 1) for number in range(int(DAY // period))]
    if sorted(filter(str.isdecimal, sheet.headers), key=int) != periods:
        raise sheet.header_error(
            f"there should be a column 'Period', or else columns 1 to {len(periods)} for a day's "
            f"periods of {period}"
        )
    days = _sorted_by_time(CsvRows.from_sheet(sheet), _dates(CsvRows.from_sheet(sheet)), DAY, "Day")
    values = np.column_stack([days.nonnegative(name) for name in periods]).ravel()
    return SeriesFile(
        sheet.path,
        _data_columns(sheet, *periods),
        _dates(days)[0] + period * np.arange(len(values) + 1),
        lambda names, first, last: np.tile(values[first:last], (len(names), 1)),
        is_single=True,
    )


def _read_by_timestamp(path: Path) -> SeriesFile:
    """Read a file with a column of time stamps, in the same way as a scenario's own series."""
    table = read_series(path)

    def read(names: list[str], first: int, last: int) -> Array:
        values = table.values[[table.columns.index(name) for name in names], first:last]
        for column, interval in np.argwhere(values < 0)[:1]:
            place = f"{path}, at {table.edges[first + interval]}"
            raise InputError(f"{place}: {names[column]} {values[column, interval]:g} is negative")
        return values

    return SeriesFile(path, table.columns, table.edges, read, table.offsets)


def _data_columns(sheet: Sheet, *layout: str) -> list[str]:
    known = set(map(casefold, (*DATE_COLUMNS, *layout)))
    return [header for header in sheet.headers if casefold(header) not in known]


def _sorted_by_time(table: CsvRows, starts: Array, step: np.timedelta64, column: str) -> CsvRows:
    order = np.argsort(starts, kind="stable")
    cause = f"is out of place: rows should follow each other by {step}, none missing or repeated"
    is_wrong = starts[order] != starts.min() + step * np.arange(len(table))
    table.take(order).refuse(is_wrong, column, cause)
    return table.take(order)


def _start_times(table: CsvRows, period: np.timedelta64) -> Array:
    return np.asarray(_dates(table) + _zero_based(table, "Period", int(DAY // period)) * period)


def _dates(table: CsvRows) -> Array:
    year, month, day = map(_zero_based, [table] * 3, DATE_COLUMNS, (9999, 12, 31))
    months = (12 * (year - 1969) + month).astype("datetime64[M]")
    dates = months + day * DAY
    table.refuse(dates >= months + 1, "Day", "is beyond the end of its month")
    return np.asarray(dates)


def _zero_based(table: CsvRows, column: str, highest: int) -> Array:
    """Read a column of integers from 1 to `highest`, and return them as zero-based indices."""
    values = table.whole_numbers(column)
    table.refuse((values < 1) | (values > highest), column, f"is not in 1 to {highest}")
    return values - 1
