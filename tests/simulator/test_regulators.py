"""Switched shunts, tap changers and the voltage schedule, against a feeder worked by hand."""

import numpy as np
import pytest

import gridmpc
from tests.physics import check_trace
from tests.scenario_files import load_with_warnings, problems_of
from tests.scenarios.grids.test_psse import BUSES, behind, raw
from tests.small import CONTROLLERS, case_text, line, unit, write_series

LOAD_MW = [10, 10, 50, 90, 90, 50, 10]
"""At a power factor of 50 MW to 20 MVAr."""
FEEDER = ["1,2,'1',0,0.2"]
FLAT = {"commitment.voltage_schedule": False}
BANK = "2,{mode},0,1,1.0,0.97,{monitored},100,'',{stored},1,-10,4,10"


def day(path, keys=None, mw=LOAD_MW):
    demand = write_series(path.with_name("demand.csv"), {2: mw})
    return {"series.demand": demand, "generator.1_G.cost_linear": 10} | FLAT | (keys or {})


def run(path, keys=None, policy="dc"):
    check_trace(trace := gridmpc.run(gridmpc.load(path, day(path, keys)), policy))
    assert not (trace.status == 2).any()
    return trace.squeeze("controller")


def with_bank(folder, mode=1, stored=40, monitored=0):
    bank = BANK.format(mode=mode, stored=stored, monitored=monitored)
    return raw(folder, bus=BUSES[:2], line=FEEDER, switched=[bank])


def with_changer(folder, winding, head="1,2,0,'T'", second="1"):
    return raw(folder, bus=BUSES[:2], line=[], transformer=[head, "0,0.2", winding, second])


def compensated(mw, mvar):
    """A capacitor behind 0.2j is, by Thevenin, a higher source behind a higher reactance."""
    gain = 1 / (1 - 0.2 * mvar / 100)
    return abs(behind(gain, 0.2j * gain, mw * (1 + 0.4j)))


def relay(voltage_at, settings, start, low, high):
    """One step at a time, until the voltage is in its band."""
    place, found = settings.index(start), []
    for mw in LOAD_MW:
        while voltage_at(mw, settings[place]) < low and place + 1 < len(settings):
            place += 1
        while voltage_at(mw, settings[place]) > high and place:
            place -= 1
        found.append(settings[place])
    return found


def test_a_shunt_steps_until_its_bus_is_in_its_band(tmp_path):
    found = run(with_bank(tmp_path)).sel(bus=2)
    expected = relay(compensated, [-10, 0, 10, 20, 30, 40], 40, 0.97, 1)
    assert found.shunt_mvar.values.tolist() == expected
    assert len(set(expected)) > 2
    assert found.voltage.values == pytest.approx(list(map(compensated, LOAD_MW, expected)))


def test_a_smooth_shunt_is_not_held_to_its_blocks(tmp_path):
    found = run(with_bank(tmp_path, mode=2)).sel(bus=2)
    assert ((found.voltage >= 0.97) & (found.voltage <= 1)).all()
    assert (found.shunt_mvar % 10).any()


@pytest.mark.parametrize(
    ("mode", "keys"),
    [(0, {}), (1, {"plant.regulators": False}), (3, {"system.ignore": ["regulator_controls"]})],
    ids=str,
)
def test_a_shunt_that_is_locked_stays_as_stored(tmp_path, mode, keys):
    found = run(with_bank(tmp_path, mode), keys).sel(bus=2)
    assert "shunt_mvar" not in found
    assert found.voltage.values == pytest.approx([compensated(mw, 40) for mw in LOAD_MW])


def test_flow_leaves_a_shunt_as_stored_even_between_its_steps(tmp_path):
    path = with_bank(tmp_path, stored=33)
    assert gridmpc.flow(path).voltage.sel(bus=2).item() == pytest.approx(compensated(50, 33))
    assert run(path).shunt_mvar.sel(bus=2)[0] == 0


