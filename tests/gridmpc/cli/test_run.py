import json
from datetime import date

import pytest

import gridmpc
from gridmpc.cli.sweep import varied_values
from gridmpc.runs.job import Job
from tests.jobs import arguments, command, sweep_in_this_process, user_file, windy


@pytest.fixture
def words(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return ["run", *arguments(windy(tmp_path, 6)), "-o", "a.nc"]


def test_json_trace_and_report_past_a_controller_that_prints(tmp_path, words, capsys):
    status, table, said = command(capsys, *words, "-c", f"{user_file(tmp_path)}:Telling", "--json")
    assert status == 0
    assert json.loads(table)["Telling"]["cost_total"] == gridmpc.open_trace("a.nc")["cost_total"]
    assert (said.count("chatter"), said.count("warning: process")) == (2, 1)
    assert sorted(path.name for path in tmp_path.glob("*a.*")) == ["a.html", "a.nc"]


def test_a_failing_report_loses_nothing(words, capsys, monkeypatch):
    monkeypatch.setattr(gridmpc, "report", lambda *_, **__: 1 / 0)
    status, table, said = command(capsys, *words, "-cdc")
    assert (status, "Total cost" in table, "no report: ZeroDivisionError" in said) == (
        0,
        True,
        True,
    )
    assert gridmpc.open_trace("a.nc").sizes["time"] == 2


def test_a_fallback_is_named(tmp_path, words, capsys):
    status, _, said = command(capsys, *words, "-c", f"{user_file(tmp_path)}:Raising", "--no-report")
    assert status == 3
    assert (
        "Raising fell back at 2021-01-01 03:00: the controller failed (ValueError: no idea)" in said
    )


@pytest.mark.parametrize(
    ("output", "cause"),
    [("case.m", "exists"), (".", "folder"), ("case.m/a.nc", "cannot be written")],
)
def test_the_output_is_checked_before_simulating(words, capsys, monkeypatch, output, cause):
    monkeypatch.delattr(Job, "operate")
    status, _, said = command(capsys, *words, "-o", output)
    assert (status, cause in said) == (2, True)


def test_a_sweep_names_its_failures_and_fallbacks(tmp_path, words, capsys, monkeypatch):
    sweep_in_this_process(monkeypatch)
    more = ["-c", f"{user_file(tmp_path)}:Raising", "--vary", "time.start=2021-01-02,1999-01-01"]
    status, table, said = command(capsys, "sweep", *words[1:], *more, "--no-report")
    assert status == 1
    assert table.index("time.start=2021-01-02") < table.index("time.start=1999-01-01")
    assert "Raising fell back at 2021-01-02 03:00 (seed=0, time.start=2021-01-02)" in said
    assert "time.start=1999-01-01 cannot run" in said
    assert "1 of 2 members failed" in said


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("k=0.1, 2", [0.1, 2]),
        ("k=ac,dc", ["ac", "dc"]),
        ("k=free,50,True", ["free", 50, True]),
        ('k="a,b","c"', ["a,b", "c"]),
        ("k=2020-07-10", [date(2020, 7, 10)]),
        ("k={a=1,b=2},{a=3,b=4}", [{"a": 1, "b": 2}, {"a": 3, "b": 4}]),
    ],
)
def test_varied_values(text, values):
    assert varied_values([text]) == {"k": values}


@pytest.mark.parametrize("texts", [["k"], ["k="], ["=1"], ["k=1,,2"], ["k=1", "k=2"]])
def test_bad_varied_values(texts):
    with pytest.raises(gridmpc.InputError, match="--vary"):
        varied_values(texts)
