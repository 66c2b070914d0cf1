"""The search for a unit commitment's integer schedule, starting from its linear relaxation."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from controllers.commitment.bounds import with_minimum_times
from controllers.commitment.branching import INTEGER_TOL, branch
from controllers.commitment.milp import UnitCommitment
from controllers.commitment.neighbourhood import neighbourhood
from controllers.commitment.relaxation import (
    CommitmentSolution,
    cheapest,
    round_storage_directions,
    search_storage_directions,
    solve_lp_relaxation,
)
from controllers.solvers.by_period import PeriodDecomposition
from controllers.solvers.highs import Basis
from controllers.solvers.model import Solution, relative_gap
from controllers.solvers.solve import solve_integer
from simulator.data.arrays import Array
from simulator.errors import SolveError

EXACT_GAP = 1e-6
DEFAULT_NODES = 5000
NEIGHBOUR_PERIODS, NEIGHBOUR_NODES = 4, 50
BRIEF_NODES, BRIEF_WORK = 200, 4.5e7
WORK = 4e8
"""The work of the search over all schedules, as `PersistentLp` counts it: about eight seconds."""
USUAL_GAP = 0.01
"""HiGHS's own search, which can take minutes, goes on from there only for a tighter gap."""
LOCAL_GAP_SHARE = 0.1
"""The share of the optimality gap to which a restricted set of schedules is searched."""
PERIOD_ROUNDS, PERIOD_NODES = 5, 1000
NO_HEURISTICS = {"mip_heuristic_effort": 0.0} | {
    f"mip_heuristic_run_{name}": False
    for name in ("rins", "rens", "root_reduced_cost", "feasibility_jump")
}
SHORT_ROOT = {
    "mip_pool_soft_limit": 200,
    "mip_find_analytic_centre": False,
    "mip_heuristic_run_feasibility_jump": False,
}
"""For a search that starts from a good schedule, and usually ends at its root node."""
ONLY_BRANCHING = NO_HEURISTICS | {
    "mip_pscost_minreliable": 0,
    "mip_allow_restart": False,
    "mip_allow_cut_separation_at_nodes": False,
}


def commit(
    commitment: UnitCommitment, basis: Basis, on_gap: Callable[[float], None] = lambda gap: None
) -> tuple[CommitmentSolution, float, float]:
    """Solve a unit commitment. Returns the best solution, its relative gap and the lower bound.

    The gap is measured without the penalties that even the relaxation pays. Otherwise the cost of
    unavoidable load shedding in one island would let a poor schedule pass in another. `on_gap` is
    called with the gap as the last and longest search narrows it.
    """
    relaxed, window = solve_lp_relaxation(commitment, basis), commitment.window
    commitment = replace(relaxed.commitment, network=commitment.network)
    gap = window.settings.commitment.gap * relaxed.non_penalty_share
    nodes = window.settings.commitment.max_nodes
    is_large, is_exact = window.method.search == "rounding", window.method.search == "exact"
    gap, work = min(gap, EXACT_GAP) if is_exact else gap, np.inf if nodes else WORK
    is_tight = is_exact or window.settings.commitment.gap < USUAL_GAP
    if nodes is None and is_tight and not is_large:
        nodes = DEFAULT_NODES
    if not commitment.has_slack and (is_large or nodes == 0 or gap <= EXACT_GAP):
        best, bound = _search_without_slack(relaxed, gap, basis)
    elif nodes == 0:
        best, bound = round_relaxation(relaxed, basis), relaxed.cost
    elif is_large:
        best, bound = _search_by_period(relaxed, gap, basis)
    else:
        best, bound = _search_in_stages(relaxed, gap, nodes or DEFAULT_NODES, work, basis)
        if nodes and not is_exact and relative_gap(best.cost, bound) > gap:
            best = _improve(best, relaxed, gap, basis)
    while nodes and (left := relative_gap(best.cost, bound)) > gap:
        whole = replace(commitment, network=best.commitment.network.with_shedding_in_flows())
        on_gap(left)
        options = NO_HEURISTICS if gap <= EXACT_GAP else SHORT_ROOT
        on, found = _solve_milp(whole, gap, nodes, best.on, on_gap=on_gap, **options)
        best = solve_lp_relaxation(
            replace(best.commitment, network=whole.network).within(on, on), replace(basis)
        )
        bound = max(bound, found.bound)
        if best.commitment.network is whole.network:
            break
    if (one_way := round_storage_directions(best, basis)) is not best:
        best = one_way
        if (nodes or (nodes is None and not is_large)) and relative_gap(best.cost, bound) > gap:
            best, proven = search_storage_directions(relaxed, best, gap, basis)
            bound = max(bound, proven)
    return best, relative_gap(best.cost, bound) / relaxed.non_penalty_share, bound


