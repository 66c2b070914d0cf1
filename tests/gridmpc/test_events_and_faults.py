"""Outages, scalings and forecast updates; controllers and plants that fail."""

import numpy as np
import pytest

import gridmpc
from tests.physics import check_trace
from tests.small import CONTROLLERS, battery, case_text, line, scenario, unit

DURING = {"start": "2021-01-01T00:30", "end": "2021-01-01T01:00"}


def close(values, expected, atol=1e-3):
    np.testing.assert_allclose(values, np.broadcast_to(expected, values.shape), atol=atol)


def outage(target, name, **times):
    return {"event": [{"kind": "outage", "target": target, "name": name, **DURING, **times}]}


def run(case, controllers=CONTROLLERS):
    trace = gridmpc.run(case, controllers)
    check_trace(trace)
    assert (trace.status < 2).all()
    return trace


class Spy:
    """Follows the plan, and keeps what it was shown."""

    def __init__(self):
        self.seen = []

    def decide(self, observation):
        self.seen.append(observation)
        return gridmpc.Setpoints(observation.plan.generation_mw[:, 0])


def observations(case):
    gridmpc.run(case, spy := Spy())
    return spy.seen


def test_a_generator_outage_is_learnt_of_when_it_happens(tmp_path):
    case = scenario(tmp_path, [unit(10, 100), unit(50, 60)], [80] * 6, outage("generator", "G1"))
    trace = run(case)
    close(trace.generation.sel(generator="G1"), [80, 80, 0, 0, 80, 80])
    close(trace.load_shed.sum("bus"), [0, 0, 20, 20, 0, 0])
    expected = [[True] * 6, [True] * 5, [False] * 4, [False] * 3, [True] * 2, [True]]
    assert [list(seen.window.committed[0]) for seen in observations(case)] == expected


def test_an_outage_within_a_step_comes_as_a_surprise(tmp_path):
    keys = outage("generator", "G1", start="2021-01-01T00:35")
    trace = run(scenario(tmp_path, [unit(10, 100), unit(50, 100)], [80] * 6, keys), "dc")
    close(trace.generation_setpoint.isel(time=2), [80, 0])
    close(trace.generation.isel(time=2), [0, 80])


def test_models_follow_the_new_topology(tmp_path):
    units, lines = [unit(10, 200), unit(50, 200, bus=2)], [line(1, 2, 0.01, rating=60)] * 2
    trace = run(
        scenario(tmp_path, units, {1: [0] * 6, 2: [100] * 6}, outage("branch", "L1"), lines=lines)
    )
    close(trace.generation.sel(generator="G2"), [0, 0, 40, 40, 0, 0], atol=0.2)
    close(trace.flow_from.sel(branch="L1"), [50, 50, 0, 0, 50, 50], atol=0.01)


@pytest.mark.parametrize(
    ("network", "local", "shed"),
    [("ac", [], 50), ("dc", [], 50), ("ac", [unit(50, 30, bus=3)], 20)],
)
def test_islands_each_balance_or_shed(tmp_path, network, local, shed):
    lines = [line(1, 2, r=0.01), line(2, 3, 0.001)]
    demand = {1: [20] * 6, 2: [40] * 6, 3: [10] * 6}
    keys = outage("branch", "L1") | {"plant.network": network}
    trace = run(scenario(tmp_path, [unit(10, 100, 30), *local], demand, keys, lines=lines))
    close(trace.load_shed.sum("bus"), [0, 0, shed, shed, 0, 0])
    close(trace.surplus.sel(bus=1), [0, 0, 10, 10, 0, 0])


def test_a_scaling_changes_actuals_and_not_the_forecast(tmp_path):
    keys = {"event": [{"kind": "scale", "target": "demand", "area": 1, "factor": 1.5, **DURING}]}
    trace = run(scenario(tmp_path, [unit(10, 100)], [40] * 6, keys), "dc")
    close(trace.demand.sel(bus=1), [40, 40, 60, 60, 40, 40])
    close(trace.demand_forecast, 40)