def test_a_band_that_no_step_meets_gets_the_nearest_and_no_hunting(tmp_path):
    path = with_bank(tmp_path)
    path.write_text(path.read_text().replace("1.0,0.97", "1.0,1.0"))
    best = [min(range(-10, 50, 10), key=lambda x: abs(compensated(mw, x) - 1)) for mw in LOAD_MW]
    assert run(path).shunt_mvar.sel(bus=2).values.tolist() == best


def test_a_shunt_may_watch_another_bus(tmp_path):
    """The unit holds that one at 1 p.u., which is in the band."""
    assert (run(with_bank(tmp_path, monitored=1)).shunt_mvar.sel(bus=2) == 40).all()


@pytest.mark.parametrize(
    ("head", "winding", "second"),
    [
        ("1,2,0,'T'", "1,0,0,0,0,0,1,2,1.1,0.85,1.01,0.99,21", "1"),
        ("1,2,0,'T'", "1,0,0,0,0,0,1,-2,1.1,0.85,1.01,0.99,21", "1"),
        ("1,2,0,'T',2", "230,0,0,0,0,0,1,2,253,195.5,1.01,0.99,21", "115"),
    ],
)
def test_a_tap_changer_holds_the_far_side(tmp_path, head, winding, second):
    found = run(with_changer(tmp_path, winding, head, second))
    tap, voltage = found.tap.values[:, 0], found.voltage.sel(bus=2).values
    assert voltage == pytest.approx(abs(behind(1 / tap, 0.2j, np.array(LOAD_MW) * (1 + 0.4j))))
    assert (abs(voltage - 1) <= 0.01).all()
    assert (tap - 0.85) / 0.0125 == pytest.approx(((tap - 0.85) / 0.0125).round())


def test_a_tap_changer_holds_its_own_side_and_stops_at_its_last_step(tmp_path):
    found = run(with_changer(tmp_path, "1,0,0,0,0,0,1,2,1.05,0.95,1.01,0.99,11", "2,1,0,'T'"))
    tap, voltage = found.tap.values[:, 0], found.voltage.sel(bus=2).values
    assert voltage == pytest.approx(tap * abs(behind(1, 0.2j, np.array(LOAD_MW) * (1 + 0.4j))))
    assert (tap[3], voltage[3] < 0.99) == (pytest.approx(1.05), True)
    assert abs(voltage[-1] - 1) <= 0.01


def test_a_controller_sees_taps_as_measured_and_shunts_as_ranges(tmp_path):
    class Watching:
        seen, inner = [], gridmpc.controller("uc-gsf")

        def decide(self, observation):
            self.seen.append(observation.window.grid)
            return self.inner.decide(observation)

    found = run(with_changer(tmp_path, "1,0,0,0,0,0,1,2,1.1,0.85,1.01,0.99,21"), policy=Watching)
    assert [grid.branches.tap[0] for grid in Watching.seen] == [1, *found.tap.values[:-1, 0]]
    run(with_bank(tmp_path), policy=Watching)
    grid = Watching.seen[-1]
    assert (grid.buses.shunt_mvar[1], *grid.regulators.min_mvar) == (0, -10)


@pytest.mark.parametrize("policy", CONTROLLERS)
def test_a_fixed_shunt_can_be_made_a_switched_one(tmp_path, policy):
    text = case_text([unit(10, 200)], {1: 0, 2: (50, 20)}, [line(1, 2, 0.2)])
    (path := tmp_path / "case.m").write_text(text.replace("50 20 0 0", "50 20 0 60"))
    keys = {"series.demand": day(path)["series.demand"], "commitment.voltage_schedule": False}
    frozen = gridmpc.run(gridmpc.load(path, keys), "dc")
    assert frozen.voltage.max() == pytest.approx(compensated(10, 60)) != pytest.approx(1, abs=0.1)
    check_trace(
        switched := gridmpc.run(gridmpc.load(path, keys | {"plant.shunt_steps": 6}), policy)
    )
    assert set(switched.shunt_mvar.sel(bus=2).values.ravel().round(9)) <= set(range(0, 70, 10))
    low, high = (0.9, 1.1 + 0.0125) if policy == "ac-lp" else (0.985, 1.015)  # Half a step.
    assert low <= switched.voltage.min() <= switched.voltage.max() <= high
    with pytest.raises(gridmpc.InputError, match=r"plant\.regulators = false"):
        gridmpc.bound(switched)


