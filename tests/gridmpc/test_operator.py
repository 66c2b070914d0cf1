"""What a competent operator does: value storage, remove bias, use issued forecasts, start well."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gridmpc
from tests.jobs import assert_same
from tests.physics import check_trace
from tests.small import START, battery, scenario, unit

FARM = {"renewable.farm.bus": 1, "renewable.farm.capacity_mw": 200}
DC_PLANT = {"plant.network": "dc"}
HOUR = np.arange(96) / 4


def wind(actual, forecast):
    return {"renewable": {"farm": actual}, "renewable_forecast": {"farm": forecast}}


def results(loaded, policy="dc"):
    check_trace(trace := gridmpc.run(loaded, policy))
    return trace.isel(controller=0), gridmpc.summary(trace).iloc[0]


@pytest.mark.parametrize("policy", ["dc", "ac-lp"])
def test_unforeseen_wind_fills_an_empty_battery(tmp_path, policy):
    keys = battery(400, 50, efficiency=0.9, initial_mwh=0, terminal_mwh=0)
    keys |= FARM | DC_PLANT | {"forecast.update": "perfect"}
    series = wind(150.0 * (HOUR < 10), 0 * HOUR)
    trace, row = results(
        scenario(tmp_path, [unit(20, 200)], [100] * 96, keys, series=series), policy
    )
    assert trace.state_of_charge.max() == pytest.approx(400, abs=0.1)
    assert row.curtailment_mwh == pytest.approx(500 - 400 / 0.9, abs=0.5)
    assert row.cost_total == pytest.approx(20 * (14 * 100 - 400 * 0.9), abs=200)
    assert trace.storage_value.sel(time="2021-01-01 12:00") == pytest.approx(20 * 0.9, rel=0.05)


def unforeseen_peak(folder, keys=None):
    keys = battery(200, 40, initial_mwh=200, terminal_mwh=200) | (keys or {})
    demand = np.where((HOUR >= 10) & (HOUR < 16), 130, 80)
    units, series = [unit(20, 100), unit(100, 100)], {"demand_forecast": {1: [80] * 96}}
    return scenario(
        folder, units, demand, keys | DC_PLANT | {"forecast.update": "perfect"}, series=series
    )


@pytest.mark.parametrize("policy", ["dc", "ac-lp", "sdp"])
def test_a_full_battery_displaces_an_expensive_unit_and_refills(tmp_path, policy):
    trace, row = results(unforeseen_peak(tmp_path), policy)
    assert 46_000 - 1 <= row.cost_total <= 47_400
    assert trace.state_of_charge[-1] == pytest.approx(200, abs=0.1)


def test_under_the_papers_rule_the_battery_keeps_to_its_plan(tmp_path):
    _, row = results(unforeseen_peak(tmp_path, {"controller.storage": "plan"}))
    assert row.cost_total > 50_000


def after_four_weeks(folder, demand_error, keys=None, series=None):
    """The 29th day of hourly series. 100 MW is forecast, and `demand_error` is added to it."""
    keys = (
        DC_PLANT
        | {"time.start": "2021-01-29", "time.step_minutes": 60, "time.hours": 24}
        | (keys or {})
    )
    series = {"demand_forecast": {1: [100] * len(demand_error)}} | (series or {})
    return scenario(folder, [unit(20, 300)], 100 + demand_error, keys, series=series, minutes=60)


def biased(folder, keys=None):
    hour = np.arange(30 * 24) % 24
    sun = wind(50.0 * ((hour >= 8) & (hour < 16)), 50.0 * ((hour >= 7) & (hour < 16)))
    keys = FARM | {"renewable.farm.kind": "solar"} | (keys or {})
    return after_four_weeks(folder, np.full(len(hour), -10.0), keys, sun)


@pytest.mark.parametrize("policy", ["uc-gsf", "dc"])
def test_the_plan_does_not_believe_what_was_wrong_on_every_earlier_day(tmp_path, policy):
    trace = gridmpc.run(biased(tmp_path), policy)
    assert trace.demand_planned.values == pytest.approx(90, abs=1)
    assert trace.renewable_planned.values[6:9, 0] == pytest.approx([0, 0, 50], abs=0.1)
    assert (trace.demand_forecast == 100).all()
    assert trace.renewable_forecast[7] == 50
    assert re.search(
        r"demand was lowered by 10\.0+ MW", gridmpc.summary(trace).attrs["verdict"][-1]
    )


def test_a_kept_bias_is_planned_on(tmp_path):
    trace = gridmpc.run(biased(tmp_path, {"forecast.bias": "kept"}), "dc")
    assert trace.demand_planned.values == pytest.approx(100)
    assert trace.renewable_planned[7] == pytest.approx(50)
    assert "lowered" not in " ".join(gridmpc.summary(trace).attrs["verdict"])


def test_errors_that_the_scenario_scales_are_not_corrected(tmp_path):
    trace = gridmpc.run(biased(tmp_path, {"errors.demand.scale": 2}), "dc")
    assert not trace.demand_correction.any()
    assert trace.renewable_correction.any()


def test_a_daily_event_is_not_taken_for_a_bias(tmp_path):
    events = [{"kind": "scale", "target": "demand", "factor": 1.2}]
    keys = {"event": events, "time.start": "2021-01-01", "time.hours": 8 * 24}
    assert not gridmpc.run(
        after_four_weeks(tmp_path, np.zeros(240), keys), "uc-gsf"
    ).demand_correction.any()


@pytest.mark.parametrize("seed", range(4))
def test_noise_is_left_alone(tmp_path, seed):
    noise = np.random.default_rng(seed).normal(0, 10, 30 * 24)
    trace = gridmpc.run(after_four_weeks(tmp_path, noise), "uc-gsf")
    assert abs(trace.demand_correction).mean() < 0.5


def test_a_forecast_that_was_issued_in_time_reaches_the_plan(tmp_path):
    actual = np.tile(np.repeat([50.0, 0], 12), 2)
    keys = FARM | DC_PLANT | {"commitment.mode": "uc", "time.step_minutes": 60, "time.hours": 48}
    keys |= {"generator.G2": {"start_minutes": 720, "start_cost": 100}}
    times = pd.date_range(START, periods=48, freq="h")
    issues = pd.DataFrame({"issued": times - pd.Timedelta("2D"), "time": times, "farm": actual})
    issues.assign(issued=issues.issued.dt.floor("D").clip(upper=issues.issued[0])).to_csv(
        tmp_path / "issued.csv", index=False
    )
    keys |= {"series.renewable_updates": str(tmp_path / "issued.csv"), "forecast.update": "issued"}
    units, series = [unit(20, 100), unit(40, 100, 20)], wind(actual, [50] * 48)
    _, row = results(scenario(tmp_path, units, [130] * 48, keys, series=series, minutes=60))
    assert row.cost_total == pytest.approx(24 * 80 * 20 + 24 * (100 * 20 + 30 * 40) + 2 * 100)


def with_peaker(folder, actual, keys=None, minutes=15):
    """150 MW of load and 60 MW of forecast wind. G2 is needed below 50 MW of wind."""
    keys = FARM | DC_PLANT | {"commitment.mode": "uc", "time.step_minutes": minutes} | (keys or {})
    keys |= {"generator.G2": {"start_cost": 500, "start_minutes": 10}}
    units, steps = [unit(20, 100), unit(80, 100, 10)], len(actual)
    return scenario(folder, units, [150] * steps, keys, series=wind(actual, [60] * steps))


def test_a_run_begins_with_the_units_that_its_first_actuals_need(tmp_path):
    _, row = results(with_peaker(tmp_path, [0] * 8))
    assert row.load_shed_mwh == 0


def test_hourly_steps_shed_no_more_than_quarter_hours(tmp_path):
    lull = np.repeat([60, 0], 8)
    shed = [results(with_peaker(tmp_path, lull, minutes=x))[1].load_shed_mwh for x in (60, 15)]
    assert shed[0] <= shed[1] <= 50 * 0.5


def gusty(folder, keys, change_from=None, days=10):
    rng, hours = np.random.default_rng(2), days * 24
    forecast = rng.uniform(20, 60, hours).round()
    actual, demand = (
        forecast + rng.uniform(-20, 5, hours).round(),
        rng.uniform(110, 140, hours).round(),
    )
    if change_from:
        actual[change_from:], demand[change_from:] = 0, 170
    keys = FARM | DC_PLANT | battery(60, 20, efficiency=0.9) | keys
    keys |= {"commitment.mode": "uc", "time.step_minutes": 60}
    keys |= {"generator.G2": {"start_cost": 300, "min_up_hours": 3, "start_minutes": 10}}
    series = wind(actual, forecast) | {"demand_forecast": {1: [135] * hours}}
    units = [unit(20, 100, quadratic=0.02), unit(40, 100, 20)]
    return scenario(folder, units, demand, keys, series=series, minutes=60)


@pytest.mark.parametrize("policy", ["uc-gsf", "dc", "risk-aware"])
def test_no_decision_depends_on_later_actuals(tmp_path, policy):
    keys = {"time.start": "2021-01-08", "time.hours": 36, "time.warm_up_hours": 3}
    one, other = (gridmpc.run(gusty(tmp_path, keys, at), policy) for at in (None, 8 * 24 + 6))
    assert one.demand_correction.any() or policy == "risk-aware"
    decided = [
        x
        for x in one
        if "time" in one[x].dims and x not in ("solve_seconds", "price_stored_energy")
    ]
    xr.testing.assert_equal(*(x[decided].isel(time=slice(30)) for x in (one, other)))
    assert not one.generation.equals(other.generation)


def test_a_warm_up_is_the_start_of_a_longer_run_that_is_left_out(tmp_path):
    later = {"time.start": "2021-01-03", "time.hours": 30, "time.warm_up_hours": 24}
    longer = gridmpc.run(
        gusty(tmp_path, {"time.start": "2021-01-02", "time.hours": 54}), ["uc-gsf", "dc"]
    )
    check_trace(warmed := gridmpc.run(gusty(tmp_path, later), ["uc-gsf", "dc"]))
    kept = ["generation", "state_of_charge", "cost_operating", "cost_start"]
    xr.testing.assert_allclose(warmed[kept], longer[kept].isel(time=slice(24, None)))
    assert warmed.storage_initial_mwh.values == pytest.approx(longer.state_of_charge.values[:, 23])
    assert (gridmpc.bound(warmed)["distance"] >= 0).all()


def test_stepping_and_split_runs_warm_up_too(tmp_path):
    keys = {"time.start": "2021-01-03", "time.hours": 48, "time.warm_up_hours": 5}
    whole, simulation = (
        gridmpc.run(loaded := gusty(tmp_path, keys), "dc"),
        gridmpc.Simulation(loaded),
    )
    assert simulation.observe().time == np.datetime64("2021-01-03")
    assert sum(simulation.step() for _ in range(48)) == pytest.approx(whole.cost_total.item())
    assert_same(simulation.trace(), whole)
    check_trace(split := gridmpc.run(loaded, "dc", split_days=1, workers=1))
    assert split.generation[:, :24].equals(whole.generation[:, :24])
    assert split.seam[24]


@pytest.mark.parametrize("model", ["ar1", "bootstrap"])
def test_a_warm_up_changes_no_drawn_error(tmp_path, model):
    keys = {"time.start": "2021-01-05", "errors.wind.model": model, "time.hours": 24}
    plain, warmed = (
        gusty(tmp_path, keys | {"time.warm_up_hours": x}).series("renewable") for x in (0, 6)
    )
    pd.testing.assert_frame_equal(warmed[6:], plain, check_freq=False)


def test_a_warm_up_needs_series_before_the_start(tmp_path):
    with pytest.raises(gridmpc.InputError, match=r"less the 6 of time\.warm_up_hours, is before"):
        gusty(tmp_path, {"time.start": START, "time.warm_up_hours": 6})
    assert gusty(tmp_path, {"time.warm_up_hours": 6}).clock.start == np.datetime64("2021-01-01T06")


def test_uc_gsf_meets_a_change_in_merit_order(tmp_path):
    units, series = [unit(20, 100), unit(40, 100)], {"demand_forecast": {1: [50] * 4}}
    keys = DC_PLANT | {"forecast.update": "perfect"}
    trace, _ = results(scenario(tmp_path, units, [90] * 4, keys, series=series), "uc-gsf")
    assert trace.generation.values == pytest.approx(np.tile([90, 0], (4, 1)))


def test_uc_gsf_stores_a_surplus_before_it_curtails(tmp_path):
    keys = FARM | DC_PLANT | battery(400, 30, initial_mwh=0) | {"forecast.update": "perfect"}
    loaded = scenario(tmp_path, [unit(20, 200)], [100] * 4, keys, series=wind([150] * 4, [0] * 4))
    trace, _ = results(loaded, "uc-gsf")
    assert trace.charge.values == pytest.approx(30)
    assert trace.curtailment.values == pytest.approx(20)


@pytest.mark.parametrize("comes_true", [True, False])
def test_persistence_believes_a_forecast_change_if_earlier_ones_came(tmp_path, comes_true):
    forecast = np.tile([20.0, 120], 15 * 24)
    actual = forecast - 10 if comes_true else np.full(len(forecast), 60.0)
    keys = FARM | {"forecast.bias": "kept", "time.hours": 4}
    trace = gridmpc.run(
        after_four_weeks(tmp_path, 0 * actual, keys, wind(actual, forecast)), "uc-gsf"
    )
    missed = abs(trace.renewable_expected - trace.renewable_available)
    assert missed.max() < (1 if comes_true else 25)


def test_a_battery_keeps_the_energy_that_the_commitment_relies_on(tmp_path):
    """The plan empties it into the peak at 06:00. Fuel is unforeseen and expensive before that,
    but the units can serve that load, and not the peak."""
    forecast = np.where((HOUR >= 6) & (HOUR < 7), 190, 100)
    keys = DC_PLANT | battery(40, 40, initial_mwh=40, terminal_mwh=0)
    keys |= {"commitment.mode": "uc", "forecast.update": "perfect", "time.horizon_steps": 4}
    keys |= {"generator.G2.must_run": True}
    actual, series = np.maximum(forecast, 150 * (HOUR < 6)), {"demand_forecast": {1: forecast}}
    loaded = scenario(tmp_path, [unit(20, 100), unit(90, 50)], actual, keys, series=series)
    trace, row = results(loaded)
    assert row.load_shed_mwh == 0
    assert trace.state_of_charge.sel(time="2021-01-01 05:45") == pytest.approx(40)


def test_a_unit_with_two_hours_notice_is_started_within_the_day(tmp_path):
    keys = DC_PLANT | {"commitment.mode": "uc", "forecast.update": "perfect"}
    keys |= {"generator.G2": {"min_up_hours": 6, "min_down_hours": 4, "start_cost": 500}}
    units, series = [unit(20, 100), unit(40, 100, 20)], {"demand_forecast": {1: [80] * 96}}
    trace, row = results(scenario(tmp_path, units, 80 + 50 * (HOUR >= 12), keys, series=series))
    assert row.load_shed_mwh == 0
    assert np.nanmin(trace.notice_given) >= 2


def test_an_episodes_progress_leaves_out_the_warm_up(tmp_path):
    pytest.importorskip("gymnasium")
    env = gridmpc.environment(gusty(tmp_path, {"time.hours": 4, "time.warm_up_hours": 3}))
    first, _ = env.reset(seed=0)
    second, *_ = env.step(np.zeros(env.action_space.shape))
    assert (first[0], second[0]) == (0, 0.25)
