"""Gayme and Topcu: storage at every bus of IEEE 14 and 30, by semidefinite relaxation."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gridmpc.results.report import style
from gridmpc.runs.optimal_flow import opf
from gridmpc.studies.folder import HOURLY_STEPS, START_TIME, Finding, StudyFolder, finding
from scenarios.builtin import read_builtin
from scenarios.builtin.load_model import HOURLY as LOAD_SHAPES
from simulator.network.grid import Grid
from simulator.trace.variables import attributes

TITLE = "Gayme and Topcu: Optimal power flow with large-scale storage integration"
NOTES = (
    "The paper's Long Beach demand is private. Ours is the winter weekday of the IEEE Reliability "
    "Test System at every bus, peaking at the case's load. Its peak is broader, so savings and "
    "peak reductions cannot be compared; generator 2's outputs agree if within 0.02 p.u.",
    "Stores start empty, end at any level, and move a quarter of their capacity in an hour (the "
    "paper: 25 to 33%). They supply reactive power from tan(-18) to tan(48 degrees) of that rate. "
    "Unlike the paper's, they also work in the last hour.",
    "Costs are the paper's, for power in per unit; traces hold 1,000 times these as dollars. Only "
    "the linear term rises after hour 15, so in those scenarios a costlier copy takes over from "
    "each generator. The paper gives no costs for IEEE 30: ours follow its rule for IEEE 14.",
    "Our demand is within 7% of its peak from hour 9, while power is cheap. With a varying cost, "
    "large stores therefore raise the peak by charging then, and still save more at 72 MWh.",
)

STORAGE_MWH = {"ieee14": (0, 6, 8, 12, 32, 48, 64, 72), "ieee30": (0, 32, 72)}
"""The storage capacities tried at each bus, for each test system."""
LATE_COST_FACTORS = {"linear": 1, "linear-varying": 1.5, "quadratic": 1, "quadratic-varying": 2}
"""For each cost function, the factor on its linear term after hour 15."""
STEPS = len(LATE_COST_FACTORS) * sum(map(len, STORAGE_MWH.values()))
LOAD_SHAPE = LOAD_SHAPES[0, 0]
DOLLARS_PER_COST_UNIT, COST_RISE_HOUR = 1000, 15
MIN_RESISTANCE_PU = 1e-5
"""The small resistance that the paper's Remark 6 gives to transformers."""
LINE_STYLES: tuple[dict[str, Any], ...] = (
    {"color": style.GREY, "linestyle": "--"},
    {"color": style.SKY, "linestyle": "-."},
    {"color": style.BLUE, "linestyle": "-"},
    {"color": style.VERMILION, "linestyle": ":"},
)
HOUR_AXIS = {"xlabel": "Hour", "xticks": range(0, 25, 6)}


def reproduce(
    folder: StudyFolder, sizes: Mapping[str, Sequence[int]] = STORAGE_MWH
) -> list[Finding]:
    small, large = (_solve_all_cases(folder, system, sizes[system]) for system in STORAGE_MWH)
    _draw_figures(folder, small, large)
    return [
        *_generator_findings(small),
        *_saving_findings(small),
        *_trend_findings(small, 14),
        *_trend_findings(large, 30),
    ]