def _search_in_stages(
    relaxed: CommitmentSolution, gap: float, nodes: int, work: float, basis: Basis
) -> tuple[CommitmentSolution, float]:
    """A solution and a lower bound, from ever wider searches until the two are within the gap.

    The first fixes what the relaxation has wholly on or off, which suffices on most days. The
    second may shift starts and stops. Only the third, over all schedules, raises the bound.
    """
    near = partial(neighbourhood, relaxed.commitment, relaxed.on)
    if gap <= EXACT_GAP:  # Only HiGHS's cuts prove an optimum in good time.
        on, _ = _solve_milp(near(), gap / 4, nodes)
        return relaxed.within(on, on, basis), relaxed.cost
    brief = LOCAL_GAP_SHARE * gap, min(nodes, BRIEF_NODES), basis, BRIEF_WORK
    found, _ = branch_and_bound(near(), None, *brief)
    if not found and not relaxed.commitment.has_slack:
        found, _ = _search_without_slack(relaxed, gap, basis)
    best, bound = found or round_relaxation(relaxed, basis), relaxed.cost
    if relative_gap(best.cost, bound) > gap:
        best = cheapest(best, branch_and_bound(near(NEIGHBOUR_PERIODS), best, *brief)[0])
    whole = replace(relaxed.commitment, network=best.commitment.network)
    for share in (1, 1 / 2, 1 / 4):  # It is repeated if a schedule breaks an unmonitored limit.
        if relative_gap(best.cost, bound) <= gap:
            break
        found, proven = branch_and_bound(whole, best, gap, nodes, basis, share * work)
        best, bound = cheapest(best, found), max(bound, proven)
        if not found or found.commitment.network is whole.network:
            break
        whole = replace(whole, network=found.commitment.network)
    return best, bound


def _improve(
    best: CommitmentSolution, relaxed: CommitmentSolution, gap: float, basis: Basis
) -> CommitmentSolution:
    """The best schedule that HiGHS finds where `best` and the relaxation differ, with fast-start
    units added. Its search of all schedules can then stop as soon as its cuts raise the bound."""
    whole = replace(relaxed.commitment, network=best.commitment.network)
    part = neighbourhood(whole, (relaxed.on + best.on) / 2, shift=2, adds_fast_units=True)
    on, _ = _solve_milp(part, gap, NEIGHBOUR_NODES, best.on, **SHORT_ROOT)
    return cheapest(best, solve_lp_relaxation(whole.within(on, on), replace(basis)))


def _search_by_period(
    relaxed: CommitmentSolution, gap: float, basis: Basis
) -> tuple[CommitmentSolution, float]:
    """A solution and a lower bound for a large model: by rounding, then by each period's own MILP
    if the gap is not met. That repeats while the schedule violates unmonitored network limits."""
    best, bound = round_relaxation(relaxed, basis), relaxed.cost
    periods = PeriodDecomposition(gap / 2, PERIOD_NODES, **ONLY_BRANCHING)
    for _ in range(PERIOD_ROUNDS):
        if relative_gap(best.cost, bound) <= gap:
            break
        commitment, units = relaxed.commitment, relaxed.commitment.window.grid.generators
        times = commitment.periods(units.min_up_hours), commitment.periods(units.min_down_hours)
        try:
            network = commitment.network.with_shedding_in_flows()
            model, state, _ = replace(commitment, network=network).build()
            duals = _without_free_switching(relaxed, np.max(times, axis=0))
            apart = periods.solve(replace(relaxed.solution, model=model, duals=duals))
            bound, on = max(bound, apart.bound), state.at(apart.x) > 0.5
            on = with_minimum_times(on, commitment.problem.state.online, *times)
            on &= commitment.window.committed
            found = relaxed.within(on, on, basis)
        except SolveError:
            break
        best = cheapest(best, found)
        if (network := found.commitment.network) is relaxed.commitment.network:
            break
        relaxed = solve_lp_relaxation(replace(relaxed.commitment, network=network), basis)
    return best, bound


