"""Charts for long runs: monthly totals and duration curves."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import xarray as xr

from gridmpc.results.report import style
from gridmpc.results.report.chart import (
    Chart,
    RunView,
    extend_y_axis_to_zero,
    short_label,
    use_plain_ticks,
)
from gridmpc.results.report.money import price_by_step, use_log_scale_if_spiky
from gridmpc.results.report.series import MAX_PLOTTED_POINTS, reduce_by_step
from gridmpc.results.table import sums_over_time
from simulator.trace.results import COST_PARTS

MIN_MONTHS_TO_CHART = 3
_MONTHLY_AXIS_LABELS = {
    "cost": "Cost ($)",
    "load_shed_mwh": "Load shed\n(MWh)",
    "curtailment_mwh": "Curtailed\n(MWh)",
    "overload_mvah": "Overload\n(MVA h)",
}


def monthly_chart(run: RunView) -> Iterator[Chart]:
    _, firsts = np.unique(run.trace["time"].values.astype("datetime64[M]"), return_index=True)
    if len(firsts) < MIN_MONTHS_TO_CHART:
        return
    edges = np.append(firsts, run.time.steps)
    each = [sums_over_time(run.trace.isel(time=slice(*ends))) for ends in pairwise(edges)]
    sums = xr.concat(each, "month", data_vars="all")
    sums["cost"] = sum(sums[name] for name in COST_PARTS)
    x = run.time.x_at(edges.repeat(2)[1:-1])
    figure, every = run.panels(*_MONTHLY_AXIS_LABELS.values(), height=6.4)
    for axes, column in zip(every, _MONTHLY_AXIS_LABELS, strict=True):
        for row, (name, look) in enumerate(run.styles.items()):
            values = sums[column].isel(controller=row).values.repeat(2)
            axes.plot(x, values, label=short_label(name), **look.line)
        extend_y_axis_to_zero(axes)
    caption = "Totals of each calendar month, as far as the run covers it."
    yield Chart("months", "Month by month", caption, figure)


def duration_chart(run: RunView) -> Iterator[Chart]:
    """Duration curves of price and branch loading, for runs too long to plot step by step."""
    if run.time.steps_per_bin == 1:
        return
    price = {name: price_by_step(own)[:, 0] for name, own in run.by_policy.items()}
    loading = {
        name: reduce_by_step(lambda x: 100 * x.max(axis=1, initial=0), own["loading"])
        for name, own in run.by_policy.items()
    }
    panels = {
        label: known
        for label, series in (("Mean price ($/MWh)", price), ("Highest loading (%)", loading))
        if (known := {name: x for name, x in series.items() if np.nan_to_num(x).any()})
    }
    if not panels:
        return
    figure, every = style.panels(len(panels), height=1.6 + 1.5 * len(panels), sharex=True)
    percent = np.linspace(0, 100, MAX_PLOTTED_POINTS + 1)
    for axes, (label, series) in zip(every, panels.items(), strict=True):
        for name, values in series.items():
            exceeded = np.nanpercentile(values, 100 - percent)
            axes.plot(percent, exceeded, label=short_label(name), **run.styles[name].line)
        axes.set_ylabel(label)
        use_plain_ticks(axes.yaxis)
        if "price" in label:
            use_log_scale_if_spiky(axes)
        else:
            axes.axhline(100, color=style.BLACK, linewidth=0.6)
        extend_y_axis_to_zero(axes)
    every[-1].set_xlabel("Share of the steps in which it is exceeded (%)")
    caption = "All steps, from the highest to the lowest. Loading is of the most loaded branch."
    yield Chart("durations", "Duration curves", caption, figure)
