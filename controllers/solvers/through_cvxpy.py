"""Solving a translated model with any solver that cvxpy has."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from controllers.solvers.model import Model, Solution, relative_gap
from controllers.solvers.translation import CvxpyTranslation
from simulator.data.arrays import Array
from simulator.errors import InfeasibleError, InputError, SolveError
from simulator.solvers import installed_solver_name


class SearchLimits(NamedTuple):
    """When a branch-and-bound search may stop: at a relative gap, or a number of nodes."""

    gap: float
    nodes: int


class SolverOptions(NamedTuple):
    """One solver's fixed options and option names, which cvxpy does not standardise."""

    always: dict[str, Any]
    gap: str
    nodes: str
    absolute_gap: Callable[[Any], float]
    """Reads the absolute optimality gap from the solver's statistics."""


SOLVER_OPTIONS = {
    "HIGHS": SolverOptions(
        {},
        "mip_rel_gap",
        "mip_max_nodes",
        lambda info: info.objective_function_value - info.mip_dual_bound,
    ),
    "SCIP": SolverOptions(
        {"numerics/feastol": 1e-8},
        "limits/gap",
        "limits/totalnodes",
        lambda found: found["model"].getPrimalbound() - found["model"].getDualbound(),
    ),
    "GUROBI": SolverOptions({"Threads": 1}, "MIPGap", "NodeLimit", lambda m: m.ObjVal - m.ObjBound),
}
"""Any other solver runs with its own defaults, and its "optimal" status is trusted."""


def solve_model(model: Model, search: SearchLimits | None = None) -> Solution:
    """Solve a model through cvxpy. Integrality is relaxed unless `search` gives limits."""
    translation = CvxpyTranslation(model, is_integer=search is not None)
    rules = [rule for block in translation.constraints.values() for rule in block]
    return solved(translation, cp.Problem(cp.Minimize(translation.cost), rules), search)


def solve_from_start(model: Model, search: SearchLimits, start: Array | None) -> Solution:
    """Solve an integer model. cvxpy passes no warm start on, so `start` is kept unless beaten."""
    known = []
    with suppress(InfeasibleError):
        known += [] if start is None else [solve_model(model.with_first_block_fixed(start))]
    try:
        found = solve_model(model, search)
    except SolveError:
        if not known:
            raise
        return replace(known[0], bound=-np.inf, is_optimal=False)
    best = min([found, *known], key=lambda solution: solution.objective)
    return replace(found, x=best.x, objective=best.objective)


def solved(
    translation: CvxpyTranslation,
    problem: cp.Problem,
    search: SearchLimits | None,
    scale: float = 1,
) -> Solution:
    """Solve a cvxpy problem built on `translation`, whose cost is `scale` times the model's."""
    model, name = translation.model, installed_solver_name(translation.model.solver)
    known, is_integer = SOLVER_OPTIONS.get(name), problem.is_mixed_integer()
    options = dict(known.always) if known else {}
    if known and search and is_integer:
        options |= {known.gap: search.gap, known.nodes: search.nodes}
    _run(problem, name, options)
    x, objective = translation.program.checked_point(translation.x(), name), problem.value / scale
    if not (is_integer and known):
        if problem.status != cp.OPTIMAL:
            raise SolveError(f"{name} ends with '{problem.status}'")
        return Solution(model, x, translation.duals() / scale, objective, objective)
    bound = objective - known.absolute_gap(problem.solver_stats.extra_stats) / scale
    is_close = search is not None and bool(relative_gap(objective, bound) <= search.gap)
    is_optimal = problem.status == cp.OPTIMAL or is_close
    return Solution(model, x, np.full(model.rows, np.nan), objective, bound, is_optimal)


def _run(problem: cp.Problem, name: str, options: dict[str, Any]) -> None:
    able = sorted(cp.reductions.solvers.defines.INSTALLED_MI_SOLVERS)
    if problem.is_mixed_integer() and name not in able:
        raise InputError(
            f"the solver {name} takes no integer models; those installed that do are "
            f"{', '.join(able)}"
        )
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")  # Also at a limit.
            problem.solve(name, **options)
    except (cp.SolverError, KeyError) as error:  # SCIP's interface raises the latter at a limit.
        raise SolveError(f"{name} gives no solution: {error}") from None
    if problem.status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE):
        raise InfeasibleError(f"{name} finds the model infeasible")
    if problem.status not in cp.settings.SOLUTION_PRESENT:
        raise SolveError(f"{name} ends with '{problem.status}' and no solution")
