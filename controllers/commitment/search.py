"""Solving a unit commitment: relaxation, line limits where they bind, then the integers."""

from dataclasses import dataclass, replace

import numpy as np

from controllers.blocks.devices import Devices
from controllers.commitment.milp import UnitCommitment
from controllers.optimise.highs import Basis, solve_integer, solve_linear
from controllers.optimise.model import Solution, relative_gap
from simulator.dc_network import estimated_losses
from simulator.grid import Array

SMALL = 600
"""Units x periods up to which a commitment is solved to `SMALL_GAP`, if the scenario asks no less."""
SMALL_GAP = 1e-6
LARGE = 30_000
"""Columns from which rounding is tried before any search."""
MAX_NODES = 5000
INTEGRAL = 1e-6
CLOSE = 3
"""Within this many gaps of the relaxation, what is left to do is to raise the bound."""
NO_HEURISTICS = {"mip_heuristic_effort": 0.0} | {
    f"mip_heuristic_run_{name}": False
    for name in ("rins", "rens", "root_reduced_cost", "feasibility_jump")
}


@dataclass(frozen=True, eq=False)
class Dispatched:
    commitment: UnitCommitment
    devices: Devices
    solution: Solution
    on: Array
    """Between 0 and 1 in a relaxation."""

    @property
    def injection_mw(self) -> Array:
        return self.solution[self.devices.injection]

    @property
    def flows_mw(self) -> Array:
        return self.commitment.network.flows(self.injection_mw)


def relax(commitment: UnitCommitment, basis: Basis) -> Dispatched:
    """The linear relaxation, with every line limit that it would break."""
    while True:
        model, on, devices = commitment.build()
        solution = solve_linear(model, basis)
        result = Dispatched(commitment, devices, solution, solution[on])
        if (network := commitment.network.watching(result.flows_mw)) is commitment.network:
            return result
        commitment = replace(commitment, network=network)


def restricted(commitment: UnitCommitment, must_be_on: Array, may_be_on: Array) -> UnitCommitment:
    window = commitment.problem.window
    ceiling = window.grid.generators.max_mw[:, None] * may_be_on
    problem = replace(
        commitment.problem, window=replace(window, committed=may_be_on, ceiling_mw=ceiling)
    )
    return replace(commitment, problem=problem, must_be_on=must_be_on)


def allow_for_losses(commitment: UnitCommitment, basis: Basis) -> UnitCommitment:
    """Add as load what the flows of the relaxation would lose."""
    lossless = relax(commitment, basis)
    losses = estimated_losses(commitment.problem.window.grid, lossless.flows_mw)
    return replace(
        commitment, network=replace(lossless.commitment.network, branch_losses_mw=losses)
    )


def commit(commitment: UnitCommitment, basis: Basis) -> tuple[Dispatched, bool]:
    """The dispatch with the binaries fixed, and whether it is within the scenario's gap.

    The first search leaves alone what the relaxation has wholly on or off. On most days its
    result is within the gap of the relaxation, and the whole problem need not be searched.
    """
    relaxed = relax(commitment, basis)
    commitment, window = relaxed.commitment, commitment.problem.window
    gap, bound = window.settings.commitment.gap, relaxed.solution.objective
    if window.committed.size <= SMALL:
        gap = min(gap, SMALL_GAP)
    best = _dive(relaxed, basis) if relaxed.solution.model.columns > LARGE else None
    if not best or relative_gap(best.solution.objective, bound) > gap:
        near = restricted(commitment, relaxed.on > 1 - INTEGRAL, relaxed.on > INTEGRAL)
        on, _ = _solve(near, gap / 4)
        best = relax(restricted(commitment, on, on), replace(basis))
    while relative_gap(best.solution.objective, bound) > gap:
        commitment = replace(commitment, network=best.commitment.network)
        is_close = relative_gap(best.solution.objective, bound) < CLOSE * gap
        on, integer = _solve(commitment, gap, best.on, **(NO_HEURISTICS if is_close else {}))
        best, bound = relax(restricted(commitment, on, on), replace(basis)), integer.bound
        if best.commitment.network is commitment.network:
            return best, integer.is_optimal
    return best, True


def _dive(relaxed: Dispatched, basis: Basis) -> Dispatched:
    """Switch on what the relaxation has most nearly on, and relax again, until all is whole.

    Switching on can never break a minimum time that staying on would not mend.
    """
    basis, may_be_on = replace(basis), relaxed.commitment.problem.window.committed
    may_be_on = may_be_on & (relaxed.on > INTEGRAL).any(axis=1, keepdims=True)
    while (partly := relaxed.on * (relaxed.on < 1 - INTEGRAL)).max(initial=0) > INTEGRAL:
        on = relaxed.on >= min(0.5, partly.max() / 2)
        relaxed = relax(restricted(relaxed.commitment, on, may_be_on), basis)
    return relax(restricted(relaxed.commitment, relaxed.on > 0.5, relaxed.on > 0.5), basis)


def _solve(
    commitment: UnitCommitment, gap: float, start: Array | None = None, **options: float
) -> tuple[Array, Solution]:
    model, on, _ = commitment.build()
    known = None if start is None else np.asarray(start[model.variables["on"].present], float)
    solution = solve_integer(model, gap, MAX_NODES, known, **options)
    return solution[on] > 0.5, solution
