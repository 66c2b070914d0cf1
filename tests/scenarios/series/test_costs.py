"""Awkward files, run to the end. One unit at $30/MWh serves bus 2, so costs are worked by hand."""

import pytest

import gridmpc
from tests.scenario_files import WIND, problems_of, write_scenario
from tests.scenarios.series.pasting import pasted

CASE = """mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 2 1 100 0 0 0 1 1 0 230 1 1.1 0.9];
mpc.gen = [1 0 0 200 -200 1 100 1 400 0];
mpc.branch = [1 2 0 0.05 0 0 0 0 0 0 1];
mpc.gencost = [2 0 0 2 30 0];
"""
KEYS = 'plant.network = "dc"\ncommitment.reserve_fraction = 0\ntime.step_minutes = 60\n'
DEMAND = '[series]\ndemand = "s.csv"\n'


@pytest.fixture
def scenario(tmp_path):
    def scenario(lines, keys=DEMAND):
        (tmp_path / "s.csv").write_text("\n".join(lines))
        return write_scenario(tmp_path, KEYS + keys, CASE)

    return scenario


def cost(path):
    return gridmpc.summary(gridmpc.run(path, "dc"))["cost_total"].item()


def hour(n, day="06.02.2023"):
    return f"{day} {n:02}:00 - {day} {n + 1:02}:00"


def test_a_column_is_picked_from_a_wide_file(scenario):
    header = "Time (CET/CEST),Forecast [MW] - BZN|XX,Actual [MW] - BZN|XX"
    rows = [f"{hour(n)},105,{mw}" for n, mw in enumerate([110, 120, 130])]
    path = scenario([header, *rows], DEMAND + 'column = "Actual [MW] - BZN|XX"')
    assert cost(path) == pytest.approx(10_800)


def test_a_bar_inside_a_cell_is_no_separator(scenario):
    rows = [f"BZN|XX,{hour(n)} (CET/CEST),{mw}" for n, mw in enumerate([30, 40, 50])]
    path = scenario(["Area,MTU,north [MW]", *rows], WIND + '[series]\nrenewable = "s.csv"')
    assert cost(path) == pytest.approx(5_400)


@pytest.mark.parametrize(
    ("extra", "expected"), [(100, 3_900), (220, 3_900 + 30 * 120 * 100 / 3600)]
)
def test_an_extra_reading_holds_until_the_next(scenario, extra, expected):
    readings = {f"{n:02}:00": 100 if n < 30 else 160 for n in range(0, 60, 5)}
    readings |= {"07:30": extra, "09:10": 100}
    rows = [f"01/17/2019 00:{time},EST,2,70001,{mw}" for time, mw in sorted(readings.items())]
    path = scenario(["Time Stamp,Time Zone,Name,PTID,Load", *rows])
    assert cost(path) == pytest.approx(expected)


@pytest.mark.parametrize(("header", "suffix"), [("Time (CET)", ""), ("MTU", " (CET)")])
def test_cet_in_july_is_not_tied_to_utc_by_a_guess(scenario, header, suffix):
    rows = [f"{hour(11 + n, '05.07.2019')}{suffix},{x}" for n, x in enumerate([95, 100, 160, 170])]
    keys = "time.start = 2019-07-05T10:00:00Z\ntime.hours = 2\n"
    path = scenario([f"{header},2", *rows], keys + DEMAND)
    assert "series.timezone" in problems_of(path)
    assert cost(pasted(path)) == pytest.approx(7_800)


def test_a_title_gives_the_unit_and_the_edge(scenario):
    rows = ["time,2", "2020-01-01 01:00,40000", "2020-01-01 02:00,50000"]
    keys = "time.start = 2020-01-01T01:00:00\n" + DEMAND
    assert cost(scenario(["Demand in kW, by hour ending", *rows], keys)) == pytest.approx(1_500)


def test_a_day_from_one_to_midnight_is_refused_until_its_edge_is_given(scenario):
    rows = [f"2020-01-0{1 + n // 24} {n % 24:02}:00,{n}" for n in range(1, 25)]
    path = scenario(
        ["time,2", *rows], "time.start = 2020-01-01T01:00:00\ntime.hours = 2\n" + DEMAND
    )
    assert "series.stamps" in problems_of(path)
    assert cost(pasted(path)) == pytest.approx(30 * (2 + 3))


@pytest.mark.parametrize(
    ("rows", "expected"),
    [(["03/04/2020,5"], "2020-04-03 5.0"), (['2020-04-03,"1,234"'], "2020-04-03 1234.0")],
)
def test_pasted_lines_settle_dates_and_numbers(scenario, rows, expected):
    loaded = gridmpc.load(pasted(scenario(["time,2", *rows])))
    assert f"{str(loaded.clock.start)[:10]} {loaded.demand.actual[1, 0]}" == expected
