"""`gridmpc.explain`: a hand-worked case for each cause. Every case lasts an hour, in four steps."""

import numpy as np
import pandas as pd
import pytest

import gridmpc
from tests.small import START, battery, line, scenario, unit

DC_PLANT = {"plant.network": "dc"}
FARM = {"renewable.farm.bus": 1, "renewable.farm.capacity_mw": 300}
both = pytest.mark.parametrize("policy", ["uc-gsf", "dc"])


def by_step(mw):
    return np.broadcast_to(mw, 4)


def grid(folder, units, demand, keys=None, *, wind=None, forecast=None, **case):
    """`demand` is by bus, from bus 1. Any wind is at bus 1, and the plant is DC by default."""
    series, keys = case.pop("series", {}), DC_PLANT | (keys or {})
    if wind is not None:
        expected = wind if forecast is None else forecast
        series |= {"renewable": {"farm": by_step(wind)}}
        series |= {"renewable_forecast": {"farm": by_step(expected)}}
        keys = FARM | keys
    demand = {bus: by_step(mw) for bus, mw in enumerate(demand, 1)}
    return scenario(folder, units, demand, keys, series=series, **case)


def explained(loaded, policy, kind):
    """The events of one kind, by cause."""
    events = gridmpc.explain(gridmpc.run(loaded, policy))
    return events[events["kind"] == kind].set_index("cause")


def amounts(events):
    return pytest.approx(events.groupby("cause")["amount"].sum().to_dict(), abs=0.02)


def outage(target, name):
    start = (pd.Timestamp(START) + pd.Timedelta(minutes=30)).to_pydatetime()
    return {"event": [{"kind": "outage", "target": target, "name": name, "start": start}]}


@pytest.mark.parametrize("policy", ["uc-gsf", "dc", "ac-lp"])
@pytest.mark.parametrize("plant", ["dc", "ac"])
def test_wind_behind_a_small_line(tmp_path, policy, plant):
    units, lines = [unit(20, 200, bus=2), unit(0, 0)], [line(1, 2, x=0.01, rating=60)]
    loaded = grid(tmp_path, units, [0, 150], {"plant.network": plant}, wind=100, lines=lines)
    events = explained(loaded, policy, "curtailment")
    assert list(events.index) == ["congestion"]
    event = events.iloc[0]
    assert (event["amount"], event["dollars"]) == pytest.approx((40, 40 * 20), rel=0.01)
    assert (event["start"], event["end"] - event["start"]) == (
        pd.Timestamp(START),
        pd.Timedelta("1h"),
    )
    assert event["place"] == "farm"
    assert "L1 (bus 1 to 2) was at its limit of 60 MVA" in event["detail"]


@both
@pytest.mark.parametrize("forecast", [100, 50])
def test_wind_above_what_minimums_leave(tmp_path, policy, forecast):
    loaded = grid(tmp_path, [unit(20, 200, low=80)], [150], wind=100, forecast=forecast)
    events = explained(loaded, policy, "curtailment")
    assert amounts(events) == {"surplus": 30}
    assert "G1 ran at minimum output, 80 MW" in events["detail"].item()


@both
def test_a_full_line_is_not_blamed_for_what_minimums_would_curtail_anyway(tmp_path, policy):
    """Of the 40 MW, a stronger line would save the 10 by which G1 runs above its minimum."""
    units, lines = [unit(20, 200, low=80, bus=2)], [line(1, 2, rating=60)]
    events = explained(
        grid(tmp_path, units, [0, 150], wind=100, lines=lines), policy, "curtailment"
    )
    assert amounts(events) == {"congestion": 10, "surplus": 30}
    assert "G1 could not have run below 80 MW" in events.loc["surplus", "detail"]


@both
def test_a_full_line_into_a_pocket_explains_only_the_pockets_room(tmp_path, policy):
    """Without the line, wind could replace the 10 MW of G2, and 130 MW would still be left."""
    units, lines = [unit(20, 200, low=50), unit(30, 50, bus=2)], [line(1, 2, rating=20)]
    loaded = grid(tmp_path, units, [100, 30], wind=210, lines=lines)
    assert amounts(explained(loaded, policy, "curtailment")) == {"congestion": 10, "surplus": 130}


@both
def test_a_unit_that_cannot_fall_fast_enough(tmp_path, policy):
    keys = {"generator.G1.ramp_mw_per_min": 1, "generator.G1.initial_mw": 100}
    events = explained(
        grid(tmp_path, [unit(20, 200)], [100], keys, wind=100), policy, "curtailment"
    )
    assert amounts(events) == {"surplus": (85 + 70 + 55 + 40) / 4}
    assert "ramp limits kept G1 85 MW above minimum" in events["detail"].item()


@both
def test_a_limit_after_an_outage(tmp_path, policy):
    lines, keys = [line(1, 2, rating=60), line(1, 2, rating=90)], {"security.mode": "preventive"}
    loaded = grid(tmp_path, [unit(20, 200, bus=2)], [0, 150], keys, wind=100, lines=lines)
    events = explained(loaded, policy, "curtailment")
    assert amounts(events) == {"congestion": 40}
    assert "L1 (bus 1 to 2) after the loss of L2" in events["detail"].item()


