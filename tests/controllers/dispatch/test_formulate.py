"""The `dc` window in cvxpy, and other solvers through the same translation."""

import subprocess
import sys
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

import gridmpc
from controllers.dispatch.dc import Dc
from controllers.problem import rolling_problem
from controllers.solvers.model import Model
from controllers.solvers.solve import solve, solve_integer
from gridmpc.studies import felder_hiskens_exact
from gridmpc.studies.folder import StudyFolder
from simulator.settings import SolverSettings
from tests import jobs, small
from tests.physics import check_trace
from tests.small import battery, line, unit

TWO_UNITS = [unit(10, 200), unit(50, 200, bus=2)]


def seen(folder, keys=None, demand=(100, 100), **case):
    """Hours of demand at bus 2, beyond a line from the cheap unit."""
    keys = {"time.step_minutes": 60, "plant.network": "dc"} | (keys or {})
    loads, lines = {1: [0] * len(demand), 2: demand}, case.pop("lines", [line(1, 2)])
    scenario = small.scenario(folder, TWO_UNITS, loads, keys, lines=lines, minutes=60, **case)
    return gridmpc.Simulation(scenario).observe()


def objective(observation, solver="highs"):
    window = observation.window
    settings = window.settings.model_copy(update={"solver": SolverSettings(name=solver)})
    problem = rolling_problem(replace(observation, window=replace(window, settings=settings)))
    solved, gap = Dc().solved(problem)
    assert gap <= 1e-6
    return solved.solution.objective * window.step_hours


@pytest.mark.parametrize(
    ("blocks", "curve", "within"), [(0, 0, 1e-7), (4, 0, 1e-7), (4, 0.2, 1e-3)]
)
def test_successive_windows_have_one_objective_by_every_road(tmp_path, blocks, curve, within):
    """Where two solvers break a tie differently, chords are refined in other places."""
    keys = {
        "controller.dc.loss_blocks": blocks,
        "time.horizon_steps": 4,
        "branch.L1.rating_mva": 60,
    }
    keys |= {"generator.G1.cost_linear": 10, "generator.G1.cost_quadratic": curve}
    simulation = gridmpc.Simulation(jobs.windy(tmp_path, 12, keys))
    while not simulation.done:
        observation = simulation.observe()
        model, wanted = gridmpc.formulate(observation), objective(observation)
        simulation.step(model.solve())
        assert model.cost.value == pytest.approx(wanted, rel=1e-7)
        assert objective(observation, "SCIP") == pytest.approx(wanted, rel=within)
    check_trace(simulation.trace())


@pytest.mark.parametrize("resistance", [0, 0.05])
@pytest.mark.parametrize("solver", [None, "SCIP"])
def test_binaries_come_where_a_surplus_tempts_waste(tmp_path, solver, resistance):
    keys = battery(20, 30, efficiency=0.8, initial_mwh=20) | {"generator.G1.min_mw": 120}
    keys["controller.dc.loss_blocks"] = 4
    observation = seen(tmp_path, keys, lines=[line(1, 2, r=resistance)])
    model = gridmpc.formulate(observation)
    relaxed = cp.Problem(cp.Minimize(model.cost), model.constraints).solve("HIGHS")
    asked = model.solve(solver)
    assert relaxed < 0.95 * model.cost.value
    if solver and not resistance:  # Loss blocks are fitted to flows on which solvers may differ.
        assert model.cost.value == pytest.approx(objective(observation, solver), rel=1e-6)
    assert model.cost.value == pytest.approx(objective(observation), rel=1e-6)
    assert np.minimum(model.charge.value, model.discharge.value).max() < 1e-6
    assert asked.losses_mw == pytest.approx(
        resistance * model.flow.value[0, 0] ** 2 / 100, rel=0.05
    )


