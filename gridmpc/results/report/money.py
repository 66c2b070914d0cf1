"""What a run cost, and its prices."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import SymmetricalLogLocator

from gridmpc.results.report.chart import Chart, Run, from_zero, label_of
from gridmpc.results.report.series import by_step
from simulator.grid import Array
from simulator.trace.results import COST_PARTS

LINEAR_PRICES = 10
SCARCITY_PRICE = 1000


def cost(run: Run) -> Iterator[Chart]:
    paid = {name: _paid_so_far(own, run.time.edges) for name, own in run.own.items()}
    label, caption, base = "Cost so far ($)", "Operating, start and penalty costs.", np.zeros(1)
    if run.reference:
        label, base = "Cumulative cost difference ($)", paid[run.reference]
        caption = f"What each policy has paid, less what {run.reference} has: lower is cheaper."
    if "cost_storage" in run.trace:
        caption += " The step to the last mark settles the stored energy that was used."
    figure, (axes,) = run.panels(label)
    x = run.time.at([*run.time.edges, run.time.steps])
    for name, look in run.looks.items():
        (line,) = axes.plot(x, paid[name] - base, label=label_of(name), **look.line)
        line.set(marker=look.marker, markevery=[-1], markersize=5, clip_on=False)
    from_zero(axes)
    title = f"Cumulative cost against {run.reference}" if run.reference else "Cumulative cost"
    yield Chart("cost", title, caption, figure)


def _paid_so_far(own: xr.Dataset, edges: Array) -> Array:
    """Dollars paid before each of these steps, and then the run's total."""
    each = sum(own[name].values for name in COST_PARTS)
    return np.append(np.append(0, np.cumsum(each))[edges], own["cost_total"].values)


def prices(run: Run) -> Iterator[Chart]:
    found = {name: run.time.mean(price_by_step(own)) for name, own in run.own.items()}
    found = {name: values for name, values in found.items() if not np.isnan(values).all()}
    if not found:
        return
    figure, every = run.panels("Mean ($/MWh)", "Spread ($/MWh)", height=4.2)
    caption = (
        "Each policy's own marginal prices: their mean over the buses, weighted by demand, "
        f"and the highest less the lowest.{run.time.note('mean')}"
    )
    for column, axes in enumerate(every):
        for name, values in found.items():
            run.draw(axes, name, values[:, column])
        scale_for_scarcity(axes)
        from_zero(axes)
    if without := [name for name in run.own if name not in found]:
        caption += f" No prices: {', '.join(without)}."
    yield Chart("prices", "Prices", caption, figure)


def scale_for_scarcity(axes: Axes) -> None:
    """Make the axis of prices logarithmic, if those that are drawn would flatten the usual ones."""
    if np.abs(axes.dataLim.intervaly).max() > SCARCITY_PRICE:
        numbers = axes.yaxis.get_major_formatter()
        axes.set_yscale("symlog", linthresh=LINEAR_PRICES)
        axes.yaxis.set_major_locator(SymmetricalLogLocator(linthresh=LINEAR_PRICES, base=10))
        axes.yaxis.set_major_formatter(numbers)
        axes.set_ylabel(f"{axes.get_ylabel()},\nlog beyond {LINEAR_PRICES}")


def price_by_step(own: xr.Dataset) -> Array:
    """Each step's mean price and spread."""
    return by_step(_mean_and_spread, own["price"], own["demand"])


def _mean_and_spread(price: Array, demand: Array) -> Array:
    """Over the buses that have a price. With no demand at them, all count alike."""
    weight = (demand.clip(0) + 1e-12) * ~np.isnan(price)
    whole = weight.sum(axis=1)
    mean = (np.nan_to_num(price) * weight).sum(axis=1) / np.where(whole, whole, np.nan)
    return np.column_stack([mean, np.fmax.reduce(price, axis=1) - np.fmin.reduce(price, axis=1)])
