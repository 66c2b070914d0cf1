import numpy as np
import pytest

from gridmpc.runs.sources import load
from tests.scenario_files import (
    BATTERY,
    WIND,
    load_with_warnings,
    problems_of,
    write_scenario,
    write_series,
)
from tests.scenarios.series.pasting import pasted

DEMAND = 'series.demand = "demand.csv"\n'
RENEWABLE = 'series.renewable = "wind.csv"\n'


def test_exactly_a_day_of_rows_gives_a_day_of_steps(tmp_path):
    write_series(tmp_path / "demand.csv", {2: np.arange(96.0)}, minutes=15)
    scenario, warnings = load_with_warnings(write_scenario(tmp_path, DEMAND))
    assert (scenario.clock.steps, scenario.data_steps, scenario.clock.horizon_steps) == (96, 96, 16)
    assert scenario.demand.actual[1].tolist() == list(range(96))
    assert (scenario.demand.actual[2] == 40).all()
    assert (scenario.demand.forecast == scenario.demand.actual).all()
    assert "no forecast error" in warnings


@pytest.mark.parametrize(("day", "steps"), [("2021-03-28", 92), ("2021-10-31", 100)])
@pytest.mark.parametrize("rows_beyond", [0, 50])
def test_a_day_on_which_the_clocks_change(tmp_path, day, steps, rows_beyond):
    rows = {2: [100.0] * (steps + rows_beyond)}
    write_series(tmp_path / "demand.csv", rows, 15, day, "Europe/Berlin")
    scenario = load(write_scenario(tmp_path, DEMAND))
    assert scenario.clock.steps == steps
    assert scenario.demand.actual[1, :steps].sum() * scenario.clock.step_hours == 25 * steps


def test_a_repeated_stamp_without_an_offset_is_refused_by_line(tmp_path):
    rows = "".join(f"2021-10-31 0{hour}:00,100\n" for hour in (1, 2, 2, 3))
    (tmp_path / "demand.csv").write_text("time,2\n" + rows)
    assert "demand.csv, line 4" in problems_of(write_scenario(tmp_path, DEMAND))


def test_stated_times_are_on_the_series_own_clock(tmp_path):
    write_series(tmp_path / "demand.csv", {2: np.arange(25.0)}, 60, "2021-10-31", "Europe/Berlin")
    path = write_scenario(tmp_path, DEMAND)
    assert load(path, {"time.start": "2021-10-31T04:00"}).demand.actual[1, 0] == 5
    assert "happens twice" in problems_of(path, {"time.start": "2021-10-31T02:30"})


@pytest.mark.parametrize("minutes", [5, 10, 15, 60, 120])
def test_resampling_keeps_energy(tmp_path, minutes):
    mw = np.random.default_rng(0).uniform(50, 100, 72)
    write_series(tmp_path / "demand.csv", {2: mw}, minutes=20)
    demand = load(write_scenario(tmp_path, DEMAND), {"time.step_minutes": minutes}).demand
    by_minute = np.repeat(mw, 20)
    assert demand.actual[1] == pytest.approx(by_minute.reshape(-1, minutes).mean(axis=1))


def test_a_coarse_forecasts_stairs_are_not_errors(tmp_path):
    ramp = 50 + np.arange(96.0)
    write_series(tmp_path / "demand.csv", {2: ramp}, minutes=15)
    write_series(tmp_path / "ahead.csv", {2: ramp.reshape(24, 4).mean(axis=1)})
    path = write_scenario(tmp_path, DEMAND + 'series.demand_forecast = "ahead.csv"')
    for scale in (1, 0.5, 0):
        demand = load(path, {"errors.demand.scale": scale}).demand
        assert demand.curve[1, 2:-2] == pytest.approx(demand.actual[1, 2:-2])
        assert np.abs(demand.actual - demand.forecast).max() == pytest.approx(1.5 * scale)


def test_a_run_must_lie_within_its_series(tmp_path):
    write_series(tmp_path / "demand.csv", {2: [90.0] * 24})
    path = write_scenario(tmp_path, DEMAND)
    assert "demand.csv ends at 2021-06-02" in problems_of(path, {"time.hours": 25})
    assert "demand.csv begins" in problems_of(path, {"time.start": "2021-05-31"})


