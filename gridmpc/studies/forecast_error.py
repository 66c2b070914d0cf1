"""What forecast error costs on a scenario, and what better operation wins back."""

import json
from typing import Any

import numpy as np
import pandas as pd

from gridmpc.results.report import style
from gridmpc.results.report.chart import extend_y_axis_to_zero, use_plain_ticks
from gridmpc.results.table import summary
from gridmpc.runs.closed_loop import run
from gridmpc.runs.sources import Source, load, load_runnable
from gridmpc.studies import ladder
from gridmpc.studies.folder import Finding, StudyFolder
from gridmpc.studies.sampling import Sample
from simulator.errors import InputError
from simulator.scenario.definition import Scenario

TITLE = "What forecast error costs, and what better operation wins back"
NOTES = (
    "Each rung of the ladder is run on the same days. What a rung saves depends on those before "
    "it. Costs are cost_total, so overload and missing reserve are free; ladder.csv has both. "
    "On a DC plant, ac-lp solves a DC optimal power flow.",
    "The second figure is of the scenario's own time alone, and says little of a year. Its weather "
    "is the same in every run: each error is scaled by moving the forecast, which is then not "
    "corrected for bias. Where errors are drawn, the given series is taken as what happens, and "
    "there is one draw. The errors of hydro, and events, are not scaled.",
)
DEFAULT_SCENARIO = "rts-gmlc", {"time.start": "2020-04-24", "time.hours": 48}
ERROR_SCALES = (0.0, 0.5, 1.0, 1.5)
COMPARED_POLICIES = ("uc-gsf", "ac-lp", "risk-aware")
PANEL_LABELS = {
    "cost_total": "Total cost ($)",
    "load_shed_mwh": "Load shed (MWh)",
    "overload_mvah": "Overload (MVA h)",
}


def inputs(source: Source | None, spans: int | None) -> tuple[Scenario, Sample]:
    scenario = load_runnable(load(*DEFAULT_SCENARIO) if source is None else source)
    if not _kinds_with_error(scenario):
        raise InputError(
            f"{scenario.name}: it has no forecast error to study; give a forecast and actuals, "
            "or draw errors with a key such as errors.wind.model=ar1"
        )
    return scenario, Sample.of(scenario, spans)


def steps(given: tuple[Scenario, Sample]) -> int:
    scenario, sample = given
    runs = len(COMPARED_POLICIES) * len(ERROR_SCALES) + 1
    return runs * scenario.from_warm_up().clock.steps + len(ladder.RUNGS) * sample.steps


def reproduce(folder: StudyFolder, given: tuple[Scenario, Sample]) -> list[Finding]:
    (scenario, sample), tables = given, {}
    findings = ladder.climb(folder, sample)
    for scale in ERROR_SCALES:
        scaled = _with_scaled_errors(scenario, scale)
        names = (*COMPARED_POLICIES[::-1], *["hindsight"] * (scale == 1))
        trace = run(
            scaled, names, baseline="uc-gsf", workers=folder.workers, on_step=folder.on_step
        )
        missed = (trace["demand"] - trace["demand_forecast"]).sum("bus")
        missed -= (trace["renewable_available"] - trace["renewable_forecast"]).sum("renewable")
        table = summary(folder.save_trace(f"scale-{scale:g}", trace))
        tables[scale] = table.assign(error_mw=float(np.sqrt((missed**2).mean())))
    table = pd.concat(tables, names=["scale"])
    table.to_csv(folder.path / "errors.csv")
    _draw_cost_against_error(folder, table)
    return findings


def _kinds_with_error(scenario: Scenario) -> list[str]:
    errs = [(x.actual != x.forecast).any(axis=1) for x in (scenario.demand, scenario.renewable)]
    kinds = {*scenario.grid.renewables.kind[errs[1]], *["demand"] * bool(errs[0].any())}
    return sorted(kinds & {"demand", "wind", "solar"})


def _with_scaled_errors(scenario: Scenario, scale: float) -> Scenario:
    """The scenario with its forecast errors multiplied by `scale`."""
    keys: dict[str, Any] = {}
    stated = json.loads(scenario.resolved)["errors"]
    for kind in _kinds_with_error(scenario):
        keys[f"errors.{kind}.holds"] = "actual"
        keys[f"errors.{kind}.scale"] = scale * stated[kind]["scale"]
    return load(scenario, keys | {"forecast.bias": "kept"})


def _draw_cost_against_error(folder: StudyFolder, table: pd.DataFrame) -> None:
    figure, every = style.panels(1, len(PANEL_LABELS), width=10, height=3.8, sharex=True)
    looks = style.policy_styles([*COMPARED_POLICIES, "hindsight"])
    hindsight = table.loc[(1.0, "hindsight")]
    for axes, (column, label) in zip(every, PANEL_LABELS.items(), strict=True):
        for name in COMPARED_POLICIES:
            own, look = table.xs(name, level="controller"), looks[name]
            axes.plot(own["error_mw"], own[column], marker=look.marker, label=name, **look.line)
        axes.axhline(hindsight[column], label="hindsight", **looks["hindsight"].line)
        axes.axvline(
            hindsight["error_mw"], color=style.LIGHT_GREY, linewidth=4, zorder=0, label="as given"
        )
        axes.set(xlabel="Day-ahead RMS error (MW)", ylabel=label)
        use_plain_ticks(axes.yaxis)
    for axes in every[1:]:
        extend_y_axis_to_zero(axes)
    folder.save_figure(
        "cost-against-error",
        "One run of each, not a sample: the same weather under other forecasts",
        figure,
        5,
    )
