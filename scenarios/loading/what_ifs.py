"""Applies [scale], and leaves out the devices that are not in service.

Both act on the finished series. So files are checked against the capacities that they were made
for, and the errors that are drawn for one farm do not change when another is retired.
"""

from dataclasses import dataclass, replace
from typing import Self, TypeVar

import numpy as np

from scenarios.keys.schema import DEVICE_TABLES, ScenarioFile
from scenarios.reading.problems import Problems
from simulator.grid import Array, Grid, Table
from simulator.scenario import Scenario, Series, Updates

T = TypeVar("T", bound=Table)

RENEWABLE_SIZES = ("capacity_mw", "min_mw", "min_mvar", "max_mvar")
STORAGE_SIZES = (
    *("energy_mwh", "initial_mwh", "terminal_mwh"),
    *("charge_mw", "discharge_mw", "min_mvar", "max_mvar"),
)


@dataclass(frozen=True, eq=False)
class Change:
    """Of one table of the grid, by row."""

    is_kept: Array
    factor: Array

    def table(self, table: T, sizes: tuple[str, ...] = ()) -> T:
        scaled = {name: getattr(table, name) * self.factor for name in sizes}
        return replace(table, **scaled).take(self.is_kept)

    def series(self, series: Series) -> Series:
        return Series(*((mw.T * self.factor).T[self.is_kept] for mw in vars(series).values()))

    def updates(self, updates: Updates | None) -> Updates | None:
        if updates is None:
            return None
        stays, new_row = self.is_kept[updates.rows], np.cumsum(self.is_kept) - 1
        mw = updates.mw * self.factor[updates.rows, None, None]
        return Updates(new_row[updates.rows[stays]], updates.steps, mw[stays])


@dataclass(frozen=True, eq=False)
class WhatIf:
    buses: Change
    branches: Change
    generators: Change
    renewables: Change
    storage: Change

    @classmethod
    def of(cls, grid: Grid, keys: ScenarioFile, problems: Problems) -> Self:
        scale, kind = keys.scale, grid.renewables.kind
        factors = {
            "renewables": np.select(
                [kind == "wind", kind == "solar"], [scale.wind, scale.solar], 1
            ),
            "storage": scale.storage,
        }
        changes = {}
        for section, name in DEVICE_TABLES.items():
            retired = [x for x, own in getattr(keys, section).items() if not own.in_service]
            is_kept = ~np.isin(getattr(grid, name).name, retired)
            changes[name] = Change(is_kept, np.full(len(is_kept), factors.get(name, 1)))
        present = {*kind[changes["renewables"].is_kept], "demand"}
        present |= {"storage"} if changes["storage"].is_kept.any() else set()
        for name, factor in scale:
            if factor != 1 and name not in present:
                problems.add(("scale", name), f"the scenario has no {name} in service to scale")
        buses = len(grid.buses)
        return cls(Change(np.ones(buses, bool), np.full(buses, scale.demand)), **changes)

    def grid(self, grid: Grid) -> Grid:
        grid = grid.with_shunts_added(-grid.branch_shunts_mva(~self.branches.is_kept))
        return replace(
            grid,
            buses=self.buses.table(grid.buses, ("demand_mw", "demand_mvar")),
            branches=self.branches.table(grid.branches),
            generators=self.generators.table(grid.generators),
            renewables=self.renewables.table(grid.renewables, RENEWABLE_SIZES),
            storage=self.storage.table(grid.storage, STORAGE_SIZES),
        )

    def scenario(self, scenario: Scenario) -> Scenario:
        sides, minimum = (self.buses, self.renewables), scenario.renewable_minimum
        return replace(
            scenario,
            grid=self.grid(scenario.grid),
            demand=self.buses.series(scenario.demand),
            renewable=self.renewables.series(scenario.renewable),
            renewable_minimum=minimum and self.renewables.series(minimum),
            cost_factor=scenario.cost_factor[self.generators.is_kept],
            history=tuple(map(Change.series, sides, scenario.history)),
            updates=tuple(map(Change.updates, sides, scenario.updates)),
        )
