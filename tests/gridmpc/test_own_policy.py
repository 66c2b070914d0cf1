"""A user's own forecaster, commitment rule, fixed schedule and ensembles."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gridmpc
from tests.jobs import arguments, assert_same, command
from tests.physics import check_minimum_times, check_trace
from tests.small import START, battery, scenario, unit

FARM = {"renewable.farm.bus": 1, "renewable.farm.capacity_mw": 100}
KEYS = FARM | {"commitment.mode": "uc", "plant.network": "dc", "time.step_minutes": 60}
SLOW = {"generator.G2": {"start_minutes": 720, "start_cost": 100}}


def two_units(folder, keys=None, hours=6, *, actual=0, forecast=50, minutes=60, **series):
    """130 MW of load. G1 gives up to 100 MW at $20, and G2 from 20 to 100 MW at $40."""
    steps = hours * 60 // minutes
    wind = {"renewable": actual, "renewable_forecast": forecast}
    series |= {side: {"farm": mw + np.zeros(steps)} for side, mw in wind.items()}
    keys = KEYS | {"time.hours": hours, "time.step_minutes": minutes} | (keys or {})
    units = [unit(20, 100), unit(40, 100, 20)]
    return scenario(folder, units, [130] * steps, keys, series=series, minutes=minutes)


def gusty(folder, keys=None, hours=30):
    rng = np.random.default_rng(1)
    wind = {side: rng.uniform(0, 60, hours).round() for side in ("actual", "forecast")}
    rules = {"generator.G2.start_cost": 100, "generator.G2.min_up_hours": 2}
    return two_units(folder, battery(30, 10) | rules | (keys or {}), hours, **wind)


class AsGiven:
    def forecast(self, known, times):
        return {name: known.day_ahead(name).loc[times] for name in ("demand", "renewable")}


class Says:
    def __init__(self, *mw):
        self.mw = mw or (0,)

    def forecast(self, known, times):
        members = [{"renewable": pd.DataFrame({"farm": mw}, times)} for mw in self.mw]
        return members if len(members) > 1 else members[0]


class Unchanged:
    def commit(self, known, planned):
        return planned

    def revise(self, known, schedule):
        return schedule


class KeepOn:
    def commit(self, known, planned):
        planned["G2"] = True
        return planned


def test_the_day_ahead_series_give_the_trace_of_no_update(tmp_path):
    loaded = gusty(tmp_path)
    own, none = (gridmpc.load(loaded, {"forecast.update": x}) for x in (AsGiven, "none"))
    assert_same(*(gridmpc.run(x, "dc").drop_attrs(deep=False) for x in (own, none)))


@pytest.mark.parametrize("base", ["uc-gsf", "dc", "risk-aware"])
def test_a_forecast_of_no_wind_reaches_the_day_ahead_plan(tmp_path, base):
    loaded = two_units(tmp_path, SLOW | {"policy.mine": {"base": base, "forecast.update": Says}})
    trace = gridmpc.run(loaded, ["dc", "mine"])
    assert trace["load_shed"].sum(["time", "bus"]).values == pytest.approx([30 * 6, 0])
    mine = trace.sel(controller="mine")
    assert (mine["commitment_reason"].sel(generator="G2") == 1).all()
    assert mine["generation_planned"].values == pytest.approx(np.tile([100, 30], (6, 1)))


def test_what_a_forecaster_leaves_out_is_as_under_persistence(tmp_path):
    class DemandAlone:
        def forecast(self, known, times):
            return {"demand": known.day_ahead("demand")}

    trace = gridmpc.run(two_units(tmp_path, {"forecast.update": DemandAlone}), "dc")
    assert trace["renewable_expected"].values.ravel()[:2] == pytest.approx([50, 50 - 0.95 * 50])


@pytest.mark.parametrize("look_ahead", [0, 4])
def test_a_rule_that_changes_nothing_gives_the_same_run(tmp_path, look_ahead):
    loaded = gusty(tmp_path, {"commitment.look_ahead_hours": look_ahead})
    ruled = gridmpc.load(loaded, {"commitment.rule": Unchanged})
    assert_same(*(gridmpc.run(x, "dc").drop_attrs(deep=False) for x in (ruled, loaded)))


@pytest.mark.parametrize("kind", [bool, int])
def test_a_runs_own_schedule_gives_its_cost(tmp_path, kind):
    loaded = gusty(tmp_path, {"storage.battery": None, "generator.G2.start_minutes": 30})
    first = gridmpc.run(loaded, "dc")
    assert (first["commitment_reason"] == 2).any()
    schedule = first["committed"].to_pandas().astype(kind)
    schedule.to_csv(path := tmp_path / "schedule.csv")
    for given in (schedule, path):
        again = gridmpc.run(gridmpc.load(loaded, {"series.committed": given}), "dc")
        assert again["cost_total"].item() == pytest.approx(first["cost_total"].item())
        assert (again["commitment_reason"] == 5 * first["committed"]).all()


@pytest.mark.parametrize("policy", ["uc-gsf", "dc", "risk-aware"])
def test_a_schedule_may_switch_within_the_hour_and_end_with_the_run(tmp_path, policy):
    on = [0, 1, 1, 1, 1, 1, 0, 0]
    loaded = two_units(tmp_path, {"time.hours": 2}, actual=50, minutes=15, committed={"G2": on})
    assert loaded.data_steps == 24
    trace = gridmpc.run(loaded, policy)
    check_trace(trace)
    assert trace["committed"].sel(generator="G2").values.ravel().tolist() == on
    assert trace["cost_total"].item() == pytest.approx(2 * 80 * 20 + 1.25 * 20 * (40 - 20))


def test_opf_and_commit_keep_a_fixed_schedule(tmp_path):
    loaded = two_units(tmp_path, hours=3, actual=50, committed={"G2": [0, 1, 0]})
    for trace in (gridmpc.opf(loaded), gridmpc.commit(loaded)):
        assert trace["cost_total"].item() == pytest.approx(3 * 80 * 20 + 20 * (40 - 20))


def test_a_schedule_holds_only_0_and_1(tmp_path):
    with pytest.raises(gridmpc.InputError, match=r"committed.csv, line 3: 2 .* neither 0 nor 1"):
        two_units(tmp_path, hours=2, committed={"G2": [0, 2]})


def test_a_rule_is_dispatched_and_priced(tmp_path):
    trace = gridmpc.run(
        two_units(tmp_path, SLOW | {"commitment.rule": KeepOn}, 30, actual=50), "dc"
    )
    assert (trace["commitment_reason"].sel(generator="G2") == 5).all()
    assert trace["generation_planned"].values == pytest.approx(np.tile([60, 20], (30, 1)))
    assert trace["cost_total"].item() == pytest.approx(30 * (60 * 20 + 20 * 40))


def test_a_unit_that_a_rule_switches_off_is_not_started_again(tmp_path):
    class Off:
        def commit(self, known, planned):
            return planned.assign(G2=False)

    trace = gridmpc.run(two_units(tmp_path, {"commitment.rule": Off}, forecast=0), "dc")
    assert trace["load_shed"].values.ravel() == pytest.approx(30)


@pytest.mark.parametrize("method", ["commit", "revise"])
def test_a_flickering_rule_is_held_to_minimum_times(tmp_path, method):
    def flicker(self, known, schedule):
        schedule["G2"] = schedule.index.hour % 2 == 0
        return schedule

    rule = type("Flicker", (), {method: flicker})
    times = {"generator.G2": {"min_up_hours": 3, "min_down_hours": 2}}
    loaded = two_units(tmp_path, times | {"commitment.rule": rule}, 12, actual=50)
    with pytest.warns(gridmpc.GridmpcWarning, match="Flicker is overruled.*G2 is kept"):
        trace = gridmpc.run(loaded, "dc")
    assert trace["committed"].sel(generator="G2").any()
    check_minimum_times(trace)
    check_trace(trace)


def test_a_revision_owes_notice(tmp_path):
    class React:
        def revise(self, known, schedule):
            if len(known.actual("renewable")):
                schedule["G2"] = True

    keys = {"generator.G2.start_minutes": 180, "commitment.intraday": False}
    trace = gridmpc.run(two_units(tmp_path, keys | {"commitment.rule": React}), "dc")
    assert trace["commitment_reason"].values[:, 1].tolist() == [0, 0, 0, 0, 5, 5]


def issued(folder, column, members):
    times = pd.date_range(START, periods=6, freq="h")
    rows = [(START, time, label, mw) for time in times for label, mw in members.items()]
    pd.DataFrame(rows, columns=["issued", "time", column, "farm"]).to_csv(
        path := folder / "issued.csv", index=False
    )
    return {"series.renewable_updates": str(path), "forecast.update": "issued"}


@pytest.mark.parametrize("source", ["member", "quantile", "code"])
def test_a_wider_ensemble_holds_more_headroom(tmp_path, source):
    """With 50 MW of wind, G1 has 20 MW to spare. A fall of 30 MW needs G2 to be on."""
    labels, is_on = ("a", "b", "c") if source == "member" else (0.1, 0.5, 0.9), []
    for mw in ((45, 50, 55), (20, 50, 80)):
        keys = {"forecast.update": Says(*mw)}
        if source != "code":
            keys = issued(tmp_path, source, dict(zip(labels, mw, strict=True)))
        trace = gridmpc.run(two_units(tmp_path, keys | {"risk.shortage": 0.05}, actual=50), "dc")
        assert trace["renewable_expected"].values == pytest.approx(50)
        is_on.append(trace["committed"].values[1:, 1].mean())
    assert is_on == [0, 1]


def test_margins_follow_the_errors_of_a_users_own_forecast(tmp_path):
    """The wind is as given, so persistence has no error. The forecaster is 40 MW too high."""
    keys = {"forecast.update": Says(60), "risk.shortage": 0.05, "commitment.look_ahead_hours": 2}
    keys |= {"generator.G2.start_minutes": 30}
    trace = gridmpc.run(two_units(tmp_path, keys, 24, actual=20, forecast=20), "dc")
    shed = trace["load_shed"].values.ravel()
    assert (shed[0], shed[-4:].max()) == pytest.approx((10, 0))


class Spy(AsGiven, Unchanged):
    def __init__(self):
        self.handed = []

    def forecast(self, known, times):
        assert (known.actual("demand").index < known.time).all()
        self.handed.append((known.time, pickle.dumps(known)))
        return super().forecast(known, times)

    def revise(self, known, schedule):
        self.handed.append((known.time, pickle.dumps(known), schedule.values.tobytes()))


def test_nothing_that_is_handed_over_depends_on_later_actuals(tmp_path):
    spies = Spy(), Spy()
    for spy, afternoon in zip(spies, (0, 90), strict=True):
        keys = {"forecast.update": spy, "commitment.rule": spy}
        gridmpc.run(two_units(tmp_path, keys, 16, actual=np.repeat([40, afternoon], [12, 4])), "dc")
    is_same = [a == b for a, b in zip(*(spy.handed for spy in spies), strict=True)]
    assert is_same == [True] * 26 + [False] * 6


def test_policies_that_name_one_object_do_not_share_its_state(tmp_path):
    gridmpc.run(two_units(tmp_path, {"forecast.update": (spy := Spy())}), ["dc", "uc-gsf"])
    assert len(spy.handed) == 6


FAULTS = {
    r"ZeroDivisionError: .*test_own_policy.py, line": lambda frame: 1 / 0,
    r"holds NaN for '\w+' at 2021-01-01 02:00": lambda frame: frame * np.nan,
    "wrong shape: its 1 rows lack 2021-01-01 03:00": lambda frame: frame[:1],
    r"the shape \(3,\)": lambda frame: np.zeros(3),
    "a column 'G9', which is no": lambda frame: frame.assign(G9=1),
    "of the type str": lambda frame: "on",
}


@pytest.mark.parametrize("key", ["forecast.update", "commitment.rule"])
@pytest.mark.parametrize("cause", FAULTS)
def test_an_error_names_the_class_the_time_and_the_cause(tmp_path, key, cause):
    class Faulty:
        def forecast(self, known, times):
            return {"renewable": self.revise(known, known.day_ahead("renewable").loc[times])}

        def revise(self, known, frame):
            return FAULTS[cause](frame) if known.time.hour == 2 else frame

    with pytest.raises(gridmpc.InputError, match=f"Faulty failed at .* 02:00: .*{cause}") as caught:
        gridmpc.run(two_units(tmp_path, {key: Faulty}, actual=50), "dc")
    assert caught.value.trace["cost_total"].item() == pytest.approx(2 * 80 * 20)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"forecast.update": "persistance"}, '"persistence", .*file.py:Class'),
        ({"commitment.rule": "absent.py:Rule"}, "commitment.rule: .*absent.py: no such file"),
        ({"forecast.update": KeepOn}, r"no method forecast\(self, known, times\)"),
    ],
)
def test_a_part_that_cannot_be_made_is_refused(tmp_path, keys, cause):
    with pytest.raises(gridmpc.InputError, match=cause):
        gridmpc.run(two_units(tmp_path, keys), "dc")


FILE = """
from pathlib import Path


