"""`run --split-days`"""

import numpy as np
import pytest

import gridmpc
from tests import small
from tests.jobs import arguments, assert_same, command, paused_process, start, user_file, windy
from tests.physics import check_trace
from tests.small import START, battery, scenario, unit

WORLD = ["demand", "renewable_available", "renewable_forecast", "in_service"]


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    loaded = windy(tmp_path_factory.mktemp("split"), 90, {"forecast.fade_per_hour": 0.85})
    policies = ["uc-gsf", "dc"]
    return loaded, *(gridmpc.run(loaded, policies, workers=1, split_days=x) for x in (None, 1))


@pytest.mark.slow
def test_pieces_meet_the_same_world_and_mark_their_seams(runs):
    _, whole, split = runs
    check_trace(split)
    assert np.flatnonzero(split.seam).tolist() == [8, 16, 24]
    assert split[WORLD].equals(whole[WORLD])
    assert split.renewable_expected.equals(whole.renewable_expected)
    # The second piece warms up on the very first day, so it too is the unsplit run.
    assert split.generation[:, :16].values == pytest.approx(whole.generation[:, :16].values)
    assert split.cost_total.values == pytest.approx(whole.cost_total.values, rel=0.01)


@pytest.mark.slow
def test_workers_give_the_same_numbers(runs):
    loaded, _, split = runs
    steps = []
    found = gridmpc.run(
        loaded, ["uc-gsf", "dc"], workers=2, split_days=1, on_step=lambda: steps.append(1)
    )
    assert_same(found, split)
    assert len(steps) == 2 * (30 + 3 * 8)


def test_one_piece_is_the_whole_run(runs):
    loaded, whole, _ = runs
    found = gridmpc.run(loaded, ["uc-gsf", "dc"], workers=1, split_days=7)
    assert not found.seam.any()
    assert found.cost_total.equals(whole.cost_total)


def test_a_settlement_adds_up_and_a_floor_is_refused(runs):
    *_, split = runs
    paid = gridmpc.settle(split).loc["dc"].cost.sum()
    assert paid == pytest.approx(
        float((split.cost_operating + split.cost_start).sel(controller="dc").sum())
    )
    with pytest.raises(gridmpc.InputError, match="split into pieces"):
        gridmpc.bound(split)


def test_energy_that_a_seam_puts_back_is_paid_for(tmp_path):
    """Each piece drains 1 MW from a full battery, so the second and third begin alike."""

    class Draining:
        def decide(self, observation):
            return gridmpc.Setpoints(np.array([49.0]), discharge_mw=np.ones(1))

    keys = battery(100, 10, initial_mwh=100) | {"time.step_minutes": 360, "time.hours": 72}
    loaded = scenario(tmp_path, [unit(10, 100)], [50] * 12, keys, minutes=360)
    found = gridmpc.run(loaded, Draining, workers=1, split_days=1)
    assert found.state_of_charge.values[0, 3::4, 0].tolist() == [76, 52, 52]
    assert found.cost_total.item() == pytest.approx(72 * 50 * 10)


def test_a_warm_up_starts_no_unit_for_free(tmp_path):
    """G2 saves $12,000 a day when there is load, and costs $50,000 to start."""
    keys = {"time.step_minutes": 360, "time.hours": 96, "commitment.mode": "uc"}
    keys |= {"plant.network": "dc", "generator.G2.start_cost": 50_000}
    units, load = [unit(30, 200), unit(25, 100, 20)], [0] * 4 + [100] * 16

    def split(stated):
        loaded = scenario(tmp_path, units, load, keys | stated, minutes=360)
        return gridmpc.run(loaded, "uc-gsf", workers=1, split_days=2)

    assert split({"generator.G2.initial_hours": -9}).cost_total == pytest.approx(72 * 100 * 30)
    check_trace(unstated := split({}))  # Its warm-up may begin with G2 on.
    assert unstated.cost_start.values[0].tolist() == [0] * 8 + [50_000] + [0] * 7


@pytest.mark.slow
def test_a_learning_policy_keeps_its_past_and_an_outage_its_time(tmp_path):
    outage = {"kind": "outage", "target": "generator", "name": "G3", "start": START}
    keys = {"forecast.update": "learned", "event": [outage | {"end": "2021-01-03T12:00"}]}
    loaded = windy(tmp_path, 72, keys | {"commitment.mode": "all-on"})
    whole, split = (gridmpc.run(loaded, "uc-gsf", workers=1, split_days=x) for x in (None, 1))
    assert split.committed.equals(whole.committed)
    assert split.renewable_expected.values == pytest.approx(whole.renewable_expected.values)


@pytest.mark.slow
def test_it_resumes_only_with_the_same_pieces(tmp_path, capsys):
    words = ["run", *arguments(windy(tmp_path, 90)), "-c", f"{user_file(tmp_path)}:Pausing"]
    words += ["--no-report", "--workers=1"]
    split, output = [*words, "--split-days=1"], tmp_path / "run.nc"
    command(capsys, *split, "-o", tmp_path / "unbroken.nc")
    process = start(*split, "-o", output, cwd=tmp_path, env={"PAUSE": f"12 2 {tmp_path}"})
    try:
        paused_process(tmp_path, process)
    finally:
        process.kill()
        process.communicate()
    assert "--split-days was 1" in str(
        command(capsys, *words, "--split-days=2", "-o", output, "--resume")
    )
    command(capsys, *split, "-o", output, "--resume")
    assert_same(*map(gridmpc.open_trace, (output, tmp_path / "unbroken.nc")))


@pytest.mark.parametrize("days", [0, -1, 1.5, True, "7"])
def test_a_length_that_is_no_number_of_days(runs, days):
    with pytest.raises(gridmpc.InputError, match="split_days"):
        gridmpc.run(runs[0], split_days=days)


def test_a_piece_does_not_serve_the_initial_minimum_time_again(tmp_path):
    """The $20 unit must rest for 39 hours, in which the $100 unit serves the 50 MW."""
    keys = {"generator.G1": {"min_down_hours": 40, "initial_hours": -1}, "commitment.mode": "uc"}
    keys |= {"plant.network": "dc", "time": {"step_minutes": 60, "horizon_steps": 2, "hours": 96}}
    units = [small.unit(20, 200, 10), small.unit(100, 200)]
    case = small.scenario(tmp_path, units, [50] * 96, keys, minutes=60)
    trace = gridmpc.run(case, "uc-gsf", split_days=1, workers=1)
    assert trace["cost_total"].item() == pytest.approx(50 * (39 * 100 + 57 * 20))


def test_nor_does_it_empty_a_large_store_again(tmp_path):
    """It gives 5 MW for its first 60 hours."""
    keys = small.battery(300, 5, initial_mwh=300, terminal_mwh="free")
    keys |= {"plant.network": "dc", "time": {"step_minutes": 180, "horizon_steps": 2, "hours": 120}}
    case = small.scenario(tmp_path, [small.unit(20, 200)], [50] * 40, keys, minutes=180)
    trace = gridmpc.run(case, "uc-gsf", split_days=1, workers=1)
    assert 3 * trace["discharge"].sum().item() == pytest.approx(300, abs=60)
    assert trace["discharge"].isel(time=slice(-8, None)).max() == 0
