"""Solving a translated model with any solver that cvxpy has."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from controllers.solvers.model import Model, Solution, relative_gap
from controllers.solvers.translation import Translation
from simulator.data.arrays import Array
from simulator.errors import InfeasibleError, InputError, SolveError
from simulator.solvers import installed


class Search(NamedTuple):
    """When a search among integers may stop."""

    gap: float
    nodes: int


class Dialect(NamedTuple):
    """What cvxpy leaves to each solver's own words."""

    always: dict[str, Any]
    gap: str
    nodes: str
    open_gap: Callable[[Any], float]
    """From its statistics: how far the bound is under the best point's cost."""


DIALECTS = {
    "HIGHS": Dialect(
        {},
        "mip_rel_gap",
        "mip_max_nodes",
        lambda info: info.objective_function_value - info.mip_dual_bound,
    ),
    "SCIP": Dialect(
        {"numerics/feastol": 1e-8},
        "limits/gap",
        "limits/totalnodes",
        lambda found: found["model"].getPrimalbound() - found["model"].getDualbound(),
    ),
    "GUROBI": Dialect({"Threads": 1}, "MIPGap", "NodeLimit", lambda m: m.ObjVal - m.ObjBound),
}
"""Any other solver runs with its own defaults, and what it calls optimal is taken to be."""


def solve_model(model: Model, search: Search | None = None) -> Solution:
    """Without a search, integrality is relaxed."""
    translation = Translation(model, is_integer=search is not None)
    rules = [rule for block in translation.constraints.values() for rule in block]
    return solved(translation, cp.DispatchProblem(cp.Minimize(translation.cost), rules), search)


def search_from(model: Model, search: Search, start: Array | None) -> Solution:
    """cvxpy hands a solver no starting point, so that is kept unless the search beats it."""
    known = []
    with suppress(InfeasibleError):
        known += [] if start is None else [solve_model(model.with_fixed(start))]
    try:
        found = solve_model(model, search)
    except SolveError:
        if not known:
            raise
        return replace(known[0], bound=-np.inf, is_optimal=False)
    best = min([found, *known], key=lambda solution: solution.objective)
    return replace(found, x=best.x, objective=best.objective)


def solved(
    translation: Translation, problem: cp.DispatchProblem, search: Search | None, scale: float = 1
) -> Solution:
    """Of a problem that holds the translation, and whose cost is so many times the model's."""
    model, name = translation.model, installed(translation.model.solver)
    dialect, is_integer = DIALECTS.get(name), problem.is_mixed_integer()
    options = dict(dialect.always) if dialect else {}
    if dialect and search and is_integer:
        options |= {dialect.gap: search.gap, dialect.nodes: search.nodes}
    _run(problem, name, options)
    x, objective = translation.program.accepted(translation.x(), name), problem.value / scale
    if not (is_integer and dialect):
        if problem.status != cp.OPTIMAL:
            raise SolveError(f"{name} ends with '{problem.status}'")
        return Solution(model, x, translation.duals() / scale, objective, objective)
    bound = objective - dialect.open_gap(problem.solver_stats.extra_stats) / scale
    is_optimal = problem.status == cp.OPTIMAL or bool(
        search and relative_gap(objective, bound) <= search.gap
    )
    return Solution(model, x, np.full(model.rows, np.nan), objective, bound, is_optimal)


def _run(problem: cp.DispatchProblem, name: str, options: dict[str, Any]) -> None:
    if problem.is_mixed_integer() and name not in (able := _integer_solvers()):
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


def _integer_solvers() -> list[str]:
    return sorted(cp.reductions.solvers.defines.INSTALLED_MI_SOLVERS)