@pytest.mark.parametrize("solver", [None, "scip", "CLARABEL"])
def test_a_cap_on_co2_has_the_price_of_switching_fuel(tmp_path, solver):
    """Each MWh that moves from $10 and 1 t to $50 and 0.5 t saves half a tonne for $40."""
    rates = {"generator.G1.co2_linear": 1, "generator.G2.co2_linear": 0.5}
    model = gridmpc.formulate(seen(tmp_path, rates))
    model.constraints.append(cap := model.co2 <= 80)
    asked = model.solve(solver)
    assert asked.generation_mw == pytest.approx([60, 40], abs=1e-4)
    assert model.cost.value == pytest.approx(2 * 2600)
    assert cap.dual_value == pytest.approx([80, 80], abs=1e-4)
    assert asked.price == pytest.approx([90, 90], abs=1e-4)


def test_dollars_and_prices_do_not_depend_on_the_step(tmp_path):
    model = gridmpc.formulate(seen(tmp_path, {"time.step_minutes": 15}))
    model.constraints.append(model.flow <= 70)
    asked = model.solve()
    assert model.cost.value == pytest.approx(2 * (700 + 1500))
    assert asked.price == pytest.approx([10, 50])
    assert model.flow.shape == (1, 8)
    assert model.charge.shape == (0, 8)


def test_a_curved_cost_and_a_users_own_integers(tmp_path):
    observation = seen(tmp_path)
    model = gridmpc.formulate(observation)
    model.cost += 0.5 * cp.sum_squares(model.generation[0])
    assert model.solve().generation_mw == pytest.approx([40, 60], abs=1e-3)
    model, blocks = gridmpc.formulate(observation), cp.Variable(2, integer=True)
    model.constraints += [model.generation[0] == 30 * blocks]
    asked = model.solve()
    assert (blocks.value.tolist(), asked.generation_mw.tolist()) == ([3, 3], [90, 10])
    assert np.isnan(asked.price).all()


def test_a_constraint_can_be_taken_away(tmp_path):
    observation = seen(tmp_path, {"generator.G1.ramp_mw_per_min": 0.5}, demand=(50, 150))
    model = gridmpc.formulate(observation)
    model.solve()
    assert model.generation.value[0] == pytest.approx([50, 80])
    model.constraints = [rule for rule in model.constraints if rule.label != "ramp"]
    model.solve()
    assert model.generation.value[0] == pytest.approx([50, 150])


def test_what_cannot_be_solved_says_why(tmp_path):
    model = gridmpc.formulate(seen(tmp_path))
    with pytest.raises(gridmpc.InputError, match=r"'XPRESSO' is not installed.*CLARABEL.*SCIP"):
        model.solve("XPRESSO")
    with pytest.raises(gridmpc.InputError, match="no generator has a rate of CO2"):
        model.co2.sum()
    model.constraints.append(model.generation >= 300)
    with pytest.raises(gridmpc.SolveError, match="infeasible"):
        model.solve()
    with pytest.raises(gridmpc.InputError, match=r"solver\.name: .* not installed.*HIGHS"):
        gridmpc.load("ieee14", {"solver.name": "nosuch"})
    with pytest.raises(gridmpc.InputError, match=r"CLARABEL takes no integer models.*SCIP"):
        gridmpc.run(jobs.windy(tmp_path, 3, {"solver.name": "CLARABEL"}), "dc")


@pytest.mark.parametrize("solver", ["SCIP", "HIGHS"])
def test_rows_of_one_entry_or_none_have_their_duals(solver):
    model = Model(solver)
    x = model.variable("x", np.zeros(3), [9, 9, 0])
    model.minimise(x * np.array([3.0, -2, 1]) + 1)
    model.constrain("nothing", x[2:], 0, 0)
    model.constrain("each", x[:2], np.array([4.0, 1]), np.array([8.0, 6]))
    found = solve(model)
    assert (found.objective, found.dual("each").tolist()) == (3, [3, -2])
    model.constrain("impossible", x[2:], low=1)
    with pytest.raises(gridmpc.SolveError, match="infeasible"):
        solve(model)


@pytest.mark.parametrize("solver", ["SCIP", "HIGHS"])
def test_a_search_that_is_cut_short_keeps_its_start_and_a_true_bound(solver):
    size, probability = 15, np.random.default_rng(0)
    weight = probability.integers(20, 100, (4, size)) * 1.0
    models = Model(solver), Model()
    for model in models:
        x = model.variable("x", 0, np.ones(size), integer=True)
        model.constrain("room", (x * weight).sum(axis=1), high=weight.sum(axis=1) / 2)
        model.minimise(100 - x * weight.mean(axis=0) ** 1.1)
    best = solve_integer(models[1], 0, 10**6)
    for nodes in (0, 1):
        found = solve_integer(models[0], 0, nodes, best.x)
        assert found.objective == pytest.approx(best.objective)
        assert found.bound <= best.objective + 1e-6


