"""`gridmpc.explain` as a whole: its sums, the traces that it reads, its command and the report."""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gridmpc
from gridmpc.results import explanation
from tests.gridmpc import random_runs
from tests.jobs import command
from tests.small import line, scenario, unit

SEEDS = range(int(os.environ.get("GRIDMPC_TEST_SEEDS", 6)))
FORMAT_1 = Path(random_runs.__file__).with_name("format_1")
RECORDED = ["branch_price", "renewable_cap", "available", "generation_ceiling"]


def checked(trace):
    """The events, after checking that they add up to the table and come in order."""
    events, table = gridmpc.explain(trace), gridmpc.summary(trace)
    columns = {
        "shed": "load_shed_mwh",
        "curtailment": "curtailment_mwh",
        "overload": "overload_mvah",
    }
    for kind, column in columns.items():
        sums = events[events["kind"] == kind].groupby("controller")["amount"].sum()
        within = 1e-3 if kind == "overload" else 1e-7
        np.testing.assert_allclose(
            sums.reindex(table.index, fill_value=0), table[column], 0, within
        )
    assert events["dollars"].is_monotonic_decreasing
    assert not events["detail"].str.contains(r"\bnan\b|\binf\b|  |, \.").any()
    return events


def windy(folder, keys=None, *, steps=4, minutes=15, wind=100.0):
    """Wind behind a line of 60 MW, and in the last step more load than the rest can serve."""
    farm = {"renewable.farm.bus": 1, "renewable.farm.capacity_mw": 300, "plant.network": "dc"}
    demand = {1: [0] * steps, 2: [150] * (steps - 1) + [400]}
    series = {"renewable": {"farm": wind + np.zeros(steps)}}
    series["renewable_forecast"] = {"farm": np.full(steps, np.mean(wind))}
    case = {"lines": [line(1, 2, rating=60)], "series": series, "minutes": minutes}
    return scenario(folder, [unit(20, 200, bus=2)], demand, farm | (keys or {}), **case)


@pytest.mark.filterwarnings("ignore::gridmpc.GridmpcWarning")
@pytest.mark.parametrize("seed", SEEDS)
def test_amounts_add_up_on_random_grids(tmp_path, monkeypatch, seed):
    keys = [{}, {"security.mode": "preventive"}, {"risk.overload": 0.05}][seed % 3]
    loaded = random_runs.scenario(tmp_path, seed, keys)
    trace = gridmpc.run(loaded, ["uc-gsf", "dc", "ac-lp", random_runs.Erratic])
    events = checked(trace)
    checked(trace.drop_vars([*RECORDED, "branch_margin"], errors="ignore"))
    checked(gridmpc.opf(loaded, "dc"))
    monkeypatch.setattr(explanation, "CELLS_IN_MEMORY", 1)
    pd.testing.assert_frame_equal(gridmpc.explain(trace), events)


@pytest.mark.parametrize("policy", ["uc-gsf", "dc"])
def test_a_margin_explains_its_own_size_and_the_rating_the_rest(tmp_path, policy):
    keys = {"risk.overload": 0.05, "errors.demand.model": "ar1", "errors.demand.sigma": 0.05}
    farm = {"renewable.farm.bus": 1, "renewable.farm.capacity_mw": 300, "plant.network": "dc"}
    case = {"lines": [line(1, 2, rating=60)], "series": {"renewable": {"farm": [250] * 16}}}
    demand = {1: [100] * 16, 2: [150] * 16}
    trace = gridmpc.run(
        scenario(tmp_path, [unit(20, 200, bus=2)], demand, farm | keys, **case), policy
    )
    by_cause = checked(trace).query("kind == 'curtailment'").groupby("cause")["amount"].sum()
    assert set(by_cause.index) == {"margin", "congestion"}
    assert by_cause["margin"] == pytest.approx(trace.branch_margin.sum().item() / 4, rel=0.05)


def test_a_trace_of_the_first_format():
    checked(gridmpc.open_trace(FORMAT_1 / "trace.nc"))


@pytest.mark.parametrize("policy", ["uc-gsf", "dc"])
def test_a_trace_without_prices_or_caps_gives_the_same_causes(tmp_path, policy):
    trace = gridmpc.run(windy(tmp_path), policy)
    new, old = (checked(x).drop(columns="detail") for x in (trace, trace.drop_vars(RECORDED)))
    pd.testing.assert_frame_equal(old, new)


def test_split_and_warmed_up_runs(tmp_path):
    keys = {"time.step_minutes": 60, "time.start": "2021-01-01T02:00:00", "time.hours": 48}
    loaded = windy(tmp_path, keys | {"time.warm_up_hours": 2}, steps=52, minutes=60)
    events = checked(gridmpc.run(loaded, ["uc-gsf", "dc"], split_days=1))
    assert list(events["cause"]) == ["congestion"] * 2
    assert set(events["start"]) == {pd.Timestamp("2021-01-01 02:00")}


def test_a_sweep_needs_one_member(tmp_path):
    sweep = gridmpc.sweep(windy(tmp_path), ["dc"], seeds=2)
    with pytest.raises(gridmpc.InputError, match="select one"):
        gridmpc.explain(sweep)
    alone = gridmpc.explain(gridmpc.run(windy(tmp_path), "dc"))
    pd.testing.assert_frame_equal(gridmpc.explain(sweep.isel(seed=1)), alone)


@pytest.fixture
def path(tmp_path):
    return gridmpc.save(gridmpc.run(windy(tmp_path), ["uc-gsf", "dc"]), tmp_path / "a.nc")


def test_a_policy_and_a_time_narrow_it(path):
    events = gridmpc.explain(path, controller="dc", at="2021-01-01 00:20")
    assert events[["controller", "kind", "amount"]].values.tolist() == [["dc", "curtailment", 30]]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"controller": "ac-lp"}, "did not run; choose from uc-gsf, dc"),
        ({"at": "00:20"}, "is not a date and time"),
        ({"at": "2021-01-01 01:00"}, "outside the run"),
        ({"at": "2021-01-01T00:20Z"}, "have no zone"),
    ],
)
def test_what_is_refused(path, arguments, cause):
    with pytest.raises(gridmpc.InputError, match=cause):
        gridmpc.explain(path, **arguments)


def test_the_command(path, capsys):
    status, printed, _ = command(capsys, "explain", str(path))
    assert status == 0
    assert "30 MWh curtailed at farm: congestion" in printed
    words = ["explain", str(path), "-c", "dc", "--at", "2021-01-01T00:20", "--json"]
    (event,) = json.loads(command(capsys, *words)[1])
    assert list(event) == list(explanation.COLUMNS)
    assert (event["end"], event["amount"]) == ("2021-01-01T00:45:00", 30)


def test_a_run_without_events(tmp_path, capsys):
    trace = gridmpc.run(scenario(tmp_path, [unit(20, 200)], [100] * 2), "dc")
    assert checked(trace).empty
    assert (
        "no shed load" in command(capsys, "explain", str(gridmpc.save(trace, tmp_path / "a.nc")))[1]
    )


def test_the_report_shows_events_with_names_as_text(tmp_path):
    trace = gridmpc.run(windy(tmp_path), "dc").assign_coords(branch=["<b>{L1}</b>"])
    page = gridmpc.report(trace, tmp_path / "a.html").read_text("utf-8")
    assert "The most expensive events" in page
    assert "&lt;b&gt;{L1}&lt;/b&gt; (bus 1 to 2) was at its limit" in page
    assert "<b>" not in page
