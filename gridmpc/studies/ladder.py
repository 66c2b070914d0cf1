"""A ladder of policies from today's practice to hindsight, in which each rung adds one thing."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridmpc.results.changes import mean_with_interval
from gridmpc.results.intervals import Interval
from gridmpc.results.report import style
from gridmpc.results.report.chart import use_plain_ticks
from gridmpc.studies.folder import Finding, StudyFolder
from gridmpc.studies.sampling import Sample, interval_text
from scenarios.keys.policies import resolve_policy

RUNGS = {
    "as-given": "uc-gsf, on the forecast as given",
    "uc-gsf": "+ bias removed",
    "ac-lp": "+ a rolling OPF",
    "look-ahead": "+ learned forecast, look-ahead",
    "risk-aware": "+ margins for risk",
    "hindsight": "+ no forecast error",
}
"""Each rung's policy, and what it adds."""
PANELS = {
    "excess_percent": "Cost above hindsight (%)",
    "load_shed_mwh": "Load shed (MWh)",
    "overload_mvah": "Overload (MVA h)",
    "reserve_shortfall_mwh": "Missing reserve (MWh)",
}
UNITS = "a span"


def climb(folder: StudyFolder, sample: Sample) -> list[Finding]:
    """Run every rung on the sample, and write the table, the figure and the conclusion."""
    best = resolve_policy("risk-aware", sample.scenario.policies).keys
    policies: dict[str, dict[str, Any]] = {name: {} for name in RUNGS}
    policies["as-given"] = {"base": "uc-gsf", "forecast": {"bias": "kept"}}
    policies["look-ahead"] = {"base": "ac-lp"} | {x: best[x] for x in ("forecast", "commitment")}
    members = sample.run(folder, {}, policies)
    table = pd.DataFrame(_rows(members), pd.Index(list(RUNGS), name="controller"))
    table.to_csv(folder.path / "ladder.csv")
    _draw(folder, table, sample.describe(members))
    sample.conclude(folder, members, _answer)
    savings = {RUNGS[now]: _extra_cost(members, before, now) for before, now in pairwise(RUNGS)}
    return [
        Finding(f"Saving from {added[2:]}", "", interval_text(x, UNITS), x.mean, "", x.low, x.high)
        for added, x in savings.items()
    ]


def _answer(members: xr.Dataset) -> str:
    lost, saved = (
        interval_text(_extra_cost(members, "ac-lp", other), UNITS)
        for other in ("hindsight", "risk-aware")
    )
    return f"forecast error costs ac-lp {lost}, and operating for uncertainty saves {saved}"


def _extra_cost(members: xr.Dataset, policy: str, other: str) -> Interval:
    one, base = (members.sel(controller=name, drop=True) for name in (policy, other))
    paired = (one[name] - base[name] for name in ("cost_total", "cost_shed"))
    return Interval(*map(float, mean_with_interval(*paired)))


def _rows(members: xr.Dataset) -> Iterator[dict[str, float]]:
    """Each rung's mean cost, and the mean of each of `PANELS` with its interval."""
    ideal = abs(members["cost_total"].sel(controller="hindsight").mean().item())
    for name in RUNGS:
        own = members.sel(controller=name, drop=True)
        shed, *others = (own[column] for column in list(PANELS)[1:])
        found = (
            100 * np.array(_extra_cost(members, name, "hindsight")) / ideal,
            np.clip(mean_with_interval(shed, shed), 0, None),
            *(np.clip(mean_with_interval(x, 0 * x), 0, None) for x in others),
        )
        yield {"cost_total": own["cost_total"].mean().item()} | {
            column + end: float(value)
            for column, ends in zip(PANELS, found, strict=True)
            for end, value in zip(("", "_low", "_high"), ends, strict=True)
        }


def _draw(folder: StudyFolder, table: pd.DataFrame, sample: str) -> None:
    figure, every = style.panels(1, len(PANELS), width=11, height=3.2, sharey=True)
    rows = np.arange(len(table))
    for axes, (column, label) in zip(every, PANELS.items(), strict=True):
        axes.barh(rows, table[column], 0.6, color=style.SKY)
        axes.hlines(rows, table[f"{column}_low"], table[f"{column}_high"], color=style.BLACK)
        axes.update_datalim([(0, 0), (1, 0)], updatey=False)  # Rounding must not fill the panel.
        axes.axvline(0, color=style.BLACK, linewidth=0.6)
        axes.grid(axis="y", visible=False)
        axes.grid(axis="x", color=style.LIGHT_GREY, linewidth=0.6)
        axes.set_xlabel(label)
        use_plain_ticks(axes.xaxis, 4)
    every[0].set_yticks(rows, list(RUNGS.values()))
    every[0].invert_yaxis()
    folder.save_figure("ladder", f"Means over {sample}; lines are 95% intervals", figure)
