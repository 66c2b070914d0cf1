"""How the controllers' solvers fared."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.ticker import LogLocator, NullLocator, StrMethodFormatter

from gridmpc.results.report.chart import Chart, Run
from simulator.protocol import Status

MOST_FAULTS = 3


def solver(run: Run) -> Iterator[Chart]:
    figure, (axes,) = run.panels("Time per step (s)")
    time, shown = run.time, []
    middles = time.at((time.edges[:-1] + time.edges[1:]) / 2)
    for name, own in run.own.items():
        shown.append(seconds := time.highest(own["solve_seconds"].values).clip(1e-6))
        run.draw(axes, name, seconds)
        if (fell := time.highest(own["status"].values) == Status.FALLBACK).any():
            axes.plot(middles[fell], seconds[fell], "kx", ms=5, zorder=3, label="fell back")
    axes.set_yscale("log")
    low, high = np.log10([np.min(shown) / 1.1, np.max(shown) * 1.1])
    axes.set_ylim(10 ** np.floor(low), 10 ** np.ceil(high))
    axes.yaxis.set_major_locator(LogLocator(numticks=9))
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.yaxis.set_minor_locator(NullLocator())
    caption = " ".join(_statuses(run, name) for name in run.own) + time.note("slowest step")
    yield Chart("solver", "Solver health", caption, figure)


def _statuses(run: Run, name: str) -> str:
    own = run.own[name]
    status, gap = own["status"].values, np.fmax.reduce(own["gap"].values)
    counts = [f"{n:,} {kind.name.lower()}" for kind in Status if (n := (status == kind).sum())]
    widest = f"; largest gap {100 * gap:.2g}%" if 1e-6 < gap < np.inf else ""
    if "exact" in own and (inexact := (own["exact"].values == 0).sum()):
        widest += f"; the relaxation is inexact in {inexact:,}"
    return f"Steps of {name}: {', '.join(counts)}{widest}."


def faults(run: Run) -> list[str]:
    """The first steps in which each controller fell back, and why."""
    lines = []
    for name, own in run.own.items():
        steps = np.flatnonzero(own["status"].values == Status.FALLBACK)
        for step in steps[:MOST_FAULTS]:
            time, why = pd.Timestamp(own["time"].values[step]), own["fault"][step].item()
            lines.append(f"{name}, {time:%Y-%m-%d %H:%M}: {why or 'no reason was recorded'}")
        if (more := len(steps) - MOST_FAULTS) > 0:
            lines.append(f"{name}: {more:,} more, in the trace's variable fault")
    return lines
