"""`gridmpc.opf`: one multi-period optimal power flow, with perfect foresight and every unit on."""

import time
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from controllers.contingency_analysis import analyse_contingencies
from controllers.dispatch.ac_lp import AcLp
from controllers.dispatch.sdp import Sdp
from controllers.problem import HARD_PENALTY, DispatchProblem, DispatchResult, final_storage_target
from controllers.reserve_held import reserve_held
from controllers.solvers.conic import CONIC_OPTIMAL_GAP
from controllers.useful_range import with_reachable_limits
from gridmpc.runs.controllers import construct
from gridmpc.runs.policies import PolicyChoices, policy_entries
from gridmpc.runs.sources import Source, check_usable, load_runnable
from simulator.data.arrays import Array
from simulator.data.operating_point import Status
from simulator.devices.storage import terminal_cost
from simulator.devices.unit_switching import initial_hours_off
from simulator.errors import InputError, SolveError, warn
from simulator.operation.reserves import ReserveHeld, has_extra_products
from simulator.operation.supply import initial_state
from simulator.scenario import world
from simulator.scenario.definition import Scenario
from simulator.trace.parameters import with_methods
from simulator.trace.results import Variables, finish_trace, operation, trace_over_time
from simulator.trace.variables import by_time, trace_variable


def opf(scenario: Source, controllers: PolicyChoices = "dc") -> xr.Dataset:
    """One optimal power flow over the whole span, with perfect foresight and every unit on.

        trace = gridmpc.opf("ieee14", ["dc", "ac-lp"])

    Args:
        scenario: A loaded scenario, or what `gridmpc.load` takes. A bare case is one hour of its
            loads.
        controllers: Any of "dc", "ac-lp" and "sdp", or policies that are based on them.
    """
    scenario = with_cyclic_soc(snapshot_as_1h(load_runnable(scenario, holds_reserve=False)))
    problem = whole_span_problem(scenario)
    window = with_reachable_limits(problem.window, problem.state.generation_mw)
    problem = replace(problem, window=window)
    if has_extra_products(problem.window):
        warn("opf holds no reserve, so products are missing wherever no room happens to be left")
    policies = {entry.label: entry for entry in policy_entries(scenario, controllers)}
    solvers = {label: construct(label, x.factories["controller"]) for label, x in policies.items()}
    for label, solver in solvers.items():
        if not hasattr(solver, "solve"):
            raise InputError(f"{label} solves no optimal power flow; choose dc, ac-lp or sdp")
        if isinstance(solver, AcLp | Sdp):
            check_usable(scenario, "ac")
    answers, results, methods = {}, {}, {}
    for label, solver in solvers.items():
        began = time.perf_counter()
        under = scenario.under(policies[label].keys)
        methods[label] = replace(under.method(whole_span=True), is_exact=True)
        window = replace(problem.window, settings=under.settings, method=methods[label])
        own = replace(problem, window=window)
        answers[label] = _solve(solver, own, scenario.is_snapshot)
        results[label] = opf_variables(scenario, own, answers[label], time.perf_counter() - began)
    return _with_lower_bounds(with_methods(trace_of_span(scenario, results), methods), answers)


def trace_of_span(scenario: Scenario, results: dict[str, Variables]) -> xr.Dataset:
    """Build a trace from the results of whole-span optimisations, given by policy label.

    The initial level of a cyclic battery is recorded as the first of them chose it.
    """
    trace = trace_over_time(scenario, range(scenario.clock.steps), results)
    chosen = trace["state_of_charge"].isel(controller=0, time=-1).values
    trace = finish_trace(with_cyclic_soc(scenario, chosen), trace, ends_a_plan=True)
    for label, short in zip(results, trace["terminal_shortfall"].values.sum(axis=1), strict=True):
        if short > 1e-4:
            warn(f"{label}: the batteries end with a shortfall of {short:.4g} MWh on terminal_mwh")
    return trace


def with_cyclic_soc(scenario: Scenario, level_mwh: Array | float = np.nan) -> Scenario:
    """The scenario with its cyclic batteries starting at these levels, and with no terminal target.
    Where a level is NaN, the optimisation chooses it, and ends at the same level."""
    storage = scenario.grid.storage
    if not storage.cyclic.any():
        return scenario
    storage = replace(
        storage,
        initial_mwh=np.where(storage.cyclic, level_mwh, storage.initial_mwh),
        terminal_mwh=np.where(storage.cyclic, np.nan, storage.terminal_mwh),
    )
    return replace(scenario, grid=replace(scenario.grid, storage=storage))


def snapshot_as_1h(scenario: Scenario) -> Scenario:
    if not scenario.is_snapshot:
        return scenario
    return replace(scenario, clock=replace(scenario.clock, step_minutes=60, steps=1))


