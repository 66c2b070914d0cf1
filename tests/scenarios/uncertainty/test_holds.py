"""Errors that leave the weather alone, and the history that is drawn before a run."""

import numpy as np
import pytest

from tests.small import scenario, unit

FLAT = np.ones(96)


def farm(folder, keys, capacity=200):
    series = {"renewable_forecast": {"farm": 80 * FLAT}, "renewable": {"farm": 50 * FLAT}}
    own = {"renewable.farm.bus": 1, "renewable.farm.capacity_mw": capacity}
    own |= {f"errors.wind.{key}": value for key, value in keys.items()}
    return scenario(folder, [unit(10, 500)], 200 * FLAT, own, series=series)


@pytest.mark.parametrize(
    ("scale", "capacity", "mw"), [(0, 200, 50), (1, 200, 80), (2, 200, 110), (2, 100, 100)]
)
def test_scale_moves_the_forecast_if_the_actual_is_held(tmp_path, scale, capacity, mw):
    series = farm(tmp_path, {"holds": "actual", "scale": scale}, capacity).renewable
    assert (series.actual == 50).all()
    assert (series.forecast == mw).all()
    assert (series.curve == mw).all()


@pytest.mark.parametrize("model", ["ar1", "bootstrap"])
def test_the_same_errors_are_drawn_around_either_side(tmp_path, model):
    keys = {"model": model, "scale": 0.2}
    usual, held = (farm(tmp_path, keys | {"holds": x}).renewable for x in ("forecast", "actual"))
    assert (held.actual == 50).all()
    assert held.forecast.std() > 0
    np.testing.assert_allclose(held.actual - held.forecast, usual.actual - usual.forecast)


def test_drawn_history_follows_the_same_law_and_runs_into_the_present(tmp_path):
    loaded = farm(tmp_path, {"sigma": 0.05, "autocorrelation": 0.9})
    past = loaded.renewable.history
    error = np.append(past.actual - past.forecast, loaded.renewable.actual[0, 0] - 80)
    assert error.std() == pytest.approx(10, rel=0.25)
    assert np.diff(error).std() == pytest.approx(10 * np.sqrt(2 - 2 * 0.9**0.25), rel=0.05)
    assert np.abs(np.diff(error)).max() < 5 * np.diff(error).std()
