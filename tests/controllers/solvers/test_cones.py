import numpy as np
import pytest

from controllers.solvers.conic import ConicForm, solve_relaxation
from controllers.solvers.model import Model
from simulator.errors import InfeasibleError


def disc(radius=5):
    """The least of 3 x + 4 y on a disc is -5 radii."""
    model = Model()
    x = model.variable("x", [-10, -10], 10)
    model.limit_norm([x[0], x[1]], radius)
    model.minimise(x * np.array([3, 4]))
    return model, x


def test_a_linear_cost_on_a_disc():
    model, x = disc()
    solution = solve_relaxation(model)
    assert solution[x] == pytest.approx([-3, -4], abs=1e-4)
    assert -25 - 1e-6 < solution.bound <= -25


def test_the_largest_eigenvalue_is_the_least_shift_that_leaves_a_matrix_semidefinite():
    matrix = np.random.default_rng(0).normal(size=(4, 4))
    matrix += matrix.T
    model = Model()
    shift = model.variable("shift", [-100], 100)
    model.keep_semidefinite(shift * np.eye(4) - matrix)
    model.minimise(shift)
    assert solve_relaxation(model).bound == pytest.approx(np.linalg.eigvalsh(matrix)[-1], abs=1e-6)


@pytest.mark.parametrize("tolerance", [1, 1e-1, 1e-3])
def test_the_bound_of_a_solve_that_stopped_early_still_holds(tolerance):
    form = ConicForm(disc()[0])
    found = form.run(tolerance)
    x, cost = np.array(found.x), form.program.cost
    assert -71 < cost @ x + form.dual_bound_correction(cost, x, np.array(found.z)) < -25


def test_infeasibility_is_proved_only_beyond_the_edge():
    model, x = disc()
    model.constrain("far", x[:1], low=4.999)
    solve_relaxation(model)
    model.constrain("further", x[:1], low=5.001)
    with pytest.raises(InfeasibleError):
        solve_relaxation(model)
