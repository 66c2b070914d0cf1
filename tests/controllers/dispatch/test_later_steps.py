"""`ac-lp` with the AC equations in the first step alone."""

import numpy as np
import pytest

import gridmpc
from tests.physics import check_trace
from tests.small import battery, line, scenario, unit


def run(folder, ac_steps, keys=None, r=0.0):
    """A cheap unit behind two lines of 50 MVA, a dear one at the load, and a peak to come."""
    units, demand = [unit(10, 300), unit(100, 300, bus=2)], {1: [0] * 8, 2: [60] * 5 + [120] * 3}
    own = battery(15, 40, bus=2, initial_mwh=0, terminal_mwh=0) | {"forecast.update": "perfect"}
    own |= {"controller.ac-lp.ac_steps": ac_steps} | (keys or {})
    lines = [line(1, 2, 0.05, r, 50)] * 2
    check_trace(trace := gridmpc.run(scenario(folder, units, demand, own, lines=lines), "ac-lp"))
    assert not (trace.status == 2).any()
    return trace.squeeze("controller")


@pytest.mark.parametrize("ac_steps", [1, 3])
def test_a_battery_is_filled_for_a_line_that_only_later_steps_see_full(tmp_path, ac_steps):
    found = run(tmp_path, ac_steps)
    assert found.cost_operating.sum() == pytest.approx(10 * (5 * 60 + 3 * 120) / 4, rel=0.005)
    assert found.state_of_charge.max() == pytest.approx(15)
    assert found.loading.max() <= 1.002


def test_it_costs_what_a_window_that_is_all_ac_costs(tmp_path):
    first, whole = (run(tmp_path, steps, r=0.02) for steps in (1, 16))
    assert not first.status.any()
    # A tenth of a MVA on the full lines is worth 90 $/MWh for three quarters of an hour.
    assert first.cost_total == pytest.approx(whole.cost_total, abs=0.1 * 90 * 0.75)
    assert np.abs(first.losses - first.losses_planned).max() < 0.01


def test_later_steps_see_the_limits_after_an_outage_too(tmp_path):
    """Under 80 MVA after an outage, the peak is 40 MW short for three steps. The battery has half
    of that, if it is filled beforehand."""
    keys = {f"branch.{name}.emergency_mva": 80 for name in ("L1", "L2")}
    found = run(tmp_path, 1, keys | {"security.mode": "preventive"})
    assert found.contingency_loading.max() <= 1.005
    assert found.generation.sel(generator="G2").sum() / 4 == pytest.approx(15, abs=0.2)
