"""Reads a file of forecasts as they were issued, with a row per issue time and forecast time.

An optional column `member` or `quantile` gives several rows to each pair of those times.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime, timedelta, timezone, tzinfo
from functools import cached_property
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from scenarios.series.csv.columns import DeviceFinder, MismatchExplainer
from scenarios.series.csv.edges import stamp_convention_in_title
from scenarios.series.csv.format import SeriesFormat
from scenarios.series.csv.headers import stated_stamp_convention, stated_zone, words
from scenarios.series.csv.layout import Layout, find_layout
from scenarios.series.csv.numbers import is_blank
from scenarios.series.csv.picked import SeriesLookup
from scenarios.series.csv.records import CsvRecords, quoted
from scenarios.series.csv.series import TimeTable, read_series_records, read_values
from scenarios.series.csv.sheet import Sheet
from scenarios.series.csv.stamps import DAY_SECONDS
from scenarios.series.csv.times import Times, most_common, parse_time_columns, to_datetime
from scenarios.series.csv.zones import ambiguous_dst_message, resolve_zone, timezone_toml_hint
from simulator.errors import warn

Instants = NDArray[np.datetime64]
ToRunTime = Callable[[datetime, str], np.datetime64]
"""Converts a time from the file to the run's time axis, given its file and line for messages."""

HOUR = np.timedelta64(3600, "s")
_QUANTILE_LABEL = re.compile(r"(p ?)?(\d*[.,]?\d+(?:e-\d+)?) ?(%)?", re.I | re.ASCII)


@dataclass(frozen=True)
class IssuedForecastFile:
    """A file of issued forecasts. `issued`, `starts` and `member` have an entry for each row."""

    layout: Layout
    key_columns: tuple[int, ...]
    """The positions of `issued`, `time` and, if there is one, `member` or `quantile`."""
    issued: Instants
    starts: Instants
    length: np.timedelta64
    format: SeriesFormat
    member: NDArray[np.intp]
    """The number of each row's ensemble member or quantile, from 0. Quantiles are in rising order,
    and members in the order in which they first appear."""
    quantiles: NDArray[np.float64] | None
    """The probability of each member, if the file has a column `quantile`."""

    def table(self, find: DeviceFinder, mismatch: MismatchExplainer) -> TimeTable:
        """The forecasts in MW, with one interval for each row of the file. An empty cell is NaN."""
        sheet = self.layout.sheet
        named = [n for n, name in enumerate(sheet.header_cells) if name]
        columns = [n for n in named if n not in self.key_columns]
        # Give each row a distinct dummy time, so that rows are neither merged nor summed.
        apart = np.arange(len(sheet)) * int(self.length / np.timedelta64(1, "s"))
        cells, no_offsets = sheet.cells(self.key_columns[1]), np.full(len(sheet), np.nan)
        times = Times(sheet.body, cells, apart, no_offsets)
        lookup = SeriesLookup(self.layout, times, columns, self.format)
        readings = read_values(lookup, find, mismatch)
        if readings.values.shape[1] != len(sheet) or (readings.lines != sheet.lines).any():
            raise sheet.header_error("issued forecasts need a column for each series")
        for name in np.array(readings.names)[np.isnan(readings.values).all(axis=1)]:
            warn(f"{sheet.body.source}: column {quoted(str(name))} is empty, so nothing updates it")
        hours = self.length / HOUR
        sizes = [[unit.size / (hours if unit.is_energy else 1)] for unit in readings.units]
        return TimeTable(
            source=sheet.body,
            columns=readings.names,
            column_lines=readings.name_lines,
            units=readings.units,
            edges=np.append(self.starts, self.starts[-1] + self.length),
            offsets=None,
            header_zone=None,
            values=readings.values * sizes,
            value_lines=readings.lines,
            is_picked=readings.is_picked,
        )

    @cached_property
    def rows_by_issue(self) -> list[NDArray[np.intp]]:
        """The rows of each issue, oldest issue first, sorted by time and then by member."""
        order = np.lexsort([self.member, self.starts, self.issued])
        return np.split(order, np.flatnonzero(np.diff(self.issued[order])) + 1)


