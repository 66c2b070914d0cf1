"""What-ifs by key, against the same grids written out by hand."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import gridmpc
from tests import small
from tests.jobs import command
from tests.physics import check_trace
from tests.scenario_files import load_with_warnings, problems_of
from tests.small import battery, line, unit

LINES = [line(1, 2, rating=40), line(1, 2, rating=40)]
UNITS = [unit(10, 200), unit(50, 200, bus=2)]
FARMS = {
    "renewable.old": {"bus": 1, "capacity_mw": 20},
    "renewable.farm": {"bus": 2, "capacity_mw": 30},
    "renewable.roof": {"bus": 2, "capacity_mw": 10, "kind": "solar"},
}


@pytest.fixture
def base(tmp_path):
    """Bus 2 takes 130 MW for an hour. It has 20 of wind, 5 of sun, and 80 by line at $10."""
    actual = {"old": [0] * 4, "farm": [20] * 4, "roof": [5] * 4}
    series = {"renewable": actual, "renewable_forecast": actual | {"farm": [10] * 4}}
    keys = FARMS | {"plant.network": "dc", "forecast.update": "perfect"}
    return small.scenario(
        tmp_path, UNITS, {1: [0] * 4, 2: [130] * 4}, keys, lines=LINES, series=series
    )


NEW_LINE = {"from_bus": 2, "to_bus": 1, "x_pu": 0.1, "rating_mva": 40}


@pytest.mark.parametrize(
    ("keys", "dollars"),
    [
        ({}, 800 + 25 * 50),
        ({"scale.wind": 2}, 800 + 5 * 50),
        ({"scale.wind": 0}, 800 + 45 * 50),
        ({"scale.solar": 3}, 800 + 15 * 50),
        ({"scale.demand": 0.5}, 400),
        ({"branch.L1.rating_mva": 100}, 800 + 25 * 50),  # Its twin still takes half.
        ({"branch.L1.rating_mva": 100, "branch.L1.x_pu": 0.05}, 1050),
        ({"branch.L2.in_service": False}, 400 + 65 * 50),
        ({"branch.L1.in_service": False, "branch.L2.in_service": False}, 105 * 50),
        ({"branch.third": NEW_LINE}, 1050),
        ({"generator.new": {"bus": 2, "max_mw": 10, "cost_linear": 20}}, 800 + 200 + 15 * 50),
        ({"generator.G1.in_service": False}, 105 * 50),
        ({"generator.G1.bus": 2}, 1050),
        ({"renewable.old.in_service": False, "scale.wind": 2}, 800 + 5 * 50),
        ({"renewable.farm.in_service": False}, 800 + 45 * 50),
    ],
)
def test_an_hour_costs_what_is_worked_by_hand(base, keys, dollars):
    trace = gridmpc.run(gridmpc.load(base, keys), "dc")
    assert trace.cost_total.item() == pytest.approx(dollars)
    check_trace(trace)


def test_a_new_line_is_the_line_of_a_case(tmp_path):
    stated = {"from_bus": 1, "to_bus": 2, "r_pu": 0.02, "x_pu": 0.2, "b_pu": 0.1, "rating_mva": 70}
    demand, own = {1: [0], 2: [100]}, line(1, 2, 0.2, 0.02, 70, b=0.1)
    by_key = small.scenario(tmp_path, UNITS, demand, {"branch.L3": stated}, lines=LINES)
    by_file = small.scenario(tmp_path, UNITS, demand, lines=[*LINES, own])
    pd.testing.assert_frame_equal(by_key.table("branches"), by_file.table("branches"))


def test_scale_takes_both_sides_capacities_history_and_issued_forecasts():
    issued = pd.DataFrame({"issued": "2020-07-09 22:00", "time": ["2020-07-10 00:00"]})
    keys = {"time.hours": 1, "series.renewable_updates": issued.assign(**{"317_WIND_1": 300.0})}
    plain = gridmpc.load("rts-gmlc", keys)
    factors = {"scale": {"wind": 1.5, "demand": 0.9, "storage": 2}}
    scaled = gridmpc.load(plain, factors | {"renewable.309_WIND_1.in_service": False})
    kept = plain.grid.renewables.name != "309_WIND_1"
    factor = np.where(plain.grid.renewables.kind == "wind", 1.5, 1)[kept]
    for old, new in (
        (plain.renewable, scaled.renewable),
        (plain.renewable.history, scaled.renewable.history),
    ):
        assert np.allclose(new.actual, old.actual[kept] * factor[:, None])
        assert np.allclose(new.forecast, old.forecast[kept] * factor[:, None])
    assert scaled.grid.renewables.capacity_mw == pytest.approx(
        plain.grid.renewables.capacity_mw[kept] * factor
    )
    assert scaled.grid.renewables.name[scaled.renewable.issued.rows].tolist() == ["317_WIND_1"]
    assert scaled.renewable.issued.newest(np.array([0]), np.array([0])) == 450
    served = [own.grid.reactive_demand(own.demand.actual) for own in (plain, scaled)]
    assert np.allclose(served[1], 0.9 * served[0])
    sizes = ["energy_mwh", "charge_mw", "initial_mwh", "terminal_mwh"]
    assert scaled.table("storage")[sizes].equals(2 * plain.table("storage")[sizes])


def test_retiring_one_farm_leaves_the_draws_of_another(base):
    drawn = gridmpc.load(base, {"errors.wind.sigma": 0.2})
    fewer = gridmpc.load(drawn, {"renewable.old.in_service": False})
    assert fewer.series("renewable").equals(drawn.series("renewable").drop(columns="old"))


def test_an_outage_finds_its_device_after_another_is_retired(base):
    outage = {"kind": "outage", "target": "generator", "name": "G2"}
    scenario = gridmpc.load(base, {"generator.G1.in_service": False, "event": [outage]})
    assert scenario.grid.generators.name[scenario.events[0].row] == "G2"


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"branch.L11.rating_mva": 9}, "no branch in service has this name; did you mean L1?"),
        ({"branch.L9.in_service": False}, "no branch in service has this name"),
        ({"generator.G7.in_service": False}, "no generator in service has this name"),
        ({"renewable.fram.in_service": False}, "did you mean farm?"),
        ({"storage.none.in_service": False}, "no storage in service has this name"),
        ({"generator.new": {"bus": 2, "max_mw": 10}}, "a new device needs cost_linear"),
        ({"branch.new": NEW_LINE | {"to_bus": 9}}, "to_bus: the case has no bus 9"),
        ({"branch.new": NEW_LINE | {"to_bus": 2}}, "are the same bus"),
        ({"branch.L1.x_pu": 0}, "x_pu: should be at least"),
        ({"branch.L1.emergency_mva": 30}, "rating_mva (40) is above emergency_mva (30)"),
        ({"branch.L1.rating_mva": 0}, "greater than 0"),
        ({"scale.storage": 2}, "scale.storage: the scenario has no storage"),
        ({"scale.solar": 2, "renewable.roof.in_service": False}, "has no solar"),
        ({"scale.wnid": 2}, "did you mean wind?"),
        ({"scale.wind": -1}, "greater than or equal to 0"),
        ({"branch.L1": None}, "taken away by in_service = false"),
    ],
)
def test_a_what_if_that_names_nothing_is_refused(base, keys, cause):
    assert cause in problems_of(base, keys)


def test_a_new_unit_without_co2_is_named_where_others_have_it(base):
    keys = {
        "generator.G1.co2_linear": 0.5,
        "generator.new": {"bus": 2, "max_mw": 9, "cost_linear": 1},
    }
    scenario, said = load_with_warnings(base, keys)
    assert "generator.new: it has no co2_linear" in said
    assert gridmpc.run(scenario, "dc").co2.sum() == pytest.approx(40)


def test_a_scenario_is_a_base_from_any_folder_and_stays_as_it_was(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    command(capsys, "init", "study")
    keys = {"series.renewable": "study/wind_forecast.csv", "time": {"hours": 2}, "scale.wind": 2}
    first = pickle.loads(pickle.dumps(gridmpc.load("study/scenario.toml", keys)))
    keys["time"]["hours"] = 5
    monkeypatch.chdir(tmp_path / "study")
    second = gridmpc.load(first, {"scale.wind": 3, "time.horizon_steps": None})
    assert second.clock.steps == 8
    assert second.renewable.actual == pytest.approx(1.5 * first.renewable.actual)
    assert gridmpc.load(second, {"scale": None}).grid.renewables.capacity_mw == [120]
    assert json.loads(second.resolved)["renewable"]["hill"]["capacity_mw"] == 120


def test_a_base_is_refused_if_loading_it_again_would_lose_something(base, tmp_path):
    assert "settings or events has changed" in problems_of(replace(base, seed=5))
    small.write_series(tmp_path / "demand.csv", {1: [0] * 4, 2: [131] * 4})
    assert "the demand series has changed" in problems_of(base, {"seed": 1})


@pytest.mark.usefixtures("no_workers")
def test_the_starters_battery_can_be_swept_and_unset(tmp_path, capsys):
    command(capsys, "init", tmp_path)
    path, short = (
        tmp_path / "scenario.toml",
        ["--set=time.hours=0.5", "-cdc", "--no-report", "--set=commitment.mode=all-on"],
    )
    vary = ["--vary=storage.battery.energy_mwh=20,240", "--vary=scale.storage=0,2", "--workers=1"]
    assert command(capsys, "sweep", path, *short, *vary, "-o", tmp_path / "a.nc")[0] == 0
    sizes = gridmpc.open_trace(tmp_path / "a.nc").storage_initial_mwh.squeeze()
    assert sizes.values.tolist() == [[0, 20], [0, 240]]
    _, out, _ = command(capsys, "check", path, "--unset", "storage.battery", "--json")
    assert json.loads(out)["storage"] == 0
    status, _, error = command(capsys, "check", path, "--unset=seed", "--set=seed=2")
    assert (status, "both --set and --unset" in error) == (2, True)


@pytest.mark.filterwarnings("error:String dimension")
@pytest.mark.usefixtures("no_workers")
def test_a_sweep_can_retire_devices(base):
    vary = {"branch.L1.in_service": [False, True], "generator.G1.in_service": [True, False]}
    table = gridmpc.summary(gridmpc.sweep(base, "dc", vary=vary, workers=1))
    assert table["cost_total"].tolist() == pytest.approx([3650, 5250, 2050, 5250])
    assert table["overload_mvah"].tolist() == pytest.approx([0] * 4)


def test_sited_batteries_are_not_scaled_again(tmp_path):
    keys = battery(10, 5) | {"scale.storage": 2}
    scenario = small.scenario(tmp_path, [unit(0, 500, quadratic=1)], [50, 150], keys, minutes=60)
    trace = gridmpc.site(scenario, 8)
    (tmp_path / "sited.toml").write_text(trace.attrs["sited_scenario"])
    again = gridmpc.load(tmp_path / "sited.toml").table("storage")
    assert again["energy_mwh"].tolist() == pytest.approx([20, 8])
    assert again["discharge_mw"].iloc[0] == 10


def test_a_scenario_shows_itself(base):
    text = repr(gridmpc.load(base, {'policy."<b>".base': "dc"}))
    assert "4 x 15 min from 2021-01-01 00:00" in text
    assert "Wind        2, of 50 MW; 20 MWh; day-ahead RMSE 10 MW" in text
    assert "&lt;b&gt;" in gridmpc.load(base, {'policy."<b>".base': "dc"})._repr_html_()
    assert base.table("generators").loc["G2", ["bus", "max_mw"]].tolist() == [2, 200]
    assert base.series("renewable_forecast").loc["2021-01-01 00:15", "farm"] == 10
    with pytest.raises(gridmpc.InputError, match="the choices are buses"):
        base.table("lines")


@pytest.mark.usefixtures("no_workers")
def test_a_varied_table_is_laid_over_the_one_that_was_set():
    base = gridmpc.load(
        "ieee14", {"time.hours": 0.25, "branch.L1": {"rating_mva": 99, "x_pu": 0.5}}
    )
    sweep = gridmpc.sweep(base, "uc-gsf", vary={"branch.L1": [{"rating_mva": 50}]}, workers=1)
    assert sweep["branch_rating_mva"].sel(branch="L1").item() == 50
    assert sweep["branch_reactance_pu"].sel(branch="L1").item() == 0.5
