"""Thrampoulidis, Bose and Hassibi: Theorem 1, Propositions 3 to 5, and figures 2 and 3."""

from typing import Any

import numpy as np
import xarray as xr

from gridmpc.closed_forms import f_min, h_min, h_sat
from gridmpc.results.report import style
from gridmpc.runs.siting import site
from gridmpc.studies.folder import HOURLY_STEPS, Finding, StudyFolder, finding
from scenarios.builtin.load_model import HOURLY as LOAD_SHAPES
from simulator.devices.generators import Generators
from simulator.errors import InputError
from simulator.network.grid import Branches, Buses, Grid
from simulator.scenario.definition import Scenario
from simulator.trace.variables import attributes

TITLE = "Thrampoulidis, Bose and Hassibi: Optimal large-scale storage placement"
NOTES = (
    "The paper's demand is only in a figure. Ours is the winter weekday of the IEEE Reliability "
    "Test System, with a peak of 1 p.u., which is 1 MW here. So the paper's own f_min, h_min and "
    "h_sat cannot be compared, and its closed forms are applied to our demand.",
    "The paper's example has a line of f = 0.85, over which a budget of h = 1 cannot serve our "
    "demand. Ours is f = 0.9.",
    "Equation 11 as it is written does not give h_sat. We take the largest value, in any stretch "
    "of equation 10, of its mean demand x steps so far - demand so far.",
)

DEMAND, LINE_MW, BUDGET_MWH = LOAD_SHAPES[0, 0], 0.9, 1.0
LINE_SWEEP_MW, BUDGET_SWEEP_MWH = np.linspace(0.9, 2, 6), np.linspace(0.75, 3, 19)
STEPS = 2 + len(LINE_SWEEP_MW) + len(BUDGET_SWEEP_MWH)
RELATIVE_TOLERANCE = 1e-4


def reproduce(folder: StudyFolder) -> list[Finding]:
    scenario = two_bus_scenario(folder, LINE_MW)
    anywhere = folder.save_trace("placement", site(scenario, BUDGET_MWH))
    at_load = folder.save_trace("placement-at-load", site(scenario, BUDGET_MWH, candidates=[2]))
    folder.on_step()
    cost, peak = anywhere["cost_total"].item(), anywhere["generation"].max()
    loss = at_load["cost_total"].item() - cost
    line = _smallest_line(folder)
    least, most = anywhere["min_budget_mwh"].item(), anywhere["saturating_budget_mwh"].item()
    curves = _cost_curves(folder, scenario, line)
    _draw_figures(folder, at_load.isel(controller=0), curves, (line, least, most))
    by_budget, spread = curves["cost_by_budget"], np.ptp(curves["cost_by_line"].values)
    bend, rise = by_budget.diff("budget", 2).min(), by_budget.diff("budget").max()
    flat = by_budget.sel(budget=slice(most, None)).values
    return [
        finding("Cost at h = 1", "only drawn", cost, "{:.6f}"),
        finding("Theorem 1: cost of storing only at the load", "0", loss, "{:z.6f}", loss < 1e-6),
        finding("Lemma 2: highest generation", "at most f = 0.9", peak, "{:.6f}", peak <= LINE_MW),
        _check_formula("Proposition 3: f_min at h = 1", f_min(DEMAND, BUDGET_MWH), line),
        finding("Proposition 3: cost's range over f", "0", spread, "{:.6f}", spread < 1e-6),
        _check_formula("Proposition 4: h_min at f = 0.9", h_min(DEMAND, LINE_MW), least),
        finding("Proposition 4: cost's largest rise with h", "0", rise, "{:z.6f}", rise < 1e-6),
        finding("Proposition 4: its least second difference", "0", bend, "{:z.6f}", bend > -1e-6),
        _check_formula("Proposition 5: h_sat", h_sat(DEMAND), most),
        finding(
            "Proposition 5: cost from h_sat on", "flat", flat[0], "{:.6f}", np.ptp(flat) < 1e-6
        ),
        finding("Figure 3: f_min", "0.683", line, "{:.3f}"),
        finding("Figure 3: h_min", "0.226", least, "{:.3f}"),
        finding("Figure 3: h_sat", "2.598", most, "{:.3f}"),
    ]