@both
def test_an_angle_limit(tmp_path, policy):
    lines = [[*line(1, 2, rating=80)[:-2], -3, 3]]
    loaded = grid(tmp_path, [unit(20, 200, bus=2)], [0, 150], wind=100, lines=lines)
    events = explained(loaded, policy, "curtailment")
    assert amounts(events) == {"limit": 100 - 1000 * np.radians(3)}
    assert "angle limit of 3 degrees" in events["detail"].item()


@both
def test_a_full_link(tmp_path, policy):
    link = "mpc.dcline = [1 2 1 0 0 0 0 1 1 -30 30 0 0 0 0 0 0];\n"
    loaded = grid(tmp_path, [unit(20, 200, bus=2)], [10, 150], wind=100, extra=link)
    events = explained(loaded, policy, "curtailment")
    assert amounts(events) == {"congestion": 60}
    assert "HVDC" in events["detail"].item()


@both
def test_a_link_that_does_not_follow_a_forecast_error(tmp_path, policy):
    link = "mpc.dcline = [1 2 1 0 0 0 0 1 1 -90 90 0 0 0 0 0 0];\n"
    units, series = (
        [unit(20, 200), unit(50, 10, bus=2)],
        {"demand_forecast": {1: [10] * 4, 2: [30] * 4}},
    )
    loaded = grid(tmp_path, units, [10, [30, 30, 30, 60]], extra=link, series=series)
    assert amounts(explained(loaded, policy, "shed")) == {"link": 20 / 4}


def test_a_unit_that_is_cheaper_than_wind(tmp_path):
    loaded = grid(tmp_path, [unit(-5, 100)], [150], wind=100)
    assert amounts(explained(loaded, "dc", "curtailment")) == {"cost": 50}


def test_room_that_is_held_as_downward_reserve(tmp_path):
    keys = {"reserve.down": {"direction": "down", "fraction": 0.2, "minutes": 10}}
    loaded = grid(tmp_path, [unit(20, 200, low=10)], [100], keys, wind=150)
    assert amounts(explained(loaded, "dc", "curtailment")) == {"reserve": 20, "surplus": 60}


def test_a_cap_of_the_plan_that_is_no_longer_needed(tmp_path):
    """The plan fills L1 with 60 MW of wind. Then 30 MW of load appear beside the farm, and as much
    load goes at the other end."""
    units, lines = [unit(20, 200, bus=2)], [line(1, 2, rating=60)]
    series = {"demand_forecast": {1: by_step(1), 2: by_step(150)}}
    keys = {"forecast.update": "perfect"}
    loaded = grid(tmp_path, units, [31, 120], keys, wind=81, lines=lines, series=series)
    assert amounts(explained(loaded, "uc-gsf", "curtailment")) == {"plan": 20}


class Wasteful:
    """Caps the wind at 10 MW, and sheds 5 MW, for no reason."""

    def decide(self, observation):
        return gridmpc.Setpoints([85.0], renewable_cap_mw=[10.0], shed_mw=[5.0])


def test_a_controllers_own_choice_is_blamed_on_no_limit(tmp_path):
    events = gridmpc.explain(gridmpc.run(grid(tmp_path, [unit(20, 200)], [100], wind=50), Wasteful))
    assert list(zip(events["kind"], events["cause"], events["amount"], strict=True)) == [
        ("shed", "dispatch", 5),
        ("curtailment", "dispatch", 40),
    ]


@both
def test_a_lack_of_capacity(tmp_path, policy):
    keys = outage("generator", "G2") | battery(10, 10, initial_mwh=0, terminal_mwh=0)
    keys |= {"storage.battery.charge_mw": 0}
    events = explained(grid(tmp_path, [unit(20, 100), unit(30, 80)], [150], keys), policy, "shed")
    assert amounts(events) == {"capacity": 25}
    assert events["dollars"].item() == pytest.approx(25 * 10_000)
    assert "G1 could give at most 100 MW; 80 MW was out of service (G2)" in events["detail"].item()


@both
def test_a_ramp_and_then_capacity(tmp_path, policy):
    """G1 reaches 65, 80, 95 and 100 MW of the 110."""
    keys = {"generator.G1.ramp_mw_per_min": 1, "generator.G1.initial_mw": 50}
    events = explained(grid(tmp_path, [unit(20, 100)], [110], keys), policy, "shed")
    assert amounts(events) == {"ramp": (35 + 20 + 5) / 4, "capacity": 10}


def test_load_behind_a_small_line(tmp_path):
    keys, lines = {"costs.overload": 20_000}, [line(1, 2, rating=60)]
    events = explained(grid(tmp_path, [unit(20, 200)], [0, 100], keys, lines=lines), "dc", "shed")
    assert amounts(events) == {"congestion": 40}
    assert events["place"].item() == "2"
    assert "L1" in events["detail"].item()


def test_a_unit_that_costs_more_than_lost_load(tmp_path):
    loaded = grid(tmp_path, [unit(20, 60), unit(90, 100)], [100], {"costs.lost_load": 70})
    assert amounts(explained(loaded, "dc", "shed")) == {"cost": 40}


