"""`uc-gsf` and a load that a weak line cannot carry."""

import numpy as np
import pytest

import gridmpc
from tests.physics import check_trace
from tests.small import line, scenario, unit


def pocket(folder, demand_mw, local_mw):
    """A line of 0.5 p.u. from 1 p.u. carries P = 200 V sqrt(1 - V^2) MW to a load with no MVAr.

    That is at most 100 MW. The emergency limit, 0.85 p.u., is reached at 89.55 MW.
    """
    units = [unit(10, 500), unit(90, local_mw, bus=2, mvar=0)]
    demand = {1: [0] * len(demand_mw), 2: demand_mw}
    loaded = scenario(
        folder, units, demand, {"commitment.voltage_schedule": False}, lines=[line(1, 2, 0.5)]
    )
    return gridmpc.run(loaded, "uc-gsf")


def test_the_dear_unit_holds_the_emergency_limit_and_is_then_let_go(tmp_path):
    check_trace(trace := pocket(tmp_path, [70, 80, 85, 95, *[105] * 6, 85, 70, 70], 50))
    assert not trace.status.any()
    local, voltage = trace.generation.values[0, :, 1], trace.voltage.values[0, :, 1]
    assert voltage[9] == pytest.approx(0.85, abs=1e-4)
    assert local[9] == pytest.approx(105 - 200 * 0.85 * np.sqrt(1 - 0.85**2), abs=0.02)
    np.testing.assert_allclose(local[[0, 1, 2, 10, 11, 12]], 0, atol=1e-6)


def test_a_voltage_under_the_emergency_limit_is_back_over_it_in_one_step(tmp_path):
    voltage = pocket(tmp_path, [50, 92, 100], 50).voltage.values[0, :, 1]
    assert voltage[1] < 0.85 < voltage[2] <= 0.9


def test_a_collapse_that_no_unit_can_avert_is_still_reported(tmp_path):
    trace = pocket(tmp_path, [85, 95, 105], 1)
    assert trace.status.values[0].tolist() == [0, 0, 2]
    assert trace.generation_setpoint.values[0, 2, 1] == pytest.approx(1)
