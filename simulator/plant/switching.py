"""How the plant's switched shunts and tap changers step until their voltages are in band."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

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
    band, is_done = _bands(grid, setpoint_pu), np.zeros(len(table), bool)
    last_direction = last_error = np.zeros(len(table))
    with suppress(SolveError):
        for _ in range(2 * table.settings.shape[1]):
            voltage = point.voltage_pu[table.controlled_bus]
            error = (np.clip(voltage, *band) - voltage) * acts
            direction = np.sign(error) * (np.abs(error) > INSIDE_PU) * ~is_done
            # One that jumps over its band stops on the side where the error is smaller.
            reverses = direction * last_direction < 0
            direction[reverses & (np.abs(error) <= np.abs(last_error))] = 0
            is_done |= reverses
            last_direction, last_error = np.where(direction, direction, last_direction), error
            settings = _stepped(table, settings, direction)
            if (settings == point.regulator_settings).all():
                break
            moved = solved(settings, point)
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
    table, buses, bus = grid.regulators, grid.buses, grid.regulators.controlled_bus
    is_moved = table.is_shunt & (setpoint_pu[bus] != buses.setpoint_pu[bus])
    middle = setpoint_pu[bus].clip(buses.min_pu[bus] + BAND_PU, buses.max_pu[bus] - BAND_PU)
    narrow = middle - BAND_PU, middle + BAND_PU
    low, high = np.where(is_moved, narrow, [table.min_pu, table.max_pu])
    return low, high


def _stepped(table: Regulators, settings: Array, direction: Array) -> Array:
    """To the nearest setting that way, if there is any. A stored one may lie between two."""
    sign = direction * np.sign(table.settings[:, -1] - table.settings[:, 0])
    ahead = sign[:, None] * (table.settings - settings[:, None])
    ahead[ahead < 1e-9] = np.inf
    nearest = table.settings[np.arange(len(table)), ahead.argmin(axis=1)]
    return np.where(np.isfinite(ahead.min(axis=1)), nearest, settings)
