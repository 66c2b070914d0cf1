"""What storage saves against its size, with and without an OPF and forecast error."""

import json
from collections.abc import Mapping
from itertools import product

import pandas as pd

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
    with_violations_priced,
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
    power_mw, per_year = (
        sample.scenario.grid.storage.discharge_mw.sum(),
        HOURS_PER_YEAR / sample.hours,
    )
    savings = {
        (*case, size * power_mw): difference(members, label, KEY, (0, size * stated), per_year)
        for (case, label), size in product(labels.items(), SIZES[1:])
    }
    worth = {
        case: Interval(*(x / (1000 * case[-1]) for x in found)) for case, found in savings.items()
    }
    table = pd.DataFrame(
        worth.values(),
        pd.MultiIndex.from_tuples(worth, names=["controller", "forecast_error", "power_mw"]),
    )
    table.to_csv(folder.path / "value.csv")
    _draw(folder, savings, worth)
    folder.conclusion = (
        f"Over {sample.describe(members)}, the scenario's {format_number(power_mw)} MW of storage "
        f"saves {interval_text(worth['dc', 'with', power_mw], UNITS)} under dc, and "
        f"{interval_text(worth['uc-gsf', 'with', power_mw], UNITS)} under uc-gsf."
    )
    if priced := with_violations_priced(members):
        per_kw = per_year / (1000 * power_mw)
        each = (
            f"{interval_text(difference(priced, x, KEY, (0, stated), per_kw), UNITS)} under {x}"
            for x in CONTROLLERS[::-1]
        )
        folder.caveats.append(
            "With overload and missing reserve at their prices, the scenario's storage saves "
            f"{', and '.join(each)}."
        )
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


def _draw(
    folder: StudyFolder,
    savings: Mapping[tuple[str, str, float], Interval],
    worth: Mapping[tuple[str, str, float], Interval],
) -> None:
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
    folder.save_figure("storage-value", "Against no storage; bands are 95% intervals", figure)
