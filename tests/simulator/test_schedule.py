"""The loop holds any commitment to notice and minimum times."""

from dataclasses import replace

import numpy as np
import pytest

import gridmpc
from controllers.commitment import Scheduler
from simulator.control.schedule import UnitTimes
from simulator.devices.generators import Generators
from tests.physics import check_minimum_times, check_trace
from tests.small import scenario, unit


def test_the_notice_of_a_unit_that_states_none_goes_by_its_minimum_times():
    units = Generators.build(
        list("abcde"),
        bus=0,
        max_mw=1,
        min_up_hours=[3, 4, 1, 1, 24],
        min_down_hours=[3, 1, 6, 6.5, 24],
        start_minutes=[np.nan] * 4 + [40],
    )
    assert UnitTimes.from_generators(units, 0.25).notice.tolist() == [1, 8, 8, 48, 3]


def cheated(tmp_path, monkeypatch, wish, demand, **keys):
    """G2's course, if in each step a commitment asks for it to be as `wish(step)` says, by the
    step of the run. It needs three steps' notice, and the plan has it on where demand is 150."""
    honest = Scheduler.revise

    def revise(self, now):
        proposal = honest(self, now)
        firm = proposal.firm.copy()
        firm[1] = 2 * np.array(wish(now.step))[now.step :]
        return replace(proposal, firm=firm, expected=firm)

    monkeypatch.setattr(Scheduler, "revise", revise)
    keys = {"generator.G2": {"start_minutes": 45} | keys, "commitment.mode": "uc"}
    loaded = scenario(tmp_path, [unit(10, 100), unit(50, 100, 10)], demand, keys)
    trace = gridmpc.run(loaded, "uc-gsf")
    check_trace(trace)
    check_minimum_times(trace)
    return "".join(map(str, trace["committed"].values[:, 1]))


@pytest.mark.parametrize(
    ("wish", "demand", "keys", "course"),
    [
        (lambda step: [step >= 2] * 10, 50, {}, "0000011111"),
        (lambda step: [step < 2] * 10, 150, {}, "1111100000"),
        (lambda step: [0] * 3 + [step == 0] * 7, 50, {}, "0001000000"),
        (lambda step: [0] * 3 + [step == 0] * 7, 50, {"min_up_hours": 1}, "0001111000"),
        (lambda step: [1] * 4 + [0] + [1] * 5, 150, {"min_down_hours": 1}, "1111000011"),
        (lambda step: [1] * 4 + [4 <= step < 6] * 2 + [0] * 4, 150, {}, "1111110000"),
    ],
    ids=["start", "stop", "called off", "minimum up", "minimum down", "kept on longer"],
)
def test_no_commitment_can_cheat(tmp_path, monkeypatch, wish, demand, keys, course):
    assert cheated(tmp_path, monkeypatch, wish, [demand] * 10, **keys) == course
