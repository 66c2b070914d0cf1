"""The search for a unit commitment's integers, from its relaxation."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from controllers.commitment.bounds import with_minimum_times
from controllers.commitment.branching import INTEGRAL, branch
from controllers.commitment.milp import UnitCommitment
from controllers.commitment.relaxation import (
    CommitmentSolution,
    cheapest,
    relax,
    with_rounded_directions,
    with_searched_directions,
)
from controllers.solvers.by_period import ByPeriod
from controllers.solvers.highs import Basis
from controllers.solvers.model import Solution, relative_gap
from controllers.solvers.solve import solve_integer
from simulator.control.schedule import FAST_HOURS
from simulator.data.arrays import Array
from simulator.errors import SolveError

SMALL_GAP = 1e-6
"""The gap of an exact search."""
USUAL_NODES = 5000
NEIGHBOUR_PERIODS, NEIGHBOUR_NODES = 4, 50
BRIEF_NODES, LONGER_NODES, LONGEST_NODES = 200, 750, 2000
FINER = 0.1
"""The share of the gap to which a part of the schedules is searched."""
PERIOD_ROUNDS, PERIOD_NODES = 5, 1000
CLOSE = 3
"""Within this many gaps of the relaxation, what is left to do is to raise the bound."""
NO_HEURISTICS = {"mip_heuristic_effort": 0.0} | {
    f"mip_heuristic_run_{name}": False
    for name in ("rins", "rens", "root_reduced_cost", "feasibility_jump")
}
ONLY_BRANCHING = NO_HEURISTICS | {
    "mip_pscost_minreliable": 0,
    "mip_allow_restart": False,
    "mip_allow_cut_separation_at_nodes": False,
}


def commit(commitment: UnitCommitment, basis: Basis) -> tuple[CommitmentSolution, float, float]:
    """The dispatch with the binaries fixed, its relative gap, and the bound that proves it.

    The gap is a share of the cost without the penalties that even the relaxation pays. Otherwise
    the load that one island must shed would excuse any plan in another.
    """
    relaxed, window = relax(commitment, basis), commitment.window
    commitment = replace(relaxed.commitment, network=commitment.network)
    gap = window.settings.commitment.gap * relaxed.at_stake
    nodes = window.settings.commitment.max_nodes
    is_brief, is_large = window.method.search == "brief", window.method.search == "rounding"
    if window.method.search == "exact":
        gap = min(gap, SMALL_GAP)
    if nodes is None and not is_large:
        nodes = USUAL_NODES
    if not commitment.has_slack:
        best, bound = _search_without_slack(relaxed, gap, basis)
    elif nodes == 0:
        best, bound = rounded(relaxed, basis), relaxed.cost
    elif is_large:
        best, bound = _search_by_period(relaxed, gap, basis)
    else:
        longest = LONGEST_NODES if is_brief else LONGER_NODES
        best, bound = _search_quickly(relaxed, gap, min(nodes or 0, longest), basis)
    while nodes and not is_brief and (left := relative_gap(best.cost, bound)) > gap:
        whole = replace(commitment, network=best.commitment.network.fully_located())
        is_close = left < CLOSE * gap or gap <= SMALL_GAP
        on, found = _search(whole, gap, nodes, best.on, **(NO_HEURISTICS if is_close else {}))
        best = relax(replace(best.commitment, network=whole.network).within(on, on), replace(basis))
        bound = max(bound, found.bound)
        if best.commitment.network is whole.network:
            break
    if (one_way := with_rounded_directions(best, basis)) is not best:
        best = one_way
        if nodes and relative_gap(best.cost, bound) > gap:
            best, proven = with_searched_directions(relaxed, best, gap, basis)
            bound = max(bound, proven)
    return best, relative_gap(best.cost, bound) / relaxed.at_stake, bound


def _search_quickly(
    relaxed: CommitmentSolution, gap: float, nodes: int, basis: Basis
) -> tuple[CommitmentSolution, float]:
    """A dispatch and a bound, by ever wider searches until they are within the gap.

    The first leaves alone what the relaxation has wholly on or off, which does on most days. The
    second may shift starts and stops. Only the third, of all schedules, raises the bound.
    """
    if gap <= SMALL_GAP:  # Only HiGHS's cuts prove an optimum in good time.
        on, _ = _search(_undecided(relaxed), gap / 4, nodes)
        return relaxed.within(on, on, basis), relaxed.cost
    brief = min(nodes, BRIEF_NODES)
    found, _ = branched(_undecided(relaxed), None, FINER * gap, brief, basis)
    best = found or rounded(relaxed, basis)
    if relative_gap(best.cost, relaxed.cost) > gap:
        found, least = branched(_around(relaxed), best, FINER * gap, brief, basis)
        best = found or best
        if relative_gap(best.cost, max(least, relaxed.cost)) > gap:  # It ran out of nodes.
            on, _ = _search(_around(relaxed), gap / 2, min(nodes, NEIGHBOUR_NODES), best.on)
            best = cheapest(best, relaxed.within(on, on, basis))
    if relative_gap(best.cost, relaxed.cost) <= gap:
        return best, relaxed.cost
    whole = replace(relaxed.commitment, network=best.commitment.network)
    found, bound = branched(whole, best, gap, nodes, basis)
    return found or best, max(bound, relaxed.cost)


def _search_by_period(
    relaxed: CommitmentSolution, gap: float, basis: Basis
) -> tuple[CommitmentSolution, float]:
    """For a large model: rounding, and if that is too far from the bound, each period by itself.

    That is repeated while its schedule breaks limits of the network that were not yet stated.
    """
    best, bound = rounded(relaxed, basis), relaxed.cost
    periods = ByPeriod(gap / 2, PERIOD_NODES, **ONLY_BRANCHING)
    for _ in range(PERIOD_ROUNDS):
        if relative_gap(best.cost, bound) <= gap:
            break
        commitment, units = relaxed.commitment, relaxed.commitment.window.grid.generators
        times = commitment.periods(units.min_up_hours), commitment.periods(units.min_down_hours)
        try:
            network = commitment.network.fully_located()
            model, state, _ = replace(commitment, network=network).build()
            apart = periods.solve(replace(relaxed.solution, model=model))
            bound, on = max(bound, apart.bound), state.at(apart.x) > 0.5
            on = with_minimum_times(on, commitment.problem.state.online, *times)
            on &= commitment.window.committed
            found = relaxed.within(on, on, basis)
        except SolveError:
            break
        best = cheapest(best, found)
        if (network := found.commitment.network) is relaxed.commitment.network:
            break
        relaxed = relax(replace(relaxed.commitment, network=network), basis)
    return best, bound


def _search_without_slack(
    relaxed: CommitmentSolution, gap: float, basis: Basis
) -> tuple[CommitmentSolution, float]:
    """Likewise, where rounding a unit down leaves a gap that only another unit can fill."""
    best, is_large = None, relaxed.commitment.window.method.search == "rounding"
    for part in (_undecided, _around, _with_fast_units):
        with suppress(SolveError):  # This part may hold no schedule.
            on, _ = _search(part(relaxed), gap / 4, NEIGHBOUR_NODES, best.on if best else None)
            found = relaxed.within(on, on, basis)
            best = cheapest(best, found)
        if best and (is_large or relative_gap(best.cost, relaxed.cost) <= gap):
            break
    if best:
        return best, relaxed.cost
    on, solution = _search(relaxed.commitment, gap, USUAL_NODES)
    return relaxed.within(on, on, basis), solution.bound


def branched(
    commitment: UnitCommitment,
    known: CommitmentSolution | None,
    gap: float,
    nodes: int,
    basis: Basis,
) -> tuple[CommitmentSolution | None, float]:
    """The cheaper of the known dispatch and any that branching finds, and that search's bound."""
    (model, on, _), units = commitment.build(), commitment.window.grid.generators
    result = branch(model, on, units, known.cost if known else np.inf, gap, nodes, basis)
    if result.on is None:
        return known, result.bound
    found = relax(commitment.within(result.on, result.on), replace(basis))
    return cheapest(known, found), result.bound


