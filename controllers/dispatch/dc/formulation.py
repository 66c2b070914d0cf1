"""The `dc` window as a cvxpy model that a user may change.

`dc` solves one window as several models: it refits loss blocks, refines costs and adds binaries. So
the user sees separate variables, which are tied to whichever model is being solved.
"""

from dataclasses import dataclass, field, replace
from functools import reduce
from typing import cast

import cvxpy as cp
import numpy as np

from controllers.blocks.build import BuiltModel
from controllers.blocks.loss_blocks import LossBlockNetwork
from controllers.blocks.loss_curves import LossCurves
from controllers.dispatch.dc.binaries import EFFORTS, remove_fictitious_losses
from controllers.dispatch.dc.controller import MAX_REFITS, Dc
from controllers.dispatch.dc.model import MILP_GAP, DcModel
from controllers.problem import DispatchProblem, rolling_problem
from controllers.solvers.expression import Expr
from controllers.solvers.highs import Basis
from controllers.solvers.model import Solution
from controllers.solvers.through_cvxpy import SearchLimits, solved
from controllers.solvers.translation import CvxpyTranslation
from simulator.data.arrays import Array
from simulator.data.operating_point import Setpoints
from simulator.errors import InputError
from simulator.network.dc import loss_coefficient
from simulator.operation.window import Observation
from simulator.settings import DIRECT_SOLVER


class Formulation:
    """One window of `dc` in cvxpy, as `gridmpc.formulate` gives it.

    Its expressions are device by step, in the order of the grid's tables. After `solve`, each has
    its `value`, and each constraint that you added its `dual_value`.

    Attributes:
        generation: MW by generator.
        renewable: MW by renewable, after curtailment.
        charge: MW by battery.
        discharge: MW by battery.
        state_of_charge: MWh by battery, at the end of each step.
        flow: MW by branch, at its middle, away from its from end.
        shed: MW by bus.
        cost: Dollars over the window, with the prices on what is shed, overloaded or short.
        constraints: A list. The model's own have a `label`, such as "ramp" or "reserve".
    """

    def __init__(self, model: DcModel) -> None:
        self._model, built = model, model.build()
        self._variables = {
            name: cp.Variable(own.shape, name=name) if own.constant.size else np.zeros(own.shape)
            for name, own in _public_expressions(built).items()
        }
        self._model_cost = cp.Variable(name="cost")
        seen = [cp.Expression.cast_to_const(x) for x in self._variables.values()]
        self.generation, self.renewable, self.charge, self.discharge = seen[:4]
        self.state_of_charge, self.flow, self.shed = seen[4:]
        translation = CvxpyTranslation(built.model, is_integer=False)
        self._blocks = translation.constraints
        self._built_in = self._constraints_of(translation, built)
        self.cost: cp.Expression = self._model_cost
        self.constraints: list[cp.Constraint] = list(self._built_in)

    @property
    def co2(self) -> cp.Expression:
        """Tonnes of CO2 in each step from the units that have rates, as the trace counts them."""
        window = self._model.problem.window
        units = window.grid.generators
        if np.isnan(units.co2_slope).all():
            raise InputError("no generator has a rate of CO2; the key co2_linear gives one")
        rates = np.nan_to_num([units.co2_slope, units.co2_intercept]).transpose(2, 0, 1)[..., None]
        lines = [cp.multiply(a, self.generation) + b * window.committed for a, b in rates]
        return cp.sum(reduce(cp.maximum, lines), axis=0) * window.step_hours

    def solve(self, solver: str | None = None) -> Setpoints:
        """Minimise `cost` under `constraints`, with binaries where `dc` would need them.

        Args:
            solver: One that cvxpy has. By default it is the scenario's `solver.name`; or, where
                your changes are not linear, Clarabel or with integers SCIP.

        Returns:
            The first step's setpoints. Its prices are NaN if you have added integers.

        Raises:
            SolveError: If the model is infeasible, or the solver fails.
        """
        given, window = self._model, self._model.problem.window
        model = _UserDcModel(
            given.problem, given.network, near_mw=given.near_mw, formulation=self, solver=solver
        )
        if self._is_constraint_removed("ramp"):
            model = replace(model, output_range=_range_without_ramps(given.problem))
        effort = None if loss_coefficient(window.grid).any() else EFFORTS[0]
        for _ in range(MAX_REFITS + 1):
            best, gap = remove_fictitious_losses(model.solve(), Basis(), effort)
            network = cast(LossBlockNetwork, model.network)
            if (curves := network.curves.refitted_to(best.flows_mw)) is network.curves:
                break
            model = replace(model, network=replace(network, curves=curves))
        problem, found = model.answers[best.solution]
        problem.unpack(found)
        return best.setpoints(gap)

    def _is_constraint_removed(self, label: str) -> bool:
        kept = set(map(id, self.constraints))
        is_left = {id(rule) not in kept for rule in self._blocks.get(label, ())}
        if len(is_left) > 1:
            raise InputError(f"remove all the constraints labelled {label!r}, or none")
        return any(is_left)

    def _solve_with_changes(
        self, built: BuiltModel, solver: str | None, nodes: int
    ) -> tuple[Solution, cp.Problem]:
        """Solve one of `dc`'s models with the user's cost, and added and removed constraints."""
        for name in filter(self._is_constraint_removed, self._blocks):
            block = built.model.constraints[name]
            block.low, block.high = (np.full(len(block.low), x) for x in (-np.inf, np.inf))
        own = set(map(id, self._built_in))
        translation = CvxpyTranslation(built.model, is_integer=nodes > 0)
        added = [rule for rule in self.constraints if id(rule) not in own]
        rules = self._constraints_of(translation, built) + added
        try:
            problem = cp.Problem(cp.Minimize(self.cost), rules)
        except ValueError as error:
            raise InputError(
                f"cost must be one number, and each constraint cvxpy's: {error}"
            ) from None
        if not problem.is_dcp():
            raise InputError("what has been added is not convex by cvxpy's rules (DCP)")
        built.model.solver = solver or _default_solver(built.model.solver, problem)
        search = SearchLimits(MILP_GAP, nodes or EFFORTS[0].nodes)
        return solved(translation, problem, search, self._model.problem.window.step_hours), problem

    def _constraints_of(
        self, translation: CvxpyTranslation, built: BuiltModel
    ) -> list[cp.Constraint]:
        """The model's constraints, and equalities that tie the user's variables to its own."""
        dollars = translation.cost * self._model.problem.window.step_hours
        ties = [
            (self._variables[name] == translation.expression(own)).set_label(name)
            for name, own in _public_expressions(built).items()
            if own.constant.size
        ]
        rows = [rule for block in translation.constraints.values() for rule in block]
        return [*rows, *ties, (self._model_cost == dollars).set_label("cost")]


