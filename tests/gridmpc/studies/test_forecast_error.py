"""The study of forecast error, on a user's small scenario."""

import numpy as np
import pandas as pd
import pytest

import gridmpc
from tests.jobs import arguments, command, windy


@pytest.mark.slow
def test_the_weather_stays_and_the_rungs_add_up_to_the_saving(tmp_path, capsys, no_workers):
    words = ["study", "forecast-error", *arguments(windy(tmp_path, 6)), "-o", tmp_path / "out"]
    status, shown, said = command(capsys, *words, "--spans", "3")
    assert status == 0, said
    none, half, full = (gridmpc.open_trace(tmp_path / f"out/scale-{x}.nc") for x in (0, 0.5, 1))
    errors = [t["renewable_available"] - t["renewable_forecast"] for t in (none, half, full)]
    assert none["renewable_available"].equals(full["renewable_available"])
    assert not errors[0].any()
    assert 0 < abs(errors[1]).sum() < abs(errors[2]).sum()

    cost = full["cost_total"].to_series()
    assert none["cost_total"].sel(controller="ac-lp") == pytest.approx(cost["hindsight"])
    found = pd.read_csv(tmp_path / "out/findings.csv", index_col="claim")["value"]
    means = gridmpc.summary(tmp_path / "out/sweep.nc")["cost_total"]
    assert found.sum() == pytest.approx(means["as-given"] - means["hindsight"])
    ladder = pd.read_csv(tmp_path / "out/ladder.csv", index_col="controller")
    np.testing.assert_allclose(
        ladder["excess_percent"], 100 * (means / means["hindsight"] - 1)[ladder.index], atol=1e-9
    )
    assert "95% interval" in shown
    assert len(list((tmp_path / "out").glob("*.png"))) == 2


@pytest.mark.parametrize(
    ("name", "cause"), [("forecast-error", "no forecast error"), ("chandy", "own scenarios")]
)
def test_a_scenario_that_does_not_suit_is_refused_before_anything_is_written(tmp_path, name, cause):
    with pytest.raises(gridmpc.InputError, match=cause):
        gridmpc.study(name, tmp_path / "out", scenario="ieee14")
    assert not (tmp_path / "out").exists()
