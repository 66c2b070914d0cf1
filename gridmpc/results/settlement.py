"""Who earned what: a day-ahead market, and deviations from it at real-time prices."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from gridmpc.results.files import open_lazily
from gridmpc.results.members import one_whole_run
from gridmpc.results.policies import is_opf, labels_of
from gridmpc.results.words import counted
from simulator import costs, devices
from simulator.errors import InputError, warn
from simulator.grid import Array, Grid
from simulator.network.dc import interconnections
from simulator.scenario import PLAN_EVERY_HOURS
from simulator.trace.parameters import grid_of, step_hours_of

COLUMNS = ("day_ahead", "real_time", "reserve", "cost", "uplift", "profit")
LEVELS = ("controller", "kind", "name")
NEEDED = ("price_day_ahead", "demand_planned", "renewable_planned", "storage_planned")
NO_MW = 1e-6

Read = Callable[[str], Array]
"""Gives a variable of the trace, device by step."""


class Position(NamedTuple):
    """Of the devices of one kind. Arrays are device by step, and MW are into the grid."""

    names: Array
    bus: Array
    planned_mw: Array
    actual_mw: Array
    cost: Array
    """Dollars."""


def settle(trace: xr.Dataset | str | Path) -> pd.DataFrame:
    """What each unit, renewable, battery and load earned and spent in a run, in dollars.

        table = gridmpc.settle("day.nc")
        print(table.loc[("dc", "storage"), "profit"])

    Args:
        trace: That of a run, or its path. Select one member of a sweep.

    Returns:
        A row for each `controller`, `kind` and `name`. `day_ahead` is the plan at its own prices,
        `real_time` the deviations from it at the controller's, and `reserve` what was held at its
        price. Income is positive, and so is `cost`. `profit` is before `uplift`, which makes each
        unit's day whole. What needs a price that the policy did not give is NaN.
    """
    if not isinstance(trace, xr.Dataset):
        with open_lazily(trace) as opened:
            return settle(opened)
    name = trace.encoding.get("source", "the trace")
    if cause := why_not_settled(trace := one_whole_run(trace, name, "settlement")):
        raise InputError(f"{name}: {cause}")
    tables = {
        label: accounts(trace.sel(controller=label), list(KINDS)) for label in labels_of(trace)
    }
    for label, table in tables.items():
        if table["profit"].isna().any():
            warn(_unpriced(label, trace.sel(controller=label)))
    return pd.concat(tables, names=LEVELS)[list(COLUMNS)]


def why_not_settled(trace: xr.Dataset) -> str:
    if is_opf(trace):
        return "only a run has both a day-ahead plan and a real time to settle; this is no run"
    if lacking := [name for name in NEEDED if name not in trace]:
        return (
            f"it is from {trace.attrs.get('source', 'an earlier release')}, before "
            f"day-ahead prices and schedules were kept. It lacks {', '.join(lacking)}; run its "
            "scenario again to settle it"
        )
    if "reserve_bus_price" not in trace:
        is_split = interconnections(grid_of(trace), _by_step(trace, "in_service") > 0).any(axis=0)
        if (trace["reserve_price"].isel(time=is_split) > 0).any():
            return (
                "its grid is in parts that each hold their own reserve, and it has only their mean "
                "reserve price; run its scenario again to settle it"
            )
    return ""


def accounts(own: xr.Dataset, kinds: Sequence[str]) -> pd.DataFrame:
    """One policy's rows. `forecast_error` is what they would have earned more, had the day-ahead
    market known their real output."""
    grid, hours, tables = grid_of(own), step_hours_of(own), {}
    ahead, now = _by_step(own, "price_day_ahead"), _by_step(own, "price")
    nan_if_unpriced = np.nan if np.isnan(now).all() else 0.0
    days = np.arange(0, own.sizes["time"], round(PLAN_EVERY_HOURS / hours))
    for kind in kinds:
        position = KINDS[kind](partial(_by_step, own), grid, hours)
        deviation = position.actual_mw - position.planned_mw
        by_step = {
            "day_ahead": hours * ahead[position.bus] * position.planned_mw,
            "real_time": hours * _paid(now[position.bus], deviation) + nan_if_unpriced,
            "reserve": hours * _reserve_rate(own, kind) + np.zeros(deviation.shape),
            "cost": position.cost,
        }
        profit = by_step["day_ahead"] + by_step["real_time"] + by_step["reserve"] - position.cost
        losses = -np.add.reduceat(profit, days, axis=1)
        by_step |= {
            "uplift": losses.clip(0) * (kind == "generator"),
            "profit": profit,
            "forecast_error": hours * _paid((ahead - now)[position.bus], deviation),
        }
        totals = {name: dollars.sum(axis=1) + 0.0 for name, dollars in by_step.items()}
        tables[kind] = pd.DataFrame(totals, position.names.astype(str))
    return pd.concat(tables)


def _generators(read: Read, grid: Grid, hours: float) -> Position:
    units, on, output = grid.generators, read("committed") > 0, read("generation")
    off = devices.initial_hours_off(units, devices.initial_state(grid, on[:, 0]).online)
    cost = hours * costs.cost_rate(units, output) * read("cost_factor") * on
    cost += costs.starts_paid(units, on, off, hours)
    return Position(units.name, units.bus, read("generation_planned"), output, cost)


def _renewables(read: Read, grid: Grid, hours: float) -> Position:
    plants, output = grid.renewables, read("renewable_output")
    cost = hours * costs.renewable_rate(plants, output)
    return Position(plants.name, plants.bus, read("renewable_planned"), output, cost)


def _storage(read: Read, grid: Grid, hours: float) -> Position:
    storage, discharge = grid.storage, read("discharge")
    cost = hours * costs.storage_rate(storage, read("state_of_charge"), discharge)
    net = discharge - read("charge")
    return Position(storage.name, storage.bus, read("storage_planned"), net, cost)


def _demand(read: Read, grid: Grid, hours: float) -> Position:
    """Of the buses that have any. Load that is shed pays nothing."""
    planned, demand = read("demand_planned"), read("demand")
    bus = np.flatnonzero(planned.any(axis=1) | demand.any(axis=1))
    served = (demand - read("load_shed"))[bus]
    return Position(grid.buses.name[bus], bus, -planned[bus], -served, 0 * served)


KINDS = {"generator": _generators, "renewable": _renewables, "storage": _storage, "demand": _demand}


def _reserve_rate(own: xr.Dataset, kind: str) -> Array | float:
    if (name := f"{kind}_reserve") not in own:
        return 0.0
    price = own["reserve_price"]
    if "reserve_bus_price" in own:
        price = own["reserve_bus_price"].sel(bus=own[f"{kind}_bus"])
    paid = xr.apply_ufunc(_paid, price.variable.compute(), own[name].variable.compute())
    return np.asarray(paid.sum("reserve", skipna=False).transpose(kind, "time").values)


def _paid(price: Array, mw: Array) -> Array:
    """No price is needed for nothing."""
    return np.where(np.isnan(price) & (np.abs(mw) < NO_MW), 0, price * mw)


def _by_step(own: xr.Dataset, name: str) -> Array:
    return np.asarray(own[name].transpose(..., "time").values)


def _unpriced(label: str, own: xr.Dataset) -> str:
    steps = int(own["price"].isnull().any("bus").sum())
    if not steps:
        return f"{label} gives no reserve prices, so reserve, profit and uplift are NaN for holders"
    when = "" if steps == own.sizes["time"] else f" in {counted(steps, 'step')}"
    return f"{label} gives no real-time prices{when}, so real_time, profit and uplift are NaN"
