"""The DC optimal power flow model of one window, and its solution."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from controllers.blocks.build import BuiltModel, build_model
from controllers.blocks.cost_segments import cost_segments, segments_too_coarse
from controllers.blocks.devices import DeviceVariables
from controllers.blocks.limits import limit_prices
from controllers.blocks.loss_blocks import LossBlockNetwork
from controllers.blocks.reserves import reserve_bus_prices
from controllers.blocks.shift_factors import ShiftFactorNetwork
from controllers.blocks.storage import stored_energy_value
from controllers.blocks.units import add_units
from controllers.dispatch.later_steps import add_later_steps, refined_later_steps, solution_of_steps
from controllers.problem import DispatchProblem, DispatchResult, first_step_setpoints
from controllers.solvers.highs import Basis
from controllers.solvers.model import Model, Solution
from controllers.solvers.solve import solve, solve_integer
from simulator.data.arrays import Array
from simulator.data.operating_point import OperatingPoint, Setpoints, Status
from simulator.devices.unit_costs import Segments
from simulator.errors import SolveError
from simulator.network.dc import total_losses

FICTITIOUS_LOSS_MW = 1e-4
MILP_GAP, OPTIMAL_GAP = 1e-7, 1e-6
MILP_COST_SEGMENTS = 64
"""Linear segments of a quadratic cost while binaries are chosen, since HiGHS solves no MIQP."""


@dataclass(frozen=True, eq=False)
class DcModel:
    problem: DispatchProblem
    network: ShiftFactorNetwork | LossBlockNetwork
    direction: Array | None = None
    """Battery by step: 1 to charge only, -1 to discharge only, 0 for either."""
    is_chosen: Array | None = None
    """Battery by step: where a binary chooses the direction."""
    near_mw: Array | None = None
    """The outputs around which quadratic costs get finer segments; unit by step."""
    output_range: tuple[Array, Array] | None = None
    """Bounds on the units' output, in place of those from their limits and ramps."""
    later: ShiftFactorNetwork | None = None
    """The network of the window's later steps, if `network` has only the first."""

    @cached_property
    def cost_pieces(self) -> Segments | None:
        """The units' piecewise-linear costs; None in an exact solve, where they stay quadratic."""
        return None if self.problem.is_exact else cost_segments(self.problem.window, self.near_mw)

    def build(self, *, is_linear: bool = False) -> BuiltModel:
        problem = self.problem
        model = Model(problem.window.settings.solver.name)
        pieces = self.cost_pieces
        if is_linear and not pieces:
            pieces = cost_segments(problem.window, self.near_mw, MILP_COST_SEGMENTS)
        output = add_units(model, problem, self.output_range, pieces)
        keys: dict[str, Any] = {"direction": self.direction, "is_chosen": self.is_chosen}
        if not self.later:
            return build_model(model, problem, output, self.network, **keys)
        built = build_model(model, problem, output, None, **keys)
        self.network.add(model, add_later_steps(model, self.later, built.devices))
        return built

    def optimum(self, built: BuiltModel, basis: Basis | None = None, nodes: int = 0) -> Solution:
        """Solve a built model, searching up to `nodes` nodes. With 0, binaries are relaxed."""
        return solve_integer(built.model, MILP_GAP, nodes) if nodes else solve(built.model, basis)

    def solve(self, basis: Basis | None = None) -> "DcSolution":
        """Solve without binaries, adding violated limits and finer segments as needed."""
        built = self.build()
        try:
            solved = DcSolution(self, built.devices, self.optimum(built, basis))
        except SolveError:
            if self.problem.slack_steps is None:
                raise
            return replace(self, problem=self.problem.with_slack_in_all_steps()).solve(basis)
        return solved if (wider := solved.refined_model()) is self else wider.solve(basis)

    def search(self, nodes: int) -> tuple["DcSolution", Solution]:
        """Solve the MILP in up to `nodes` nodes, then the LP with its binaries fixed. Returns the
        LP's solution, and the MILP's.
        """
        chosen, built = self.optimum(self.build(is_linear=True), nodes=nodes), self.build()
        for name in built.model.integers:
            built.model.tighten(name, chosen.values(name), chosen.values(name))
        solved = DcSolution(self, built.devices, self.optimum(built))
        wider = solved.refined_model()
        return (solved, chosen) if wider is self else wider.search(nodes)


