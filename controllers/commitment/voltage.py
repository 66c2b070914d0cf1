"""Committing units where the planned ones cannot hold voltage.

A power flow of the plan, in which no bus may leave its limits, says how much reactive power each
bus lacks. The units that relieve it most cheaply are committed.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from controllers.commitment.milp import UnitCommitment
from controllers.commitment.search import Dispatched, commit, restricted
from controllers.optimise.highs import Basis
from simulator import devices
from simulator.ac_network import AcNetwork, ac_network
from simulator.costs import cost_rate
from simulator.dc_network import dc_angles
from simulator.errors import SolveError, warn
from simulator.grid import Array
from simulator.powerflow import Flow, Schedule, solve_power_flow
from simulator.protocol import Window

LACKING_MVAR = 0.5
LEAST_EFFECT = 0.2
"""The share of a unit's reactive power that must reach the bus that lacks it."""
MAX_ROUNDS = 6


def support_voltage(commitment: UnitCommitment, best: Dispatched, basis: Basis) -> Dispatched:
    """The plan with units added, and kept on for their minimum times. None is taken off."""
    may_be_on = commitment.problem.window.committed
    for _ in range(MAX_ROUNDS):
        on = best.on > 0.5
        try:
            wanted = _wanted(best, may_be_on & ~on)
        except SolveError as error:
            warn(f"the day-ahead plan's voltages go unchecked: {error}")
            break
        if not wanted.any():
            break
        is_added = wanted.any(axis=1, keepdims=True)
        wider = restricted(best.commitment, on | wanted, on | (may_be_on & is_added))
        best, _ = commit(wider, replace(basis))
    return best


def _wanted(plan: Dispatched, candidates: Array) -> Array:
    """Low voltage is judged with the regulators at their schedule, and high voltage with them
    turned down to the middle of their range."""
    window = plan.commitment.problem.window
    buses, units = window.grid.buses, window.grid.generators
    wanted = np.zeros_like(candidates)
    if not candidates.any():
        return wanted
    network = ac_network(window.grid, window.in_service)
    schedule = np.clip(buses.setpoint_pu, buses.min_pu, buses.max_pu)
    lowered = np.minimum(schedule, (buses.min_pu + buses.max_pu) / 2)
    for sign, setpoint, reach in ((1, schedule, units.max_mvar), (-1, lowered, -units.min_mvar)):
        flow = _held_within_limits(plan, network, setpoint)
        lack = (sign * flow.shortfall * window.grid.base_mva).reshape(network.shape)
        if lack.max() > LACKING_MVAR:
            wanted |= _cheapest_relief(
                window, lack, _effects(network, flow, lack), reach, candidates
            )
    return wanted


def _held_within_limits(plan: Dispatched, network: AcNetwork, setpoint_pu: Array) -> Flow:
    window = plan.commitment.problem.window
    grid, base = window.grid, window.grid.base_mva
    reactive = grid.reactive_demand(window.demand_mw, plan.solution[plan.devices.shed])
    setpoint, floor, ceiling = (
        pu.repeat(window.steps) for pu in (setpoint_pu, grid.buses.min_pu, grid.buses.max_pu)
    )
    least, most = devices.reactive_supply_range(grid, window.committed)
    schedule = Schedule(
        (plan.injection_mw - 1j * reactive).ravel() / base,
        devices.slack_shares(window, network.island),
        setpoint,
        least.ravel() / base,
        most.ravel() / base,
        floor,
        ceiling,
    )
    net = plan.injection_mw - plan.commitment.network.losses_mw
    angles = dc_angles(grid, window.in_service, net).ravel()
    return solve_power_flow(network, schedule, setpoint * np.exp(1j * angles))


def _effects(network: AcNetwork, flow: Flow, lack_mvar: Array) -> Array:
    """The share of a MVAr injected at each node that reaches the nodes that lack some.

    It is 1 at those, 0 wherever else voltage is held, and harmonic in between.
    """
    is_free = (np.abs(flow.stair) == 1).astype(float)
    lacks = (lack_mvar.ravel() > LACKING_MVAR).astype(float)
    coupling = sparse.diags_array(is_free) @ network.admittance.imag
    try:
        system = splu(sparse.csc_array(coupling + sparse.diags_array(1 - is_free)))
    except RuntimeError:
        return lacks.reshape(network.shape)
    return np.asarray(system.solve(lacks).reshape(network.shape))


def _cheapest_relief(
    window: Window, lack_mvar: Array, effect: Array, reach_mvar: Array, candidates: Array
) -> Array:
    """In each period, the unit with the most relief per dollar, and any others that it takes
    to cover half of what is lacking. The next round sees to the rest."""
    units = window.grid.generators
    effect = np.where(effect >= LEAST_EFFECT, effect.clip(max=1), 0)[units.bus] * candidates
    lacking = (lack_mvar * (lack_mvar > LACKING_MVAR)).sum(axis=0)
    relief = np.minimum(effect * reach_mvar.clip(0)[:, None], lacking)
    hours = np.maximum(units.min_up_hours, window.step_hours)
    dollars = units.start_cost + hours * cost_rate(units, units.min_mw[:, None])[:, 0].clip(1e-6)
    order = np.argsort(-relief / dollars[:, None], axis=0, kind="stable")
    ranked = np.take_along_axis(relief, order, axis=0)
    is_needed = (np.cumsum(ranked, axis=0) - ranked < lacking / 2) & (ranked > 0)
    wanted = np.zeros_like(candidates)
    np.put_along_axis(wanted, order, is_needed, axis=0)
    return wanted
