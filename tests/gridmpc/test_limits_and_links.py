"""Interfaces, shared connections, changing ratings and links, against answers worked by hand."""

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
    line,
    scenario,
    table,
    unit,
)

UNITS = [unit(10, 300), unit(50, 300, bus=2)]
LOAD = {1: [0, 0], 2: [180, 180]}
PAIR = [line(1, 2, 0.02, rating=100), line(2, 1, 0.02, rating=100)]
TIE = table("limit.tie", branches={"L1": 1, "L2": -1}, max_mw=120)
HYBRID = table("limit.site", devices={"farm": 1, "battery": 1}, max_mw=80)
HYBRID |= table("renewable.farm", bus=1, capacity_mw=150) | battery(400, 50, initial_mwh=0)


@pytest.mark.parametrize("network", ["ac", "dc"])
def test_an_interface_binds_and_has_a_price(tmp_path, network):
    """120 MW at $10 and 60 at $50. One more MW of the limit saves the difference."""
    case = hourly(tmp_path, UNITS, LOAD, TIE | {"plant.network": network}, lines=PAIR)
    run = gridmpc.run(case, EVERY_DISPATCHER, on_error="raise")
    check_trace(run)
    optima = [gridmpc.opf(case, name) for name in ("dc", "ac-lp", "sdp")]
    for trace in (run, *optima, gridmpc.commit(case)):
        assert trace.cost_total.values == pytest.approx(2 * 4200, abs=2)
        assert trace.limit_flow.values == pytest.approx(120, abs=0.02)
    for trace in (run.drop_sel(controller="uc-gsf"), *optima):
        assert trace.limit_price.values == pytest.approx(40, abs=0.05)
    assert gridmpc.bound(run).lower_bound.values == pytest.approx(2 * 4200, rel=1e-3)


def test_an_interface_follows_its_series_of_ratings(tmp_path):
    keys = TIE | {"limit.tie.max_mw": None}
    case = hourly(tmp_path, UNITS, LOAD, keys, lines=PAIR, series={"rating": {"tie": [120, 50]}})
    trace = gridmpc.run(case, CONTROLLERS)
    assert trace.cost_operating.values == pytest.approx(np.tile([4200, 7000], (3, 1)), abs=0.1)
    assert gridmpc.summary(trace)["overload_mvah"].max() < 1e-3


def test_a_broken_interface_is_an_overload(tmp_path):
    """With no unit beside the load, and shedding dearer than overload, 60 MW too many cross."""
    keys = TIE | {"costs.overload": 1000}
    trace = gridmpc.run(hourly(tmp_path, UNITS[:1], LOAD, keys, lines=PAIR), "dc")
    assert gridmpc.summary(trace)["overload_mvah"].item() == pytest.approx(120)
    (event,) = gridmpc.explain(trace).itertuples()
    assert (event.kind, event.place, event.cause) == ("overload", "tie", "no remedy")
    assert event.amount == pytest.approx(120)


def test_explain_names_the_interface_behind_shed_load(tmp_path):
    keys = TIE | {"costs.overload": 50_000}
    trace = gridmpc.run(hourly(tmp_path, UNITS[:1], LOAD, keys, lines=PAIR), "dc")
    (event,) = gridmpc.explain(trace).itertuples()
    assert (event.kind, event.cause, round(event.amount)) == ("shed", "limit", 120)
    assert "limit tie was at its 120 MW" in event.detail


@pytest.mark.parametrize("network", ["ac", "dc"])
def test_a_hybrid_plant_never_exports_over_its_connection(tmp_path, network):
    series = {"renewable_forecast": {"farm": [70] * 8}, "renewable": {"farm": [120] * 8}}
    case = scenario(
        tmp_path, UNITS[:1], [200] * 8, HYBRID | {"plant.network": network}, series=series
    )
    trace = gridmpc.run(case, EVERY_DISPATCHER, on_error="raise")
    check_trace(trace)
    assert trace.limit_flow.max() <= 80 + 1e-6
    assert trace.charge.sel(controller=["dc", "ac-lp"])[:, 1:5].min() > 30
    events = gridmpc.explain(trace, controller="dc")
    assert set(events["cause"]) == {"limit"}
    assert "limits" in gridmpc.figures(trace)


@pytest.mark.parametrize("network", ["ac", "dc"])
def test_a_branch_follows_its_series_of_ratings(tmp_path, network):
    series, keys = {"rating": {"L1": [100, 60]}}, {"plant.network": network}
    case = hourly(tmp_path, UNITS, LOAD, keys, lines=[line(1, 2, 0.002, rating=80)], series=series)
    run = gridmpc.run(case, EVERY_DISPATCHER, on_error="raise")
    check_trace(run)
    for trace in (run, gridmpc.opf(case, "dc"), gridmpc.opf(case, "ac-lp"), gridmpc.commit(case)):
        assert np.allclose(trace.cost_operating, [5000, 6600], atol=10)
    assert gridmpc.summary(run)["overload_mvah"].max() < 0.2


