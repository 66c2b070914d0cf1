"""Time series as files record them, and their resampling to the simulation's steps."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from scenarios.series.csv.gaps import Gaps
from scenarios.series.csv.headers import HeaderZone
from simulator.data.arrays import Array

SECOND = np.timedelta64(1, "s")
HOUR = np.timedelta64(3600, "s")
DAY = 24 * HOUR
DEFAULT_START = np.datetime64("2020-01-01T00:00:00")


@dataclass(frozen=True, eq=False)
class SeriesRecord:
    """One file's series for some devices. Values are read when they are needed."""

    path: Path
    rows: Array
    """The row of each of the record's devices in its grid table."""
    edges: Array
    """The start of each interval, and the end of the last."""
    read: Callable[[int, int], Array]
    """`read(first, last)` returns MW by device, for the intervals `first` to `last - 1`."""
    offsets: Array | None = None
    """Local time minus UTC in each interval, if the edges are UTC."""
    header_zone: HeaderZone | None = None
    """The time zone, if only the header of the file's time column names it."""
    gaps: Gaps | None = None
    """The intervals with missing values in a user's file. None for a case's series."""

    @property
    def interval(self) -> np.timedelta64:
        """The median length of the record's intervals."""
        lengths = np.diff(self.edges)
        return np.timedelta64(np.sort(lengths)[(len(lengths) - 1) // 2], "s")

    @property
    def published_until(self) -> np.datetime64:
        """The end of the last interval that has a value."""
        return np.datetime64(self.edges[self.gaps.published_count if self.gaps else -1])

    def first_gap(self, after: np.datetime64) -> int | None:
        """The index of the first interval that lacks a value and ends after this time, if any."""
        intervals = self.gaps.intervals if self.gaps else np.empty(0, int)
        later = intervals[self.edges[intervals + 1] > after]
        return int(later[0]) if later.size else None

    def read_around(self, edges: Array) -> tuple[Array, Array]:
        """The edges and values of the intervals that overlap `edges`, and one more each side."""
        count = len(self.edges) - 1
        first = int(np.clip(np.searchsorted(self.edges, edges[0], "right") - 2, 0, count - 1))
        last = int(np.clip(np.searchsorted(self.edges, edges[-1]) + 1, first + 1, count))
        return self.edges[first : last + 1], self.read(first, last)

    def without_rows(self, rows: Array) -> "SeriesRecord":
        kept = ~np.isin(self.rows, rows)
        return replace(self, rows=self.rows[kept], read=lambda *span: self.read(*span)[kept])


@dataclass(frozen=True)
class SeriesRecords:
    """The forecast records and the actual records of one series, such as demand."""

    forecast: tuple[SeriesRecord, ...] = ()
    actual: tuple[SeriesRecord, ...] = ()

    def overridden_by(self, other: "SeriesRecords") -> "SeriesRecords":
        """These records, overridden by `other` for each device that it covers. A device with only a
        forecast or only actuals here loses that record if `other` has either."""
        one_sided = np.setxor1d(rows_of(self.forecast), rows_of(self.actual))
        gone = np.intersect1d(one_sided, rows_of(other.all_records))
        return SeriesRecords(
            _overlay(self.forecast, other.forecast, gone), _overlay(self.actual, other.actual, gone)
        )

    def without_rows(self, rows: Array) -> "SeriesRecords":
        return SeriesRecords(_overlay(self.forecast, (), rows), _overlay(self.actual, (), rows))

    def map(self, change: Callable[[SeriesRecord], SeriesRecord]) -> "SeriesRecords":
        return SeriesRecords(tuple(map(change, self.forecast)), tuple(map(change, self.actual)))

    @property
    def all_records(self) -> tuple[SeriesRecord, ...]:
        return self.forecast + self.actual


def records_from_array(
    path: Path, edges: Array, mw: Array, rows: Array | None = None
) -> tuple[SeriesRecord, ...]:
    """Wrap an array as a record of these rows, by default all. Returns () if there are none."""
    rows = np.arange(len(mw)) if rows is None else rows
    record = SeriesRecord(path, rows, edges, lambda first, last: mw[:, first:last])
    return (record,) if len(rows) else ()


def _overlay(
    below: tuple[SeriesRecord, ...], above: tuple[SeriesRecord, ...], gone: Array
) -> tuple[SeriesRecord, ...]:
    rest = (record.without_rows(np.union1d(rows_of(above), gone)) for record in below)
    return tuple(record for record in rest if record.rows.size) + above


def rows_of(records: tuple[SeriesRecord, ...]) -> Array:
    return np.unique(np.concatenate([np.empty(0, int), *(record.rows for record in records)]))


def resample(source_edges: Array, values: Array, edges: Array) -> Array:
    """Average values over the intervals between `edges`, conserving energy; NaN without data."""
    inside = source_edges[(source_edges > edges[0]) & (source_edges < edges[-1])]
    cuts = np.union1d(edges, inside)
    source = np.searchsorted(source_edges, cuts[:-1], "right") - 1
    step = np.searchsorted(edges, cuts[:-1], "right") - 1
    share = np.diff(cuts) / np.diff(edges)[step]
    share[(source < 0) | (source >= values.shape[1])] = np.nan
    pieces = values.take(source, axis=1, mode="clip")
    # Summing departures from each step's first piece keeps a constant exactly constant.
    firsts = np.searchsorted(cuts, edges[:-1])
    level = pieces[:, firsts]
    return np.asarray(level + np.add.reduceat((pieces - level[:, step]) * share, firsts, axis=1))


def interpolate_midpoints(source_edges: Array, values: Array, edges: Array) -> Array:
    """Interpolate linearly between the source intervals' midpoints, at each step's midpoint."""
    wanted, given = (
        (e[:-1] - edges[0]) / SECOND + np.diff(e) / SECOND / 2 for e in (edges, source_edges)
    )
    position = np.interp(wanted, given, np.arange(values.shape[1]))
    before = values[:, np.floor(position).astype(int)]
    after = values[:, np.ceil(position).astype(int)]
    return np.asarray(before + (after - before) * (position % 1))
