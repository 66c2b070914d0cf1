"""A sweep's charts: heat maps, distributions over its members, and cost against each varied key."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from gridmpc.results.comparison import SweepPoint
from gridmpc.results.report import style
from gridmpc.results.report.chart import (
    Chart,
    extend_y_axis_to_zero,
    short_label,
    use_plain_ticks,
    value_label,
)
from gridmpc.results.table import TraceAnalysis
from gridmpc.results.words import format_number
from simulator.data.arrays import Array
from simulator.trace.parameters import varied_dims

MAX_PLOTTED_POINTS = 400
MAX_TICK_LABELS = 12

_CHART_LABELS = {
    "saving": ("Paired saving", "Saving ($)"),
    "cost_total": ("Total cost", "Total cost ($)"),
    "load_shed_mwh": ("Load shed", "Load shed (MWh)"),
    "curtailment_mwh": ("Curtailment", "Curtailment (MWh)"),
    "overload_mvah": ("Overload", "Overload (MVA h)"),
}
MAX_HEAT_MAP_LABELS = 6
"""The most values labelled along an axis. With more, the cells show no numbers either."""

_SAVING_COLOURS = LinearSegmentedColormap.from_list("savings", [style.ORANGE, "white", style.SKY])
_COST_COLOURS = LinearSegmentedColormap.from_list("costs", ["white", style.ORANGE])


def sweep_charts(results: TraceAnalysis) -> Iterator[Chart]:
    yield from _heat_map_chart(results)
    members, baseline, keys = results.members, results.baseline, varied_dims(results.trace)
    members = members.assign(saving=members["saving"].where(members["controller"] != baseline))
    for measure in _CHART_LABELS:
        if members[measure].notnull().any():
            yield _distribution_chart(members, measure, baseline, is_pooled=bool(keys))
    if members["cost_total"].notnull().any():
        for key in keys:
            yield _varied_key_chart(members, key, baseline, has_others=len(keys) > 1)


def _by_policy(
    values: xr.DataArray, looks: dict[str, style.PolicyStyle]
) -> dict[str, xr.DataArray]:
    """Split the values by policy, leaving out policies whose values are all NaN."""
    own = {name: values.isel(controller=row) for row, name in enumerate(looks)}
    return {name: values for name, values in own.items() if values.notnull().any()}


def _distribution_chart(
    members: xr.Dataset, measure: str, baseline: str | None, is_pooled: bool
) -> Chart:
    title, label = _CHART_LABELS[measure]
    looks = style.policy_styles(members["controller"].values)
    figure, (axes,) = style.panels()
    for name, values in _by_policy(members[measure], looks).items():
        ordered = np.sort(values.values[~np.isnan(values.values)])
        count = len(ordered)
        ranks = np.linspace(0, count - 1, min(count, MAX_PLOTTED_POINTS)).round().astype(int)
        x, percent = [ordered[0], *ordered[ranks]], [0, *(100 * (ranks + 1) / count)]
        axes.step(x, percent, where="post", label=short_label(name), **looks[name].line)
    low, high = axes.get_xlim()
    if high - low < 1:  # a solver's rounding must not look like a spread
        axes.set_xlim(low - 0.05, low + 1)
    caption = "The share of members at or below each value"
    caption += ", all settings together." if is_pooled else "."
    if measure == "saving":
        axes.axvline(0, color=style.BLACK, linewidth=0.8)
        caption += f" Right of zero, a policy was cheaper than {baseline} on the same errors."
    axes.set(xlabel=label, ylabel="Members (%)")
    use_plain_ticks(axes.xaxis, 4 if np.abs(axes.get_xlim()).max() < 1e6 else 3)
    name = measure.removesuffix("_mwh").removesuffix("_mvah")
    return Chart(f"distribution-{name}", title, caption, figure)


def _varied_key_chart(
    members: xr.Dataset, key: str, baseline: str | None, has_others: bool
) -> Chart:
    looks = style.policy_styles(members["controller"].values)
    drawn = {name: _by_policy(members[name], looks) for name in ("cost_total", "saving")}
    drawn = {name: shown for name, shown in drawn.items() if shown}
    figure, every = style.panels(len(drawn), height=2 + 1.3 * len(drawn), sharex=True)
    x, is_number = _label_key_axis(figure, key, members[key].values)
    room = 0.3 * (np.diff(np.sort(x)).min() if len(x) > 1 else 1)
    if is_number and len(x) > 1:  # Enough to part the bars, and too little to misread a value.
        room = min(room, 0.03 * np.ptp(x))
    for axes, (measure, shown) in zip(every, drawn.items(), strict=True):
        for name, values in shown.items():
            look, table = looks[name], values.transpose(key, ...).values.reshape(len(x), -1)
            beside = x + room * ((list(looks).index(name) + 0.5) / len(looks) - 0.5)
            low, high = np.fmin.reduce(table, axis=1), np.fmax.reduce(table, axis=1)
            axes.vlines(beside, low, high, color=look.colour, linewidth=0.8)
            (line,) = axes.plot(
                beside, mean_over_common_columns(table), label=short_label(name), **look.line
            )
            line.set(marker=look.marker, markersize=5, linestyle=look.dashes if is_number else "")
        axes.set_ylabel(_CHART_LABELS[measure][1])
        use_plain_ticks(axes.yaxis)
        if measure == "saving":
            extend_y_axis_to_zero(axes)
    caption = (
        f"Marks are means over the members{' and the other keys' * has_others}, "
        "and bars run from the lowest member to the highest."
    )
    if "saving" in drawn:
        caption += f" The saving is against {baseline}."
    if members["cost_total"].isnull().any():
        caption += " The means use only the cases that finished at every value shown."
    return Chart("against-" + re.sub(r"[^\w.-]", "_", key), f"Cost against {key}", caption, figure)


def mean_over_common_columns(table: Array) -> Array:
    """Each row's mean over the columns that no row lacks, so failures cause no false trend."""
    known = ~np.isnan(table)
    shared = known[known.any(axis=1)].all(axis=0)
    return table[:, shared].mean(axis=1) if shared.any() else np.full(len(table), np.nan)


