"""How each policy forecast, and why it started units."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from gridmpc.results.report import style
from gridmpc.results.report.chart import Chart, Run, from_zero, in_full, label_of
from gridmpc.results.report.series import total
from simulator.costs import starts_paid
from simulator.devices import initial_hours_off, initial_state
from simulator.grid import Array
from simulator.protocol import Reason
from simulator.trace.leads import KINDS
from simulator.trace.parameters import grid_of, step_hours_of

NO_ERROR_MW = 1e-3
REASONS = {
    Reason.DAY_AHEAD: ("day-ahead", style.GREY),
    Reason.VOLTAGE: ("voltage", style.GREEN),
    Reason.INTRADAY: ("fast-start rule", style.ORANGE),
    Reason.LOOK_AHEAD: ("look-ahead", style.SKY),
}


def skill(run: Run) -> Iterator[Chart]:
    """A panel for each of demand, wind and sun that had an error."""
    if "lead" not in run.trace.dims:
        return
    totals = {kind: _totals(run.trace, kind) for kind in KINDS}
    missed = {kind: _rms(actual - forecast) for kind, (actual, forecast) in totals.items()}
    if not (kinds := [kind for kind in KINDS if missed[kind] > NO_ERROR_MW]):
        return
    figure, every = style.panels(len(kinds), height=1.7 + 1.3 * len(kinds), sharex=True)
    minutes = run.trace["lead"].values
    later = minutes // int(run.trace.attrs["step_minutes"]) - 1
    for axes, kind in zip(every, kinds, strict=True):
        actual = totals[kind][0]
        axes.axhline(missed[kind], color=style.BLACK, linewidth=0.6, label="day-ahead")
        for name, own in run.own.items():
            pairs = zip(own[f"{kind}_ahead"].values.T, later, strict=True)
            errors = [_rms(actual[k:] - mw[: len(actual[k:])]) for mw, k in pairs]
            (line,) = axes.plot(minutes / 60, errors, label=label_of(name), **run.looks[name].line)
            line.set(marker=run.looks[name].marker, markersize=4, clip_on=False)
        axes.set_ylabel(f"{kind.capitalize()} (MW)")
        in_full(axes.yaxis, 4)
        from_zero(axes)
    every[-1].set(xlabel="Lead (h)", xlim=(0, None))
    caption = (
        "Root mean square error of each policy's forecast of the total, against its lead. "
        "Policies that forecast alike lie on one another."
    )
    yield Chart("skill", "Forecast error by lead", caption, figure)


def _totals(trace: xr.Dataset, kind: str) -> Array:
    """The actual and the day-ahead forecast, by step."""
    if kind == "demand":
        return np.array([total(trace[name]) for name in ("demand", "demand_forecast")])
    is_kind = trace["renewable_kind"].values == kind
    return np.array([total(trace[f"renewable_{x}"], is_kind) for x in ("available", "forecast")])


def _rms(errors: Array) -> float:
    known = errors[~np.isnan(errors)]
    return float(np.sqrt(np.mean(known**2))) if known.size else np.nan


def starts(run: Run) -> Iterator[Chart]:
    if "commitment_reason" not in run.trace:
        return
    counts, dollars = np.swapaxes([_starts(own) for own in run.own.values()], 0, 1)
    if not counts.any():
        return
    figure, every = style.panels(1, 2, height=1.6 + 0.3 * len(counts), sharey=True)
    rows = np.arange(len(counts))
    panels = {"Starts (number)": counts, "Their cost ($)": dollars}
    for axes, (label, values) in zip(every, panels.items(), strict=True):
        for at, (reason, colour) in enumerate(REASONS.values()):
            if counts[:, at].any():
                left = values[:, :at].sum(axis=1)
                axes.barh(rows, values[:, at], 0.6, left, color=colour, label=reason)
        axes.grid(axis="y", visible=False)
        axes.set(xlabel=label, xlim=(0, max(1.05 * values.sum(axis=1).max(), 2)))
        in_full(axes.xaxis, 2)
    every[0].set_yticks(rows, map(label_of, run.own))
    every[0].invert_yaxis()
    caption = "Each start is put down to the part of the commitment that decided on it."
    yield Chart("starts", "Starts by reason", caption, figure, 4)


def _starts(own: xr.Dataset) -> Array:
    """Their number and their cost, by reason."""
    reason = own["commitment_reason"].values
    grid, on = grid_of(own), reason != Reason.OFF
    was_on = initial_state(grid, on[0]).online
    off = initial_hours_off(grid.generators, was_on)
    paid = starts_paid(grid.generators, on.T, off, step_hours_of(own)).T
    is_start = on & ~np.vstack([was_on, on[:-1]])
    return np.array([[each[reason == kind].sum() for kind in REASONS] for each in (is_start, paid)])
