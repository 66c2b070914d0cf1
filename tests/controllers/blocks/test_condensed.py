"""A large grid's condensed rows of shift factors give the optimum of the full ones."""

import pytest

import gridmpc
from controllers.blocks import shift_factors
from tests.physics import check_trace
from tests.small import line, scenario, unit


@pytest.mark.parametrize(
    ("units", "cost", "shed", "surplus"),
    [
        ([unit(10, 200), unit(50, 60, bus=2)], 40 * 10 + 60 * 50, 0, 0),
        ([unit(10, 200), unit(50, 35, bus=2)], 40 * 10 + 35 * 50 + 25 * 10_000, 25, 0),
        ([unit(10, 200, 70), unit(50, 60, bus=2)], 70 * 10 + 60 * 50 + 30 * 1000, 0, 30),
    ],
    ids=["redispatch", "shed load", "surplus"],
)
def test_relief_is_located_where_a_line_needs_it(tmp_path, monkeypatch, units, cost, shed, surplus):
    """100 MW are wanted behind a line of 40."""
    monkeypatch.setattr(shift_factors, "LARGE_GRID_BRANCHES", 0)
    keys, lines = {"time.step_minutes": 60}, [line(1, 2, rating=40)]
    loaded = scenario(tmp_path, units, {1: [0], 2: [100]}, keys, lines=lines, minutes=60)
    check_trace(found := gridmpc.opf(loaded), network="dc")
    assert found.cost_total.item() == pytest.approx(cost)
    assert found.load_shed.values.ravel() == pytest.approx([0, shed])
    assert found.surplus.values.ravel() == pytest.approx([surplus, 0])
