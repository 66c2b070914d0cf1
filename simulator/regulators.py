"""Switched shunts and tap changers: the steps that they take, and the grid that they leave."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np

from simulator.grid import Array, Grid, Regulators

INSIDE_PU = 1e-6
BAND_PU = 0.01
"""To either side of a set point, for a shunt that has no band of its own for it."""


def with_settings(grid: Grid, settings: Array | None) -> Grid:
    """With each regulator at its setting, or all as they are stored."""
    if settings is None or (settings == grid.regulators.stored).all():
        return grid
    return _set(grid, np.asarray(settings, float).tobytes())


@lru_cache(maxsize=8)
def _set(grid: Grid, settings: bytes) -> Grid:
    regulators, values = grid.regulators, np.frombuffer(settings)
    is_shunt, tap = regulators.is_shunt, grid.branches.tap.copy()
    tap[branch_rows(grid)[~is_shunt]] = values[~is_shunt]
    added = grid.at_buses(regulators.bus, (values - regulators.stored) * is_shunt)
    return replace(
        grid,
        buses=replace(grid.buses, shunt_mvar=grid.buses.shunt_mvar + added),
        branches=replace(grid.branches, tap=tap),
        regulators=replace(regulators, stored=values),
    )


def branch_rows(grid: Grid) -> Array:
    """Of each tap changer; -1 for a shunt."""
    row_of = {name: row for row, name in enumerate(grid.branches.name)}
    return np.array([row_of.get(name, -1) for name in grid.regulators.branch], int)


def as_modelled(grid: Grid, measured: Array | None = None) -> Grid:
    """The grid that a policy plans with. Each switched shunt is a source of reactive power over
    its range, and each tap is as it was last measured."""
    regulators = grid.regulators
    if not len(regulators):
        return grid
    taps = regulators.stored if measured is None else measured
    return _with_ranges(with_settings(grid, taps * ~regulators.is_shunt))


@lru_cache(maxsize=8)
def _with_ranges(grid: Grid) -> Grid:
    mvar = grid.regulators.settings * grid.regulators.is_shunt[:, None]
    return replace(
        grid, regulators=replace(grid.regulators, min_mvar=mvar[:, 0], max_mvar=mvar[:, -1])
    )


def with_setpoints(grid: Grid, setpoint_pu: Array) -> Grid:
    return _scheduled(grid, setpoint_pu.tobytes())


@lru_cache(maxsize=8)
def _scheduled(grid: Grid, setpoint_pu: bytes) -> Grid:
    """Steps that have the same grid share its factorisations."""
    return replace(grid, buses=replace(grid.buses, setpoint_pu=np.frombuffer(setpoint_pu)))


def bands(grid: Grid, setpoint_pu: Array) -> tuple[Array, Array]:
    """Where the set point of a shunt's watched bus is not the case's own, its band is a narrow
    one around that, and inside the bus's limits."""
    own, buses, watched = grid.regulators, grid.buses, grid.regulators.watched_bus
    is_asked = own.is_shunt & (setpoint_pu[watched] != buses.setpoint_pu[watched])
    middle = setpoint_pu[watched].clip(
        buses.min_pu[watched] + BAND_PU, buses.max_pu[watched] - BAND_PU
    )
    return np.where(is_asked, middle - BAND_PU, own.min_pu), np.where(
        is_asked, middle + BAND_PU, own.max_pu
    )


@dataclass(frozen=True, eq=False)
class Switching:
    """Regulators on their way into their bands, a step each at a time.

    One that passes its band stays at the setting on either side that misses by less.
    """

    table: Regulators
    settings: Array
    heading: Array
    """Of the last step: 1 towards a higher voltage, or -1."""
    missed_pu: Array
    """Before that step."""
    is_done: Array

    @classmethod
    def at(cls, table: Regulators, settings: Array) -> Self:
        none = np.zeros(len(table))
        return cls(table, settings, none, none, none > 0)

    def after(self, lacking_pu: Array) -> Self:
        """`lacking_pu` is how far each watched voltage is under its band, or else over it."""
        missed = np.abs(lacking_pu)
        way = np.sign(lacking_pu) * (missed > INSIDE_PU) * ~self.is_done
        turns = way * self.heading < 0
        way[turns & (missed <= self.missed_pu)] = 0
        settings, heading = (
            _stepped(self.table, self.settings, way),
            np.where(way, way, self.heading),
        )
        return type(self)(self.table, settings, heading, missed, self.is_done | turns)


def _stepped(table: Regulators, settings: Array, way: Array) -> Array:
    """To the nearest setting that way, if there is any. A stored one may lie between two."""
    sign = way * np.sign(table.settings[:, -1] - table.settings[:, 0])
    ahead = sign[:, None] * (table.settings - settings[:, None])
    ahead[ahead < 1e-9] = np.inf
    nearest = table.settings[np.arange(len(table)), ahead.argmin(axis=1)]
    return np.where(np.isfinite(ahead.min(axis=1)), nearest, settings)
