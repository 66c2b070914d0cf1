"""The look-ahead, on cases that are worked by hand.

A gives up to 100 MW at $20, and C any amount at $200. The forecast is flat, and errors last.
"""

from unittest.mock import Mock

import numpy as np
import pytest

import gridmpc
from controllers.commitment import look_ahead
from simulator.data.operating_point import Reason
from simulator.errors import SolveError
from tests.physics import check_minimum_times, check_notice, check_trace
from tests.small import battery, line, scenario, unit

A, C = unit(20, 100), unit(200, 500)
LOOKING = {"commitment.mode": "uc", "commitment.look_ahead_hours": 12, "forecast.fade_per_hour": 1}
DAY = np.arange(96) / 4


def operated(folder, units, actual, keys, forecast=90, policy="dc", **more):
    actual = actual if isinstance(actual, dict) else {1: actual}
    forecast = forecast if isinstance(forecast, dict) else {1: forecast}
    flat = {bus: mw + 0 * actual[bus] for bus, mw in forecast.items()}
    keys = LOOKING | {"time.hours": len(actual[1]) / 4, "plant.network": "dc"} | keys
    trace = gridmpc.run(
        scenario(folder, units, actual, keys, series={"demand_forecast": flat}, **more), policy
    )
    check_trace(trace)
    check_minimum_times(one := trace.isel(controller=0))
    return one


def b(notice, start_cost=100, **keys):
    own = {"start_minutes": notice, "start_cost": start_cost} | keys
    return {f"generator.G2.{key}": value for key, value in own.items()}


def hours_on(trace):
    return np.flatnonzero(trace["committed"].values[:, 1]) / 4


@pytest.mark.parametrize(
    ("policy", "idle_units"), [("dc", 0), ("uc-gsf", 12)], ids=["by step", "by hour"]
)
def test_a_unit_starts_for_price_once_its_notice_allows(tmp_path, policy, idle_units):
    units = [A, unit(40, 100, 30), C, *[unit(900, 10, 5)] * idle_units]
    trace = operated(tmp_path, units, np.where(DAY < 6, 90, 150), b(120), policy=policy)
    assert 8.25 <= hours_on(trace)[0] <= 9.25
    assert hours_on(trace)[-1] == 23.75
    assert set(trace["commitment_reason"].values[:, 1]) == {Reason.OFF, Reason.LOOK_AHEAD}
    np.testing.assert_allclose(trace["generation"].values[-1, :3], [100, 50, 0], atol=1e-6)


def test_a_battery_spares_a_dear_start(tmp_path):
    demand = np.where((DAY >= 6) & (DAY < 6.5), 130, 90)
    keys = b(15, 5000) | battery(20, 40, initial_mwh=20) | {"forecast.update": "perfect"}
    trace = operated(tmp_path, [A, unit(40, 100, 30)], demand, keys)
    assert not hours_on(trace).size
    assert trace["load_shed"].sum() < 1e-6


def test_a_planned_unit_stops_when_its_minimum_time_and_notice_allow(tmp_path):
    """The error is first measured at 00:15, and the turn at 01:00 can stop B from 03:00 on."""
    units, actual = [A, unit(40, 100, 30), C], 80 + 0 * DAY[:32]
    assert hours_on(operated(tmp_path, units, actual, b(120), 150))[-1] == 2.75
    longer = b(120, min_up_hours=5, initial_hours=1, initial_mw=50)
    assert hours_on(operated(tmp_path, units, actual, longer, 150))[-1] == 3.75


def test_a_unit_starts_to_relieve_a_line(tmp_path):
    actual, forecast = {1: 0 * DAY, 2: np.where(DAY < 6, 50, 90)}, {1: 0, 2: 50}
    units, keys = [A, unit(40, 100, 30, bus=2), C], b(15) | {"plant.network": "dc"}
    trace = operated(tmp_path, units, actual, keys, forecast, lines=[line(1, 2, rating=60)])
    assert hours_on(trace)[0] == 6.5  # The alarm does not wait for the turn at 07:00.
    assert list(DAY[trace["loading"].values[:, 0] > 1 + 1e-6]) == [6, 6.25]


def test_a_start_that_was_called_happens_though_the_error_has_gone(tmp_path):
    actual = np.where((DAY >= 6) & (DAY < 7.25), 150, 90)
    trace = operated(tmp_path, [A, unit(40, 100, 30), C], actual, b(120, min_up_hours=3))
    assert list(hours_on(trace)) == list(9 + np.arange(12) / 4)
    assert trace["cost_start"].sum() == 100
    assert trace["notice_given"].values[36, 1] == 2


