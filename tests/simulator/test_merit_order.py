"""The price of stored energy, against merit orders worked by hand."""

import numpy as np
import pytest

import gridmpc
from tests.physics import check_trace
from tests.small import battery, line, scenario, unit

HOURLY = {"plant.network": "dc", "time.step_minutes": 60, "time.horizon_steps": 4}
FILLING = battery(200, 50, discharge_mw=0.5, initial_mwh=0, terminal_mwh=200)


def prices(folder, units, demand, keys=None, **more):
    case = scenario(
        folder, units, demand, HOURLY | battery(1, 0) | (keys or {}), minutes=60, **more
    )
    return gridmpc.run(case, "uc-gsf")["price_stored_energy"].values.T


def test_the_marginal_segment_sets_it_and_scarcity_does_not(tmp_path):
    units = [unit(0, 100, points=[(0, 0), (40, 400), (100, 2200)]), unit(50, 20)]
    assert prices(tmp_path, units, [30, 40, 70, 110, 500])[0] == pytest.approx([10, 10, 30, 50, 50])


def test_quadratic_costs_share_the_load_at_one_marginal_cost(tmp_path):
    """20 + 0.2 p = 26 + 0.1 (60 - p) at p = 40."""
    units = [unit(20, 9999, quadratic=0.1), unit(26, 100, quadratic=0.05)]
    assert prices(tmp_path, units, [60])[0] == pytest.approx([28])


def test_renewables_offer_at_their_cost_and_bids_are_no_offers(tmp_path):
    keys = {"renewable.w": {"bus": 1, "capacity_mw": 80, "cost_linear": -5}}
    units, series = [unit(20, 100), unit(500, 0, -30)], {"renewable": {"w": [80, 10, 10]}}
    assert prices(tmp_path, units, [50, 50, 150], keys, series=series)[0] == pytest.approx(
        [-5, 20, 20]
    )


def test_each_island_has_its_own(tmp_path):
    keys = battery(1, 0, bus=2, name="far") | battery(1, 0, bus=4, name="alone")
    units, demand = [unit(20, 100), unit(70, 100, bus=3)], {1: [50], 2: [50], 3: [0], 4: [0]}
    assert prices(tmp_path, units, demand, keys, lines=[line(2, 3)])[:, 0].tolist() == [20, 70, 0]


def test_a_forecast_above_capacity_does_not_raise_it(tmp_path):
    """The battery takes 200 MWh at $20, which is what they are worth at the end."""
    forecast = {"demand_forecast": {1: [50] * 3 + [101] + [50] * 20}}
    case = scenario(
        tmp_path, [unit(20, 100)], [50] * 24, HOURLY | FILLING, series=forecast, minutes=60
    )
    trace = gridmpc.run(case, ["dc", "hindsight"])
    check_trace(trace)
    np.testing.assert_allclose(trace["cost_total"], 24 * 50 * 20)


def test_policies_with_the_same_output_tie_whatever_their_plans_prices(tmp_path):
    keys = {"policy.cautious": {"base": "dc", "commitment": {"reserve_fraction": 0.1}}}
    demand = [50] * 18 + [95] * 3 + [50] * 3
    case = scenario(tmp_path, [unit(20, 100)], demand, HOURLY | FILLING | keys, minutes=60)
    table = gridmpc.summary(gridmpc.run(case, ["dc", "cautious"]))
    np.testing.assert_allclose(table[["cost_total", "cost_adjusted"]], 26_700)
    assert table["reserve_shortfall_mwh"].tolist() == pytest.approx([0, 12])
    assert [line.partition(":")[0] for line in table.attrs["verdict"]] == ["cautious tied with dc"]