def _without_free_switching(relaxed: CommitmentSolution, least_periods: Array) -> Array:
    """The relaxation's duals, with 0 on the link between periods of any unit that may switch in
    each period at no cost. Those are degenerate, and would distort its cost in each period."""
    units, duals = relaxed.commitment.window.grid.generators, relaxed.solution.duals.copy()
    is_free = (units.cycle_cost == 0) & (least_periods == 1)
    rows = relaxed.solution.model.constraints["switch"]
    duals[rows.place] *= ~is_free[np.nonzero(rows.present)[0]]
    return duals


def _search_without_slack(
    relaxed: CommitmentSolution, gap: float, basis: Basis
) -> tuple[CommitmentSolution, float]:
    """A solution and a lower bound for a model without load shedding, where rounding can fail."""
    best, is_large = None, relaxed.commitment.window.method.search == "rounding"
    near = partial(neighbourhood, relaxed.commitment, relaxed.on)
    for part in (near(), near(NEIGHBOUR_PERIODS), near(adds_fast_units=True)):
        with suppress(SolveError):  # This part may hold no schedule.
            on, _ = _solve_milp(part, gap / 4, NEIGHBOUR_NODES, best.on if best else None)
            found = relaxed.within(on, on, basis)
            best = cheapest(best, found)
        if best and (is_large or relative_gap(best.cost, relaxed.cost) <= gap):
            break
    if best:
        return best, relaxed.cost
    on, solution = _solve_milp(relaxed.commitment, gap, DEFAULT_NODES)
    return relaxed.within(on, on, basis), solution.bound


def branch_and_bound(
    commitment: UnitCommitment,
    known: CommitmentSolution | None,
    gap: float,
    nodes: int,
    basis: Basis,
    work: float = np.inf,
) -> tuple[CommitmentSolution | None, float]:
    """The solution that branch and bound finds, if it seems to beat `known`, and a lower bound. It
    may still cost more than `known`, once the limits that it breaks have been added."""
    (model, on, _), cost = commitment.build(), known.cost if known else np.inf
    result = branch(model, on, commitment.window, cost, gap, nodes, basis, work)
    if result.on is None:
        return None, result.bound
    return solve_lp_relaxation(
        commitment.within(result.on, result.on), replace(basis)
    ), result.bound


def round_relaxation(relaxed: CommitmentSolution, basis: Basis) -> CommitmentSolution:
    """An integer solution: switch on the units that are most nearly on, relax again, and repeat.

    Switching on breaks no minimum time that staying on longer would not mend.
    """
    basis, may_be_on = replace(basis), relaxed.commitment.window.committed
    may_be_on = may_be_on & (relaxed.on > INTEGER_TOL).any(axis=1, keepdims=True)
    while (partly := relaxed.on * (relaxed.on < 1 - INTEGER_TOL)).max(initial=0) > INTEGER_TOL:
        on = relaxed.on >= min(0.5, partly.max() / 2)
        relaxed = solve_lp_relaxation(relaxed.commitment.within(on, may_be_on), basis)
    return relaxed.within(relaxed.on > 0.5, relaxed.on > 0.5, basis)


def _solve_milp(
    commitment: UnitCommitment, gap: float, nodes: int, start: Array | None = None, **options: Any
) -> tuple[Array, Solution]:
    model, on, _ = commitment.build()
    known = None if start is None else np.asarray(start[model.variables["on"].present], float)
    solution = solve_integer(model, gap, nodes, known, **options)
    return solution[on] > 0.5, solution
