"""The day-ahead plan: from the simulation's steps to the commitment's periods, and back."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from controllers.blocks.reserves import kept_mw
from controllers.blocks.shift_factors import ShiftFactorNetwork
from controllers.commitment.milp import UnitCommitment
from controllers.commitment.obligations import Obligations
from controllers.commitment.relaxation import Dispatched, allow_for_losses
from controllers.commitment.search import commit
from controllers.commitment.voltage import support_voltage
from controllers.commitment.voltage_schedule import voltage_schedule
from controllers.problem import CURTAILED_MW, Problem, Terminal, scenario_terminal
from controllers.risk.headroom import headroom_for, with_swing
from controllers.solvers.highs import Basis
from simulator import devices
from simulator.errors import warn
from simulator.grid import Array
from simulator.network.ac import ac_network
from simulator.network.dc import interconnections, summed_by
from simulator.protocol import Plan, Reason, State, Window
from simulator.reserves import spinning_needed_mw

FLAT_MW = 1e-9
FEW_UNIT_STEPS = 1500
"""Up to here, a plan that could vary within the hour is made step by step, not hourly."""


@dataclass(frozen=True, eq=False)
class DayAhead:
    plan: Plan
    others_mw: Array
    """What batteries and links inject, less shunts and losses, in the plan; bus by step."""


class Committed(NamedTuple):
    best: Dispatched
    reason: Array
    gap: float
    """Of the search, before any unit was added for voltage."""
    bound: float
    """Under the model's cost of any schedule."""


def plan_day(window: Window, state: State, rules: Obligations) -> DayAhead:
    length = steps_per_period(window)
    best, reason, gap, _ = committed(by_period(window, state, rules, length))
    ahead = by_step(window, state, best, reason, length, gap)
    if not window.settings.commitment.voltage_schedule or window.settings.plant.network == "dc":
        return ahead
    schedule = voltage_schedule(best.commitment.problem.window, state, ahead.plan, length)
    return replace(ahead, plan=replace(ahead.plan, voltage_pu=schedule))


def committed(commitment: UnitCommitment) -> Committed:
    """For an AC plant, with losses, and with the units that voltage needs."""
    settings, basis = commitment.problem.window.settings, Basis()
    is_ac = settings.plant.network == "ac"
    if is_ac:
        commitment = allow_for_losses(commitment, basis)
    best, gap, bound = commit(commitment, basis)
    if gap > settings.commitment.gap + 1e-6:
        warn(
            f"a day-ahead plan is proven only within {gap:.2%} of the cheapest; "
            "a higher commitment.max_nodes searches further"
        )
    reason = np.where(best.on > 0.5, Reason.DAY_AHEAD, Reason.OFF)
    if is_ac and settings.commitment.voltage:
        best = support_voltage(commitment, best, basis)
        reason = np.where(best.on > reason, Reason.VOLTAGE, reason)
    return Committed(best, reason, gap, bound)


def is_small(window: Window) -> bool:
    return window.committed.size <= FEW_UNIT_STEPS and window.settings.risk.shortage is None


def steps_per_period(window: Window) -> int:
    length = int(np.gcd(max(round(1 / window.step_hours), 1), window.steps))
    required = [] if window.reserve_mw is None else [window.reserve_mw]
    series = np.vstack([window.demand_mw, window.renewable_mw, window.cost_factor, *required])
    varies = np.ptp(series.reshape(len(series), -1, length), axis=2).max() > FLAT_MW
    units = window.grid.generators
    is_slow = (
        np.array(devices.ramps_mw(units, window.step_hours)) < units.max_mw - units.min_mw
    ).any()
    return 1 if (varies or is_slow) and is_small(window) else length