def _label_key_axis(figure: Figure, key: str, values: Array) -> tuple[Array, bool]:
    """Label the x axis with a varied key. Returns each value's x, and whether all are numbers."""
    axes = figure.axes[-1]
    axes.set_xlabel(style.escape_label(key, 44))
    if values.dtype.kind in "iuf" and np.isfinite(values).all():
        use_plain_ticks(axes.xaxis, 4)
        return values.astype(float), True
    places, stride = np.arange(len(values)), -(-len(values) // MAX_TICK_LABELS)
    names = [value_label(value) for value in values[::stride]]
    is_crowded = len(names) * max(map(len, names)) > 34
    axes.set_xticks(places[::stride], names, rotation=90 if is_crowded else 0)
    figure.set_figheight(figure.get_figheight() + 0.08 * max(map(len, names)) * is_crowded)
    axes.set_xlim(-0.5, len(values) - 0.5)
    return places.astype(float), False


class HeatMapCell(NamedTuple):
    dollars: float
    is_tie: bool = False
    is_less_safe: bool = False


def _heat_map_chart(results: TraceAnalysis) -> Iterator[Chart]:
    """Heat maps of each policy's mean saving against the baseline, or of a lone policy's cost."""
    trace, labels = results.trace, results.settings[0].labels
    keys = [key for key in varied_dims(trace) if trace.sizes[key] > 1]
    if len(keys) != 2 or not any(point.member_count for point in results.settings):
        return
    rival = results.baseline if len(labels) > 1 else None
    cells = {
        name: [_heat_map_cell(point, name, rival) for point in results.settings]
        for name in labels
        if name != rival
    }
    down, across = (trace[key].values for key in keys)
    dollars = np.array([[cell.dollars for cell in own] for own in cells.values()])
    most = max(np.nanmax(np.abs(dollars)), 1)
    colours = _SAVING_COLOURS if rival else _COST_COLOURS
    scale = Normalize(-most, most) if rival else Normalize(np.nanmin(dollars), np.nanmax(dollars))
    height = 1.5 + len(cells) * (0.35 + 0.27 * min(len(down), MAX_HEAT_MAP_LABELS))
    figure, every = style.panels(len(cells), height=height, sharex=True)
    for axes, (name, own), values in zip(every, cells.items(), dollars, strict=True):
        shades = np.where([cell.is_tie for cell in own], 0, values).reshape(len(down), -1)
        mesh = axes.pcolormesh(shades, norm=scale, cmap=colours, ec="white")
        _annotate_cells(axes, own, shades.shape)
        _label_heat_map(axes, style.escape_label(name, 30), down, across)
    figure.supylabel(style.escape_label(keys[0], 32), size="medium")
    every[-1].set_xlabel(style.escape_label(keys[1], 44))
    label = f"Saving against {short_label(rival)} ($)" if rival else "Total cost ($)"
    bar = figure.colorbar(mesh, ax=every, location="top", label=label, aspect=35)
    use_plain_ticks(bar.ax.xaxis, 3)
    yield Chart("overview", f"{keys[0]} by {keys[1]}", _heat_map_caption(rival), figure)


def _heat_map_cell(point: SweepPoint, policy: str, rival: str | None) -> HeatMapCell:
    if not point.member_count:
        return HeatMapCell(np.nan)
    if rival is None:
        return HeatMapCell(point.mean("cost_total", policy))
    found = point.compare(policy, rival)
    return HeatMapCell(-found.cost.amount, bool(found.cost.tie_reason), 1 in found.risk_signs)


def _annotate_cells(axes: Axes, cells: list[HeatMapCell], shape: tuple[int, ...]) -> None:
    for (row, column), cell in zip(np.ndindex(shape), cells, strict=True):
        if cell.is_less_safe:
            stripes = Rectangle((column, row), 1, 1, fill=False, hatch="///", linewidth=0)
            axes.add_patch(stripes).set(edgecolor=style.GREY, alpha=0.45)
        if max(shape) <= MAX_HEAT_MAP_LABELS:
            text = "tie" if cell.is_tie else format_number(cell.dollars, 2).replace("nan", "failed")
            axes.text(column + 0.5, row + 0.5, text, ha="center", va="center", size=8)


def _label_heat_map(axes: Axes, title: str, down: Array, across: Array) -> None:
    axes.set_title(title, loc="left", size=10, weight="bold", y=1, pad=3)
    axes.set_facecolor(style.LIGHT_GREY)
    axes.grid(visible=False)
    for axis, values in ((axes.yaxis, down), (axes.xaxis, across)):
        places = np.arange(0, len(values), -(-len(values) // MAX_HEAT_MAP_LABELS))
        axis.set_ticks(places + 0.5, [value_label(value) for value in values[places]])
    names = [label.get_text() for label in axes.get_xticklabels()]
    if len(names) * max(map(len, names), default=0) > 30:
        axes.tick_params(axis="x", labelrotation=90)


def _heat_map_caption(rival: str | None) -> str:
    caption = "The mean over the members that finished in each setting; grey if none did."
    if rival:
        caption += (
            f" Blue is cheaper than {rival}, orange costs more, and white is a tie. Stripes mark "
            f"more load shed, overload or voltage excursion than under {rival}."
        )
    return caption