def whole_span_problem(scenario: Scenario) -> DispatchProblem:
    """The whole span's dispatch problem on actuals. Units are on unless a series says not."""
    method = replace(scenario.method(whole_span=True), is_exact=True)
    window = world.actual_window(scenario, steps := np.arange(scenario.clock.steps), method)
    if window.given_on is not None:
        window = window.with_schedule(window.committed & (window.given_on != 0))
    elif not (on := world.availability(scenario, steps, planned_only=True)["generator"]).all():
        ramped = window.with_schedule(on)  # Units ramp down for planned outages alone.
        low, high = (mw * window.committed for mw in (ramped.floor_mw, ramped.ceiling_mw))
        window = replace(window, floor_mw=low, ceiling_mw=high)
    state = initial_state(scenario.grid, window.committed[:, 0])
    return DispatchProblem(window, state, final_storage_target(window))


def opf_variables(
    scenario: Scenario,
    problem: DispatchProblem,
    answer: DispatchResult,
    seconds: float,
    held: ReserveHeld | None = None,
) -> Variables:
    window, point = problem.window, answer.point
    off = initial_hours_off(window.grid.generators, problem.state.online)
    available = world.availability(scenario, np.arange(window.steps))["generator"]
    window = window.with_rested_standby(off)
    variables = operation(window, available, off, point, held or reserve_held(window, point))
    variables["cost_operating"][-1] += terminal_cost(window.grid.storage, point.storage_mwh)
    fault = "the answer breaks a limit or a balance" if answer.status == Status.FALLBACK else ""
    variables |= analyse_contingencies(window, point)
    unpriced = np.full(window.in_service.shape, np.nan)
    return variables | by_time(
        generation_setpoint=point.generation_mw,
        charge_setpoint=point.charge_mw,
        discharge_setpoint=point.discharge_mw,
        losses_planned=point.losses_mw,
        price=answer.price,
        branch_price=unpriced if answer.branch_price is None else answer.branch_price,
        limit_price=np.full((len(window.grid.limits), window.steps), np.nan)
        if answer.limit_price is None
        else answer.limit_price,
        status=np.full(window.steps, answer.status),
        gap=np.full(window.steps, answer.gap),
        rank_ratio=np.full(window.steps, answer.rank_ratio, dtype=float),
        exact=np.full(window.steps, answer.exact, dtype=float),
        solve_seconds=np.full(window.steps, seconds / window.steps),
        fault=np.full(window.steps, fault, dtype=object),
    )


def _with_lower_bounds(trace: xr.Dataset, answers: dict[str, DispatchResult]) -> xr.Dataset:
    """Add each SDP relaxation's lower bound, with `cost_start`, and warn if it is inexact."""
    bounds = [answer.lower_bound for answer in answers.values()] + trace["cost_start"].values.sum(1)
    if np.isnan(bounds).all():
        return trace
    for (label, answer), bound in zip(answers.items(), bounds, strict=True):
        if inexact := np.count_nonzero(np.equal(answer.exact, 0)):
            repair = f"was repaired by ac-lp and costs {answer.gap:.3%} more"
            warn(
                f"{label}: the relaxation is inexact in {inexact} of {trace.sizes['time']} "
                f"periods, so its value of ${bound:,.2f} is only a lower bound; the dispatch "
                f"{'could not be repaired' if answer.status == Status.FALLBACK else repair}"
            )
        if answer.tolerance > CONIC_OPTIMAL_GAP * max(abs(bound), 1):
            warn(
                f"{label}: the solve ended inaccurately; lower_bound holds, and the relaxation's "
                f"value may be up to ${answer.tolerance:,.2f} higher"
            )
    tolerances = [answer.tolerance for answer in answers.values()]
    values = {"lower_bound": bounds, "lower_bound_tolerance": tolerances}
    return trace.assign(
        {name: trace_variable(name, ("controller",), x) for name, x in values.items()}
    )


def _solve(solver: Any, problem: DispatchProblem, is_snapshot: bool) -> DispatchResult:
    """Solve the problem. A snapshot has no price of lost load, so it sheds load only if it must."""
    answer: DispatchResult = solver.solve(problem)
    settings = problem.window.settings
    if not is_snapshot or settings.costs.model_fields_set or not _has_imbalance(answer):
        return answer
    costlier = dict.fromkeys(("lost_load", "surplus"), HARD_PENALTY * settings.costs.lost_load)
    settings = settings.model_copy(update={"costs": settings.costs.model_copy(update=costlier)})
    problem = replace(problem, window=replace(problem.window, settings=settings))
    again = solver.solve_again if isinstance(solver, AcLp) else type(solver)().solve
    try:
        strict: DispatchResult = again(problem)
    except SolveError:
        return answer
    return answer if _has_imbalance(strict) or strict.status > max(answer.status, 1) else strict


def _has_imbalance(answer: DispatchResult) -> bool:
    return bool(answer.point.shed_mw.any() or answer.point.surplus_mw.any())
