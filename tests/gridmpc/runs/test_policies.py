"""Whole policies side by side, each in its own closed loop."""

import json
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import gridmpc
from controllers.commitment import scheduler
from controllers.commitment.day_ahead import plan_day
from gridmpc.results.members import member_of
from tests.jobs import arguments, assert_same, command, sweep_in_this_process, user_file, windy
from tests.physics import check_minimum_times, check_trace
from tests.small import scenario, unit

OWN_KEYS = {
    "cautious": {"commitment.reserve_fraction": 0.5, "time.horizon_steps": 1},
    "far": {"commitment.horizon_hours": 48, "time.horizon_steps": 9},
    "blind": {"forecast.update": "none", "controller.dc.loss_blocks": 0},
}
TABLES = {
    f"policy.{name}.{key}": value
    for name, keys in OWN_KEYS.items()
    for key, value in (keys | {"base": "dc"}).items()
}
DECIDED = ["renewable_expected", "demand_expected", "committed", "commitment_reason"]
DECIDED += ["generation_planned", "generation_setpoint", "charge_setpoint", "discharge_setpoint"]


@pytest.fixture(scope="module")
def together(tmp_path_factory):
    return gridmpc.run(windy(tmp_path_factory.mktemp("together"), 48, TABLES))


@pytest.mark.parametrize("name", OWN_KEYS)
def test_each_policy_equals_its_own_run_with_its_keys_on_the_scenario(tmp_path, together, name):
    alone = gridmpc.run(windy(tmp_path, 48, OWN_KEYS[name]), {name: "dc"})
    one, other = (t.sel(controller=name, drop=True) for t in (together, alone))
    xr.testing.assert_equal(one.drop_vars("solve_seconds"), other.drop_vars("solve_seconds"))
    check_minimum_times(one)


def test_with_no_choice_the_scenarios_policies_run(together):
    assert list(together["controller"].values) == list(OWN_KEYS)
    assert len(np.unique(together["cost_total"])) == 3
    about = json.loads(together.attrs["policies"])["cautious"]
    assert (about["controller"], about["commitment"]["reserve_fraction"]) == ("dc", 0.5)
    check_trace(together)


@pytest.mark.parametrize(
    ("key", "value", "may_differ"),
    [
        ("time.horizon_steps", 1, False),
        ("controller.dc.loss_blocks", 0, False),
        ("commitment.reserve_fraction", 0, False),  # as in the scenario
        ("time.horizon_steps", 9, True),  # The plan must reach further.
        ("commitment.gap", 0.011, True),
        ("forecast.fade_per_hour", 0.5, True),
    ],
)
def test_the_commitment_is_by_policy_only_where_the_settings_let_it_differ(
    tmp_path, key, value, may_differ
):
    loaded = windy(tmp_path, 3, {"policy.own": {"base": "dc"}, f"policy.own.{key}": value})
    trace = gridmpc.run(loaded, ["uc-gsf", "own"])
    for name in ("committed", "commitment_reason", "generation_planned", "price_planned"):
        assert ("controller" in trace[name].dims) == may_differ


@pytest.mark.slow
def test_only_hindsight_sees_the_afternoon_coming(tmp_path):
    loaded, noon = windy(tmp_path, 24, TABLES), 4
    later = np.arange(loaded.data_steps) >= noon
    series = {
        "demand": replace(loaded.demand, actual=loaded.demand.actual * (1 + 0.6 * later)),
        "renewable": replace(loaded.renewable, actual=loaded.renewable.actual * ~later),
    }
    changed = replace(loaded, time_series={**loaded.time_series, **series})
    names = ["uc-gsf", "dc", "ac-lp", *OWN_KEYS, "risk-aware", "hindsight"]
    one, other = (gridmpc.run(case, names)[DECIDED] for case in (loaded, changed))
    for name in names:
        own, twin = one.sel(controller=name), other.sel(controller=name)
        before = [x.isel(time=slice(noon)) for x in (own, twin)]
        # Within so long a step, a quick unit may still start. The setpoints come before that.
        asked = [x["generation_setpoint"][noon] for x in (own, twin)]
        assert (before[0].equals(before[1]) and asked[0].equals(asked[1])) == (name != "hindsight")
        assert not own.equals(twin)


