"""Chandy, Low, Topcu and Xu: Theorem 1, Examples 1 to 3 and Table I."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from gridmpc.closed_forms import chandy_schedule
from gridmpc.results.report import style
from gridmpc.runs.optimal_flow import opf
from gridmpc.studies.folder import HOURLY_STEPS, Finding, StudyFolder, finding
from simulator.data.arrays import Array
from simulator.devices.generators import Generators
from simulator.network.grid import Branches, Buses, Grid

TITLE = "Chandy, Low, Topcu and Xu: A simple optimal power flow model with energy storage"
NOTES = (
    "The paper's GJ are MWh here. It gives no terminal cost for its examples, so there is none.",
    "Table I's time-varying cost is not published. Ours is gamma = 1 + 0.5 sin(4 pi (t - 1) / 23), "
    "which swings in step with Example 1's demand.",
    "Example 3's smaller links are not published. Ours are generator 1's links to ten of the "
    "loads, at 1.5 MW: three quarters of what each would carry at the peak with no battery.",
    "The data of figures 1 and 2 are not published. Ours are a demand of 50 + 5 sin(pi t / 24), "
    "the costs of Example 1, and half-full batteries of 600 and 25 MWh.",
    "A percentage of Table I agrees if it is within one point, as the table gives whole points.",
)
STEPS = 12

HOURS = np.arange(1, 25)
DEMAND_WAVE = np.sin(4 * np.pi * (HOURS - 1) / 23)
UNLIMITED_MW = 1000.0
LINE_STYLES: tuple[dict[str, Any], ...] = (
    {"color": style.BLUE},
    {"color": style.ORANGE, "ls": "--"},
)


@dataclass(frozen=True, eq=False)
class ChandyExample:
    """The data of one example. Each generator has a half-full battery, and a line to each load."""

    demand_mw: Array
    energy_mwh: float
    holding_cost: float
    generators: int = 1
    loads: int = 1
    weak_links: int = 0
    is_varying: bool = False


EXAMPLE_1 = ChandyExample(50 + 10 * DEMAND_WAVE, 25, 2)
EXAMPLE_2 = ChandyExample(1 + 3 * np.sin(np.pi * HOURS / 24), 16, 1, generators=2, loads=20)
EXAMPLE_3 = replace(EXAMPLE_2, weak_links=10)
THEOREM_EXAMPLE = ChandyExample(50 + 5 * np.sin(np.pi * HOURS / 24), 25, 2)


def reproduce(folder: StudyFolder) -> list[Finding]:
    findings = [
        _check_theorem(folder, 1, replace(THEOREM_EXAMPLE, energy_mwh=600)),
        _check_theorem(folder, 2, THEOREM_EXAMPLE),
    ]
    single, network, unequal = (
        solve(folder, f"example-{number}", example)
        for number, example in enumerate((EXAMPLE_1, EXAMPLE_2, EXAMPLE_3), start=1)
    )
    for number, trace in enumerate((single, network, unequal), start=1):
        _draw_figure(folder, number + 2, f"Example {number}", trace)
    level = single["state_of_charge"].values[:, 0]
    first, second, third = _count_peaks(single), _count_peaks(network), _count_peaks(unequal, 1)
    return [
        *findings,
        finding("Example 1: objective", "not given", single["cost_total"], "{:.2f}"),
        finding("Example 1: times that the battery peaks", "3", first, "{:g}", first == 3),
        finding("Example 1: final level", "0", level[-1], "{:z.3f}", level[-1] < 1e-4),
        finding("Example 2: objective", "not given", network["cost_total"], "{:.2f}"),
        finding("Example 2: times that a battery peaks", "1", second, "{:g}", second == 1),
        finding("Example 3: times that battery 2 peaks", "several", third, "{:g}", third > 1),
        *_table_one_findings(folder, single, network, unequal),
    ]


def solve(folder: StudyFolder, name: str, example: ChandyExample) -> xr.Dataset:
    grid, size = _example_grid(example), example.energy_mwh
    loads = grid.buses.name[example.generators :]
    series = folder.write_demand(f"{name}-demand", dict.fromkeys(loads, example.demand_mw))
    if example.is_varying:
        gamma = dict.fromkeys(grid.generators.name, 1 + 0.5 * DEMAND_WAVE)
        series["cost_factor"] = folder.write_series(f"{name}-gamma", gamma)
    battery = dict.fromkeys(("energy_mwh", "charge_mw", "discharge_mw"), size) | {
        "terminal_mwh": "free",
        "holding_cost": example.holding_cost,
    }
    buses = range(1, example.generators + 1) if size else ()
    storage = {f"B{bus}": {"bus": bus} | battery for bus in buses}
    scenario = folder.scenario(
        name,
        system=folder.write_case(name, grid),
        time=HOURLY_STEPS,
        series=series,
        storage=storage,
    )
    trace = folder.save_trace(name, opf(scenario, "dc"))
    folder.on_step()
    return trace.isel(controller=0)


def _example_grid(example: ChandyExample) -> Grid:
    units, row = np.arange(example.generators), np.arange(example.generators + example.loads)
    start, end = np.repeat(units, example.loads), np.tile(row[len(units) :], len(units))
    peak = example.demand_mw.max() * (row >= len(units))
    rating = np.where(np.arange(len(start)) < example.weak_links, 1.5, UNLIMITED_MW)
    return Grid(
        100,
        Buses.build(row + 1, demand_mw=peak, is_reference=row == 0),
        Branches.build(start, from_bus=start, to_bus=end, reactance_pu=1, rating_mva=rating),
        Generators.build(
            [f"G{n + 1}" for n in units], bus=units, max_mw=UNLIMITED_MW, cost_quadratic=0.5
        ),
    )


def _check_theorem(folder: StudyFolder, case: int, example: ChandyExample) -> Finding:
    trace, size = solve(folder, f"theorem-case-{case}", example), example.energy_mwh
    exact = chandy_schedule(
        example.demand_mw, capacity=size, initial=size / 2, holding_cost=example.holding_cost
    )
    title = f"Theorem 1, case {exact.case}"
    _draw_figure(folder, case, title, trace, (exact.generation, exact.level))
    off = np.abs(trace["generation"].values[:, 0] - exact.generation).max()
    return finding(f"{title}: optimum less closed form", "0", off, "{:.0e} MW", off < 1e-3)


def _table_one_findings(
    folder: StudyFolder, single: xr.Dataset, network: xr.Dataset, unequal: xr.Dataset
) -> list[Finding]:
    def share(name: str, example: ChandyExample, solved: xr.Dataset | None = None) -> float:
        solved = solve(folder, name, example) if solved is None else solved
        bare = solve(folder, f"{name}-no-battery", replace(example, energy_mwh=0))
        return float(100 * solved["cost_total"] / bare["cost_total"])

    fixed, several = share("example-1", EXAMPLE_1, single), share("example-3", EXAMPLE_3, unequal)
    equal = share("example-2", EXAMPLE_2, network)
    varying = share("example-1-varying", replace(EXAMPLE_1, is_varying=True))
    both = share("example-3-varying", replace(EXAMPLE_3, is_varying=True))
    gain = min(fixed - varying, several - both)
    return [
        finding("Table I: one generator, fixed cost", "98%", fixed, "{:.1f}%", abs(fixed - 98) < 1),
        finding("Table I: network, fixed cost", "97%", several, "{:.1f}%", abs(several - 97) < 1),
        finding("The same with Example 2's equal links", "not given", equal, "{:.1f}%"),
        finding("Table I: one generator, varying cost", "83%", varying, "{:.1f}%"),
        finding("Table I: network, varying cost", "85%", both, "{:.1f}%"),
        finding("A varying cost saves more", "yes", gain, "by {:.1f} points or more", gain > 0),
    ]


def _count_peaks(trace: xr.Dataset, battery: int = 0) -> int:
    """The number of times that a battery switches from charging to discharging."""
    net = (trace["charge"] - trace["discharge"]).values[:, battery]
    return int((np.diff(np.sign(net[np.abs(net) > 1e-3])) < 0).sum())


def _draw_figure(
    folder: StudyFolder, number: int, title: str, trace: xr.Dataset, exact: tuple[Array, ...] = ()
) -> None:
    figure, (power, level) = style.panels(2, height=4.8, width=6, sharex=True)
    units = trace.sizes["generator"]
    demand = trace["demand"].sum("bus") / units
    power.plot(HOURS, demand, color=style.GREY, linestyle=":", label="demand per generator")
    for unit, look in enumerate(LINE_STYLES[:units]):
        power.plot(HOURS, trace["generation"][:, unit], label=f"generator {unit + 1}", **look)
        stored = [trace["storage_initial_mwh"][unit], *trace["state_of_charge"][:, unit]]
        level.plot([0, *HOURS], stored, **look)
    for axes, values in zip((power, level), exact, strict=False):
        axes.plot(HOURS, values, "o", color=style.BLACK, mfc="none", ms=5, label="closed form")
    power.set(ylabel="Power (MW)")
    level.set(ylabel="Battery level (MWh)", xlabel="Hour", xticks=range(0, 25, 4))
    folder.save_figure(f"figure-{number}", f"After figure {number}: {title}", figure)
