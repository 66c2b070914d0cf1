"""The counterparts of Felder and Hiskens' figures 4 to 9."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from gridmpc.results.report import style
from gridmpc.studies.folder import StudyFolder

LOOKS = style.looks(["uc-gsf", "dc", "ac-lp"])
LABELS = {
    "generation": "Conventional generation (MW)",
    "level_change": "Change in stored energy (MWh)",
    "storage_demand": "Storage demand (MW)",
}
FIGURES = {
    4: ("base", "generation"),
    5: ("base", "level_change"),
    6: ("base", "storage_demand"),
    7: ("altered", "generation"),
    8: ("altered", "storage_demand"),
}


def draw(folder: StudyFolder, table: xr.Dataset) -> None:
    for number, (case, name) in FIGURES.items():
        figure, (axes,) = style.panels(width=8, height=4.4)
        _over_time(axes, table.sel(case=case), name)
        folder.keep_figure(f"figure-{number}", f"After figure {number}: {case} case", figure)
    figure, panels = style.panels(2, width=8, height=6.4, sharex=True)
    for axes, name in zip(panels, ("level_change", "storage_demand"), strict=True):
        _over_time(axes, table.sel(case="surplus"), name)
    folder.keep_figure("figure-surplus", "As figures 5 and 6, for our surplus case", figure)
    _costs(folder, table)


def _over_time(axes: Axes, case: xr.Dataset, name: str) -> None:
    """Lines with complementarity, and markers without."""
    edges = case["hour"].values[0]
    middle = (edges[1:] + edges[:-1]) / 2
    for controller, look in LOOKS.items():
        own = case.sel(controller=controller)
        strict, relaxed = (own.sel(complementarity=rule) for rule in ("with", "without"))
        axes.stairs(strict[name], edges, baseline=None, label=controller, **look.line)
        if controller != "uc-gsf":
            label, marker = f"{controller} without complementarity", look.marker
            planned = relaxed[f"{name}_planned"]
            axes.plot(
                middle, planned, marker, c=look.colour, mfc="none", ms=8, label=f"{label}: plan"
            )
            axes.plot(middle, relaxed[name], marker, c=look.colour, ms=3, label=f"{label}: plant")
    axes.set(xlabel="Hour of the day", ylabel=LABELS[name])
    axes.label_outer()


def _costs(folder: StudyFolder, table: xr.Dataset) -> None:
    """Points, not bars: the axis cannot start at zero and still show the differences."""
    figure, panels = style.panels(1, 2, width=8, height=3.8, sharey=True)
    for axes, case in zip(panels, ("base", "altered"), strict=True):
        cost = table["cost_total"].sel(case=case) / 1000
        for place, (controller, look) in enumerate(LOOKS.items()):
            strict, relaxed = cost.sel(controller=controller).values
            axes.plot(place, strict, look.marker, color=look.colour, ms=6)
            axes.plot(place, relaxed, look.marker, color=look.colour, ms=12, mfc="none")
            axes.annotate(f"{strict:,.1f}", (place, strict), (10, -4), textcoords="offset points")
        axes.set(title=f"{case.capitalize()} case", xlim=(-0.4, 2.7), ymargin=0.12)
        axes.set_xticks(np.arange(len(LOOKS)), list(LOOKS))
    panels[0].plot([], "o", color=style.BLACK, label="with complementarity")
    panels[0].plot([], "o", color=style.BLACK, ms=12, mfc="none", label="without")
    panels[0].set(ylabel="Total cost (thousand dollars)")
    folder.keep_figure("figure-9", "After figure 9", figure)