def test_hindsight_commits_for_the_actuals_but_not_for_an_outage(tmp_path):
    """Demand is 50 MW over its forecast, which only the slow G2 can give. G1 trips at 01:00."""
    trip = {"kind": "outage", "target": "generator", "name": "G1", "start": "2021-01-01T01:00"}
    keys = {"commitment.mode": "uc", "generator.G2.min_down_hours": 8, "event": [trip]}
    keys |= {"generator.G3.min_down_hours": 8, "plant.network": "dc"}
    units = [unit(10, 100), unit(30, 50, 10, fixed=1), unit(90, 200, 10, fixed=1)]
    series = {"demand_forecast": {1: [100] * 2}}
    loaded = scenario(tmp_path, units, [150] * 2, keys, series=series, minutes=60)
    trace = gridmpc.run(loaded, ["ac-lp", "hindsight"])
    shed = trace["load_shed"].sum(["time", "bus"]) / 4
    np.testing.assert_allclose(shed, [50 + 150, 0 + 100], atol=1e-3)
    assert (trace["demand_expected"].sel(controller="hindsight") == 150).all()
    assert (trace["demand_forecast"] == 100).all()


def test_keys_stand_over_their_bases_and_those_over_the_scenario(tmp_path):
    keys = {
        "forecast": {"update": "none", "fade_per_hour": 0.5},
        "policy.hindsight.commitment.gap": 0.2,
        'policy."v1.2"': {"base": "hindsight", "forecast": {"day_ahead": "given"}},
    }
    about = json.loads(gridmpc.run(windy(tmp_path, 3, keys)).attrs["policies"])["v1.2"]
    assert about["forecast"] | about["commitment"] | {"by": about["controller"]} == (
        about["forecast"]
        | about["commitment"]
        | {
            "day_ahead": "given",
            "update": "perfect",
            "fade_per_hour": 0.5,
            "gap": 0.2,
            "by": "ac-lp",
        }
    )


def test_a_file_is_found_from_the_scenario_that_names_it(tmp_path):
    windy(tmp_path, 3), user_file(tmp_path)
    text = 'system.case = "case.m"\n[policy.mine]\nbase = "own/controllers.py:Counting"'
    (tmp_path / "scenario.toml").write_text(text)
    trace = gridmpc.run(gridmpc.load(tmp_path / "scenario.toml", {"time.hours": 0.25}))
    assert trace["generation_setpoint"].sel(controller="mine")[0, 0] == 61
    keys = json.loads(trace.attrs["scenario"])
    assert keys["policy"] == {"mine": {"base": "own/controllers.py:Counting"}}


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"policy.a.forecast.update": "none"}, "policy.a.base: policy 'a' needs a base"),
        ({"policy.a.base": "ac_lp"}, "did you mean ac-lp"),
        ({"policy.a.base": "b", "policy.b.base": "a"}, "cycle: a -> b -> a"),
        ({"policy.dc.base": "ac-lp"}, "dc is built in"),
        ({"policy.a.base": "missing.py:X"}, "missing.py: no such file"),
        ({"policy.dc.costs.lost_load": 5}, "policy.dc.costs: this describes the world"),
        ({"policy.dc.time.hours": 5}, "policy.dc.time.hours: this describes the world"),
        ({"policy.dc.seed": 5}, "describes the world"),
        ({"policy.dc.commitment.gapp": 0}, "did you mean gap"),
        ({"policy.dc.commitment.gap": 2}, "policy.dc.commitment.gap: should be less"),
        ({"policy.a": None}, "no such table"),
    ],
)
def test_a_wrong_policy_is_bad_input(tmp_path, keys, cause):
    with pytest.raises(gridmpc.InputError, match=cause):
        windy(tmp_path, 3, keys)


@pytest.mark.parametrize("call", [gridmpc.run, gridmpc.sweep])
def test_wrong_options_are_bad_input(tmp_path, call):
    loaded = windy(tmp_path, 3, TABLES)
    with pytest.raises(gridmpc.InputError, match="baseline 'dc' does not run"):
        call(loaded, baseline="dc")
    with pytest.raises(gridmpc.InputError, match="on_error"):
        call(loaded, on_error="ignore")
    with pytest.raises(gridmpc.InputError, match="did you mean cautious"):
        call(loaded, "cautios")
    with pytest.raises(gridmpc.InputError, match="choose another label"):
        call(loaded, {"far": "dc"})


