"""A sparse Newton power flow with distributed slack and reactive limits, in per unit.

Each island has one unknown slack, shared among its nodes. Each node is in one mode: it either holds
a voltage, like a PV bus, or gives a fixed reactive supply, like a PQ bus.

    mode              AT_VMIN     AT_QMAX  REGULATING  AT_QMIN  AT_VMAX
    reactive supply   above max   max      in range    min      below min
    voltage           floor       between  setpoint    between  ceiling

A node whose free quantity leaves its range switches to the neighbouring mode. The outer modes stand
for reactive power that no device has: they turn a voltage collapse into a measured shortfall.
"""

from dataclasses import dataclass

import numpy as np

from simulator.data.arrays import Array
from simulator.errors import SolveError
from simulator.network.ac import AcNetwork
from simulator.network.jacobian import Jacobian

AT_VMAX, AT_QMIN, REGULATING, AT_QMAX, AT_VMIN = -2, -1, 0, 1, 2
TOLERANCE = 1e-9
FLOOR_PU = 0.6
PV_PQ_MISMATCH = 1e-2
"""PV/PQ switching begins once the largest mismatch is below this."""
MAX_SWITCHES = 8
"""A node that has changed modes this often no longer returns to its setpoint."""
MAX_ITERATIONS = 80
MAX_NEWTON_STEPS = 30
"""The most consecutive Newton steps without a change of modes."""
CAUTIOUS_SWITCH_SHARE = 0.3
JACOBIAN_REUSE_RATIO = 0.02
"""The Jacobian is reused after a step that cuts the mismatch to under this fraction."""
MAX_ANGLE_STEP, MAX_VOLTAGE_STEP = 1.0, 0.25


@dataclass(frozen=True, eq=False)
class BusSchedule:
    """The inputs of a power flow at each node: injections, voltage set points and limits."""

    injection: Array
    """The complex injection, excluding the slack and the controlled reactive supply."""
    slack_share: Array
    """Each node's share of the distributed slack. The shares sum to 1 in each island."""
    setpoint: Array
    min_supply: Array
    max_supply: Array
    floor: Array | float = FLOOR_PU
    ceiling: Array | float = 1.4
    is_live: Array | bool = True
    """Whether each node is energised. The others are left out of the equations."""


@dataclass(frozen=True, eq=False)
class PowerFlowSolution:
    voltage: Array
    slack: Array
    """Real power that each island needs beyond its schedule."""
    supply: Array
    shortfall: Array
    """Reactive power needed beyond the supply's limits."""
    mode: Array
    """Each node's final mode, from AT_VMAX to AT_VMIN; see the module's docstring."""


def solve_power_flow(
    network: AcNetwork,
    schedule: BusSchedule,
    start: Array,
    mode: Array | None = None,
    *,
    cautiously: bool = False,
) -> PowerFlowSolution:
    """Solve the AC power flow from the voltages `start`. Raises `SolveError` if it fails.

    With `cautiously`, only the PV nodes furthest beyond their reactive limits switch to PQ in one
    iteration. That is slower, but converges when most of them are near their limits.
    """
    live = np.broadcast_to(schedule.is_live, network.size)
    magnitude = np.where(live, np.abs(start), 1.0)
    angle = np.angle(start * np.exp(-1j * np.angle(start[network.reference])[network.island]))
    slack = np.zeros(len(network.reference))
    if mode is None:
        mode = np.where(schedule.max_supply > schedule.min_supply, REGULATING, AT_QMAX)
    mode = _ensure_pv_node(network, schedule, mode, mode)
    switches, is_live = np.zeros(network.size, dtype=int), np.append(live, live)
    jacobian, before, steps = None, 0.0, 0
    for _ in range(MAX_ITERATIONS * (3 if cautiously else 1)):
        if jacobian is None:
            is_held = [mode == REGULATING, mode == AT_VMIN, mode == AT_VMAX]
            held_pu = [schedule.setpoint, schedule.floor, schedule.ceiling]
            magnitude = np.select(is_held, held_pu, magnitude)
        voltage = magnitude * np.exp(1j * angle)
        needed = (network.injections(voltage) - schedule.injection) * live
        mismatch = _mismatch(network, schedule, needed, slack, mode) * is_live
        worst = np.abs(mismatch).max()
        moved = _next_pv_pq_modes(schedule, mode, magnitude, needed.imag, worst < PV_PQ_MISMATCH)
        moved = np.where(~live | (moved == REGULATING) & (switches >= MAX_SWITCHES), mode, moved)
        if cautiously:
            past = np.maximum(needed.imag - schedule.max_supply, schedule.min_supply - needed.imag)
            past = np.where(mode == REGULATING, past, np.nan)
            moved[past < CAUTIOUS_SWITCH_SHARE * np.nanmax(past, initial=0)] = REGULATING
        moved = _ensure_pv_node(network, schedule, moved, mode)
        if (moved != mode).any():
            switches += moved != mode
            mode, jacobian, steps = moved, None, 0
            continue
        if worst < _tolerance(network):
            supply = np.clip(needed.imag, schedule.min_supply, schedule.max_supply) * live
            return PowerFlowSolution(voltage * live, slack, supply, needed.imag - supply, mode)
        if (steps := steps + 1) > MAX_NEWTON_STEPS:
            break
        if jacobian is None or worst > JACOBIAN_REUSE_RATIO * before:
            is_pq = (np.abs(mode) == 1) & live
            jacobian = Jacobian(network, voltage, is_pq, live, schedule.slack_share)
        (by_angle, by_magnitude), before = jacobian.step(mismatch), worst
        by_slack = by_angle[network.reference]
        by_angle[network.reference] = 0
        across = np.abs(by_angle[network.near[0]] - by_angle[network.near[1]]).max(initial=0)
        length = 1 / max(1, across / MAX_ANGLE_STEP, np.abs(by_magnitude).max() / MAX_VOLTAGE_STEP)
        angle, slack = angle + length * by_angle, slack + length * by_slack
        magnitude = magnitude + length * by_magnitude
    raise SolveError("the AC power flow does not converge")