@pytest.mark.parametrize("ends", [(1, 2), (2, 1)])
@pytest.mark.parametrize("network", ["ac", "dc"])
def test_a_link_loses_power_and_costs_money_either_way(tmp_path, network, ends):
    """100 MW at $20, and $2 on each, deliver 90."""
    keys = table(
        "link.cable", from_bus=ends[0], to_bus=ends[1], max_mw=150, efficiency=0.9, cost_linear=2
    )
    units = [unit(20, 300), unit(90, 300, bus=2)]
    case = hourly(tmp_path, units, {1: [0], 2: [90]}, keys | {"plant.network": network})
    run = gridmpc.run(case, EVERY_DISPATCHER, on_error="raise")
    check_trace(run)
    for trace in (run, gridmpc.opf(case, "dc"), gridmpc.opf(case, "ac-lp"), gridmpc.commit(case)):
        assert trace.cost_total.values == pytest.approx(2200, abs=0.5)
        assert trace.losses.values == pytest.approx(10, abs=0.01)
    accounts = gridmpc.settle(run.sel(controller=["dc"]))
    assert accounts["cost"].sum() == pytest.approx(2200)
    assert accounts.loc[("dc", "link", "cable"), "profit"] == pytest.approx(0, abs=0.2)
    assert gridmpc.bound(run).lower_bound.values == pytest.approx(2200, rel=1e-3)


def test_a_lossy_link_does_not_burn_a_surplus(tmp_path):
    """A unit that is paid to run would gain by sending power both ways at once."""
    keys = table("link.cable", from_bus=1, to_bus=2, max_mw=150, efficiency=0.9)
    case = hourly(tmp_path, [unit(-30, 300)], {1: [0], 2: [45]}, keys)
    for trace in (gridmpc.run(case, CONTROLLERS), gridmpc.opf(case, "dc"), gridmpc.commit(case)):
        assert trace.generation.values == pytest.approx(50, abs=0.01)
        check_trace(trace)


def test_a_link_follows_its_series_of_ratings(tmp_path):
    keys = table("link.cable", from_bus=1, to_bus=2, max_mw=80)
    case = hourly(tmp_path, UNITS, LOAD, keys, series={"rating": {"cable": [100, 0]}})
    trace = gridmpc.run(case, CONTROLLERS)
    assert np.allclose(trace.cost_operating, [5000, 9000], atol=0.1)
    assert list(case.series("rating")) == ["cable"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (table("limit.x", devices={"G7": 1}, max_mw=9), "limit.x.devices.*no generator.* 'G7'"),
        (table("limit.x", devices={"L1": 1}, max_mw=9), "list it under branches"),
        (table("limit.x", branches={"L1": 1}), "limit.x.*needs max_mw"),
        (table("limit.x", max_mw=9), "limit.x.*needs branches or devices"),
        (TIE | {"limit.tie.min_mw": 130}, r"min_mw \(130\) is above max_mw"),
        (table("link.x", from_bus=1, to_bus=2), "link.x.*needs max_mw"),
        (table("link.x", from_bus=1, to_bus=2, max_mw=9, efficiency=97), "write 0.97"),
        (table("link.x", from_bus=1, to_bus=2, max_mw=9, cost_linear=-1), "one-way"),
    ],
)
def test_bad_limits_and_links_are_refused(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        hourly(tmp_path, UNITS, LOAD, keys, lines=PAIR)


def test_a_rating_of_zero_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"rating.csv, line 3: 0 in column 'L2' is no rating"):
        hourly(tmp_path, UNITS, LOAD, lines=PAIR, series={"rating": {"L2": [90, 0]}})


def test_the_losses_of_a_matpower_dc_line(tmp_path):
    """It loses 8 MW and a tenth of its flow, so 120 MW are sent for a load of 100."""
    extra = "mpc.dcline = [1 2 1 0 0 0 0 1 1 0 200 0 0 0 0 8 0.1];"
    case = hourly(tmp_path, [unit(20, 300)], {1: [0], 2: [100]}, extra=extra)
    for trace in (gridmpc.run(case, CONTROLLERS), gridmpc.opf(case, "dc")):
        assert trace.cost_total.values == pytest.approx(2400, abs=0.01)
        check_trace(trace)


def test_a_link_does_not_energise_its_own_island(tmp_path):
    keys = table("link.cable", from_bus=1, to_bus=2, min_mw=20, max_mw=20) | {"plant.network": "ac"}
    keys["event"] = [{"kind": "outage", "target": "generator", "name": "G1"}]
    trace = gridmpc.run(hourly(tmp_path, UNITS[:1], LOAD, keys, lines=PAIR), "uc-gsf")
    for name in ("link_flow", "voltage", "status"):
        assert not trace[name].any()


@pytest.mark.parametrize("risk", [{}, {"risk.shortage": 0.01}])
def test_reserve_does_not_pass_a_full_connection(tmp_path, risk):
    """The farm gives 70 of the 80 MW, so the battery can hold only 10 unless wind is curtailed."""
    keys = HYBRID | {"storage.battery.initial_mwh": 200, "costs.reserve_shortfall": 5} | risk
    keys |= table("reserve.spin", mw=40, providers=["battery"])
    case = hourly(tmp_path, UNITS[:1], [150] * 2, keys, series={"renewable": {"farm": [70] * 2}})
    trace = gridmpc.run(case, CONTROLLERS, on_error="raise")
    check_trace(trace)
    held = trace.storage_reserve.sum(["storage", "reserve"])
    assert np.allclose(held + trace.limit_flow[..., 0], 80, atol=1e-3)
    assert trace.reserve_shortfall.sum("time").values == pytest.approx(60, abs=0.01)
    costly = gridmpc.run(gridmpc.load(case, {"costs.reserve_shortfall": 500}), ["dc", "ac-lp"])
    assert costly.reserve_shortfall.max() < 1e-3
    assert costly.limit_price.values == pytest.approx(10, abs=0.1)
