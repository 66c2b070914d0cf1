"""Charts of a run's cumulative cost, its prices, and what batteries and wind farms earned."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import SymmetricalLogLocator

from gridmpc.results.report.chart import (
    Chart,
    RunView,
    extend_y_axis_to_zero,
    ranking_figure,
    short_label,
    top_score_indices,
)
from gridmpc.results.report.series import reduce_by_step
from gridmpc.results.settlement import settlement_table, why_unable_to_settle
from gridmpc.results.words import join_and
from simulator.data.arrays import Array
from simulator.trace.results import COST_PARTS

LINEAR_PRICE_RANGE = 10
SCARCITY_PRICE = 1000
_EARNINGS_AXES_AND_CAPTIONS = {
    "profit": ("Profit ($)", "Profit in both markets, with any payments for reserve."),
    "forecast_error": (
        "Cost ($)",
        "The extra income had each farm sold its actual output at the day-ahead price. "
        "Curtailment that the plan did not foresee counts too.",
    ),
}
_EARNINGS_CHARTS = {  # the title, the kind of device, and the column of the settlement
    "battery-earnings": ("What batteries earned", "storage", "profit"),
    "wind-earnings": ("What wind farms earned", "renewable", "profit"),
    "wind-error": ("What forecast error cost the farms", "renewable", "forecast_error"),
}


def cumulative_cost_chart(run: RunView) -> Iterator[Chart]:
    paid = {name: _cumulative_cost(own, run.time.edges) for name, own in run.by_policy.items()}
    label, caption, base = "Cost so far ($)", "Operating, start and penalty costs.", np.zeros(1)
    if run.reference:
        label, base = "Cumulative cost difference ($)", paid[run.reference]
        caption = f"What each policy has paid, less what {run.reference} has: lower is cheaper."
    if "cost_storage" in run.trace:
        caption += " The step to the last mark settles the stored energy that was used."
    figure, (axes,) = run.panels(label)
    x = run.time.x_at([*run.time.edges, run.time.steps])
    for name, look in run.styles.items():
        (line,) = axes.plot(x, paid[name] - base, label=short_label(name), **look.line)
        line.set(marker=look.marker, markevery=[-1], markersize=5, clip_on=False)
    extend_y_axis_to_zero(axes)
    title = f"Cumulative cost against {run.reference}" if run.reference else "Cumulative cost"
    yield Chart("cost", title, caption, figure)


def _cumulative_cost(own: xr.Dataset, edges: Array) -> Array:
    """Cumulative cost in dollars at each step index in `edges`, followed by the run's total."""
    each = sum(own[name].values for name in COST_PARTS)
    return np.append(np.append(0, np.cumsum(each))[edges], own["cost_total"].values)


def price_chart(run: RunView) -> Iterator[Chart]:
    found = {name: run.time.mean(price_by_step(own)) for name, own in run.by_policy.items()}
    found = {name: values for name, values in found.items() if not np.isnan(values).all()}
    if not found:
        return
    figure, every = run.panels("Mean ($/MWh)", "Spread ($/MWh)", height=4.2)
    caption = (
        "Each policy's own marginal prices: their mean over the buses, weighted by demand, "
        f"and the highest less the lowest.{run.time.binning_note('mean')}"
    )
    for column, axes in enumerate(every):
        for name, values in found.items():
            run.draw(axes, name, values[:, column])
        use_log_scale_if_spiky(axes)
        extend_y_axis_to_zero(axes)
    if without := [name for name in run.by_policy if name not in found]:
        caption += f" No prices: {', '.join(without)}."
    yield Chart("prices", "Prices", caption, figure)


def use_log_scale_if_spiky(axes: Axes) -> None:
    """Make a price axis logarithmic if scarcity prices would otherwise flatten the normal ones."""
    if np.abs(axes.dataLim.intervaly).max() > SCARCITY_PRICE:
        numbers = axes.yaxis.get_major_formatter()
        axes.set_yscale("symlog", linthresh=LINEAR_PRICE_RANGE)
        axes.yaxis.set_major_locator(SymmetricalLogLocator(linthresh=LINEAR_PRICE_RANGE, base=10))
        axes.yaxis.set_major_formatter(numbers)
        axes.set_ylabel(f"{axes.get_ylabel()},\nlog beyond {LINEAR_PRICE_RANGE}")


def price_by_step(own: xr.Dataset) -> Array:
    """The demand-weighted mean price and the spread between buses, as an array of step by 2."""
    return reduce_by_step(_mean_and_spread, own["price"], own["demand"])


def _mean_and_spread(price: Array, demand: Array) -> Array:
    """Each step's demand-weighted mean price and highest minus lowest, over buses with a price."""
    weight = (demand.clip(0) + 1e-12) * ~np.isnan(price)
    whole = weight.sum(axis=1)
    mean = (np.nan_to_num(price) * weight).sum(axis=1) / np.where(whole, whole, np.nan)
    return np.column_stack([mean, np.fmax.reduce(price, axis=1) - np.fmin.reduce(price, axis=1)])


def earnings_charts(run: RunView) -> Iterator[Chart]:
    trace = run.trace
    names = {
        "storage": trace["storage"].values,
        "renewable": trace["renewable"].values[trace["renewable_kind"].values == "wind"],
    }
    if why_unable_to_settle(trace) or not any(map(len, names.values())):
        return
    tables = {label: settlement_table(own, list(names)) for label, own in run.by_policy.items()}
    for name, (title, kind, column) in _EARNINGS_CHARTS.items():
        axis, caption = _EARNINGS_AXES_AND_CAPTIONS[column]
        rows = [(kind, str(device)) for device in names[kind]]
        dollars = {label: table.loc[rows, column].to_numpy() for label, table in tables.items()}
        priced = {label: x for label, x in dollars.items() if rows and not np.isnan(x).any()}
        if not priced:
            continue
        shown = top_score_indices(np.abs(list(priced.values())).max(axis=0))
        values = {label: x[shown] for label, x in priced.items()}
        figure, _ = ranking_figure(run, [short_label(x) for x in names[kind][shown]], values, axis)
        if len(rows) > len(shown):
            caption += f" The {len(shown)} largest of {len(rows)}."
        if without := [label for label in dollars if label not in priced]:
            caption += f" Left out, as they give no real-time prices: {join_and(without)}."
        yield Chart(name, title, caption, figure)
