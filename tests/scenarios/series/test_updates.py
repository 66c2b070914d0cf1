"""A user's own forecasts, as they were issued."""

import numpy as np
import pytest

import gridmpc
from controllers.forecast.forecaster import RollingForecaster
from simulator.scenario.knowledge import Knowledge
from tests.small import scenario, unit

HEADER = "issued,time,farm\n"
NOON = "2021-01-01 09:00,2021-01-01 12:00,40\n2021-01-01 11:00,2021-01-01 12:00,55\n"
NOON += "2021-01-01 12:15,2021-01-01 12:00,70\n"


def issued(folder, text, keys=None, key="renewable_updates"):
    (folder / "issued.csv").write_text(text)
    flat = np.full(96, 80.0)
    own = {"renewable.farm.bus": 1, "renewable.farm.capacity_mw": 100, "forecast.update": "issued"}
    own |= {f"series.{key}": str(folder / "issued.csv")} | (keys or {})
    series = {"renewable_forecast": {"farm": flat}, "renewable": {"farm": flat - 30}}
    return scenario(folder, [unit(10, 500)], flat + 120, own, series=series)


def expected(loaded, hour, *hours, site=-1):
    now = round(4 * hour)
    made = RollingForecaster(loaded.settings.forecast).update(
        Knowledge(loaded, now), np.arange(now, 96)
    )
    return [made[site, round(4 * then) - now] for then in hours]


def test_a_controller_sees_the_newest_that_is_issued_in_time(tmp_path):
    seen = {}

    class Watching:
        def decide(self, observation):
            if 0 <= (ahead := 48 - observation.step) < observation.window.steps:
                seen[observation.step / 4] = observation.window.renewable_mw[0, ahead]
            return gridmpc.Setpoints(generation_mw=np.array([150.0]))

    trace = gridmpc.run(issued(tmp_path, HEADER + NOON), Watching)
    assert [seen[hour] for hour in (8.75, 9, 10, 10.75, 11, 12)] == [80, 40, 40, 40, 55, 55]
    assert set(trace["renewable_expected"].values.ravel()) == {80, 55}


def test_a_newer_issue_replaces_only_what_it_covers(tmp_path):
    rows = ["03:00,06:00,", "03:00,07:00,33", "01:00,05:00,10", "01:00,06:00,11", "01:00,07:00,12"]
    text = "".join("2021-01-01 {},2021-01-01 {},{}\n".format(*row.split(",")) for row in rows)
    loaded = issued(tmp_path, HEADER + text)
    assert expected(loaded, 2, 4.75, 5, 6.75, 7.75, 8) == [80, 10, 11, 12, 80]
    assert expected(loaded, 3, 4.75, 5, 6.75, 7.75, 8) == [80, 10, 11, 33, 80]


def test_one_issued_within_a_step_is_known_from_the_next(tmp_path):
    loaded = issued(tmp_path, HEADER + "2021-01-01 09:01,2021-01-01 12:00,40\n")
    assert (expected(loaded, 9, 12), expected(loaded, 9.25, 12)) == ([80], [40])


EUROPEAN = """Time;Issued at;farm
;;kW
01.01.2021 12:00;01.01.2021 09:00;40000,0
01.01.2021 13:00;01.01.2021 09:00;50000,0
"""
ENDS = """issued,time (interval ending),farm
2021-01-01 09:00,2021-01-01 13:00,40
2021-01-01 09:00,2021-01-01 14:00,50
"""
FIVE_MINUTES = HEADER + "".join(
    f"2021-01-01 09:00,2021-01-01 {hour}:{5 * k:02},{mw + k % 3 - 1}\n"
    for hour, mw in ((12, 40), (13, 50))
    for k in range(12)
)


@pytest.mark.parametrize("text", [EUROPEAN, ENDS, FIVE_MINUTES], ids=["european", "ends", "fine"])
def test_other_spellings_mean_the_same(tmp_path, text):
    loaded = issued(tmp_path, text)
    np.testing.assert_allclose(expected(loaded, 10, 11.75, 12, 13.75, 14), [80, 40, 50, 80])


def test_demand_is_updated_by_bus(tmp_path):
    loaded = issued(tmp_path, "issued,time,bus 1\n" + NOON, key="demand_updates")
    assert expected(loaded, 10, 11, 12, site=0) == [200, 40]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,farm\n2021-01-01 12:00,40\n", "line 1: .*column 'issued'"),
        (HEADER, "line 1"),
        (HEADER + NOON + NOON, "line 5: .*overlaps line 2"),
        (HEADER + "2021-01-01 09:00,noon,40\n", "line 2: 'noon' is not a date"),
        (HEADER + "2021-01-01 09:00,2021-01-01 12:00,40000\n", "line 2: .*capacity_mw"),
        (HEADER + "2021-01-01 09:00Z,2021-01-01 12:00Z,40\n", "line 2: .*UTC offset"),
        (HEADER + "2021-01-01 12:00,2021-01-01 09:00,40\n", "swapped"),
        ("issued,time,fram\n" + NOON, "'fram' matches no renewable"),
    ],
)
def test_a_wrong_file_is_refused_with_its_place(tmp_path, text, cause):
    with pytest.raises(gridmpc.InputError, match=f"issued.csv.*{cause}"):
        issued(tmp_path, text)


def test_issued_needs_a_file(tmp_path):
    with pytest.raises(gridmpc.InputError, match=r"needs series.renewable_updates"):
        scenario(tmp_path, [unit(10, 500)], np.ones(4), {"forecast.update": "issued"})


@pytest.mark.parametrize(
    ("text", "keys", "said"),
    [
        (NOON, {"forecast.update": "none"}, "goes unused"),
        (NOON, {"errors.wind.scale": 2}, "alters the actuals"),
        (NOON.replace(",40", ",").replace(",55", ",").replace(",70", ","), {}, "is empty"),
        (NOON.replace("2021", "2020"), {}, "no forecast in it"),
    ],
)
def test_a_file_that_cannot_do_its_job_is_warned_of(tmp_path, text, keys, said):
    with pytest.warns(gridmpc.GridmpcWarning, match=said):
        issued(tmp_path, HEADER + text, keys)


def test_issued_forecasts_have_a_spread_of_their_own(tmp_path):
    """The day-ahead forecast is exact, and each issue is 20 MW off."""
    hours = [f"2021-01-01 {hour:02}:00" for hour in range(24)]
    text = HEADER + "".join(f"{time},{time},{30 + 40 * (k % 2)}\n" for k, time in enumerate(hours))
    keys = {"forecast.day_ahead": "perfect", "risk.shortage": 0.1, "time.start": hours[20]}
    loaded = issued(tmp_path, text, keys)
    spread = RollingForecaster(loaded.settings.forecast).spread(Knowledge(loaded, 0), np.arange(1))
    np.testing.assert_allclose(np.abs(spread.errors_mw(1, 0, np.array([200, 50.0]))), 20, rtol=0.1)
