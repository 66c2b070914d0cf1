"""Reserve products, against answers worked by hand."""

import numpy as np
import pytest

import gridmpc
from tests import small
from tests.physics import check_trace
from tests.scenario_files import problems_of
from tests.small import battery, line, unit

SPIN = {"direction": "up", "minutes": 10, "mw": 25}
UNITS = [unit(10, 100), unit(40, 100)]


def run(folder, keys, policy="dc", units=UNITS, demand=(100,) * 4, **more):
    keys = {"generator.G2.ramp_mw_per_min": 1, "plant.network": "dc"} | keys
    trace = gridmpc.run(small.scenario(folder, units, demand, keys, **more), policy)
    check_trace(trace)
    assert not (trace.status == 2).any()
    return trace


def first(trace, name, **labels):
    return trace[name].sel(labels).isel(time=0, controller=0, missing_dims="ignore").values


@pytest.mark.parametrize("policy", [*small.CONTROLLERS, "sdp"])
def test_a_cheap_unit_backs_down_to_hold_reserve(tmp_path, policy):
    trace = run(tmp_path, {"reserve.spin": SPIN}, policy)
    assert first(trace, "generation") == pytest.approx([85, 15], abs=0.01)
    assert first(trace, "generator_reserve", reserve="spin") == pytest.approx([15, 10], abs=0.01)
    assert trace.cost_total.item() == pytest.approx(1450, abs=0.5)
    if policy != "uc-gsf":
        assert first(trace, "price") == pytest.approx([40], abs=0.01)
        assert first(trace, "reserve_price", reserve="spin") == pytest.approx(30, abs=0.01)
        assert gridmpc.settle(trace)["reserve"].tolist() == pytest.approx([450, 300, 0], abs=0.5)


@pytest.mark.parametrize("policy", small.CONTROLLERS)
@pytest.mark.parametrize(("minutes", "held", "cost"), [(30, 8, 1210), (None, 0, 1450)])
def test_a_battery_holds_what_it_can_keep_up(tmp_path, policy, minutes, held, cost):
    keys = {"reserve.spin": SPIN, "reserve.spin.storage_minutes": minutes}
    trace = run(tmp_path, keys | battery(4, 20, initial_mwh=4), policy)
    assert first(trace, "storage_reserve", reserve="spin") == pytest.approx([held], abs=0.01)
    assert trace.cost_total.item() == pytest.approx(cost, abs=0.5)


@pytest.mark.parametrize("policy", small.CONTROLLERS)
@pytest.mark.parametrize(
    ("keys", "slow_mw"),
    [
        ({"reserve.more": SPIN | {"mw": 5, "minutes": 5}}, 20),
        ({"reserve.more": SPIN | {"mw": 15, "minutes": 20}}, 20),
        ({"commitment.reserve_fraction": 0.1}, 25),
    ],
)
def test_no_megawatt_is_counted_twice(tmp_path, policy, keys, slow_mw):
    """G2 gives 1 MW a minute in all. G1 must back down for the rest."""
    trace = run(tmp_path, {"reserve.spin": SPIN} | keys, policy)
    assert first(trace, "generation") == pytest.approx([100 - slow_mw, slow_mw], abs=0.01)
    assert trace.reserve_shortfall.max() < 0.01


@pytest.mark.parametrize("policy", small.CONTROLLERS)
def test_downward_reserve_keeps_a_dear_unit_up(tmp_path, policy):
    keys = {"reserve.down": SPIN | {"direction": "down"}, "generator.G1.ramp_mw_per_min": 2}
    assert first(run(tmp_path, keys, policy), "generation") == pytest.approx([95, 5], abs=0.01)


def test_an_area_holds_its_own(tmp_path):
    loaded = small.scenario(
        tmp_path,
        [unit(10, 100), unit(40, 100, bus=2)],
        {1: [60] * 4, 2: [40] * 4},
        lines=[line(1, 2)],
    )
    case = tmp_path / "case.m"
    case.write_text(case.read_text().replace("2 1 40.0 0.0 0 0 1", "2 1 40.0 0.0 0 0 2"))
    product = {"direction": "up", "minutes": 10, "fraction": 0.5, "area": 1}
    trace = gridmpc.run(
        gridmpc.load(case, loaded.origin.overrides | {"reserve.own": product}), "dc"
    )
    check_trace(trace)
    assert first(trace, "generator_reserve", reserve="own") == pytest.approx([30, 0], abs=0.01)
    assert first(trace, "generation") == pytest.approx([70, 30], abs=0.01)


def test_a_shortfall_is_priced(tmp_path):
    trace = run(tmp_path, {"reserve.spin": SPIN | {"mw": 130}, "generator.G2.ramp_mw_per_min": 99})
    assert first(trace, "reserve_shortfall") == pytest.approx(30, abs=0.01)
    assert first(trace, "reserve_price", reserve="spin") == pytest.approx(500)
    assert gridmpc.summary(trace)["cost_violation"].item() == pytest.approx(15_000, rel=1e-3)


