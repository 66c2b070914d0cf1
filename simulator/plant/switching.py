"""How the plant's switched shunts and tap changers step until their voltages are in band."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from simulator.data.arrays import Array
from simulator.data.operating_point import OperatingPoint
from simulator.errors import SolveError
from simulator.network.dc import dc_network
from simulator.network.grid import Grid, Regulators
from simulator.network.regulators import branch_rows
from simulator.operation.window import Window

INSIDE_PU = 1e-6
BAND_PU = 0.01
"""To either side of a set point, for a shunt that has no band of its own for it."""
NEGLIGIBLE_MVAR = 1e-3


def regulated(
    actual: Window,
    setpoint_pu: Array,
    settings: Array,
    before: OperatingPoint | None,
    power_flow: Callable[[Array, OperatingPoint | None], OperatingPoint],
) -> OperatingPoint:
    """Let the regulators step until none moves. If there is no power flow to begin from, the
    shunts are switched off first; a later move that leaves none, or a collapse, is not made.

    `power_flow` takes their settings and a point to start from.
    """
    grid, table, in_service = actual.grid, actual.grid.regulators, actual.in_service[:, 0]

    def solved(settings: Array, start: OperatingPoint | None) -> OperatingPoint:
        return replace(power_flow(settings, start), regulator_settings=settings)

    try:
        point = solved(settings, before)
    except SolveError:
        least = table.settings[np.arange(len(table)), np.abs(table.settings).argmin(axis=1)]
        point = solved(settings := np.where(table.is_shunt, least, settings), None)
    island = dc_network(grid, in_service).island
    acts = np.append(in_service, True)[branch_rows(grid)] & (point.voltage_pu[table.bus] > 0)
    acts &= island[table.bus] == island[table.controlled_bus]
    band, switching = _bands(grid, setpoint_pu), Switching.at(table, settings)
    with suppress(SolveError):
        for _ in range(2 * table.settings.shape[1]):
            voltage = point.voltage_pu[table.controlled_bus]
            switching = switching.after((np.clip(voltage, *band) - voltage) * acts)
            if (switching.settings == point.regulator_settings).all():
                break
            moved = solved(switching.settings, point)
            if has_collapsed(moved) and not has_collapsed(point):
                break
            point = moved
    return point


def has_collapsed(point: OperatingPoint) -> bool:
    """Whether some bus needs reactive power that no device can give."""
    return bool(np.abs(point.shortfall_mvar).max() > NEGLIGIBLE_MVAR)


def _bands(grid: Grid, setpoint_pu: Array) -> tuple[Array, Array]:
    """Where the set point of a shunt's watched bus is not the case's own, its band is a narrow
    one around that, and inside the bus's limits."""
    own, buses, monitored = grid.regulators, grid.buses, grid.regulators.controlled_bus
    is_asked = own.is_shunt & (setpoint_pu[monitored] != buses.setpoint_pu[monitored])
    middle = setpoint_pu[monitored].clip(
        buses.min_pu[monitored] + BAND_PU, buses.max_pu[monitored] - BAND_PU
    )
    low, high = np.where(is_asked, [middle - BAND_PU, middle + BAND_PU], [own.min_pu, own.max_pu])
    return low, high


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
