import json

import pytest

import gridmpc
from tests import small
from tests.jobs import arguments, command


@pytest.fixture
def words(tmp_path):
    """The load at bus 2 exceeds its line by 5 MW for an hour."""
    units, lines = [small.unit(10, 200)], [small.line(1, 2, rating=100)]
    demand, keys = {1: [0, 0], 2: [60, 105]}, {"time.step_minutes": 60, "plant.network": "dc"}
    scenario = small.scenario(tmp_path, units, demand, keys, lines=lines, minutes=60)
    return ["site", *arguments(scenario)]


def test_the_written_scenario_runs_from_another_folder(words, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    status, out, _ = command(capsys, *words, "--budget-mwh", 8, "-o", "out/a.nc", "--json")
    facts = json.loads(out)
    assert (status, facts["sited_mwh"]) == (0, {"2": pytest.approx(5)})
    assert gridmpc.open_trace("out/a.nc").sited_mwh.values == pytest.approx([0, 5])
    monkeypatch.chdir("out")
    trace = gridmpc.run("a.toml", "dc")
    assert trace.flow_from.values.ravel() == pytest.approx([65, 100])


def test_a_small_budget_is_bad_input_and_writes_nothing(words, tmp_path, capsys):
    status, _, error = command(capsys, *words, "--budget-mwh", 4, "-o", tmp_path / "a.nc")
    assert status == 2
    assert "smallest feasible budget is 5 MWh" in error
    assert not list(tmp_path.glob("a.*"))


def test_a_scenario_of_the_same_name_is_never_replaced(words, tmp_path, capsys):
    (tmp_path / "a.toml").write_text("mine")
    for _ in range(2):
        more = ["--budget-mwh", 5, "--candidates", "1,2", "-o", tmp_path / "a.nc", "--overwrite"]
        status, out, _ = command(capsys, *words, *more)
        assert (status, "Sited at bus 2" in out) == (0, True)
    assert (tmp_path / "a.toml").read_text() == "mine"
    assert sorted(path.name for path in tmp_path.glob("*.toml")) == ["a-sited.toml", "a.toml"]


def test_candidates_are_buses_of_the_case(words, capsys):
    status, _, error = command(capsys, *words, "--budget-mwh", 5, "--candidates", "north")
    assert (status, "no bus north" in error) == (2, True)
