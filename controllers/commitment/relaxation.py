"""The linear relaxation of a unit commitment, with the limits that it turns out to need."""

from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from controllers.blocks.complementarity import CHARGING, can_be_simultaneous, rounded_direction
from controllers.blocks.cost_segments import are_coarse, most_efficient_mw
from controllers.blocks.devices import DeviceVariables
from controllers.commitment.branching import INTEGRAL
from controllers.commitment.milp import UnitCommitment
from controllers.solvers.highs import Basis
from controllers.solvers.model import Solution
from controllers.solvers.solve import solve, solve_integer
from simulator.data.arrays import Array
from simulator.errors import SolveError
from simulator.network.dc import estimated_losses

MAX_REFINEMENTS = 30
"""Of the chords. A unit that is partly on has no one output, so its chords may never settle."""
FEW_PAIRS, DIRECTION_NODES = 48, 500
"""Up to so many pairs of lossy battery and period, directions are searched in so many nodes."""


@dataclass(frozen=True, eq=False)
class CommitmentSolution:
    commitment: UnitCommitment
    devices: DeviceVariables
    solution: Solution
    on: Array
    """Between 0 and 1 in a relaxation."""

    @property
    def cost(self) -> float:
        return self.solution.objective

    @property
    def running_mw(self) -> Array:
        """What each unit gives while it is on, or would if it started."""
        output, is_on = self.solution[self.devices.generation], self.on > INTEGRAL
        starting = most_efficient_mw(self.commitment.window.grid.generators)
        return np.where(is_on, output / np.where(is_on, self.on, 1), starting[:, None])

    @property
    def at_stake(self) -> float:
        """The share of the cost that is not for shed load and surplus."""
        prices, solution = self.commitment.window.settings.costs, self.solution
        shed, surplus = (solution[mw].sum() for mw in (self.devices.shed, self.devices.surplus))
        penalty = prices.lost_load * shed + prices.surplus * surplus
        return float(np.clip(1 - penalty / max(abs(self.cost), 1), 1e-3, 1))

    @property
    def injection_mw(self) -> Array:
        return self.solution[self.devices.injection]

    @property
    def flows_mw(self) -> Array:
        return self.commitment.network.flows(self.injection_mw)

    def within(self, must_be_on: Array, may_be_on: Array, basis: Basis) -> "CommitmentSolution":
        """The relaxation under other bounds on the units. `basis` is left as it is."""
        return relax(self.commitment.within(must_be_on, may_be_on), replace(basis))


def cheapest(*solutions: CommitmentSolution | None) -> CommitmentSolution:
    """The solution of least cost, and of equals the first. None is skipped."""
    return min(filter(None, solutions), key=lambda each: each.cost)


def relax(commitment: UnitCommitment, basis: Basis) -> CommitmentSolution:
    """The linear relaxation, with every line limit that it would break and chords that suit it."""
    for refinements_left in count(MAX_REFINEMENTS, -1):
        model, on, devices = commitment.build()
        solution = solve(model, basis)
        result = CommitmentSolution(commitment, devices, solution, solution[on])
        network = commitment.network.widened(result.flows_mw, solution)
        if network is not commitment.network:
            commitment = replace(commitment, network=network)
        window, output = commitment.window, result.running_mw
        if refinements_left > 0 and are_coarse(window, commitment.cost_pieces, output):
            commitment = replace(commitment, near_mw=output)
        problem, both = commitment.problem, devices.batteries.is_simultaneous(solution)
        if both.any() and not problem.limits_simultaneous_use:
            commitment = replace(commitment, problem=replace(problem, limits_simultaneous_use=True))
        if commitment is result.commitment:
            break
    return result


def allow_for_losses(commitment: UnitCommitment, basis: Basis) -> UnitCommitment:
    """Add as load what the flows of the relaxation would lose."""
    lossless = relax(commitment, basis)
    losses = estimated_losses(commitment.window.grid, lossless.flows_mw)
    network = replace(lossless.commitment.network, branch_losses_mw=losses)
    return replace(commitment, network=network)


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
    window = relaxed.commitment.window
    is_chosen = can_be_simultaneous(window.grid.storage, window.steps)
    if is_chosen.sum() > FEW_PAIRS:
        return known, -np.inf
    network = known.commitment.network.fully_located()
    problem = replace(relaxed.commitment.problem, limits_simultaneous_use=True)
    whole = replace(relaxed.commitment, problem=problem, network=network)
    model, on, _ = replace(whole, is_chosen=is_chosen).build()
    try:
        solution = solve_integer(model, gap, DIRECTION_NODES)
    except SolveError:
        return known, -np.inf
    direction = np.where(solution.values(CHARGING) > 0.5, 1, -1) * is_chosen
    chosen = solution[on] > 0.5
    found = relax(replace(whole, direction=direction).within(chosen, chosen), replace(basis))
    return cheapest(known, found), solution.bound
