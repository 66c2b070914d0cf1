"""Recorded MW on their own time axis, and their means over the simulation's steps."""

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
START_WITHOUT_SERIES = np.datetime64("2020-01-01T00:00:00")


@dataclass(frozen=True, eq=False)
class SeriesRecord:
    """One file's series for some devices. Values are read when they are needed."""

    path: Path
    rows: Array
    """The devices, as rows of their table."""
    edges: Array
    """The start of each interval, and the end of the last."""
    read: Callable[[int, int], Array]
    """MW by device and interval, from a first interval up to a last that is left out."""
    offsets: Array | None = None
    """Local time minus UTC in each interval, if the edges are UTC."""
    header_zone: HeaderZone | None = None
    """Set if only the header of the file's time column names a zone."""
    gaps: Gaps | None = None
    """Where the values are NaN. Only the user's own series have this, and a case's do not."""

    @property
    def interval(self) -> np.timedelta64:
        """The usual interval."""
        lengths = np.diff(self.edges)
        return np.timedelta64(np.sort(lengths)[(len(lengths) - 1) // 2], "s")

    @property
    def published_until(self) -> np.datetime64:
        """The end of the last interval that has a value."""
        return np.datetime64(self.edges[self.gaps.published if self.gaps else -1])

    def first_gap(self, after: np.datetime64) -> int | None:
        """The first interval that lacks a value and ends after this time."""
        intervals = self.gaps.intervals if self.gaps else np.empty(0, int)
        later = intervals[self.edges[intervals + 1] > after]
        return int(later[0]) if later.size else None

    def around(self, edges: Array) -> tuple[Array, Array]:
        """The edges and values of the intervals that `edges` touch, and of one on either side."""
        count = len(self.edges) - 1
        first = int(np.clip(np.searchsorted(self.edges, edges[0], "right") - 2, 0, count - 1))
        last = int(np.clip(np.searchsorted(self.edges, edges[-1]) + 1, first + 1, count))
        return self.edges[first : last + 1], self.read(first, last)

    def without(self, rows: Array) -> "SeriesRecord":
        kept = ~np.isin(self.rows, rows)
        return replace(self, rows=self.rows[kept], read=lambda *span: self.read(*span)[kept])


@dataclass(frozen=True)
class SeriesRecords:
    """The two sides of demand or of the renewables."""

    forecast: tuple[SeriesRecord, ...] = ()
    actual: tuple[SeriesRecord, ...] = ()

    def under(self, other: "SeriesRecords") -> "SeriesRecords":
        """`other` replaces these side by side, or wholly where one side stood for both."""
        one_sided = np.setxor1d(rows_of(self.forecast), rows_of(self.actual))
        gone = np.intersect1d(one_sided, rows_of(other.both))
        return SeriesRecords(
            _overlay(self.forecast, other.forecast, gone), _overlay(self.actual, other.actual, gone)
        )

    def map(self, change: Callable[[SeriesRecord], SeriesRecord]) -> "SeriesRecords":
        return SeriesRecords(tuple(map(change, self.forecast)), tuple(map(change, self.actual)))

    @property
    def both(self) -> tuple[SeriesRecord, ...]:
        return self.forecast + self.actual


def in_memory(
    path: Path, edges: Array, mw: Array, rows: Array | None = None
) -> tuple[SeriesRecord, ...]:
    """For values that are read already: of these rows, or else of all. With none, no record."""
    rows = np.arange(len(mw)) if rows is None else rows
    record = SeriesRecord(path, rows, edges, lambda first, last: mw[:, first:last])
    return (record,) if len(rows) else ()


def _overlay(
    below: tuple[SeriesRecord, ...], above: tuple[SeriesRecord, ...], gone: Array
) -> tuple[SeriesRecord, ...]:
    rest = (record.without(np.union1d(rows_of(above), gone)) for record in below)
    return tuple(record for record in rest if record.rows.size) + above


def rows_of(records: tuple[SeriesRecord, ...]) -> Array:
    return np.unique(np.concatenate([np.empty(0, int), *(record.rows for record in records)]))


def resample(source_edges: Array, values: Array, edges: Array) -> Array:
    """Means between `edges`, which keep every interval's energy; NaN where data are lacking."""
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


def through_midpoints(source_edges: Array, values: Array, edges: Array) -> Array:
    """The line through the intervals' midpoints, level beyond the ends, at each step's middle."""
    wanted, given = (
        (e[:-1] - edges[0]) / SECOND + np.diff(e) / SECOND / 2 for e in (edges, source_edges)
    )
    position = np.interp(wanted, given, np.arange(values.shape[1]))
    before = values[:, np.floor(position).astype(int)]
    after = values[:, np.ceil(position).astype(int)]
    return np.asarray(before + (after - before) * (position % 1))
