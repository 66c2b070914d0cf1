"""Charts of the network: branch loadings, security, voltages and a map."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from gridmpc.results import violations
from gridmpc.results.report import layout, style
from gridmpc.results.report.chart import Chart, RunView, ranking_figure, top_score_indices
from gridmpc.results.report.series import peak_by_device, reduce_by_step
from simulator.data.arrays import Array

MAX_BUS_DOTS, MAX_BUS_LABELS, MAX_LIMIT_PANELS = 500, 30, 3
OVERLOADED_PERCENT = 100.001
"""The loading above which a branch counts as overloaded: 100%, plus a solver's tolerance."""

_LOADING_CLASSES = (  # the highest loading in each, its label, colour and width
    (80, "up to 80%", "#AAAAAA", 0.9),
    (OVERLOADED_PERCENT, "80-100%", "#332288", 1.8),
    (np.inf, "overloaded", "#EE3377", 3.0),
)


def branch_charts(run: RunView) -> Iterator[Chart]:
    """The chart of the most loaded branches, and the map of the grid."""
    trace = run.trace
    if not trace.sizes["branch"] + trace.sizes["link"]:
        return
    percent = {name: 100 * peak_by_device(own["loading"]) for name, own in run.by_policy.items()}
    if trace.sizes["branch"]:
        yield _most_loaded_chart(run, percent)
    yield _map_chart(run, np.max(list(percent.values()), axis=0))


def _is_rated(trace: xr.Dataset) -> Array:
    return np.asarray(np.isfinite(violations.rating_mva(trace.isel(time=0))))


def limit_chart(run: RunView) -> Iterator[Chart]:
    """The chart of the [limit.NAME] that came nearest to their bounds most often."""
    if not (count := run.trace.sizes.get("limit")):
        return
    flow, bounds = run.trace["limit_flow"].compute(), violations.bounds_of_limits_mw(run.trace)
    room = xr.DataArray(np.minimum(bounds[1] - flow, flow - bounds[0]))
    rows = top_score_indices((room < 1e-3).sum(["controller", "time"]).values)[:MAX_LIMIT_PANELS]
    figure, every = run.panels(*["Sum (MW)"] * len(rows), height=1.8 + 1.3 * len(rows))
    for axes, row in zip(every, rows, strict=True):
        for name in run.by_policy:
            run.draw(axes, name, run.time.mean(flow.sel(controller=name).isel(limit=row).values))
        for bound in (x.isel(limit=row).values + np.zeros(run.time.steps) for x in bounds):
            if np.isfinite(bound).all():
                axes.plot(*run.time.curve(run.time.mean(bound)), color=style.BLACK, linewidth=0.6)
        title = style.escape_label(run.trace["limit"].values[row], 30)
        axes.set_title(title, loc="left", size=10, weight="bold", y=1, pad=3)
    shown = f" Of {count}, those that bound most often are shown." * (count > len(rows))
    caption = f"The thin lines are the bounds.{shown}{run.time.binning_note('mean')}"
    yield Chart("limits", "Interfaces and shared connections", caption, figure)


def _most_loaded_chart(run: RunView, percent: dict[str, Array]) -> Chart:
    trace, values, label = run.trace, percent, "Highest loading (% of rating)"
    caption = "Each branch's worst step, with the buses that it joins."
    is_rated = _is_rated(trace)
    if not is_rated.any():
        values = {name: peak_by_device(own["flow_from"]) for name, own in run.by_policy.items()}
        label, caption = "Highest flow (MW)", f"{caption} No branch has a rating."
    score = np.where(is_rated == is_rated.any(), np.max(list(values.values()), axis=0), -1)
    rows = [row for row in top_score_indices(score) if score[row] >= 0]
    ends = zip(*(trace[f"branch{end}"].values[rows] for end in ("", "_from", "_to")), strict=True)
    names = [
        f"{style.escape_label(name, 12)} ({start}\N{EN DASH}{end})" for name, start, end in ends
    ]
    shown = {name: own[rows] for name, own in values.items()}
    figure, axes = ranking_figure(run, names, shown, label)
    if is_rated.any():
        axes.axvline(100, color=style.BLACK, linewidth=0.8)
    return Chart("branches", "The most loaded branches", caption, figure)


def security_chart(run: RunView) -> Iterator[Chart]:
    if "contingency_loading" not in run.trace or not run.trace.sizes["branch"]:
        return
    found = {
        name: reduce_by_step(lambda x: 100 * np.fmax.reduce(x, axis=1), own["contingency_loading"])
        for name, own in run.by_policy.items()
    }
    if not (found := {name: x for name, x in found.items() if not np.isnan(x).all()}):
        return
    figure, (axes,) = run.panels("Highest loading (% of limit)")
    for name, percent in found.items():
        run.draw(axes, name, run.time.bin_max(percent))
    axes.axhline(100, color=style.BLACK, linewidth=0.8)
    caption = (
        "The most loaded branch after the worst contingency, before any correction, against its "
        f"emergency rating.{run.time.binning_note('extreme')}"
    )
    yield Chart("security", "Loading after an outage", caption, figure)


