"""Quadratic costs are followed where units run, and a huge limit does no harm."""

import pytest

import gridmpc
from tests.physics import check_trace, close
from tests.small import CONTROLLERS, line, scenario, unit

KEYS = {"plant.network": "dc", "controller.dc.loss_blocks": 0, "commitment.mode": "uc"}


def costs(case):
    trace = gridmpc.run(case, CONTROLLERS)
    check_trace(trace)
    assert not trace.status.any()
    return trace.cost_total.values.tolist()


@pytest.mark.parametrize(("high", "demand"), [(250, 330), (9999, 100), ("Inf", 330), (1e9, 100)])
def test_a_wide_quadratic(tmp_path, high, demand):
    """G1's marginal cost, 10 + 0.2 p, reaches G2's $50 at 200 MW."""
    cost = {100: 2000, 330: 6000 + 130 * 50}[demand]
    case = scenario(tmp_path, [unit(10, high, quadratic=0.1), unit(50, 200)], [demand] * 4, KEYS)
    assert costs(case) == pytest.approx([cost] * 3, rel=1e-3)
    assert gridmpc.opf(case, ["dc", "ac-lp"]).cost_total.values == pytest.approx(cost, rel=1e-5)


def test_a_wide_quadratic_that_gives_little_of_a_large_load(tmp_path):
    """A line holds G1 to 10,000 MW. G2 and G3 share the rest, 60 to 30, at $22/MWh."""
    units = [
        unit(0.1, 20_000),
        unit(10, 1e5, bus=2, quadratic=0.1),
        unit(10, 1e5, bus=2, quadratic=0.2),
    ]
    demand, lines = {1: [0] * 4, 2: [10_090] * 4}, [line(1, 2, x=1e-4, rating=10_000)]
    case = scenario(tmp_path, units, demand, KEYS, lines=lines)
    trace = gridmpc.run(case, ["uc-gsf", "dc"])
    assert trace.cost_total.values == pytest.approx(1000 + 960 + 480, rel=1e-3)


def test_a_wide_quadratic_is_committed_for_what_it_really_costs(tmp_path):
    """At 200 MW it costs $1,000 + $6,000, and saves $10,000."""
    units = [unit(10, 1e5, quadratic=0.1, fixed=1000), unit(50, 9000)]
    case = scenario(tmp_path, units, [8000] * 4, KEYS)
    assert costs(case) == pytest.approx([7800 * 50 + 7000] * 3, rel=1e-3)


def test_a_unit_with_no_limit_gives_nothing_unless_it_is_on(tmp_path):
    case = scenario(tmp_path, [unit(10, 1e9, fixed=500), unit(50, 200)], [100] * 4, KEYS)
    close(costs(case), 1500, "cost")


def test_a_slow_unit_with_no_limit_can_stop_after_midnight(tmp_path):
    keys = KEYS | {"generator.G2.ramp_mw_per_min": 5, "time.step_minutes": 60, "time.hours": 30}
    units = [unit(10, 100), unit(50, 1e5, 20)]
    case = scenario(tmp_path, units, [150] * 26 + [50] * 4, keys, minutes=60)
    close(costs(case), 26 * 3500 + 4 * 500, "cost")
