import json

import cvxpy as cp
import numpy as np
import pytest

import gridmpc
from gridmpc.closed_forms import f_min, h_min, h_sat
from tests import small
from tests.physics import check_trace
from tests.small import battery, line, unit

HOURLY = {"time.step_minutes": 60}


def hourly(folder, units, demand, keys=None, **more):
    return small.scenario(folder, units, demand, HOURLY | (keys or {}), minutes=60, **more)


def two_buses(folder, demand, rating):
    units, lines = [unit(0, 1000, quadratic=0.5)], [line(1, 2, rating=rating)]
    return hourly(folder, units, {1: 0 * demand, 2: demand}, lines=lines)


def peak(folder, keys=None, minutes=60):
    """An hour with 40 MW to spare at $10, then one that needs 30 MW at $50."""
    demand = np.repeat([60, 130], 60 // minutes)
    keys = {"time.step_minutes": minutes} | (keys or {})
    return small.scenario(folder, [unit(10, 100), unit(50, 100)], demand, keys, minutes=minutes)


def sited(*args, **options):
    trace = gridmpc.site(*args, **options)
    check_trace(trace, network="dc")
    assert not trace.load_shed.any()
    assert trace.loading.values.max(initial=0) <= 1 + 1e-6
    return trace


@pytest.mark.parametrize("minutes", [60, 15])
@pytest.mark.parametrize(
    ("budget", "size", "value"), [(0, 0, 40), (10, 10, 40), (30, 30, 0), (99, 30, 0)]
)
def test_each_mwh_saves_the_spread_until_the_peak_is_gone(tmp_path, minutes, budget, size, value):
    trace = sited(peak(tmp_path, minutes=minutes), budget)
    assert trace.sited_mwh.values == pytest.approx([size])
    assert trace.cost_total.item() == pytest.approx(3100 - 40 * size)
    assert trace.marginal_value.item() == pytest.approx(value)
    assert trace.saturating_budget_mwh.item() == pytest.approx(30)
    assert trace.cost_at_budget.values == pytest.approx(3100 - 40 * trace.budget.values.clip(0, 30))


def test_at_a_kink_the_value_is_that_of_a_further_mwh(tmp_path):
    units = [unit(10, 100), unit(20, 20), unit(50, 100)]
    assert sited(hourly(tmp_path, units, [60, 130]), 10).marginal_value.item() == pytest.approx(10)


def test_efficiencies_and_the_power_ratio(tmp_path):
    lossy = sited(peak(tmp_path), 10, charge_efficiency=0.8, discharge_efficiency=0.9)
    assert lossy.cost_total.item() == pytest.approx(3100 + 12.5 * 10 - 9 * 50)
    slow = sited(peak(tmp_path), 40, mw_per_mwh=0.25)
    assert slow.cost_total.item() == pytest.approx(3100 - 10 * 40)
    assert slow.saturating_budget_mwh.item() == pytest.approx(120)
    assert slow.storage_charge_mw.item() == pytest.approx(10)


def test_only_a_free_start_serves_a_peak_that_comes_first(tmp_path):
    scenario = hourly(tmp_path, [unit(10, 100), unit(50, 100)], [130, 60])
    assert sited(scenario, 10).cost_total.item() == pytest.approx(3100)
    free = sited(scenario, 10, free_start=True)
    assert free.cost_total.item() == pytest.approx(2700)
    assert free.storage_initial_mwh.item() == pytest.approx(10)
    assert free.state_of_charge.values[0, -1, 0] == pytest.approx(10)


@pytest.mark.parametrize(("must_run", "cost"), [(False, 1200), (True, 1200 + 80 * 40)])
def test_only_a_must_run_unit_keeps_its_minimum(tmp_path, must_run, cost):
    keys = {"generator.G2.must_run": must_run}
    scenario = hourly(tmp_path, [unit(10, 100), unit(50, 100, 40)], [60, 60], keys)
    assert sited(scenario, 0).cost_total.item() == pytest.approx(cost)


def test_a_battery_that_is_there_already_works_beside_the_new(tmp_path):
    trace = sited(peak(tmp_path, battery(20, 20, initial_mwh=0, name="sited_1")), 50)
    assert trace.sited_mwh.item() == pytest.approx(10)
    assert list(trace.storage.values) == ["sited_1", "sited_1_more"]


def test_load_is_never_shed_however_cheap_that_is(tmp_path):
    scenario = hourly(tmp_path, [unit(10, 100)], [60, 100 + 100 / 3], {"costs.lost_load": 1})
    with pytest.raises(gridmpc.InputError, match=r"smallest feasible budget is 33\.3334 MWh"):
        gridmpc.site(scenario, 33)
    assert sited(scenario, 33.3334).min_budget_mwh.item() == pytest.approx(100 / 3)


def test_a_problem_that_no_budget_solves_says_where(tmp_path):
    scenario = two_buses(tmp_path, np.array([5.0, 12]), 10)
    with pytest.raises(gridmpc.InputError, match=r"any budget.* 2 MWh of load .* bus 2 at .*T01"):
        gridmpc.site(scenario, 100, candidates=[1])


def test_a_lossy_store_does_not_burn_a_surplus(tmp_path):
    """It must take 10 MW, of which it stores 8, and can give 6.4 back."""
    units = [unit(10, 100, 100), unit(50, 100)]
    scenario = hourly(tmp_path, units, [90, 120], {"generator.G1.must_run": True})
    lossy = {"charge_efficiency": 0.8, "discharge_efficiency": 0.8}
    trace = sited(scenario, 20, **lossy)
    assert trace.min_budget_mwh.item() == pytest.approx(8)
    assert trace.cost_total.item() == pytest.approx(2000 + 50 * (20 - 6.4))


def test_a_negative_price_is_not_earned_by_charging_and_discharging_at_once(tmp_path):
    """Taking 12.5 MW and giving 8 back wastes 4.5 MWh. Doing both at once wastes no more here."""
    scenario = hourly(tmp_path, [unit(-10, 200)], [50, 50, 50])
    with pytest.warns(gridmpc.GridmpcWarning, match="at once"):
        trace = sited(scenario, 10, charge_efficiency=0.8, discharge_efficiency=0.8)
    assert trace.cost_total.item() == pytest.approx(-10 * (150 + 4.5))
    assert trace.cost_at_budget.sel(budget=10) == pytest.approx(-10 * (150 + 4.5))


@pytest.mark.parametrize(
    "options",
    [
        *({"budget_mwh": bad} for bad in (-1, np.nan, np.inf, "9", True)),
        *({"candidates": bad} for bad in ([], [7], "1", 1)),
        {"charge_efficiency": 90},
        {"discharge_efficiency": 0},
        {"mw_per_mwh": 0},
    ],
)
def test_bad_options_are_refused(tmp_path, options):
    with pytest.raises(gridmpc.InputError):
        gridmpc.site(peak(tmp_path), **{"budget_mwh": 1} | options)


def random_demand(seed):
    """It starts low, so that storage can be filled before the peak."""
    rng = np.random.default_rng(seed)
    return np.concatenate([rng.uniform(1, 3, 2), rng.uniform(1, 10, rng.integers(4, 14))]), rng


@pytest.mark.parametrize("seed", range(4))
def test_feasibility_flips_at_f_min(tmp_path, seed):
    demand, rng = random_demand(seed)
    budget = rng.uniform(0.2, 1.2) * h_sat(demand)
    rating = f_min(demand, budget)
    sited(two_buses(tmp_path, demand, rating * (1 + 1e-5)), budget)
    with pytest.raises(gridmpc.InputError, match="infeasible"):
        gridmpc.site(two_buses(tmp_path, demand, rating * (1 - 1e-5)), budget)


@pytest.mark.parametrize("seed", range(4, 6))
def test_the_budgets_are_h_min_and_h_sat_and_the_load_bus_is_enough(tmp_path, seed):
    demand, rng = random_demand(seed)
    rating = f_min(demand, rng.uniform(0.1, 0.8) * h_sat(demand))
    scenario, least, most = (
        two_buses(tmp_path, demand, rating),
        h_min(demand, rating),
        h_sat(demand),
    )
    with pytest.raises(gridmpc.InputError, match="too small"):
        gridmpc.site(scenario, least * (1 - 1e-5))
    anywhere, at_load = (sited(scenario, least, candidates=buses) for buses in (None, [2]))
    assert anywhere.min_budget_mwh.item() == pytest.approx(least, rel=1e-6)
    assert anywhere.saturating_budget_mwh.item() == pytest.approx(most, rel=1e-4)
    assert at_load.cost_total.item() == pytest.approx(anywhere.cost_total.item(), rel=1e-6)
    middle = anywhere.isel(budget=2)
    only_there = sited(scenario, middle.budget.item(), candidates=[2]).cost_total.item()
    assert only_there == pytest.approx(middle.cost_at_budget.item(), rel=1e-6)
    cost = anywhere.cost_at_budget.values
    slopes = np.diff(cost) / np.diff(anywhere.budget.values)
    assert (slopes < 0).all()
    assert (np.diff(slopes) > 0).all()
    assert sited(scenario, 2 * most).cost_total.item() == pytest.approx(cost[-1], rel=1e-8)
    unlimited = written_out(scenario, 2 * most)
    assert cost[-1] == pytest.approx(unlimited, rel=1e-7)


def written_out(scenario, budget, efficiency=1, ratio=None, free_start=False):
    """The least cost by angles, with a store at every bus, for hourly steps."""
    grid, demand = scenario.grid, scenario.demand.actual[:, : scenario.clock.steps]
    units, lines, eye = grid.generators, grid.branches, np.eye(len(grid.buses))
    output = cp.Variable((len(units), demand.shape[1]), nonneg=True)
    charge, discharge = (cp.Variable(demand.shape, nonneg=True) for _ in "cd")
    size, start = (cp.Variable((len(eye), 1), nonneg=True) for _ in "ss")
    incidence = eye[lines.from_bus] - eye[lines.to_bus]
    flow = incidence / lines.reactance_pu[:, None] @ cp.Variable(demand.shape)
    level = start + cp.cumsum(efficiency * charge - discharge / efficiency, axis=1)
    rules = [
        eye[:, units.bus] @ output + discharge - charge - demand == incidence.T @ flow,
        cp.abs(flow) <= lines.rating_mva[:, None],
        output <= units.max_mw[:, None],
        *(level >= 0, level <= size, level[:, -1:] == start, cp.sum(size) <= budget),
        *([] if free_start else [start == 0]),
        *([charge <= ratio * size, discharge <= ratio * size] if ratio else []),
    ]
    cost = cp.sum(units.cost_slope[:, 0] @ output + units.cost_quadratic @ cp.square(output))
    return cp.Problem(cp.Minimize(cost), rules).solve(cp.CLARABEL)


def random_mesh(folder, seed):
    """A ring with chords. Each bus can serve itself dearly, and two have cheap power."""
    rng, buses = np.random.default_rng(seed), range(1, 10)
    curve = 0.05 * (seed % 2)
    units = [unit(rng.uniform(40, 90), 50, bus=bus, quadratic=curve) for bus in buses]
    units += [unit(rng.uniform(5, 20), 120, bus=bus, quadratic=curve) for bus in (1, 5)]
    ends = [(bus, bus % 9 + 1) for bus in buses] + [(1, 4), (2, 7), (5, 8)]
    lines = [line(*pair, rng.uniform(0.05, 0.2), rating=rng.uniform(15, 45)) for pair in ends]
    demand = {bus: rng.uniform(0, 40, 8) for bus in buses}
    return hourly(folder, units, demand, lines=lines)


@pytest.mark.parametrize("seed", [0, 3, 4])
def test_a_congested_mesh_costs_what_the_problem_written_out_does(tmp_path, seed):
    scenario = random_mesh(tmp_path, seed)
    eta, ratio, free = [(1, None, False), (1, 0.5, True), (0.9, 0.3, False)][seed // 2]
    efficiencies = {"charge_efficiency": eta, "discharge_efficiency": eta}
    trace = sited(scenario, 20, mw_per_mwh=ratio, free_start=free, **efficiencies)

    def least(budget):
        return written_out(scenario, budget, eta, ratio, free)

    cost, most = least(20), trace.saturating_budget_mwh.item()
    assert trace.cost_total.item() == pytest.approx(cost, rel=1e-6)
    assert trace.sited_mwh.sum().item() == pytest.approx(min(20, most))
    assert trace.marginal_value.item() == pytest.approx((cost - least(20.05)) / 0.05, 0.01, 1e-4)
    assert trace.cost_at_budget[-1].item() == pytest.approx(least(2 * most), rel=1e-6)
    assert least(0.95 * most) > least(most) + 1e-3


def test_the_written_scenario_is_the_given_one_with_the_stores(tmp_path, monkeypatch):
    keys = battery(5, 5, name='a "b".é', terminal_mwh="free") | {
        "seed": 7,
        "errors.demand.sigma": 0.01,
        "errors.wind": {"model": "none", "sigma": 0.3},
        "controller.ac-lp.voltage_control": False,
        "generator.G1.cost_linear": 0,
        "event": [{"kind": "scale", "target": "demand", "factor": 1.1, "end": "2021-01-01T01:00"}],
    }
    given = peak(tmp_path, keys)
    trace = sited(given, 10, charge_efficiency=0.9, mw_per_mwh=2)
    (tmp_path / "other").mkdir()
    monkeypatch.chdir(tmp_path / "other")
    (path := tmp_path / "other" / "sited.toml").write_text(trace.attrs["sited_scenario"], "utf-8")
    assert gridmpc.load(path).files == given.files
    beside = gridmpc.load(path.rename(tmp_path / "sited.toml"))
    before, after = (json.loads(scenario.resolved) for scenario in (given, beside))
    store = after["storage"].pop("sited_1")
    del before["checksums"]["grid"], after["checksums"]["grid"]
    assert after == before
    wanted = {"energy_mwh": 10, "charge_mw": 20, "charge_efficiency": 0.9, "terminal_mwh": 0}
    assert {key: store[key] for key in wanted} == pytest.approx(wanted)
