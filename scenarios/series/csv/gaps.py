"""Missing values in a series: filling them, and the error message for those left unfilled."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from scenarios.series.csv.paste import to_paste
from scenarios.series.csv.records import quoted
from scenarios.series.csv.stamps import HOUR_SECONDS, Ints
from scenarios.series.csv.timeline import Timeline, format_duration, timezone_hint
from scenarios.series.csv.times import Times
from scenarios.series.csv.zones import zones_changing_at
from simulator.errors import warn


@dataclass(frozen=True, eq=False)
class Gaps:
    """The intervals of a table that lack a value. They are an error only if a run needs them."""

    times: Times
    timeline: Timeline
    names: Sequence[str]
    lines: Ints
    """The file line of each value, by column and interval."""
    is_missing: NDArray[np.bool_]
    """Whether the value is missing, by column and interval."""
    missing: str
    """The value of series.missing."""

    @property
    def intervals(self) -> Ints:
        return np.flatnonzero(self.is_missing.any(axis=0))

    @property
    def published_count(self) -> int:
        """The number of intervals, not counting empty ones at the end (data not yet published)."""
        return int(np.flatnonzero(~self.is_missing.all(axis=0)).max(initial=-1)) + 1

    def place(self, interval: int) -> str:
        return self.times.body.at_line(self.lines[self.is_missing[:, interval].argmax(), interval])

    def problem(self, interval: int) -> str:
        """The error message for a run that needs this interval, whose value is missing."""
        times, line, row = self.times, self.timeline, int(self.timeline.rows[interval])
        if line.in_gap[interval]:
            after = interval + int(np.argmin(line.in_gap[interval:]))
            before, later = interval - int(np.argmin(line.in_gap[interval::-1])), line.rows[after]
            cause = (
                f"{times.body.place(later)}: {quoted(times.cells[later])} comes "
                f"{format_duration(int(line.edges[after] - line.edges[before]))} after "
                f"{times.body.name(row)}, but the file's step is {format_duration(line.step)}: "
                "this is a gap"
            )
        else:
            name = self.names[int(self.is_missing[:, interval].argmax())]
            stamp = quoted(times.cells[row])
            cause = f"{self.place(interval)}: {quoted(name)} has no number for {stamp}"
        if self.skipped_by_clocks()[interval]:
            return cause + timezone_hint(
                times, "forward", int(line.edges[interval]), int(line.edges[interval + 1]) - 1
            )
        if self.missing == "interpolate":
            return (
                f"{cause}, and no numbers to interpolate between; choose other hours with "
                'time.start and time.hours, or set series.missing to "zero"'
            )
        return (
            f'{cause}; to fill it, set series.missing to "interpolate" or "zero", or choose other '
            f"hours with time.start and time.hours{to_paste('missing', ['interpolate', 'zero'])}"
        )

    def skipped_by_clocks(self) -> NDArray[np.bool_]:
        """Whether each interval lies in an empty hour that daylight saving may have skipped."""
        edges, skipped = self.timeline.edges, np.zeros(self.is_missing.shape[1], bool)
        if self.timeline.offsets is None:
            bounds = np.flatnonzero(np.diff(np.r_[False, self.is_missing.all(axis=0), False]))
            for first, last in bounds.reshape(-1, 2):
                if edges[last] - edges[first] == HOUR_SECONDS and first and last < len(skipped):
                    skipped[first:last] = bool(zones_changing_at(int(edges[last]) - 1))
        return skipped

    def fill(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """The values with each NaN replaced as series.missing says, with a warning."""
        if self.missing == "error" or not self.is_missing.any():
            return values
        if self.missing == "zero":
            values = np.nan_to_num(values)
        else:
            middles = self.timeline.edges[:-1] + np.diff(self.timeline.edges) / 2
            values = np.array([_interpolated(series, middles) for series in values])
        values[:, self.skipped_by_clocks()] = np.nan
        if (done := self.is_missing & ~np.isnan(values)).any():
            warn(
                f"{self.place(int(done.any(axis=0).argmax()))}: series.missing = "
                f'"{self.missing}" fills {done.sum():,} of {done.size:,} values, starting here'
            )
        return values


def _interpolated(series: NDArray[np.float64], middles: NDArray[np.float64]) -> NDArray[np.float64]:
    """Fill NaNs linearly. At either end, one NaN copies its neighbour; a longer run stays NaN."""
    if not (known := np.flatnonzero(~np.isnan(series))).size:
        return series
    left = None if known[0] <= 1 else np.nan
    right = None if known[-1] >= len(series) - 2 else np.nan
    return np.asarray(np.interp(middles, middles[known], series[known], left, right))
