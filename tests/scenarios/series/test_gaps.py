"""A gap matters only in the hours that a run needs."""

import numpy as np
import pandas as pd
import pytest

import gridmpc
from tests.scenario_files import load_with_warnings, problems_of, write_scenario

HOURS = pd.date_range("2021-06-01", periods=96, freq="h")
MW = pd.DataFrame({"2": 60.0 + np.arange(96) % 24, "7": 40.0}, HOURS)
RUN = {"time.start": HOURS[48], "time.hours": 3}


@pytest.fixture
def path(tmp_path):
    return write_scenario(tmp_path, 'time.step_minutes = 60\nplant.network = "dc"')


def blank(rows):
    frame = MW.copy()
    frame.iloc[rows, 0] = np.nan
    return frame


@pytest.mark.parametrize("frame", [blank([0, 47, 51]), MW.drop(HOURS[[5, 47, 51]])])
def test_gaps_before_and_after_the_run_leave_its_series_as_they_are(path, frame):
    scenario, warnings = load_with_warnings(path, RUN | {"series.demand": frame})
    assert scenario.demand.actual[1].tolist() == [60, 61, 62]
    assert "plans look ahead only as far" in warnings


@pytest.mark.parametrize("frame", [blank([50]), MW.drop(HOURS[48])])
def test_a_gap_within_the_run_is_refused(path, frame):
    assert "series.missing" in problems_of(path, RUN | {"series.demand": frame})


def test_a_policy_learns_from_a_past_with_gaps(path):
    keys = {"series.demand": blank([30, 31, 47]), "series.demand_forecast": blank([10, 52]) + 5}
    trace = gridmpc.run(gridmpc.load(path, RUN | keys), "risk-aware")
    assert not trace["status"].any()
    assert gridmpc.summary(trace)["cost_total"].notna().all()


def test_a_coarse_forecast_is_level_beside_a_gap(path):
    keys = {
        "series.demand": MW.resample("30min").ffill(),
        "series.demand_forecast": blank([47, 51]),
    }
    scenario = gridmpc.load(path, RUN | keys | {"time.step_minutes": 30})
    assert scenario.demand.curve[1].tolist() == [60, 60.25, 60.75, 61.25, 61.75, 62]


def test_days_with_gaps_are_not_drawn_from(path):
    keys = {"series.demand": blank([3, 30, 90]) * 1.5, "series.demand_forecast": MW}
    keys |= {"errors.demand": {"model": "bootstrap", "history": "series"}}
    scenario = gridmpc.load(path, RUN | keys)
    assert scenario.demand.actual[1, :3] == pytest.approx([90, 91.5, 93])


@pytest.mark.parametrize("missing", ["error", "interpolate"])
def test_rows_that_await_publication_end_the_series(path, missing):
    keys = {"series.demand": MW[:24].mask(MW["2"] > 69), "series.missing": missing}
    scenario, warnings = load_with_warnings(path, keys)
    assert (scenario.clock.steps, scenario.data_steps) == (10, 10)
    assert "the run ends at 2021-06-01T10:00:00" in warnings
    assert "row 10" in problems_of(path, keys | {"time.hours": 11})