def initial_pv_pq_modes(supply: Array, least: Array, most: Array, above_setpoint: Array) -> Array:
    """Each node's initial mode (PV, or PQ at a reactive limit), from an earlier solution.

    `supply` was its reactive output, `least` and `most` are the limits on that, and
    `above_setpoint` is its voltage minus its set point.
    """
    is_spent = (most <= least) | (supply >= most - 1e-6) & (above_setpoint < -1e-6)
    is_full = (supply <= least + 1e-6) & (above_setpoint > 1e-6)
    return np.select([is_spent, is_full], [AT_QMAX, AT_QMIN], REGULATING)


def _tolerance(network: AcNetwork) -> float:
    """The mismatch tolerance, raised where large admittances cause more rounding error."""
    return max(TOLERANCE, 1e-14 * float(np.abs(network.admittance.data).max(initial=0)))


def _mismatch(
    network: AcNetwork, schedule: BusSchedule, needed: Array, slack: Array, mode: Array
) -> Array:
    real = needed.real - schedule.slack_share * slack[network.island]
    reactive = needed.imag - np.where(mode > 0, schedule.max_supply, schedule.min_supply)
    return np.concatenate([real, np.where(np.abs(mode) == 1, reactive, 0)])


def _next_pv_pq_modes(
    schedule: BusSchedule, mode: Array, magnitude: Array, supply: Array, is_settled: bool
) -> Array:
    free = np.abs(mode) == 1
    moved = np.where(free & (magnitude < schedule.floor - TOLERANCE), AT_VMIN, mode)
    moved = np.where(free & (magnitude > schedule.ceiling + TOLERANCE), AT_VMAX, moved)
    if not is_settled:
        return moved
    margin = 10 * TOLERANCE
    over, under = supply - schedule.max_supply, schedule.min_supply - supply
    is_pv = mode == REGULATING
    moved[is_pv & (over > margin) | (mode == AT_VMIN) & (over < -margin)] = AT_QMAX
    moved[is_pv & (under > margin) | (mode == AT_VMAX) & (under < -margin)] = AT_QMIN
    past_setpoint = mode * (magnitude - schedule.setpoint) > margin
    moved[free & past_setpoint & (schedule.max_supply > schedule.min_supply)] = REGULATING
    return moved


def _ensure_pv_node(network: AcNetwork, schedule: BusSchedule, mode: Array, before: Array) -> Array:
    """Keep one voltage fixed in each island, without which the equations are nearly singular."""
    adrift = np.bincount(network.island, np.abs(mode) != 1) == 0
    if not adrift.any():
        return mode
    order = np.lexsort((schedule.min_supply - schedule.max_supply, before != REGULATING))
    strongest = order[np.unique(network.island[order], return_index=True)[1]]
    mode = mode.copy()
    mode[strongest[adrift]] = REGULATING
    return mode
