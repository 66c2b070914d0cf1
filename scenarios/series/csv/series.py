"""Reads a user's time series from a file, as MW over consecutive intervals.

There are three stages. `read_series_records` turns the file into records of text. `read_times` and
`read_values` find the times, names and units in them. `_to_time_table` puts those on a timeline and
converts them to MW.
"""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from scenarios.reading.limits import MAX_CELLS
from scenarios.reading.problems import listing
from scenarios.series.csv.columns import (
    DeviceFinder,
    MismatchExplainer,
    RawSeries,
    check_for_split_numbers,
    device_name,
    find_name_column,
    find_total_series,
    find_value_column,
    read_long_table,
    read_wide_table,
)
from scenarios.series.csv.format import CsvFormat, SeriesFormat
from scenarios.series.csv.gaps import Gaps
from scenarios.series.csv.headers import HeaderZone, words
from scenarios.series.csv.layout import find_layout, has_series
from scenarios.series.csv.one_day import add_missing_dates
from scenarios.series.csv.paste import to_paste
from scenarios.series.csv.picked import SeriesLookup, read_selected_series
from scenarios.series.csv.records import HEAD_ROWS, CsvRecords, quoted
from scenarios.series.csv.stamps import HOUR_SECONDS, Ints
from scenarios.series.csv.time_columns import read_times
from scenarios.series.csv.timeline import Timeline, make_timeline, skipped_by_clocks
from scenarios.series.csv.units import Unit
from scenarios.series.csv.workbook import read_csv_or_workbook
from simulator.data.series import SERIES_BY_NAME
from simulator.errors import InputError, warn

_TRUTH = re.compile(r"\b(?:(true)|false)\b", re.I)


@dataclass(frozen=True)
class TimeTable:
    """The series of one file, in MW over consecutive intervals in time order."""

    source: CsvRecords
    columns: tuple[str, ...]
    column_lines: tuple[int, ...]  # the line on which each name first appears
    units: tuple[Unit, ...]  # of each column as the file gave it
    edges: NDArray[np.datetime64]  # one more than the intervals; UTC if there are offsets
    offsets: NDArray[np.timedelta64] | None  # of the local clock from UTC, in each interval
    header_zone: HeaderZone | None  # set if only the header gives the time zone
    values: NDArray[np.float64]  # column by interval
    value_lines: Ints  # of each value in the file; in a gap, of the value before it
    is_picked: bool  # whether series.column or series.columns selected the columns
    gaps: Gaps | None = None  # where values are NaN

    @property
    def path(self) -> Path:
        return self.source.path


def read_series(
    path: Path | CsvRecords,
    format: SeriesFormat = SeriesFormat(),  # noqa: B008 (it is frozen)
    lone_hours: float = 1,
    find: DeviceFinder = lambda name: [0],
    mismatch: MismatchExplainer = lambda name: "matches no device",
    keep_gaps: bool = False,
) -> TimeTable:
    """Read the time series in a CSV file, a workbook or a DataFrame's `Frame`.

    `lone_hours` is how long the file lasts if it has one row. `find` gives the devices that a name
    refers to, which tells their columns from remarks and totals; by default every name is a device.
    A gap that series.missing does not fill is an error, or with `keep_gaps` is left as NaN.
    """
    layout = find_layout(add_missing_dates(read_series_records(path, format), format), format)
    times, of_time, spare = read_times(
        layout, format, lambda name: name in format.picked or bool(find(device_name(name, find)))
    )
    headers = layout.sheet.header_cells
    columns = [n for n, name in enumerate(headers) if name and n not in of_time | spare]
    readings = read_values(SeriesLookup(layout, times, columns, format), find, mismatch)
    if spare:
        unused, used = (", ".join(quoted(headers[n]) for n in sorted(x)) for x in (spare, of_time))
        warn(f"{times.body.source}: passed over: {unused}; times are from {used}")
    table = _to_time_table(readings, format, lone_hours)
    if table.gaps and table.gaps.intervals.size and not keep_gaps:
        raise InputError(table.gaps.problem(int(table.gaps.intervals[0])))
    return table


def read_series_records(path: Path | CsvRecords, format: SeriesFormat) -> CsvRecords:
    """The text rows of a series file. In a series of 0 and 1, False and True become 0 and 1."""
    records = path
    if not isinstance(records, CsvRecords):
        sheets = read_csv_or_workbook(records, format)
        records = sheets[0] if sheets[0].sheet is None else _choose_sheet(records, sheets, format)
    if format.series in SERIES_BY_NAME and SERIES_BY_NAME[format.series].is_binary:
        texts = [_TRUTH.sub(lambda word: str(int(bool(word[1]))), row) for row in records.texts]
        return replace(records, texts=texts)
    return records


def read_values(table: SeriesLookup, find: DeviceFinder, mismatch: MismatchExplainer) -> RawSeries:
    """Read the series that series.column or series.columns selects, or else every device's."""
    layout, times, columns, format = table.layout, table.times, table.columns, table.format
    sheet, headers = layout.sheet, layout.sheet.header_cells
    if format.columns:
        return read_selected_series(table)
    names_at = find_name_column(sheet, times, columns, find)
    names_devices = names_at is not None or any(
        find(device_name(headers[n], find)) for n in columns
    )
    values_at = None if format.column is None else table.column_of(format.column)
    if format.column is not None and (names_at is None or values_at is None):
        # A column that is given for all series need not be in a file that names its devices.
        is_optional = names_devices and "column" in format.shared
        if table.has(format.column) or not is_optional:
            return read_selected_series(table)
    if not names_devices and (choices := table.choices()):
        raise _no_devices_error(table, choices, mismatch)
    if names_at is None:
        readings, used = read_wide_table(layout, times, columns, find, format)
    else:
        if values_at is None:
            others = [n for n in columns if n != names_at]
            values_at = find_value_column(sheet, others, format.model_copy(update={"column": None}))
        readings, used = read_long_table(layout, times, (names_at, values_at), find, format)
    unused = [n for n in columns if n not in used]
    for column in unused:
        if column - 1 in used:
            check_for_split_numbers(sheet, column)
    sums = find_total_series(readings, find)
    if passed := [headers[n] for n in unused] + [readings.names[n] for n in sums]:
        place = sheet.body.at_line(sheet.header_line)
        warn(f"{place}: passed over, as not series: {', '.join(map(quoted, passed))}")
    return readings.drop_series(sums)


