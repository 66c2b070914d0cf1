"""A plan in which no battery charges and discharges at once."""

from dataclasses import replace

import numpy as np

from controllers.blocks.complementarity import CHARGING, can_be_simultaneous, rounded_direction
from controllers.commitment.relaxation import CommitmentSolution, relax
from controllers.solvers.highs import Basis
from controllers.solvers.solve import solve_integer
from simulator.errors import SolveError

FEW_PAIRS, NODES = 48, 500
"""Up to so many pairs of lossy battery and period, directions are searched in so many nodes."""


def with_rounded_directions(found: CommitmentSolution, basis: Basis) -> CommitmentSolution:
    """The same units on, with the direction fixed wherever a battery did both, until none does."""
    basis = replace(basis)
    while (both := found.devices.batteries.is_simultaneous(found.solution)).any():
        rounded = rounded_direction(found.devices.batteries, found.solution)
        fixed = found.commitment.direction
        direction = np.where(both, rounded, 0 if fixed is None else fixed)
        found = relax(replace(found.commitment, direction=direction), basis)
    return found


def with_searched_directions(
    relaxed: CommitmentSolution, known: CommitmentSolution, gap: float, basis: Basis
) -> tuple[CommitmentSolution, float]:
    """The cheaper of `known` and what a search of units and directions together finds, with that
    search's bound. Only a few batteries are searched, since the work grows exponentially."""
    window = relaxed.commitment.problem.window
    is_chosen = can_be_simultaneous(window.grid.storage, window.steps)
    if is_chosen.sum() > FEW_PAIRS:
        return known, -np.inf
    network = known.commitment.network.fully_located()
    problem = replace(relaxed.commitment.problem, limits_simultaneous_use=True)
    whole = replace(relaxed.commitment, problem=problem, network=network)
    model, on, _ = replace(whole, is_chosen=is_chosen).build()
    try:
        solution = solve_integer(model, gap, NODES)
    except SolveError:
        return known, -np.inf
    direction = np.where(solution.values(CHARGING) > 0.5, 1, -1) * is_chosen
    chosen = solution[on] > 0.5
    found = relax(replace(whole, direction=direction).within(chosen, chosen), replace(basis))
    return min(known, found, key=lambda each: each.cost), solution.bound
