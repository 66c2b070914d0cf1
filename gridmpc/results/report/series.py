"""Reading long time series in blocks, and downsampling them for figures."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.dates import date2num

from simulator.data.arrays import Array

VALUES_PER_BLOCK = 100_000
MAX_PLOTTED_POINTS = 400
MAX_POINTS_AS_STAIRS = 50

Ticks = tuple[pd.DatetimeIndex, list[str]]

_DAY = 1440
_ROUND_MINUTES = (5, 15, 30, 60, 120, 180, 360, 720, _DAY, 2 * _DAY, 4 * _DAY, 7 * _DAY)


def time_blocks(*variables: xr.DataArray) -> Iterator[list[Array]]:
    """Yield the variables' values a block of steps at a time, with time as the first axis."""
    steps = variables[0].sizes["time"]
    width = max(1, *(values.size // steps for values in variables))
    length = max(1, VALUES_PER_BLOCK // width)
    for first in range(0, steps, length):
        piece = {"time": slice(first, first + length)}
        yield [v.variable.isel(piece).load().transpose("time", ...).values for v in variables]


def reduce_by_step(reduce: Callable[..., Array], *variables: xr.DataArray) -> Array:
    """Apply `reduce` to each block of steps of the variables, and join the results along time."""
    return np.concatenate([reduce(*block) for block in time_blocks(*variables)])


def system_total(values: xr.DataArray, weights: Array | None = None) -> Array:
    """The sum over devices in each step. `weights` is by device, or device by group."""
    return reduce_by_step(
        lambda block: block.sum(axis=1) if weights is None else block @ weights, values
    )


def peak_by_device(values: xr.DataArray) -> Array:
    """Each device's largest magnitude over the run."""
    largest = np.array(0.0)
    for (block,) in time_blocks(values):
        largest = np.fmax(largest, np.fmax.reduce(np.abs(block), axis=0))
    return largest


@dataclass(frozen=True)
class TimeAxis:
    """A figure's time axis, which groups a run's steps into at most `MAX_PLOTTED_POINTS` bins."""

    start: pd.Timestamp
    step_minutes: float
    steps: int
    is_utc: bool = False

    @classmethod
    def from_trace(cls, trace: xr.Dataset) -> "TimeAxis":
        start, is_utc = pd.Timestamp(trace["time"].values[0]), trace.attrs["time_zone"] == "UTC"
        return cls(start, float(trace.attrs["step_minutes"]), trace.sizes["time"], is_utc)

    @cached_property
    def steps_per_bin(self) -> int:
        """The number of steps in a bin, chosen so that a bin lasts a round time where it can."""
        least = -(-self.steps // MAX_PLOTTED_POINTS)
        if least == 1:
            return 1
        fitting = (m for m in _ROUND_MINUTES if m % self.step_minutes == 0)
        return next((n for m in fitting if (n := int(m / self.step_minutes)) >= least), least)

    @cached_property
    def edges(self) -> Array:
        """The index of each bin's first step, followed by the total number of steps."""
        return np.append(np.arange(0, self.steps, self.steps_per_bin), self.steps)

    def x_at(self, step: Any) -> Array:
        """The x coordinate (a matplotlib date number) at which a step starts."""
        origin = date2num(self.start)  # type: ignore[no-untyped-call]
        return np.asarray(origin + np.asarray(step) * self.step_minutes / _DAY)

    def mean(self, values: Array) -> Array:
        """The mean of a series in each bin, ignoring NaN."""
        sums = np.add.reduceat(np.nan_to_num(values), self.edges[:-1])
        counts = np.add.reduceat(~np.isnan(values), self.edges[:-1], dtype=float)
        return np.asarray(sums / np.where(counts, counts, np.nan))

    def bin_max(self, values: Array) -> Array:
        return np.fmax.reduceat(values, self.edges[:-1])

    def bin_min(self, values: Array) -> Array:
        return np.fmin.reduceat(values, self.edges[:-1])

    def curve(self, spans: Array) -> tuple[Array, Array]:
        """The x and y to plot one value per bin: stairs if few or with gaps, else bin centres."""
        if len(spans) <= MAX_POINTS_AS_STAIRS or np.isnan(spans).any():
            return self.x_at(np.repeat(self.edges, 2)[1:-1]), np.repeat(spans, 2, axis=0)
        middles = (self.edges[:-1] + self.edges[1:]) / 2
        return self.x_at([0, *middles, self.steps]), np.concatenate([spans[:1], spans, spans[-1:]])

    def binning_note(self, statistic: str) -> str:
        """A sentence for the caption on how steps were binned; empty if they were not."""
        if self.steps_per_bin == 1:
            return ""
        minutes = self.steps_per_bin * self.step_minutes
        span = f"{minutes:g} minutes" if minutes < 120 else f"{minutes / 60:g} hours"
        return f" Each point is the {statistic} of {span}."

    def label(self, axes: Axes) -> None:
        """Make the x axis show this run's time, with few enough ticks for a phone."""
        times, names = self._month_ticks() or self._round_time_ticks()
        axes.set_xticks(self.x_at((times - self.start) / self._step), names)
        axes.set_xlim(*self.x_at([0, self.steps]))
        zone = " (UTC)" if self.is_utc else ""
        axes.set_xlabel(f"Time from {self.start.day} {self.start:%b %Y}{zone}")

    @property
    def _step(self) -> pd.Timedelta:
        return pd.Timedelta(minutes=self.step_minutes)

    def _month_ticks(self) -> Ticks | None:
        """Ticks and labels at the starts of months, or None if the run has fewer than three."""
        firsts = pd.date_range(
            self.start.ceil("D"), self.start + self.steps * self._step, freq="MS"
        )
        if len(firsts) < 3:
            return None
        times = firsts[:: -(-(len(firsts) - 1) // 6)]
        is_new_year = np.diff(times.year, prepend=self.start.year) > 0
        return times, np.where(is_new_year, times.strftime("%b\n%Y"), times.strftime("%b")).tolist()

    def _round_time_ticks(self) -> Ticks:
        minutes = self.steps * self.step_minutes
        gap = next((m for m in _ROUND_MINUTES if minutes <= 5 * m), _DAY * -(-minutes // _DAY // 5))
        offset = (self.start - self.start.normalize()) / pd.Timedelta(minutes=1)
        ticks = np.arange(-offset % min(gap, _DAY), minutes + 1e-6, gap)
        times = self.start + pd.to_timedelta(ticks, unit="min")
        return times, [
            f"{time.day} {time:%b}"
            if minutes > _DAY and time == time.normalize()
            else f"{time:%H:%M}"
            for time in times
        ]
