"""Runs that are stepped by hand, or by an agent."""

import copy
import pickle
import warnings

import numpy as np
import pytest
import xarray as xr
from gymnasium.utils.env_checker import check_env

import gridmpc
from tests import small
from tests.jobs import windy
from tests.physics import check_trace
from tests.small import line, unit

OUTAGE = {"kind": "outage", "target": "generator", "name": "G2", "start": "2021-01-01T09:00"}
TIGHT = {
    "branch.L1.rating_mva": 60,
    "branch.twin": {"from_bus": 1, "to_bus": 2, "x_pu": 0.5, "rating_mva": 5},
    "commitment.reserve_fraction": 0.5,
}


@pytest.mark.slow
@pytest.mark.parametrize(("policy", "name"), [("dc", "dc"), ("risk-aware", "ac-lp")])
def test_stepping_gives_the_trace_and_the_costs_of_run(tmp_path, policy, name):
    scenario = windy(tmp_path, 27, TIGHT | {"event": [OUTAGE | {"end": "2021-01-01T15:00"}]})
    simulation, controller = gridmpc.Simulation(scenario, policy), gridmpc.controller(name)
    costs, violations = [], []
    while not simulation.done:
        assert simulation.observe() is simulation.observe()
        costs.append(simulation.step(controller.decide(simulation.observe())))
        violations.append(simulation.violation)
        assert simulation.trace().sizes["time"] == len(costs)
    whole = gridmpc.run(scenario, policy)
    xr.testing.assert_identical(
        *(x.drop_vars("solve_seconds") for x in (simulation.trace(), whole))
    )
    row = gridmpc.summary(whole).loc[policy]
    assert sum(costs) == pytest.approx(row["cost_total"])
    assert sum(violations) == pytest.approx(row["cost_violation"])
    assert row["overload_mvah"] > 0 < row["reserve_shortfall_mwh"]
    with pytest.raises(gridmpc.InputError, match="the run is over"):
        simulation.step()


def test_malformed_setpoints_take_no_step(tmp_path):
    simulation = gridmpc.Simulation(small.scenario(tmp_path, [unit(20, 200)], [100, 100]))
    with pytest.raises(gridmpc.InputError, match="no step has been taken"):
        simulation.trace()
    with pytest.raises(gridmpc.InputError, match=r"step 0: generation_mw has shape \(2,\)"):
        simulation.step(gridmpc.Setpoints(np.zeros(2)))
    with pytest.raises(gridmpc.InputError, match="list, not Setpoints"):
        simulation.step([100])
    assert simulation.step(gridmpc.Setpoints([100])) == pytest.approx(500)


def test_only_a_built_in_controller_can_be_asked_for():
    assert gridmpc.controller("dc") is not gridmpc.controller("dc")
    with pytest.raises(gridmpc.InputError, match="did you mean ac-lp"):
        gridmpc.controller("aclp")
    with pytest.raises(gridmpc.InputError, match="is a policy, whose controller is ac-lp"):
        gridmpc.controller("risk-aware")


def test_shift_factors_of_a_triangle_follow_an_outage(tmp_path):
    event = {"kind": "outage", "target": "branch", "name": "L3", "start": "2021-01-01T00:15"}
    lines, demand = [line(1, 2), line(2, 3), line(1, 3)], {1: [0, 0], 2: [0, 0], 3: [90, 90]}
    scenario = small.scenario(tmp_path, [unit(9, 99)], demand, {"event": [event]}, lines=lines)
    simulation = gridmpc.Simulation(scenario)
    thirds = np.array([[0, -2, -1], [0, 1, -1], [0, -1, -2]])
    assert simulation.observe().window.shift_factors() == pytest.approx(thirds / 3)
    simulation.step()
    radial = np.array([[0, -1, -1], [0, 0, -1], [0, 0, 0]])
    assert simulation.observe().window.shift_factors() == pytest.approx(radial)


