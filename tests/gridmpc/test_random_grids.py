"""On random small grids and scenarios, every controller's trace keeps the physics."""

import os

import numpy as np
import pytest

import gridmpc
from simulator.operation import method
from tests.physics import check_minimum_times, check_trace
from tests.small import CONTROLLERS, START, battery, line, scenario, unit

STEPS = 8
SEEDS = range(int(os.environ.get("GRIDMPC_TEST_SEEDS", 7)))


def random_scenario(folder, seed, more=None):
    rng = np.random.default_rng(seed)
    buses = int(rng.integers(1, 6))

    def bus():
        return int(rng.integers(1, buses + 1))

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    ends = [(int(rng.integers(1, k)), k) for k in range(2, buses + 1)] + [(1, buses)] * (buses > 2)
    lines = [
        line(
            *pair,
            rng.uniform(0.02, 0.08),
            pick(0, 0.005, 0.02),
            pick(0, 40, 90),
            b=pick(0, 0.05),
            tap=pick(0, 0, 1.02),
            shift=pick(0, 0, 2),
        )
        for pair in ends
    ]
    units, keys = [], {"seed": seed}
    for name in range(1, int(rng.integers(2, 6))):
        price, curve = pick(-15, 10, 25, 60), pick(0, 0, 0.05)
        units.append(
            unit(
                price,
                rng.uniform(40, 120),
                pick(0, 15, 35),
                bus(),
                fixed=pick(0, 80),
                quadratic=curve,
                mvar=pick(60, 300),
            )
        )
        own = {
            "ramp_mw_per_min": pick(0.5, 2, None),
            "min_up_hours": pick(0, 0.6, 4),
            "min_down_hours": pick(0, 0.5),
            "start_cost": pick(0, 100),
            "initial_mw": pick(None, None, 0, 38),
        }
        keys |= {f"generator.G{name}.{key}": value for key, value in own.items()}
    keys |= battery(
        pick(5, 40),
        20,
        bus=bus(),
        efficiency=pick(1, 0.85),
        self_discharge_per_hour=pick(0, 0.02),
        terminal_mwh=pick(None, "free", 0),
    )
    keys |= {"renewable.w.bus": bus(), "renewable.w.capacity_mw": 90}
    keys |= {
        "renewable.w.must_take": pick(False, False, True),
        "errors.wind.sigma": pick(0, 0.3),
        "errors.demand.sigma": pick(0, 0.1),
        "commitment.mode": pick("uc", "uc", "all-on"),
        "commitment.reserve_fraction": pick(0, 0.1),
        "plant.network": pick("ac", "ac", "dc"),
        "forecast.update": pick("persistence", "none", "perfect"),
        "time.horizon_steps": pick(1, 3),
        "controller.dc.loss_blocks": pick(0, 2, 4),
        "controller.ac-lp.voltage_control": pick(True, True, False),
    }
    lost = pick(None, ("generator", "G1"), ("branch", "L1") if lines else None)
    if lost:
        times = {"start": f"{START[:11]}00:30", "end": f"{START[:11]}01:20"}
        keys["event"] = [{"kind": "outage", "target": lost[0], "name": lost[1], **times}]
    demand = {k: rng.uniform(0.2, 1, STEPS) * pick(60, 150) / buses for k in range(1, buses + 1)}
    series = {"renewable_forecast": {"w": rng.uniform(0, 90, STEPS) * pick(0, 1, 1)}}
    return scenario(folder, units, demand, keys | (more or {}), lines=lines, series=series)


@pytest.mark.parametrize("seed", SEEDS)
def test_closed_loop(tmp_path, seed):
    case = random_scenario(tmp_path, seed)
    trace = gridmpc.run(case, CONTROLLERS)
    assert set(trace.fault.values.ravel()) == {""}
    check_trace(trace)
    if not case.events:
        check_minimum_times(trace)


@pytest.mark.parametrize("seed", [8, 13, 19])
def test_ac_lp_converges_on_tight_grids(tmp_path, seed):
    """On these, the least move limit alone overshoots a costly limit, back and forth."""
    trace = gridmpc.run(random_scenario(tmp_path, seed, {"plant.network": "ac"}), "ac-lp")
    assert not trace.status.any()


@pytest.mark.parametrize("seed", SEEDS[::2])
def test_operating_for_uncertainty(tmp_path, seed, monkeypatch):
    """Half of the runs get hourly periods, as a large system would."""
    monkeypatch.setattr(method, "SMALL_PLAN", 600 * (seed % 4 == 0))
    risk = {"shortage": 0.05, "overload": 0.1}
    looking = {"look_ahead_hours": 1.5, "every_minutes": 15 + 15 * (seed % 3)}
    more = {
        "policy.rule": {"base": "uc-gsf", "risk": risk},
        "policy.paths": {"base": "dc", "risk": risk | {"scenarios": 2}, "commitment": looking},
    }
    case = random_scenario(tmp_path, seed, more)
    trace = gridmpc.run(case, ["rule", "paths", "risk-aware"], on_error="raise")
    assert set(trace.fault.values.ravel()) == {""}
    check_trace(trace)
    for name in () if case.events else trace.controller.values:
        check_minimum_times(trace.sel(controller=name))


@pytest.mark.parametrize("seed", SEEDS[::4])
def test_one_optimisation(tmp_path, seed):
    case = random_scenario(tmp_path, seed)
    check_trace(gridmpc.opf(case, "dc"), network="lossy-dc")
    trace = gridmpc.opf(case, "ac-lp")
    assert (trace.status < 2).all()
    check_trace(trace, network="ac")