@pytest.mark.parametrize(
    ("update", "expected"),
    [("none", [50, 50, 50]), ("perfect", [60, 70, 80]), ("persistence", [55, 52.5, 51.25])],
)
def test_forecast_updates(tmp_path, update, expected):
    keys = {"forecast.update": update, "forecast.fade_per_hour": 0.5**4}
    series = {"demand_forecast": {1: [50] * 4}}
    case = scenario(tmp_path, [unit(10, 100)], [60, 60, 70, 80], keys, series=series)
    close(observations(case)[1].window.demand_mw, expected)


def test_an_observation_is_read_only_and_holds_no_view_of_the_future(tmp_path):
    seen = observations(scenario(tmp_path, [unit(10, 100)], [50] * 4))[1]
    for record in (seen.window, seen.plan, seen.state, seen.measured):
        for values in vars(record).values():
            if isinstance(values, np.ndarray):
                assert values.base is None
                assert not values.flags.writeable


def test_the_plant_meets_an_imbalance_with_units_then_renewables_then_storage(tmp_path):
    keys = battery(100, 10, initial_mwh=50) | {"forecast.update": "none"}
    keys |= {"renewable.w.bus": 1, "renewable.w.capacity_mw": 20}
    series = {"demand_forecast": {1: [70] * 6}, "renewable": {"w": [20] * 6}}
    case = scenario(tmp_path, [unit(10, 60, 40)], [75, 88, 95, 50, 35, 20], keys, series=series)
    trace = run(case, {"spy": Spy}).isel(controller=0)
    close(trace.generation[:, 0], [55, 60, 60, 40, 40, 40])
    close(trace.renewable_output[:, 0], [20, 20, 20, 10, 0, 0])
    close((trace.discharge - trace.charge)[:, 0], [0, 8, 10, 0, -5, -10])
    close((trace.load_shed - trace.surplus)[:, 0], [0, 0, 5, 0, 0, -10])


def test_the_impossible_is_held_to_physics_and_both_values_are_traced(tmp_path):
    class Greedy:
        def decide(self, observation):
            return gridmpc.Setpoints([1e6], discharge_mw=[1e6], shed_mw=[-1e6], voltage_pu=[9])

    keys = battery(4, 10) | {"generator.G1.ramp_mw_per_min": 1, "generator.G1.initial_mw": 40}
    trace = run(scenario(tmp_path, [unit(10, 100)], [50] * 4, keys), Greedy)
    close(trace.generation_setpoint, 1e6)
    close(trace.discharge.sum(), 8)


@pytest.mark.parametrize(
    ("wrong", "cause"),
    [
        (lambda: 1 / 0, "ZeroDivisionError"),
        (lambda: gridmpc.Setpoints([np.nan, 0]), "NaN"),
        (lambda: gridmpc.Setpoints([1, 2, 3]), "shape"),
        (lambda: None, "NoneType"),
    ],
)
def test_x3_a_failed_step_falls_back_and_is_marked(tmp_path, wrong, cause):
    class Flaky(Spy):
        def decide(self, observation):
            return wrong() if observation.step == 3 else super().decide(observation)

    trace = gridmpc.run(scenario(tmp_path, [unit(10, 60), unit(30, 60)], [80] * 6), Flaky)
    check_trace(trace)
    assert list(trace.status.values[0]) == [0, 0, 0, 2, 0, 0]
    assert cause in trace.fault.values[0, 3]
    close(trace.generation_setpoint, [60, 20])
    assert gridmpc.summary(trace).fallback_steps.item() == 1


@pytest.mark.parametrize(
    ("mw", "cause"), [(130, "MVAr that no device"), (900, "lossless DC flows")]
)
def test_a_plant_power_flow_without_a_solution_is_marked(tmp_path, mw, cause):
    (tmp_path / "weak.m").write_text(case_text([unit(10, 1000)], {1: 0, 2: mw}, [line(1, 2, 0.4)]))
    keys = {"time.hours": 0.5, "commitment.voltage_schedule": False}
    trace = gridmpc.run(gridmpc.load(tmp_path / "weak.m", keys), "uc-gsf")
    assert (trace.status == 2).all()
    assert cause in trace.fault.values[0, 0]
    close(trace.generation, mw)