def read_issued_forecast_file(
    path: Path | CsvRecords, format: SeriesFormat, place: ToRunTime, step: np.timedelta64
) -> IssuedForecastFile:
    """Read a file of issued forecasts, and work out the length of their intervals.

    The length is the usual spacing of the times within an issue. If each issue has one time, it is
    the smallest spacing of all times, or else `step`, and at most the longer of an hour and `step`.
    """
    layout, columns = _find_time_columns(path, format)
    sheet = layout.sheet
    parsed = parse_time_columns(sheet.body, [sheet.cells(n) for n in columns], format.date_order)
    issued, times = (_to_run_times(sheet, columns[n], parsed[n], format, place) for n in (0, 1))
    member, quantiles = np.zeros(len(sheet), np.intp), None
    if (member_column := _find_member_column(sheet)) is not None:
        member, quantiles = _read_members(sheet, member_column)
        _check_members(sheet, member_column, member, issued, times)
    order = np.lexsort([times, issued])
    order = order[member[order] == 0]  # all members have the same times
    gaps, is_within = np.diff(times[order]), issued[order][1:] == issued[order][:-1]
    if (within := gaps[is_within & (gaps > np.timedelta64(0))]).size:
        length = np.timedelta64(most_common(within.astype(np.int64)), "s")
    else:
        apart = np.diff(np.unique(times))
        length = np.minimum(apart.min() if apart.size else step, np.maximum(HOUR, step))
    for at in np.flatnonzero(is_within & (gaps < length))[:1]:
        first, second = sorted(order[at : at + 2])
        cause = f"overlaps {sheet.body.name(first)} of the same issue, for a value lasts {length}"
        raise sheet.body.error(second, f"{quoted(sheet.cells(columns[1])[second])} {cause}")
    edge = stated_stamp_convention(sheet.header_cells[columns[1]]) or format.stamps
    are_ends = (edge or stamp_convention_in_title(sheet.body, layout.title, format)) == "end"
    if ((starts := times - length * are_ends) + length <= issued).all():
        raise sheet.header_error("each forecast is issued after its time; are the columns swapped?")
    keys = columns if member_column is None else (*columns, member_column)
    return IssuedForecastFile(layout, keys, issued, starts, length, format, member, quantiles)


def _find_member_column(sheet: Sheet) -> int | None:
    """The position of the column `member` or `quantile`, or None if there is neither."""
    found = [n for n, x in enumerate(sheet.header_cells) if x.casefold() in ("member", "quantile")]
    if len(found) > 1:
        both = " and ".join(quoted(sheet.header_cells[n]) for n in found[:2])
        raise sheet.header_error(f"columns {both} both tell the rows of one time apart; keep one")
    return found[0] if found else None


def _read_members(sheet: Sheet, column: int) -> tuple[NDArray[np.intp], NDArray[np.float64] | None]:
    """Each row's member number and, for a column of quantiles, each member's probability."""
    header, cells = sheet.header_cells[column], sheet.cells(column)
    is_quantile = header.casefold() == "quantile"
    labels = dict.fromkeys(cells)
    for label in labels:
        if is_blank(label):
            cause = f"the {header.casefold()} is missing"
        elif is_quantile and not 0 < _probability(label) < 1:
            cause = f"{quoted(label)} is not a probability strictly between 0 and 1"
            cause += ", written as 0.1, 10% or P10"
        else:
            continue
        raise sheet.body.error(cells.index(label), f"in column {quoted(header)}, {cause}")
    if not is_quantile:
        number = {label: n for n, label in enumerate(labels)}
        return np.array([number[cell] for cell in cells], np.intp), None
    probability = {label: _probability(label) for label in labels}
    quantiles, member = np.unique([probability[cell] for cell in cells], return_inverse=True)
    if len(quantiles) < 2:
        cause = f"column {quoted(header)} has only {quoted(cells[0])}"
        raise sheet.header_error(f"{cause}; give at least two quantiles, or remove the column")
    return member, quantiles


