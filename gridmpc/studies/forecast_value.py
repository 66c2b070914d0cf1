"""What the wind's forecast error costs against its size, and what a better forecast is worth."""

import json
from collections.abc import Mapping
from itertools import product

import pandas as pd
import xarray as xr

from gridmpc.results.intervals import Interval
from gridmpc.results.report import style
from gridmpc.results.report.chart import extend_y_axis_to_zero, use_plain_ticks
from gridmpc.runs.sources import Source, load_runnable
from gridmpc.studies.folder import Finding, StudyFolder
from gridmpc.studies.sampling import (
    HOURS_PER_YEAR,
    Sample,
    difference,
    draw_intervals,
    interval_text,
    without_shed_load,
)
from scenarios.keys.policies import resolve_policy
from simulator.errors import InputError

TITLE = "What a better forecast of wind is worth"
NOTES = (
    "The wind is the same in every run: its error is scaled by moving the forecast, which is then "
    "not corrected for bias. Costs are total costs, shed load included, and are scaled to a year.",
    "Two runs whose errors differ by 10% differ mostly by noise. So a forecast 10% better is "
    "valued at a tenth of the difference between 145% and 45% of the error. That is exact if the "
    "cost is quadratic in the error.",
    "Both policies dispatch by dc. The second operates for uncertainty, with the learned forecast, "
    "the look-ahead commitment and the margins of risk-aware.",
)
KEY, SIZES = "errors.wind.scale", (0.0, 0.45, 0.95, 1.45)
IMPROVEMENT = 0.1
PLAIN, HEDGED = "dc", "dc for uncertainty"
UNITS = "a year"


def inputs(source: Source | None, spans: int | None) -> Sample:
    scenario = load_runnable("rts-gmlc" if source is None else source)
    wind = scenario.grid.renewables.kind == "wind"
    if (scenario.renewable.actual == scenario.renewable.forecast)[wind].all():
        raise InputError(
            f"{scenario.name}: its wind has no forecast error to study; give a forecast and "
            "actuals, or draw errors with errors.wind.model=ar1"
        )
    return Sample.of(scenario, spans)


def steps(sample: Sample) -> int:
    return sample.steps * len(SIZES) * 2


def reproduce(folder: StudyFolder, sample: Sample) -> list[Finding]:
    hedging = resolve_policy("risk-aware", sample.scenario.policies).keys
    policies = {PLAIN: {}, HEDGED: {"base": "dc", **hedging}}
    stated = json.loads(sample.scenario.resolved)["errors"]["wind"]["scale"]
    sizes, per_year = [size * stated for size in SIZES], HOURS_PER_YEAR / sample.hours
    members = sample.run(folder, {"errors.wind.holds": "actual"}, policies, (KEY, sizes))
    share = IMPROVEMENT / (SIZES[-1] - SIZES[1])

    def costs_of(measured: xr.Dataset) -> dict[tuple[str, float], Interval]:
        return {
            (name, size): difference(measured, name, KEY, (size * stated, 0), per_year)
            for name, size in product(policies, SIZES)
        }

    def worth_of(measured: xr.Dataset) -> dict[str, Interval]:
        ends = sizes[-1], sizes[1]
        return {x: difference(measured, x, KEY, ends, share * per_year) for x in policies}

    def answer(measured: xr.Dataset) -> str:
        plain, hedged = (interval_text(found, UNITS) for found in worth_of(measured).values())
        return (
            f"a forecast of wind that is 10% better is worth {plain}, and to an operator who "
            f"operates for uncertainty {hedged}"
        )

    costs, worth = costs_of(members), worth_of(members)
    _save(folder, "", costs)
    if served := without_shed_load(members):
        _save(folder, "-without-shed", costs_of(served))
    sample.conclude(folder, members, answer)
    rows = {
        f"{size:.0%} of the error costs, under {x}": found
        for (x, size), found in costs.items()
        if size
    }
    rows |= {f"A forecast 10% better is worth, under {x}": found for x, found in worth.items()}
    return [
        Finding(claim, "", interval_text(found, UNITS), found.mean, "", found.low, found.high)
        for claim, found in rows.items()
    ]


def _save(folder: StudyFolder, suffix: str, costs: Mapping[tuple[str, float], Interval]) -> None:
    """Write the table and the figure, with this ending to their names."""
    index = pd.MultiIndex.from_tuples(costs, names=["controller", "error_scale"])
    pd.DataFrame(costs.values(), index).to_csv(folder.path / f"value{suffix}.csv")
    figure, (axes,) = style.panels(width=6.5, height=4)
    looks = style.policy_styles(["dc", "risk-aware"]).values()
    for name, look in zip((PLAIN, HEDGED), looks, strict=True):
        draw_intervals(axes, [100 * x for x in SIZES], [costs[name, x] for x in SIZES], look, name)
    axes.axvline(100, color=style.LIGHT_GREY, linewidth=4, zorder=0, label="as given")
    axes.set(xlabel="Forecast error of wind (% of that given)", ylabel="Added cost ($ a year)")
    extend_y_axis_to_zero(axes)
    use_plain_ticks(axes.yaxis)
    title = f"Against no error{', without shed load' * bool(suffix)}; bands are 95% intervals"
    folder.save_figure(f"forecast-value{suffix}", title, figure)
