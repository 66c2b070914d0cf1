"""`branch_price`, against hand-worked values and finite differences of the cost."""

import numpy as np
import pytest

import gridmpc
from tests.small import line, scenario, unit

LOSSLESS = {"controller.dc.loss_blocks": 0}


def triangle(folder, rating, keys=None, *, r=0.0, is_reversed=False):
    """$10 at bus 1 and $50 at the load at bus 3. Two thirds of a transfer take the direct L1."""
    ends = (3, 1) if is_reversed else (1, 3)
    lines = [line(*ends, r=r, rating=rating), line(1, 2, r=r), line(2, 3, r=r, rating=500)]
    units, demand = [unit(10, 300), unit(50, 300, bus=3)], {1: [0] * 2, 2: [0] * 2, 3: [200] * 2}
    return scenario(folder, units, demand, keys, lines=lines, minutes=30)


@pytest.mark.parametrize("is_reversed", [False, True])
@pytest.mark.parametrize("keys", [LOSSLESS, {"controller.dc.loss_model": "blocks"}])
@pytest.mark.parametrize("solve", [gridmpc.run, gridmpc.opf])
def test_a_megawatt_of_rating_lets_one_and_a_half_through(tmp_path, solve, keys, is_reversed):
    loaded = triangle(tmp_path, 80, keys | {"plant.network": "dc"}, is_reversed=is_reversed)
    price = solve(loaded, "dc").branch_price.values[0]
    np.testing.assert_allclose(price, [[1.5 * (50 - 10), 0, 0]] * 4, atol=0.02)


def test_the_plan_alone_has_it_too(tmp_path):
    trace = gridmpc.commit(triangle(tmp_path, 80, {"plant.network": "dc"}))
    np.testing.assert_allclose(trace.branch_price.values[0, 0], [60, 0, 0], atol=0.02)


@pytest.mark.parametrize(
    ("controller", "keys"),
    [
        ("dc", {"controller.dc.loss_model": "blocks", "controller.dc.loss_blocks": 20}),
        ("dc", {"controller.dc.loss_model": "factors"}),
        ("ac-lp", {}),
        ("sdp", {}),
    ],
)
def test_it_is_the_slope_of_the_cost_with_losses(tmp_path, controller, keys):
    low, middle, high = (
        gridmpc.opf(triangle(tmp_path, rating, keys, r=0.02), controller) for rating in (79, 80, 81)
    )
    slope = (low.cost_total - high.cost_total).item() / 2
    # Loss factors hold each loss at its place, so their duals miss how it moves the flows.
    within = 0.02 if "factors" in keys.values() else 0.005
    np.testing.assert_allclose(middle.branch_price.values[0], [[slope, 0, 0]] * 4, within, 0.01)
    rolling = gridmpc.run(triangle(tmp_path, 80, keys, r=0.02), controller)
    np.testing.assert_allclose(rolling.branch_price.values[0, -1], [slope, 0, 0], 0.02, 0.01)


@pytest.mark.parametrize("keys", [LOSSLESS, {"controller.dc.loss_model": "blocks"}])
def test_a_limit_after_an_outage_counts(tmp_path, keys):
    """Without L2, all of a transfer takes L1."""
    keys = keys | {"security.mode": "preventive", "plant.network": "dc"}
    trace = gridmpc.run(triangle(tmp_path, 80, keys), "dc")
    np.testing.assert_allclose(trace.branch_price.values[0], [[40, 0, 0]] * 4, atol=0.02)


@pytest.mark.parametrize("keys", [LOSSLESS, {"controller.dc.loss_model": "blocks"}])
def test_a_rating_is_worth_nothing_where_an_angle_limit_binds(tmp_path, keys):
    lines, units = [[*line(1, 2, rating=80)[:-2], -3, 3]], [unit(10, 300), unit(50, 300, bus=2)]
    loaded = scenario(tmp_path, units, {1: [0] * 2, 2: [200] * 2}, keys, lines=lines)
    trace = gridmpc.opf(loaded, "dc")
    assert trace.price.sel(bus=2).min() == pytest.approx(50)
    assert not trace.branch_price.any()


@pytest.mark.parametrize("keys", [LOSSLESS, {"controller.dc.loss_model": "blocks"}])
def test_an_overloaded_branch_has_the_price_of_overload(tmp_path, keys):
    demand, lines = {1: [0] * 2, 2: [100] * 2}, [line(1, 2, rating=80)]
    loaded = scenario(tmp_path, [unit(10, 300)], demand, keys, lines=lines)
    price = gridmpc.run(loaded, ["dc", "uc-gsf"]).branch_price
    np.testing.assert_allclose(price.sel(controller="dc"), 5000)
    assert price.sel(controller="uc-gsf").isnull().all()