class HoldLast:
    def forecast(self, known, times):
        if known.time.day == 2 and known.time.hour == 3 and Path("fail").exists():
            raise OSError("no feed")
        past, given = known.actual("renewable"), known.day_ahead("renewable").loc[times]
        return {"renewable": given if past.empty else 0 * given + past.iloc[-1]}


class KeepOn:
    def commit(self, known, planned):
        return planned.assign(G2=True)
"""


@pytest.fixture
def from_a_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(FILE)
    keys = {"forecast.update": "mine.py:HoldLast", "commitment.rule": "mine.py:KeepOn"}
    loaded = gusty(tmp_path, keys)
    return loaded, gridmpc.run(loaded, "dc")


def test_they_work_in_steps_in_pieces_and_in_a_sweep(from_a_file, tmp_path):
    loaded, whole = from_a_file
    assert str(tmp_path) not in str(whole.attrs)
    expected, actual = (whole[f"renewable_{x}"].values.ravel() for x in ("expected", "available"))
    assert expected[1:].tolist() == actual[:-1].tolist()
    simulation = gridmpc.Simulation(loaded)
    while not simulation.done:
        simulation.step()
    split = gridmpc.run(loaded, "dc", split_days=1, workers=2)
    swept = gridmpc.sweep(loaded, "dc", vary={"forecast.update": ["mine.py:HoldLast", Says]})
    for other in (simulation.trace(), split, swept.isel({"forecast.update": 0})):
        assert other["cost_total"].item() == pytest.approx(whole["cost_total"].item())
    assert swept["forecast.update"].values[1] == "python:Says"


def test_a_failed_run_keeps_its_steps_and_resumes(from_a_file, tmp_path, capsys):
    loaded, whole = from_a_file
    (tmp_path / "fail").touch()
    words = "run", *arguments(loaded), "-c", "dc", "-o", "run.nc", "--no-report"
    status, _, said = command(capsys, *words)
    assert status == 2
    assert "HoldLast failed at 2021-01-02 03:00: OSError: no feed (mine.py, line 8)" in said
    kept = gridmpc.open_trace("run.partial.nc")
    xr.testing.assert_equal(kept["generation"], whole["generation"].isel(time=slice(27)))
    (tmp_path / "fail").unlink()
    assert command(capsys, *words, "--resume")[0] == 0
    xr.testing.assert_equal(gridmpc.open_trace("run.nc")["generation"], whole["generation"])


def test_a_policys_base_may_be_a_class(tmp_path):
    class Planned:
        def decide(self, observation):
            return gridmpc.Setpoints(observation.plan.generation_mw[:, 0])

    policy = {"base": Planned, "commitment.rule": KeepOn()}
    trace = gridmpc.run(two_units(tmp_path, {"policy.mine": policy}, actual=50))
    assert trace["cost_total"].item() == pytest.approx(6 * (60 * 20 + 20 * 40))
