"""The names that users give for files, and those that a trace shows."""

import json
from pathlib import Path
from unittest.mock import patch

import pytest

import gridmpc
from scenarios.reading.paths import relative_or_name
from tests.jobs import command, sweep_in_this_process, user_file
from tests.scenario_files import write_scenario, write_series

STORED = Path(__file__).parent / "format_1"
SHORT = ["--set=time.hours=0.5", "-cdc"]


@pytest.fixture
def home(tmp_path, monkeypatch):
    """Afterwards, the working folder must still be empty."""
    for name in ("home", "work"):
        (tmp_path / name).mkdir()
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path / "work")
    yield tmp_path / "home"
    assert not list((tmp_path / "work").iterdir())


@pytest.mark.slow
def test_commands_take_a_tilde_for_the_home_folder(home, capsys):
    user_file(home)
    for words in (
        ["init", "~/s"],
        ["run", "~/s/scenario.toml", *SHORT, "-o", "~/run.nc", "--no-report"],
        ["opf", "~/s/scenario.toml", *SHORT, "-o", "~/opf.nc"],
        ["bound", "~/run.nc"],
        ["report", "~/opf.nc", "-o", "~/page.html", "--csv", "~/table.csv"],
    ):
        assert command(capsys, *words)[0] == 0
    assert {"run.nc", "opf.nc", "page.html", "table.csv"} < {path.name for path in home.iterdir()}
    said = command(capsys, "opf", "ieee14", "-c", "~/own/controllers.py:Counting", "-o", "~/x")[2]
    assert "Counting solves no optimal power flow" in said


def test_python_takes_a_tilde_for_the_home_folder(home):
    assert gridmpc.save(gridmpc.open_trace(STORED / "trace.nc"), "~/a.nc") == home / "a.nc"
    assert gridmpc.summary("~/a.nc")["cost_total"].tolist() == pytest.approx([3700, 3700])
    assert gridmpc.report("~/a.nc") == home / "a.html"
    with pytest.raises(gridmpc.InputError, match="not empty"):
        gridmpc.study("chandy", "~")
    with pytest.raises(gridmpc.InputError, match="no home folder ~nobody-at-all"):
        gridmpc.save(gridmpc.open_trace("~/a.nc"), "~nobody-at-all/a.nc")


@pytest.mark.parametrize("name", ["scheme://name", Path("scheme://name"), " [log]scheme://name"])
def test_an_address_never_reaches_the_netcdf_library(home, capsys, name):
    trace = gridmpc.open_trace(STORED / "trace.nc")
    readers = gridmpc.open_trace, gridmpc.summary, gridmpc.report, gridmpc.figures, gridmpc.bound
    with patch("netCDF4.Dataset") as netcdf, patch("xarray.open_dataset") as xarray:
        for call in (*readers, lambda path: gridmpc.save(trace, path)):
            with pytest.raises(gridmpc.InputError, match="looks like an address"):
                call(name)
        for words in (["report", name], ["bound", name], ["run", "ieee14", "-o", name]):
            status, _, said = command(capsys, *words)
            assert (status, "looks like an address" in said) == (2, True)
    assert not netcdf.called
    assert not xarray.called


@pytest.mark.parametrize(
    ("folder", "file", "shown"),
    [
        ("/home/ann/study", "/home/ann/study/data/wind.csv", "data/wind.csv"),
        ("/home/ann/study", "/home/ann/data/wind.csv", "../data/wind.csv"),
        ("/srv/study", "/home/ann/data/wind.csv", "wind.csv"),
    ],
)
def test_the_way_from_a_scenario_to_its_files(folder, file, shown):
    assert relative_or_name(Path(folder), Path(file)) == shown


def test_no_saved_trace_names_its_authors_folder(tmp_path, monkeypatch):
    (study := tmp_path / "private-folder").mkdir()
    write_series(study / "demand.csv", {2: [90, 110]})
    path = write_scenario(study, '[series]\ndemand = "demand.csv"\n[time]\nstep_minutes = 60')
    sweep_in_this_process(monkeypatch)
    traces = {
        "run": gridmpc.run(path, "dc"),
        "site": gridmpc.site(path, 10),
        "sweep": gridmpc.sweep(path, "dc", vary={"time.hours": [1, 99]}),
    }
    assert "but demand.csv ends" in traces["sweep"]["failure"].values[0, 1]
    for name, trace in traces.items():
        keys = json.loads(trace.attrs["scenario"])
        assert (keys["system"]["case"], keys["series"]["demand"]) == ("grid.m", "demand.csv")
        assert b"private-folder" not in gridmpc.save(trace, tmp_path / name).read_bytes()
    sited = gridmpc.open_trace(tmp_path / "site").attrs["sited_scenario"]
    (study / "sited.toml").write_text(sited)
    assert gridmpc.load(study / "sited.toml").clock.steps == 2
