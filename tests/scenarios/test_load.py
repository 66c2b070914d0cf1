import json
import random

import numpy as np
import pytest

from gridmpc.runs.sources import load
from scenarios.keys.overrides import parse_override
from simulator.devices.unit_costs import curve_cost
from simulator.errors import InputError
from tests.scenario_files import (
    BATTERY,
    CASE,
    WIND,
    load_with_warnings,
    problems_of,
    write_scenario,
    write_series,
)

EVERY_TABLE = f"""seed = 1
[time]
start = 2021-06-01T00:00:00
hours = 24
step_minutes = 15
horizon_steps = 16
[series]
demand = "demand.csv"
renewable_forecast = "wind.csv"
cost_factor = "factor.csv"
[generator.G1]
ramp_mw_per_min = 1
min_up_hours = 2.2
cost_linear = 20
must_run = true
initial_mw = 20
{WIND}kind = "wind"
{BATTERY}charge_efficiency = 0.9
initial_mwh = 50
terminal_mwh = "free"
[errors.wind]
model = "ar1"
sigma = 0.15
scale = 1.0
[forecast]
update = "persistence"
[[event]]
kind = "scale"
target = "wind"
area = 1
factor = 1.1
start = 2021-06-01T10:00:00
end = 2021-06-01T12:00:00
[[event]]
kind = "outage"
target = "generator"
name = "G1"
[commitment]
reserve_fraction = 0.03
[controller.ac-lp]
voltage_control = false
"""


@pytest.fixture
def full(tmp_path):
    write_series(tmp_path / "demand.csv", {2: np.arange(30) + 80.0})
    write_series(tmp_path / "wind.csv", {"north": [40.0] * 30})
    write_series(tmp_path / "factor.csv", {"G1": [2.0] * 30})
    return write_scenario(tmp_path, EVERY_TABLE)


def test_every_table_reaches_the_scenario(full):
    scenario = load(full)
    grid, (scaling, outage) = scenario.grid, scenario.events
    assert grid.generators.ramp_mw_per_min.tolist() == [1, np.inf]
    assert grid.generators.must_run.tolist() == [True, False]
    assert grid.buses.name[grid.storage.bus].tolist() == [2]
    assert np.isnan(grid.storage.terminal_mwh[0])
    assert (scaling.area, scaling.factor, scenario.clock.step_at(scaling.end)) == (1, 1.1, 48)
    assert (outage.row, scenario.clock.step_at(outage.start)) == (0, 0)
    assert scenario.clock.step_at(outage.end) >= scenario.data_steps
    assert not scenario.settings.controller.ac_lp.voltage_control
    assert not scenario.is_snapshot


def test_a_bare_case_is_a_snapshot_of_its_own_loads(tmp_path):
    write_scenario(tmp_path)
    scenario = load(tmp_path / "grid.m")
    assert scenario.is_snapshot
    assert (scenario.demand.actual.T == [0, 100, 40]).all()


def test_keys_lie_over_bases_and_paths_follow_their_own_file(full, tmp_path):
    (tmp_path / "sub").mkdir()
    child = tmp_path / "sub" / "child.toml"
    child.write_text('base = "../scenario.toml"\n[storage.battery]\nenergy_mwh = 70\n')
    scenario = load(child, {"storage.battery.charge_mw": np.float64(5), "event.0.factor": 3})
    battery = scenario.grid.storage
    assert (battery.energy_mwh, battery.charge_mw, battery.discharge_mw) == (70, 5, 40)
    assert scenario.events[0].factor == 3
    assert scenario.demand.actual[1, 0] == 80


def test_bases_in_a_circle_are_refused(tmp_path):
    (tmp_path / "a.toml").write_text('base = "b.toml"')
    (tmp_path / "b.toml").write_text('base = "a.toml"')
    assert "a.toml -> b.toml -> a.toml" in problems_of(tmp_path / "a.toml")


