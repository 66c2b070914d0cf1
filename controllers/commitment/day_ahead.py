"""The day-ahead plan: steps are aggregated to periods, committed, and expanded to steps again."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from controllers.blocks.reserves import kept_mw
from controllers.blocks.shift_factors import ShiftFactorNetwork
from controllers.commitment.bounds import CommitmentBounds, with_minimum_times
from controllers.commitment.milp import UnitCommitment
from controllers.commitment.periods import by_period, in_periods
from controllers.commitment.progress import SearchProgress
from controllers.commitment.relaxation import CommitmentSolution, with_estimated_losses
from controllers.commitment.search import commit
from controllers.commitment.storage_value import storage_values
from controllers.commitment.voltage import commit_for_voltage, voltage_schedule
from controllers.problem import CURTAILED_MW, DispatchProblem, TerminalTarget, final_storage_target
from controllers.risk.headroom import headroom_for, with_ramp_tier
from controllers.solvers.highs import Basis
from simulator.data.arrays import Array, summed_by
from simulator.data.clock import whole_steps
from simulator.data.operating_point import Plan, Reason, State
from simulator.devices.generators import starting_range, stopping_range
from simulator.devices.storage import settled_level
from simulator.errors import warn
from simulator.network.dc import interconnections
from simulator.operation.reserves import spinning_needed_mw
from simulator.operation.supply import has_source
from simulator.operation.window import Window

FLAT_DEMAND_MW = 1e-9


class CommitmentResult(NamedTuple):
    best: CommitmentSolution
    reason: Array
    gap: float
    """The search's relative optimality gap, before any unit was added for voltage."""
    bound: float
    """A lower bound on the model's cost of any schedule."""


def plan_day(window: Window, state: State, rules: CommitmentBounds) -> Plan:
    """Solve the day-ahead commitment over the window, and return its plan by simulation step."""
    length = math.gcd(window.method.plan_period_steps, window.steps)
    best, reason, gap, _ = solve_commitment(commitment_in_periods(window, state, rules, length))
    by_steps = np.where(window.is_given, Reason.RULE * rules.must_be_on, reason.repeat(length, 1))
    if (by_steps != reason.repeat(length, axis=1)).any():  # A given unit switches within a period.
        fixed = replace(rules, must_be_on=by_steps > 0, may_be_on=by_steps > 0)
        stepwise = commitment_in_periods(replace(window, given_on=None), state, fixed, 1)
        best = solve_commitment(stepwise).best
        reason, length = by_steps, 1
    ahead = expand_to_steps(window, state, best, reason, length, gap)
    if not window.settings.commitment.voltage_schedule or window.settings.plant.network == "dc":
        return ahead
    schedule = voltage_schedule(best.commitment.window, state, ahead, length)
    return replace(ahead, voltage_pu=schedule)


def solve_commitment(commitment: UnitCommitment) -> CommitmentResult:
    """Solve a unit commitment. For an AC plant, add losses and the units that voltage needs."""
    settings = commitment.window.settings
    basis = Basis(presolves=commitment.window.method.search == "rounding")
    is_ac = settings.plant.network == "ac"
    with SearchProgress() as progress:
        if is_ac:
            commitment = with_estimated_losses(commitment, basis)
        best, gap, bound = commit(commitment, basis, progress.note_gap)
    if gap > settings.commitment.gap + 1e-6:
        shown = math.ceil(1e4 * gap) / 1e4  # Rounded up, or it could equal the gap that was missed.
        warn(
            f"a day-ahead plan is proven only within {shown:.2%} of the cheapest; "
            "a higher commitment.max_nodes searches further"
        )
    reason = np.where(best.on > 0.5, Reason.DAY_AHEAD, Reason.OFF)
    if is_ac and settings.commitment.voltage:
        best = commit_for_voltage(commitment, best, basis)
        reason = np.where(best.on > reason, Reason.VOLTAGE, reason)
    reason = np.where(commitment.window.is_given, Reason.RULE * (reason > 0), reason)
    return CommitmentResult(best, reason, gap, bound)


