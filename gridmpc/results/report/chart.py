"""What the report's figures are made from and made into, and the drawing that they share."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import Formatter, MaxNLocator

from gridmpc.results.report import style
from gridmpc.results.report.series import TimeAxis
from simulator.grid import Array

MOST_ROWS = 8


class Chart(NamedTuple):
    name: str
    title: str
    caption: str
    figure: Figure
    legend_columns: int = 3


class Run:
    """One run's trace, which may still be on disk, seen one policy at a time.

    `reference` is what figures set the others against: the baseline, or in an `opf` the first.
    """

    def __init__(self, trace: xr.Dataset, baseline: str | None) -> None:
        self.trace, self.time = trace, TimeAxis.of(trace)
        self.looks = style.looks(trace["controller"].values)
        self.own = {name: trace.isel(controller=row) for row, name in enumerate(self.looks)}
        self.reference = (baseline or next(iter(self.own))) if len(self.own) > 1 else None

    def panels(self, *labels: str, height: float = 3.2) -> tuple[Figure, list[Axes]]:
        """Panels over one time axis, one for each label of a y axis."""
        figure, every = style.panels(len(labels), height=height, sharex=True)
        for axes, label in zip(every, labels, strict=True):
            axes.set_ylabel(label)
            in_full(axes.yaxis)
        self.time.label(every[-1])
        return figure, every

    def draw(self, axes: Axes, name: str, spans: Array) -> None:
        axes.plot(*self.time.curve(spans), label=label_of(name), **self.looks[name].line)


def label_of(name: object) -> str:
    """A user's name, plain and short enough to leave room for the data."""
    return style.plain(name, longest=20)


def value_label(value: object) -> str:
    """A varied key's value. A day needs no time."""
    return label_of(str(value).removesuffix("T00:00:00"))


class _InFull(Formatter):
    """1,250,000 rather than 1.25 and a power of ten in the corner."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.fix_minus(f"{round(x, 9):z,.10g}")


def in_full(axis: Axis, ticks: int = 5) -> None:
    axis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 2.5, 5, 10]))
    axis.set_major_formatter(_InFull())


def from_zero(axes: Axes) -> None:
    """Show zero, and at least one unit, so that a solver's rounding does not look like a signal."""
    axes.update_datalim([(0, 0), (0, 1)], updatex=False)
    axes.autoscale_view(scalex=False)


def ranking(
    names: Sequence[str], values: Mapping[str, Array], looks: Mapping[str, style.Look], label: str
) -> tuple[Figure, Axes]:
    """A group of bars for each name, from the top down, with a bar for each controller."""
    height = 1.2 + len(names) * (0.16 + 0.06 * min(len(values), 8))
    figure, (axes,) = style.panels(height=height)
    rows, thickness = np.arange(len(names)), 0.8 / len(values)
    for place, (name, own) in enumerate(values.items()):
        middles, look = rows - 0.4 + (place + 0.5) * thickness, looks[name]
        axes.hlines(middles, 0, own, color=look.colour, linewidth=1.5)
        axes.plot(own, middles, look.marker, color=look.colour, ms=4.5, label=label_of(name))
    axes.set_yticks(rows, names)
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.grid(axis="y", visible=False)
    axes.grid(axis="x", color=style.FAINT, linewidth=0.6)
    axes.set_xlabel(label)
    in_full(axes.xaxis, 4 if np.abs(axes.get_xlim()).max() > 1e4 else 5)
    return figure, axes


def largest(score: Array) -> Array:
    """The rows with the highest scores, highest first."""
    return np.argsort(-score, kind="stable")[:MOST_ROWS]
