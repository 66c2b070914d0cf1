"""Copies of the grid with other shunt settings or tap ratios."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from simulator.data.arrays import Array, cache_by_value
from simulator.network.grid import Grid


@cache_by_value
def with_regulator_settings(grid: Grid, settings: Array | None) -> Grid:
    """The grid with its switched shunts and taps at these settings; unchanged for None."""
    if settings is None or (settings == grid.regulators.stored).all():
        return grid
    regulators, values = grid.regulators, np.asarray(settings, float)
    is_shunt, tap = regulators.is_shunt, grid.branches.tap.copy()
    tap[tap_branch_rows(grid)[~is_shunt]] = values[~is_shunt]
    added = grid.at_buses(regulators.bus, (values - regulators.stored) * is_shunt)
    grid = replace(grid, buses=replace(grid.buses, shunt_mvar=grid.buses.shunt_mvar + added))
    branches = replace(grid.branches, tap=tap)
    return replace(grid, branches=branches, regulators=replace(regulators, stored=values))


def tap_branch_rows(grid: Grid) -> Array:
    """The row in `Branches` of each tap changer; -1 for a switched shunt."""
    row_of = {name: row for row, name in enumerate(grid.branches.name)}
    return np.array([row_of.get(name, -1) for name in grid.regulators.branch], int)


def grid_for_planning(grid: Grid, measured: Array | None = None) -> Grid:
    """The grid that a policy plans with. Each switched shunt is a source of reactive power over
    its range, and each tap is as it was last measured."""
    regulators = grid.regulators
    if not len(regulators):
        return grid
    taps = regulators.stored if measured is None else measured
    return _with_shunt_ranges(with_regulator_settings(grid, taps * ~regulators.is_shunt))


@lru_cache(maxsize=8)
def _with_shunt_ranges(grid: Grid) -> Grid:
    mvar = grid.regulators.settings * grid.regulators.is_shunt[:, None]
    regulators = replace(grid.regulators, min_mvar=mvar[:, 0], max_mvar=mvar[:, -1])
    return replace(grid, regulators=regulators)
