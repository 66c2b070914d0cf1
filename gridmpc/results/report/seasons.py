"""For runs so long that a curve against time hides its steps: months, and duration curves."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import xarray as xr

from gridmpc.results.report import style
from gridmpc.results.report.chart import Chart, Run, from_zero, in_full, label_of
from gridmpc.results.report.money import price_by_step, scale_for_scarcity
from gridmpc.results.report.series import MOST_POINTS, by_step
from gridmpc.results.table import sums_over_time
from simulator.trace.results import COST_PARTS

LEAST_MONTHS = 3
_BY_MONTH = {
    "cost": "Cost ($)",
    "load_shed_mwh": "Load shed\n(MWh)",
    "curtailment_mwh": "Curtailed\n(MWh)",
    "overload_mvah": "Overload\n(MVA h)",
}


def months(run: Run) -> Iterator[Chart]:
    _, firsts = np.unique(run.trace["time"].values.astype("datetime64[M]"), return_index=True)
    if len(firsts) < LEAST_MONTHS:
        return
    edges = np.append(firsts, run.time.steps)
    each = [sums_over_time(run.trace.isel(time=slice(*ends))) for ends in pairwise(edges)]
    sums = xr.concat(each, "month", data_vars="all")
    sums["cost"] = sum(sums[name] for name in COST_PARTS)
    figure, every = run.panels(*_BY_MONTH.values(), height=6.4)
    for axes, column in zip(every, _BY_MONTH, strict=True):
        for row, (name, look) in enumerate(run.looks.items()):
            values = sums[column].isel(controller=row).values.repeat(2)
            axes.plot(run.time.at(edges.repeat(2)[1:-1]), values, label=label_of(name), **look.line)
        from_zero(axes)
    caption = "Totals of each calendar month, as far as the run covers it."
    yield Chart("months", "Month by month", caption, figure)


def durations(run: Run) -> Iterator[Chart]:
    """A panel for prices, and one for loadings, if the trace has any."""
    if run.time.stride == 1:
        return
    price = {name: price_by_step(own)[:, 0] for name, own in run.own.items()}
    loading = {
        name: by_step(lambda x: 100 * x.max(axis=1, initial=0), own["loading"])
        for name, own in run.own.items()
    }
    panels = {
        label: known
        for label, series in (("Mean price ($/MWh)", price), ("Highest loading (%)", loading))
        if (known := {name: x for name, x in series.items() if np.nan_to_num(x).any()})
    }
    if not panels:
        return
    figure, every = style.panels(len(panels), height=1.6 + 1.5 * len(panels), sharex=True)
    percent = np.linspace(0, 100, MOST_POINTS + 1)
    for axes, (label, series) in zip(every, panels.items(), strict=True):
        for name, values in series.items():
            exceeded = np.nanpercentile(values, 100 - percent)
            axes.plot(percent, exceeded, label=label_of(name), **run.looks[name].line)
        axes.set_ylabel(label)
        in_full(axes.yaxis)
        if "price" in label:
            scale_for_scarcity(axes)
        else:
            axes.axhline(100, color=style.BLACK, linewidth=0.6)
        from_zero(axes)
    every[-1].set_xlabel("Share of the steps in which it is exceeded (%)")
    caption = "All steps, from the highest to the lowest. The loading is the fullest branch's."
    yield Chart("durations", "Duration curves", caption, figure)
