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
CAPACITOR_SHARES = 0.5, 0.25, 0

Outcome = tuple[OperatingPoint, str]
"""An operating point, and a message if the grid could not really hold it."""
PowerFlow = Callable[[Array, OperatingPoint | None], Outcome]
"""Solves the power flow at the regulators' settings, starting from an operating point."""


def step_regulators(
    actual: Window,
    setpoint_pu: Array,
    settings: Array,
    before: OperatingPoint | None,
    power_flow: PowerFlow,
) -> Outcome:
    """The outcome of stepping shunts and taps until none moves. A move is not made if it leaves the
    power flow with no solution, or with a new fault."""
    grid, table, in_service = actual.grid, actual.grid.regulators, actual.in_service[:, 0]
    settings, (point, fault) = _starting_point(table, settings, before, power_flow)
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
            next_settings = _next_settings(table, settings, direction)
            if (next_settings == settings).all():
                break
            moved, moved_fault = power_flow(next_settings, point)
            if moved_fault and not fault:
                break
            settings, point, fault = next_settings, moved, moved_fault
    return replace(point, regulator_settings=settings), fault


def _starting_point(
    table: Regulators, settings: Array, before: OperatingPoint | None, power_flow: PowerFlow
) -> tuple[Array, Outcome]:
    """The first of these settings that gives no fault, or else the first that gives a solution:
    as they are, and then with fewer and fewer capacitors. Banks that were set for the peak load can
    be far too much at night."""
    starts, is_capacitor = [(settings, before)], table.is_shunt & (settings > 0)
    for share in CAPACITOR_SHARES:
        nearest = np.abs(table.settings - share * settings[:, None]).argmin(axis=1)
        fewer = np.where(is_capacitor, table.settings[np.arange(len(table)), nearest], settings)
        last, last_start = starts[-1]
        if last_start is not None or (fewer != last).any():
            starts.append((fewer, None))
    faulty, errors = [], []
    for tried, start in starts:
        try:
            point, fault = power_flow(tried, start)
        except SolveError as error:
            errors.append(error)
            continue
        if not fault:
            return tried, (point, fault)
        faulty.append((tried, (point, fault)))
    if not faulty:
        raise errors[-1]
    return faulty[0]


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
