"""Binary variables, added only where the relaxation wastes power in a physically impossible way.

A relaxation that never charges and discharges at once, and fills its loss blocks in order, is the
optimum of Felder and Hiskens's MILP. Negative prices can make it do otherwise.
"""

from dataclasses import dataclass, replace

import numpy as np

from controllers.blocks.complementarity import rounded_storage_direction
from controllers.blocks.loss_blocks import LossBlockNetwork
from controllers.dispatch.dc.model import OPTIMAL_GAP, DcSolution
from controllers.solvers.highs import Basis
from controllers.solvers.model import relative_gap
from simulator.data.arrays import Array
from simulator.errors import InfeasibleError, SolveError

MAX_FIXING_ROUNDS = 6
LOSS_TOLERANCE = 0.01
"""The share of a step's losses that fixed blocks may miss."""
MAX_BATTERY_STEPS = 24
"""The most pairs of battery and step whose directions a rolling window searches. With more, the
search takes a hundred times as long as rounding, and seldom improves on it."""


@dataclass(frozen=True)
class SearchEffort:
    """Limits on the MILP search, for models of up to `rows` constraints.

    There is no time limit, so that results are reproducible.
    """

    rows: float
    worthwhile_gap: float
    rounds: int
    nodes: int
    binaries: int


EFFORTS = (
    SearchEffort(rows=400, worthwhile_gap=OPTIMAL_GAP, rounds=20, nodes=2000, binaries=400),
    SearchEffort(rows=1500, worthwhile_gap=1e-3, rounds=3, nodes=100, binaries=150),
    SearchEffort(rows=np.inf, worthwhile_gap=np.inf, rounds=0, nodes=0, binaries=0),
)


def remove_fictitious_losses(
    relaxed: DcSolution, basis: Basis, effort: SearchEffort | None = None
) -> tuple[DcSolution, float]:
    """The best solution found with no simultaneous charging and discharging and no fictitious
    losses, and its relative gap. By default the search's effort depends on the model's size."""
    if relaxed.is_physical():
        return relaxed, 0.0
    effort = effort or next(own for own in EFFORTS if relaxed.solution.model.rows <= own.rows)
    basis = replace(basis)  # The next window starts from the relaxation's basis.
    if (relaxed := _tightened_relaxation(relaxed, basis)).is_physical():
        return relaxed, 0.0
    try:
        best, bound = _fix_by_rounding(relaxed, basis), relaxed.solution.objective
    except InfeasibleError:  # A user's constraint may rule out the direction that was guessed.
        searched, bound = _solve_milp(relaxed, EFFORTS[0])
        if not searched:
            raise SolveError(
                "no dispatch was found in which each battery and each flow goes one way"
            ) from None
        return searched, relative_gap(searched.solution.objective, bound)
    is_few = _simultaneous_batteries(relaxed).sum() <= MAX_BATTERY_STEPS
    is_tractable = relaxed.model.problem.is_exact or is_few
    if is_tractable and relative_gap(best.solution.objective, bound) > effort.worthwhile_gap:
        searched, bound = _solve_milp(relaxed, effort)
        if searched and (
            searched.solution.objective <= best.solution.objective
            or relative_gap(searched.solution.objective, bound) <= OPTIMAL_GAP
        ):
            best = searched
    return best, relative_gap(best.solution.objective, bound)


def _tightened_relaxation(relaxed: DcSolution, basis: Basis) -> DcSolution:
    """A tighter relaxation, if a battery charges and discharges at once in this one."""
    if not relaxed.violations()[0].any():
        return relaxed
    problem = replace(relaxed.model.problem, limits_simultaneous_use=True)
    return replace(relaxed.model, problem=problem).solve(basis)


def _simultaneous_batteries(solved: DcSolution) -> Array:
    """A mask of all steps of each battery that charges and discharges at once in any step."""
    both, _ = solved.violations()
    return np.broadcast_to(both.any(axis=1, keepdims=True), both.shape)


def _solve_milp(solved: DcSolution, effort: SearchEffort) -> tuple[DcSolution | None, float]:
    """Re-solve as a MILP, adding binaries where a battery charges and discharges at once or losses
    are overstated. Returns the solution (None if none is found), and a lower bound on the cost.
    """
    bound, (is_chosen, is_ordered) = solved.solution.objective, solved.violations()
    if (whole := _simultaneous_batteries(solved)).sum() <= MAX_BATTERY_STEPS:
        is_chosen = whole  # One round then settles these batteries.
    per_branch = 2 * (solved.model.problem.window.method.loss_blocks + 1)
    for _ in range(effort.rounds):
        if is_chosen.sum() + per_branch * is_ordered.sum() > effort.binaries:
            break
        network = solved.model.network
        if isinstance(network, LossBlockNetwork):
            network = network.with_block_binaries(is_ordered)
        else:
            network = network.with_shedding_in_flows()
        problem = solved.model.problem.with_slack_in_all_steps()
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


def _fix_by_rounding(solved: DcSolution, basis: Basis) -> DcSolution:
    """Re-solve with each violating battery's direction fixed by rounding, and each violating
    branch's loss block fixed by its flow. The last round fixes all, so no violation is left."""
    direction = np.zeros(solved.devices.batteries.level.shape, dtype=int)
    for rounds_left in range(MAX_FIXING_ROUNDS, -1, -1):
        both, invented = solved.violations()
        if solved.is_physical() and not (rounds_left and _understates_losses(solved)):
            break
        if not rounds_left:
            complementarity = solved.model.problem.window.settings.controller.dc.complementarity
            both, invented = (direction == 0) & complementarity, np.ones_like(invented)
        rounded = rounded_storage_direction(solved.devices.batteries, solved.solution)
        direction = np.where(both, rounded, direction)
        network = solved.model.network
        if isinstance(network, LossBlockNetwork):
            network = network.with_linear_losses(solved.flows_mw, invented)
        solved = replace(solved.model, network=network, direction=direction).solve(basis)
    return solved


def _understates_losses(solved: DcSolution) -> bool:
    network, solution = solved.model.network, solved.solution
    if not isinstance(network, LossBlockNetwork):
        return False
    missed = (-network.excess_mw(solution)).clip(0).sum(axis=0)
    losses = network.losses(solution).sum(axis=0)
    return bool((missed > LOSS_TOLERANCE * np.abs(losses) + 1e-6).any())