def commitment_in_periods(
    window: Window,
    state: State,
    rules: CommitmentBounds,
    length: int,
    terminal: TerminalTarget | None = None,
    delay: int = 0,
) -> UnitCommitment:
    """The window's unit commitment problem, aggregated to periods of `length` steps.

    The window begins `delay` steps from now. `terminal` replaces the scenario's battery targets.
    """

    split, coarse = partial(by_period, length=length), in_periods(window, length)
    units, hours, is_out = window.grid.generators, coarse.step_hours, ~coarse.committed
    must_be_on = split(rules.must_be_on).max(axis=-1)
    if window.given_on is not None:  # Rounded to periods, a given schedule may break its rules.
        times = (whole_steps(x, hours) for x in (units.min_up_hours, units.min_down_hours))
        is_given = split(window.is_given).any(axis=-1)
        must_be_on |= with_minimum_times(must_be_on & is_given, state.online, *times) & is_given
    must_be_on &= ~is_out
    coarse = coarse.with_units(split(rules.may_be_on).min(axis=-1) | must_be_on)
    if coarse.standby is not None:
        is_rested = rules.hours_off[:, ::length] >= units.min_down_hours[:, None] - 1e-9
        coarse = replace(coarse, standby=coarse.standby & is_rested)
    window = replace(window, in_service=coarse.in_service.repeat(length, axis=1))
    net = split(summed_by(interconnections(window.grid, window.in_service), window.net_demand_mw))
    peak = net + split(spinning_needed_mw(window))
    swing = (net.max(axis=-1) - net.mean(axis=-1)) * (np.ptp(net, axis=-1) > FLAT_DEMAND_MW)
    reserve = np.maximum(peak.max(axis=-1) - net.mean(axis=-1) - swing, 0)
    leads = delay + length * (np.arange(coarse.steps) + 1)
    headroom = headroom_for(coarse, window.step_hours, leads, with_standby=True)
    headroom = with_ramp_tier(headroom, coarse, swing, reserve)
    terminal = terminal or final_storage_target(window)
    problem = DispatchProblem(coarse, state, terminal, headroom=headroom, spinning_mw=reserve)
    network = ShiftFactorNetwork(coarse, problem.overload_price, np.zeros_like(coarse.in_service))
    limits = starting_range(units, window.step_hours), stopping_range(units, window.step_hours)
    hours_off, may_start = rules.hours_off[:, 0], split(rules.may_start).min(axis=-1)
    return UnitCommitment(
        problem, must_be_on, *limits, hours_off, network, may_start=may_start, is_out=is_out
    )


def expand_to_steps(
    window: Window, state: State, best: CommitmentSolution, reason: Array, length: int, gap: float
) -> Plan:
    """The plan by simulation step, from a commitment solved in periods of `length` steps."""
    grid, coarse, network = window.grid, best.commitment.window, best.commitment.network
    result = {k: v.repeat(length, axis=1) for k, v in best.devices.results(best.solution).items()}
    levels, spills = [state.storage_mwh], []
    inflows = grid.storage.inflows_mw(coarse).repeat(length, axis=1)
    for net, inflow in zip(grid.storage.net_mw(result).T, inflows.T, strict=True):
        level, spill = settled_level(grid.storage, levels[-1], net, window.step_hours, inflow)
        levels.append(level)
        spills.append(spill)
    result |= {"storage_mwh": np.transpose(levels[1:]), "spill_mw": np.transpose(spills)}
    # The price of lost load in a dead island says nothing of what energy is worth elsewhere.
    is_live = has_source(coarse)
    weight = coarse.demand_mw.clip(0) * is_live.reshape(coarse.demand_mw.shape) + 1e-12
    price = best.commitment.problem.capped(network.prices(best.solution))
    is_curtailed = result["renewable_mw"] < coarse.renewable_mw.repeat(length, 1) - CURTAILED_MW
    others = grid.injection_mw(result, [grid.storage, *grid.scheduled])
    return Plan(
        **result,
        others_mw=others - network.losses_and_shunts_mw.repeat(length, axis=1),
        storage_value=storage_values(best, result["storage_mwh"], price),
        reason=reason.repeat(length, axis=1).astype(np.int8),
        renewable_cap_mw=np.where(is_curtailed, result["renewable_mw"], np.inf),
        price=np.average(price, axis=0, weights=weight).repeat(length),
        bus_price=price.repeat(length, axis=1),
        served_mw=coarse.demand_mw.repeat(length, axis=1) - result["shed_mw"],
        kept_mw=kept_mw(coarse, best.solution).repeat(length, axis=2),
        is_last=np.arange(window.steps) == window.steps - 1,
        gap=np.full(window.steps, max(gap, 0)),
    )
