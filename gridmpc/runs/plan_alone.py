"""`gridmpc.commit`: one day-ahead unit commitment over the whole span, with no simulation."""

import time
from dataclasses import replace

import numpy as np
import xarray as xr

from controllers.blocks.cost_segments import max_cost_error
from controllers.blocks.limits import limit_prices
from controllers.blocks.reserves import reserve_bus_prices
from controllers.commitment.bounds import commitment_bounds, shutdown_steps
from controllers.commitment.day_ahead import (
    CommitmentResult,
    commitment_in_periods,
    solve_commitment,
)
from controllers.commitment.milp import UnitCommitment
from controllers.commitment.published import OFFERED, PglibUcCommitment
from controllers.forecast import RollingForecaster
from controllers.problem import DispatchResult
from controllers.useful_range import with_reachable_limits
from gridmpc.runs.optimal_flow import opf_variables, snapshot_as_1h, trace_of_span, with_cyclic_soc
from gridmpc.runs.policies import policy_entries
from gridmpc.runs.sources import Source, load_runnable
from simulator.control.control_room import forecast_window
from simulator.control.schedule import CommitmentSchedule
from simulator.data.operating_point import Status
from simulator.data.series import SERIES, Series
from simulator.errors import InfeasibleError, InputError, warn
from simulator.network.grid import PGLIB_UC
from simulator.operation import reserves
from simulator.operation.supply import initial_state
from simulator.operation.window import Window
from simulator.scenario import world
from simulator.scenario.cutting import cut_down
from simulator.scenario.definition import Outage, Scaling, Scenario
from simulator.scenario.knowledge import Knowledge
from simulator.trace.parameters import with_methods
from simulator.trace.prices import reserve_price_variables
from simulator.trace.results import Variables
from simulator.trace.variables import by_time, trace_variable

PLAN_LABEL = "day-ahead"


def commit(scenario: Source, *, gap: float | None = None) -> xr.Dataset:
    """The cheapest commitment for the whole span, on the day-ahead forecast.

        plan = gridmpc.commit("2020-06-09.json", gap=0.002)
        print(plan["cost_total"].item(), plan["lower_bound"].item())

    The trace has one policy, "day-ahead". Its steps are the scenario's on a small system, and hours
    on a large one.

    Args:
        scenario: A loaded scenario, or what `gridmpc.load` takes, such as a PGLib-UC file.
        gap: The relative optimality gap at which to stop; by default `commitment.gap`.
    """
    is_number = isinstance(gap, int | float) and not isinstance(gap, bool)
    if gap is not None and not (is_number and 0 <= gap <= 1):
        raise InputError(f"gap should be a share from 0 to 1, such as 0.002, not {gap!r}")
    whole = load_runnable(scenario).from_warm_up()
    steps = range(whole.clock.warm_up_steps, whole.clock.steps)
    scenario = snapshot_as_1h(cut_down(whole, steps, whole.data_steps))
    if gap is not None:
        scenario = scenario.under({"commitment": {"gap": float(gap)}})
    scenario, began = with_cyclic_soc(_with_day_ahead_events(scenario)), time.perf_counter()
    commitment = _unit_commitment(scenario)
    planned = _with_forecast_as_actual(scenario, commitment.problem.window)
    try:
        found = solve_commitment(
            _pglib_uc_model(commitment) if _is_pglib_uc(scenario) else commitment
        )
    except InfeasibleError:
        cause = "no schedule meets the demand and the reserve"
        raise InfeasibleError(f"{scenario.name}: {cause}") from None
    results = _plan_variables(planned, commitment, found, time.perf_counter() - began)
    window = commitment.problem.window
    trace = with_methods(trace_of_span(planned, {PLAN_LABEL: results}), {PLAN_LABEL: window.method})
    cost_error = max_cost_error(window, found.best.commitment.cost_pieces)
    margin = max(found.best.cost - found.bound, 0) + cost_error
    bound = trace["cost_total"].values - margin * planned.clock.step_hours
    return trace.assign(lower_bound=trace_variable("lower_bound", ("controller",), bound))


def _with_day_ahead_events(scenario: Scenario) -> Scenario:
    """The scenario with only the events known day-ahead. Unplanned outages at the start last
    throughout."""
    start, end = scenario.clock.time_at(np.array([0, scenario.clock.steps]))
    outages = [x for x in scenario.events if isinstance(x, Outage)]
    known: list[Outage | Scaling] = [x for x in outages if x.planned]
    sudden = (x for x in outages if not x.planned and x.start <= start < x.end)
    known += [replace(x, end=max(x.end, end)) for x in sudden]
    if scenario.settings.forecast.day_ahead == "perfect":
        known += [x for x in scenario.events if isinstance(x, Scaling)]
    if len(known) < len(scenario.events):
        warn(
            "a day-ahead plan foresees no event; commit has only the outages that are planned, or "
            "in force at the start"
        )
    return replace(scenario, events=tuple(known))


