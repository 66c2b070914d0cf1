"""Applies [scale], and leaves out the devices that are not in service.

Both act on the finished series. So files are checked against the capacities that they were made
for, and the errors that are drawn for one farm do not change when another is retired.
"""

from dataclasses import dataclass, replace
from typing import Self, TypeVar

import numpy as np

from scenarios.grids.case import Case
from scenarios.keys.schema import DEVICE_TABLES, ScenarioFile
from scenarios.reading.problems import Problems
from simulator.data.arrays import Array
from simulator.data.series import SERIES_BY_NAME, IssuedForecasts, Series
from simulator.data.tables import Table
from simulator.network.grid import Grid
from simulator.scenario.definition import Scenario

T = TypeVar("T", bound=Table)

SCALED_COLUMNS = {
    "buses": ("demand_mw", "demand_mvar"),
    "renewables": ("capacity_mw", "min_mw", "min_mvar", "max_mvar"),
    "storage": (
        *("energy_mwh", "min_mwh", "initial_mwh", "terminal_mwh"),
        *("charge_mw", "discharge_mw", "min_mvar", "max_mvar"),
    ),
    "limits": ("min_mw", "max_mw"),
}
"""The columns of each grid table that the [scale] keys multiply."""


@dataclass(frozen=True, eq=False)
class TableChange:
    """Which rows of one grid table stay in service, and the factor that scales each."""

    is_kept: Array
    factor: Array

    def apply_to_table(self, table: T, sizes: tuple[str, ...] = ()) -> T:
        scaled = {name: getattr(table, name) * self.factor for name in sizes}
        return replace(table, **scaled).take(self.is_kept)

    def apply_to_series(self, series: Series) -> Series:
        sides = "forecast", "actual", "curve", "error_before"
        scaled = {side: (getattr(series, side).T * self.factor).T[self.is_kept] for side in sides}
        if issued := series.issued:
            stays, new_row = self.is_kept[issued.rows], np.cumsum(self.is_kept) - 1
            mw = issued.mw * self.factor[issued.rows, None, None]
            issued = IssuedForecasts(new_row[issued.rows[stays]], issued.steps, mw[:, stays])
        history = series.history and self.apply_to_series(series.history)
        return Series(**scaled, history=history, issued=issued)


@dataclass(frozen=True, eq=False)
class WhatIf:
    changes: dict[str, TableChange]
    """The change to each of the grid's tables, by the table's name."""

    @classmethod
    def for_grid(
        cls,
        case: Case,
        grid: Grid,
        has_inflow_series: Array,
        keys: ScenarioFile,
        problems: Problems,
    ) -> Self:
        """`scale.storage` leaves reservoirs and flexible loads as they are."""
        scale, kind = keys.scale, grid.renewables.kind
        by_plant = np.select([kind == "wind", kind == "solar"], [scale.wind, scale.solar], 1)
        is_battery = (grid.storage.inflow_mw == 0) & ~has_inflow_series
        factors = {"renewables": by_plant, "storage": np.where(is_battery, scale.storage, 1)}
        changes = {}
        for section, name in DEVICE_TABLES.items():
            retired = [x for x, own in getattr(keys, section).items() if not own.in_service]
            is_kept = ~np.isin(getattr(grid, name).name, retired)
            changes[name] = TableChange(is_kept, np.full(len(is_kept), factors.get(name, 1.0)))
        _follow_plants(changes, case, grid)
        present = {*kind[changes["renewables"].is_kept], "demand"}
        present |= {"storage"} if (changes["storage"].is_kept & is_battery).any() else set()
        for name, factor in scale:
            if factor != 1 and name not in present:
                what = "store without an inflow" if name == "storage" and len(is_battery) else name
                problems.add(("scale", name), f"the scenario has no {what} in service to scale")
        buses = len(grid.buses)
        return cls(
            changes | {"buses": TableChange(np.ones(buses, bool), np.full(buses, scale.demand))}
        )

    def changed_grid(self, grid: Grid) -> Grid:
        grid = grid.with_shunts_added(-grid.branch_shunts_mva(~self.changes["branches"].is_kept))
        tables = {
            name: change.apply_to_table(getattr(grid, name), SCALED_COLUMNS.get(name, ()))
            for name, change in self.changes.items()
        }
        return replace(grid, **tables)

    def changed_scenario(self, scenario: Scenario) -> Scenario:
        series = dict(scenario.time_series)
        for name, spec in SERIES_BY_NAME.items():
            if name in series and (change := self.changes.get(spec.table)):
                change = change if spec.units == "MW" else replace(change, factor=np.ones(1))
                series[name] = change.apply_to_series(series[name])
                if spec.default is np.nan and np.isnan(series[name].actual).all():
                    del series[name]
        if (stored := scenario.stored) and not stored.faults:
            is_kept = self.changes["links"].is_kept
            link_mw = np.pad(stored.link_mw, (0, len(is_kept) - len(stored.link_mw)))
            stored = replace(stored, link_mw=link_mw[is_kept])
        grid = self.changed_grid(scenario.grid)
        return replace(scenario, grid=grid, time_series=series, stored=stored)


def _follow_plants(changes: dict[str, TableChange], case: Case, grid: Grid) -> None:
    """Scale the parts of a plant with it. If the plant or any part is retired, all parts are."""
    for plant in set(case.parts_of_plants.values()):
        parts = [
            (changes[table], getattr(grid, table).name == name)
            for (table, name), whose in case.parts_of_plants.items()
            if whose == plant
        ]
        own, row = changes["renewables"], grid.renewables.name == plant
        is_kept = all(change.is_kept[at].all() for change, at in ((own, row), *parts))
        for change, at in parts:
            change.is_kept[at], change.factor[at] = is_kept, own.factor[row]
