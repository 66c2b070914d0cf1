"""Small scenarios, written as a user's files and loaded through the front door."""

import numpy as np
import pandas as pd

import gridmpc

CONTROLLERS = ["uc-gsf", "dc", "ac-lp"]
EVERY_DISPATCHER = [*CONTROLLERS, "sdp"]
START = "2021-01-01T00:00:00"


def unit(price, high, low=0, bus=1, *, fixed=0, quadratic=0, mvar=1000, points=None, status=1):
    """A row of `gen` and one of `gencost`. `points` are the (MW, $/h) of a piecewise cost."""
    cost = (
        [1, 0, 0, len(points), *np.ravel(points)]
        if points
        else [2, 0, 0, 3, quadratic, price, fixed]
    )
    return [bus, 0, 0, mvar, -mvar, 1, 100, status, high, low], cost


def line(start, end, x=0.1, r=0, rating=0, *, b=0, tap=0, shift=0, status=1):
    return [start, end, r, x, b, rating, 0, 0, tap, shift, status, -360, 360]


def case_text(units, loads, lines=(), *, types=None, extra=""):
    """`loads` maps each bus number to MW, or to (MW, MVAr). The first bus is the reference."""

    def table(name, rows):
        width = max(map(len, rows), default=0)
        body = "".join(
            " ".join(map(str, [*row, *[0] * (width - len(row))])) + ";\n" for row in rows
        )
        return f"mpc.{name} = [\n{body}];\n"

    types = {next(iter(loads)): 3} | (types or {})
    buses = [
        [bus, types.get(bus, 1), *np.append(load, 0)[:2], 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9]
        for bus, load in loads.items()
    ]
    return (
        "function mpc = case\nmpc.version = '2';\nmpc.baseMVA = 100;\n"
        + table("bus", buses)
        + table("gen", [gen for gen, _ in units])
        + table("branch", list(lines))
        + table("gencost", [cost for _, cost in units])
        + extra
    )


def write_series(path, columns, minutes=15):
    table = pd.DataFrame(columns)
    table.index = pd.date_range(START, periods=len(table), freq=f"{minutes}min", name="time")
    table.to_csv(path)
    return str(path)


def scenario(folder, units, demand, keys=None, *, lines=(), series=None, minutes=15, **case):
    """Every unit on and no reserve, unless `keys` say otherwise.

    `demand` is MW by step at bus 1, or maps each bus to MW by step. `series` maps further keys
    of [series] to their columns.
    """
    demand = demand if isinstance(demand, dict) else {1: demand}
    loads = {bus: float(np.max(mw)) for bus, mw in demand.items()}
    (folder / "case.m").write_text(case_text(units, loads, lines, **case))
    files = {
        f"series.{name}": write_series(folder / f"{name}.csv", columns, minutes)
        for name, columns in ({"demand": demand} | (series or {})).items()
    }
    defaults = {"commitment.mode": "all-on", "commitment.reserve_fraction": 0}
    return gridmpc.load(folder / "case.m", defaults | files | (keys or {}))


def battery(energy, power, *, bus=1, efficiency=1, name="battery", **keys):
    sizes = {"bus": bus, "energy_mwh": energy, "charge_mw": power, "discharge_mw": power}
    losses = {"charge_efficiency": efficiency, "discharge_efficiency": efficiency}
    return {f"storage.{name}.{key}": value for key, value in (sizes | losses | keys).items()}


def table(name, **keys):
    """The dotted keys of one table, such as "limit.tie"."""
    return {f"{name}.{key}": value for key, value in keys.items()}


def hourly(folder, units, demand, keys=None, **more):
    """A `scenario` in steps of an hour, on a DC plant."""
    own = {"time.step_minutes": 60, "plant.network": "dc"}
    return scenario(folder, units, demand, own | (keys or {}), minutes=60, **more)
