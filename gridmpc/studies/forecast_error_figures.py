"""Cost against the size of the error, and where a saving comes from."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from gridmpc.results.report import style
from gridmpc.results.report.chart import from_zero, in_full
from gridmpc.studies.folder import StudyFolder

PARTS = {"forecast": style.SKY, "commitment": style.PURPLE, "dispatch": style.VERMILION}
PANELS = {
    "cost_total": "Total cost ($)",
    "load_shed_mwh": "Load shed (MWh)",
    "overload_mvah": "Overload (MVA h)",
}


def draw(
    folder: StudyFolder,
    table: pd.DataFrame,
    policies: Sequence[str],
    parts: Mapping[str, Mapping[str, float]],
) -> None:
    """`table` is by scale and policy, and `parts` are dollars by order and part."""
    _against_error(folder, table, policies)
    _saving(folder, parts)


def _against_error(folder: StudyFolder, table: pd.DataFrame, policies: Sequence[str]) -> None:
    figure, every = style.panels(1, len(PANELS), width=10, height=3.8, sharex=True)
    looks, floor = style.looks([*policies, "hindsight"]), table.loc[(1.0, "hindsight")]
    for axes, (column, label) in zip(every, PANELS.items(), strict=True):
        for name in policies:
            own, look = table.xs(name, level="controller"), looks[name]
            axes.plot(own["error_mw"], own[column], marker=look.marker, label=name, **look.line)
        axes.axhline(floor[column], label="hindsight", **looks["hindsight"].line)
        axes.axvline(floor["error_mw"], color=style.FAINT, linewidth=4, zorder=0, label="as given")
        axes.set(xlabel="Day-ahead RMS error (MW)", ylabel=label)
        in_full(axes.yaxis)
    for axes in every[1:]:
        from_zero(axes)
    folder.keep_figure(
        "cost-against-error", "The same weather, under other forecasts of net demand", figure, 5
    )


def _saving(folder: StudyFolder, parts: Mapping[str, Mapping[str, float]]) -> None:
    figure, every = style.panels(1, len(parts), width=10, height=3.6, sharey=True)
    for axes, (order, own) in zip(every, parts.items(), strict=True):
        dollars = np.array(list(own.values()))
        colours = [PARTS[part] for part in own]
        axes.bar(
            [f"+ {part}" for part in own], dollars, 0.6, dollars.cumsum() - dollars, color=colours
        )
        axes.bar("risk-aware", dollars.sum(), 0.6, color=style.GREY)
        axes.axhline(0, color=style.BLACK, linewidth=0.6)
        axes.set(title=order.capitalize())
        axes.use_sticky_edges = False
        in_full(axes.yaxis)
    every[0].set_ylabel("Saving on uc-gsf ($)")
    folder.keep_figure("saving-by-part", "What each part adds to those before it", figure)
