"""The choice of solver."""

from controllers.optimise.conic import solve_conic
from controllers.optimise.highs import Basis, solve_linear
from controllers.optimise.model import Model, Solution


def solve(model: Model, basis: Basis | None = None) -> Solution:
    """The optimum with integrality relaxed: by simplex, unless the model is curved."""
    return solve_linear(model, basis) if model.is_linear else solve_conic(model)
