"""The choice of solver."""

from controllers.solvers.conic import solve_conic
from controllers.solvers.highs import Basis, solve_linear
from controllers.solvers.model import Model, Solution


def solve(model: Model, basis: Basis | None = None) -> Solution:
    """The optimum with integrality relaxed: by simplex, unless the model is curved."""
    return solve_linear(model, basis) if model.is_linear else solve_conic(model)
