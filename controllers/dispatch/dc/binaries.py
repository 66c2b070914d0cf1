"""Binaries on demand: from the relaxation to an answer that wastes no power by fiction.

A relaxation that never charges and discharges at once and fills its loss blocks in order is the
optimum of the paper's MILP. Negative prices tempt it to do otherwise.
"""

from dataclasses import dataclass, replace

import numpy as np

from controllers.blocks.complementarity import rounded_direction
from controllers.blocks.loss_blocks import LossBlockNetwork
from controllers.dispatch.dc.model import OPTIMAL_GAP, DcSolution
from controllers.solvers.highs import Basis
from controllers.solvers.model import relative_gap
from simulator.data.arrays import Array
from simulator.errors import InfeasibleError, SolveError

MAX_FIXES = 6
UNDERSTATED = 0.01
"""The share of a step's losses that fixed blocks may miss."""
FEW_PAIRS = 24
"""The most pairs of battery and step whose directions a rolling window searches. With more, the
search takes a hundred times as long as rounding, and seldom improves on it."""


@dataclass(frozen=True)
class Effort:
    """How far to search, in models of up to so many rows. All are counts, so that runs repeat."""

    rows: float
    worthwhile_gap: float
    rounds: int
    nodes: int
    binaries: int


EFFORTS = (
    Effort(rows=400, worthwhile_gap=OPTIMAL_GAP, rounds=20, nodes=2000, binaries=400),
    Effort(rows=1500, worthwhile_gap=1e-3, rounds=3, nodes=100, binaries=150),
    Effort(rows=np.inf, worthwhile_gap=np.inf, rounds=0, nodes=0, binaries=0),
)


def make_physical(
    relaxed: DcSolution, basis: Basis, effort: Effort | None = None
) -> tuple[DcSolution, float]:
    """The best physical solution found, and its relative gap. By default effort goes by size."""
    if relaxed.is_physical():
        return relaxed, 0.0
    effort = effort or next(own for own in EFFORTS if relaxed.solution.model.rows <= own.rows)
    basis = replace(basis)  # The next window starts from the relaxation's basis.
    if (relaxed := _tightened(relaxed, basis)).is_physical():
        return relaxed, 0.0
    try:
        best, bound = _fix(relaxed, basis), relaxed.solution.objective
    except InfeasibleError:  # A user's constraint may rule out the direction that was guessed.
        searched, bound = _search(relaxed, EFFORTS[0])
        if not searched:
            raise SolveError(
                "no dispatch was found in which each battery and each flow goes one way"
            ) from None
        return searched, relative_gap(searched.solution.objective, bound)
    is_tractable = relaxed.model.problem.is_exact or _all_steps_of(relaxed).sum() <= FEW_PAIRS
    if is_tractable and relative_gap(best.solution.objective, bound) > effort.worthwhile_gap:
        searched, bound = _search(relaxed, effort)
        if searched and (
            searched.solution.objective <= best.solution.objective
            or relative_gap(searched.solution.objective, bound) <= OPTIMAL_GAP
        ):
            best = searched
    return best, relative_gap(best.solution.objective, bound)


def _tightened(relaxed: DcSolution, basis: Basis) -> DcSolution:
    """A tighter relaxation, if a battery charges and discharges at once in this one."""
    if not relaxed.violations()[0].any():
        return relaxed
    problem = replace(relaxed.model.problem, limits_simultaneous_use=True)
    return replace(relaxed.model, problem=problem).solve(basis)


def _all_steps_of(solved: DcSolution) -> Array:
    """Every step of each battery that charges and discharges at once in any; battery by step."""
    both, _ = solved.violations()
    return np.broadcast_to(both.any(axis=1, keepdims=True), both.shape)


def _search(solved: DcSolution, effort: Effort) -> tuple[DcSolution | None, float]:
    """Make the offending pairs binary, and repeat. Returns the result, if physical, and a bound."""
    bound, (is_chosen, is_ordered) = solved.solution.objective, solved.violations()
    if (whole := _all_steps_of(solved)).sum() <= FEW_PAIRS:  # One round then does for them.
        is_chosen = whole
    per_branch = 2 * (solved.model.problem.window.method.loss_blocks + 1)
    for _ in range(effort.rounds):
        if is_chosen.sum() + per_branch * is_ordered.sum() > effort.binaries:
            break
        network = solved.model.network
        if isinstance(network, LossBlockNetwork):
            network = network.ordered(is_ordered)
        else:
            network = network.fully_located()
        problem = solved.model.problem.with_all_slack()
        model = replace(solved.model, problem=problem, network=network, is_chosen=is_chosen)
        if not model.cost_pieces:  # Binaries are chosen on chords, even so.
            model = replace(model, near_mw=solved.output_mw)
        try:
            solved, integer = model.search(effort.nodes)
        except SolveError:
            break
        bound = max(bound, solved.solution.objective - (integer.objective - integer.bound))
        if solved.is_physical():
            return solved, bound
        if not integer.is_optimal:
            break
        both, invented = solved.violations()
        is_chosen, is_ordered = is_chosen | both, is_ordered | invented
    return None, bound


def _fix(solved: DcSolution, basis: Basis) -> DcSolution:
    """Fix each offending battery's direction by rounding, and each offending branch's block
    from its flow, and repeat. The last round fixes all, so that nothing can offend."""
    direction = np.zeros(solved.devices.batteries.level.shape, dtype=int)
    for rounds_left in range(MAX_FIXES, -1, -1):
        both, invented = solved.violations()
        if solved.is_physical() and not (rounds_left and _is_understated(solved)):
            break
        if not rounds_left:
            complementarity = solved.model.problem.window.settings.controller.dc.complementarity
            both, invented = (direction == 0) & complementarity, np.ones_like(invented)
        rounded = rounded_direction(solved.devices.batteries, solved.solution)
        direction = np.where(both, rounded, direction)
        network = solved.model.network
        if isinstance(network, LossBlockNetwork):
            network = network.straightened(solved.flows_mw, invented)
        solved = replace(solved.model, network=network, direction=direction).solve(basis)
    return solved


def _is_understated(solved: DcSolution) -> bool:
    network, solution = solved.model.network, solved.solution
    if not isinstance(network, LossBlockNetwork):
        return False
    missed = (-network.excess_mw(solution)).clip(0).sum(axis=0)
    losses = network.losses(solution).sum(axis=0)
    return bool((missed > UNDERSTATED * np.abs(losses) + 1e-6).any())
