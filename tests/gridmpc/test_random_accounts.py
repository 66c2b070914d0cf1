"""On random grids with reserves, islands, outages and storage, nothing crashes, and policies with
the same output tie. `GRIDMPC_TEST_SEEDS` sets the number of grids."""

import os

import numpy as np
import pandas as pd
import pytest

import gridmpc
from tests.physics import check_trace
from tests.small import START, battery, line, scenario, unit

STEPS = 5
SEEDS = range(int(os.environ.get("GRIDMPC_TEST_SEEDS", 4)))
BLIND = '''
import numpy as np
from gridmpc import Setpoints


class Blind:
    """Reads neither plan nor forecast, so its output is the same under any policy."""

    def decide(self, observation):
        grid, rng = observation.window.grid, np.random.default_rng(observation.step)
        net = rng.uniform(-1, 1, len(grid.storage)) * grid.storage.discharge_mw
        output = rng.random(len(grid.generators)) * grid.generators.max_mw
        return Setpoints(output, discharge_mw=net)
'''


def random_scenario(folder, seed, more=None):
    rng = np.random.default_rng(seed)
    buses, size = int(rng.integers(2, 6)), float(rng.choice([1, 1, 30]))

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    def bus():
        return pick(*range(1, buses + 1))

    ends = [(int(rng.integers(1, k)), k) for k in range(2, buses + 1) if rng.random() < 0.75]
    lines = [line(*at, 0.05 / size, pick(0, 0.01) / size, pick(0, 40) * size) for at in ends]
    units = [
        unit(pick(-10, 20, 45, 90), rng.uniform(30, 120) * size, pick(0, 12) * size, bus())
        for _ in range(rng.integers(1, 5))
    ]
    keys = {"seed": seed, "time.step_minutes": 60, "time.horizon_steps": pick(1, 3)}
    for k in range(1, len(units) + 1):
        keys[f"generator.G{k}"] = {
            "ramp_mw_per_min": pick(0.4, 3, 100) * size,
            "start_cost": pick(0, 200),
            "start_minutes": pick(0, 120),
            "in_service": rng.random() < 0.9,
        }
    for k in range(rng.integers(1, 3)):
        ending = pick(None, "free", 0, 30 * size)
        keys |= battery(
            30 * size,
            15 * size,
            bus=bus(),
            efficiency=pick(1, 0.9),
            name=f"b{k}",
            terminal_mwh=ending,
        )
    keys["renewable.w"] = {"bus": bus(), "capacity_mw": 90 * size, "cost_linear": pick(0, 0, -25)}
    for name in ("a", "b"):
        keys[f"reserve.{name}"] = {"direction": pick("up", "down"), "minutes": pick(5, 10, 30)}
        keys[f"reserve.{name}"] |= pick({}, {"storage_minutes": 30})
    keys["reserve.b"] |= pick({"mw": 10 * size}, {"mw": 1e7}, {"fraction": 0.1})
    hours = pd.date_range(START, periods=STEPS + 3, freq="h")
    keys["event"] = [
        {"kind": "outage", "target": target, "name": f"{letter}{rng.integers(count) + 1}"}
        | {"start": hours[first := rng.integers(STEPS)], "end": hours[first + pick(1, 3)]}
        for target, letter, count in (("generator", "G", len(units)), ("branch", "L", len(lines)))
        if count and rng.random() < 0.7
    ]
    keys["event"] = [
        event
        for event in keys["event"]
        if keys.get(f"generator.{event['name']}", {}).get("in_service", True)
    ]
    keys |= {"errors.wind.sigma": 0.3, "errors.demand.sigma": pick(0, 0.15)}
    keys |= {"plant.network": pick("ac", "dc"), "commitment.mode": pick("uc", "uc", "all-on")}
    keys["commitment.reserve_fraction"] = pick(0, 0.03, 0.2)
    demand = {k: rng.uniform(10, 50, STEPS) * size * pick(0, 1, 1) for k in range(2, buses + 1)}
    series = {
        "renewable_forecast": {"w": rng.uniform(0, 90, STEPS) * size},
        "reserve": {"a": rng.choice([0, 0, 5, 60], STEPS) * size},
    }
    demand = {1: rng.uniform(10, 50, STEPS) * size} | demand
    keys |= more or {}
    return scenario(folder, units, demand, keys, lines=lines, series=series, minutes=60)


@pytest.mark.parametrize("seed", SEEDS)
def test_every_run_ends_and_can_be_settled(tmp_path, seed):
    policies = ["uc-gsf", "dc", ("ac-lp", "risk-aware")[seed % 2]]
    trace = gridmpc.run(random_scenario(tmp_path, seed), policies, on_error="raise")
    assert set(trace["fault"].values.ravel()) == {""}
    check_trace(trace)
    assert np.isfinite(gridmpc.summary(trace)["cost_adjusted"]).all()
    assert np.isfinite(gridmpc.settle(trace).loc["dc"]).all(axis=None)


@pytest.mark.parametrize("seed", SEEDS)
def test_policies_with_the_same_output_tie(tmp_path, seed):
    (tmp_path / "blind.py").write_text(BLIND)
    others = {
        "plain": {},
        "cautious": {"commitment": {"reserve_fraction": 0.5}},
        "stale": {"forecast": {"update": "none"}, "time": {"horizon_steps": 2}},
    }
    base = {"base": f"{tmp_path / 'blind.py'}:Blind"}
    keys = {f"policy.{name}": base | own for name, own in others.items()}
    keys |= {"commitment.mode": "all-on", "commitment.voltage_schedule": False}
    case = random_scenario(tmp_path, seed, keys)
    trace = gridmpc.run(case, on_error="raise")
    assert not np.ptp(trace["generation"].values, axis=0).any()
    for other in ("cautious", "stale"):
        table = gridmpc.summary(trace.sel(controller=["plain", other]))
        for cost in ("cost_total", "cost_adjusted"):
            assert table.loc[other, cost] == pytest.approx(table.loc["plain", cost], rel=1e-9)
        (verdict,) = table.attrs["verdict"]
        assert verdict.startswith(f"{other} tied with plain: it cost the same")
