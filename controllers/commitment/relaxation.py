"""The linear relaxation of a unit commitment, with the limits that it turns out to need."""

from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from controllers.blocks.cost_segments import are_coarse, most_efficient_mw
from controllers.blocks.devices import DeviceVariables
from controllers.commitment.branching import INTEGRAL
from controllers.commitment.milp import UnitCommitment
from controllers.solvers.highs import Basis
from controllers.solvers.model import Solution
from controllers.solvers.solve import solve
from simulator.data.arrays import Array
from simulator.network.dc import estimated_losses

MAX_REFINEMENTS = 30
"""Of the chords. A unit that is partly on has no one output, so its chords may never settle."""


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
        starting = most_efficient_mw(self.commitment.problem.window.grid.generators)
        return np.where(is_on, output / np.where(is_on, self.on, 1), starting[:, None])

    @property
    def at_stake(self) -> float:
        """The share of the cost that is not for shed load and surplus."""
        prices, solution = self.commitment.problem.window.settings.costs, self.solution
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


def relax(commitment: UnitCommitment, basis: Basis) -> CommitmentSolution:
    """The linear relaxation, with every line limit that it would break and chords that suit it."""
    for refinements_left in count(MAX_REFINEMENTS, -1):
        model, on, devices = commitment.build()
        solution = solve(model, basis)
        result = CommitmentSolution(commitment, devices, solution, solution[on])
        if (
            network := commitment.network.widened(result.flows_mw, solution)
        ) is not commitment.network:
            commitment = replace(commitment, network=network)
        window, output = commitment.problem.window, result.running_mw
        if refinements_left > 0 and are_coarse(window, commitment.cost_pieces, output):
            commitment = replace(commitment, near_mw=output)
        problem = commitment.problem
        if (
            not problem.limits_simultaneous_use
            and devices.batteries.is_simultaneous(solution).any()
        ):
            commitment = replace(commitment, problem=replace(problem, limits_simultaneous_use=True))
        if commitment is result.commitment:
            break
    return result


def allow_for_losses(commitment: UnitCommitment, basis: Basis) -> UnitCommitment:
    """Add as load what the flows of the relaxation would lose."""
    lossless = relax(commitment, basis)
    losses = estimated_losses(commitment.problem.window.grid, lossless.flows_mw)
    network = replace(lossless.commitment.network, branch_losses_mw=losses)
    return replace(commitment, network=network)