@pytest.mark.slow
def test_every_model_of_a_run_goes_to_the_named_solver(tmp_path, monkeypatch):
    """With no forecast error and no battery, ties in a plan cost nothing."""
    keys = {"policy.ahead": {"base": "dc", "commitment": {"look_ahead_hours": 9}}}
    keys |= {"forecast.day_ahead": "perfect", "storage.battery.in_service": False}
    policies = [*small.CONTROLLERS, "ahead"]
    direct = gridmpc.run(jobs.windy(tmp_path, 9, keys), policies, workers=1)
    monkeypatch.setattr("controllers.solvers.highs._load", lambda *_: pytest.fail("HiGHS is used"))
    scenario = jobs.windy(tmp_path, 9, keys | {"solver.name": "SCIP"})
    trace = gridmpc.run(scenario, policies, workers=1, on_error="raise")
    assert trace.cost_total.values == pytest.approx(direct.cost_total.values, rel=1e-4)
    check_trace(trace)
    assert gridmpc.site(scenario, 10).sited_mwh.sum() == pytest.approx(10)


@pytest.mark.slow
def test_the_papers_window_is_dcs_but_for_chords_and_blocks(tmp_path):
    """The same blocks leave only the chords, which lose at most 0.1%."""
    found = felder_hiskens_exact.compare(StudyFolder(tmp_path, False, lambda: None))
    against_the_paper, alike, its_losses, our_losses = (finding.value for finding in found)
    assert -1e-3 < alike < 0.1
    assert 0 < our_losses < its_losses
    assert against_the_paper < alike


def test_a_default_run_does_not_import_cvxpy():
    code = (
        "import sys, gridmpc; gridmpc.run(gridmpc.load('ieee14', {'time.hours': 0.25}));"
        "assert not {'cvxpy', 'gymnasium'} & sys.modules.keys()"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def on_one_bus(folder, demand, keys, minutes=15):
    loaded = small.scenario(folder, [unit(10, 100), unit(50, 100)], demand, keys, minutes=minutes)
    return gridmpc.formulate(gridmpc.Simulation(loaded).observe())


def test_without_ramps_only_the_first_step_is_tied_to_the_past(tmp_path):
    model = on_one_bus(
        tmp_path, [90] * 3, {"generator.G1": {"ramp_mw_per_min": 1, "initial_mw": 10}}
    )
    model.constraints = [rule for rule in model.constraints if rule.label != "ramp"]
    model.solve()
    assert model.generation.value[0] == pytest.approx([25, 90, 90])


def test_a_constraint_may_turn_a_battery_round(tmp_path):
    keys = battery(40, 20, efficiency=0.9) | {"time.step_minutes": 60}
    model = on_one_bus(tmp_path, [50, 50, 150, 150], keys, minutes=60)
    model.constraints.append(model.discharge[0, 0] >= 2)
    first = model.solve()
    assert [*first.charge_mw, *first.discharge_mw] == pytest.approx([0, 2], abs=1e-6)


def test_a_quadratic_addition_has_prices_under_any_solver(tmp_path):
    model = on_one_bus(tmp_path, [90], {"solver.name": "SCIP"})
    model.cost += 0.01 * cp.sum_squares(model.generation)
    assert model.solve().price == pytest.approx([10 + 4 * 0.02 * 90], abs=1e-3)


def test_an_addition_that_cvxpy_cannot_take_says_why(tmp_path):
    model = on_one_bus(tmp_path, [90, 90], {})
    model.constraints.append(cp.square(model.generation) >= 1)
    with pytest.raises(gridmpc.InputError, match="not convex"):
        model.solve()
    model.cost += model.generation
    with pytest.raises(gridmpc.InputError, match="cost must be one number"):
        model.solve()
