"""Binaries on demand: from the relaxation to an answer that wastes no power by fiction.

A relaxation that never charges and discharges at once and fills its loss blocks in order is the
optimum of the paper's MILP. Negative prices tempt it to do otherwise.
"""

from dataclasses import replace

import numpy as np

from controllers.blocks.loss_blocks import LossBlockNetwork
from controllers.dc.model import Solved
from controllers.optimise.highs import Basis
from controllers.optimise.model import relative_gap
from simulator.errors import SolveError

OPTIMAL_GAP = 1e-6
SMALL_MODEL = 4000
"""Columns up to which the search goes on until it has the optimum or runs out of nodes."""
MAX_SEARCHES = 30
WORTH_SEARCHING_GAP, FEW_OFFENCES, FEW_SEARCHES = 1e-3, 16, 2
"""A larger model is searched only for such a gain, with so few offences, and so many times."""
MAX_FIXES = 6
UNDERSTATED = 0.01
"""The share of a step's losses that fixed blocks may miss."""


def make_physical(relaxed: Solved, basis: Basis) -> tuple[Solved, float]:
    """The best physical solution found, and its relative gap."""
    if relaxed.is_physical():
        return relaxed, 0.0
    is_small = relaxed.solution.model.columns <= SMALL_MODEL
    bound = relaxed.solution.objective
    fixed = None if is_small else _fix(relaxed, basis)
    if fixed and relative_gap(fixed.solution.objective, bound) <= WORTH_SEARCHING_GAP:
        return fixed, relative_gap(fixed.solution.objective, bound)
    searched, bound = _search(relaxed, is_small)
    candidates = [searched] if searched else []
    if not searched or relative_gap(searched.solution.objective, bound) > OPTIMAL_GAP:
        candidates.append(fixed or _fix(relaxed, basis))
    best = min(candidates, key=lambda solved: solved.solution.objective)
    return best, relative_gap(best.solution.objective, bound)


def _search(solved: Solved, is_small: bool) -> tuple[Solved | None, float]:
    """Make the offending pairs binary, and repeat. Returns the result, if physical, and a bound."""
    bound = solved.solution.objective
    is_chosen, is_ordered = solved.offences()
    for _ in range(MAX_SEARCHES if is_small else FEW_SEARCHES):
        if not is_small and is_chosen.sum() + is_ordered.sum() > FEW_OFFENCES:
            break
        network = solved.model.network
        if isinstance(network, LossBlockNetwork):
            network = replace(network, is_ordered=is_ordered)
        try:
            solved, integer = replace(solved.model, network=network, is_chosen=is_chosen).search()
        except SolveError:
            break
        bound = max(bound, solved.solution.objective - (integer.objective - integer.bound))
        if solved.is_physical():
            return solved, bound
        if not integer.is_optimal:
            break
        both, invented = solved.offences()
        is_chosen, is_ordered = is_chosen | both, is_ordered | invented
    return None, bound


def _fix(solved: Solved, basis: Basis) -> Solved:
    """Fix each offending battery's direction from its net power, and each offending branch's
    block from its flow, and repeat. The last round fixes all, so that nothing can offend."""
    basis = replace(basis)  # The next window starts from the relaxation's basis.
    direction = np.zeros(solved.devices.batteries.level.shape, dtype=int)
    for rounds_left in range(MAX_FIXES, -1, -1):
        both, invented = solved.offences()
        if solved.is_physical() and not (rounds_left and _is_understated(solved)):
            break
        if not rounds_left:
            complementarity = solved.model.problem.window.settings.controller.dc.complementarity
            both, invented = (direction == 0) & complementarity, np.ones_like(invented)
        direction = np.where(both, solved.devices.batteries.direction(solved.solution), direction)
        network = solved.model.network
        if isinstance(network, LossBlockNetwork):
            network = network.straightened(solved.flows(), invented)
        solved = replace(solved.model, network=network, direction=direction).solve(basis)
    return solved


def _is_understated(solved: Solved) -> bool:
    network, solution = solved.model.network, solved.solution
    if not isinstance(network, LossBlockNetwork):
        return False
    missed, losses = (x(solution).sum(axis=0) for x in (network.understated_mw, network.losses))
    return bool((missed > UNDERSTATED * np.abs(losses) + 1e-6).any())
