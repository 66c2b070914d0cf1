"""One physical system costs the same however it is written down."""

import os
from dataclasses import dataclass, replace

import numpy as np
import pytest
from pypower.api import ppoption, runopf

import gridmpc
from benchmarks.pglib import table
from tests import small
from tests.physics import check_trace

STEPS = 4
SEEDS = range(int(os.environ.get("GRIDMPC_TEST_SEEDS", 2)))
AMPLE_MW = 2000
"""Several times what any of these systems can take."""


@dataclass(frozen=True)
class System:
    units: list
    """The arguments of `small.unit`."""
    lines: list
    """The arguments of `small.line`, on 100 MVA."""
    demand: dict
    wind: dict
    keys: dict
    base: float = 100

    def costs(self, folder):
        """Of the three controllers in closed loop, then of `opf` by `dc` and `ac-lp`."""
        folder.mkdir()
        ratio = self.base / 100
        lines = [
            small.line(**line | {"x": line["x"] * ratio, "r": line["r"] * ratio, "b": 0.04 / ratio})
            for line in self.lines
        ]
        loads = {bus: (mw.max(), 0.2 * mw.max()) for bus, mw in self.demand.items()}
        text = small.case_text([small.unit(**unit) for unit in self.units], loads, lines)
        (folder / "case.m").write_text(text.replace("baseMVA = 100", f"baseMVA = {self.base}"))
        series = {"demand": self.demand} | {name: {"w": mw} for name, mw in self.wind.items()}
        files = {f"series.{k}": small.write_series(folder / k, v) for k, v in series.items()}
        scenario = gridmpc.load(folder / "case.m", self.keys | files)
        trace = gridmpc.run(scenario, small.CONTROLLERS, workers=1)
        check_trace(trace)
        return np.append(trace.cost_total, gridmpc.opf(scenario, ["dc", "ac-lp"]).cost_total)


def random_system(seed):
    """Every price differs, so that no two dispatches tie."""
    rng = np.random.default_rng(seed)
    buses = int(rng.integers(3, 6))
    ends = [(int(rng.integers(1, k)), k) for k in range(2, buses + 1)] + [(1, buses)]
    lines = [
        {"start": a, "end": b, "x": rng.uniform(0.02, 0.08), "r": rng.uniform(0, 0.01)}
        | {"rating": rng.choice([70, AMPLE_MW])}
        for a, b in ends
    ]
    units = [
        {"price": rng.uniform(10, 60), "high": high, "low": rng.choice([0, 10])}
        | {"bus": int(rng.integers(buses)) + 1, "quadratic": rng.choice([0, 0.1])}
        | {"fixed": rng.choice([0, 150]), "mvar": 200}
        for high in (AMPLE_MW, 60, 90)
    ]
    demand = {bus: rng.uniform(25, 50, STEPS) for bus in range(1, buses + 1)}
    wind = {name: rng.uniform(10, 40, STEPS) for name in ("renewable", "renewable_forecast")}
    keys = small.battery(10, 10, bus=2, efficiency=0.9) | {
        "renewable.w": {"bus": buses, "capacity_mw": 40},
        "generator.G2.ramp_mw_per_min": 1,
        "commitment.reserve_fraction": 0.2,
        "plant.network": str(rng.choice(["ac", "dc"])),
        "time.horizon_steps": 3,
    }
    return System(units, lines, demand, wind, keys)


def compare(folder, one, other, tolerance):
    np.testing.assert_allclose(other.costs(folder / "b"), one.costs(folder / "a"), rtol=tolerance)


@pytest.mark.parametrize("seed", SEEDS)
def test_another_power_base(tmp_path, seed):
    system = random_system(seed)
    compare(tmp_path, system, replace(system, base=(1, 10_000, 37)[seed % 3]), 1e-6)


@pytest.mark.parametrize("base", [1, 100, 10_000])
def test_ac_lp_in_closed_loop_reaches_pypowers_optimum_on_any_base(tmp_path, base):
    def write(base):
        impedance = {"r": 0.0003 * base, "x": 0.001 * base, "b": 5 / base}
        ends = [(1, 2, 0), (2, 3, 0), (1, 3, 80)]
        lines = [small.line(a, b, rating=mva, **impedance) for a, b, mva in ends]
        units = [small.unit(15, 250, mvar=150), small.unit(45, 250, bus=2, mvar=150)]
        text = small.case_text(units, {1: 0, 2: 30, 3: (150, 40)}, lines, types={2: 2})
        (tmp_path / "case.m").write_text(text.replace("baseMVA = 100", f"baseMVA = {base}"))
        return text

    text = write(100)
    case = {name: table(text, name) for name in ("bus", "gen", "branch", "gencost")}
    case["gen"] = np.pad(case["gen"], ((0, 0), (0, 11)))
    optimum = runopf(case | {"version": "2", "baseMVA": 100.0}, ppoption(VERBOSE=0, OUT_ALL=0))
    write(base)
    keys = {"time.hours": 1, "commitment.reserve_fraction": 0}
    trace = gridmpc.run(gridmpc.load(tmp_path / "case.m", keys), "ac-lp")
    assert not trace.status.any()
    assert trace.cost_total.item() == pytest.approx(optimum["f"], rel=5e-4)


@pytest.mark.parametrize("seed", SEEDS)
def test_another_order_of_buses(tmp_path, seed):
    """The reference bus changes too. `ac-lp` stops within 0.02% of each window's optimum."""
    system = random_system(seed)
    compare(tmp_path, system, replace(system, demand=dict(reversed(system.demand.items()))), 4e-4)


@pytest.mark.parametrize("seed", SEEDS)
def test_an_idle_island_beside_it(tmp_path, seed):
    """Its unit is dear, and could hold all the reserve for nothing if it were connected."""
    system = random_system(seed)
    larger = replace(
        system,
        units=[*system.units, {"price": 900, "high": 500, "bus": 9}],
        demand=system.demand | {9: np.zeros(STEPS)},
    )
    compare(tmp_path, system, larger, 4e-4)


@pytest.mark.parametrize("seed", SEEDS)
def test_limits_that_never_bind_made_huge(tmp_path, seed):
    """With no forecast error, for a unit's room is also its share of any. Chords may lose 0.1%."""
    system, huge = random_system(seed), (1e9, 1e5)[seed % 2]
    exact = {"plant.network": "dc", "controller.dc.loss_blocks": 0}
    lines = [line | {"r": 0} for line in system.lines]
    wind = {"renewable": system.wind["renewable"]}
    system = replace(system, lines=lines, wind=wind, keys=system.keys | exact)
    wider = replace(
        system,
        units=[system.units[0] | {"high": huge, "mvar": huge}, *system.units[1:]],
        lines=[line | {"rating": huge} if line["rating"] == AMPLE_MW else line for line in lines],
    )
    compare(tmp_path, system, wider, 1e-3)