def _map_chart(run: RunView, percent: Array) -> Chart:
    trace, buses = run.trace, pd.Index(run.trace["bus"].values)
    lines, links = (
        np.column_stack([buses.get_indexer(trace[kind + end].values) for end in ("_from", "_to")])
        for kind in ("branch", "link")
    )
    figure, (axes,) = style.panels(height=4.6)
    caption = "Each branch at its highest loading" + " under any policy" * (len(run.by_policy) > 1)
    places = layout.geographic_xy(trace["bus_longitude"].values, trace["bus_latitude"].values)
    if places is None:
        places = layout.topological_xy(len(buses), *np.vstack([lines, links]).T)
        caption += ". The buses are laid out by their connections, not by their locations"
        axes.set_axis_off()
    else:
        axes.set(xlabel="East (km)", ylabel="North (km)")
        axes.grid(visible=False)
    scale = float(np.clip(np.sqrt(150 / len(buses)), 0.5, 1))
    is_rated = _is_rated(trace)
    _draw_segments(axes, places[lines[~is_rated]], "no rating", color="#999999", lw=scale, ls=":")
    classes = np.searchsorted([top for top, *_ in _LOADING_CLASSES], percent)
    for index, (_, label, colour, width) in enumerate(_LOADING_CLASSES):
        chosen = lines[is_rated & (classes == index)]
        _draw_segments(
            axes, places[chosen], label, color=colour, lw=width if index else width * scale
        )
    _draw_segments(axes, places[links], "HVDC", color=style.BLACK, lw=scale, ls="--")
    _mark_buses(axes, run, pd.DataFrame(places, buses), scale)
    axes.margins(0.07)
    axes.set_aspect("equal", adjustable="datalim")
    return Chart("map", "The grid", f"{caption}.", figure)


def _draw_segments(axes: Axes, ends: Array, label: str, **look: Any) -> None:
    """Draw many segments as one NaN-separated line, which is quick to draw and small to store."""
    if len(ends):
        points = np.concatenate([ends, np.full((len(ends), 1, 2), np.nan)], axis=1).reshape(-1, 2)
        axes.plot(*points.T, label=label, **look)


def _mark_buses(axes: Axes, run: RunView, places: pd.DataFrame, scale: float) -> None:
    if len(places) <= MAX_BUS_DOTS:
        axes.plot(*places.values.T, ".", color="#444444", markersize=4 * scale)
    for label, (buses, marker, colour) in _bus_markers(run).items():
        if len(buses):
            (marks,) = axes.plot(*places.loc[np.unique(buses)].values.T, marker, label=label)
            marks.set(color=colour, markersize=7 * scale, mec="white", mew=0.5)
    if len(places) <= MAX_BUS_LABELS:
        for bus, x, y in places.itertuples():
            axes.annotate(str(bus), (x, y), (4, 4), textcoords="offset points")


def _bus_markers(run: RunView) -> dict[str, tuple[Array, str, str]]:
    """The buses, marker and colour with which the map shows load shed, batteries and wind."""
    trace = run.trace
    shed = np.max([peak_by_device(own["load_shed"]) for own in run.by_policy.values()], axis=0)
    is_wind = trace["renewable_kind"].values == "wind"
    has_room = trace["storage_energy_mwh"].values > 1e-6
    return {
        "load shed": (trace["bus"].values[shed > 1e-6], "X", style.BLACK),
        "battery": (trace["storage_bus"].values[has_room], "s", "#AA4499"),
        "wind": (trace["renewable_bus"].values[is_wind], "^", "#117733"),
    }


def voltage_range(own: xr.Dataset) -> Array | None:
    """Lowest and highest voltage of energised buses by step; None if all are 1, as on a DC grid."""

    def ends(voltage: Array) -> Array:
        live = np.where(voltage > 0, voltage, np.nan)
        return np.column_stack([np.fmin.reduce(live, axis=1), np.fmax.reduce(live, axis=1)])

    found = reduce_by_step(ends, own["voltage"])
    return None if (np.isnan(found) | (found == 1)).all() else found


def voltage_chart(run: RunView) -> Iterator[Chart]:
    ranges = {
        name: r for name, own in run.by_policy.items() if (r := voltage_range(own)) is not None
    }
    if not ranges:
        return
    figure, (axes,) = run.panels("Voltage (p.u.)")
    for name, ends in ranges.items():
        run.draw(axes, name, run.time.bin_min(ends[:, 0]))
        run.draw(axes, name, run.time.bin_max(ends[:, 1]))
    low, high = run.trace["bus_min_pu"].values, run.trace["bus_max_pu"].values
    caption = "The highest and the lowest bus voltage."
    if low.max() < high.min():
        limits = np.clip([low.max(), high.min()], 0.5, 1.5)
        axes.axhspan(*limits, color=style.LIGHT_GREY, alpha=0.6, linewidth=0, zorder=0)
        axes.use_sticky_edges = False
        caption += " The shaded band is within every bus's limits."
    yield Chart("voltage", "The voltage band", caption + run.time.binning_note("extreme"), figure)