def _undecided(relaxed: CommitmentSolution) -> UnitCommitment:
    """Schedules that keep what the relaxation has wholly on or off."""
    return relaxed.commitment.within(relaxed.on > 1 - INTEGRAL, relaxed.on > INTEGRAL)


def _with_fast_units(relaxed: CommitmentSolution) -> UnitCommitment:
    """Likewise, but that units with short runs may join in and beside the undecided periods."""
    window, is_whole = relaxed.commitment.window, relaxed.on > 1 - INTEGRAL
    is_open = _nearby((relaxed.on > INTEGRAL) & ~is_whole, 1).any(axis=0)
    joins = (window.grid.generators.min_up_hours <= FAST_HOURS)[:, None] & is_open
    return relaxed.commitment.within(is_whole, (relaxed.on > INTEGRAL) | joins & window.committed)


def _around(relaxed: CommitmentSolution) -> UnitCommitment:
    """Schedules that differ from the relaxation only near where it is undecided or switches."""
    commitment = relaxed.commitment
    must = ~_nearby(relaxed.on <= 1 - INTEGRAL, NEIGHBOUR_PERIODS) | commitment.must_be_on
    may = _nearby(relaxed.on > INTEGRAL, NEIGHBOUR_PERIODS) & commitment.window.committed
    return commitment.within(must, may)


def _nearby(where: Array, periods: int) -> Array:
    """By unit and period: whether it holds within so many periods."""
    padded = np.pad(where, ((0, 0), (periods, periods)))
    return np.asarray(sliding_window_view(padded, 2 * periods + 1, axis=1).any(axis=2))


def rounded(relaxed: CommitmentSolution, basis: Basis) -> CommitmentSolution:
    """Switch on what the relaxation has most nearly on, and relax again, until all is whole.

    Switching on can never break a minimum time that staying on would not mend.
    """
    basis, may_be_on = replace(basis), relaxed.commitment.window.committed
    may_be_on = may_be_on & (relaxed.on > INTEGRAL).any(axis=1, keepdims=True)
    while (partly := relaxed.on * (relaxed.on < 1 - INTEGRAL)).max(initial=0) > INTEGRAL:
        on = relaxed.on >= min(0.5, partly.max() / 2)
        relaxed = relax(relaxed.commitment.within(on, may_be_on), basis)
    return relaxed.within(relaxed.on > 0.5, relaxed.on > 0.5, basis)


def _search(
    commitment: UnitCommitment, gap: float, nodes: int, start: Array | None = None, **options: float
) -> tuple[Array, Solution]:
    model, on, _ = commitment.build()
    known = None if start is None else np.asarray(start[model.variables["on"].present], float)
    solution = solve_integer(model, gap, nodes, known, **options)
    return solution[on] > 0.5, solution
