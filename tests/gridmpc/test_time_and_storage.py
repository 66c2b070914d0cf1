"""Hand-worked cases of time, hand-over between windows, and storage."""

import numpy as np
import pytest
from pytest import approx  # noqa: PT013

import gridmpc
from tests.physics import check_minimum_times, check_trace
from tests.small import CONTROLLERS, battery, line, scenario, unit

OPFS = ["dc", "ac-lp"]
COMMITTED = {"commitment.mode": "uc"}


def run(case, controllers=CONTROLLERS):
    trace = gridmpc.run(case, controllers)
    check_trace(trace)
    check_minimum_times(trace)
    assert (trace.status < 2).all()
    return trace


def each(values, expected, **tolerance):
    """Every controller gives the expected values."""
    np.testing.assert_allclose(
        values, np.broadcast_to(expected, values.shape), atol=1e-4, **tolerance
    )


@pytest.mark.parametrize("minutes", [60, 15, 5])
def test_t1_cost_and_price_do_not_depend_on_the_step(tmp_path, minutes):
    trace = run(scenario(tmp_path, [unit(20, 200)], [100] * 4, {"time.step_minutes": minutes}))
    each(trace.cost_total, 2000)
    each(trace.price.sel(controller=OPFS), 20)
    assert trace.price.sel(controller="uc-gsf").isnull().all()


@pytest.mark.parametrize("horizon", [1, 4, 16])
def test_t2_ramps_start_from_the_plants_output(tmp_path, horizon):
    keys = {"generator.G1.ramp_mw_per_min": 1, "generator.G1.initial_mw": 20}
    keys["time.horizon_steps"] = horizon
    trace = run(scenario(tmp_path, [unit(10, 100), unit(100, 100)], [80] * 4, keys))
    each(trace.generation.sel(generator="G1"), [35, 50, 65, 80])


@pytest.mark.parametrize("dear_hours", [range(0), range(20, 23)])
def test_t3_minimum_down_time_holds_across_midnight(tmp_path, dear_hours):
    demand = np.full(48, 80)
    demand[23], demand[dear_hours] = 10, 100  # More demand before it pushes the stop later.
    keys = COMMITTED | {"generator.G1.min_down_hours": 4, "time.hours": 30, "plant.network": "dc"}
    case = scenario(tmp_path, [unit(10, 100, 50), unit(100, 100)], demand, keys, minutes=60)
    off = np.flatnonzero(run(case, "dc").committed.sel(generator="G1") == 0)
    assert np.array_equal(off, off[0] + np.arange(16))
    assert set(range(92, 96)) <= set(off)
    assert not dear_hours or off[0] == 92


def test_t4_a_unit_ramps_down_to_its_stop_even_with_no_look_ahead(tmp_path):
    keys = {"generator.G1.ramp_mw_per_min": 1, "generator.G1.initial_mw": 100}
    keys |= COMMITTED | {"time.horizon_steps": 1}
    trace = run(scenario(tmp_path, [unit(10, 100, 50), unit(100, 100)], [100] * 4 + [10] * 4, keys))
    each(trace.generation.sel(generator="G1"), [95, 80, 65, 50, 0, 0, 0, 0])


def test_t5_the_case_files_output_is_not_an_initial_condition(tmp_path):
    keys = {"generator.G1.ramp_mw_per_min": 0.1}
    each(run(scenario(tmp_path, [unit(10, 100, 50)], [60] * 4, keys)).generation, 60)


@pytest.mark.parametrize("wanted", [0, 4, 12])
def test_t6_a_minimum_up_time_is_rounded_up(tmp_path, wanted):
    demand = np.full(24, 80)
    demand[wanted] = 130
    keys = COMMITTED | {"generator.G2.min_up_hours": 2.2}
    trace = run(scenario(tmp_path, [unit(10, 100), unit(50, 50, 10)], demand, keys), "dc")
    on = np.flatnonzero(trace.committed.sel(generator="G2"))
    assert wanted in on
    assert np.array_equal(on, on[0] + np.arange(9))
    each(trace.load_shed, 0)


def test_t7_horizons_shorten_where_the_data_end(tmp_path):
    trace = run(scenario(tmp_path, [unit(20, 200)], np.linspace(50, 100, 18)))
    each(trace.generation.sel(generator="G1"), np.linspace(50, 100, 18))


@pytest.mark.parametrize("day", ["2020-02-29", "2020-12-31"])
def test_t7_the_leap_day_and_the_last_day_of_the_data(day):
    keys = {"time.start": f"{day}T23:00", "time.hours": 1, "commitment.mode": "all-on"}
    keys |= {"plant.network": "dc", "controller.dc.loss_blocks": 0}
    trace = run(gridmpc.load("rts-gmlc", keys | {"time.horizon_steps": 2}), "dc")
    assert trace.sizes["time"] == 4
    assert str(trace.time.values[-1]).startswith(f"{day}T23:45")


def test_t9_load_beyond_capacity_is_shed_and_priced(tmp_path):
    trace = run(scenario(tmp_path, [unit(20, 100)], [80, 150, 80, 80]))
    each(gridmpc.summary(trace).load_shed_mwh, 12.5)
    each(trace.cost_penalty, [0, 125_000, 0, 0])
    each(trace.price.sel(controller=OPFS).isel(time=1), 10_000)


