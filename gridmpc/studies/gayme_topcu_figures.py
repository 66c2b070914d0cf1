"""The counterparts of Gayme and Topcu's figures 2 to 5."""

from typing import Any

import xarray as xr

from gridmpc.results.report import style
from gridmpc.studies.folder import StudyFolder

LOOKS: tuple[dict[str, Any], ...] = (
    {"color": style.GREY, "linestyle": "--"},
    {"color": style.SKY, "linestyle": "-."},
    {"color": style.BLUE, "linestyle": "-"},
    {"color": style.VERMILION, "linestyle": ":"},
)
HOURS = {"xlabel": "Hour", "xticks": range(0, 25, 6)}


def draw(folder: StudyFolder, small: xr.Dataset, large: xr.Dataset) -> None:
    def by_size(cost: str, *sizes: int) -> dict[str, xr.Dataset]:
        return {f"{size} MWh a bus": small.sel(cost=cost, capacity=size) for size in sizes}

    linear = by_size("linear", 0, 32) | {
        "32 MWh a bus, varying cost": small.sel(cost="linear-varying", capacity=32)
    }
    _outputs(folder, "2b", "linear cost", linear)
    _outputs(folder, "3", "linear, varying cost", by_size("linear-varying", 0, 6, 12, 32))
    _outputs(folder, "5a", "quadratic, varying cost", by_size("quadratic-varying", 0, 12, 32))
    _against_capacity(folder, {"IEEE 14": small, "IEEE 30": large})
    _levels(folder, by_size("quadratic-varying", 32, 72))


def _outputs(folder: StudyFolder, number: str, cost: str, cases: dict[str, xr.Dataset]) -> None:
    figure, (*panels, total) = style.panels(2, 3, width=9, height=5.4, sharex=True)
    for (label, case), look in zip(cases.items(), LOOKS, strict=False):
        for unit, axes in enumerate(panels):
            axes.plot(case["hour"], case["generation"][:, unit], label=label, **look)
        total.plot(case["hour"], case["generation"].sum("generator"), **look)
    total.fill_between(case["hour"], case["demand"], color=style.FAINT, label="demand")
    for unit, axes in enumerate(panels, start=1):
        axes.set(title=f"Generator {unit}", ylim=(-0.02, max(1.05 * axes.get_ylim()[1], 0.5)))
    total.set(title="All generators")
    for axes in figure.axes[3:]:
        axes.set(**HOURS)
    figure.supylabel("Output (p.u.)", fontsize="medium")
    folder.keep_figure(f"figure-{number}", f"After figure {number}: IEEE 14, {cost}", figure, 5)


def _against_capacity(folder: StudyFolder, systems: dict[str, xr.Dataset]) -> None:
    figure, panels = style.panels(2, 2, width=8, height=5.6, sharex=True, sharey="row")
    for column, (system, table) in enumerate(systems.items()):
        for axes, name in zip(panels[column::2], ("objective", "peak"), strict=True):
            share = 100 * table[name] / table[name].sel(capacity=0)
            for cost, look in zip(table["cost"].values, LOOKS, strict=True):
                axes.plot(table["capacity"], share.sel(cost=cost), marker=".", label=cost, **look)
        panels[column].set(title=system)
        panels[column + 2].set(xlabel="Storage at each bus (MWh)")
    panels[0].set(ylabel="Cost (% of no storage)")
    panels[2].set(ylabel="Peak generation (% of no storage)")
    folder.keep_figure("figure-4", "After figure 4: cost and peak against capacity", figure, 4)


def _levels(folder: StudyFolder, cases: dict[str, xr.Dataset]) -> None:
    figure, panels = style.panels(1, 2, width=8, height=3.6, sharey=True)
    for axes, (title, case) in zip(panels, cases.items(), strict=True):
        level, hour = case["level"], case["hour"]
        axes.plot(hour, level.drop_sel(bus=[1, 2]), color=style.SKY, lw=1, label="other buses")
        axes.plot(hour, level.sel(bus=[1, 2]), "--", color=style.VERMILION, label="buses 1 and 2")
        axes.set(title=title, **HOURS)
    panels[0].set(ylabel="Stored energy (MWh)")
    folder.keep_figure("figure-5b", "After figure 5b: IEEE 14, quadratic, varying cost", figure)
