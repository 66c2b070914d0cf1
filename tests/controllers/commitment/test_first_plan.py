"""What the first plan knows of the time before the run."""

import pytest

import gridmpc
from tests.physics import check_trace, close
from tests.small import START, line, scenario, unit

KEYS = {
    "plant.network": "dc",
    "controller.dc.loss_blocks": 0,
    "commitment.mode": "uc",
    "time.step_minutes": 60,
}


def run(folder, units, demand, keys, **options):
    trace = gridmpc.run(scenario(folder, units, demand, KEYS | keys, minutes=60, **options), "dc")
    check_trace(trace)
    return trace.sel(controller="dc")


@pytest.mark.parametrize("when", [{}, {"start": START}])
@pytest.mark.parametrize(("target", "name"), [("generator", "G1"), ("branch", "L1")])
def test_what_is_out_from_the_beginning_is_known(tmp_path, target, name, when):
    units = [unit(20, 100, 20), unit(50, 100, 20, bus=2)]
    keys = {
        "generator.G2": {"min_up_hours": 4, "min_down_hours": 4},
        "event": [{"kind": "outage", "target": target, "name": name} | when],
    }
    trace = run(tmp_path, units, {1: [0] * 4, 2: [80] * 4}, keys, lines=[line(1, 2)])
    close(trace.cost_total, 80 * 4 * 50, "cost")


@pytest.mark.parametrize("more", [{}, {"min_mw": 0}, {"must_run": True}])
def test_a_unit_that_is_off_serves_the_rest_of_its_minimum_down_time(tmp_path, more):
    keys = {"generator.G1": {"min_down_hours": 4, "initial_hours": -2} | more}
    trace = run(tmp_path, [unit(10, 100, 20), unit(50, 100)], [60] * 4, keys)
    close(trace.cost_total, 120 * 50 + 120 * 10, "cost")


@pytest.mark.parametrize(("hours", "on_for"), [(1, 3), (2.5, 2), (3.5, 1), (9, 0)])
def test_a_unit_that_is_on_serves_the_rest_of_its_minimum_up_time(tmp_path, hours, on_for):
    keys = {"generator.G2": {"min_up_hours": 4, "initial_hours": hours, "start_cost": 500}}
    trace = run(tmp_path, [unit(10, 100), unit(50, 100, 20)], [60] * 4, keys)
    assert trace.committed.sel(generator="G2").values.tolist() == [1] * on_for + [0] * (4 - on_for)
    close(trace.cost_total, 240 * 10 + on_for * 20 * 40, "cost")


def test_a_unit_that_has_served_its_time_may_stop_after_one_step(tmp_path):
    keys = {"generator.G2": {"min_up_hours": 4, "initial_hours": 9}}
    trace = run(tmp_path, [unit(10, 100), unit(50, 100, 20)], [150, 60, 60, 60], keys)
    assert trace.committed.sel(generator="G2").values.tolist() == [1, 0, 0, 0]


@pytest.mark.parametrize("past", [{"initial_hours": -2, "initial_mw": 30}, {"initial_hours": 0}])
def test_a_past_that_cannot_be_is_refused(tmp_path, past):
    with pytest.raises(gridmpc.InputError, match="initial_hours"):
        scenario(tmp_path, [unit(10, 100)], [60], {"generator.G1": past})
