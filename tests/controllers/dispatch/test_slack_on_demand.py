"""A window leaves out shed load and surplus while they are not needed, and must notice when."""

import numpy as np
import pytest

import gridmpc
from tests.physics import check_trace
from tests.small import battery, line, scenario, unit

WAYS = [
    ("dc", {"controller.dc.loss_blocks": 0}),
    ("dc", {"controller.dc.loss_model": "blocks"}),
    ("dc", {"controller.dc.loss_model": "factors"}),
    ("ac-lp", {"controller.ac-lp.ac_steps": 1}),
]


def run(folder, way, units, demand_mw, keys):
    """The first windows do not reach the last steps."""
    keys = keys | way[1] | {"forecast.update": "perfect", "time.horizon_steps": 3}
    demand, lines = {1: [0] * len(demand_mw), 2: demand_mw}, [line(1, 2, 0.01, 1e-5)]
    check_trace(trace := gridmpc.run(scenario(folder, units, demand, keys, lines=lines), way[0]))
    assert (trace.status < 2).all()
    return trace.squeeze("controller")


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("dear_mw", [1, 100])
def test_load_is_shed_rather_than_served_at_a_higher_price(tmp_path, way, dear_mw):
    """Stored energy would cost 80 / 0.8^2 = $125: less than the dear unit, but more than shedding.
    With 1 MW of that unit, a window that cannot shed has no solution."""
    keys = battery(50, 20, bus=2, efficiency=0.8, initial_mwh=0, terminal_mwh=0)
    units = [unit(80, 100), unit(500, dear_mw)]
    found = run(tmp_path, way, units, [50] * 6 + [130] * 2, keys | {"costs.lost_load": 100})
    np.testing.assert_allclose(found.load_shed.sum("bus"), [0] * 6 + [30] * 2, atol=0.01)
    np.testing.assert_allclose(found.charge, 0, atol=0.01)


@pytest.mark.parametrize("way", WAYS)
def test_a_surplus_that_comes_into_sight_is_spilt(tmp_path, way):
    found = run(tmp_path, way, [unit(10, 100, 40)], [50] * 6 + [25] * 2, {})
    np.testing.assert_allclose(found.surplus.sum("bus"), [0] * 6 + [15] * 2, atol=0.01)
