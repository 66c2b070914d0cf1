"""Units that take power: how they ramp, start and stop, and when the plant moves them."""

import numpy as np
import pytest

import gridmpc
from tests.physics import check_trace, close
from tests.small import CONTROLLERS, START, battery, line, scenario, unit

LOSSLESS = {"plant.network": "dc", "controller.dc.loss_blocks": 0}
SLOW = {"generator.G2.ramp_mw_per_min": 1, "commitment.mode": "uc"}


def run(*args, controllers=CONTROLLERS, **options):
    trace = gridmpc.run(scenario(*args, **options), controllers)
    check_trace(trace)
    assert not trace.status.any()
    return trace


def test_a_pump_ramps_from_zero(tmp_path):
    keys = LOSSLESS | SLOW | {"generator.G2.initial_mw": 0, "generator.G2.must_run": True}
    trace = run(tmp_path, [unit(10, 200), unit(50, 60, -60)], [50] * 4, keys)
    close(trace.generation.sel(generator="G2"), [[-15, -30, -45, -60]] * 3, "pump")
    close(trace.generation_planned.sel(generator="G2"), [-15, -30, -45, -60], "plan")
    close(trace.cost_total, 87.5 * 10 - 37.5 * 50, "cost")


def test_a_plan_starts_a_pump_turbine_at_one_ramp_from_zero(tmp_path):
    units = [unit(10, 100), unit(10, 60, -60, fixed=400), unit(100, 200)]
    trace = run(
        tmp_path, units, [50] * 4 + [115] * 4, LOSSLESS | SLOW | {"generator.G2.initial_mw": 0}
    )
    assert trace.committed.sel(generator="G2").values.tolist() == [0] * 4 + [1] * 4
    close(trace.cost_total, 165 * 10 + 400, "cost")


def test_a_pump_ramps_back_to_zero_before_it_stops(tmp_path):
    """Power is cheap for an hour. The pump then has to stop, for it cannot pay for being on."""
    units = [unit(10, 200), unit(50, 0.001, -60, fixed=100)]
    keys = LOSSLESS | SLOW | {"generator.G2.initial_mw": -60, "time.horizon_steps": 1}
    series = {"cost_factor": {"G1": [1] * 4 + [30] * 4}}
    trace = run(tmp_path, units, [50] * 8, keys, series=series)
    pump = trace.generation.sel(generator="G2")
    close(pump, [[-60, -45, -30, -15, 0, 0, 0, 0]] * 3, "pump")
    assert trace.committed.sel(generator="G2").values.tolist() == [1] * 4 + [0] * 4


def test_a_pump_that_is_cut_off_leaves_a_window_feasible(tmp_path):
    lost = {"kind": "outage", "target": "branch", "name": "L1", "start": f"{START[:11]}00:15"}
    keys = LOSSLESS | {"generator.G2": {"ramp_mw_per_min": 1, "initial_mw": -60}, "event": [lost]}
    units = [unit(10, 200), unit(50, 60, -60, bus=2)]
    trace = run(
        tmp_path, units, {1: [50] * 3, 2: [0] * 3}, keys, lines=[line(1, 2)], controllers="dc"
    )
    close(trace.generation.sel(generator="G2"), [[-60, 0, 0]], "pump")


def surprised(folder, units, forecast, actual, keys=None, **series):
    """Each unit's output in an hour whose demand nobody saw coming."""
    keys = LOSSLESS | {"time.step_minutes": 60} | (keys or {})
    series = {"demand_forecast": {1: [forecast]}} | series
    return run(folder, units, [actual], keys | {"time.hours": 1}, series=series, minutes=60)


@pytest.mark.parametrize(
    ("units", "forecast", "actual", "expected"),
    [
        ([unit(20, 200), unit(1000, 0, -100)], 50, 80, [180, -100]),
        ([unit(20, 200), unit(1000, 0, -100)], 50, 120, [200, -80]),
        ([unit(20, 200), unit(5, 0, -100)], 80, 50, [50, 0]),
        ([unit(20, 200, 60), unit(5, 0, -100)], 80, 50, [60, -10]),
        ([unit(20, 160), unit(100, 200), unit(30, 0, -100)], 50, 80, [160, 0, -80]),
        ([unit(20, 150), unit(900, 0, -50), unit(40, 0, -50)], 50, 80, [150, -50, -20]),
        ([unit(20, 200), unit(1000, 50, -100)], 50, 80, [180, -100]),
    ],
    ids=["kept", "cut last", "left off", "on last", "before a dearer unit", "lowest bid", "pump"],
)
def test_a_load_balances_in_the_order_of_its_bid(tmp_path, units, forecast, actual, expected):
    trace = surprised(tmp_path, units, forecast, actual)
    close(trace.generation[:, 0], [expected] * 3, "output")


def test_only_the_cheap_part_of_a_stepped_bid_goes_before_a_dear_unit(tmp_path):
    bid = unit(0, 0, -100, points=[(-100, -90_300), (-90, -90_000), (0, 0)])  # $30, then $1,000
    trace = surprised(tmp_path, [unit(20, 150), unit(100, 200), bid], 50, 80)
    close(trace.generation[:, 0], [[150, 20, -90]] * 3, "output")


def test_a_battery_helps_before_a_load_that_outbids_every_unit(tmp_path):
    keys = battery(100, 20, efficiency=0.5, terminal_mwh=50) | {"costs.lost_load": 1e5}
    trace = surprised(tmp_path, [unit(20, 150), unit(1000, 0, -100)], 50, 80, keys)
    close(trace.discharge[:, 0], [[20]] * 3, "battery")
    close(trace.generation[:, 0], [[150, -90]] * 3, "output")


def test_a_surplus_goes_to_a_low_bid_before_wind_is_curtailed(tmp_path):
    keys = {"renewable.w": {"bus": 1, "capacity_mw": 50}}
    trace = surprised(
        tmp_path, [unit(20, 200), unit(5, 0, -100)], 80, 30, keys, renewable={"w": [50]}
    )
    close(trace.generation[:, 0], [[0, -20]] * 3, "output")
    assert np.abs(trace.curtailment).max() < 1e-6


def test_the_operator_is_as_slow_to_cut_a_load_for_a_line(tmp_path):
    """The line's 120 MW are full. G3 stands beside the load, and is as effective."""
    units = [unit(20, 300), unit(1000, 0, -100, bus=2), unit(50, 100, bus=2)]
    keys = LOSSLESS | {"forecast.update": "perfect"}
    series = {"demand_forecast": {2: [20, 20]}}
    demand, lines = {1: [0, 0], 2: [50, 50]}, [line(1, 2, rating=120)]
    trace = run(tmp_path, units, demand, keys, lines=lines, series=series, controllers="uc-gsf")
    close(trace.generation[0], [[120, -100, 30]] * 2, "output")
