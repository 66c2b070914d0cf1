"""What happens in one island neither helps nor hides anything in another."""

import numpy as np
import pytest

import gridmpc
from tests.physics import check_trace, close
from tests.small import START, battery, line, scenario, unit

KEYS = {
    "plant.network": "dc",
    "controller.dc.loss_blocks": 0,
    "commitment.mode": "uc",
    "time.step_minutes": 60,
}


def run(folder, units, demand, keys, **options):
    trace = gridmpc.run(scenario(folder, units, demand, KEYS | keys, minutes=60, **options), "dc")
    check_trace(trace)
    return trace.sel(controller="dc")


@pytest.mark.parametrize("start", ["2020-12-31T20:00", f"{START[:11]}01:00"])
def test_a_dead_island_does_not_hide_a_shortage_elsewhere(tmp_path, start):
    """Bus 2 is cut off before the plan is made, or after it."""
    lost = {"kind": "outage", "target": "branch", "name": "L1", "start": start}
    keys = {"forecast.update": "perfect", "generator.G2.start_minutes": 0, "event": [lost]}
    demand = {1: [50, 120, 120, 120], 2: [0, 45, 45, 45]}
    series = {"demand_forecast": {1: [50, 50, 50, 50]}}
    trace = run(
        tmp_path, [unit(20, 100), unit(60, 50, 10)], demand, keys, lines=[line(1, 2)], series=series
    )
    close(trace.load_shed.sum("time"), [0, 135], "shed")
    close(trace.generation.sel(generator="G2"), [0, 20, 20, 20], "the fast unit")


def test_an_error_in_one_island_starts_nothing_in_another(tmp_path):
    units = [unit(20, 500), unit(20, 100, bus=2), unit(60, 50, 10, bus=2)]
    series = {"demand_forecast": {1: [100] * 4, 2: [95] * 4}}
    trace = run(tmp_path, units, {1: [300] * 4, 2: [95] * 4}, {}, series=series)
    assert not trace.committed.sel(generator="G3").any()


def test_reserve_is_held_in_the_island_that_needs_it(tmp_path):
    """G1 alone leaves 5 MW of the 19 that are needed, and G3 has room but is out of reach."""
    units = [unit(20, 100), unit(30, 50, fixed=10), unit(20, 500, bus=2)]
    demand, keys = {1: [95, 95], 2: [10, 10]}, {"commitment.reserve_fraction": 0.2}
    trace = run(tmp_path, units, demand, keys | {"commitment.intraday": False})
    assert trace.committed.sel(generator="G2").all()
    close(trace.reserve_shortfall, 0, "with G2")
    without = run(tmp_path, units[::2], demand, keys)
    close(without.reserve_shortfall, 14, "without G2")


def test_a_dead_island_does_not_price_stored_energy(tmp_path):
    keys = battery(10, 10, initial_mwh=10, terminal_mwh=0)
    trace = run(tmp_path, [unit(20, 100)], {1: [50, 50], 2: [45, 45]}, keys)
    close(trace.price_planned, 20, "price")
    close(trace.cost_storage, 10 * 20, "stored energy used")


def test_a_dead_island_does_not_widen_the_gap_of_the_plan(tmp_path):
    """With 24 units the search stops at 1%. The other island's shed load is worth far more."""
    rng = np.random.default_rng(3)
    units = [
        unit(rng.uniform(15, 60), high, 0.7 * high, fixed=rng.uniform(200, 1500))
        for high in rng.uniform(60, 200, 24)
    ]
    demand = rng.uniform(250, 500, 6)
    alone = run(tmp_path, units, {1: demand}, {"commitment.gap": 0})
    beside = run(tmp_path, units, {1: demand, 2: [1000] * 6}, {})
    assert beside.cost_operating.sum() <= 1.01 * alone.cost_operating.sum()