def test_cost_factors_by_generator(tmp_path):
    path = write_scenario(tmp_path, 'series.cost_factor = "factor.csv"\ntime.step_minutes = 30')
    write_series(tmp_path / "factor.csv", {"g2": [0.0, 2.5]})
    assert load(path).series("cost_factor").values.T.tolist() == [[1, 1, 1, 1], [0, 0, 2.5, 2.5]]
    write_series(tmp_path / "factor.csv", {"G2": [1, -1]})
    assert "factor.csv, line 3: -1 in column 'G2' is negative" in problems_of(path)
    write_series(tmp_path / "factor.csv", {"G22": [1, 1]})
    assert "did you mean G2?" in problems_of(path)


def test_a_bus_column_is_shared_among_plants_of_one_kind(tmp_path):
    path = write_scenario(tmp_path, RENEWABLE + WIND + "[renewable.south]\nbus=2\ncapacity_mw=50")
    for column in ("2", "Bus 2", "wind_2"):
        write_series(tmp_path / "wind.csv", {column: [120.0, 120]})
        assert load(path).renewable.actual[:, 0] == pytest.approx([80, 40])
    write_series(tmp_path / "wind.csv", {"2": [9.0, 9]})
    assert "several kinds" in problems_of(path, {"renewable.south.kind": "solar"})
    write_series(tmp_path / "wind.csv", {"2": [9.0, 9], "north": [9.0, 9]})
    assert "are the same device" in problems_of(path)
    write_series(tmp_path / "wind.csv", {"north": [9.0, 9]})
    assert "renewable.south: it has no column" in problems_of(path)


@pytest.mark.parametrize(
    ("demand", "wind", "text", "warning"),
    [
        (9_000, 50, "", "is it in kW?"),
        (400, 50, "", "load will be shed"),
        (3, 50, "", "not GW or per unit"),
        (90, 101, "", "values clipped"),
        (90, 50, BATTERY.replace("= 50", "= 50_000"), "storage.battery: it dwarfs"),
        (90, 50, "[errors.solar]\nsigma = 0.1", "has no solar"),
        (90, 50, "[errors.wind]\nscale = 2", "no recorded errors to scale"),
        (90, 50, '[[event]]\nkind="scale"\ntarget="wind"\nfactor=2\narea=2', "area 2 has no wind"),
        (90, 50, '[[event]]\nkind="scale"\ntarget="wind"\nfactor=2\nend=2020-01-01', "outside"),
    ],
)
def test_likely_mistakes_are_warned_of(tmp_path, demand, wind, text, warning):
    def warnings_for(demand, wind, text):
        write_series(tmp_path / "demand.csv", {2: [demand] * 24, 7: [0] * 24})
        write_series(tmp_path / "wind.csv", {"north": [wind] * 24})
        return load_with_warnings(write_scenario(tmp_path, DEMAND + RENEWABLE + WIND + text))[1]

    assert warning in warnings_for(demand, wind, text)
    assert warning not in warnings_for(90, 50, "")


@pytest.mark.parametrize(("demand", "wind"), [(90_000, 50), (0.09, 50), (90, 0.5)])
def test_values_that_cannot_be_megawatts_are_refused_until_the_unit_is_given(
    tmp_path, demand, wind
):
    write_series(tmp_path / "demand.csv", {2: [demand] * 2})
    write_series(tmp_path / "wind.csv", {"north": [wind] * 2})
    path = write_scenario(tmp_path, DEMAND + RENEWABLE + WIND)
    assert "series.unit" in problems_of(path)
    as_given = load(path, {"series.unit": "MW"})
    assert (as_given.demand.actual[1, 0], as_given.renewable.actual[0, 0]) == (demand, wind)
    meant = load(pasted(path))
    assert (meant.demand.actual[1, 0], meant.renewable.actual[0, 0]) == pytest.approx((90, 50))


def test_a_bus_with_load_and_no_column_is_named(tmp_path):
    write_series(tmp_path / "demand.csv", {2: [10, 20]})
    scenario, warnings = load_with_warnings(write_scenario(tmp_path, DEMAND))
    assert (scenario.demand.actual[2] == 40).all()
    assert "no column is for bus 7, which keeps the case's load of 40 MW" in warnings


def test_wind_in_kilowatts_is_refused(tmp_path):
    write_series(tmp_path / "wind.csv", {"north": [50, 50_000]})
    found = problems_of(write_scenario(tmp_path, RENEWABLE + WIND))
    assert "wind.csv, line 3" in found
    assert "not kW" in found
