"""What forecast error costs on a scenario, and what better operation wins back."""

import json
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from gridmpc.results.report import style
from gridmpc.results.report.chart import extend_y_axis_to_zero, use_plain_ticks
from gridmpc.results.table import summary
from gridmpc.runs.closed_loop import run
from gridmpc.runs.sources import Source, load, load_runnable
from gridmpc.studies.folder import Finding, StudyFolder
from scenarios.keys.policies import resolve_policy
from simulator.errors import InputError
from simulator.scenario.definition import Scenario

TITLE = "What forecast error costs, and what better operation wins back"
NOTES = (
    "The weather is the same in every run: each error is scaled by moving the forecast. Where "
    "errors are drawn, the given series is taken as what happens, and there is one draw. "
    "The errors of hydro, and events, are not scaled. No forecast is corrected for bias.",
    "Costs are cost_total, so overload and missing reserve are free; errors.csv has those too. A "
    "difference under commitment.gap of the cost says little, and a few days say little of a year.",
    "The parts of the saving depend on the order in which they are added, so two orders are given. "
    "Commitment is the look-ahead with the margins for risk.",
)
DEFAULT_SCENARIO = "rts-gmlc", {"time.start": "2020-04-24", "time.hours": 48}
ERROR_SCALES = (0.0, 0.5, 1.0, 1.5)
COMPARED_POLICIES = ("uc-gsf", "ac-lp", "risk-aware")
IMPROVEMENT_ORDERS = {
    "dispatch first": {
        "": "uc-gsf",
        "dispatch": "ac-lp",
        "forecast": "ac-lp+forecast",
        "commitment": "risk-aware",
    },
    "dispatch last": {
        "": "uc-gsf",
        "forecast": "uc-gsf+forecast",
        "commitment": "uc-gsf+look-ahead",
        "dispatch": "risk-aware",
    },
}
"""Two orders of adding improvements to uc-gsf: each improvement, and the policy that results."""
FULL_SCALE_POLICIES = (
    *("risk-aware", "ac-lp", "ac-lp+forecast", "hindsight"),
    *("uc-gsf+look-ahead", "uc-gsf+forecast", "uc-gsf"),
)
RUN_COUNT = len(COMPARED_POLICIES) * (len(ERROR_SCALES) - 1) + len(FULL_SCALE_POLICIES)
PART_COLOURS = {"forecast": style.SKY, "commitment": style.PURPLE, "dispatch": style.VERMILION}
PANEL_LABELS = {
    "cost_total": "Total cost ($)",
    "load_shed_mwh": "Load shed (MWh)",
    "overload_mvah": "Overload (MVA h)",
}


def inputs(source: Source | None, spans: int | None) -> Scenario:
    if spans is not None:
        raise InputError("spans: forecast-error runs the scenario's own time, and takes no spans")
    scenario = load_runnable(load(*DEFAULT_SCENARIO) if source is None else source)
    if not _kinds_with_error(scenario):
        raise InputError(
            f"{scenario.name}: it has no forecast error to study; give a forecast and actuals, "
            "or draw errors with a key such as errors.wind.model=ar1"
        )
    return scenario


def steps(scenario: Scenario) -> int:
    return RUN_COUNT * scenario.from_warm_up().clock.steps


def reproduce(folder: StudyFolder, scenario: Scenario) -> list[Finding]:
    tables = {}
    for scale in ERROR_SCALES:
        scaled = _with_scaled_errors(scenario, _intermediate_policies(scenario), scale)
        names = FULL_SCALE_POLICIES if scale == 1 else COMPARED_POLICIES[::-1]
        trace = run(scaled, names, baseline="uc-gsf", on_step=folder.on_step)
        missed = (trace["demand"] - trace["demand_forecast"]).sum("bus")
        missed -= (trace["renewable_available"] - trace["renewable_forecast"]).sum("renewable")
        table = summary(folder.save_trace(f"scale-{scale:g}", trace))
        tables[scale] = table.assign(error_mw=float(np.sqrt((missed**2).mean())))
    table = pd.concat(tables, names=["scale"])
    table.to_csv(folder.path / "errors.csv")
    cost = table.loc[1.0]["cost_total"]
    parts = {
        order: {
            part: cost[before] - cost[now] for (_, before), (part, now) in pairwise(added.items())
        }
        for order, added in IMPROVEMENT_ORDERS.items()
    }
    _draw_cost_against_error(folder, table)
    _draw_saving_by_part(folder, parts)
    return _findings(cost, parts)


