"""The cost of a stop, in each model and in the accounts."""

import numpy as np
import pytest

import gridmpc
from tests import small
from tests.physics import check_trace
from tests.small import unit

KEYS = {"commitment.mode": "uc", "plant.network": "dc"}
DAY = np.arange(96) / 4
TWO_PEAKS = np.where((DAY < 6) | (DAY >= 18), 130, 80)
FUEL = 12 * (100 * 20 + 30 * 40) + 12 * 80 * 20
"""With the $40 unit off by day. Its 20 MW minimum would add 12 x 20 x ($40 - $20) = $4,800."""


def two_peaks(folder, stop_cost, keys=None):
    keys = KEYS | {"generator.G2": {"start_cost": 1000, "stop_cost": stop_cost}} | (keys or {})
    return small.scenario(folder, [unit(20, 100), unit(40, 50, 20)], TWO_PEAKS, keys)


def run(scenario, policy="dc", **options):
    check_trace(trace := gridmpc.run(scenario, policy, **options))
    return trace


def paid(trace):
    return {step: x for step, x in enumerate(trace.cost_start.values[0]) if x}


@pytest.mark.parametrize("look_ahead", [0, 4, 12])
@pytest.mark.parametrize(
    ("stop_cost", "switches", "total"),
    [(3000, {24: 3000, 72: 1000}, FUEL + 4000), (5000, {}, FUEL + 4800)],
)
def test_a_unit_stops_only_if_that_saves_its_stop_and_restart(
    tmp_path, look_ahead, stop_cost, switches, total
):
    trace = run(two_peaks(tmp_path, stop_cost, {"commitment.look_ahead_hours": look_ahead}))
    assert paid(trace) == switches
    assert trace.cost_total.item() == pytest.approx(total)


@pytest.mark.parametrize(("stop_cost", "total"), [(3000, FUEL + 4000), (5000, FUEL + 4800)])
def test_commit_and_its_bound_count_stops(tmp_path, stop_cost, total):
    trace = gridmpc.commit(two_peaks(tmp_path, stop_cost))
    assert trace.cost_total.item() == pytest.approx(total)
    assert trace.lower_bound.item() == pytest.approx(total, rel=1e-5)


def test_settlement_makes_a_unit_whole_for_its_stop(tmp_path):
    """G2 sets the price whenever it runs, so it loses just its stop and its start."""
    account = gridmpc.settle(run(two_peaks(tmp_path, 3000))).loc["dc", "generator", "G2"]
    assert account["cost"] == pytest.approx(12 * 30 * 40 + 4000)
    assert account["uplift"] == pytest.approx(4000)


def test_a_stop_that_an_outage_forces_is_free_but_the_next_is_not(tmp_path):
    start = two_peaks(tmp_path, 3000).clock.start
    hours = {"start": 1, "end": 2}
    outage = {name: str(start + np.timedelta64(x, "h")) for name, x in hours.items()}
    events = {"event": [{"kind": "outage", "target": "generator", "name": "G2"} | outage]}
    trace = run(two_peaks(tmp_path, 3000, events))
    assert np.flatnonzero(trace.available.values[:, 1] == 0).tolist() == [4, 5, 6, 7]
    assert paid(trace) == {8: 1000, 24: 3000, 72: 1000}
    cost = gridmpc.settle(trace).loc["dc", "generator", "G2"]["cost"]
    assert cost == pytest.approx(11 * 30 * 40 + 5000)


@pytest.mark.parametrize(("hours", "switches"), [(5, {0: 70}), (-5, {}), (None, {})])
def test_only_a_unit_known_to_be_on_pays_for_a_stop_in_the_first_step(tmp_path, hours, switches):
    keys = KEYS | {"generator.G2.stop_cost": 70, "generator.G2.initial_hours": hours}
    scenario = small.scenario(tmp_path, [unit(20, 100), unit(40, 50, 20)], [80] * 8, keys)
    assert paid(run(scenario)) == switches


@pytest.mark.parametrize("look_ahead", [0, 4])
def test_an_intraday_start_weighs_the_stop_that_follows(tmp_path, look_ahead):
    """For 20 MWh that were not forecast, G2 costs $800 and its stop, and G3 $1,000."""
    units, demand = [unit(20, 100), unit(40, 50, 20), unit(50, 50, 20)], [90] * 8 + [120] * 4
    keys = KEYS | {"forecast.update": "perfect", "commitment.look_ahead_hours": look_ahead}
    for stop_cost, chosen in ((100, 1), (900, 2)):
        own = keys | {"generator.G2.stop_cost": stop_cost}
        series = {"demand_forecast": {1: [90] * 40}}
        trace = run(small.scenario(tmp_path, units, demand + [90] * 28, own, series=series))
        ran = trace.committed.values.reshape(40, 3).any(axis=0)
        assert np.flatnonzero(ran).tolist() == [0, chosen]


def test_a_split_run_pays_for_a_stop_at_its_seam(tmp_path):
    keys = KEYS | {"time.step_minutes": 360, "time.hours": 96, "generator.G2.stop_cost": 70}
    units, demand = [unit(20, 100), unit(40, 50, 20)], [130] * 8 + [80] * 8
    scenario = small.scenario(tmp_path, units, demand, keys, minutes=360)
    assert paid(run(scenario, workers=1, split_days=2)) == {8: 70}


def test_opf_pays_for_the_stops_of_a_given_schedule(tmp_path):
    keys, given = {"generator.G2.stop_cost": 70}, {"committed": {"G2": [1, 1, 0, 0]}}
    units = [unit(20, 100), unit(40, 50, 20)]
    trace = gridmpc.opf(small.scenario(tmp_path, units, [80] * 4, keys, series=given), "dc")
    assert paid(trace) == {2: 70}
