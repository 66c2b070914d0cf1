"""The learned forecast and the spread, against what is known of Gaussian AR(1) errors."""

import numpy as np
import pytest
from scipy.stats import norm

import gridmpc
from controllers.forecast import RollingForecaster
from simulator.operation.spread import upper_quantile
from simulator.scenario.knowledge import Knowledge
from tests.small import scenario, unit

LEADS = np.array([1, 4, 16, 32])
FARM = {"renewable.farm.bus": 1, "renewable.farm.capacity_mw": 1000}


def windy(folder, keys, days=2, **series):
    flat = np.full(96 * days, 500.0)
    series = {"renewable_forecast": {"farm": flat}} | series
    keys = FARM | {"forecast.update": "learned", "time.hours": 24} | keys
    return scenario(folder, [unit(10, 2000)], 2 * flat, keys, series=series)


def forecasts(loaded, steps):
    """Of the farm at each of `LEADS`, made before each of these steps."""
    forecaster = RollingForecaster(loaded.settings.forecast)
    made = (forecaster.update(Knowledge(loaded, now), now + np.arange(32)) for now in steps)
    return np.array([mw[1, LEADS - 1] for mw in made])


@pytest.mark.parametrize("hourly", [0, 0.6, 0.999])
def test_it_keeps_as_much_of_the_last_error_as_really_lasts(tmp_path, hourly):
    """The best forecast of an AR(1) error is a^lead times the last: none of white noise, and all of
    an error that lasts for days."""
    loaded = windy(tmp_path, {"errors.wind.sigma": 0.08, "errors.wind.autocorrelation": hourly})
    steps = np.arange(1, 96)
    best = 500 + (loaded.renewable.actual[0, steps - 1, None] - 500) * hourly ** (LEADS / 4)
    missed = np.sqrt(((forecasts(loaded, steps) - best) ** 2).mean(axis=0))
    assert (missed < 0.15 * 80).all(), missed


def test_it_learns_from_records_before_the_run(tmp_path):
    """The forecast is always 100 MW too high in the morning, which persistence cannot foresee."""
    actual = 500 - 100.0 * (np.arange(96 * 16) % 96 // 24 == 1)
    loaded = windy(tmp_path, {"time.start": "2021-01-15"}, 16, renewable={"farm": actual})
    np.testing.assert_allclose(forecasts(loaded, [0])[0], [500, 500, 500, 400], atol=10)


def test_with_no_history_it_is_persistence_and_says_so(tmp_path):
    actual = {"farm": np.full(192, 400.0)}
    loaded = windy(tmp_path, {}, renewable=actual)
    with pytest.warns(gridmpc.GridmpcWarning, match="little history.*leans on persistence"):
        made = forecasts(loaded, [0, 1])
    np.testing.assert_allclose(
        made, [500 + 0 * LEADS, 500 - 100 * 0.95 ** (2 * (LEADS / 4) ** 2 / (1 + LEADS / 4))]
    )


@pytest.mark.parametrize("update", ["learned", "none"])
def test_the_spread_is_that_of_the_policys_own_forecast(tmp_path, update):
    keys = {"errors.wind.sigma": 0.08, "forecast.update": update, "risk.shortage": 0.01}
    loaded = windy(tmp_path, keys)
    known = Knowledge(loaded, 0)
    spread = RollingForecaster(loaded.settings.forecast).spread(known, LEADS)
    left = np.sqrt(1 - 0.85 ** (LEADS / 2)) if update == "learned" else np.ones(len(LEADS))
    bands = [
        upper_quantile(np.array([0.95, 0.05]), spread.errors_mw(k, 0, np.array([1000, 500.0]))[0])
        for k in LEADS
    ]
    held = norm.isf(0.03)  # The band is made to hold 94% of the cases that it is fitted on.
    np.testing.assert_allclose(np.ptp(bands, axis=1) / 2, 80 * left * held, rtol=0.2)


def test_errors_stay_within_zero_and_capacity(tmp_path):
    loaded = windy(tmp_path, {"errors.wind.sigma": 0.2})
    spread = RollingForecaster(loaded.settings.forecast).spread(Knowledge(loaded, 0), LEADS)
    assert spread.errors_mw(32, 0, np.array([1000, 30.0])).min() == -30
    assert spread.errors_mw(32, 0, np.array([1000, 980.0])).max() == 20


def test_rare_errors_follow_an_exponential_tail():
    values = -np.log((np.arange(1000) + 0.5) / 1000)
    probabilities = np.array([0.5, 0.05, 1e-3, 1e-5])
    np.testing.assert_allclose(
        upper_quantile(probabilities, values), -np.log(probabilities), rtol=0.03
    )


def test_a_forecast_that_is_moved_away_from_the_actuals_does_not_give_them_away(tmp_path):
    """Around a flat forecast, a doubled error is the actuals upside down."""
    actual = {"farm": np.random.default_rng(0).normal(500, 50, 96 * 16)}
    keys = {"time.start": "2021-01-15", "errors.wind.holds": "actual", "errors.wind.scale": 2}
    loaded, steps = windy(tmp_path, keys, 16, renewable=actual), np.arange(64)
    missed = forecasts(loaded, steps) - loaded.renewable.actual[0, steps[:, None] + LEADS - 1]
    assert missed.std() > 45


def test_a_bootstrap_does_not_rehearse_the_days_to_come(tmp_path):
    actual = {"farm": np.random.default_rng(0).normal(500, 50, 96)}
    keys = {"errors.wind.model": "bootstrap", "errors.wind.history": "series"}
    assert np.isnan(
        windy(tmp_path, keys, 1, renewable=actual).renewable.history.actual[:, :-1]
    ).all()
