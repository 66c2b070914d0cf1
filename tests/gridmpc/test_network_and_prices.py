"""Hand-worked cases of networks and prices."""

import numpy as np
import pytest

import gridmpc
from simulator.network.dc import dc_network
from tests.physics import check_trace
from tests.small import CONTROLLERS, battery, case_text, line, scenario, unit

LOSSLESS = {"plant.network": "dc", "controller.dc.loss_blocks": 0}
REMOTE = {1: [0] * 4, 2: [100] * 4}


def close(values, expected, atol=1e-3):
    np.testing.assert_allclose(values, np.broadcast_to(expected, values.shape), atol=atol)


@pytest.mark.parametrize("rating", [150, 9900, 0])
@pytest.mark.parametrize("price", [20, -20])
def test_n1_planned_losses_do_not_depend_on_rating_or_price(tmp_path, rating, price):
    case = scenario(
        tmp_path, [unit(price, 1000)], REMOTE, lines=[line(1, 2, r=0.01, rating=rating)]
    )
    planned = gridmpc.opf(case, "dc")
    check_trace(planned, network="lossy-dc")
    close(planned.losses, 1, atol=0.05)
    rolling = gridmpc.run(case, "dc")
    close(rolling.generation_setpoint, 101, atol=0.05)
    assert (rolling.status == 0).all()


def test_n2_a_phase_shifter_by_angles_and_by_shift_factors(tmp_path):
    lines = [line(1, 2), line(1, 2, shift=5.7296)]
    case = scenario(tmp_path, [unit(20, 200)], REMOTE, LOSSLESS, lines=lines)
    trace = gridmpc.run(case, ["uc-gsf", "dc"])
    check_trace(trace)
    close(trace.flow_from, [100, 0])
    close(dc_network(case.grid, np.ones(2, bool)).shift_factors(np.arange(2))[:, 1], -0.5)


@pytest.mark.parametrize("keys", [LOSSLESS, {"plant.network": "dc"}])
def test_n2_the_shift_counts_against_a_limit(tmp_path, keys):
    lines = [line(1, 2, r=1e-9, rating=80), line(1, 2, shift=5.7296)]
    case = scenario(tmp_path, [unit(20, 200), unit(50, 200, bus=2)], REMOTE, keys, lines=lines)
    trace = gridmpc.run(case, ["uc-gsf", "dc"])
    close(trace.flow_from, [80, -20])
    close(trace.generation, [60, 40])


def test_n3_what_is_out_of_service_changes_nothing(tmp_path):
    units = [unit(20, 200, bus=30), unit(1, 200, bus=7, status=0)]
    lines = [line(30, 7), line(30, 7, tap=1.05, status=0), line(7, 1001)]
    path = tmp_path / "case.m"
    path.write_text(case_text(units, {30: 0, 7: 100, 1001: 40}, lines, types={1001: 4}))
    with pytest.warns(gridmpc.GridmpcWarning, match="1001"):
        trace = gridmpc.opf(path, ["dc", "ac-lp"])
    assert list(trace.bus) == [30, 7]
    assert (list(trace.generator), list(trace.branch)) == (["G1"], ["L1"])
    close(trace.cost_total, 2000)


def test_n4_piecewise_costs_padded_with_zeros(tmp_path):
    gen, cost = unit(0, 100, points=[(0, 0), (50, 500), (100, 1500)])
    trace = gridmpc.run(scenario(tmp_path, [(gen, [*cost, 0, 0])], [75] * 4), CONTROLLERS)
    close(trace.cost_total, 1000)
    close(trace.price.sel(controller=["dc", "ac-lp"]), 20)