def test_t10_future_actuals_cannot_change_earlier_setpoints(tmp_path):
    rng = np.random.default_rng(0)
    demand, wind = 150 + 40 * rng.random(8), 60 * rng.random(8)
    units = [unit(10, 120, 30), unit(40, 80, 10, bus=2), unit(90, 80, 5, bus=2, fixed=50)]
    keys = COMMITTED | battery(40, 20, bus=2, efficiency=0.9) | {"commitment.reserve_fraction": 0.1}
    keys |= {"renewable.w.bus": 1, "renewable.w.capacity_mw": 100}

    def simulate(change):
        after = change * (np.arange(8) >= 4)
        series = {
            "demand_forecast": {2: demand},
            "renewable_forecast": {"w": wind},
            "renewable": {"w": wind * 0.8 + after},
        }
        loads, lines = {1: 0 * demand, 2: demand + 5 + after}, [line(1, 2, r=0.01, rating=130)]
        return run(scenario(tmp_path, units, loads, keys, lines=lines, series=series))

    before, after = simulate(0), simulate(30)
    for name in ("generation_setpoint", "charge_setpoint", "discharge_setpoint", "committed"):
        assert before[name].isel(time=slice(5)).equals(after[name].isel(time=slice(5)))
    assert not before.generation_setpoint.equals(after.generation_setpoint)


def must_run_with_a_full_battery(folder, steps, **keys):
    keys |= battery(100, 100, efficiency=0.9, initial_mwh=100)
    return scenario(folder, [unit(20, 100, 100)], [90] * steps, keys | {"time.hours": steps / 4})


@pytest.mark.parametrize("command", [gridmpc.opf, gridmpc.run])
def test_s1_a_full_battery_cannot_burn_a_surplus(tmp_path, command):
    trace = command(must_run_with_a_full_battery(tmp_path, 1), OPFS)
    each(trace.charge_setpoint + trace.discharge_setpoint, 0)
    each(trace.surplus, 10)


def test_s1_without_complementarity_it_plans_to(tmp_path):
    keys = {f"controller.{name}.complementarity": False for name in OPFS}
    case = must_run_with_a_full_battery(tmp_path, 1, **keys)
    planned = gridmpc.opf(case, OPFS)
    each(planned.charge, 10 / (1 - 0.81), rtol=1e-6)
    each(planned.discharge, 8.1 / (1 - 0.81), rtol=1e-6)
    each(run(case, OPFS).surplus, 10)


def test_s1_over_several_steps_it_may_only_alternate(tmp_path):
    case = must_run_with_a_full_battery(tmp_path, 4)
    check_trace(gridmpc.opf(case, "dc"), network="dc")
    trace = run(case)
    each(np.minimum(trace.charge_setpoint, trace.discharge_setpoint), 0)


def test_s2_a_short_window_keeps_energy_for_a_later_peak(tmp_path):
    keys = battery(10, 10, initial_mwh=10, terminal_mwh=0) | {"time.horizon_steps": 4}
    trace = run(scenario(tmp_path, [unit(20, 100), unit(100, 100)], [90] * 16 + [110] * 4, keys))
    each(trace.generation.sel(generator="G2"), 0)
    each(trace.cost_operating.sum("time"), 9200)


@pytest.mark.parametrize("command", [gridmpc.opf, gridmpc.run])
def test_s3_an_unreachable_terminal_level_is_reported(tmp_path, command):
    case = scenario(
        tmp_path, [unit(20, 100)], [50] * 4, battery(10, 1, initial_mwh=0, terminal_mwh=10)
    )
    with pytest.warns(gridmpc.GridmpcWarning, match="shortfall of 9 MWh"):
        trace = command(case, OPFS)
    each(trace.terminal_shortfall, 9)


@pytest.mark.parametrize("horizon", [1, 16])
def test_s4_self_discharge_compounds_once(tmp_path, horizon):
    keys = battery(100, 0, initial_mwh=100, terminal_mwh="free", self_discharge_per_hour=0.01)
    trace = run(
        scenario(tmp_path, [unit(20, 100)], [50] * 16, keys | {"time.horizon_steps": horizon})
    )
    each(trace.state_of_charge.isel(time=-1), 100 * 0.99**4)


def test_energy_used_up_is_charged_at_the_merit_order_price(tmp_path):
    keys = battery(10, 10, initial_mwh=10, terminal_mwh=0)
    trace = run(scenario(tmp_path, [unit(20, 100)], [50] * 8, keys))
    each(trace.cost_storage, 200)
    each(trace.cost_total, 2000)


def test_arbitrage_stops_where_losses_eat_the_spread(tmp_path):
    def throughput(expensive):
        keys = battery(100, 10, efficiency=0.9, initial_mwh=0)
        case = scenario(tmp_path, [unit(20, 100), unit(expensive, 100)], [50] * 4 + [150] * 4, keys)
        return gridmpc.summary(run(case)).storage_throughput_mwh.values

    assert throughput(20 / 0.81 + 0.5) == approx(8.1)
    assert throughput(20 / 0.81 - 0.5) == approx(0)


def test_no_generator_is_needed(tmp_path):
    keys = battery(20, 40) | {"renewable.w.bus": 1, "renewable.w.capacity_mw": 100} | COMMITTED
    series = {"renewable": {"w": [90, 10]}}
    trace = run(scenario(tmp_path, [unit(1, 1, status=0)], [50] * 2, keys, series=series))
    each(trace.discharge - trace.charge, [[-40], [40]])