def test_a_folder_named_like_a_built_in_is_not_passed_over_in_silence(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ieee14").mkdir()
    assert "write ./ieee14" in load_with_warnings("ieee14")[1]
    (tmp_path / "own.toml").write_text('system.case = "ieee14"')
    assert "not an RTS-GMLC folder" in problems_of("own.toml")


@pytest.mark.parametrize(
    ("text", "value"), [("48", 48), ("0.5", 0.5), ("False", False), ("all-on", "all-on")]
)
def test_an_override_is_toml_or_plain_text(text, value):
    assert parse_override(f"a.b = {text}") == ("a.b", value)


@pytest.mark.parametrize("key", ['generator."=1+1".fuel', "generator.'a=b'", "generator.it's.fuel"])
@pytest.mark.parametrize("value", ["it's.a=b", "x.'y'=z"])
def test_an_override_splits_outside_a_quoted_name(key, value):
    assert parse_override(f"{key}={value}") == (key, value)


def test_cost_keys_replace_the_whole_curve(tmp_path):
    path, output = write_scenario(tmp_path), np.array([[100.0], [10.0]])
    assert curve_cost(load(path).grid.generators, output)[:, 0] == pytest.approx([1500, 517])
    keys = {"G1.cost_quadratic": 0.5, "G1.cost_fixed": 3, "G2.cost_linear": -4}
    units = load(path, {f"generator.{key}": value for key, value in keys.items()}).grid.generators
    assert curve_cost(units, output)[:, 0] == pytest.approx([5003, -40])


def test_cost_keys_clear_that_units_fault_only(tmp_path):
    path = write_scenario(tmp_path, case=CASE.partition("mpc.gencost")[0])
    assert len(load(path).cost_faults) == 2
    assert (
        len(load(path, {"generator.G1.cost_linear": 5, "generator.G2.min_mw": 1}).cost_faults) == 1
    )
    assert not load(path, {f"generator.G{n}.cost_linear": 5 for n in (1, 2)}).cost_faults


def test_a_batterys_defaults_and_costs(tmp_path):
    battery = load(write_scenario(tmp_path, BATTERY + "holding_cost = 2")).grid.storage
    assert (battery.initial_mwh, battery.terminal_mwh) == (50, 50)
    assert (battery.holding_cost, battery.terminal_cost) == (2, 0)
    assert 50 / np.hypot(50, battery.max_mvar) == pytest.approx(0.95)


def test_resolved_keys_load_as_the_same_scenario(full, monkeypatch):
    monkeypatch.chdir(full.parent)
    first = json.loads(load(full).resolved)
    keys = {key: value for key, value in first.items() if key != "checksums"}
    assert json.loads(load("ieee14", keys).resolved) == first


def test_resolved_keys_keep_the_offset_that_a_load_shape_follows():
    first = load("ieee14", {"time.start": "2020-01-01T17:00:00+05:00", "time.hours": 1})
    keys = {key: value for key, value in json.loads(first.resolved).items() if key != "checksums"}
    for scenario in (first, load("ieee14", keys)):
        assert scenario.demand.actual[:, 0].sum() == pytest.approx(259)  # the peak is at 17:00


def test_resolved_shows_a_change_inside_a_file(full, tmp_path):
    before = json.loads(load(full).resolved)["checksums"]
    write_series(tmp_path / "demand.csv", {2: np.arange(30) + 80.1})
    (tmp_path / "grid.m").write_text(CASE.replace("0.1 50 7", "0.1 50 8"))
    after = json.loads(load(full).resolved)["checksums"]
    assert {name for name in before if before[name] != after[name]} == {"grid", "demand"}


def test_all_problems_come_at_once_with_suggestions(tmp_path):
    write_series(tmp_path / "wind.csv", {"nort": [1.0] * 24})
    text = f"""time.huors = 3
        plant.network = "AC/DC"
        series.renewable = "wind.csv"
        series.demand = "absent.csv"
        generator.G11.min_mw = 1
        {WIND}{BATTERY}charge_efficiency = 90\ninitial_mwh = 101\nsigma = 1
        [[event]]\nkind = "outage"\ntarget = "branch"\nname = "l1"
        [[event]]\nkind = "scale"\ntarget = "demand"\narea = 5
    """
    found = problems_of(write_scenario(tmp_path, text))
    for expected in (
        "scenario.toml: time.huors: unknown key; did you mean hours?",
        "plant.network: should be 'ac' or 'dc'",
        "wind.csv, line 1: column 'nort' matches no renewable; did you mean north?",
        "absent.csv: no such file",
        "generator.G11: no generator in service has this name; did you mean G1?",
        "if that is a percentage, write 0.9",
        "initial_mwh (101) is above energy_mwh (100)",
        "did you mean errors.wind.sigma",
        "event.0.name: no branch in service is called 'l1'; did you mean L1?",
        "event.1: an event of kind scale needs factor",
    ):
        assert expected in found
    assert len(found.splitlines()) == 10


def test_a_misspelt_built_in_gets_a_suggestion():
    assert "did you mean rts-gmlc?" in problems_of("rts_gmlc")


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ({"time.hours": 1e9}, "steps are over the limit of 1,000,000"),
        ({"time.hours": 2e5}, "steps is over the limit of 100,000,000"),
        (
            {"time.hours": 1e4} | {f"reserve.r{n}.mw": 1 for n in range(200)},
            "with 200 reserve products times 40,",
        ),
        ({"time.horizon_steps": 10**6}, "less than or equal to 2016"),
        ({"time.step_minutes": 7}, "should divide an hour"),
        ({"time.hours": 0.3}, "not a whole number of 15-minute steps"),
    ],
)
def test_spans_past_the_limits_are_refused(overrides, cause):
    battery = {"bus": 1, "energy_mwh": 1, "charge_mw": 1, "discharge_mw": 1}
    wide = {f"storage.b{n}": battery for n in range(99)}
    assert cause in problems_of("ieee30", wide | overrides)


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "huge.toml").open("wb") as file:
        file.truncate(2**30)
    assert "over the limit of 256 MiB" in problems_of(tmp_path / "huge.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_toml_loads_as_windows_saves_it(tmp_path, encoding):
    path = write_scenario(tmp_path, BATTERY.replace("battery", '"Süd"'))
    path.write_bytes(path.read_text("utf-8").replace("\n", "\r\n").encode(encoding))
    assert load(path).grid.storage.name.tolist() == ["Süd"]


VALUES = (
    *("0", "-1", "1e308", "1e-300", "nan", "inf", "1" + "0" * 30, "true", '""', '"."', '"free"'),
    *('"\\u0000"', '"grid.m"', '"wind.csv"', '"ieee14"', "[]", "[1]", "{}", "[{}]", "{a = 1}"),
    *("0001-01-01", "9999-12-31T23:59:59", "2021-06-01T00:07:00+02:00", "10:00:00", "1440"),
)


def mutated(lines, rng):
    lines, at = list(lines), rng.randrange(len(lines))
    key, _, value = lines[at].partition(" = ")
    cut = rng.randrange(len(lines[at]) + 1)
    lines[at] = rng.choice(
        [f"{key} = {rng.choice(VALUES)}"] * 6
        + ["", rng.choice(lines), f"{key}.0 = {value}", f"[{key}]"]
        + [lines[at][:cut] + rng.choice('[]."=x1 ') + lines[at][cut + 1 :]]
    )
    return lines


@pytest.mark.slow
def test_mutated_toml_gives_a_sound_scenario_or_an_input_error(full):
    rng, lines, outcomes = random.Random(0), full.read_text().splitlines(), []
    for _ in range(150):
        full.write_text("\n".join(mutated(lines, rng)))
        try:
            scenario = load(full)
        except InputError:
            outcomes.append(False)
            continue
        outcomes.append(True)
        for values in (
            scenario.demand.actual,
            scenario.renewable.actual,
            scenario.series("cost_factor").values.T,
        ):
            assert np.isfinite(values).all()
            assert values.shape[1] >= scenario.clock.steps
    assert 0.05 < np.mean(outcomes) < 0.95


@pytest.mark.parametrize(
    ("key", "cause"),
    [
        ("generator.G2", "no such table to remove"),
        ("storage.nothing", "no such table to remove"),
        ("event.0", "no such table to remove"),
        ("generator.G99.max_mw", "G99"),
        ("time.huors", "did you mean hours"),
    ],
)
def test_none_that_would_remove_nothing_is_refused(tmp_path, key, cause):
    assert cause in problems_of(write_scenario(tmp_path), {key: None})


def test_none_leaves_a_key_at_its_default(tmp_path):
    keys = dict.fromkeys(["time.hours", "generator.G2.max_mw", "errors.wind"])
    loaded = load(write_scenario(tmp_path), keys)
    assert (loaded.clock.steps, loaded.grid.generators.max_mw[1]) == (96, 100)


@pytest.mark.parametrize("start", ["2300-01-01", "1500-01-01", "2261-12-31T12:00"])
def test_a_time_that_a_trace_cannot_hold_is_refused(tmp_path, start):
    problem = problems_of(write_scenario(tmp_path), {"time.start": start})
    assert "time.start" in problem
    assert "1678 to 2261" in problem
