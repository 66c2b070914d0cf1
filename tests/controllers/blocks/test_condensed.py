"""A large grid's condensed rows of shift factors give the optimum of the full ones."""

import pytest

import gridmpc
from simulator.operation import method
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
    monkeypatch.setattr(method, "LARGE_GRID_BRANCHES", 0)
    keys, lines = {"time.step_minutes": 60}, [line(1, 2, rating=40)]
    loaded = scenario(tmp_path, units, {1: [0], 2: [100]}, keys, lines=lines, minutes=60)
    check_trace(found := gridmpc.opf(loaded), network="dc")
    assert found.cost_total.item() == pytest.approx(cost)
    assert found.load_shed.values.ravel() == pytest.approx([0, shed])
    assert found.surplus.values.ravel() == pytest.approx([surplus, 0])


@pytest.mark.parametrize("keys", [{}, {"commitment.max_nodes": 100}])
def test_a_commitment_may_spill_where_its_relaxation_need_not(tmp_path, monkeypatch, keys):
    """G2's minimum is 1 MW over its line's rating. That surplus costs less than G1's 40 MW."""
    monkeypatch.setattr(method, "LARGE_GRID_BRANCHES", 0)
    units = [unit(100, 300), unit(10, 100, 41, bus=2), unit(10, 100, 60, bus=3)]
    own = {"time.step_minutes": 60, "commitment.mode": "uc", "plant.network": "dc"} | keys
    lines, demand = [line(1, 2, rating=40), line(1, 3, rating=40)], {1: [150], 2: [0], 3: [0]}
    found = gridmpc.commit(scenario(tmp_path, units, demand, own, lines=lines, minutes=60))
    assert found.cost_total.item() == pytest.approx(110 * 100 + 41 * 10 + 1000)
    assert found.lower_bound.item() <= found.cost_total.item() + 1e-6