def solve(folder: StudyFolder, system: str, cost: str, size_mwh: float) -> xr.Dataset:
    """Solve the SDP for one system, cost function and storage size, in the paper's units."""
    grid, name = _grid_as_in_paper(read_builtin(system).grid, cost), f"{system}-{cost}-{size_mwh}"
    demand = dict(zip(grid.buses.name, grid.buses.demand_mw[:, None] * LOAD_SHAPE, strict=True))
    rate, (low, high) = size_mwh / 4, np.tan(np.radians([-18, 48])).tolist()
    store = {"energy_mwh": size_mwh, "charge_mw": rate, "discharge_mw": rate, "initial_mwh": 0}
    store |= {"min_mvar": low * rate, "max_mvar": high * rate}
    buses = grid.buses.name.tolist() if size_mwh else []
    scenario = folder.scenario(
        name,
        system=folder.write_case(f"{system}-{cost}", grid),
        time=HOURLY_STEPS,
        series=folder.write_demand(f"{system}-demand", demand),
        storage={f"B{bus}": {"bus": bus, **store, "terminal_mwh": "free"} for bus in buses},
        event=_cost_rise_events(len(grid.generators) // 2) if LATE_COST_FACTORS[cost] != 1 else [],
    )
    trace = folder.save_trace(name, opf(scenario, "sdp")).isel(controller=0, drop=True)
    folder.on_step()
    return _in_per_unit(trace)


def _grid_as_in_paper(grid: Grid, cost: str) -> Grid:
    """The grid with the paper's costs and minimum resistance. A rising cost doubles each unit.

    Its quadratic costs keep the case's quadratic coefficients, and a tenth of the linear ones.
    """
    units, base, is_quadratic = grid.generators, grid.base_mva, cost.startswith("quadratic")
    linear = units.cost_slope[:, :1] / 10 if is_quadratic else np.ones((len(units), 1))
    quadratic = units.cost_quadratic * is_quadratic
    units = replace(
        units,
        cost_slope=DOLLARS_PER_COST_UNIT * linear / base,
        cost_quadratic=DOLLARS_PER_COST_UNIT * quadratic / base**2,
    )
    if LATE_COST_FACTORS[cost] != 1:
        factor = np.repeat([1, LATE_COST_FACTORS[cost]], len(units))[:, None]
        units = units.take(np.tile(np.arange(len(units)), 2))
        units = replace(units, cost_slope=units.cost_slope * factor)
    resistance = np.maximum(grid.branches.resistance_pu, MIN_RESISTANCE_PU)
    branches = replace(grid.branches, resistance_pu=resistance)
    return replace(grid, generators=units, branches=branches)


def _cost_rise_events(units: int) -> list[dict[str, Any]]:
    """Outage events that swap each unit for its more expensive copy when the cost rises."""
    time = (START_TIME + pd.Timedelta(hours=COST_RISE_HOUR)).to_pydatetime()
    outage = {"kind": "outage", "target": "generator"}
    return [
        outage | {"name": f"G{row + 1}", "start" if row < units else "end": time}
        for row in range(2 * units)
    ]


def _in_per_unit(trace: xr.Dataset) -> xr.Dataset:
    base, bus = trace["base_mva"].item(), trace["generator_bus"].values
    generation = trace["generation"].values @ (bus[:, None] == np.unique(bus)) / base
    level = trace["state_of_charge"].values @ (
        trace["storage_bus"].values[:, None] == trace["bus"].values
    )
    hourly, total = ("hour",), trace["cost_total"].item()
    values = {
        "hour": (hourly, np.arange(1, 25), "1", "hour of the day"),
        "generator": (("generator",), np.arange(generation.shape[1]) + 1, "1", "generator"),
        "bus": (("bus",), trace["bus"].values, "1", "bus number"),
        "generation": (("hour", "generator"), generation, "p.u.", "output"),
        "demand": (hourly, trace["demand"].values.sum(axis=1) / base, "p.u.", "total demand"),
        "level": (("hour", "bus"), level, "MWh", "stored energy at the hour's end"),
        "peak": ((), generation.sum(axis=1).max(), "p.u.", "highest total generation"),
        "objective": ((), total / DOLLARS_PER_COST_UNIT, "1", "cost in the paper's units"),
        "gap": ((), 1 - trace["lower_bound"].item() / total, "1", "cost's share above the bound"),
    }
    return xr.Dataset({name: (v[0], v[1], attributes(*v[2:])) for name, v in values.items()})


def _solve_all_cases(folder: StudyFolder, system: str, sizes: Sequence[int]) -> xr.Dataset:
    cases = [[solve(folder, system, cost, size) for size in sizes] for cost in LATE_COST_FACTORS]
    table = xr.combine_nested(
        cases, ["cost", "capacity"], data_vars="all", combine_attrs="override"
    )
    table = table.assign_coords(
        cost=("cost", list(LATE_COST_FACTORS), attributes("1", "cost function")),
        capacity=("capacity", list(sizes), attributes("MWh", "storage capacity at each bus")),
    )
    folder.save_table(system, table)
    return table


def _generator_findings(table: xr.Dataset) -> list[Finding]:
    output = table["generation"].sel(cost="quadratic-varying")
    idle = output.sel(generator=[3, 4, 5]).max()
    first = table["generation"].sel(cost="linear", generator=1, capacity=[0, 32]).max()
    findings = [
        finding("Linear: generator 1's peak", "unused", first, "{:.3f} p.u.", first < 0.02),
        finding("Quadratic, varying: generators 3-5", "idle", idle, "{:.3f} p.u.", idle < 0.02),
    ]
    for size, (low, peak) in {0: (0.24, 0.71), 32: (0.30, 0.54)}.items():
        second = output.sel(generator=2, capacity=size).values
        for name, theirs, ours in (("low", low, second.min()), ("peak", peak, second.max())):
            claim = f"Quadratic, varying: generator 2's {name}, {size} MWh"
            is_close = abs(ours - theirs) <= 0.02
            findings.append(finding(claim, f"{theirs:.2f} p.u.", ours, "{:.3f} p.u.", is_close))
    return findings


def _saving_findings(table: xr.Dataset) -> list[Finding]:
    def fall(name: str, cost: str, size: int) -> float:
        values = table[name].sel(cost=cost)
        return float(100 - 100 * values.sel(capacity=size) / values.sel(capacity=0))

    rows = [
        (f"Linear, varying: peak's fall, {size} MWh", paper, fall("peak", "linear-varying", size))
        for size, paper in {6: "5.4%", 12: "9.2%", 32: "20.3%"}.items()
    ] + [
        ("Linear: saving, 72 MWh", "small", fall("objective", "linear", 72)),
        ("Linear, varying: saving, 8 MWh", "0.8%", fall("objective", "linear-varying", 8)),
        ("Quadratic: saving, 8 MWh", "0.3%", fall("objective", "quadratic", 8)),
        ("Quadratic, varying: saving, 8 MWh", "2%", fall("objective", "quadratic-varying", 8)),
    ]
    last = fall("objective", "quadratic-varying", 72) - fall("objective", "quadratic-varying", 64)
    rows.append(("Quadratic, varying: saving, 64 to 72 MWh", "none", last))
    level = table["level"].sel(cost="quadratic-varying", capacity=12, bus=[1, 2]).max()
    claim = "Quadratic, varying: level at buses 1-2, 12 MWh"
    return [
        *(finding(claim, paper, value, "{:z.2f}%") for claim, paper, value in rows),
        finding(claim, "unused", level, "{:.1f} MWh", level < 0.1),
    ]


def _trend_findings(table: xr.Dataset, buses: int) -> list[Finding]:
    cost, peak, system = table["objective"], table["peak"], f"IEEE {buses}"
    rise = (100 * cost.diff("capacity") / cost).max()
    saving = 100 - 100 * cost.isel(capacity=-1) / cost.isel(capacity=0)
    extra = (saving.values[1::2] - saving.values[::2]).min()
    higher = (100 * peak.isel(capacity=slice(1, None)) / peak.isel(capacity=0) - 100).max()
    gap = 100 * table["gap"].max()
    return [
        finding(
            f"{system}: cost's largest rise with storage", "none", rise, "{:z.3f}%", rise < 0.01
        ),
        finding(
            f"{system}: peak's largest rise with storage", "none", higher, "{:z.1f}%", higher < 0
        ),
        finding(f"{system}: varying costs save more", "yes", extra, "{:+.1f} points", extra > 0),
        finding(f"{system}: largest gap to the bound", "0", gap, "{:z.4f}%", gap < 0.01),
    ]


def _draw_figures(folder: StudyFolder, small: xr.Dataset, large: xr.Dataset) -> None:
    def by_size(cost: str, *sizes: int) -> dict[str, xr.Dataset]:
        return {f"{size} MWh a bus": small.sel(cost=cost, capacity=size) for size in sizes}

    linear = by_size("linear", 0, 32) | {
        "32 MWh a bus, varying cost": small.sel(cost="linear-varying", capacity=32)
    }
    _draw_output(folder, "2b", "linear cost", linear)
    _draw_output(folder, "3", "linear, varying cost", by_size("linear-varying", 0, 6, 12, 32))
    _draw_output(folder, "5a", "quadratic, varying cost", by_size("quadratic-varying", 0, 12, 32))
    _draw_against_capacity(folder, {"IEEE 14": small, "IEEE 30": large})
    _draw_storage_levels(folder, by_size("quadratic-varying", 32, 72))


def _draw_output(folder: StudyFolder, number: str, cost: str, cases: dict[str, xr.Dataset]) -> None:
    figure, (*panels, total) = style.panels(2, 3, width=9, height=5.4, sharex=True)
    for (label, case), look in zip(cases.items(), LINE_STYLES, strict=False):
        for unit, axes in enumerate(panels):
            axes.plot(case["hour"], case["generation"][:, unit], label=label, **look)
        total.plot(case["hour"], case["generation"].sum("generator"), **look)
    total.fill_between(case["hour"], case["demand"], color=style.LIGHT_GREY, label="demand")
    for unit, axes in enumerate(panels, start=1):
        axes.set(title=f"Generator {unit}", ylim=(-0.02, max(1.05 * axes.get_ylim()[1], 0.5)))
    total.set(title="All generators")
    for axes in figure.axes[3:]:
        axes.set(**HOUR_AXIS)
    figure.supylabel("Output (p.u.)", fontsize="medium")
    folder.save_figure(f"figure-{number}", f"After figure {number}: IEEE 14, {cost}", figure, 5)


def _draw_against_capacity(folder: StudyFolder, systems: dict[str, xr.Dataset]) -> None:
    figure, panels = style.panels(2, 2, width=8, height=5.6, sharex=True, sharey="row")
    for column, (system, table) in enumerate(systems.items()):
        for axes, name in zip(panels[column::2], ("objective", "peak"), strict=True):
            share = 100 * table[name] / table[name].sel(capacity=0)
            for cost, look in zip(table["cost"].values, LINE_STYLES, strict=True):
                axes.plot(table["capacity"], share.sel(cost=cost), marker=".", label=cost, **look)
        panels[column].set(title=system)
        panels[column + 2].set(xlabel="Storage at each bus (MWh)")
    panels[0].set(ylabel="Cost (% of no storage)")
    panels[2].set(ylabel="Peak generation (% of no storage)")
    folder.save_figure("figure-4", "After figure 4: cost and peak against capacity", figure, 4)


def _draw_storage_levels(folder: StudyFolder, cases: dict[str, xr.Dataset]) -> None:
    figure, panels = style.panels(1, 2, width=8, height=3.6, sharey=True)
    for axes, (title, case) in zip(panels, cases.items(), strict=True):
        level, hour = case["level"], case["hour"]
        axes.plot(hour, level.drop_sel(bus=[1, 2]), color=style.SKY, lw=1, label="other buses")
        axes.plot(hour, level.sel(bus=[1, 2]), "--", color=style.VERMILION, label="buses 1 and 2")
        axes.set(title=title, **HOUR_AXIS)
    panels[0].set(ylabel="Stored energy (MWh)")
    folder.save_figure("figure-5b", "After figure 5b: IEEE 14, quadratic, varying cost", figure)
