"""Series of availability and cost, the price of CO2, and who holds reserve; worked by hand."""

import numpy as np
import pytest

import gridmpc
from simulator.errors import InputError
from tests.physics import check_trace
from tests.small import (
    CONTROLLERS,
    EVERY_DISPATCHER,
    battery,
    hourly,
    scenario,
    table,
    unit,
)

UC = {"commitment.mode": "uc"}


def every_result(case):
    run = gridmpc.run(case, EVERY_DISPATCHER, on_error="raise")
    check_trace(run)
    return run, gridmpc.opf(case, "dc"), gridmpc.opf(case, "ac-lp"), gridmpc.commit(case)


@pytest.mark.parametrize("keys", [{}, UC, {"plant.network": "ac"}])
def test_a_derated_unit(tmp_path, keys):
    """It gives 80 MW, then 30, and then nothing, since 10 is under its minimum."""
    units, series = [unit(10, 100, 20), unit(50, 200)], {"availability": {"G1": [100, 30, 10]}}
    for trace in every_result(hourly(tmp_path, units, [80] * 3, keys, series=series)):
        assert np.allclose(trace.cost_operating, [800, 2800, 4000], atol=0.5)


def test_a_derate_holds_at_once_and_limits_reserve(tmp_path):
    keys = {"generator.G1.ramp_mw_per_min": 0.1, "commitment.reserve_fraction": 0.5}
    units, series = [unit(10, 100), unit(50, 60)], {"availability": {"G1": [100, 30]}}
    trace = gridmpc.run(hourly(tmp_path, units, [80] * 2, keys, series=series), CONTROLLERS)
    check_trace(trace)
    assert trace.load_shed.max() < 1e-6
    assert trace.reserve_shortfall[:, 1].values == pytest.approx(30, abs=0.01)


def test_availability_may_be_a_share(tmp_path):
    series = {"availability": {"G1": [1, 0.3]}}
    with pytest.raises(InputError, match="shares of capacity or MW"):
        hourly(tmp_path, [unit(10, 200)], [50] * 2, series=series)
    case = hourly(
        tmp_path, [unit(10, 200)], [50] * 2, {"series.unit.availability": "pu"}, series=series
    )
    assert list(case.series("availability")["G1"]) == [200, 60]


@pytest.mark.parametrize("header", ["import", "import ($/MWh)", "Import [EUR/MWh]"])
def test_a_series_of_prices_may_be_negative(tmp_path, header):
    keys = table("generator.import", bus=1, max_mw=100)
    case = hourly(
        tmp_path, [unit(30, 100)], [50] * 3, keys, series={"cost_linear": {header: [-20, 0, 45]}}
    )
    for trace in every_result(case):
        assert np.allclose(trace.cost_operating, [-1000, 0, 1500], atol=0.5)


def test_a_series_of_prices_replaces_only_the_linear_term(tmp_path):
    units = [unit(99, 100, fixed=7, quadratic=0.1)]
    case = hourly(tmp_path, units, [50] * 2, series={"cost_linear": {"G1": [10, 20]}})
    assert gridmpc.run(case, "dc").cost_operating.values[0] == pytest.approx([757, 1257])


def test_a_new_unit_needs_a_cost_or_a_column_of_them(tmp_path):
    keys, series = table("generator.new", bus=1, max_mw=9), {"cost_linear": {"G1": [10]}}
    with pytest.raises(InputError, match=r"generator.new.*needs cost_linear"):
        hourly(tmp_path, [unit(30, 100)], [50], keys, series=series)


@pytest.mark.parametrize("keys", [{}, UC])
def test_the_price_of_co2_turns_the_merit_order(tmp_path, keys):
    """Coal costs 20 + 30 and gas 35 + 12 $/MWh."""
    keys = keys | {"generator.G1.co2_linear": 1, "generator.G2.co2_linear": 0.4, "costs.co2": 30}
    run, *others = every_result(hourly(tmp_path, [unit(20, 100), unit(35, 100)], [50] * 2, keys))
    for trace in (run, *others):
        assert trace.cost_operating.values == pytest.approx(2350, abs=0.5)
        assert trace.co2.values == pytest.approx(20, abs=0.01)
    assert np.allclose(run.generation_planned, [0, 50])
    assert run.price.sel(controller="dc").values == pytest.approx(47)
    assert gridmpc.bound(run).lower_bound.values == pytest.approx(4700, rel=1e-4)
    assert gridmpc.settle(run.sel(controller=["dc"]))["cost"].sum() == pytest.approx(4700)


def test_a_price_of_co2_needs_rates(tmp_path):
    with pytest.raises(InputError, match=r"costs.co2.*no generator has a rate"):
        hourly(tmp_path, [unit(20, 100)], [50], {"costs.co2": 30})


@pytest.mark.parametrize(
    ("offline", "start_minutes", "is_started"),
    [(True, 5, False), (False, 5, True), (True, 45, True)],
)
def test_a_unit_that_is_off_holds_reserve_if_it_can_start_in_time(
    tmp_path, offline, start_minutes, is_started
):
    keys = UC | table("reserve.standing", minutes=30, mw=40, offline=offline)
    keys |= table("generator.G2", start_minutes=start_minutes, start_cost=100)
    case = scenario(tmp_path, [unit(10, 100), unit(50, 60, 20, fixed=50)], [95] * 4, keys)
    run = gridmpc.run(case, EVERY_DISPATCHER, on_error="raise")
    check_trace(run)
    for trace in (run, gridmpc.commit(case)):
        assert (trace.committed.sel(generator="G2") == is_started).all()
        assert trace.reserve_shortfall.max() < 1e-3


def test_only_named_providers_hold_reserve(tmp_path):
    """The cheap unit backs off by the 20 MW that the battery cannot hold."""
    keys = table("reserve.fast", mw=30, providers=["G1", "battery"]) | battery(100, 10)
    case = hourly(tmp_path, [unit(10, 100), unit(50, 200)], [100] * 2, keys)
    run = gridmpc.run(case, ["dc", "ac-lp"])
    check_trace(run)
    for trace in (run, gridmpc.commit(case)):
        assert trace.cost_total.values == pytest.approx(2 * (800 + 1000), abs=0.5)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"providers": ["G9"]}, "no generator or store is called 'G9'"),
        ({"offline": True, "direction": "down"}, "only upward"),
    ],
)
def test_bad_providers_are_refused(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        hourly(tmp_path, [unit(20, 100)], [50], table("reserve.r", mw=5, **keys))
