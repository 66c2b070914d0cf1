"""Felder and Hiskens: dc, ac-lp and uc-gsf on RTS-96, with and without complementarity."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from gridmpc.results.report import style
from gridmpc.results.table import measures
from gridmpc.runs.closed_loop import run
from gridmpc.studies import felder_hiskens_exact
from gridmpc.studies.folder import Finding, StudyFolder, finding
from simulator.devices.storage import next_level
from simulator.settings import merged
from simulator.trace.parameters import grid_of, step_hours_of
from simulator.trace.variables import attributes

TITLE = "Felder and Hiskens: Optimal power flow with storage"
NOTES = (
    "The paper gives no cost figure, nor its wind, its batteries or the units that it retires. The "
    "built-in rts96 stands in, so only orderings can be compared. We take hours 10 to 13 of day 1 "
    "as 10:00 to 14:00, in closed loop at 15-minute steps, from half-full batteries.",
    "Two costs are called almost equal if they differ by less than 1% between methods, or 0.1% "
    "for one method. Costs include the stored energy that is used up.",
    "In the paper a battery that charges and discharges at once wastes free wind. Here the models "
    "price throughput at $0.01/MWh, so they curtail instead, and plan both at once only where "
    "power must be got rid of. The surplus case is ours, and shows that: from 02:00, every unit "
    "is on, wind cannot be curtailed and the batteries start full.",
    "The plant applies a battery's net power only.",
    felder_hiskens_exact.NOTE,
)
PAPER_RULES = {"storage": "plan", "uc-gsf": {"sharing": "room"}, "dc": {"loss_model": "blocks"}}
"""The paper's own rules: the batteries' last level, how units share a change, and loss blocks."""
OPF_NAMES, HOURS = ["dc", "ac-lp"], 4
STEPS = 3 * (2 * len(OPF_NAMES) + 1) * 4 * HOURS
STYLES = style.policy_styles(["uc-gsf", "dc", "ac-lp"])
AXIS_LABELS = {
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


def _at_hour(hour: int) -> datetime:
    return datetime(2020, 1, 1, hour)


def _extra_wind_event(area: int, hour: int) -> dict[str, Any]:
    scale = {"kind": "scale", "target": "wind", "factor": 1.1}
    return scale | {"area": area, "start": _at_hour(hour), "end": _at_hour(hour + 2)}


def reproduce(folder: StudyFolder, hours: float = HOURS) -> list[Finding]:
    base = {"base": "rts96", "time": {"start": _at_hour(10), "hours": hours}}
    grid = folder.scenario("base", **base).grid
    sizes = zip(grid.storage.name.tolist(), grid.storage.energy_mwh.tolist(), strict=True)
    cases: dict[str, dict[str, Any]] = {
        "base": base,
        "altered": base | {"event": [_extra_wind_event(2, 10), _extra_wind_event(3, 12)]},
        "surplus": {
            "base": "rts96",
            "time": {"start": _at_hour(2), "hours": hours},
            "commitment": {"mode": "all-on"},
            "renewable": {name: {"must_take": True} for name in grid.renewables.name.tolist()},
            "storage": {name: {"initial_mwh": full} for name, full in sizes},
        },
    }
    results = {name: _run_case(folder, name, keys) for name, keys in cases.items()}
    table = _stack_along("case", results)
    folder.save_table("results", table)
    _draw_figures(folder, table)
    return [
        *_complementarity_findings(table),
        *_cost_findings(table),
        *felder_hiskens_exact.compare(folder),
    ]


def _run_case(folder: StudyFolder, name: str, keys: Mapping[str, Any]) -> xr.Dataset:
    relaxed = merged(PAPER_RULES, {name: {"complementarity": False} for name in OPF_NAMES})
    keys = {"commitment": {}} | dict(keys)
    keys["commitment"] |= {"voltage_schedule": False}
    runs = {
        "with": (folder.scenario(name, **keys, controller=PAPER_RULES), ["uc-gsf", *OPF_NAMES]),
        "without": (folder.scenario(f"{name}-without", **keys, controller=relaxed), OPF_NAMES),
    }
    results = {
        rule: system_totals(
            folder.save_trace(
                scenario.name,
                run(scenario, controllers, workers=folder.workers, on_step=folder.on_step),
            )
        )
        for rule, (scenario, controllers) in runs.items()
    }
    return _stack_along("complementarity", results)


def _stack_along(dim: str, parts: Mapping[str, xr.Dataset]) -> xr.Dataset:
    labels = xr.DataArray(list(parts), dims=dim, attrs=attributes("1", dim))
    return xr.concat(list(parts.values()), labels, data_vars="all", join="outer")


def system_totals(trace: xr.Dataset) -> xr.Dataset:
    """System totals of generation and storage, planned and actual, by controller and step."""
    storage, hours = grid_of(trace).storage, step_hours_of(trace)
    charge, discharge, asked_in, asked_out = (
        trace[name].transpose("controller", "storage", "time").values
        for name in ("charge", "discharge", "charge_setpoint", "discharge_setpoint")
    )
    both = np.minimum(asked_in, asked_out)
    planned = next_level(storage, 0, asked_in, asked_out, hours)
    netted = next_level(storage, 0, asked_in - both, asked_out - both, hours)
    output, asked = (trace[n].values.swapaxes(1, 2) for n in ("generation", "generation_setpoint"))
    by_device = {
        "generation": (output, "MW", "conventional generation"),
        "generation_planned": (asked, "MW", "planned conventional generation"),
        "storage_demand": (charge - discharge, "MW", "net charging"),
        "storage_demand_planned": (asked_in - asked_out, "MW", "planned net charging"),
        "level_change": (next_level(storage, 0, charge, discharge, hours), "MWh", "energy gained"),
        "level_change_planned": (planned, "MWh", "planned energy gained"),
        "understated": (netted - planned, "MWh", "what the net power stores, less what is planned"),
        "both": (both * hours, "MWh", "planned to go in and out at once"),
    }
    variables: dict[str, Any] = {
        name: (("controller", "step"), values.sum(axis=1), attributes(units, meaning))
        for name, (values, units, meaning) in by_device.items()
    }
    edges = trace["time"].dt.hour.values[0] + hours * np.arange(trace.sizes["time"] + 1)
    variables["hour"] = ("edge", edges, attributes("h", "time of day between steps"))
    kept = ["cost_total", "overload_mvah", "fallback_steps", "surplus_mwh"]
    return measures(trace)[kept].assign(variables)


def _complementarity_findings(table: xr.Dataset) -> list[Finding]:
    opfs = table.sel(controller=OPF_NAMES)
    both = opfs["both"].sum("step")
    findings = []
    for case in table["case"].values:
        for name in OPF_NAMES:
            mwh = both.sel(case=case, controller=name, complementarity="without")
            claim = f"{case.capitalize()}: {name} without it charges and discharges at once"
            is_ours = case == "surplus"
            paper, agrees = ("no such case", None) if is_ours else ("yes", mwh > 1e-3)
            findings.append(finding(claim, paper, mwh, "{:.1f} MWh", agrees))
    low = opfs["understated"].sel(case="surplus", complementarity="without").sum("step").min()
    left, fell = both.sel(complementarity="with").max(), opfs["fallback_steps"].sum()
    return [
        finding("With complementarity, none does both", "yes", left, "{:.1f} MWh", left < 1e-3),
        *findings,
        finding(
            "Surplus: doing both understates the level", "yes", low, "by {:.1f} MWh", low > 1e-3
        ),
        finding("Both methods converge either way", "yes", fell, "{:g} fallbacks", fell == 0),
    ]


def _cost_findings(table: xr.Dataset) -> list[Finding]:
    def change(cost: xr.DataArray, dim: str, label: Any, against: str) -> xr.DataArray:
        return 100 * (cost.sel({dim: label}) / cost.sel({dim: against}, drop=True) - 1)

    cost = table["cost_total"].sel(case=["base", "altered"])
    strict = cost.sel(complementarity="with")
    rule = abs(change(cost.sel(controller=OPF_NAMES), "complementarity", "with", "without")).max()
    findings = [
        finding("Complementarity changes cost", "very little", rule, "{:.3f}% at most", rule < 0.1)
    ]
    for case, apart in change(strict, "controller", "ac-lp", "dc").to_series().items():
        claim = f"{case.capitalize()}: ac-lp's cost against dc's"
        findings.append(finding(claim, "almost equal", apart, "{:+.2f}%", abs(apart) < 1))
    for name in OPF_NAMES:
        windy = change(strict, "case", "altered", "base").sel(controller=name)
        saved = change(strict, "controller", name, "uc-gsf").sel(case="altered")
        findings += [
            finding(f"Altered: {name}'s cost against base", "lower", windy, "{:+.2f}%", windy < 0),
            finding(
                f"Altered: {name}'s cost against uc-gsf's", "lower", saved, "{:+.2f}%", saved < 0
            ),
        ]
    overloads = table["overload_mvah"].sel(case="altered", complementarity="with").to_series()
    return findings + [
        finding(f"Altered: {name}'s overload", "not given", mvah, "{:.1f} MVA h")
        for name, mvah in overloads.items()
    ]


def _draw_figures(folder: StudyFolder, table: xr.Dataset) -> None:
    for number, (case, name) in FIGURES.items():
        figure, (axes,) = style.panels(width=8, height=4.4)
        _plot_over_time(axes, table.sel(case=case), name)
        folder.save_figure(f"figure-{number}", f"After figure {number}: {case} case", figure)
    figure, panels = style.panels(2, width=8, height=6.4, sharex=True)
    for axes, name in zip(panels, ("level_change", "storage_demand"), strict=True):
        _plot_over_time(axes, table.sel(case="surplus"), name)
    folder.save_figure("figure-surplus", "As figures 5 and 6, for our surplus case", figure)
    _draw_costs(folder, table)


def _plot_over_time(axes: Axes, case: xr.Dataset, name: str) -> None:
    """Plot one total against time: as lines with complementarity, and as markers without it."""
    edges = case["hour"].values[0]
    middle = (edges[1:] + edges[:-1]) / 2
    for controller, look in STYLES.items():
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
    axes.set(xlabel="Hour of the day", ylabel=AXIS_LABELS[name])
    axes.label_outer()


def _draw_costs(folder: StudyFolder, table: xr.Dataset) -> None:
    """Draw figure 9, total costs, as points: bars from zero would hide the differences."""
    figure, panels = style.panels(1, 2, width=8, height=3.8, sharey=True)
    for axes, case in zip(panels, ("base", "altered"), strict=True):
        cost = table["cost_total"].sel(case=case) / 1000
        for place, (controller, look) in enumerate(STYLES.items()):
            strict, relaxed = cost.sel(controller=controller).values
            axes.plot(place, strict, look.marker, color=look.colour, ms=6)
            axes.plot(place, relaxed, look.marker, color=look.colour, ms=12, mfc="none")
            axes.annotate(f"{strict:,.1f}", (place, strict), (10, -4), textcoords="offset points")
        axes.set(title=f"{case.capitalize()} case", xlim=(-0.4, 2.7), ymargin=0.12)
        axes.set_xticks(np.arange(len(STYLES)), list(STYLES))
    panels[0].plot([], "o", color=style.BLACK, label="with complementarity")
    panels[0].plot([], "o", color=style.BLACK, ms=12, mfc="none", label="without")
    panels[0].set(ylabel="Total cost (thousand dollars)")
    folder.save_figure("figure-9", "After figure 9", figure)