def two_bus_scenario(folder: StudyFolder, line_mw: float, name: str = "two-buses") -> Scenario:
    grid = Grid(
        1,
        Buses.build([1, 2], demand_mw=[0, DEMAND.max()], is_reference=[True, False]),
        Branches.build(["L1"], from_bus=0, to_bus=1, reactance_pu=0.1, rating_mva=line_mw),
        Generators.build(["G1"], bus=0, max_mw=10, cost_quadratic=0.5),
    )
    series = folder.write_demand("demand", {2: DEMAND})
    return folder.scenario(
        name, system=folder.write_case(name, grid), time=HOURLY_STEPS, series=series
    )


def _check_formula(claim: str, closed_form: float, measured: float) -> Finding:
    is_close = abs(measured - closed_form) <= RELATIVE_TOLERANCE * closed_form
    return finding(claim, f"{closed_form:.6f} by its formula", measured, "{:.6f}", is_close)


def _smallest_line(folder: StudyFolder) -> float:
    """The smallest line capacity at which the storage budget is feasible, found by bisection."""
    low, high = 0.0, float(DEMAND.max())
    while high - low > 2e-7:
        middle = (low + high) / 2
        try:
            site(two_bus_scenario(folder, middle, "other-line"), BUDGET_MWH)
        except InputError:
            low = middle
        else:
            high = middle
    folder.on_step()
    return high


def _cost_curves(folder: StudyFolder, scenario: Scenario, smallest_line: float) -> xr.Dataset:
    def cost(scenario: Scenario, budget: float) -> float:
        folder.on_step()
        return float(site(scenario, budget)["cost_total"].item())

    lines = [smallest_line, *LINE_SWEEP_MW[1:]]
    by_line = [cost(two_bus_scenario(folder, line, "other-line"), BUDGET_MWH) for line in lines]
    by_budget = [cost(scenario, budget) for budget in BUDGET_SWEEP_MWH]
    curves = xr.Dataset(
        {
            "line": ("line", lines, attributes("MW", "line capacity f")),
            "budget": ("budget", BUDGET_SWEEP_MWH, attributes("MWh", "storage budget h")),
            "cost_by_line": ("line", by_line, attributes("$", "least cost at h = 1")),
            "cost_by_budget": ("budget", by_budget, attributes("$", "least cost at f = 0.9")),
        }
    )
    folder.save_table("curves", curves)
    return curves


def _draw_figures(
    folder: StudyFolder, trace: xr.Dataset, curves: xr.Dataset, marks: tuple[float, float, float]
) -> None:
    figure, (axes,) = style.panels(width=6, height=3.6)
    axes.stairs(DEMAND, baseline=None, color=style.GREY, linestyle=":", lw=1.5, label="demand")
    axes.stairs(
        trace["generation"][:, 0], baseline=None, color=style.BLUE, lw=2, label="generation"
    )
    axes.axhline(LINE_MW, color=style.VERMILION, linestyle="--", lw=1, label="line capacity")
    axes.set(xlabel="Hour", ylabel="Power (p.u.)", xticks=range(0, 25, 4))
    folder.save_figure("figure-2", "After figure 2: f = 0.9 and h = 1", figure)

    figure, (left, right) = style.panels(1, 2, width=8, height=3.6, sharey=True)
    left.plot(
        BUDGET_SWEEP_MWH, curves["cost_by_budget"], ".-", color=style.BLUE, label="least cost"
    )
    right.plot(curves["line"], curves["cost_by_line"], ".-", color=style.BLUE)
    upright: dict[str, Any] = {"rotation": 90, "ha": "right"}
    for axes, at, name in zip((right, left, left), marks, ("f_min", "h_min", "h_sat"), strict=True):
        axes.axvline(at, color=style.GREY, linestyle=":")
        axes.text(
            at - 0.04, 0.5, f"{name} = {at:.3f}", **upright, transform=axes.get_xaxis_transform()
        )
        if name != "h_sat":
            axes.axvspan(0, at, color=style.LIGHT_GREY, label="infeasible")
    left.set(xlabel="Storage budget h, at f = 0.9", ylabel="Cost", xlim=(0, 3.05))
    right.set(xlabel="Line capacity f, at h = 1", xlim=(0, 2.05))
    folder.save_figure("figure-3", "After figure 3", figure)
