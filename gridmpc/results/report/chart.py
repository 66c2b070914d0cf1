"""The types and drawing routines that the report's figures share."""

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
from simulator.data.arrays import Array

MAX_ROWS_SHOWN = 8


class Chart(NamedTuple):
    """A figure of the report, with its file name, title and caption."""

    name: str
    title: str
    caption: str
    figure: Figure
    legend_columns: int = 3


class RunView:
    """One run's trace, split by policy, with the time axis and line styles to draw it.

    `reference` is the policy that the others are plotted against: the baseline, or else the first.
    """

    def __init__(self, trace: xr.Dataset, baseline: str | None) -> None:
        self.trace, self.time = trace, TimeAxis.from_trace(trace)
        self.styles = style.policy_styles(trace["controller"].values)
        self.by_policy = {name: trace.isel(controller=row) for row, name in enumerate(self.styles)}
        self.reference = (baseline or next(iter(self.styles))) if len(self.styles) > 1 else None

    def panels(self, *labels: str, height: float = 3.2) -> tuple[Figure, list[Axes]]:
        """A figure of stacked panels that share the run's time axis, one for each y-axis label."""
        figure, every = style.panels(len(labels), height=height, sharex=True)
        for axes, label in zip(every, labels, strict=True):
            axes.set_ylabel(label)
            use_plain_ticks(axes.yaxis)
        self.time.label(every[-1])
        return figure, every

    def draw(self, axes: Axes, name: str, spans: Array) -> None:
        """Plot one policy's time series, with one value for each bin of the time axis."""
        axes.plot(*self.time.curve(spans), label=short_label(name), **self.styles[name].line)


def short_label(name: object) -> str:
    """A name, escaped for matplotlib and shortened to fit a legend or a tick."""
    return style.escape_label(name, longest=20)


def value_label(value: object) -> str:
    """The tick label for a value of a varied key. Midnight is dropped from a date."""
    return short_label(str(value).removesuffix("T00:00:00"))


class _PlainNumberFormatter(Formatter):
    """Formats a tick as 1,250,000 rather than as 1.25 with a power of ten in the corner."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.fix_minus(f"{round(x, 9):z,.10g}")


def use_plain_ticks(axis: Axis, ticks: int = 5) -> None:
    axis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 2.5, 5, 10]))
    axis.set_major_formatter(_PlainNumberFormatter())


def extend_y_axis_to_zero(axes: Axes) -> None:
    """Extend the y axis to include 0 and 1, so that solver rounding does not look like a signal."""
    axes.update_datalim([(0, 0), (0, 1)], updatex=False)
    axes.autoscale_view(scalex=False)


def ranking_figure(
    run: RunView, names: Sequence[str], values: Mapping[str, Array], label: str
) -> tuple[Figure, Axes]:
    """A horizontal bar chart with a row for each name, and in it a bar for each policy."""
    height = 1.2 + len(names) * (0.16 + 0.06 * min(len(values), 8))
    figure, (axes,) = style.panels(height=height)
    rows, thickness = np.arange(len(names)), 0.8 / len(values)
    for place, (name, own) in enumerate(values.items()):
        middles, look = rows - 0.4 + (place + 0.5) * thickness, run.styles[name]
        axes.hlines(middles, 0, own, color=look.colour, linewidth=1.5)
        axes.plot(own, middles, look.marker, color=look.colour, ms=4.5, label=short_label(name))
    axes.set_yticks(rows, names)
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.grid(axis="y", visible=False)
    axes.grid(axis="x", color=style.LIGHT_GREY, linewidth=0.6)
    axes.set_xlabel(label)
    use_plain_ticks(axes.xaxis, 4 if np.abs(axes.get_xlim()).max() > 1e4 else 5)
    return figure, axes


def top_score_indices(score: Array) -> Array:
    """The indices of the highest scores, highest first, as many as a ranking figure shows."""
    return np.argsort(-score, kind="stable")[:MAX_ROWS_SHOWN]
