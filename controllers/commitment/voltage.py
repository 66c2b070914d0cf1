"""Voltage support in the plan: extra units where they are needed, and voltage set points.

A power flow of the plan, with every regulator at its highest setting and no bus allowed below its
limit, says how much reactive power each bus lacks. The units that relieve it most cheaply are
committed. High voltage is treated in the same way, with every regulator at its lowest setting.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from controllers.commitment.milp import UnitCommitment
from controllers.commitment.relaxation import CommitmentSolution
from controllers.commitment.search import commit
from controllers.dispatch.ac_lp.controller import ROLLING_STOP, AcLp
from controllers.problem import DispatchProblem, plan_terminal_target
from controllers.solvers.highs import Basis
from simulator.data.arrays import Array
from simulator.data.clock import PLAN_EVERY_HOURS
from simulator.data.operating_point import Plan, Reason, State
from simulator.devices.unit_costs import typical_cost
from simulator.errors import SolveError, warn
from simulator.network.ac import AcNetwork, ac_network
from simulator.network.dc import dc_angles
from simulator.network.power_flow import BusSchedule, PowerFlowSolution, solve_power_flow
from simulator.operation.supply import has_source, reactive_supply_range, slack_shares
from simulator.operation.window import Window
from simulator.settings import ControllerSettings, SecuritySettings

LOW_VOLTAGE_MARGIN = 0.15
"""The share of a bus's voltage range kept above its lower limit. The check sees only hourly means
of a forecast, and no dispatch can have every regulator at its highest."""
NEGLIGIBLE_MVAR = 0.5
MIN_MVAR_SHARE = 0.3
"""The share of a unit's reactive power that must reach the bus that lacks it."""
MAX_ROUNDS = 6
MAX_BUSES_PER_ROUND = 40
SETPOINT_MARGIN = 0.15
"""The share of a bus's voltage range kept clear at each end, to allow for forecast error."""


def commit_for_voltage(
    commitment: UnitCommitment, best: CommitmentSolution, basis: Basis
) -> CommitmentSolution:
    """The solution `best` with units added for voltage support. No unit is switched off."""
    may_be_on = commitment.window.committed
    for _ in range(MAX_ROUNDS):
        on = best.on > 0.5
        try:
            wanted = _units_for_voltage(best, may_be_on & ~on)
        except SolveError as error:
            warn(f"the day-ahead plan's voltages go unchecked: {error}")
            break
        if not wanted.any():
            break
        is_added = wanted.any(axis=1, keepdims=True)
        wider = best.commitment.within(on | wanted, on | (may_be_on & is_added))
        best, *_ = commit(wider, replace(basis))
    return best


def _units_for_voltage(plan: CommitmentSolution, candidates: Array) -> Array:
    window = plan.commitment.window
    units, wanted = window.grid.generators, np.zeros_like(candidates)
    if not candidates.any():
        return wanted
    network = ac_network(window.grid, window.in_service)
    for sign, reach in ((1, units.max_mvar), (-1, -units.min_mvar)):
        flow = _flow_at_voltage_extreme(plan, network, sign)
        lack = (sign * flow.shortfall * window.grid.working_mva).reshape(network.shape)
        worst = np.argsort(-lack.max(axis=1), kind="stable")[:MAX_BUSES_PER_ROUND]
        buses = worst[lack.max(axis=1)[worst] > NEGLIGIBLE_MVAR]
        for bus, effect in zip(buses, _mvar_sensitivities(network, flow, buses), strict=True):
            effect = np.where(effect >= MIN_MVAR_SHARE, effect.clip(max=1), 0)[units.bus]
            relief = effect * reach.clip(0)[:, None]
            left = lack[bus] - (relief * wanted).sum(axis=0)
            wanted |= _most_relief_per_dollar(
                window, np.minimum(relief * (candidates & ~wanted), left)
            )
    return wanted