@dataclass(frozen=True, eq=False)
class DcSolution:
    """A solved window. Its flows and prices are those of the steps that `model.network` has."""

    model: DcModel
    devices: DeviceVariables
    solution: Solution

    @cached_property
    def output_mw(self) -> Array:
        return self.solution[self.devices.generation]

    @cached_property
    def flows_mw(self) -> Array:
        network = self.model.network
        if isinstance(network, LossBlockNetwork):
            return network.flows(self.solution)
        return network.flows(self.solution[self.devices.injection])

    def refined_model(self) -> DcModel:
        """The model, plus any limits, loss blocks, segments and slack that its solution needs."""
        model, network = self.model, self.model.network
        pieces = model.cost_pieces
        if pieces and segments_too_coarse(model.problem.window, pieces, self.output_mw):
            model = replace(model, near_mw=self.output_mw)
        if model.problem.slack_steps is not None and model.problem.would_shed_or_spill(self.prices):
            model = replace(model, problem=model.problem.with_slack_in_all_steps())
        if (
            one_way := self.devices.with_one_way_links(model.problem, self.solution)
        ) is not model.problem:
            model = replace(model, problem=one_way)
        if model.later:
            later, problem = refined_later_steps(
                model.later, model.problem, self.devices, self.solution
            )
            if later is not model.later or problem is not model.problem:
                model = replace(model, later=later, problem=problem)
        wider = network.with_needed_limits(self.flows_mw, self._network_solution)
        return model if wider is network else replace(model, network=wider)

    def violations(self) -> tuple[Array, Array]:
        """Where batteries charge and discharge at once, and where branches overstate losses."""
        window, network = self.model.problem.window, self.model.network
        both = self.devices.batteries.is_simultaneous(self.solution)
        both = both & window.settings.controller.dc.complementarity
        if isinstance(network, LossBlockNetwork):
            return both, network.excess_mw(self.solution) > FICTITIOUS_LOSS_MW
        return both, np.zeros(window.in_service.shape, dtype=bool)

    def is_physical(self) -> bool:
        return not any(where.any() for where in self.violations())

    @cached_property
    def prices(self) -> Array:
        network = self.model.network
        if isinstance(network, LossBlockNetwork):
            return self.solution.dual("balance")
        return network.prices(self.solution)

    @cached_property
    def branch_prices(self) -> Array:
        network = self.model.network
        if isinstance(network, LossBlockNetwork):
            return network.branch_prices(self.flows_mw, self._network_solution)
        return network.branch_prices(self.solution)

    def answer(self, gap: float) -> DispatchResult:
        problem = self.model.problem
        energy, reserve = problem.capped(self.prices), reserve_bus_prices(problem, self.solution)
        return DispatchResult(
            self.point(),
            energy,
            _status_from_gap(gap),
            gap,
            reserve_price=reserve,
            storage_value=self._storage_value(),
            branch_price=self.branch_prices,
            limit_price=limit_prices(problem.window, self.solution),
        )

    def setpoints(self, gap: float) -> Setpoints:
        """The first step's setpoints, without computing the network's angles and flows."""
        problem = self.model.problem
        return first_step_setpoints(
            problem.window,
            self.devices.results(self.solution),
            problem.capped(self.prices),
            reserve_bus_prices(problem, self.solution),
            storage_value=self._storage_value(),
            branch_price=self.branch_prices[:, 0],
            limit_price=limit_prices(problem.window, self.solution)[:, 0],
            losses_mw=float(total_losses(problem.window.grid, self._losses_mw())[0]),
            status=_status_from_gap(gap),
            gap=gap,
        )

    def point(self) -> OperatingPoint:
        window = self.model.problem.window
        return self.devices.dc_point(window, self.solution, self.flows_mw, self._losses_mw())

    @cached_property
    def _network_solution(self) -> Solution:
        return solution_of_steps(self.solution, "", slice(1)) if self.model.later else self.solution

    def _storage_value(self) -> Array:
        return stored_energy_value(self.solution, self.model.problem.window.step_hours)[:, 0]

    def _losses_mw(self) -> Array:
        network = self.model.network
        if isinstance(network, LossBlockNetwork):
            return network.losses(self.solution)
        return np.asarray(network.branch_losses_mw + 0 * self.flows_mw)


def _status_from_gap(gap: float) -> Status:
    return Status.OPTIMAL if gap <= OPTIMAL_GAP else Status.FEASIBLE