def test_equal_plans_are_made_once(tmp_path, monkeypatch):
    made = []
    monkeypatch.setattr(scheduler, "plan_day", lambda *x: made.append(1) or plan_day(*x))
    gridmpc.run(windy(tmp_path, 24, TABLES), ["uc-gsf", "dc", "blind", "cautious"], workers=1)
    assert len(made) == 2


def test_a_sweep_varies_a_policys_key(tmp_path, monkeypatch):
    """In the first member the two cannot differ, but all members have the same dimensions."""
    sweep_in_this_process(monkeypatch)
    key, keys = "policy.own.commitment.reserve_fraction", {"policy.own.base": "dc"}
    names = ["dc", "own"]
    found = gridmpc.sweep(windy(tmp_path, 27, keys), names, vary={key: [0, 0.5]}, baseline="own")
    assert found["committed"].dims == ("seed", key, "controller", "time", "generator")
    expected = gridmpc.run(windy(tmp_path, 27, keys | {key: 0.5}), names, baseline="own")
    assert_same(member_of(found, {"seed": 0, key: 1}), expected)
    assert (found["cost_total"].diff("controller") == 0).values.ravel().tolist() == [True, False]


@pytest.mark.slow
def test_five_policies_go_through_report_bound_and_sweep(tmp_path, capsys, monkeypatch):
    names = [*OWN_KEYS, "uc-gsf", "hindsight"]
    words = [*arguments(windy(tmp_path, 6, TABLES)), *(f"-c{name}" for name in names)]
    run, swept = tmp_path / "run.nc", tmp_path / "sweep.nc"
    sweep_in_this_process(monkeypatch)
    for line in (
        ["run", *words, "-o", run, "--no-report"],
        ["report", run, "-o", run.with_suffix(".html")],
        ["bound", run],
        ["sweep", *words, "--seeds=2", "-o", swept, "--no-report"],
    ):
        status, shown, said = command(capsys, *line)
        assert status == 0, said
        shown = run.with_suffix(".html").read_text() if line[0] == "report" else shown
        assert all(name in shown for name in names), line[0]
    costs = gridmpc.open_trace(swept)["cost_total"].sel(seed=0).values
    np.testing.assert_array_equal(costs, gridmpc.open_trace(run)["cost_total"])


def test_opf_takes_a_policys_controller_keys(tmp_path):
    trace = gridmpc.opf(windy(tmp_path, 3, TABLES), ["dc", "blind"])
    assert (trace["losses"].sum("time") > 0).values.tolist() == [True, False]


@pytest.mark.parametrize("workers", [1, 2])
def test_a_controller_that_raises_is_shown_once_with_its_traceback(tmp_path, workers):
    file = user_file(tmp_path)
    file.write_text(file.read_text().replace("observation.step == 1:", "observation.step > 0:"))
    with pytest.warns(gridmpc.GridmpcWarning, match="no idea") as caught:
        trace = gridmpc.run(windy(tmp_path, 27), ["dc", f"{file}:Raising"], workers=workers)
    (said,) = [str(item.message) for item in caught if "no idea" in str(item.message)]
    assert "Raising failed in step 1" in said
    assert 'controllers.py", line' in said, said
    assert (trace["status"].sel(controller="Raising") == 2).sum() == 8


@pytest.mark.parametrize("call", [gridmpc.run, gridmpc.sweep])
def test_on_error_raise_lets_the_error_through(tmp_path, call):
    names = ["dc", f"{user_file(tmp_path)}:Raising"]
    with pytest.raises(ValueError, match="no idea") as caught:
        call(windy(tmp_path, 6), names, on_error="raise", workers=2)
    assert "in decide" in str(caught.getrepr(style="native"))


def test_debug_shows_even_a_controllers_oserror_as_its_own(tmp_path, capsys):
    file = user_file(tmp_path)
    file.write_text(file.read_text().replace("ValueError", "OSError"))
    words = ["run", *arguments(windy(tmp_path, 6)), f"-c{file}:Raising", "-o", tmp_path / "a.nc"]
    with pytest.raises(OSError, match="no idea"):
        command(capsys, *words, "--debug")