def test_the_environment_passes_gymnasiums_check(tmp_path):
    env = gridmpc.environment(windy(tmp_path, 12))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(env, skip_render_check=True)
    assert env.observation_space.is_bounded()


def test_rewards_sum_to_the_adjusted_cost_of_the_seeds_own_day(tmp_path):
    scenario = windy(tmp_path, 24, TIGHT)
    env, winds = gridmpc.environment(scenario), []
    for seed in (3, 4):
        env.reset(seed=seed)
        env.action_space.seed(seed)
        steps = [env.step(env.action_space.sample()) for _ in range(8)]
        assert [step[2] for step in steps] == [False] * 7 + [True]
        assert all(step[0] in env.observation_space for step in steps)
        trace = env.simulation.trace()
        check_trace(trace)
        adjusted = gridmpc.summary(trace)["cost_adjusted"].item()
        assert sum(step[1] for step in steps) == pytest.approx(-adjusted)
        winds.append(trace.renewable_available.values.ravel())
        same = gridmpc.load(scenario, {"seed": seed}).renewable.actual[0, :8]
        assert winds[-1].tolist() == same.tolist()
    assert (winds[0] != winds[1]).any()


def test_actions_and_observations_mean_what_the_manual_says(tmp_path):
    keys = small.battery(40, 20) | {"renewable.farm": {"bus": 1, "capacity_mw": 80}}
    series = {"renewable": {"farm": [40, 20]}}
    scenario = small.scenario(tmp_path, [unit(20, 200, 10)], [100, 50], keys, series=series)
    with pytest.warns(gridmpc.GridmpcWarning, match="every episode is the same"):
        env = gridmpc.environment(scenario)
    seen, _ = env.reset()
    part = {name: seen[at].tolist() for name, at in env.observation_parts.items()}
    assert (part["time"], part["state_of_charge"]) == ([0, 0, 1], [0.5])
    assert (part["renewable"][:3], part["demand_ahead"][:3]) == ([0.5, 0.25, 0.25], [1, 0.5, 0.5])
    low, high = env.setpoints([-1, -0.5, -0.25]), env.setpoints([1, 1, 0])
    assert (low.generation_mw, low.charge_mw, low.renewable_cap_mw) == (10, 10, 30)
    assert (high.generation_mw, high.discharge_mw, high.renewable_cap_mw) == (200, 20, np.inf)
    assert env.setpoints([0, 0, 0]).generation_mw == pytest.approx(
        200 * part["generation_planned"][0]
    )
    with pytest.raises(gridmpc.InputError, match="finite numbers"):
        env.step([0, np.nan, 0])


@pytest.mark.parametrize("name", ["dc", "ac-lp"])
def test_a_controller_forgets_its_last_run_and_a_simulation_can_be_copied(name):
    keys = {"time.hours": 0.25, "time.horizon_steps": 2, "commitment.mode": "all-on"}
    used, other = gridmpc.controller(name), keys | {"branch.L3.in_service": False}
    used.decide(gridmpc.Simulation(gridmpc.load("ieee14", keys)).observe())
    simulation = gridmpc.Simulation(gridmpc.load("ieee14", other), name)
    asked = used.decide(simulation.observe())
    assert copy.deepcopy(simulation).step(asked) == simulation.step()


@pytest.mark.parametrize("policy", ["dc", "risk-aware"])
def test_an_environment_can_be_pickled_at_any_time(tmp_path, policy):
    env = gridmpc.environment(windy(tmp_path, 12), policy)
    twin, idle = pickle.loads(pickle.dumps(env)), np.zeros(env.action_space.shape)
    assert twin.reset(seed=3)[0].tolist() == env.reset(seed=3)[0].tolist()
    env.step(idle)
    twin = pickle.loads(pickle.dumps(env))
    assert [twin.step(idle)[1] for _ in range(3)] == [env.step(idle)[1] for _ in range(3)]
