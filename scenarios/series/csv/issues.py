"""A table of forecasts as they were issued: a row for each issue and each time that it is for."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime, timedelta, timezone, tzinfo
from functools import cached_property
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from scenarios.series.csv.columns import Finder, Mismatch
from scenarios.series.csv.edges import edge_in_title
from scenarios.series.csv.format import SeriesFormat
from scenarios.series.csv.headers import stated_edge, stated_zone, words
from scenarios.series.csv.layout import Layout, find_layout
from scenarios.series.csv.picked import Candidates
from scenarios.series.csv.records import Records, show
from scenarios.series.csv.series import TimeTable, read_cells, read_values
from scenarios.series.csv.sheet import Sheet
from scenarios.series.csv.stamps import DAY_SECONDS, parse_stamps
from scenarios.series.csv.times import Times, commonest, wall_clock
from scenarios.series.csv.zones import header_clock, summer_time_doubt, zones_to_paste
from simulator.errors import warn

Instants = NDArray[np.datetime64]
Placer = Callable[[datetime, str], np.datetime64]
"""Puts a stated time on the run's axis, given where it is stated."""

HOUR = np.timedelta64(3600, "s")


@dataclass(frozen=True)
class Issues:
    """Arrays are by row of the file."""

    layout: Layout
    time_columns: tuple[int, int]
    issued: Instants
    starts: Instants
    length: np.timedelta64
    format: SeriesFormat

    def table(self, find: Finder, mismatch: Mismatch) -> TimeTable:
        """The values in MW, with a row of the file for each interval; NaN for an empty cell."""
        sheet = self.layout.sheet
        named = [n for n, name in enumerate(sheet.header_cells) if name]
        columns = [n for n in named if n not in self.time_columns]
        # Each row stands by itself, as if the rows were consecutive intervals.
        apart = np.arange(len(sheet)) * int(self.length / np.timedelta64(1, "s"))
        cells, no_offsets = sheet.cells(self.time_columns[1]), np.full(len(sheet), np.nan)
        times = Times(sheet.body, cells, apart, no_offsets)
        readings = read_values(Candidates(self.layout, times, columns, self.format), find, mismatch)
        if readings.values.shape[1] != len(sheet) or (readings.lines != sheet.lines).any():
            raise sheet.header_error("issued forecasts need a column for each series")
        for name in np.array(readings.names)[np.isnan(readings.values).all(axis=1)]:
            warn(f"{sheet.body.source}: column {show(str(name))} is empty, so nothing updates it")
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
    def by_issue(self) -> list[NDArray[np.intp]]:
        """The rows of each issue, both in order of time."""
        order = np.lexsort([self.starts, self.issued])
        return np.split(order, np.flatnonzero(np.diff(self.issued[order])) + 1)


def read_issues(
    path: Path | Records, format: SeriesFormat, place: Placer, step: np.timedelta64
) -> Issues:
    """A value lasts as long as the times within an issue are usually apart. If each issue is for
    one time, it lasts until the next of all times, or else a `step`, and at most an hour."""
    layout, columns = _find_columns(path, format)
    sheet = layout.sheet
    issued, times = _instants(sheet, columns, format, place)
    order = np.lexsort([times, issued])
    gaps, is_within = np.diff(times[order]), issued[order][1:] == issued[order][:-1]
    if (within := gaps[is_within & (gaps > np.timedelta64(0))]).size:
        length = np.timedelta64(commonest(within.astype(np.int64)), "s")
    else:
        apart = np.diff(np.unique(times))
        length = np.minimum(apart.min() if apart.size else step, np.maximum(HOUR, step))
    for at in np.flatnonzero(is_within & (gaps < length))[:1]:
        first, second = sorted(order[at : at + 2])
        cause = f"overlaps {sheet.body.name(first)} of the same issue, for a value lasts {length}"
        raise sheet.body.error(second, f"{show(sheet.cells(columns[1])[second])} {cause}")
    edge = stated_edge(sheet.header_cells[columns[1]]) or format.stamps
    are_ends = (edge or edge_in_title(sheet.body, layout.title, format)) == "end"
    if ((starts := times - length * are_ends) + length <= issued).all():
        raise sheet.header_error("each forecast is issued after its time; are the columns swapped?")
    return Issues(layout, columns, issued, starts, length, format)


def _find_columns(path: Path | Records, format: SeriesFormat) -> tuple[Layout, tuple[int, int]]:
    """Where `issued` and `time` are. Titles, units and summary rows are as in any series."""
    layout = find_layout(read_cells(path, format), format)
    firsts = ["".join(words(name).split()[:1]) for name in layout.sheet.header_cells]
    if (firsts.count("issued"), firsts.count("time")) != (1, 1):
        raise layout.sheet.header_error(
            "there should be one column 'issued', for when a forecast was made, and one column "
            "'time', for the start of the interval that it is for"
        )
    return layout, (firsts.index("issued"), firsts.index("time"))


def _instants(
    sheet: Sheet, columns: tuple[int, int], format: SeriesFormat, place: Placer
) -> list[Instants]:
    """Both columns are parsed as one, so that they share one order of day and month."""
    cells, body = [sheet.cells(n) for n in columns], sheet.body
    twice = body.take(list(range(len(sheet))) * 2)
    stamps = (np.split(x, 2) for x in parse_stamps(cells[0] + cells[1], twice, format.date_order))
    found = []
    for column, own, wall, offset in zip(columns, cells, *stamps, strict=True):
        stated = _clock(sheet, column, Times(body, own, wall, offset), format)
        _, firsts, same = np.unique(own, return_index=True, return_inverse=True)
        placed = []
        for row in firsts:
            is_bare = np.isnan(offset[row])
            clock = stated if is_bare else timezone(timedelta(seconds=int(offset[row])))
            placed.append(place(wall_clock(int(wall[row])).replace(tzinfo=clock), body.place(row)))
        found.append(np.array(placed, "datetime64[s]")[same])
    return found


def _clock(sheet: Sheet, column: int, times: Times, format: SeriesFormat) -> tzinfo | None:
    """The clock that a column's header names, if it names one."""
    zone = stated_zone(sheet.header_cells[column])
    if zone is None or not np.isnan(times.offset).any():
        return None
    # Issues overlap, so a time that repeats does not show that the clocks went back.
    days = replace(times, wall=times.wall - times.wall % DAY_SECONDS + DAY_SECONDS // 2)
    if clock := header_clock(days, zone, ZoneInfo(format.timezone) if format.timezone else None):
        return clock
    raise sheet.header_error(
        f"{summer_time_doubt(zone)}; set series.timezone{zones_to_paste(zone)}"
    )
