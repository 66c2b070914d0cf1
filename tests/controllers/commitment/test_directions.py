"""Where wind is paid to run, plans and windows are tempted to waste it in batteries."""

from unittest.mock import patch

import numpy as np
import pytest

import gridmpc
from controllers.dispatch.dc import model
from tests.physics import check_trace
from tests.small import battery, scenario, unit

PAID_WIND = {"renewable.w": {"bus": 1, "capacity_mw": 200, "cost_linear": -25}}


def windy(folder, steps, keys, minutes=60):
    keys = PAID_WIND | {"plant.network": "dc", "time.step_minutes": minutes} | keys
    series = {"renewable": {"w": [200] * steps}}
    return scenario(folder, [unit(20, 100)], [50] * steps, keys, series=series, minutes=minutes)


def fleet(count):
    each = (battery(4 + 0.08 * k, 2, efficiency=0.9, name=f"b{k}") for k in range(count))
    return {key: value for own in each for key, value in own.items()}


def check_planned_levels(trace):
    """They follow from the planned net power, so no energy is lost by doing both."""
    net, hours = trace["storage_planned"].values, trace.attrs["step_minutes"] / 60
    efficiency = trace["storage_charge_efficiency"].values
    drawn = hours * np.where(net > 0, net / efficiency, net * efficiency).cumsum(axis=0)
    level = trace["storage_initial_mwh"].values - drawn
    np.testing.assert_allclose(trace["state_of_charge_planned"], level, atol=1e-5)


def test_a_full_battery_is_planned_to_take_nothing_until_it_has_made_room(tmp_path):
    """In two of the four hours it charges at 40 MW. It gives 0.64 of that back in the others."""
    case = windy(tmp_path, 4, battery(40, 40, efficiency=0.8, initial_mwh=40))
    trace = gridmpc.run(case, "dc")
    check_planned_levels(trace)
    assert trace["storage_planned"].values[0, 0] >= 0
    assert trace["renewable_planned"].sum() == pytest.approx(4 * 50 + 80 * (1 - 0.64))
    assert gridmpc.commit(case)["cost_total"].item() == pytest.approx(-25 * (200 + 28.8))
    check_trace(gridmpc.commit(case))


def test_with_no_later_hour_to_refill_in_it_stays_idle(tmp_path):
    trace = gridmpc.run(windy(tmp_path, 1, battery(40, 40, efficiency=0.8, initial_mwh=40)), "dc")
    assert trace["storage_planned"].item() == pytest.approx(0, abs=1e-6)
    assert gridmpc.settle(trace).loc[("dc", "storage", "battery"), "day_ahead"] == pytest.approx(0)


def test_a_fleet_is_rounded_closely_with_no_search(tmp_path):
    keys = fleet(20) | {"time.hours": 0.5}
    with patch.object(model, "solve_integer", side_effect=AssertionError):
        trace = gridmpc.run(windy(tmp_path, 24, keys, minutes=15), "dc", on_error="raise")
    check_trace(trace)
    check_planned_levels(trace)
    assert trace["gap"].max() < 0.01
    assert trace["gap_planned"].max() < 0.01


def test_the_look_ahead_hands_on_no_plan_that_does_both(tmp_path):
    keys = battery(40, 40, efficiency=0.8, initial_mwh=40)
    keys |= {"commitment.mode": "uc", "commitment.look_ahead_hours": 4}
    plan = gridmpc.Simulation(windy(tmp_path, 4, keys), "dc").observe().plan
    net = plan.storage_mw[0]
    drawn = np.where(net > 0, net / 0.8, net * 0.8).cumsum()
    np.testing.assert_allclose(plan.storage_mwh[0], 40 - drawn, atol=1e-5)