def _kinds_with_error(scenario: Scenario) -> list[str]:
    errs = [(x.actual != x.forecast).any(axis=1) for x in (scenario.demand, scenario.renewable)]
    kinds = {*scenario.grid.renewables.kind[errs[1]], *["demand"] * bool(errs[0].any())}
    return sorted(kinds & {"demand", "wind", "solar"})


def _with_scaled_errors(scenario: Scenario, keys: dict[str, Any], scale: float) -> Scenario:
    """The scenario with `keys` applied and its forecast errors multiplied by `scale`."""
    stated = json.loads(scenario.resolved)["errors"]
    for kind in _kinds_with_error(scenario):
        keys[f"errors.{kind}.holds"] = "actual"
        keys[f"errors.{kind}.scale"] = scale * stated[kind]["scale"]
    return load(scenario, keys | {"forecast.bias": "kept"})


def _intermediate_policies(scenario: Scenario) -> dict[str, Any]:
    """Scenario keys that define the policies part-way between `uc-gsf` and `risk-aware`."""
    best = resolve_policy("risk-aware", scenario.policies).keys
    forecast = {"forecast": best["forecast"]}
    tables = {
        "uc-gsf+forecast": {"base": "uc-gsf", **forecast},
        "uc-gsf+look-ahead": {"base": "uc-gsf", **best},
        "ac-lp+forecast": {"base": "ac-lp", **forecast},
    }
    return {f'policy."{name}"': table for name, table in tables.items()}


def _findings(cost: pd.Series, parts: Mapping[str, Mapping[str, float]]) -> list[Finding]:
    def dollars(claim: str, value: float, whole: float) -> Finding:
        share = f" ({value / whole:.1%})" if whole > 0 else ""
        return Finding(claim, "", f"{'-' * (round(value) < 0)}${abs(value):,.0f}{share}", value, "")

    ideal, saving = cost["hindsight"], cost["uc-gsf"] - cost["risk-aware"]
    excess, won_back = cost["ac-lp"] - ideal, cost["ac-lp"] - cost["risk-aware"]
    return [
        dollars("Cost with hindsight", ideal, 0),
        *(
            dollars(f"{name} costs more by", cost[name] - ideal, ideal)
            for name in COMPARED_POLICIES
        ),
        dollars("risk-aware wins back, of ac-lp's excess", won_back, excess),
        *(
            dollars(f"Saving on uc-gsf from {part}, with {order}", value, saving)
            for order, own in parts.items()
            for part, value in own.items()
        ),
    ]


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
        "cost-against-error", "The same weather, under other forecasts of net demand", figure, 5
    )


def _draw_saving_by_part(folder: StudyFolder, parts: Mapping[str, Mapping[str, float]]) -> None:
    figure, every = style.panels(1, len(parts), width=10, height=3.6, sharey=True)
    for axes, (order, own) in zip(every, parts.items(), strict=True):
        dollars = np.array(list(own.values()))
        colours = [PART_COLOURS[part] for part in own]
        axes.bar(
            [f"+ {part}" for part in own], dollars, 0.6, dollars.cumsum() - dollars, color=colours
        )
        axes.bar("risk-aware", dollars.sum(), 0.6, color=style.GREY)
        axes.axhline(0, color=style.BLACK, linewidth=0.6)
        axes.set(title=order.capitalize())
        axes.use_sticky_edges = False
        use_plain_ticks(axes.yaxis)
    every[0].set_ylabel("Saving on uc-gsf ($)")
    folder.save_figure("saving-by-part", "What each part adds to those before it", figure)