def _flow_at_voltage_extreme(
    plan: CommitmentSolution, network: AcNetwork, sign: int
) -> PowerFlowSolution:
    """The plan's power flow with all regulated voltages at their maximum (`sign` 1) or minimum."""
    window = plan.commitment.window
    grid, base = window.grid, window.grid.working_mva
    lowest, highest = (pu.repeat(window.steps) for pu in (grid.buses.min_pu, grid.buses.max_pu))
    reactive = grid.reactive_demand(window.demand_mw, plan.solution[plan.devices.shed])
    least, most = reactive_supply_range(window)
    schedule = BusSchedule(
        (plan.injection_mw - 1j * reactive).ravel() / base,
        slack_shares(window, network.island),
        highest if sign > 0 else lowest,
        least.ravel() / base,
        most.ravel() / base,
        floor=lowest + LOW_VOLTAGE_MARGIN * (highest - lowest) * (sign > 0),
        ceiling=highest,
        is_live=has_source(window),
    )
    net = plan.injection_mw - plan.commitment.network.losses_and_shunts_mw
    angles = dc_angles(grid, window.in_service, net).ravel()
    start = schedule.setpoint * np.exp(1j * angles)
    with suppress(SolveError):
        return solve_power_flow(network, schedule, start)
    return solve_power_flow(network, schedule, start, cautiously=True)


def _mvar_sensitivities(network: AcNetwork, flow: PowerFlowSolution, buses: Array) -> list[Array]:
    """For each of `buses`, the share of a MVAr injected at any bus that reaches it, by period.

    It is 1 there, 0 wherever else voltage is held, and harmonic in between.
    """
    if not len(buses):
        return []
    is_free = (np.abs(flow.mode) == 1).astype(float)
    coupling = sparse.diags_array(is_free) @ network.admittance.imag
    try:
        system = splu(sparse.csc_array(coupling + sparse.diags_array(1 - is_free)))
    except RuntimeError as error:
        raise SolveError("the network's reactances cancel") from error
    bus_of = np.arange(network.size) // network.shape[1]
    return [system.solve((bus_of == bus) * (1 - is_free)).reshape(network.shape) for bus in buses]


def _most_relief_per_dollar(window: Window, relief_mvar: Array) -> Array:
    """A mask of the unit in each period that gives the most relief per dollar over the plan."""
    units, helps = window.grid.generators, relief_mvar > NEGLIGIBLE_MVAR
    hours = np.maximum(units.min_up_hours, window.step_hours * helps.sum(axis=1))
    dollars = units.cycle_cost + hours * typical_cost(units, window, units.min_mw).clip(1e-6)
    worth = (relief_mvar * helps).sum(axis=1) / dollars.clip(1e-9)
    best = (worth[:, None] * helps).argmax(axis=0)
    return np.asarray(helps & (np.arange(len(units))[:, None] == best))


class _RoughAcLp(AcLp):
    """Stops early, since only its voltages are used, and those settle before the dispatch does."""

    rolling_stop = replace(ROLLING_STOP, gain=0.02, first_step=0.1)


def voltage_schedule(window: Window, state: State, plan: Plan, length: int) -> Array:
    """Voltage set points by bus and step, from an AC optimal power flow of each planned hour.

    Periods are `length` steps, and the one of highest demand stands for its hour. Status and
    battery levels are as planned, and ramps are ignored.
    """
    buses = window.grid.buses
    defaults = {"controller": ControllerSettings(), "security": SecuritySettings()}
    margin = SETPOINT_MARGIN * (buses.max_pu - buses.min_pu)
    inner = replace(buses, min_pu=buses.min_pu + margin, max_pu=buses.max_pu - margin)
    window = replace(
        window.with_units(plan.reason[:, ::length] != Reason.OFF),
        grid=replace(window.grid, buses=inner),
        settings=window.settings.model_copy(update=defaults),
    )
    schedule = np.tile(buses.setpoint_pu[:, None], window.steps)
    levels = np.column_stack([state.storage_mwh, plan.storage_mwh[:, length - 1 :: length]])
    optimiser, anywhere = _RoughAcLp(), np.full(len(window.committed), np.nan)
    beyond_day = window.settings.commitment.horizon_hours - PLAN_EVERY_HOURS
    hours = max(PLAN_EVERY_HOURS, window.steps * window.step_hours - beyond_day)
    per_hour, demand = max(round(1 / window.step_hours), 1), window.demand_mw.sum(axis=0)
    for first in range(0, min(window.steps, round(hours / window.step_hours)), per_hour):
        period = first + int(demand[first : first + per_hour].argmax())
        one, planned = window.cut(slice(period, period + 1)), plan.cut(slice((period + 1) * length))
        start = State(anywhere, one.committed[:, 0], levels[:, period])
        problem = DispatchProblem(one, start, plan_terminal_target(one, planned))
        try:
            found = optimiser.solve_next_window(problem, 1).point.voltage_pu
            schedule[:, first:] = np.where(found > 0, found, schedule[:, [first]])
        except SolveError as error:
            warn(f"the voltage schedule is held through an hour of the plan: {error}")
    return schedule.repeat(length, axis=1)