def test_a_requirement_may_be_a_series_and_starts_a_unit(tmp_path):
    keys = {"reserve.spin": {"direction": "up", "minutes": 10}, "commitment.mode": "uc"}
    keys |= {"generator.G2.ramp_mw_per_min": 99}
    series, units = {"reserve": {"spin": [5, 5, 30, 30]}}, [unit(10, 100), unit(40, 100, fixed=9)]
    trace = run(tmp_path, keys, units=units, demand=[90] * 4, series=series)
    assert trace.reserve_required.sel(reserve="spin").values.ravel().tolist() == [5, 5, 30, 30]
    assert trace.committed.values[:, 1].tolist() == [0, 0, 1, 1]


@pytest.mark.slow
def test_rts_gmlc_holds_its_own_products():
    keys = {"time.hours": 0.5, "commitment.reserves": "case", "commitment.horizon_hours": 24}
    keys |= {"time.horizon_steps": 2, "commitment.max_nodes": 0, "commitment.voltage": False}
    trace = gridmpc.run(gridmpc.load("rts-gmlc", keys), ["uc-gsf", "dc"], workers=1)
    check_trace(trace)
    minutes = trace.reserve_minutes.to_series().to_dict()
    spin = {f"Spin_Up_R{area}": 10 for area in (1, 2, 3)}
    others = {"Reg_Up": 5, "Reg_Down": 5, "Flex_Up": 20, "Flex_Down": 20}
    assert minutes == {"reserve_fraction": 10} | spin | others
    assert (trace.reserve_required > 0).all()
    assert not trace.generator_reserve.sel(generator="121_NUCLEAR_1", reserve=list(others)).any()


def test_the_audit_finds_reserve_that_is_not_there(tmp_path):
    trace = run(tmp_path, {"reserve.spin": SPIN})
    for shift in ([1, -1], [-1, 1], [-1, 0]):
        held = trace.generator_reserve + np.outer(shift, [0, 1])
        with pytest.raises(AssertionError, match="reserve"):
            check_trace(trace.assign(generator_reserve=held))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"reserve.x": SPIN | {"fraction": 0.1}}, "exactly one of mw, fraction"),
        ({"reserve.x": {"direction": "up", "minutes": 5}}, "exactly one of mw, fraction"),
        ({"reserve.x": SPIN | {"area": 9}}, "the case has no area 9"),
        ({"reserve.x": SPIN | {"direction": "sideways"}}, "reserve.x.direction"),
        ({"reserve.x": SPIN | {"minutes": 0}}, "reserve.x.minutes"),
        ({"reserve.reserve_fraction": SPIN}, "this name is taken"),
        ({"commitment.reserves": "case"}, "only an RTS-GMLC case"),
    ],
)
def test_a_wrong_product_is_refused(keys, cause):
    assert cause in problems_of("ieee14", keys)


def test_uc_gsf_follows_a_rise_with_the_slow_unit_and_keeps_its_reserve(tmp_path):
    keys, forecast = {"reserve.spin": SPIN, "forecast.update": "perfect"}, {1: [100] * 4}
    trace = run(
        tmp_path, keys, "uc-gsf", demand=[100, 100, 112, 124], series={"demand_forecast": forecast}
    )
    assert trace.generation.values[0, :, 1] == pytest.approx([15, 15, 27, 39])
    assert not trace.reserve_shortfall.any()


def test_a_product_may_require_nothing_for_an_hour(tmp_path):
    keys = {"plant.network": "dc", "reserve.evening": {}, "time.step_minutes": 60}
    series = {"reserve": {"evening": [5, 0, 5]}}
    case = small.scenario(
        tmp_path, [small.unit(20, 100)], [50] * 3, keys, series=series, minutes=60
    )
    trace = gridmpc.run(case, "dc")
    assert trace["cost_total"].item() == pytest.approx(3000)
    assert trace["generator_reserve"].sel(reserve="evening").values.ravel().tolist() == [5, 0, 5]


def test_a_huge_requirement_is_a_shortfall_and_no_more(tmp_path):
    """The unit holds 50 MW up and 40 down. The battery, half full, holds its 20 MW upwards."""
    keys = small.battery(50, 20) | {"plant.network": "dc"}
    keys |= {"reserve.up": {"mw": 1e7, "storage_minutes": 30}}
    keys |= {"reserve.down": {"mw": 1e7, "direction": "down"}}
    trace = gridmpc.run(small.scenario(tmp_path, [small.unit(20, 100, 10)], [50], keys), "dc")
    assert trace["reserve_shortfall"].values == pytest.approx(2e7 - 110, abs=1e-3)


def test_an_island_with_no_demand_holds_nothing(tmp_path):
    keys = {"plant.network": "dc", "commitment.reserve_fraction": 0.03}
    keys |= {"reserve.a": {"mw": 384, "direction": "down"}}
    keys |= {"reserve.b": {"mw": 334, "direction": "down", "minutes": 30}}
    keys |= {"generator.G1.ramp_mw_per_min": 24}
    units = [small.unit(20, 3000, 300), small.unit(60, 900, bus=2)]
    trace = gridmpc.run(small.scenario(tmp_path, units, {1: [2000], 2: [0]}, keys), "dc")
    check_trace(trace)
    assert trace["reserve_shortfall"].values == pytest.approx(384 - 240)
    assert trace["generator_reserve"].sel(generator="G2").max() < 1e-6