def overcompensated(folder, keys):
    """At 1 p.u. the unit at bus 2 would have to absorb the bank's 600 MVAr, and it can absorb 550.
    The bank is past resonance with the line, so at that limit V^2 + 5 V = 5.5, and V is under 1."""
    units = [unit(10, 200), unit(90, 100, bus=2, mvar=550)]
    text = case_text(units, {1: 50, 2: (0, 0)}, [line(1, 2, 0.2)], types={2: 2})
    (path := folder / "case.m").write_text(text.replace("2 2 0 0 0 0", "2 2 0 0 0 600"))
    keys = keys | FLAT | {"commitment.mode": "all-on", "time.hours": 1}
    return gridmpc.run(gridmpc.load(path, keys), "uc-gsf").squeeze("controller")


def test_a_unit_that_absorbs_all_it_can_under_its_set_point_is_a_fault(tmp_path):
    found = overcompensated(tmp_path, {})
    assert found.voltage.sel(bus=2).values == pytest.approx((47**0.5 - 5) / 2)
    assert (found.status == 2).all()
    assert "the voltage at bus 2 is unstable" in found.fault.values[0]


def test_capacitors_are_switched_out_of_an_unstable_start(tmp_path):
    found = overcompensated(tmp_path, {"plant.shunt_steps": 4})
    assert found.shunt_mvar.sel(bus=2).values == pytest.approx(300)
    assert found.voltage.values == pytest.approx(1)
    assert not (found.status == 2).any()


def test_a_shunt_with_a_wide_band_follows_the_controllers_set_point(tmp_path):
    path = with_bank(tmp_path)
    path.write_text(path.read_text().replace("1.0,0.97", "1.05,0.95"))
    assert run(path, policy="ac-lp").voltage.max() <= 1.1 + 0.0125


@pytest.mark.parametrize("policy", ["uc-gsf", "dc"])
def test_a_voltage_schedule_carries_a_load_that_flat_set_points_cannot(tmp_path, policy):
    """A reactance x carries at most V^2 / 2x to a load at unity power factor: 100 MW at 1 p.u."""
    path = tmp_path / "case.m"
    text = case_text([unit(10, 200)], {1: 0, 2: 104}, [line(1, 2, 0.5, 0.001)])
    path.write_text(text.replace("1.1 0.9", "1.3 0.7"))
    keys = {"series.demand": write_series(tmp_path / "demand.csv", {2: [60] * 4 + [104] * 4})}
    flat = gridmpc.run(gridmpc.load(path, keys | {"commitment.voltage_schedule": False}), policy)
    assert (flat.status.values[0, 4:] == 2).all()
    scheduled = gridmpc.load(path, keys)
    check_trace(trace := gridmpc.run(scheduled, policy))
    assert not (trace.status == 2).any()
    assert trace.voltage.sel(bus=1).values == pytest.approx(1.3 - 0.15 * 0.6, abs=0.07)


def test_what_does_not_regulate_is_named(tmp_path):
    path = with_changer(tmp_path, "1,0,0,0,0,0,3,0,30,-30,50,40")
    assert "phase shifters that hold no voltage" in str(load_with_warnings(path)[1])
    assert "no fixed shunt to switch" in str(load_with_warnings(path, {"plant.shunt_steps": 2})[1])


@pytest.mark.parametrize(
    ("winding", "cause"),
    [
        ("1,0,0,0,0,0,1,7", "there is no bus 7"),
        ("1,0,0,0,0,0,1,2,0.9,1.1", "RMI is above RMA"),
        ("1,0,0,0,0,0,1,2,1.1,0.9,0.99,1.01", "VMI (1.01) to VMA (0.99) is no band of voltage"),
        ("1,0,0,0,0,0,1,2,1.1,0.9,1.01,0.99,1", "NTP is 1, not a whole number"),
    ],
)
def test_a_bad_tap_changer_is_refused_with_its_line(tmp_path, winding, cause):
    assert f"line 15: {cause}" in str(problems_of(with_changer(tmp_path, winding)))