def by_period(
    window: Window,
    state: State,
    rules: Obligations,
    length: int,
    terminal: Terminal | None = None,
    delay: int = 0,
) -> UnitCommitment:
    """In periods of so many steps, for a window that begins `delay` steps from now.

    Batteries end by the scenario's own rule, unless another is given.
    """

    def split(values: Array) -> Array:
        return values.reshape(*values.shape[:-1], window.steps // length, length)

    must_be_on = split(rules.must_be_on).max(axis=-1)
    may_be_on = split(rules.may_be_on).min(axis=-1) | must_be_on
    coarse = replace(
        window,
        step_hours=window.step_hours * length,
        demand_mw=split(window.demand_mw).mean(axis=-1),
        renewable_mw=split(window.renewable_mw).mean(axis=-1),
        renewable_min_mw=split(devices.renewable_floor(window)).mean(axis=-1),
        cost_factor=split(window.cost_factor).mean(axis=-1),
        in_service=split(window.in_service).min(axis=-1),
        reserve_mw=None if window.reserve_mw is None else split(window.reserve_mw).max(axis=-1),
    ).with_units(may_be_on)
    net = split(summed_by(interconnections(window.grid, window.in_service), window.net_demand_mw))
    peak = net + split(spinning_needed_mw(window))
    swing = (net.max(axis=-1) - net.mean(axis=-1)) * (np.ptp(net, axis=-1) > FLAT_MW)
    reserve = np.maximum(peak.max(axis=-1) - net.mean(axis=-1) - swing, 0)
    leads = delay + length * (np.arange(coarse.steps) + 1)
    headroom = headroom_for(coarse, window.step_hours, leads, with_standby=True)
    headroom = with_swing(headroom, coarse, swing, reserve)
    problem = Problem(
        coarse, state, terminal or scenario_terminal(coarse), headroom=headroom, spinning_mw=reserve
    )
    network = ShiftFactorNetwork(coarse, problem.overload_price, np.zeros_like(coarse.in_service))
    return UnitCommitment(
        problem,
        must_be_on,
        devices.starting_range(window.grid.generators, window.step_hours),
        devices.stopping_range(window.grid.generators, window.step_hours),
        rules.hours_off[:, 0],
        network,
        may_start=split(rules.may_start).min(axis=-1),
    )


def by_step(
    window: Window, state: State, best: Dispatched, reason: Array, length: int, gap: float
) -> DayAhead:
    grid, coarse, network = window.grid, best.commitment.problem.window, best.commitment.network
    result = {k: v.repeat(length, axis=1) for k, v in best.devices.results(best.solution).items()}
    levels = [state.storage_mwh[:, None]]
    for step in range(window.steps):
        charge, discharge = (result[k][:, step, None] for k in ("charge_mw", "discharge_mw"))
        level = devices.next_level(grid.storage, levels[-1], charge, discharge, window.step_hours)
        levels.append(np.clip(level, 0, grid.storage.energy_mwh[:, None]))
    # The price of lost load in a dead island says nothing of what energy is worth elsewhere.
    is_live = devices.has_source(coarse, ac_network(grid, coarse.in_service).island)
    weight = coarse.demand_mw.clip(0) * is_live.reshape(coarse.demand_mw.shape) + 1e-12
    price = best.commitment.problem.capped(network.prices(best.solution))
    is_curtailed = result["renewable_mw"] < coarse.renewable_mw.repeat(length, 1) - CURTAILED_MW
    plan = Plan(
        reason=reason.repeat(length, axis=1).astype(np.int8),
        generation_mw=result["generation_mw"],
        renewable_cap_mw=np.where(is_curtailed, result["renewable_mw"], np.inf),
        storage_mwh=np.hstack(levels[1:]),
        link_mw=result["link_mw"],
        price=np.average(price, axis=0, weights=weight).repeat(length),
        bus_price=price.repeat(length, axis=1),
        served_mw=coarse.demand_mw.repeat(length, axis=1) - result["shed_mw"],
        renewable_mw=result["renewable_mw"],
        storage_mw=result["discharge_mw"] - result["charge_mw"],
        kept_mw=kept_mw(coarse, best.solution).repeat(length, axis=2),
        is_last=np.arange(window.steps) == window.steps - 1,
        gap=np.full(window.steps, max(gap, 0)),
    )
    others = grid.at_buses(grid.storage.bus, plan.storage_mw)
    losses = network.withdrawn_mw.repeat(length, axis=1)
    return DayAhead(plan, others + devices.link_injection(grid, plan.link_mw) - losses)
