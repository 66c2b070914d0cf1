"""The keys that say which columns of a file to read, and which devices they serve."""

import json

import numpy as np
import pandas as pd
import pytest

import gridmpc
from gridmpc.runs.checkpoint.fingerprint import key_fingerprint
from scenarios.keys.overrides import parse_override
from tests.scenario_files import load_with_warnings, problems_of, write_scenario, write_series
from tests.scenarios.series.pasting import pasted

FARMS = """
[renewable]
north = { bus = 2, capacity_mw = 100 }
1_WIND_1 = { bus = 1, capacity_mw = 30 }
7_WIND_1 = { bus = 7, capacity_mw = 10 }
"""
TABLE = {
    "Load (MW)": [70, 140],
    "Offshore (MW)": [50, 60],
    "Onshore (MW)": [20, 40],
    "2": [11, 12],
    "Price (EUR/MWh)": ["n/e", 5],
    "Remarks": ["ok", "#REF!"],
}
BOTH = 'demand = "all.csv"\nrenewable = "all.csv"\n'
BY_DEVICE = '[series.columns.renewable]\nnorth = "Offshore (MW)"\n"*_WIND_*" = "Onshore (MW)"\n'


@pytest.fixture
def scenario(tmp_path):
    write_series(tmp_path / "all.csv", TABLE)

    def scenario(keys):
        farms = FARMS if "renewable" in keys else ""
        return write_scenario(tmp_path, f"time.step_minutes = 60\n{farms}[series]\n{keys}")

    return scenario


def first(scenario, series):
    return scenario.series(series).iloc[0].tolist()


@pytest.mark.parametrize("column", ['"Load (MW)"', '{ demand = "Load (MW)" }', '"load"'])
def test_buses_share_a_total_by_their_load_and_other_columns_are_ignored(scenario, column):
    loaded, warnings = load_with_warnings(scenario(f'demand = "all.csv"\ncolumn = {column}'))
    np.testing.assert_allclose(loaded.demand.actual, [[0, 0], [50, 100], [20, 40]])
    assert "all.csv" not in warnings


def test_a_column_that_names_a_device_serves_it_alone(scenario):
    assert first(gridmpc.load(scenario('demand = "all.csv"\ncolumn = 2')), "demand") == [0, 11, 40]


def test_a_total_serves_the_wind_farms_and_no_other_renewable(scenario, tmp_path):
    write_series(tmp_path / "sun.csv", {"1_WIND_1": [5, 5]})
    path = scenario('renewable = "all.csv"\nrenewable_forecast = "sun.csv"\ncolumn = "Load (MW)"')
    keys = {"renewable.1_WIND_1.kind": "solar", "renewable.north.capacity_mw": 130}
    assert first(gridmpc.load(path, keys), "renewable") == pytest.approx([65, 5, 5])


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        (BY_DEVICE, [50, 15, 5]),
        ('columns.renewable = { "*" = "Onshore (MW)", NORTH = "Offshore (MW)" }', [50, 15, 5]),
        ('columns.renewable = { north = 2, 1 = "Onshore", 7 = "Onshore" }', [11, 15, 5]),
        ('columns.renewable.wind = ["Offshore (MW)", "Onshore (MW)"]', [50, 15, 5]),
    ],
)
def test_names_and_patterns_give_columns_to_devices(scenario, columns, expected):
    loaded = gridmpc.load(scenario(f'{BOTH}column = "Load (MW)"\n{columns}'))
    assert first(loaded, "renewable") == pytest.approx(expected)
    assert first(loaded, "demand") == pytest.approx([0, 50, 20])


def test_the_keys_work_as_overrides_on_frames_and_are_kept(scenario):
    frame = pd.DataFrame(TABLE, pd.date_range("2021-06-01", periods=2, freq="h"))
    options = ["series.columns.renewable.north=Offshore (MW)", "series.column.demand=Load (MW)"]
    options += ['series.columns.renewable."*_WIND_*"=Onshore (MW)']
    keys = dict(map(parse_override, options)) | {"series.renewable": frame, "series.demand": frame}
    loaded = gridmpc.load(scenario(BOTH), keys)
    assert first(loaded, "renewable") == [50, 15, 5]
    assert key_fingerprint(loaded)['series.columns.renewable."*_WIND_*"'] == '"Onshore (MW)"'
    assert json.loads(loaded.resolved)["series"]["column"] == {"demand": "Load (MW)"}


def test_a_series_that_is_handed_back_is_not_picked_or_converted_again(scenario):
    base = gridmpc.load(scenario('demand = "all.csv"\ncolumn = "Load (MW)"\nunit = "pu"'))
    again = gridmpc.load(base, {"series.demand": base.series("demand") / 2})
    assert first(again, "demand") == pytest.approx([0, 35 * 100, 35 * 40])


