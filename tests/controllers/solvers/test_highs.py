"""What we assume of HiGHS and Clarabel, and what happens when HiGHS is wrong."""

import highspy
import numpy as np
import pytest

from controllers.solvers import highs
from controllers.solvers.highs import Basis, PersistentLp, solve_integer, solve_linear
from controllers.solvers.model import Model
from controllers.solvers.solve import solve
from simulator.errors import InfeasibleError, SolveError

Highs = highspy.Highs


def dispatch(demand=15.0, *, integer=False):
    """Two units at $2 and $5. A row holds the cheaper one to 10.5."""
    model = Model()
    output = model.variable("output", np.zeros((2, 1)), 20, integer=integer)
    model.constrain("balance", output.sum(axis=0), demand, demand)
    model.constrain("limit", output[0], high=10.5)
    model.minimise(output * np.array([[2], [5]]))
    return model, output


@pytest.mark.parametrize("constant", [0, 1000, -1000])
def test_a_loaded_relaxation_answers_only_under_its_cutoff(constant):
    """With at most 10.5, 8 or 2 from the cheaper unit, 15 cost $43.5, $51 or $69."""
    model, output = dispatch(integer=True)
    model.minimise(output[0] * 0 + constant)
    relaxation = PersistentLp(model, Basis())

    def cost(high, cutoff):
        found = relaxation.solve(
            np.arange(2), np.zeros(2), np.array(high, float), constant + cutoff
        )
        return found and found.objective - constant

    assert cost([20, 20], 44) == pytest.approx(43.5)
    assert cost([2, 20], 68) is None
    assert cost([8, 20], 52) == pytest.approx(51)
    assert cost([8, 6], 10**6) is None
    assert cost([2, 20], 70) == pytest.approx(69)


def misbehaving(monkeypatch, times, **methods):
    """The first few solvers answer wrongly. Returns each solver's presolve setting."""
    presolves = []

    class Faulty(Highs):
        def run(self):
            presolves.append(self.getOptionValue("presolve")[1])
            return super().run()

    for name, wrong in methods.items():

        def answer(self, name=name, wrong=wrong):
            right = getattr(Highs, name)(self)
            return wrong(right) if len(presolves) <= times else right

        setattr(Faulty, name, answer)
    monkeypatch.setattr("controllers.solvers.highs.Highs", Faulty)
    return presolves


def off_by_one(solution):
    solution.col_value = [solution.col_value[0], solution.col_value[1] - 1]
    return solution


FAULTS = [
    {"getModelStatus": lambda _: highspy.HighsModelStatus.kInfeasible},
    {"getModelStatus": lambda _: highspy.HighsModelStatus.kTimeLimit},
    {"getSolution": off_by_one},
]


@pytest.mark.parametrize("is_curved", [False, True])
def test_a_dual_is_the_objectives_rise_per_unit_rise_of_the_bound(is_curved):
    model, output = dispatch()
    model.minimise_squares(np.array([[0], [0.1 * is_curved]]), output)
    solution, price = solve(model), 5 + 0.2 * 4.5 * is_curved
    np.testing.assert_allclose(solution[output], [[10.5], [4.5]], atol=1e-6)
    np.testing.assert_allclose(solution.dual("balance"), price, atol=1e-6)
    np.testing.assert_allclose(solution.dual("limit"), 2 - price, atol=1e-6)


def test_an_integer_model_has_a_bound_and_no_duals():
    model, _ = dispatch(integer=True)
    model.minimise(100.0)
    solution = solve_integer(model, gap=0, max_nodes=10)
    assert solution.objective == solution.bound == 145
    assert np.isnan(solution.duals).all()


@pytest.mark.parametrize("fault", FAULTS)
def test_x1_a_wrong_answer_is_retried_cold_and_without_presolve(monkeypatch, fault):
    presolves = misbehaving(monkeypatch, 1, **fault)
    assert solve_linear(dispatch()[0], Basis()).objective == 43.5
    assert presolves == ["choose", "off"]


@pytest.mark.parametrize("fault", FAULTS)
def test_x1_a_second_wrong_answer_is_an_error(monkeypatch, fault):
    presolves = misbehaving(monkeypatch, 2, **fault)
    with pytest.raises(SolveError):
        solve_linear(dispatch()[0])
    assert len(presolves) == 2


def test_a_model_that_is_truly_infeasible_says_so():
    with pytest.raises(InfeasibleError):
        solve_linear(dispatch(50)[0])


def test_x2_no_clock_runs_across_windows(monkeypatch):
    seen, load, basis = [], highs._load, Basis()

    def monitored(*arguments):
        solver = load(*arguments)
        seen.append((solver.getRunTime(), solver.getOptionValue("time_limit")[1]))
        return solver

    monkeypatch.setattr(highs, "_load", monitored)
    for demand in np.linspace(11, 30, 500):
        assert solve_linear(dispatch(demand)[0], basis).objective == pytest.approx(
            5 * demand - 31.5
        )
    assert seen == [(0, np.inf)] * 500


def test_other_code_may_choose_more_threads_before_and_after():
    def solve_on_two_threads():
        other = Highs()
        other.setOptionValue("output_flag", False)
        other.setOptionValue("threads", 2)
        other.addVar(0, 1)
        other.run()
        return other.getModelStatus()

    for _ in range(2):
        assert solve_linear(dispatch()[0]).objective == 43.5
        assert solve_on_two_threads() == highspy.HighsModelStatus.kOptimal


def test_a_number_that_is_not_one_is_no_solution():
    with pytest.raises(SolveError):
        solve_linear(dispatch(np.nan)[0])
