"""A unit commitment's linear relaxation, and the removal of simultaneous battery flows."""

from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from controllers.blocks.complementarity import (
    CHARGING_BINARIES,
    can_waste_energy,
    rounded_storage_direction,
)
from controllers.blocks.cost_segments import most_efficient_mw, segments_too_coarse
from controllers.blocks.devices import DeviceVariables
from controllers.commitment.branching import INTEGER_TOL
from controllers.commitment.milp import UnitCommitment
from controllers.solvers.highs import Basis
from controllers.solvers.model import Solution
from controllers.solvers.solve import solve, solve_integer
from simulator.data.arrays import Array
from simulator.errors import SolveError
from simulator.network.dc import estimated_losses

MAX_REFINEMENTS = 30
"""The most refinements of cost segments. Those of a partly-on unit may never settle."""
MAX_BATTERY_PERIODS, DIRECTION_NODES = 48, 500
"""Battery directions are searched only up to this many lossy battery-periods, in these nodes."""


@dataclass(frozen=True, eq=False)
class CommitmentSolution:
    commitment: UnitCommitment
    devices: DeviceVariables
    solution: Solution
    on: Array
    """Each unit's status by period; between 0 and 1 in a relaxation."""

    @property
    def cost(self) -> float:
        return self.solution.objective

    @property
    def running_mw(self) -> Array:
        """Each unit's output while on; where it is off, its most efficient output."""
        output, is_on = self.solution[self.devices.generation], self.on > INTEGER_TOL
        starting = most_efficient_mw(self.commitment.window.grid.generators)
        return np.where(is_on, output / np.where(is_on, self.on, 1), starting[:, None])

    @property
    def non_penalty_share(self) -> float:
        """The share of the cost that is not a penalty for shed load or surplus."""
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
        """Re-solve the LP with units forced on in `must_be_on`, and off outside `may_be_on`.

        `basis` is the warm start, and is not changed.
        """
        return solve_lp_relaxation(self.commitment.within(must_be_on, may_be_on), replace(basis))


def cheapest(*solutions: CommitmentSolution | None) -> CommitmentSolution:
    """The cheapest of the solutions that are not None; in a tie, the first."""
    return min(filter(None, solutions), key=lambda each: each.cost)


def solve_lp_relaxation(commitment: UnitCommitment, basis: Basis) -> CommitmentSolution:
    """Solve the linear relaxation, adding violated limits and finer cost segments as needed."""
    for refinements_left in count(MAX_REFINEMENTS, -1):
        model, on, devices = commitment.build()
        solution = solve(model, basis)
        result = CommitmentSolution(commitment, devices, solution, solution[on])
        network = commitment.network.with_needed_limits(result.flows_mw, solution)
        if network is not commitment.network:
            commitment = replace(commitment, network=network)
        window, output = commitment.window, result.running_mw
        if refinements_left > 0 and segments_too_coarse(window, commitment.cost_pieces, output):
            commitment = replace(commitment, near_mw=output)
        problem, both = commitment.problem, devices.batteries.is_simultaneous(solution)
        if both.any() and not problem.limits_simultaneous_use:
            commitment = replace(commitment, problem=replace(problem, limits_simultaneous_use=True))
        if (
            one_way := devices.with_one_way_links(commitment.problem, solution)
        ) is not commitment.problem:
            commitment = replace(commitment, problem=one_way)
        if commitment is result.commitment:
            break
    return result


def with_estimated_losses(commitment: UnitCommitment, basis: Basis) -> UnitCommitment:
    """The commitment with branch losses added as load, estimated from its relaxation's flows."""
    lossless = solve_lp_relaxation(commitment, basis)
    losses = estimated_losses(commitment.window.grid, lossless.flows_mw)
    network = replace(lossless.commitment.network, branch_losses_mw=losses)
    return replace(commitment, network=network)


def round_storage_directions(found: CommitmentSolution, basis: Basis) -> CommitmentSolution:
    """Re-solve with battery directions fixed by rounding until none charges while discharging."""
    basis = replace(basis)
    while (both := found.devices.batteries.is_simultaneous(found.solution)).any():
        rounded = rounded_storage_direction(found.devices.batteries, found.solution)
        fixed = found.commitment.direction
        direction = np.where(both, rounded, 0 if fixed is None else fixed)
        found = solve_lp_relaxation(replace(found.commitment, direction=direction), basis)
    return found


def search_storage_directions(
    relaxed: CommitmentSolution, known: CommitmentSolution, gap: float, basis: Basis
) -> tuple[CommitmentSolution, float]:
    """The cheaper of `known` and a MILP over both units and battery directions, with its lower
    bound. The MILP is skipped for many batteries, since the work grows exponentially."""
    window = relaxed.commitment.window
    is_chosen = can_waste_energy(window.grid.storage, window.steps)
    if is_chosen.sum() > MAX_BATTERY_PERIODS:
        return known, -np.inf
    network = known.commitment.network.with_shedding_in_flows()
    problem = replace(relaxed.commitment.problem, limits_simultaneous_use=True)
    whole = replace(relaxed.commitment, problem=problem, network=network)
    model, on, _ = replace(whole, is_chosen=is_chosen).build()
    try:
        solution = solve_integer(model, gap, DIRECTION_NODES)
    except SolveError:
        return known, -np.inf
    direction = np.where(solution.values(CHARGING_BINARIES) > 0.5, 1, -1) * is_chosen
    chosen = solution[on] > 0.5
    found = solve_lp_relaxation(
        replace(whole, direction=direction).within(chosen, chosen), replace(basis)
    )
    return cheapest(known, found), solution.bound