def _unit_commitment(scenario: Scenario) -> UnitCommitment:
    if scenario.settings.commitment.rule is not None:
        raise InputError("commit makes the built-in plan alone; unset commitment.rule, or use run")
    steps, grid = np.arange(scenario.clock.steps), scenario.grid
    (entry,) = policy_entries(scenario, {PLAN_LABEL: "dc"})
    forecaster = RollingForecaster(
        scenario.settings.forecast, entry.construct_parts().get("forecaster")
    )
    method, available = scenario.method(whole_span=True), world.availability(scenario, steps)
    window = forecast_window(
        scenario, Knowledge(scenario, 0), forecaster, method, steps, available, True
    )
    schedule = CommitmentSchedule.at_start(grid, window.step_hours)
    state = initial_state(grid, schedule.was_on)
    window = with_reachable_limits(window, state.generation_mw)
    descent = shutdown_steps(window, (state.generation_mw,) * 2, state.online)
    rules = commitment_bounds(0, window, schedule, descent, notice=0 * descent)
    return commitment_in_periods(window, state, rules, method.plan_period_steps)


def _is_pglib_uc(scenario: Scenario) -> bool:
    return PGLIB_UC in scenario.grid.reserves.source


def _pglib_uc_model(commitment: UnitCommitment) -> PglibUcCommitment:
    window = commitment.problem.window
    has_series = window.has_unit_limits or window.cost_linear is not None
    if (
        has_series
        or reserves.is_product_required(window).sum() > 1
        or (window.grid.generators.min_mw < 0).any()
    ):
        raise InputError(
            "commit solves a PGLib-UC instance by the published model, which has no further "
            "reserve product, no commitment.reserve_fraction, no unit that takes power, and no "
            "series of availability or cost_linear"
        )
    return PglibUcCommitment.from_commitment(commitment)


def _with_forecast_as_actual(scenario: Scenario, window: Window) -> Scenario:
    """The scenario on the plan's periods, with actuals equal to the forecast that the plan used."""
    minutes = round(60 * window.step_hours)
    expected = {spec.name: getattr(window, name) for name, spec in SERIES.items()}
    return replace(
        scenario,
        clock=replace(scenario.clock, step_minutes=minutes, steps=window.steps),
        time_series={name: Series.certain(x) for name, x in expected.items() if x is not None},
        events=tuple(event for event in scenario.events if isinstance(event, Outage)),
    )


def _plan_variables(
    planned: Scenario, usual: UnitCommitment, found: CommitmentResult, seconds: float
) -> Variables:
    best, on = found.best, found.best.on > 0.5
    network, solution = best.commitment.network, best.solution
    window = world.actual_window(planned, np.arange(planned.clock.steps)).with_units(on)
    problem = replace(usual.problem, window=window, state=initial_state(window.grid, on[:, 0]))
    point = best.devices.dc_point(window, solution, best.flows_mw, network.branch_losses_mw)
    price, held = problem.capped(network.prices(solution)), None
    if isinstance(best.commitment, PglibUcCommitment):
        required = reserves.needed_mw(window).sum(axis=1)
        above = solution[best.devices.generation] - on * window.grid.generators.min_mw[:, None]
        mw = (solution.values(OFFERED) - above).clip(0)
        mw = mw[:, None] * (required / mw.sum(axis=0).clip(1e-9)).clip(max=1)
        held = reserves.ReserveHeld(mw, np.zeros((len(window.grid.storage), *required.shape)))
        reserve_price = (solution.dual("required") * (required > 0))[:, None] + 0 * price
    else:
        reserve_price = reserve_bus_prices(usual.problem, solution)
    is_proven = found.gap <= window.settings.commitment.gap + 1e-6
    status = Status.OPTIMAL if is_proven else Status.FEASIBLE
    answer = DispatchResult(
        point,
        price,
        status,
        found.gap,
        branch_price=network.branch_prices(solution),
        limit_price=limit_prices(window, solution),
    )
    return (
        opf_variables(planned, problem, answer, seconds, held)
        | by_time(commitment_reason=found.reason, price_day_ahead=price)
        | reserve_price_variables(window, np.asarray(reserve_price))
    )
