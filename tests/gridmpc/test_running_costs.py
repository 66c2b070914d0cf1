"""What renewables and batteries cost to run, in plans, windows and the accounts."""

import pytest

import gridmpc
from tests.physics import check_trace, close
from tests.small import CONTROLLERS, battery, scenario, unit

LOSSLESS = {"plant.network": "dc", "controller.dc.loss_blocks": 0}


def costs(loaded):
    trace = gridmpc.run(loaded, CONTROLLERS)
    check_trace(trace)
    return [*trace.cost_total.values, *gridmpc.opf(loaded, ["dc", "ac-lp"]).cost_total.values]


@pytest.mark.parametrize(("price", "expected"), [(6, 40 * 50 + 20 * 6), (70, 60 * 50)])
def test_wind_runs_only_while_it_is_cheaper_than_the_unit(tmp_path, price, expected):
    keys = LOSSLESS | {"renewable.w": {"bus": 1, "capacity_mw": 20, "cost_linear": price}}
    series = {"renewable": {"w": [20] * 4}}
    close(costs(scenario(tmp_path, [unit(50, 100)], [60] * 4, keys, series=series)), expected, "$")


@pytest.mark.parametrize(("price", "expected"), [(5, 2000 + 20 * 5), (45, 1800 + 20 * 50)])
def test_a_battery_shifts_energy_only_while_the_spread_pays_for_it(tmp_path, price, expected):
    """Without it, 20 MWh of the second hour cost $50 and not $10."""
    keys = LOSSLESS | battery(20, 20, initial_mwh=0, discharge_cost=price)
    loaded = scenario(tmp_path, [unit(10, 100), unit(50, 100)], [80] * 4 + [120] * 4, keys)
    close(costs(loaded), expected, "$", atol=0.5)
