"""Planned and random outages, and the loss of load that they cause."""

import numpy as np
import pytest
from scipy import stats

import gridmpc
from simulator.errors import InputError
from simulator.scenario import world
from tests.physics import check_trace
from tests.small import (
    CONTROLLERS,
    START,
    battery,
    hourly,
    table,
    unit,
)

RANDOM = {"outages.model": "random"}
RTS_79 = [  # Count, MW, forced outage rate and repair hours, from the IEEE RTS of 1979.
    (5, 12, 0.02, 60), (4, 20, 0.10, 50), (6, 50, 0.01, 20), (4, 76, 0.02, 40), (3, 100, 0.04, 50),
    (4, 155, 0.04, 40), (3, 197, 0.05, 50), (1, 350, 0.08, 100), (2, 400, 0.12, 150),
]  # fmt: skip


def outage(target, name, start, end, **more):
    times = {"start": f"{START[:11]}{start:02}:00", "end": f"{START[:11]}{end:02}:00"}
    return {"event": [{"kind": "outage", "target": target, "name": name, **times, **more}]}


def fleet(folder, units, load, hours, keys=None):
    """`units` are MW, outage rate and repair hours."""
    own = RANDOM | {"time.hours": hours, "time.horizon_steps": 1}
    for row, (_, rate, repair) in enumerate(units, 1):
        own |= table(f"generator.G{row}", outage_rate=rate, repair_hours=repair)
    return hourly(folder, [unit(20, mw) for mw, *_ in units], [load] * hours, own | (keys or {}))


def is_in_service(case, kind="generator"):
    return world.availability(case, np.arange(case.clock.steps))[kind]


def capacity_outage_table(units):
    """The probability of each whole number of MW in service."""
    chance = np.ones(1)
    for mw, rate, _ in units:
        chance = np.convolve(chance, [rate, *[0] * (mw - 1), 1 - rate])
    return chance


@pytest.mark.parametrize("planned", [True, False])
def test_a_slow_unit_is_ready_only_for_a_planned_outage(tmp_path, planned):
    keys = outage("generator", "G1", 4, 6, planned=planned) | {"commitment.mode": "uc"}
    keys |= table("generator.G2", start_minutes=180, start_cost=10)
    case = hourly(tmp_path, [unit(10, 100), unit(50, 100, 20)], [60] * 8, keys)
    trace = gridmpc.run(case, CONTROLLERS)
    check_trace(trace)
    assert gridmpc.summary(trace)["load_shed_mwh"].values == pytest.approx(
        0 if planned else 120, abs=1e-3
    )
    if planned:
        assert trace.cost_total.values == pytest.approx(6 * 600 + 2 * 3000 + 10, abs=0.1)


@pytest.mark.parametrize("planned", [True, False])
def test_a_battery_charges_ahead_of_a_planned_outage(tmp_path, planned):
    keys = battery(30, 30, efficiency=0.9, initial_mwh=0) | outage(
        "generator", "G1", 2, 3, planned=planned
    )
    trace = gridmpc.run(hourly(tmp_path, [unit(10, 100), unit(50, 100)], [60] * 4, keys), "dc")
    assert trace.discharge[0, 2].item() == pytest.approx(27 * planned, abs=1e-3)


@pytest.mark.parametrize("planned", [True, False])
@pytest.mark.parametrize(
    ("target", "name", "variable"),
    [
        ("storage", "battery", "discharge"),
        ("renewable", "farm", "renewable_output"),
        ("link", "cable", "link_flow"),
    ],
)
def test_other_devices_have_outages_too(tmp_path, target, name, variable, planned):
    keys = battery(900, 10, terminal_mwh="free") | table("renewable.farm", bus=1, capacity_mw=50)
    keys |= table("link.cable", from_bus=2, to_bus=1, max_mw=10) | {"plant.network": "ac"}
    keys |= outage(target, name, 1, 2, planned=planned)
    units, series = [unit(50, 100), unit(10, 100, bus=2)], {"renewable": {"farm": [10] * 3}}
    trace = gridmpc.run(
        hourly(tmp_path, units, {1: [60] * 3, 2: [0] * 3}, keys, series=series), CONTROLLERS
    )
    check_trace(trace)
    assert np.allclose(trace[variable][..., 0], [10, 0, 10], atol=1e-3)
    assert trace.curtailment.max() + trace.load_shed.max() < 1e-3