def _probability(quantile: str) -> float:
    """The probability of a quantile written as 0.1, 10% or P10. NaN for any other text."""
    if not (match := _QUANTILE_LABEL.fullmatch(quantile)):
        return np.nan
    # Rounding makes 0.7% and 0.007 the same quantile.
    return round(float(match[2].replace(",", ".")) / (100 if match[1] or match[3] else 1), 12)


def _check_members(
    sheet: Sheet, column: int, member: NDArray[np.intp], issued: Instants, times: Instants
) -> None:
    """Refuse a pair of issue and time that does not have each member exactly once."""
    noun, cells = sheet.header_cells[column].casefold(), sheet.cells(column)
    order = np.lexsort([member, times, issued])
    pairs = np.c_[issued, times][order]
    is_same_pair = (pairs[1:] == pairs[:-1]).all(axis=1)
    for at in np.flatnonzero(is_same_pair & (np.diff(member[order]) == 0))[:1]:
        first, second = order[at : at + 2]
        cause = f"is given again for the same issue and time, after {sheet.body.name(first)}"
        raise sheet.body.error(second, f"{noun} {quoted(cells[second])} {cause}")
    starts = np.flatnonzero(np.r_[True, ~is_same_pair])
    sizes = np.diff(starts, append=len(order))
    for pair in np.flatnonzero(sizes <= member.max())[:1]:
        rows = order[starts[pair] :][: sizes[pair]]
        other = int(np.isin(member, member[rows]).argmin())
        cause = f"this issue and time have no row for {noun} {quoted(cells[other])}"
        raise sheet.body.error(rows.min(), f"{cause}, which {sheet.body.name(other)} has")


def _find_time_columns(
    path: Path | CsvRecords, format: SeriesFormat
) -> tuple[Layout, tuple[int, int]]:
    """The table's layout, and the positions of its columns `issued` and `time`."""
    layout = find_layout(read_series_records(path, format), format)
    firsts = ["".join(words(name).split()[:1]) for name in layout.sheet.header_cells]
    if (firsts.count("issued"), firsts.count("time")) != (1, 1):
        raise layout.sheet.header_error(
            "there should be one column 'issued', for when a forecast was made, and one column "
            "'time', for the start of the interval that it is for"
        )
    return layout, (firsts.index("issued"), firsts.index("time"))


def _to_run_times(
    sheet: Sheet, column: int, times: Times, format: SeriesFormat, place: ToRunTime
) -> Instants:
    """The times of one column on the run's time axis."""
    stated = _header_zone(sheet, column, times, format)
    _, firsts, same = np.unique(times.cells, return_index=True, return_inverse=True)
    placed = []
    for row in firsts:
        offset, wall = times.offset[row], to_datetime(int(times.wall[row]))
        clock = stated if np.isnan(offset) else timezone(timedelta(seconds=int(offset)))
        placed.append(place(wall.replace(tzinfo=clock), sheet.body.place(row)))
    return np.array(placed, "datetime64[s]")[same]


def _header_zone(sheet: Sheet, column: int, times: Times, format: SeriesFormat) -> tzinfo | None:
    """The time zone that a column's header names, or None if it names none or none is needed."""
    zone = stated_zone(sheet.header_cells[column])
    if zone is None or not np.isnan(times.offset).any():
        return None
    # Issues overlap, so a time that repeats does not show that the clocks went back.
    days = replace(times, wall=times.wall - times.wall % DAY_SECONDS + DAY_SECONDS // 2)
    if clock := resolve_zone(days, zone, ZoneInfo(format.timezone) if format.timezone else None):
        return clock
    raise sheet.header_error(
        f"{ambiguous_dst_message(zone)}; set series.timezone{timezone_toml_hint(zone)}"
    )
