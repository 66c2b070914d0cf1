"""Series of any length: read a block of steps at a time, and thinned to what a figure can show."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.dates import date2num

from simulator.grid import Array

BLOCK_VALUES = 100_000
MOST_POINTS = 400
MOST_STAIRS = 50

Ticks = tuple[pd.DatetimeIndex, list[str]]

_DAY = 1440
_ROUND_MINUTES = (5, 15, 30, 60, 120, 180, 360, 720, _DAY, 2 * _DAY, 4 * _DAY, 7 * _DAY)


def blocks(*variables: xr.DataArray) -> Iterator[list[Array]]:
    """The variables side by side, time first, in pieces that are small whatever the length."""
    steps = variables[0].sizes["time"]
    width = max(1, *(values.size // steps for values in variables))
    length = max(1, BLOCK_VALUES // width)
    for first in range(0, steps, length):
        piece = {"time": slice(first, first + length)}
        yield [v.variable.isel(piece).load().transpose("time", ...).values for v in variables]


def by_step(reduce: Callable[..., Array], *variables: xr.DataArray) -> Array:
    """`reduce` takes blocks of the variables and gives a row for each of their steps."""
    return np.concatenate([reduce(*block) for block in blocks(*variables)])


def total(values: xr.DataArray, weights: Array | None = None) -> Array:
    """The sum over devices in each step. `weights` is by device, or device by group."""
    return by_step(lambda block: block.sum(axis=1) if weights is None else block @ weights, values)


def peak(values: xr.DataArray) -> Array:
    """Each device's largest magnitude over the run."""
    largest = np.array(0.0)
    for (block,) in blocks(values):
        largest = np.fmax(largest, np.fmax.reduce(np.abs(block), axis=0))
    return largest


@dataclass(frozen=True)
class TimeAxis:
    """A run's steps, gathered into at most `MOST_POINTS` spans of a round length."""

    start: pd.Timestamp
    step_minutes: float
    steps: int
    is_utc: bool = False

    @classmethod
    def of(cls, trace: xr.Dataset) -> "TimeAxis":
        start, is_utc = pd.Timestamp(trace["time"].values[0]), trace.attrs["time_zone"] == "UTC"
        return cls(start, float(trace.attrs["step_minutes"]), trace.sizes["time"], is_utc)

    @cached_property
    def stride(self) -> int:
        """Steps in a span."""
        least = -(-self.steps // MOST_POINTS)
        if least == 1:
            return 1
        fitting = (m for m in _ROUND_MINUTES if m % self.step_minutes == 0)
        return next((n for m in fitting if (n := int(m / self.step_minutes)) >= least), least)

    @cached_property
    def edges(self) -> Array:
        """The step at which each span starts, and the number of steps."""
        return np.append(np.arange(0, self.steps, self.stride), self.steps)

    def at(self, step: Any) -> Array:
        """Where on the axis a step starts: matplotlib's number for that date."""
        origin = date2num(self.start)  # type: ignore[no-untyped-call]
        return np.asarray(origin + np.asarray(step) * self.step_minutes / _DAY)

    def mean(self, values: Array) -> Array:
        """Each span's mean, which keeps its energy. Steps that have no value do not count."""
        sums = np.add.reduceat(np.nan_to_num(values), self.edges[:-1])
        counts = np.add.reduceat(~np.isnan(values), self.edges[:-1], dtype=float)
        return np.asarray(sums / np.where(counts, counts, np.nan))

    def highest(self, values: Array) -> Array:
        return np.fmax.reduceat(values, self.edges[:-1])

    def lowest(self, values: Array) -> Array:
        return np.fmin.reduceat(values, self.edges[:-1])

    def curve(self, spans: Array) -> tuple[Array, Array]:
        """Points for a value in each span: stairs if few or broken, else through the middles."""
        if len(spans) <= MOST_STAIRS or np.isnan(spans).any():
            return self.at(np.repeat(self.edges, 2)[1:-1]), np.repeat(spans, 2, axis=0)
        middles = (self.edges[:-1] + self.edges[1:]) / 2
        return self.at([0, *middles, self.steps]), np.concatenate([spans[:1], spans, spans[-1:]])

    def note(self, statistic: str) -> str:
        """The sentence that tells a reader how the series were thinned, if they were."""
        if self.stride == 1:
            return ""
        minutes = self.stride * self.step_minutes
        span = f"{minutes:g} minutes" if minutes < 120 else f"{minutes / 60:g} hours"
        return f" Each point is the {statistic} of {span}."

    def label(self, axes: Axes) -> None:
        """Make the x axis show this run's time, with few enough ticks for a phone."""
        times, names = self._months() or self._round_times()
        axes.set_xticks(self.at((times - self.start) / self._step), names)
        axes.set_xlim(*self.at([0, self.steps]))
        zone = " (UTC)" if self.is_utc else ""
        axes.set_xlabel(f"Time from {self.start.day} {self.start:%b %Y}{zone}")

    @property
    def _step(self) -> pd.Timedelta:
        return pd.Timedelta(minutes=self.step_minutes)

    def _months(self) -> Ticks | None:
        """The first days of some months, if the run has three or more."""
        firsts = pd.date_range(
            self.start.ceil("D"), self.start + self.steps * self._step, freq="MS"
        )
        if len(firsts) < 3:
            return None
        times = firsts[:: -(-(len(firsts) - 1) // 6)]
        is_new_year = np.diff(times.year, prepend=self.start.year) > 0
        return times, np.where(is_new_year, times.strftime("%b\n%Y"), times.strftime("%b")).tolist()

    def _round_times(self) -> Ticks:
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
