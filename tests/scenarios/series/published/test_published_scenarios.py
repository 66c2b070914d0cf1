"""Published series in a scenario: their clocks beside each other, and their names in the grid."""

from dataclasses import replace

import numpy as np
import pytest

from gridmpc.runs.sources import load
from scenarios.keys.schema import ScenarioFile
from scenarios.loading.file_cache import FileCache
from scenarios.loading.series_files import read_file
from scenarios.reading.problems import Problems
from tests.scenario_files import WIND, load_with_warnings, problems_of, write_scenario
from tests.scenarios.series.pasting import pasted

KEYS = 'time.step_minutes = 60\nseries.demand = "demand.csv"\nseries.renewable = "wind.csv"\n'


@pytest.fixture
def scenario(tmp_path):
    """Both files have 10, 20 and 30 MW at 01:00, 02:00 and 03:00 under their own headers."""

    def scenario(demand, wind, keys=""):
        rows = "".join(f"2022-03-15 0{hour}:00,{10 * hour}\n" for hour in (1, 2, 3))
        (tmp_path / "demand.csv").write_text(f"{demand}\n{rows}")
        (tmp_path / "wind.csv").write_text(f"{wind}\n{rows}")
        return write_scenario(tmp_path, KEYS + keys + WIND)

    return scenario


@pytest.mark.parametrize(
    ("demand", "wind", "keys"),
    [
        ("time (UTC+1),2", "time (UTC),north", ""),
        ("time (CET),2", "time (UTC),north", ""),
        ("time,2", "time,north", 'series.stamps.demand = "end"\n'),
    ],
)
def test_each_file_keeps_its_own_clock(scenario, demand, wind, keys):
    loaded, warnings = load_with_warnings(scenario(demand, wind, keys))
    assert loaded.clock.start == np.datetime64("2022-03-15T01:00")
    assert loaded.demand.actual[1].tolist() == [20, 30]
    assert loaded.renewable.actual[0].tolist() == [10, 20]
    assert ".csv" not in warnings


def test_a_file_with_no_zone_is_not_taken_to_share_the_one_that_a_header_names(scenario):
    path = scenario("time (UTC+1),2", "time,north")
    assert "wind.csv: its times name no zone" in problems_of(path)
    loaded = load(pasted(path))
    assert loaded.clock.start == np.datetime64("2022-03-15T00:00")
    assert loaded.demand.actual[1].tolist() == loaded.renewable.actual[0].tolist() == [10, 20, 30]


def test_a_name_in_long_format_that_matches_nothing_is_refused_at_its_row(scenario, tmp_path):
    path = scenario("time,2", "time,north")
    (tmp_path / "demand.csv").write_text("time,bus,MW\n2022-03-15 01:00,2,5\n2022-03-15 01:00,3,5")
    assert "demand.csv, line 3: name '3' matches no bus" in problems_of(path)


def test_a_list_in_column_gets_one_error_that_names_the_right_key(scenario):
    path = scenario("time,Load", "time,Offshore", 'series.column.renewable = ["Offshore"]\n')
    (problem,) = problems_of(path).splitlines()
    assert "series.column: to add up several headers, use series.columns" in problem


def test_a_cost_factor_has_no_unit(scenario, tmp_path):
    (tmp_path / "factor.csv").write_text("time,G1 (kW)\n2022-03-15,2")
    path = scenario("time,2", "time,north", 'series.cost_factor = "factor.csv"\n')
    assert "column 'G1' has a unit" in problems_of(path)


def test_columns_match_buses_with_names(tmp_path):
    grid = load(write_scenario(tmp_path)).grid
    grid = replace(grid, buses=replace(grid.buses, name=np.array(["Hill", "West End", "Total"])))
    path = tmp_path / "demand.csv"
    path.write_text("time,Total,west end (kW),Bus HILL\n2022-03-15,3,2000,1\n2022-03-16,3,2000,1")
    keys = ScenarioFile.model_validate({"series": {"demand": str(path)}})
    (record,) = read_file(grid, keys, "demand", Problems({(): "scenario"}), FileCache())
    assert record.rows.tolist() == [2, 1, 0]
    assert record.read(0, 1).ravel().tolist() == [3, 2, 1]
