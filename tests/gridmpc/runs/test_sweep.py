import json
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import gridmpc
from controllers.commitment.day_ahead import plan_day
from gridmpc.results.members import member_of
from gridmpc.runs.sweep.design import SweepDesign
from simulator.trace.parameters import settings_of, step_hours_of
from tests.jobs import assert_same, command, sweep_in_this_process, user_file, windy
from tests.physics import check_trace
from tests.small import case_text, line, unit

BOTH = ["uc-gsf", "dc"]


@pytest.fixture
def calls(monkeypatch):
    return sweep_in_this_process(monkeypatch)


def alone(loaded, keys, controllers=BOTH):
    source, overrides = loaded.origin
    return gridmpc.run(gridmpc.load(source, overrides | keys), controllers, workers=1)


@pytest.mark.slow
def test_one_worker_two_workers_and_single_runs_agree(tmp_path, monkeypatch):
    loaded, steps = windy(tmp_path, 27, {"seed": 5}), []
    names, vary = ["dc", f"{user_file(tmp_path)}:Counting"], {"errors.wind.sigma": [0.4, 0.1]}
    with monkeypatch.context() as patch:
        sweep_in_this_process(patch)
        one = gridmpc.sweep(loaded, names, seeds=2, vary=vary, workers=1)
    two = gridmpc.sweep(
        loaded, names, seeds=2, vary=vary, workers=2, on_step=lambda: steps.append(1)
    )
    assert_same(one, two)
    assert len(steps) == 4 * 2 * 9
    assert json.loads(two.attrs["varied"]) == ["errors.wind.sigma"]
    assert two["generation"].dims == ("seed", *vary, "controller", "time", "generator")
    assert two["generator_max_mw"].dims == ("generator",)
    assert list(two["seed"]) == [5, 6]
    assert len(np.unique(two["cost_total"].sel(controller="dc"))) == 4
    member = member_of(two, {"seed": 1, "errors.wind.sigma": 0})
    assert_same(member, alone(loaded, {"seed": 6, "errors.wind.sigma": 0.1}, names))
    check_trace(member)


@pytest.mark.parametrize(
    ("vary", "plans"),
    [
        ({"errors.wind.sigma": [0.1, 0.2]}, 1),
        ({"time.horizon_steps": [1, 3]}, 1),
        ({"commitment.intraday": [False, True]}, 1),
        ({"commitment.reserve_fraction": [0, 0.5]}, 2),
        ({"storage.battery.energy_mwh": [10, 200]}, 2),
    ],
)
def test_members_share_a_plan_only_where_it_is_the_same(tmp_path, calls, vary, plans):
    loaded, ((key, values),) = windy(tmp_path, 6), vary.items()
    found = gridmpc.sweep(loaded, "uc-gsf", seeds=2, vary=vary)
    assert calls.count(plan_day) == plans
    expected = alone(loaded, {"seed": 1, key: values[1]}, "uc-gsf")
    assert_same(member_of(found, {"seed": 1, key: 1}), expected)
    assert settings_of(found.isel({"seed": 1, key: 1})) == settings_of(expected)


@pytest.mark.slow
def test_starts_lengths_and_steps_may_differ(tmp_path, calls):
    loaded = windy(tmp_path, 6)
    vary = {
        "time.start": ["2021-01-02T06:00:00", "2021-01-01"],
        "time.hours": [3, 6],
        "time.step_minutes": [60, 180],
    }
    found = gridmpc.sweep(loaded, "uc-gsf", vary=vary)
    assert found["steps"].values.ravel().tolist() == [3, 1, 6, 2] * 2
    table = gridmpc.summary(found)
    for position in [(0, 1, 1), (1, 0, 0)]:
        keys = {key: vary[key][at] for key, at in zip(vary, position, strict=True)}
        expected, index = alone(loaded, keys, "uc-gsf"), dict(zip(vary, position, strict=True))
        assert_same(member_of(found, {"seed": 0, **index}), expected)
        assert step_hours_of(found.isel({"seed": 0, **index})) == keys["time.step_minutes"] / 60
        own = gridmpc.summary(expected).drop(columns="seconds_per_step").loc["uc-gsf"]
        np.testing.assert_allclose(table.loc[(*keys.values(), "uc-gsf"), own.index], own)


def test_grids_may_differ(tmp_path, calls):
    loaded, other = windy(tmp_path, 6), tmp_path / "other.m"
    units = [unit(0, 100, points=[(0, 0), (50, 500), (100, 1500)]), *[unit(40, 60, bus=2)] * 3]
    other.write_text(case_text(units, {2: 50, 7: 5, 1: 20}, [line(1, 2), line(2, 7)]))
    cases = [str(loaded.origin[0]), str(other)]
    found = gridmpc.sweep(loaded, "dc", vary={"system.case": cases})
    assert list(found["bus"]) == [1, 2, 7]
    for at, case in enumerate(cases):
        expected = alone(loaded, {"system.case": case}, "dc")
        member = member_of(found, {"seed": 0, "system.case": at}).sel(bus=expected["bus"])
        assert_same(member.reset_coords(), expected.reset_coords())
        assert gridmpc.summary(found)["losses_mwh"].iloc[at] == pytest.approx(
            3 * float(expected["losses"].sum())
        )