def test_n5_a_link_adds_to_a_lines_capacity(tmp_path):
    link = "mpc.dcline = [1 2 1 0 0 0 0 1 1 -30 30 0 0 0 0 0 0];\n"
    units, lines = [unit(10, 200), unit(100, 200, bus=2)], [line(1, 2, rating=50)]
    case = scenario(tmp_path, units, REMOTE, LOSSLESS, lines=lines, extra=link)
    trace = gridmpc.run(case, ["uc-gsf", "dc"])
    check_trace(trace)
    close(trace.generation, [80, 20])
    close(trace.link_flow, 30)
    close(trace.price.sel(controller="dc"), [10, 100])


def test_n6_prices_survive_a_batterys_binaries(tmp_path):
    """The third step's surplus makes the full battery's binaries bind."""
    keys = battery(1, 20, efficiency=0.9, initial_mwh=1) | {"generator.G2.must_run": True}
    case = scenario(tmp_path, [unit(20, 100), unit(50, 100, 10)], [130, 105, 1, 1], keys)
    for trace in (gridmpc.opf(case, ["dc", "ac-lp"]), gridmpc.run(case, ["dc", "ac-lp"])):
        close(trace.price.isel(bus=0, time=slice(3)), [50, 20, -1000])
        close(np.minimum(trace.charge_setpoint, trace.discharge_setpoint), 0)


def test_congestion_prices_in_a_triangle(tmp_path):
    """Serving 1 MW more at bus 3 takes 2 MW from bus 2 and -1 MW from bus 1."""
    lines = [line(1, 2), line(2, 3), line(1, 3, rating=80)]
    units, demand = [unit(10, 300), unit(30, 300, bus=2)], {1: [0] * 2, 2: [0] * 2, 3: [150] * 2}
    trace = gridmpc.run(scenario(tmp_path, units, demand, LOSSLESS, lines=lines), ["uc-gsf", "dc"])
    close(trace.generation, [90, 60])
    close(trace.price.sel(controller="dc"), [10, 30, 50])


def test_prices_include_marginal_losses(tmp_path):
    """With a loss of k f^2, a MW more at the far end takes (1 + k f) / (1 - k f) at the near."""
    keys = {"controller.dc.loss_blocks": 50}
    case = scenario(tmp_path, [unit(20, 1000)], REMOTE, keys, lines=[line(1, 2, r=0.02)])
    close(gridmpc.opf(case, "dc").price, [20, 20 * 1.0202 / 0.9798], atol=0.02)


def test_quadratic_costs_are_exact_in_opf_and_close_in_a_window(tmp_path):
    """Equal marginal costs: 10 + 0.2 p = 12 + 0.1 (100 - p)."""
    units = [unit(10, 100, quadratic=0.1), unit(12, 100, quadratic=0.05)]
    case = scenario(tmp_path, units, [100] * 4)
    exact = gridmpc.opf(case, ["dc", "ac-lp"])
    close(exact.generation, [40, 60], atol=0.05)
    close(exact.price, 18, atol=0.01)
    excess = gridmpc.run(case, "dc").cost_total - exact.cost_total.sel(controller="dc")
    assert 0 <= excess <= (0.1 + 0.05) * (100 / 16) ** 2


def test_no_controller_plans_for_losses_that_a_dc_plant_does_not_have(tmp_path):
    """For an hour, 100 MW at $20 cross the line, and 50 MW at $50 are local."""
    units, lines = [unit(20, 300), unit(50, 300, bus=2)], [line(1, 2, 0.05, 0.05, 100)]
    demand, keys = {1: [0] * 4, 2: [150] * 4}, {"plant.network": "dc"}
    case = scenario(tmp_path, units, demand, keys, lines=lines)
    trace = gridmpc.run(case, [*CONTROLLERS, "sdp"])
    np.testing.assert_allclose(trace["cost_total"], 4500)
    assert gridmpc.opf(case, "dc")["cost_total"].item() == pytest.approx(4500)
    for told in ({"controller.dc.loss_blocks": 4}, {"controller.dc.loss_model": "factors"}):
        assert gridmpc.run(gridmpc.load(case, told), "dc")["losses_planned"].min() > 4
