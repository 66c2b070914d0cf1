"""Small, hostile scenarios drawn from a seed, and controllers that run them badly."""

import numpy as np
import pandas as pd

import gridmpc
from tests import small

STEPS = 6


class Erratic:
    """Asks for anything at all, and now and then fails."""

    def decide(self, observation):
        grid, rng = observation.window.grid, np.random.default_rng(observation.step)
        if rng.random() < 0.2:
            raise RuntimeError("no idea")
        return gridmpc.Setpoints(
            generation_mw=rng.uniform(0, 150, len(grid.generators)),
            discharge_mw=rng.uniform(-40, 40, len(grid.storage)),
            link_mw=rng.uniform(-60, 60, len(grid.links)),
            shed_mw=rng.uniform(-20, 5, len(grid.buses)).clip(0),
            surplus_mw=rng.uniform(-20, 5, len(grid.buses)).clip(0),
            voltage_pu=rng.uniform(0.8, 1.2, len(grid.buses)),
        )


class Greedy:
    """Cheap and unsafe: merit order whatever the lines, empty batteries and high voltages."""

    def decide(self, observation):
        window, units = observation.window, observation.window.grid.generators
        wanted = window.demand_mw[:, 0].sum() - window.renewable_mw[:, 0].sum()
        room, order = units.max_mw * window.committed[:, 0], np.argsort(units.cost_slope[:, 0])
        cheaper = (np.cumsum(room[order]) - room[order])[np.argsort(order)]
        return gridmpc.Setpoints(
            generation_mw=np.clip(wanted - cheaper, 0, room),
            discharge_mw=window.grid.storage.discharge_mw,
            voltage_pu=np.full(len(window.grid.buses), 1.2),
        )


def scenario(folder, seed, keys=None):
    rng = np.random.default_rng(seed)
    buses = int(rng.integers(2, 6))
    lines, units = _lines(rng, buses), _units(rng, buses)
    demand = {bus: rng.uniform(5, 70) * rng.uniform(0.4, 1, STEPS) for bus in range(1, buses + 1)}
    wind = {"renewable": rng.uniform(0, 80, STEPS), "renewable_forecast": rng.uniform(0, 80, STEPS)}
    loads = {bus: (mw.max(), mw.max() * rng.uniform(-0.1, 0.5)) for bus, mw in demand.items()}
    link = f"mpc.dcline = [1 {buses} 1 0 0 0 0 1 1 -30 30 0 0 0 0 0 0];\n" * (rng.random() < 0.3)
    (folder / "case.m").write_text(small.case_text(units, loads, lines, extra=link))
    series = {"demand": demand} | {name: {"wind": mw} for name, mw in wind.items()}
    drawn = {f"series.{k}": small.write_series(folder / f"{k}.csv", v) for k, v in series.items()}
    drawn |= {
        "renewable.wind": {"bus": int(rng.integers(buses)) + 1, "kind": "wind", "capacity_mw": 80},
        "commitment.mode": str(rng.choice(["uc", "all-on"])),
        "plant.network": "ac" if rng.random() < 0.7 else "dc",
        "costs.lost_load": float(rng.choice([70, 10_000])),
        "time.horizon_steps": 3,
        "event": _outages(rng, len(units), len(lines)),
    }
    return gridmpc.load(folder / "case.m", drawn | _devices(rng, buses, units) | (keys or {}))


def _lines(rng, buses):
    ends = [(int(rng.integers(1, bus)), bus) for bus in range(2, buses + 1)]
    ends += [rng.choice(buses, 2, replace=False) + 1 for _ in range(rng.integers(3))]
    return [
        small.line(
            *pair,
            x=rng.uniform(0.02, 0.6),
            r=rng.choice([0, 0.01, 0.05]),
            rating=rng.choice([0, 25, 60]),
            b=rng.choice([0, 0.05]),
            tap=rng.choice([0, 0, 0.97]),
            shift=rng.choice([0, 0, 3]),
        )
        for pair in ends
    ]


def _units(rng, buses):
    return [
        small.unit(
            rng.uniform(-5, 90),
            rng.uniform(50, 160),
            low=rng.choice([0, 10, 40]),
            bus=int(rng.integers(buses)) + 1,
            fixed=rng.choice([0, 200]),
            quadratic=rng.choice([0, 0.1]),
            mvar=rng.choice([10, 100]),
            points=[(0, 50), (45, 900), (160, 6000)] if rng.random() < 0.2 else None,
        )
        for _ in range(rng.integers(1, 4))
    ]


def _devices(rng, buses, units):
    keys = small.battery(
        20,
        30,
        bus=int(rng.integers(buses)) + 1,
        efficiency=float(rng.choice([1, 0.9])),
        initial_mwh=rng.uniform(0, 20),
        terminal_mwh=rng.uniform(0, 20) if rng.random() < 0.6 else "free",
        self_discharge_per_hour=float(rng.choice([0, 0.05])),
        holding_cost=float(rng.choice([0, 2])),
        terminal_cost=float(rng.choice([0, 30])),
    )
    for row in range(len(units)):
        keys[f"generator.G{row + 1}"] = {
            "ramp_mw_per_min": float(rng.choice([0.5, 2, 100])),
            "start_cost": float(rng.choice([0, 300])),
        } | ({"initial_mw": float(rng.choice([0, 45]))} if rng.random() < 0.5 else {})
    return keys


def _outages(rng, units, lines):
    times = pd.date_range(small.START, periods=STEPS + 2, freq="15min").to_pydatetime()
    return [
        {
            "kind": "outage",
            "target": target,
            "name": f"{letter}{rng.integers(count) + 1}",
            "start": times[(first := rng.integers(STEPS))],
            "end": times[first + 2],
        }
        for target, letter, count in (("generator", "G", units), ("branch", "L", lines))
        if rng.random() < 0.5
    ]
