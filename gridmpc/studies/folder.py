"""A study's output folder: the scenario files that it runs, and its traces, tables and figures."""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import tomli_w
import xarray as xr
from matplotlib.figure import Figure

from gridmpc.results.files import check_writable, save, write_netcdf
from gridmpc.results.report import style
from gridmpc.runs.sources import load
from simulator.data.arrays import Array
from simulator.data.operating_point import Status
from simulator.errors import InputError
from simulator.network.grid import Grid
from simulator.scenario.definition import Scenario

START_TIME = pd.Timestamp("2020-01-01")
HOURLY_STEPS = {"step_minutes": 60}
VERDICTS = {True: "agrees", False: "differs", None: "not comparable"}


class Finding(NamedTuple):
    """One row of a study's table: a claim, the paper's value and ours, and whether they agree."""

    claim: str
    paper: str
    measured: str
    value: float
    verdict: str
    low: float = np.nan
    high: float = np.nan
    """The 95% interval of the value, if it has one."""


def finding(claim: str, paper: str, value: Any, shown: str, agrees: Any = None) -> Finding:
    """Build a `Finding`. `shown` formats the value; `agrees` is None if no comparison is fair."""
    verdict = VERDICTS[None if agrees is None else bool(agrees)]
    return Finding(claim, paper, shown.format(float(value)), float(value), verdict)


class StudyFolder:
    """Writes a study's inputs and results to its folder, and counts the controllers' fallbacks."""

    def __init__(
        self, folder: Path, overwrite: bool, on_step: Callable[[], None], workers: int | None = None
    ) -> None:
        if folder.is_dir() and any(folder.iterdir()) and not overwrite:
            raise InputError(f"{folder}: the folder is not empty; choose another, or overwrite it")
        self.path, self.on_step = folder, on_step
        check_writable(folder / "findings.csv", overwrite=True)
        self.fallback_steps, self.conclusion, self.workers = 0, "", workers
        self.caveats: list[str] = []
        """Sentences on what this study's results leave open."""

    @cached_property
    def inputs(self) -> Path:
        """The folder for a paper's scenario files."""
        (folder := self.path / "scenarios").mkdir(exist_ok=True)
        return folder

    def scenario(self, name: str, **keys: Any) -> Scenario:
        """Write a scenario file with these keys, and load it."""
        path = self.inputs / f"{name}.toml"
        path.write_text(tomli_w.dumps(keys), encoding="utf-8")
        return load(path)

    def write_series(self, name: str, columns: Mapping[Any, Array]) -> str:
        """Write hourly series as CSV, and return the file name for a scenario to use."""
        table = pd.DataFrame(columns)
        table.index = pd.date_range(START_TIME, periods=len(table), freq="h", name="time")
        table.to_csv(self.inputs / f"{name}.csv")
        return f"{name}.csv"

    def write_demand(self, name: str, columns: Mapping[Any, Array]) -> dict[str, str]:
        """Write a perfectly forecast demand, and return the scenario's [series] table for it."""
        return dict.fromkeys(("demand", "demand_forecast"), self.write_series(name, columns))

    def write_case(self, name: str, grid: Grid) -> dict[str, str]:
        """Write a grid with polynomial costs as a MATPOWER file; return its [system] table."""
        (self.inputs / f"{name}.m").write_text(_matpower_text(grid), encoding="utf-8")
        return {"case": f"{name}.m"}

    def save_trace(self, name: str, trace: xr.Dataset) -> xr.Dataset:
        save(trace, self.path / f"{name}.nc", overwrite=True)
        self.fallback_steps += int((trace["status"] == Status.FALLBACK).sum())
        return trace

    def save_table(self, name: str, table: xr.Dataset) -> None:
        write_netcdf(table, self.path / f"{name}.nc")

    def save_figure(self, name: str, title: str, figure: Figure, columns: int = 3) -> None:
        style.add_legend(figure, columns)
        figure.supxlabel(title, fontsize="medium", color=style.GREY)
        figure.savefig(self.path / f"{name}.png", dpi=150)


def _matpower_text(grid: Grid) -> str:
    buses, units, lines, number = grid.buses, grid.generators, grid.branches, grid.buses.name
    kind = np.where(buses.is_reference, 3, 1 + np.isin(np.arange(len(buses)), units.bus))
    rating = np.where(np.isfinite(lines.rating_mva), lines.rating_mva, 0)
    tables = {
        "bus": _matpower_rows(
            [number, kind, buses.demand_mw, buses.demand_mvar, buses.shunt_mw, buses.shunt_mvar],
            [buses.area, buses.setpoint_pu, 0, 0, 1, buses.max_pu, buses.min_pu],
        ),
        "gen": _matpower_rows(
            [number[units.bus], 0, 0, units.max_mvar, units.min_mvar],
            [buses.setpoint_pu[units.bus], grid.base_mva, 1, units.max_mw, units.min_mw],
        ),
        "branch": _matpower_rows(
            [number[lines.from_bus], number[lines.to_bus], lines.resistance_pu, lines.reactance_pu],
            [lines.charging_pu, rating, 0, 0, lines.tap, lines.shift_degrees, 1, -360, 360],
        ),
        "gencost": _matpower_rows(
            [2, 0, 0, 3], [units.cost_quadratic, units.cost_slope[:, 0], units.cost_intercept[:, 0]]
        ),
    }
    head = f"function mpc = study\nmpc.version = '2';\nmpc.baseMVA = {grid.base_mva:g};\n"
    return head + "".join(f"mpc.{name} = [\n{rows}];\n" for name, rows in tables.items())


def _matpower_rows(first: Iterable[Any], last: Iterable[Any]) -> str:
    table = np.column_stack(np.broadcast_arrays(*first, *last))
    return "".join("  " + " ".join(f"{x:.12g}" for x in row) + ";\n" for row in table)