def test_a_cost_factor_is_not_shared_and_a_reserve_takes_its_column(scenario):
    keys = 'cost_factor = "all.csv"\nreserve = "all.csv"\ncolumn.reserve = "Onshore (MW)"\n'
    loaded = gridmpc.load(scenario(keys + 'columns.cost_factor."G*" = 2\n[reserve.spin]'))
    assert loaded.series("cost_factor").values.T.tolist() == [[11, 12], [11, 12]]
    assert loaded.time_series["reserve"].actual[1].tolist() == [20, 40]


def test_issued_forecasts_take_the_keys(scenario, tmp_path):
    rows = "".join(f"2021-05-31 12:00,2021-06-01 0{n}:00,{14 * n + 7},x\n" for n in (0, 1))
    (tmp_path / "issued.csv").write_text("issued,time,Total,P90\n" + rows)
    keys = 'demand = "all.csv"\ndemand_updates = "issued.csv"\n'
    path = scenario(keys + 'column = { demand = "Load", demand_updates = "Total" }')
    updates = gridmpc.load(path, {"forecast.update": "issued"}).demand.issued
    np.testing.assert_allclose(updates.mw[0, :, -1, -2:], [[0, 0], [5, 15], [2, 6]])


def long_file(folder, header, values):
    rows = [f"2021-06-01 0{n}:00,{name},{mw * (n + 1)},9" for n in (0, 1) for name, mw in values]
    (folder / "all.csv").write_text("\n".join([f"time,{header},Actual (MW),Forecast (MW)", *rows]))


def test_in_long_format_devices_take_labels_and_column_picks_the_values(scenario, tmp_path):
    zones = [("A,Wind", 4), ("B,Wind", 7), ("C,Wind", 13), ("A,Solar", 1)]
    long_file(tmp_path, "Unit,Fuel", zones)
    keys = 'renewable = "all.csv"\ncolumn = "Actual (MW)"\n'
    path = scenario(keys + 'columns.renewable = { north = "a, wind", "*" = ["B", "C"] }')
    assert first(gridmpc.load(path), "renewable") == [4, 15, 5]


@pytest.mark.parametrize(
    ("header", "values"),
    [
        ("Region", [("Belgium", 14), ("Flanders", 9), ("Antwerp", 2), ("Wallonia", 5)]),
        ("Region", [("Total", 14), ("Flanders", 9)]),
        ("Market", [("RTD", 14), ("DAM", 15)]),
    ],
)
def test_rows_that_may_overlap_are_not_added_up(scenario, tmp_path, header, values):
    long_file(tmp_path, header, values)
    path = scenario('demand = "all.csv"\ncolumn = "Actual (MW)"\n')
    assert f"differ in column '{header}'" in problems_of(path)
    assert first(gridmpc.load(pasted(path)), "demand") == pytest.approx([0, 10, 4])


def test_a_message_offers_to_read_only_the_columns_that_match(scenario, tmp_path):
    write_series(tmp_path / "all.csv", {"Bus 2": [11, 12], "Imports": [5, 5]})
    assert first(gridmpc.load(pasted(scenario('demand = "all.csv"\n'))), "demand") == [0, 11, 40]


@pytest.mark.parametrize("column", ['"Load (MW)"', '{ demand = "Load (MW)" }'])
def test_the_lines_for_a_second_file_fit_beside_those_for_the_first(scenario, tmp_path, column):
    write_series(tmp_path / "wind.csv", {"Solar": [1, 1], "Wind": [14, 28]})
    path = scenario(f'demand = "all.csv"\nrenewable = "wind.csv"\ncolumn = {column}\n')
    assert first(gridmpc.load(pasted(path)), "renewable") == pytest.approx([10, 3, 1])


def test_a_column_of_sun_is_not_given_to_the_wind_farms(scenario, tmp_path):
    write_series(tmp_path / "all.csv", {"Solar": [14, 28]})
    path = scenario('renewable = "all.csv"\ncolumn = "Solar"\n')
    path.write_text(path.read_text().replace(" }", ', kind = "solar" }'))
    assert first(gridmpc.load(pasted(path)), "renewable") == pytest.approx([10, 3, 1])


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ('column = "Lod"', "line 1: series.column is 'Lod', but the table has no such column"),
        ('column = "Load (kW)"', "no such column"),
        ('column = "Price (EUR/MWh)"', "not a unit of power"),
        ('column = "Remarks"', "line 2: in column 'Remarks', 'ok' is not a number"),
        ('columns.demand.3 = "Load"', "series.columns.demand.3 matches no bus"),
        ('columns.demand = { "[12]" = "Load", "[27]" = 2 }', "give 2 different columns"),
        ('columns.demand.2 = "Load"\ncolumn = 2', "has no use"),
        ("columns.demand.2 = []", "series.columns.demand.2: "),
        ('columns.load.2 = "Load"', "series.columns.load: "),
    ],
)
def test_wrong_keys_are_refused_with_their_cause(scenario, keys, cause):
    assert cause in problems_of(scenario(f'demand = "all.csv"\n{keys}'))