def test_a_shortage_that_the_plan_bore_is_not_accepted_again(tmp_path):
    """Load is shed only until a fast unit can come, however long the shortage lasts."""
    actual = np.where(DAY < 6.25, 90, 150)[:36]
    trace = operated(tmp_path, [A, unit(40, 100, 30)], actual, b(15))
    assert list(DAY[:36][trace["load_shed"].values[:, 0] > 1e-6]) == [6.25, 6.5]
    without = operated(
        tmp_path, [A, unit(40, 100, 30)], actual, b(15) | {"commitment.intraday": False}
    )
    assert hours_on(without)[0] == 7.25


@pytest.mark.slow
def test_the_plan_at_midnight_owes_notice(tmp_path):
    """It sees a peak at 02:00 that no earlier plan reached. B needs six hours."""
    hour = np.arange(4 * 32) / 4
    demand, units = np.where(hour < 26, 90, 150), [A, unit(40, 100, 30), C]
    keys = b(360) | {"commitment.horizon_hours": 24, "time.horizon_steps": 1}
    assert hours_on(operated(tmp_path, units, demand, keys, demand))[0] == 30
    given = keys | {"commitment.look_ahead_hours": 0}
    assert hours_on(operated(tmp_path, units, demand, given, demand))[0] == 26


def test_the_audit_finds_a_start_that_came_too_soon(tmp_path):
    trace = operated(tmp_path, [A, unit(40, 100, 30), C], np.where(DAY < 1, 90, 150)[:24], b(120))
    with pytest.raises(AssertionError, match="notice"):
        check_notice(trace.assign(generator_start_minutes=trace["generator_start_minutes"] + 15))
    with pytest.raises(AssertionError, match="never announced"):
        check_notice(trace.assign(notice_given=trace["notice_given"] * np.nan))


def test_outages_are_met_and_a_unit_returns(tmp_path):
    out = {"kind": "outage", "target": "generator", "name": "G1"}
    out |= {"start": "2021-01-01T03:10", "end": "2021-01-01T08:00"}
    units = [unit(20, 100, 10), unit(40, 100, 30), C]
    trace = operated(tmp_path, units, 90 + 0 * DAY, b(60) | {"event": [out]})
    assert (hours_on(trace)[0], hours_on(trace)[-1] < 10) == (5, True)
    assert trace["generation"].values[-1, 0] == pytest.approx(90)


def test_policies_that_look_ahead_each_have_their_own_commitment(tmp_path):
    loaded = scenario(tmp_path, [A, C], 90 + 0 * DAY[:4], LOOKING)
    assert "controller" in gridmpc.run(loaded, ["uc-gsf", "dc"])["committed"].dims


def test_a_failed_solve_leaves_the_schedule_standing_and_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(look_ahead, "reoptimise", Mock(side_effect=SolveError("lost")))
    trace = gridmpc.run(scenario(tmp_path, [A, C], 90 + 0 * DAY[:4], LOOKING), "dc")
    assert trace["status"].values[0, 0] == 2
    assert "look-ahead commitment failed (lost)" in trace["fault"].values[0, 0]
    assert trace["committed"].values[:, 0].all()


@pytest.mark.parametrize(
    "keys", [{"look_ahead_hours": 0.25}, {"look_ahead_hours": 2.5, "every_minutes": 180}]
)
@pytest.mark.parametrize(("actual", "forecast"), [(150, 90), (80, 150)])
def test_a_short_look_ahead_still_switches_once_and_for_all(tmp_path, keys, actual, forecast):
    keys = b(120, 20) | {f"commitment.{key}": value for key, value in keys.items()}
    trace = operated(tmp_path, [A, unit(40, 100, 30), C], actual + 0 * DAY[:36], keys, forecast)
    assert np.count_nonzero(np.diff(trace["committed"].values[:, 1])) == 1


def test_a_grid_needs_no_generator(tmp_path):
    keys = {"renewable.w": {"bus": 1, "capacity_mw": 100}, "generator.G1.in_service": False}
    case = scenario(tmp_path, [A], [50] * 2, keys | LOOKING, series={"renewable": {"w": [80, 60]}})
    assert gridmpc.run(case, "risk-aware", on_error="raise")["cost_total"].item() == 0
