import numpy as np
import pandas as pd
import pytest
from scipy.stats import kurtosis

from gridmpc.runs.sources import load
from scenarios.grids.rts_gmlc import installed_folder
from tests.scenario_files import problems_of, write_scenario, write_series

PLANTS = """
renewable.north = {bus = 2, capacity_mw = 100}
renewable.south = {bus = 7, capacity_mw = 100}
renewable.roof = {bus = 7, capacity_mw = 100, kind = "solar"}
"""


def scenario_of(folder, days, side="renewable_forecast", minutes=1440, solar=50.0):
    rows = days * 1440 // minutes
    columns = {"north": [50.0] * rows, "south": [50.0] * rows, "roof": np.resize(solar, rows)}
    write_series(folder / "plants.csv", columns, minutes)
    return write_scenario(folder, f'time.hours = {24 * days}\nseries.{side} = "plants.csv"{PLANTS}')


def errors(series):
    return series.actual - series.forecast


def correlation(a, b):
    return np.corrcoef(a, b)[0, 1]


@pytest.mark.parametrize("minutes", [5, 15, 60])
def test_ar1_has_the_requested_statistics_at_any_step(tmp_path, minutes):
    model = {"model": "ar1", "sigma": 0.08, "autocorrelation": 0.7, "spatial_correlation": 0.4}
    keys = {"errors.wind": model, "errors.demand": model, "time.step_minutes": minutes}
    scenario, lag = load(scenario_of(tmp_path, 500), keys), 60 // minutes
    wind = errors(scenario.renewable)[:2] / 100
    demand = errors(scenario.demand)[1:] / [[100], [40]]
    for shares in (wind, demand):
        assert correlation(*shares) == pytest.approx(0.4, abs=0.05)
        for site in shares:
            assert site.std() == pytest.approx(0.08, rel=0.05)
            assert abs(site.mean()) < 0.005
            assert correlation(site[lag:], site[:-lag]) == pytest.approx(0.7, abs=0.05)
    assert abs(correlation(wind[0], demand[0])) < 0.05


@pytest.mark.parametrize("model", [{"model": "ar1"}, {"model": "bootstrap"}])
def test_a_draw_depends_on_its_seed_and_site_alone(tmp_path, model):
    path = scenario_of(tmp_path, 4)

    def north(keys):
        return load(path, {"errors.wind": model} | keys).renewable.actual[0, :96]

    others = {"errors.solar.model": "ar1", "renewable.south.kind": "solar", "time.hours": 24}
    assert (north(others) == (first := north({}))).all()
    assert (north({"seed": 1}) != first).any()


def test_draws_stay_within_capacity_and_solar_is_dark_at_night(tmp_path):
    path = scenario_of(tmp_path, 20, minutes=720, solar=[0.0, 50.0])
    plants = load(path, {"errors.wind.sigma": 0.6, "errors.solar.sigma": 0.6}).renewable
    assert (plants.actual.min(axis=1) == 0).all()
    assert (plants.actual.max(axis=1) == 100).all()
    assert not plants.actual[2, plants.forecast[2] == 0].any()


def test_with_only_actuals_the_forecast_is_what_is_drawn(tmp_path):
    plants = load(scenario_of(tmp_path, 200, "renewable"), {"errors.wind.sigma": 0.1}).renewable
    assert (plants.actual == 50).all()
    assert plants.forecast[:2].std() == pytest.approx(10, rel=0.1)
    assert (plants.forecast[2] == 50).all()


def test_scale_multiplies_recorded_errors_and_a_model_replaces_them(tmp_path):
    path = scenario_of(tmp_path, 2)
    actual = write_series(tmp_path / "a.csv", {"north": [60, 10], "roof": [55, 55]}, 1440)
    keys = {"series.renewable": actual, "errors.wind.scale": 2, "time.step_minutes": 1440}
    assert load(path, keys).renewable.actual.tolist() == [[70, 0], [50, 50], [55, 55]]
    assert load(path, keys | {"errors.wind.sigma": 0}).renewable.actual[0].tolist() == [50, 50]


@pytest.mark.slow
def test_bootstrap_keeps_the_size_and_tails_of_real_errors(tmp_path):
    folder = installed_folder() / "timeseries_data_files" / "WIND"
    ahead, real = (
        pd.read_csv(folder / f"{s}_wind.csv").values[:, 4:] for s in ("DAY_AHEAD", "REAL_TIME")
    )
    recorded = ((real.reshape(-1, 12, 4).mean(axis=1) - ahead) / [148.3, 799.1, 847, 713.5]).ravel()
    keys = {"errors.wind.model": "bootstrap", "errors.wind.scale": 0.5, "time.step_minutes": 60}
    drawn = errors(load(scenario_of(tmp_path, 1500), keys).renewable)[:2] / 50
    assert drawn.std() == pytest.approx(recorded.std(), rel=0.05)
    assert kurtosis(drawn.ravel()) == pytest.approx(kurtosis(recorded), rel=0.15)
    assert kurtosis(drawn.ravel()) > 2
    assert correlation(*drawn) == pytest.approx(0.4, abs=0.07)


def test_bootstrap_of_own_history_draws_whole_days_at_their_time_of_day(tmp_path):
    path = scenario_of(tmp_path, 20, minutes=60)
    keys = {"errors.wind": {"model": "bootstrap", "history": "series"}, "time.step_minutes": 60}
    assert "no wind series has both" in problems_of(path, keys)
    day, hour = np.divmod(np.arange(480), 24)
    marked = day + hour / 100
    actual = write_series(tmp_path / "a.csv", {"north": 50 + marked, "south": 50 - marked})
    keys |= {"series.renewable": actual, "time.start": "2021-06-01T05:00", "time.hours": 475}
    north, south, _ = errors(load(path, keys).renewable)
    assert south == pytest.approx(-north)
    days = (north - hour[5:] / 100)[19:].reshape(-1, 24)
    assert days == pytest.approx(np.tile(days[:, :1].round(), 24))
    assert 5 < len(set(days[:, 0].round())) < 19