def _no_devices_error(
    table: SeriesLookup, choices: list[str], mismatch: MismatchExplainer
) -> InputError:
    """The error for a table in which no name matches a device, with the names to choose from."""
    sheet, likeliest = table.layout.sheet, choices[0]
    noun = "column" if likeliest in sheet.header_cells else "name"
    cause = f"{noun} {quoted(likeliest)} {mismatch(likeliest)}"
    if len(choices) > 1 or not cause.endswith("?"):
        cause += "\n  Nothing in the table is named for a device, so set series.column."
        cause += to_paste(table.format.key_that_selects(likeliest), choices)
    return sheet.header_error(cause)


def _to_time_table(readings: RawSeries, format: CsvFormat, lone_hours: float) -> TimeTable:
    """The series in time order and in MW, with gaps filled as series.missing says."""
    readings = _without_skipped_hour(readings)
    times, units = readings.times, readings.units
    if len(times.wall) == 1 and times.lengths is None and any(unit.is_energy for unit in units):
        raise times.error(0, "is the only row, so its energy is for an unknown time; give MW")
    timeline = make_timeline(times, format, lone_hours)
    if len(units) * len(timeline.rows) > MAX_CELLS:
        raise times.body.error(0, f"the table is over the limit of {MAX_CELLS:,} cells")
    values = readings.values[:, timeline.rows] * np.array([[unit.size] for unit in units])
    values[[unit.is_energy for unit in units]] /= np.diff(timeline.edges) / HOUR_SECONDS
    values[:, timeline.in_gap] = np.nan
    if not any(unit.is_energy for unit in units):
        _fill_at_off_step_rows(values, timeline, times.are_ends)
    lines = readings.lines[:, timeline.rows]
    gaps = Gaps(times, timeline, readings.names, lines, np.isnan(values), format.missing)
    values = gaps.fill(values)
    return TimeTable(
        source=times.body,
        columns=readings.names,
        column_lines=readings.name_lines,
        units=units,
        edges=timeline.edges.astype("datetime64[s]"),
        offsets=None if timeline.offsets is None else timeline.offsets.astype("timedelta64[s]"),
        header_zone=times.header_zone,
        values=values,
        value_lines=lines,
        is_picked=readings.is_picked,
        gaps=replace(gaps, is_missing=np.isnan(values)),
    )


def _fill_at_off_step_rows(values: NDArray[np.float64], timeline: Timeline, are_ends: bool) -> None:
    """Fill, in place, the empty cells of rows that lie between the regular time steps.

    Each takes its series' value for the same step. `are_ends` says that stamps end intervals.
    """
    for interval in np.flatnonzero(timeline.is_extra)[:: -1 if are_ends else 1]:
        if 0 <= (same_step := interval + (1 if are_ends else -1)) < values.shape[1]:
            empty = np.isnan(values[:, interval])
            values[empty, interval] = values[empty, same_step]


def _choose_sheet(path: Path, sheets: list[CsvRecords], format: SeriesFormat) -> CsvRecords:
    """The sheet that series.sheet names, or else the only one with the series in it."""
    with_series = list(filter(has_series, sheets)) if len(sheets) > 1 else sheets
    if (key := format.sheet) is None:
        found = [s for s in with_series if _has_headers(s, format.picked)] or with_series
        cause = "it is not clear which sheet to read"
    else:
        found = [s for s in sheets if str(s.sheet).strip().casefold() == key.strip().casefold()]
        cause = f"there is no sheet {quoted(key)} with anything in it"
    if len(found) != 1:
        choices = listing(repr(sheet.sheet) for sheet in sheets)
        lines = format.to_paste("sheet", [str(s.sheet) for s in found or with_series or sheets])
        raise InputError(f"{path}: {cause}; set series.sheet to one of {choices}{lines}")
    others = [repr(s.sheet) for s in sheets if s is not found[0]]
    if key is None and others and not format.picked:
        warn(f"{path}: passed over, as holding no series: sheet {', '.join(others)}")
    return found[0]


def _has_headers(sheet: CsvRecords, headers: list[str]) -> bool:
    cells = {words(cell) for row in sheet[:HEAD_ROWS].cells() for cell in row}
    return cells.issuperset(map(words, headers))


def _without_skipped_hour(readings: RawSeries) -> RawSeries:
    """Drop the empty rows that some exports have for the hour that daylight saving skips."""
    empty = np.isnan(readings.values).all(axis=0)
    if not empty.any() or empty.all():
        return readings
    if not (skipped := empty & skipped_by_clocks(readings.times)).any():
        return readings
    place = readings.times.body.place(int(skipped.argmax()))
    warn(f"{place}: passed over: {skipped.sum()} empty row(s) in the hour that the clocks skip")
    kept = np.flatnonzero(~skipped)
    values, lines = readings.values[:, kept], readings.lines[:, kept]
    return replace(readings, times=readings.times.take(kept), values=values, lines=lines)
