"""A plan that relies on news of an outage owes notice. G1 trips, and only G2 can replace it."""

import pandas as pd
import pytest

import gridmpc
from tests.physics import check_trace
from tests.small import START, line, scenario, unit

STATED, SLOW = {"start_minutes": 720}, {"min_down_hours": 8}
"""Either way, the notice is 12 hours."""
POLICIES = {
    "policy.learned": {"base": "dc", "forecast": {"update": "learned"}},
    "policy.looking": {"base": "dc", "commitment": {"look_ahead_hours": 4}},
}


def outage(name, **hours):
    times = {end: pd.Timestamp(START) + pd.Timedelta(hours=at) for end, at in hours.items()}
    target = "generator" if name.startswith("G") else "branch"
    return {"kind": "outage", "target": target, "name": name, **times}


def shed_mwh(folder, notice, events, policies=("dc",)):
    keys = {"plant.network": "dc", "commitment.mode": "uc", "time.step_minutes": 60}
    keys |= {"time.hours": 40, "time.horizon_steps": 1, "event": events}
    keys |= {"generator.G2": notice | {"start_cost": 100}} | POLICIES
    units, demand = [unit(20, 100, 10), unit(40, 100, 10)], {1: [0] * 40, 2: [50] * 40}
    case = scenario(folder, units, demand, keys, lines=[line(1, 2)] * 2, minutes=60)
    trace = gridmpc.run(case, policies)
    check_trace(trace)
    return trace["load_shed"].sum(["time", "bus"]).values


@pytest.mark.parametrize("notice", [STATED, SLOW])
def test_the_return_of_a_line_excuses_no_unit(tmp_path, notice):
    events = [outage("G1", start=5), outage("L2", end=6)]
    assert shed_mwh(tmp_path, notice, events) == pytest.approx(12 * 50)


@pytest.mark.parametrize(("notice", "hour"), [(SLOW, 5), (STATED, 23), (SLOW, 24)])
def test_nor_does_midnight_under_any_policy(tmp_path, notice, hour):
    shed = shed_mwh(tmp_path, notice, [outage("G1", start=hour)], ["dc", "learned", "looking"])
    assert shed == pytest.approx(12 * 50)


def test_nor_does_an_earlier_outage_of_the_unit_itself(tmp_path):
    events = [outage("G2", start=2, end=3), outage("G1", start=23)]
    assert shed_mwh(tmp_path, STATED, events) == pytest.approx(12 * 50)