@pytest.mark.slow
def test_a_failed_member_is_named_and_sinks_no_other(tmp_path):
    """One horizon kills its worker each time, and one is refused."""
    loaded, name = windy(tmp_path, 9), f"{user_file(tmp_path)}:Crashing"
    with pytest.warns(gridmpc.GridmpcWarning) as caught:
        found = gridmpc.sweep(loaded, name, vary={"time.horizon_steps": [0, 2, 3]}, workers=1)
    said = "\n".join(str(item.message) for item in caught)
    assert "time.horizon_steps=0 cannot run" in said
    assert "seed=0, time.horizon_steps=3 failed" in said
    refused, fine, killed = found["failure"].values[0]
    assert ("horizon_steps" in refused, fine, "signal 9" in killed) == (True, "", True)
    for variable in ("cost_total", "generation", "status", "committed"):
        assert found[variable].isel({"time.horizon_steps": [0, 2]}).isnull().all()
    assert_same(member_of(found, {"seed": 0, "time.horizon_steps": 1}), alone(loaded, {}, name))
    table = gridmpc.summary(found)
    assert table["failed"].tolist() == [1, 0, 1]
    assert table["load_shed_mwh"].isna().tolist() == [True, False, True]
    xr.testing.assert_identical(gridmpc.open_trace(gridmpc.save(found, tmp_path / "a.nc")), found)


def test_an_instance_starts_afresh_in_each_member(tmp_path, calls):
    class Rising:
        mw = 50

        def decide(self, observation):
            self.mw += 1
            return gridmpc.Setpoints(generation_mw=np.array([self.mw, 0, 0]))

    found = gridmpc.sweep(windy(tmp_path, 6), Rising(), seeds=[9, 3])
    assert list(found["seed"]) == [3, 9]
    assert found["generation_setpoint"].values[:, 0, :, 0].tolist() == [[51, 52]] * 2


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"seeds": 10**12}, "over the limit of 100,000"),
        ({"seeds": range(10**12)}, "over the limit"),
        ({"seeds": 400, "vary": {"time.hours": range(400)}}, "160,000 members"),
        ({"seeds": 0}, "at least one"),
        ({"seeds": [1, 1]}, "twice"),
        ({"seeds": 2.5}, "whole numbers"),
        ({"vary": {"seed": [1, 2]}}, "number of seeds"),
        ({"vary": {"time.hours": 3}}, "should be a list"),
        ({"vary": {"time.hours": []}}, "no value"),
        ({"vary": {"time.hours": [3, 3.0]}}, "twice"),
        ({"vary": {"time.hours": [3], "time": [{"hours": 6}]}}, "varied twice"),
        ({"vary": {"errors.wind.sigmaa": [0.1, 0.2]}}, "sigma"),
        ({"workers": 2, "scheduler": ""}, "not both"),
    ],
)
def test_bad_input(tmp_path, options, cause):
    with pytest.raises(gridmpc.InputError, match=cause):
        gridmpc.sweep(windy(tmp_path, 3), "dc", **options)


def test_none_among_tables_means_without_that_table(tmp_path, calls):
    table = {"bus": 2, "energy_mwh": 8, "charge_mw": 1, "discharge_mw": 1}
    found = gridmpc.sweep(windy(tmp_path, 3), "dc", vary={"storage.second": [None, table]})
    np.testing.assert_equal(found["storage_energy_mwh"].values[0], [[60, np.nan], [60, 8]])


def test_a_huge_sweep_speaks_before_it_loads_anything(capsys):
    status, _, said = command(capsys, "sweep", "missing.toml", "--seeds=100000")
    assert (status, said.splitlines()[0]) == (2, "Preparing a sweep of 100,000 members")


def test_seeds_that_change_nothing_are_pointed_out(tmp_path):
    with pytest.warns(gridmpc.GridmpcWarning, match="all seeds give the same run"):
        SweepDesign.from_input(windy(tmp_path, 3, {"errors.wind.model": "none"}), {}, 2, {})


def test_a_scenario_that_is_not_what_its_files_say_is_refused(tmp_path):
    loaded = windy(tmp_path, 3)
    doubled = replace(loaded.demand, actual=2 * loaded.demand.actual)
    with pytest.raises(gridmpc.InputError, match="the demand series has changed"):
        gridmpc.sweep(replace(loaded, time_series={**loaded.time_series, "demand": doubled}))
    design = SweepDesign.from_input(loaded, {}, 2, {})
    path = tmp_path / "demand.csv"
    path.write_text(path.read_text().replace(",20.0,", ",21.25,"))
    with pytest.raises(OSError, match="changed during the sweep"):
        design.scenario((1,))
