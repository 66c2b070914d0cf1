"""DataFrames as series."""

import numpy as np
import pandas as pd
import pytest

import gridmpc
from tests.scenario_files import WIND, problems_of, write_scenario

HOURS = pd.date_range("2021-06-01", periods=4, freq="h")
MW = [1.234, 1e-7, 99.99999999999, 1 / 3]
GOOD = pd.DataFrame({"north": MW}, HOURS)


@pytest.fixture
def path(tmp_path):
    return write_scenario(tmp_path, f"time.step_minutes = 60\n{WIND}")


@pytest.mark.parametrize(
    "frame",
    [
        GOOD,
        GOOD["north"],
        GOOD[::-1],
        GOOD.to_period(),
        GOOD.convert_dtypes(),
        GOOD.rename_axis("when"),
        GOOD.set_axis([2], axis=1),
        GOOD.tz_localize("UTC").tz_convert("Asia/Kolkata"),
        GOOD.shift(freq="h").rename_axis("interval end"),
    ],
)
def test_values_arrive_to_the_last_bit(path, frame):
    scenario = gridmpc.load(path, {"series.renewable": frame, "series.decimal": ","})
    assert scenario.renewable.actual.tolist() == [MW]
    assert scenario.clock.start == HOURS[0]


def test_the_hour_that_the_clocks_repeat_is_kept(path):
    hours = pd.date_range("2021-10-31 01:00", periods=4, freq="h", tz="Europe/Berlin")
    scenario = gridmpc.load(path, {"series.renewable": GOOD.set_axis(hours)})
    assert scenario.series("renewable").index.tolist() == hours.tolist()


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        (GOOD.reset_index(drop=True), "series.renewable: the DataFrame has no time index"),
        (GOOD.reset_index(names="time"), "has no time index"),
        (GOOD.set_axis(HOURS.astype(str)), "has no time index"),
        (GOOD.drop(HOURS[2]), "series.renewable, row 2 (2021-06-01 03:00:00): "),
        (
            GOOD.assign(north=[1, np.nan, 3, 4]),
            "row 1 (2021-06-01 01:00:00): 'north' has no number",
        ),
        (GOOD.assign(north=[1, 2, np.inf, 4]), "row 2"),
        (GOOD.assign(north=[1, 2, 3, 4000]), "row 3 (2021-06-01 03:00:00): 4000 in column 'north'"),
        (GOOD.assign(north=[1, "calm", 3, 4]), "'calm'"),
        (GOOD.assign(nroth=1.5), "column 'nroth' matches no renewable; did you mean north?"),
        (pd.concat([GOOD, GOOD[1:2] + 1]), "row 4"),
        (GOOD.set_axis([*HOURS[:3], pd.NaT]), "row 3"),
        (GOOD[:0], "is empty"),
        (GOOD["north"].rename(None), "the Series has no name"),
        (pd.concat({"a": GOOD}, axis=1), "several levels"),
        (np.array(MW), "series.renewable: should be"),
    ],
)
def test_a_wrong_frame_is_refused_with_its_cause(path, frame, cause):
    assert cause in problems_of(path, {"series.renewable": frame})


def test_a_series_goes_back_as_it_came_whatever_the_files_stamps_mark(path):
    keys = {"series.renewable": GOOD, "series.stamps": "end", "errors.demand.sigma": 0.1}
    first = gridmpc.load(path, keys)
    back = {f"series.{name}": first.series(name) for name in ("demand", "renewable")}
    second = gridmpc.load(first, back | {"errors.demand": None})
    for name in ("demand", "renewable"):
        assert second.series(name).equals(first.series(name))


def test_later_changes_to_a_frame_do_not_reach_the_scenario(path):
    frame = GOOD.copy()
    first = gridmpc.load(path, {"series.renewable": frame})
    frame["north"] = 50
    assert gridmpc.load(first, {"seed": 1}).renewable.actual.tolist() == [MW]


def test_issued_forecasts_as_columns_or_as_the_index(path):
    issued = pd.DataFrame({"issued": HOURS[0], "time": HOURS[1:3], "north": [40, 50]})
    keys = {"series.renewable": GOOD, "forecast.update": "issued"}
    for frame in (issued, issued.set_index(["issued", "time"]), issued.set_index("time")):
        updates = gridmpc.load(path, keys | {"series.renewable_updates": frame}).renewable.issued
        assert updates.newest(np.array([0]), np.array([1, 2])).tolist() == [[[40, 50]]]


@pytest.mark.slow
def test_frames_can_be_varied_in_workers(path):
    scenario = gridmpc.load(path, {"series.renewable": GOOD, "time.hours": 1})
    sweep = gridmpc.sweep(scenario, "dc", vary={"series.renewable": [GOOD, GOOD / 2]}, workers=2)
    assert sweep.renewable_available.values.ravel().tolist() == [1.234, 0.617]


def test_a_series_that_is_handed_back_keeps_the_local_clock():
    hours = pd.date_range("2021-03-01", periods=72, freq="h", tz="America/New_York")
    keys = {"renewable.f": {"bus": 9, "capacity_mw": 100}, "time.hours": 1}
    first = gridmpc.load("ieee14", keys | {"series.renewable": pd.DataFrame({"f": 9.0}, hours)})
    again = gridmpc.load(first, {"series.renewable": first.series("renewable")})
    assert again.demand.actual.tolist() == first.demand.actual.tolist()
