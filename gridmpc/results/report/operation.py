"""Each policy's forecast error, unit starts, solve times and fallbacks, for the report."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.ticker import LogLocator, NullLocator, StrMethodFormatter

from gridmpc.results.report import style
from gridmpc.results.report.chart import (
    Chart,
    RunView,
    extend_y_axis_to_zero,
    short_label,
    use_plain_ticks,
)
from gridmpc.results.report.series import system_total
from simulator.data.arrays import Array
from simulator.data.operating_point import Reason, Status
from simulator.devices.unit_switching import initial_hours_off, startup_costs
from simulator.operation.supply import initial_state
from simulator.trace.leads import KINDS
from simulator.trace.parameters import grid_of, step_hours_of

NEGLIGIBLE_ERROR_MW = 1e-3
START_REASONS = {
    Reason.DAY_AHEAD: ("day-ahead", style.GREY),
    Reason.VOLTAGE: ("voltage", style.GREEN),
    Reason.INTRADAY: ("fast-start rule", style.ORANGE),
    Reason.LOOK_AHEAD: ("look-ahead", style.SKY),
}
MAX_FALLBACKS_SHOWN = 3


def forecast_error_chart(run: RunView) -> Iterator[Chart]:
    """The chart of RMS forecast error against lead time, for demand, wind and solar."""
    if "lead" not in run.trace.dims:
        return
    totals = {kind: _actual_and_forecast(run.trace, kind) for kind in KINDS}
    missed = {kind: _rms(actual - forecast) for kind, (actual, forecast) in totals.items()}
    if not (kinds := [kind for kind in KINDS if missed[kind] > NEGLIGIBLE_ERROR_MW]):
        return
    figure, every = style.panels(len(kinds), height=1.7 + 1.3 * len(kinds), sharex=True)
    minutes = run.trace["lead"].values
    later = minutes // int(run.trace.attrs["step_minutes"]) - 1
    for axes, kind in zip(every, kinds, strict=True):
        actual = totals[kind][0]
        axes.axhline(missed[kind], color=style.BLACK, linewidth=0.6, label="day-ahead")
        for name, own in run.by_policy.items():
            pairs = zip(own[f"{kind}_ahead"].values.T, later, strict=True)
            errors = [_rms(actual[k:] - mw[: len(actual[k:])]) for mw, k in pairs]
            look = run.styles[name]
            (line,) = axes.plot(minutes / 60, errors, label=short_label(name), **look.line)
            line.set(marker=look.marker, markersize=4, clip_on=False)
        axes.set_ylabel(f"{kind.capitalize()} (MW)")
        use_plain_ticks(axes.yaxis, 4)
        extend_y_axis_to_zero(axes)
    every[-1].set(xlabel="Lead (h)", xlim=(0, None))
    caption = (
        "Root mean square error of each policy's forecast of the total, against its lead. "
        "Policies that forecast alike lie on one another."
    )
    yield Chart("skill", "Forecast error by lead", caption, figure)


def _actual_and_forecast(trace: xr.Dataset, kind: str) -> Array:
    """System-wide actual and day-ahead forecast MW of demand, wind or solar, by step."""
    if kind == "demand":
        return np.array([system_total(trace[name]) for name in ("demand", "demand_forecast")])
    is_kind = trace["renewable_kind"].values == kind
    return np.array(
        [system_total(trace[f"renewable_{x}"], is_kind) for x in ("available", "forecast")]
    )


def _rms(errors: Array) -> float:
    known = errors[~np.isnan(errors)]
    return float(np.sqrt(np.mean(known**2))) if known.size else np.nan


def starts_chart(run: RunView) -> Iterator[Chart]:
    if "commitment_reason" not in run.trace:
        return
    counts, dollars = np.swapaxes([_starts_by_reason(own) for own in run.by_policy.values()], 0, 1)
    if not counts.any():
        return
    figure, every = style.panels(1, 2, height=1.6 + 0.3 * len(counts), sharey=True)
    rows = np.arange(len(counts))
    panels = {"Starts (number)": counts, "Their cost ($)": dollars}
    for axes, (label, values) in zip(every, panels.items(), strict=True):
        for at, (reason, colour) in enumerate(START_REASONS.values()):
            if counts[:, at].any():
                left = values[:, :at].sum(axis=1)
                axes.barh(rows, values[:, at], 0.6, left, color=colour, label=reason)
        axes.grid(axis="y", visible=False)
        axes.set(xlabel=label, xlim=(0, max(1.05 * values.sum(axis=1).max(), 2)))
        use_plain_ticks(axes.xaxis, 2)
    every[0].set_yticks(rows, map(short_label, run.by_policy))
    every[0].invert_yaxis()
    caption = "Each start is attributed to the part of the commitment that decided on it."
    yield Chart("starts", "Starts by reason", caption, figure, 4)


def _starts_by_reason(own: xr.Dataset) -> Array:
    """The number of unit starts (row 0) and their cost (row 1), for each commitment reason."""
    reason = own["commitment_reason"].values
    grid, on = grid_of(own), reason != Reason.OFF
    was_on = initial_state(grid, on[0]).online
    off = initial_hours_off(grid.generators, was_on)
    paid = startup_costs(grid.generators, on.T, off, step_hours_of(own)).T
    is_start = on & ~np.vstack([was_on, on[:-1]])
    return np.array(
        [[each[reason == kind].sum() for kind in START_REASONS] for each in (is_start, paid)]
    )


def solve_time_chart(run: RunView) -> Iterator[Chart]:
    figure, (axes,) = run.panels("Time per step (s)")
    time, shown = run.time, []
    middles = time.x_at((time.edges[:-1] + time.edges[1:]) / 2)
    for name, own in run.by_policy.items():
        shown.append(seconds := time.bin_max(own["solve_seconds"].values).clip(1e-6))
        run.draw(axes, name, seconds)
        if (fell := time.bin_max(own["status"].values) == Status.FALLBACK).any():
            axes.plot(middles[fell], seconds[fell], "kx", ms=5, zorder=3, label="fell back")
    axes.set_yscale("log")
    low, high = np.log10([np.min(shown) / 1.1, np.max(shown) * 1.1])
    axes.set_ylim(10 ** np.floor(low), 10 ** np.ceil(high))
    axes.yaxis.set_major_locator(LogLocator(numticks=9))
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.yaxis.set_minor_locator(NullLocator())
    caption = " ".join(_describe_statuses(run, name) for name in run.by_policy)
    yield Chart("solver", "Solver health", caption + time.binning_note("slowest step"), figure)


def _describe_statuses(run: RunView, name: str) -> str:
    own = run.by_policy[name]
    status, gap = own["status"].values, np.fmax.reduce(own["gap"].values)
    counts = [f"{n:,} {kind.name.lower()}" for kind in Status if (n := (status == kind).sum())]
    widest = f"; largest gap {100 * gap:.2g}%" if 1e-6 < gap < np.inf else ""
    if "exact" in own and (inexact := (own["exact"].values == 0).sum()):
        widest += f"; the relaxation is inexact in {inexact:,}"
    return f"Steps of {name}: {', '.join(counts)}{widest}."


def list_fallbacks(run: RunView) -> list[str]:
    """A line of text for each of the first steps in which a controller failed, with the cause."""
    lines = []
    for name, own in run.by_policy.items():
        steps = np.flatnonzero(own["status"].values == Status.FALLBACK)
        for step in steps[:MAX_FALLBACKS_SHOWN]:
            time, why = pd.Timestamp(own["time"].values[step]), own["fault"][step].item()
            lines.append(f"{name}, {time:%Y-%m-%d %H:%M}: {why or 'no reason was recorded'}")
        if (more := len(steps) - MAX_FALLBACKS_SHOWN) > 0:
            lines.append(f"{name}: {more:,} more, in the trace's variable fault")
    return lines
