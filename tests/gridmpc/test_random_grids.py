"""On random small grids and scenarios, every controller's trace keeps the physics."""

import os

import numpy as np
import pytest

import gridmpc
from simulator.operation import method
from tests.physics import check_minimum_times, check_trace
from tests.small import CONTROLLERS, START, battery, line, scenario, table, unit

STEPS = 8
SEEDS = range(int(os.environ.get("GRIDMPC_TEST_SEEDS", 7)))


def add_changing_parts(rng, buses, lines, keys, series):
    """Reservoirs, draws, limits, links, series of limits and prices, CO2, reserve and outages."""

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    def steps(low, high):
        return rng.uniform(low, high, STEPS // 2).repeat(2)

    at = [int(x) for x in rng.integers(1, buses + 1, 4)]
    keys |= battery(30, 15, bus=at[0], name="dam", charge_mw=pick(0, 5), min_mwh=pick(0, 8))
    keys |= battery(8, 12, bus=at[1], name="depot", discharge_mw=0, inflow_mw=-4, efficiency=0.9)
    keys |= table("limit.site", devices={"w": 1, "battery": 1}, max_mw=pick(30, 70))
    keys |= table("reserve.standing", mw=10, minutes=30, offline=pick(True, False))
    keys |= {"reserve.standing.providers": pick(None, ["G1", "dam"])}
    keys |= {"generator.G1.co2_linear": 0.8, "costs.co2": pick(0, 40), "outages.model": "random"}
    series |= {"inflow": {"dam": steps(0, 40)}, "rating": {"site": steps(20, 80)}}
    series |= pick({}, {"availability": {"G1": steps(5, 120)}}) | pick(
        {}, {"cost_linear": {"G1": steps(-20, 70)}}
    )
    failing = ["generator.G1", "renewable.w", "storage.battery"]
    if lines:
        terms = {"L1": 1, f"L{len(lines)}": pick(1, -1), "cable": 0.5}
        keys |= table("limit.tie", branches=terms, min_mw=-30, max_mw=pick(10, 40))
        keys |= table("link.cable", from_bus=1, to_bus=buses, max_mw=25, min_mw=pick(0, None))
        keys |= table("link.cable", efficiency=pick(1, 0.92), cost_linear=pick(0, 2))
        series["rating"] |= {"L1": steps(25, 90)} | pick({}, {"cable": steps(0, 30)})
        failing += ["branch.L1", "link.cable"]
        keys |= table(
            "security",
            mode=pick("off", "off", "preventive", "corrective"),
            outages=["G1", ["L1", f"L{len(lines)}"]],
        )
    for name in failing:
        keys |= table(name, outage_rate=pick(0, 0, 0.3), repair_hours=0.5)
    keys |= {"storage.dam.outage_rate": 0.1}
    for event in keys.get("event", ()):
        event["planned"] = pick(True, False)


def random_scenario(folder, seed, more=None, *, has_changing_parts=False):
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
    if has_changing_parts:
        add_changing_parts(rng, buses, lines, keys, series)
    return scenario(folder, units, demand, keys | (more or {}), lines=lines, series=series)


@pytest.mark.parametrize("seed", SEEDS)
def test_closed_loop(tmp_path, seed):
    case = random_scenario(tmp_path, seed)
    trace = gridmpc.run(case, CONTROLLERS)
    assert set(trace.fault.values.ravel()) == {""}
    check_trace(trace)
    if not case.events:
        check_minimum_times(trace)


@pytest.mark.parametrize("seed", SEEDS)
def test_changing_parts(tmp_path, seed):
    case = random_scenario(tmp_path, seed, has_changing_parts=True)
    others = ["risk-aware", "hindsight", *["sdp"] * (not case.settings.security.is_enforced)]
    trace = gridmpc.run(case, [*CONTROLLERS, others[seed % len(others)]], on_error="raise")
    assert set(trace.fault.values.ravel()) == {""}
    check_trace(trace)
    result, events = gridmpc.summary(trace), gridmpc.explain(trace)
    for kind, column in (
        ("shed", "load_shed_mwh"),
        ("curtailment", "curtailment_mwh"),
        ("overload", "overload_mvah"),
    ):
        amounts = events[events["kind"] == kind].groupby("controller")["amount"].sum()
        assert np.allclose(amounts.reindex(result.index).fillna(0), result[column], atol=1e-3)
    accounts = gridmpc.settle(trace)["cost"].groupby("controller").sum()[result.index]
    assert np.allclose(accounts, result["cost_operating"] + result["cost_start"])
    assert (gridmpc.bound(trace).lower_bound <= trace.cost_total + 1e-3).all()
    check_trace(gridmpc.opf(case, "dc"), network="lossy-dc")
    if ((optimum := gridmpc.opf(case, "ac-lp")).status < 2).all():  # Else it says that it failed.
        check_trace(optimum, network="ac")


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
