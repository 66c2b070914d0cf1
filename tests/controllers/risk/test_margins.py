"""Headroom and line margins, against the quantiles of Gaussian errors."""

import numpy as np
import pytest
from scipy.stats import norm

import gridmpc
from simulator.operation import method
from tests.physics import check_minimum_times, check_trace
from tests.small import battery, line, scenario, unit

SIGMA_MW = 10
NOISE = {"errors.wind.sigma": 0.05, "errors.wind.autocorrelation": 0, "forecast.update": "none"}
FARM = NOISE | {"renewable.farm.bus": 1, "renewable.farm.capacity_mw": 200, "plant.network": "dc"}


def operated(folder, units, demand, keys, policy="dc", hours=6, **more):
    flat = np.ones(4 * hours)
    demand = {bus: mw * flat for bus, mw in demand.items()}
    series = {"renewable_forecast": {"farm": 100 * flat}}
    keys = FARM | {"time.hours": hours} | keys
    trace = gridmpc.run(scenario(folder, units, demand, keys, series=series, **more), policy)
    check_trace(trace)
    check_minimum_times(one := trace.isel(controller=0))
    return one


@pytest.mark.parametrize(("policy", "look_ahead"), [("uc-gsf", 0), ("dc", 4)])
def test_units_are_committed_for_the_error_that_is_to_be_covered(tmp_path, policy, look_ahead):
    """A has 15 MW to spare: enough for one error in five, at 8 MW, and not for one in a hundred."""
    units = [unit(20, 115), unit(40, 50, 5, fixed=20)]
    keys = {"commitment.mode": "uc", "commitment.look_ahead_hours": look_ahead}
    for chance, is_needed in ((None, False), (0.2, False), (0.01, True)):
        own = keys | ({"risk.shortage": chance} if chance else {})
        on = operated(tmp_path, units, {1: 200}, own, policy, 2)["committed"].values[:, 1]
        assert (on == is_needed).all()


def test_a_battery_counts_for_what_it_can_sustain_and_keeps_that_energy(tmp_path):
    """With 8 MW short for the half hour that a start takes, it needs some 4 MWh."""
    units, keys = [unit(20, 115), unit(40, 50, 5, fixed=100)], {"commitment.mode": "uc"}
    keys |= {"risk.shortage": 0.01, "commitment.look_ahead_hours": 4}
    small = operated(tmp_path, units, {1: 200}, keys | battery(1, 30))
    assert small["committed"].values[:, 1].all()
    leaky = battery(40, 30, terminal_mwh="free", self_discharge_per_hour=0.05)  # Best used at once.
    ample = operated(tmp_path, units, {1: 200}, keys | leaky)
    assert not ample["committed"].values[:, 1].any()
    free = operated(tmp_path, units, {1: 200}, {"commitment.mode": "uc"} | leaky)
    kept = [trace["state_of_charge_planned"].values[12, 0] for trace in (ample, free)]
    np.testing.assert_allclose(kept, [(SIGMA_MW * norm.isf(0.01) - 15) / 2, 0], atol=1.5)


def test_room_is_kept_to_come_down_when_the_wind_must_be_taken(tmp_path):
    """The cheap unit could come down by only 5 MW, so the dearer one runs in its place."""
    units = [unit(20, 200, 95), unit(25, 200, 10)]
    keys = {"commitment.mode": "uc", "renewable.farm.must_take": True}
    for own, on in ((keys, [1, 0]), (keys | {"risk.shortage": 0.01}, [0, 1])):
        assert (operated(tmp_path, units, {1: 200}, own)["committed"].values == on).all()


@pytest.mark.parametrize("policy", ["uc-gsf", "dc", "ac-lp"])
def test_a_line_keeps_a_margin_for_what_cannot_be_capped(tmp_path, policy):
    """When the wind at the load falls, the far unit makes up for it, through a full line."""
    units, lines = [unit(20, 10_000, bus=2), unit(50, 100)], [line(1, 2, rating=100)]
    keys = {
        "generator.G2.ramp_mw_per_min": 0.01,
        "time.horizon_steps": 1,
        "plant.network": "ac" if policy == "ac-lp" else "dc",
    }
    for chance in (None, 0.05):
        own = keys | ({"risk.overload": chance} if chance else {})
        trace = operated(tmp_path, units, {1: 250, 2: 0}, own, policy, 12, lines=lines)
        share = (trace["loading"].values[1:] > 1).mean()
        assert share < 0.12 if chance else share > 0.35
    asked = np.median(trace["generation_setpoint"].values[:, 0])
    widened = norm.isf(0.03)  # The 90% band is made to hold 94%.
    assert asked == pytest.approx(100 - SIGMA_MW * widened, abs=3)


def test_a_farm_that_feeds_a_nearly_full_line_is_capped_at_its_forecast(tmp_path):
    units, lines = [unit(20, 500, bus=2)], [line(1, 2, rating=102)]
    free = operated(tmp_path, units, {1: 0, 2: 250}, {}, lines=lines)
    capped = operated(tmp_path, units, {1: 0, 2: 250}, {"risk.overload": 0.05}, lines=lines)
    assert free["loading"].max() > 1.05
    expected = np.minimum(capped["renewable_available"].values[1:], 100)
    np.testing.assert_allclose(capped["renewable_output"].values[1:], expected, atol=1e-6)
    assert (capped["branch_rating_mva"] == 102).all()


def test_paths_of_error_call_a_slow_unit_that_the_mean_does_not(tmp_path):
    """A just meets the forecast. B costs $100 an hour more, and C $1,000 for each MWh short, of
    which there are 4 an hour on average."""
    units = [unit(20, 100), unit(20, 50, 1, fixed=100), unit(1020, 500)]
    keys = {
        "commitment.mode": "uc",
        "commitment.look_ahead_hours": 2,
        "generator.G2.start_minutes": 60,
    }
    for paths in (0, 6):
        on = operated(tmp_path, units, {1: 200}, keys | {"risk.scenarios": paths})["committed"]
        assert (on.values[8:, 1] == bool(paths)).all()


def test_scenarios_with_no_look_ahead_are_said_to_do_nothing(tmp_path):
    with pytest.warns(gridmpc.GridmpcWarning, match="risk.scenarios.*look_ahead_hours"):
        operated(tmp_path, [unit(20, 200)], {1: 200}, {"risk.scenarios": 3}, hours=1)


def test_a_battery_may_meet_a_peak_within_an_hourly_period(tmp_path, monkeypatch):
    """Demand is 90 MW, and 130 for one step, so that hour's mean is just what A has."""
    monkeypatch.setattr(method, "SMALL_PLAN", 0)
    units, demand = [unit(20, 100), unit(40, 100, 10)], [90] * 7 + [130] + [90] * 4
    for store, starts in (({}, True), (battery(40, 40), False)):
        loaded = scenario(tmp_path, units, demand, {"commitment.mode": "uc"} | store)
        trace = gridmpc.run(loaded, "dc")
        assert (trace["commitment_reason"].values[7, 1] == 1) == starts
        assert trace["load_shed"].sum() < 1e-6


def test_a_gust_beyond_all_experience_fills_a_line_and_no_more(tmp_path):
    gust = {"kind": "scale", "target": "wind", "factor": 1.9, "start": "2021-01-01T01:00"}
    keys = {"risk.overload": 0.05, "event": [gust]}
    lines = [line(1, 2, rating=150)]
    trace = operated(tmp_path, [unit(20, 500, bus=2)], {1: 0, 2: 250}, keys, hours=2, lines=lines)
    assert not trace["curtailment"].values[:4].any()
    assert trace["loading"].max() == pytest.approx(1)