def formulate(observation: Observation) -> Formulation:
    """The window that `dc` would solve, as a cvxpy model to change and then solve.

        model = gridmpc.formulate(observation)
        model.constraints.append(model.state_of_charge >= 20)
        setpoints = model.solve()

    Args:
        observation: What a controller's `decide` is given, or `Simulation.observe` returns.
    """
    if not isinstance(observation, Observation):
        raise InputError(f"formulate takes an Observation, not {type(observation).__name__}")
    problem = _loss_block_problem(rolling_problem(observation))
    window, fitted = problem.window, Dc().solved(problem)[0].model
    if isinstance(fitted.network, LossBlockNetwork):
        curves = fitted.network.curves
    else:
        curves = LossCurves(window, 1, np.zeros(window.in_service.shape))
    network = LossBlockNetwork(curves, problem.overload_price, security=fitted.network.security)
    return Formulation(DcModel(problem, network, near_mw=fitted.near_mw))


@dataclass(frozen=True, eq=False, kw_only=True)
class _UserDcModel(DcModel):
    formulation: Formulation
    solver: str | None
    answers: dict[Solution, tuple[cp.Problem, object]] = field(default_factory=dict)
    """cvxpy's problem and solution of each solve, since the best need not be the last."""

    def optimum(self, built: BuiltModel, basis: Basis | None = None, nodes: int = 0) -> Solution:
        solution, problem = self.formulation._solve_with_changes(built, self.solver, nodes)
        self.answers[solution] = problem, problem.solution
        return solution


def _public_expressions(built: BuiltModel) -> dict[str, Expr]:
    devices, batteries = built.devices, built.devices.batteries
    assert built.flow is not None
    return {
        "generation": devices.generation,
        "renewable": devices.powers["renewable_mw"],
        "charge": batteries.charge,
        "discharge": batteries.discharge,
        "state_of_charge": batteries.level,
        "flow": built.flow,
        "shed": devices.shed,
    }


def _range_without_ramps(problem: DispatchProblem) -> tuple[Array, Array]:
    """The units' output range with ramp limits removed, except that into the first step."""
    window, (low, high) = problem.window, problem.window.output_range(problem.state)
    is_first = np.arange(window.steps) == 0
    return np.where(is_first, low, window.floor_mw), np.where(is_first, high, window.ceiling_mw)


def _loss_block_problem(problem: DispatchProblem) -> DispatchProblem:
    """The problem for the loss-block network, which has flow variables; lossless if `dc` is."""
    window = problem.window
    if window.method.loss_model != "none":
        return replace(problem, window=window.with_method(loss_model="blocks"))
    branches = replace(window.grid.branches, resistance_pu=0 * window.grid.branches.resistance_pu)
    return replace(problem, window=replace(window, grid=replace(window.grid, branches=branches)))


def _default_solver(stated: str, problem: cp.Problem) -> str:
    if problem.is_lp():
        return stated
    if not problem.is_mixed_integer():
        return "CLARABEL"
    return "SCIP" if stated == DIRECT_SOLVER else stated