def test_load_that_is_shed_to_keep_reserve(tmp_path):
    keys = {"costs.lost_load": 70, "commitment.reserve_fraction": 0.1}
    loaded = grid(tmp_path, [unit(20, 100)], [100], keys)
    assert amounts(explained(loaded, "dc", "shed")) == {"reserve": 10}


def test_load_that_is_shed_to_hold_a_voltage(tmp_path):
    keys = {"plant.network": "ac", "costs.overload": 1e6}
    loaded = grid(tmp_path, [unit(20, 500)], [0, 200], keys, lines=[line(1, 2, x=0.4)])
    events = gridmpc.explain(gridmpc.opf(loaded, "ac-lp")).set_index("cause")
    assert amounts(events) == {"voltage": 200 - 100 * 0.9 * np.sqrt(1.1**2 - 0.9**2) / 0.4}
    assert "bus 2 was at 0.900 p.u." in events["detail"].item()


@both
@pytest.mark.parametrize("plant", ["dc", "ac"])
def test_an_outage_that_cuts_off_load_and_wind(tmp_path, policy, plant):
    keys = outage("branch", "L1") | {"plant.network": plant}
    lines, units = [line(1, 2), line(2, 3)], [unit(20, 200, bus=2)]
    cut_off = grid(tmp_path, units, [40, 50, 10], keys, lines=lines)
    events = explained(cut_off, policy, "shed")
    assert amounts(events) == {"island": 20}
    assert "the outage of L1 cut off bus 1" in events["detail"].item()
    stranded = grid(tmp_path, units, [10, 90, 10], keys, wind=50, lines=lines)
    assert amounts(explained(stranded, policy, "curtailment")) == {"island": 20}


@both
def test_an_overload_by_a_gust(tmp_path, policy):
    units, lines = [unit(20, 200, bus=2)], [line(1, 2, rating=60)]
    loaded = grid(tmp_path, units, [0, 150], wind=[50, 50, 50, 80], forecast=50, lines=lines)
    events = explained(loaded, policy, "overload")
    assert amounts(events) == {"forecast error": 20 / 4}
    assert events["dollars"].item() == pytest.approx(5 * 5000)
    assert "dispatched to 83.3%; farm was 30 MW above" in events["detail"].item()


def test_an_overload_by_reactive_power(tmp_path):
    """`dc` fills the rating with megawatts, and the line takes 30 MVAr more."""
    units, lines = [unit(20, 200), unit(50, 200, bus=2)], [line(1, 2, x=0.3, rating=100)]
    loaded = grid(tmp_path, units, [0, 150], {"plant.network": "ac"}, lines=lines)
    assert list(explained(loaded, "dc", "overload").index) == ["reactive power"]


@both
def test_an_overload_without_remedy(tmp_path, policy):
    loaded = grid(tmp_path, [unit(20, 200)], [0, 100], lines=[line(1, 2, rating=60)])
    assert amounts(explained(loaded, policy, "overload")) == {"no remedy": 40}


def test_an_overload_by_the_resistance_that_a_model_leaves_out(tmp_path):
    """By the DC equations the lines share equally. In truth the one with resistance takes less.
    Both ends are held at 1 p.u., so the other carries no reactive power to speak of."""
    units = [unit(20, 400), unit(50, 200, bus=2)]
    lines = [line(1, 2, x=0.01, rating=100), line(1, 2, x=0.01, r=0.002)]
    keys = {"plant.network": "ac", "controller.dc.loss_blocks": 0}
    keys["commitment.voltage_schedule"] = False
    loaded = grid(tmp_path, units, [0, 300], keys, lines=lines)
    assert list(explained(loaded, "dc", "overload").index) == ["approximation"]


class Careless:
    def decide(self, observation):
        return gridmpc.Setpoints([100.0, 0.0])


def test_an_overload_that_the_controller_could_have_relieved(tmp_path):
    units, lines = [unit(20, 200), unit(50, 200, bus=2)], [line(1, 2, rating=60)]
    events = explained(grid(tmp_path, units, [0, 100], lines=lines), Careless, "overload")
    assert amounts(events) == {"dispatch": 40}
    assert "less output at bus 1 and more at bus 2" in events["detail"].item()


@pytest.mark.parametrize(("hours", "cause"), [(0, "intraday"), (1, "look_ahead")])
def test_a_start_for_unforeseen_demand(tmp_path, hours, cause):
    keys = {"commitment.mode": "uc", "commitment.look_ahead_hours": hours}
    keys |= {"forecast.update": "perfect", "generator.G2.start_cost": 300}
    units = [unit(20, 100), unit(50, 100, low=10)]
    series = {"demand_forecast": {1: by_step(80)}}
    loaded = grid(tmp_path, units, [[80, 80, 140, 140]], keys, series=series)
    events = explained(loaded, "dc", "start")
    assert amounts(events) == {cause: 20}
    assert events["dollars"].item() == pytest.approx(300 + 20 * 50)
    assert "60 MW above the day-ahead forecast" in events["detail"].item()
    assert "40 MW short" in events["detail"].item()
