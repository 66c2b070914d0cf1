"""A sweep's figures, from each member's measures."""

import re
from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from gridmpc.results.report import style
from gridmpc.results.report.chart import Chart, from_zero, in_full, label_of, value_label
from gridmpc.results.table import Results
from simulator.grid import Array
from simulator.trace.parameters import member_dims

MOST_MARKS = 400
MOST_LABELS = 12

_SPREADS = {
    "saving": ("Paired saving", "Saving ($)"),
    "cost_total": ("Total cost", "Total cost ($)"),
    "load_shed_mwh": ("Load shed", "Load shed (MWh)"),
    "curtailment_mwh": ("Curtailment", "Curtailment (MWh)"),
    "overload_mvah": ("Overload", "Overload (MVA h)"),
}


def sweep_charts(results: Results) -> Iterator[Chart]:
    members, baseline, keys = results.members, results.baseline, member_dims(results.trace)[1:]
    members = members.assign(saving=members["saving"].where(members["controller"] != baseline))
    for measure in _SPREADS:
        if members[measure].notnull().any():
            yield _distribution(members, measure, baseline, is_pooled=bool(keys))
    if members["cost_total"].notnull().any():
        for key in keys:
            yield _against(members, key, baseline, has_others=len(keys) > 1)


def _by_policy(values: xr.DataArray, looks: dict[str, style.Look]) -> dict[str, xr.DataArray]:
    """Those that have something to show."""
    own = {name: values.isel(controller=row) for row, name in enumerate(looks)}
    return {name: values for name, values in own.items() if values.notnull().any()}


def _distribution(
    members: xr.Dataset, measure: str, baseline: str | None, is_pooled: bool
) -> Chart:
    (title, label), looks = _SPREADS[measure], style.looks(members["controller"].values)
    figure, (axes,) = style.panels()
    for name, values in _by_policy(members[measure], looks).items():
        ordered = np.sort(values.values[~np.isnan(values.values)])
        ranks = np.linspace(0, len(ordered) - 1, min(len(ordered), MOST_MARKS)).round().astype(int)
        x, percent = [ordered[0], *ordered[ranks]], [0, *(100 * (ranks + 1) / len(ordered))]
        axes.step(x, percent, where="post", label=label_of(name), **looks[name].line)
    low, high = axes.get_xlim()
    if high - low < 1:  # a solver's rounding must not look like a spread
        axes.set_xlim(low - 0.05, low + 1)
    caption = "The share of members at or below each value"
    caption += ", all settings together." if is_pooled else "."
    if measure == "saving":
        axes.axvline(0, color=style.BLACK, linewidth=0.8)
        caption += f" Right of zero, a policy was cheaper than {baseline} on the same errors."
    axes.set(xlabel=label, ylabel="Members (%)")
    in_full(axes.xaxis, 4 if np.abs(axes.get_xlim()).max() < 1e6 else 3)
    name = measure.removesuffix("_mwh").removesuffix("_mvah")
    return Chart(f"distribution-{name}", title, caption, figure)


def _against(members: xr.Dataset, key: str, baseline: str | None, has_others: bool) -> Chart:
    looks = style.looks(members["controller"].values)
    drawn = {name: _by_policy(members[name], looks) for name in ("cost_total", "saving")}
    drawn = {name: shown for name, shown in drawn.items() if shown}
    figure, every = style.panels(len(drawn), height=2 + 1.3 * len(drawn), sharex=True)
    x, is_number = _key_axis(figure, key, members[key].values)
    room = 0.3 * (np.diff(np.sort(x)).min() if len(x) > 1 else 1)
    if is_number and len(x) > 1:  # Enough to part the bars, and too little to misread a value.
        room = min(room, 0.03 * np.ptp(x))
    for axes, (measure, shown) in zip(every, drawn.items(), strict=True):
        for name, values in shown.items():
            look, table = looks[name], values.transpose(key, ...).values.reshape(len(x), -1)
            beside = x + room * ((list(looks).index(name) + 0.5) / len(looks) - 0.5)
            low, high = np.fmin.reduce(table, axis=1), np.fmax.reduce(table, axis=1)
            axes.vlines(beside, low, high, color=look.colour, linewidth=0.8)
            (line,) = axes.plot(beside, like_for_like(table), label=label_of(name), **look.line)
            line.set(marker=look.marker, markersize=5, linestyle=look.dashes if is_number else "")
        axes.set_ylabel(_SPREADS[measure][1])
        in_full(axes.yaxis)
        if measure == "saving":
            from_zero(axes)
    caption = (
        f"Marks are means over the seeds{' and the other keys' * has_others}, "
        "and bars run from the lowest member to the highest."
    )
    if "saving" in drawn:
        caption += f" The saving is against {baseline}."
    if members["cost_total"].isnull().any():
        caption += " The means take only the members whose fellows finished at every value shown."
    return Chart("against-" + re.sub(r"[^\w.-]", "_", key), f"Cost against {key}", caption, figure)


def like_for_like(table: Array) -> Array:
    """Each row's mean over the columns that no row lacks, so that a failure fakes no trend."""
    known = ~np.isnan(table)
    shared = known[known.any(axis=1)].all(axis=0)
    return table[:, shared].mean(axis=1) if shared.any() else np.full(len(table), np.nan)


def _key_axis(figure: Figure, key: str, values: Array) -> tuple[Array, bool]:
    """Label the x axis; give each value's place on it, and whether the values are numbers."""
    axes = figure.axes[-1]
    axes.set_xlabel(style.plain(key, 44))
    if values.dtype.kind in "iuf" and np.isfinite(values).all():
        in_full(axes.xaxis, 4)
        return values.astype(float), True
    places, stride = np.arange(len(values)), -(-len(values) // MOST_LABELS)
    names = [value_label(value) for value in values[::stride]]
    is_crowded = len(names) * max(map(len, names)) > 34
    axes.set_xticks(places[::stride], names, rotation=90 if is_crowded else 0)
    figure.set_figheight(figure.get_figheight() + 0.08 * max(map(len, names)) * is_crowded)
    axes.set_xlim(-0.5, len(values) - 0.5)
    return places.astype(float), False
