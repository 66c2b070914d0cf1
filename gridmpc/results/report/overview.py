"""A sweep over two keys at a glance: a grid of settings for each policy."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.patches import Rectangle

from gridmpc.results.comparison import Setting
from gridmpc.results.report import style
from gridmpc.results.report.chart import Chart, in_full, label_of, value_label
from gridmpc.results.table import Results
from gridmpc.results.words import amount
from simulator.grid import Array
from simulator.trace.parameters import member_dims

MOST_LABELS = 6
"""Along each key. With more values than this, only some are named and no cell has its number."""

_SAVINGS = LinearSegmentedColormap.from_list("savings", [style.ORANGE, "white", style.SKY])
_COSTS = LinearSegmentedColormap.from_list("costs", ["white", style.ORANGE])


class Cell(NamedTuple):
    dollars: float
    is_tie: bool = False
    is_less_safe: bool = False


def overview(results: Results) -> Iterator[Chart]:
    """Each policy's mean saving against the baseline, or a lone policy's mean cost."""
    trace, labels = results.trace, results.settings[0].labels
    keys = [key for key in member_dims(trace)[1:] if trace.sizes[key] > 1]
    if len(keys) != 2 or not any(setting.seeds for setting in results.settings):
        return
    rival = results.baseline if len(labels) > 1 else None
    cells = {
        name: [_cell(setting, name, rival) for setting in results.settings]
        for name in labels
        if name != rival
    }
    down, across = (trace[key].values for key in keys)
    dollars = np.array([[cell.dollars for cell in own] for own in cells.values()])
    most = max(np.nanmax(np.abs(dollars)), 1)
    scale = Normalize(-most, most) if rival else Normalize(np.nanmin(dollars), np.nanmax(dollars))
    height = 1.5 + len(cells) * (0.35 + 0.27 * min(len(down), MOST_LABELS))
    figure, every = style.panels(len(cells), height=height, sharex=True)
    for axes, (name, own), values in zip(every, cells.items(), dollars, strict=True):
        shades = np.where([cell.is_tie for cell in own], 0, values).reshape(len(down), -1)
        mesh = axes.pcolormesh(shades, norm=scale, cmap=_SAVINGS if rival else _COSTS, ec="white")
        _mark(axes, own, shades.shape)
        _frame(axes, style.plain(name, 30), down, across)
    figure.supylabel(style.plain(keys[0], 32), size="medium")
    every[-1].set_xlabel(style.plain(keys[1], 44))
    label = f"Saving against {label_of(rival)} ($)" if rival else "Total cost ($)"
    in_full(figure.colorbar(mesh, ax=every, location="top", label=label, aspect=35).ax.xaxis, 3)
    yield Chart("overview", f"{keys[0]} by {keys[1]}", _caption(rival), figure)


def _cell(setting: Setting, policy: str, rival: str | None) -> Cell:
    if not setting.seeds:
        return Cell(np.nan)
    if rival is None:
        return Cell(setting.mean("cost_total", policy))
    found = setting.compare(policy, rival)
    return Cell(-found.cost.amount, bool(found.cost.tie), 1 in found.risk_signs)


def _mark(axes: Axes, cells: list[Cell], shape: tuple[int, ...]) -> None:
    for (row, column), cell in zip(np.ndindex(shape), cells, strict=True):
        if cell.is_less_safe:
            stripes = Rectangle((column, row), 1, 1, fill=False, hatch="///", linewidth=0)
            axes.add_patch(stripes).set(edgecolor=style.GREY, alpha=0.45)
        if max(shape) <= MOST_LABELS:
            text = "tie" if cell.is_tie else amount(cell.dollars, 2).replace("nan", "failed")
            axes.text(column + 0.5, row + 0.5, text, ha="center", va="center", size=8)


def _frame(axes: Axes, title: str, down: Array, across: Array) -> None:
    axes.set_title(title, loc="left", size=10, weight="bold", y=1, pad=3)
    axes.set_facecolor(style.FAINT)
    axes.grid(visible=False)
    for axis, values in ((axes.yaxis, down), (axes.xaxis, across)):
        places = np.arange(0, len(values), -(-len(values) // MOST_LABELS))
        axis.set_ticks(places + 0.5, [value_label(value) for value in values[places]])
    names = [label.get_text() for label in axes.get_xticklabels()]
    if len(names) * max(map(len, names), default=0) > 30:
        axes.tick_params(axis="x", labelrotation=90)


def _caption(rival: str | None) -> str:
    caption = "The mean over the seeds that finished in each setting; grey if none did."
    if rival:
        caption += (
            f" Blue is cheaper than {rival}, orange is dearer, and white is a tie. Stripes mark "
            f"more load shed, overload or voltage excursion than under {rival}."
        )
    return caption
