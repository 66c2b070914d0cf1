"""What storage saves against its size, with and without an OPF and forecast error."""

import json
from collections.abc import Mapping
from itertools import product

import pandas as pd
import xarray as xr

from gridmpc.results.intervals import Interval
from gridmpc.results.report import style
from gridmpc.results.report.chart import extend_y_axis_to_zero, use_plain_ticks
from gridmpc.results.words import format_number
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
from simulator.errors import InputError

TITLE = "What storage saves, against its size"
NOTES = (
    "Each size scales the power and the energy of all the scenario's batteries, and is compared "
    "with no storage on the same spans. The saving is in total cost, shed load included, and is "
    "scaled to a year. It leaves out what the storage costs to build.",
    "Without forecast error, the plan and every update are made on the actuals.",
)
KEY, SIZES = "scale.storage", (0.0, 0.5, 1.0, 2.0)
CONTROLLERS = ("uc-gsf", "dc")
FORECASTS = {"with": {}, "without": {"forecast": {"day_ahead": "perfect", "update": "perfect"}}}
UNITS = "per kW-year"

Case = tuple[str, str, float]
"""A controller, "with" or "without" forecast error, and the MW of storage."""


def inputs(source: Source | None, spans: int | None) -> Sample:
    scenario = load_runnable("rts-gmlc" if source is None else source)
    if not scenario.grid.storage.discharge_mw.any():
        raise InputError(f"{scenario.name}: it has no storage to value; add a [storage.NAME] table")
    return Sample.of(scenario, spans)


def steps(sample: Sample) -> int:
    return sample.steps * len(SIZES) * len(CONTROLLERS) * len(FORECASTS)


def reproduce(folder: StudyFolder, sample: Sample) -> list[Finding]:
    labels = {
        (x, way): x + ", no error" * (way == "without")
        for x, way in product(CONTROLLERS, FORECASTS)
    }
    policies = {label: {"base": x, **FORECASTS[way]} for (x, way), label in labels.items()}
    stated = json.loads(sample.scenario.resolved)["scale"]["storage"]
    members = sample.run(folder, {}, policies, (KEY, [size * stated for size in SIZES]))
    power_mw = sample.scenario.grid.storage.discharge_mw.sum()

    def worth_of(measured: xr.Dataset) -> dict[Case, Interval]:
        per_kw_year = HOURS_PER_YEAR / sample.hours / (1000 * power_mw)
        return {
            (*case, size * power_mw): difference(
                measured, label, KEY, (0, size * stated), per_kw_year / size
            )
            for (case, label), size in product(labels.items(), SIZES[1:])
        }

    def answer(measured: xr.Dataset) -> str:
        found = worth_of(measured)
        each = (
            f"{interval_text(found[x, 'with', power_mw], UNITS)} under {x}" for x in CONTROLLERS
        )
        return f"the scenario's {format_number(power_mw)} MW of storage saves {', and '.join(each)}"

    worth, served = worth_of(members), without_shed_load(members)
    _save(folder, "", worth)
    if served:
        _save(folder, "-without-shed", worth_of(served))
    sample.conclude(folder, members, answer)
    return [
        Finding(
            f"{format_number(mw)} MW, under {controller} {way} forecast error",
            "",
            interval_text(found, UNITS),
            found.mean,
            "",
            found.low,
            found.high,
        )
        for (controller, way, mw), found in worth.items()
    ]


def _save(folder: StudyFolder, suffix: str, worth: Mapping[Case, Interval]) -> None:
    """Write the table and the figure, with this ending to their names."""
    index = pd.MultiIndex.from_tuples(worth, names=["controller", "forecast_error", "power_mw"])
    pd.DataFrame(worth.values(), index).to_csv(folder.path / f"value{suffix}.csv")
    savings = {case: Interval(*(x * 1000 * case[-1] for x in own)) for case, own in worth.items()}
    figure, every = style.panels(2, 2, width=9, height=6, sharex=True, sharey="row")
    looks = style.policy_styles(CONTROLLERS)
    for axes, (values, way) in zip(every, product((savings, worth), FORECASTS), strict=True):
        for name in CONTROLLERS:
            own = {0.0: Interval(0, 0, 0)} if values is savings else {}
            own |= {mw: found for (*case, mw), found in values.items() if case == [name, way]}
            draw_intervals(axes, list(own), list(own.values()), looks[name], name)
        axes.set(
            **{"title": f"{way.capitalize()} forecast error"}
            if values is savings
            else {"xlabel": "Storage (MW)"}
        )
        extend_y_axis_to_zero(axes)
        use_plain_ticks(axes.yaxis)
    every[0].set_ylabel("Saving ($ a year)")
    every[2].set_ylabel(f"Saving ($ {UNITS})")
    title = f"Against no storage{', without shed load' * bool(suffix)}; bands are 95% intervals"
    folder.save_figure(f"storage-value{suffix}", title, figure)