def test_three_units_shed_as_the_binomial_law_says(tmp_path):
    """Two or more are out 2.8% of the time, which sheds 1.45 MW on average."""
    case = fleet(tmp_path, [(50, 0.1, 2)] * 3, 100, 20_000)
    lacking = (100 - 50 * is_in_service(case).sum(axis=0)).clip(0)
    assert (lacking > 0).mean() == pytest.approx(0.028, abs=0.004)
    assert lacking.mean() == pytest.approx(1.45, abs=0.2)
    trace = gridmpc.run(gridmpc.load(case, {"time.hours": 120}), ["uc-gsf", "dc"])
    assert lacking[:120].any()
    assert np.allclose(trace.load_shed[..., 0], lacking[:120], atol=1e-4)
    assert (
        list(gridmpc.summary(trace)["loss_of_load_hours"]) == [np.count_nonzero(lacking[:120])] * 2
    )


def test_outages_last_as_long_as_the_repair_time(tmp_path):
    is_out = ~is_in_service(fleet(tmp_path, [(50, 0.3, 40)] * 8, 100, 20_000))
    ends = np.flatnonzero(np.diff(is_out, prepend=False, append=False)).reshape(-1, 2)
    assert is_out.mean() == pytest.approx(0.3, abs=0.02)
    assert np.diff(ends).mean() == pytest.approx(40, rel=0.08)
    assert stats.variation(np.diff(ends)) == pytest.approx(1, abs=0.1)  # As an exponential's.


def test_a_device_keeps_its_outages_whatever_else_changes(tmp_path):
    case = fleet(tmp_path, [(50, 0.3, 5)] * 3, 100, 200)
    drawn = is_in_service(case)
    assert (drawn[0] != drawn[1]).any()
    assert (is_in_service(gridmpc.load(case, {"seed": 1})) != drawn).any()
    assert (
        is_in_service(gridmpc.load(case, {"generator.G1.in_service": False})) == drawn[1:]
    ).all()
    assert (is_in_service(gridmpc.load(case, {"time.hours": 50})) == drawn[:, :50]).all()
    warmed = gridmpc.load(case, {"time.hours": 50, "time.warm_up_hours": 6})
    assert (is_in_service(warmed) == drawn[:, :50]).all()
    finer = gridmpc.load(case, {"time.step_minutes": 15})
    assert (is_in_service(finer)[:, ::4] == drawn).all()
    assert is_in_service(gridmpc.load(case, {"outages.model": "none"})).all()


@pytest.mark.slow
def test_loss_of_load_of_the_rts_79_is_that_of_its_capacity_outage_table(tmp_path, no_workers):
    """At its peak load of 2,850 MW. Its published loss-of-load probability there is 0.0846."""
    units = [own for count, *own in RTS_79 for _ in range(count)]
    exact = capacity_outage_table(units)[:2850].sum()
    assert (len(units), exact) == (32, pytest.approx(0.0846, abs=5e-5))
    sweep = gridmpc.sweep(fleet(tmp_path, units, 2850, 4), "uc-gsf", seeds=120)
    mean, low, high = (
        gridmpc.summary(sweep)[f"loss_of_load_hours{x}"].item() / 4 for x in ("", "_low", "_high")
    )
    assert low < exact < high < low + 0.15
    assert low < mean < high


def test_a_sweep_with_no_loss_of_load_does_not_rule_it_out(tmp_path, no_workers):
    sweep = gridmpc.sweep(fleet(tmp_path, [(50, 0.5, 2), (200, 0, 2)], 100, 4), "uc-gsf", seeds=5)
    ends = gridmpc.summary(sweep).filter(like="loss_of_load").values[0]
    assert ends == pytest.approx([0, 0, 4 * (1 - 0.05 ** (1 / 5))])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"generator.G1.outage_rate": 1}, "generator.G1.outage_rate.*less than 1"),
        ({"generator.G1.outage_rate": 4}, "write 0.04"),
        ({"generator.G1.repair_hours": 0}, "generator.G1.repair_hours"),
        (outage("storage", "G1", 0, 1), 'state target = "generator"'),
    ],
)
def test_bad_outages_are_refused(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        hourly(tmp_path, [unit(20, 100)], [50], keys)


def test_a_unit_ramps_down_for_a_planned_outage(tmp_path):
    keys = outage("generator", "G1", 3, 4, planned=True) | {"generator.G1.ramp_mw_per_min": 0.5}
    case = hourly(tmp_path, [unit(20, 100), unit(80, 200)], [150] * 4, keys)
    for trace in (gridmpc.run(case, CONTROLLERS), gridmpc.opf(case, "dc"), gridmpc.commit(case)):
        assert np.allclose(trace.generation.sel(generator="G1"), [90, 60, 30, 0], atol=1e-3)


def test_a_depot_is_kept_full_enough_to_ride_through_an_outage(tmp_path):
    keys = battery(120, 30, discharge_mw=0, inflow_mw=-5) | outage("storage", "battery", 14, 18)
    trace = gridmpc.run(hourly(tmp_path, [unit(20, 200)], [90] * 24, keys), CONTROLLERS)
    assert not trace.unmet_draw.any()
