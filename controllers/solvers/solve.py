"""The choice of solver. cvxpy is imported only if a model names one of its solvers."""

from typing import Any

from controllers.solvers import highs
from controllers.solvers.conic import solve_conic
from controllers.solvers.highs import Basis
from controllers.solvers.model import Model, Solution
from simulator.data.arrays import Array
from simulator.settings import DIRECT_SOLVER


def solve(model: Model, basis: Basis | None = None) -> Solution:
    """Solve with integrality relaxed. Only HiGHS warm-starts from `basis`, and updates it."""
    if not model.is_linear:
        return solve_conic(model)
    if model.solver == DIRECT_SOLVER:
        return highs.solve_linear(model, basis)
    from controllers.solvers.through_cvxpy import solve_model

    return solve_model(model)


def solve_integer(
    model: Model, gap: float, max_nodes: int, start: Array | None = None, **highs_options: Any
) -> Solution:
    """The best point within a relative gap or node limit. `start` has the first block's values."""
    if model.solver == DIRECT_SOLVER:
        return highs.solve_integer(model, gap, max_nodes, start, **highs_options)
    from controllers.solvers.through_cvxpy import SearchLimits, solve_from_start

    return solve_from_start(model, SearchLimits(gap, max_nodes), start)
