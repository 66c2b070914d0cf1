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
from simulator.network.regulators import tap_branch_rows
from simulator.operation.window import Window

BAND_TOLERANCE_PU = 1e-6
BAND_PU = 0.01
"""The half-width of a shunt's voltage band around a set point that differs from the case's."""
NEGLIGIBLE_MVAR = 1e-3


def step_regulators(
    actual: Window,
    setpoint_pu: Array,
    settings: Array,
    before: OperatingPoint | None,
    power_flow: Callable[[Array, OperatingPoint | None], OperatingPoint],
) -> OperatingPoint:
    """The operating point after stepping shunts and taps until none moves. If the first power flow
    fails, shunts are switched off. A move that fails or collapses the voltage is not made.

    `power_flow` takes the regulators' settings and an operating point to start from.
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
    acts = np.append(in_service, True)[tap_branch_rows(grid)] & (point.voltage_pu[table.bus] > 0)
    acts &= island[table.bus] == island[table.controlled_bus]
    band, is_done = _voltage_bands(grid, setpoint_pu), np.zeros(len(table), bool)
    last_direction = last_error = np.zeros(len(table))
    with suppress(SolveError):
        for _ in range(2 * table.settings.shape[1]):
            voltage = point.voltage_pu[table.controlled_bus]
            error = (np.clip(voltage, *band) - voltage) * acts
            direction = np.sign(error) * (np.abs(error) > BAND_TOLERANCE_PU) * ~is_done
            # One that jumps over its band stops on the side where the error is smaller.
            reverses = direction * last_direction < 0
            direction[reverses & (np.abs(error) <= np.abs(last_error))] = 0
            is_done |= reverses
            last_direction, last_error = np.where(direction, direction, last_direction), error
            settings = _next_settings(table, settings, direction)
            if (settings == point.regulator_settings).all():
                break
            moved = solved(settings, point)
            if has_voltage_collapsed(moved) and not has_voltage_collapsed(point):
                break
            point = moved
    return point


def has_voltage_collapsed(point: OperatingPoint) -> bool:
    """Whether some bus needs reactive power that no device can give."""
    return bool(np.abs(point.shortfall_mvar).max() > NEGLIGIBLE_MVAR)


def _voltage_bands(grid: Grid, setpoint_pu: Array) -> tuple[Array, Array]:
    """Each regulator's lowest and highest voltage. A shunt whose controlled bus has a new set point
    gets a narrow band around that, within the bus's limits."""
    table, buses, bus = grid.regulators, grid.buses, grid.regulators.controlled_bus
    is_moved = table.is_shunt & (setpoint_pu[bus] != buses.setpoint_pu[bus])
    middle = setpoint_pu[bus].clip(buses.min_pu[bus] + BAND_PU, buses.max_pu[bus] - BAND_PU)
    narrow = middle - BAND_PU, middle + BAND_PU
    low, high = np.where(is_moved, narrow, [table.min_pu, table.max_pu])
    return low, high


def _next_settings(table: Regulators, settings: Array, direction: Array) -> Array:
    """Each regulator's next setting towards a higher (+1) or lower (-1) voltage, if it has one."""
    sign = direction * np.sign(table.settings[:, -1] - table.settings[:, 0])
    ahead = sign[:, None] * (table.settings - settings[:, None])
    ahead[ahead < 1e-9] = np.inf
    nearest = table.settings[np.arange(len(table)), ahead.argmin(axis=1)]
    return np.where(np.isfinite(ahead.min(axis=1)), nearest, settings)