def test_a_transfer_that_is_impossible_at_the_lowest_voltage_keeps_its_ac_flows(tmp_path):
    """Over x = 0.4, at most 150 MW reach a bus at 0.6 p.u., and 212 MW one at 0.85 p.u."""
    (tmp_path / "weak.m").write_text(case_text([unit(10, 1000)], {1: 0, 2: 180}, [line(1, 2, 0.4)]))
    keys = {"time.hours": 0.25, "commitment.voltage_schedule": False}
    trace = gridmpc.run(gridmpc.load(tmp_path / "weak.m", keys), "uc-gsf").squeeze()
    cosine = (1 - (1.8 * 0.4 / 0.85) ** 2) ** 0.5
    close(trace.voltage, [1, 0.85])
    close(trace.shortfall_mvar, [0, 100 * (0.85**2 - 0.85 * cosine) / 0.4])
    assert trace.status == 2


def test_uc_gsf_curtails_wind_where_that_is_the_remedy(tmp_path):
    keys = {"renewable.w.bus": 1, "renewable.w.capacity_mw": 100, "plant.network": "dc"}
    series = {"renewable_forecast": {"w": [40] * 4}, "renewable": {"w": [90] * 4}}
    demand, lines = {1: [0] * 4, 2: [100] * 4}, [line(1, 2, rating=60)]
    keys["forecast.update"] = "perfect"
    case = scenario(tmp_path, [unit(10, 100, bus=2)], demand, keys, lines=lines, series=series)
    trace = run(case, "uc-gsf")
    close(trace.curtailment, 30)
    close(trace.loading, 1)


def test_the_same_seed_gives_the_same_trace_whoever_else_takes_part():
    keys = {"time.hours": 1, "time.horizon_steps": 3, "errors.demand.sigma": 0.05, "seed": 7}
    together, alone, other = (
        gridmpc.run(gridmpc.load("ieee14", keys | changed), names).drop_vars("solve_seconds")
        for names, changed in ((CONTROLLERS, {}), (["ac-lp"], {}), (["ac-lp"], {"seed": 8}))
    )
    assert together.sel(controller=["ac-lp"]).assign_attrs(method=alone.method).identical(alone)
    assert not other.demand.equals(alone.demand)


def links(*ends):
    rows = (f"{a} {b} 1 0 0 0 0 1 1 -100 100 0 0 0 0 0 0;" for a, b in ends)
    return f"mpc.dcline = [{' '.join(rows)}];\n"


def test_power_passes_through_an_island_on_links(tmp_path):
    units, demand = [unit(10, 200), unit(50, 5, bus=2)], {1: [0] * 2, 2: [10] * 2, 3: [60] * 2}
    trace = run(scenario(tmp_path, units, demand, extra=links((1, 2), (2, 3))))
    close(trace.link_flow, [70, 60])


def test_a_link_helps_an_island_that_has_lost_its_unit(tmp_path):
    units, demand = [unit(50, 200), unit(10, 60, bus=2)], {1: [10] * 6, 2: [50] * 6}
    trace = run(scenario(tmp_path, units, demand, outage("generator", "G2"), extra=links((1, 2))))
    close(trace.link_flow[..., 0], [-10, -10, 50, 50, -10, -10])


def test_a_dead_island_sheds_its_load_at_the_price_of_lost_load(tmp_path):
    lines, demand = [line(1, 2), line(2, 3, r=0.01, b=0.1)], {1: [5] * 6, 2: [9] * 6, 3: [7] * 6}
    case = scenario(tmp_path, [unit(10, 100)], demand, outage("branch", "L1"), lines=lines)
    for trace in (gridmpc.opf(case, "ac-lp"), gridmpc.run(case, "ac-lp")):
        check_trace(trace)
        dead = trace.isel(time=[2, 3], bus=[1, 2])
        assert (trace.status == 0).all()
        close(dead.price, 10_000)
        close(dead.voltage, 0)
        close(dead.load_shed, [9, 7])


def test_no_window_is_cut_short_while_there_are_data(tmp_path):
    keys = {"time.step_minutes": 60, "time.horizon_steps": 24, "time.hours": 25}
    case = scenario(tmp_path, [unit(10, 100)], [50] * 72, keys, minutes=60)
    assert {seen.window.steps for seen in observations(case)} == {24}
