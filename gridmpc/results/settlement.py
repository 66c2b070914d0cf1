"""Two-settlement market accounts: day-ahead schedules, and deviations at real-time prices."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from controllers.planning.lower_bound.runs import window_of
from gridmpc.results.files import open_lazily
from gridmpc.results.members import require_single_run
from gridmpc.results.policies import is_opf, policy_labels
from gridmpc.results.words import pluralise
from simulator.data.arrays import Array
from simulator.data.clock import PLAN_EVERY_HOURS
from simulator.devices.unit_switching import initial_hours_off, switching_costs
from simulator.errors import InputError, warn
from simulator.network.dc import interconnections
from simulator.operation.supply import initial_state
from simulator.operation.window import Window
from simulator.trace.parameters import grid_of, step_hours_of

COLUMNS = ("day_ahead", "real_time", "reserve", "cost", "uplift", "profit")
INDEX_LEVELS = ("controller", "kind", "name")
REQUIRED_VARIABLES = ("price_day_ahead", "demand_planned", "renewable_planned", "storage_planned")
NEGLIGIBLE_MW = 1e-6

VariableReader = Callable[[str], Array]
"""A function that returns the named trace variable as an array of device by step."""


class MarketPosition(NamedTuple):
    """Planned and actual injections and costs of one kind of device. Arrays are device by step."""

    names: Array
    bus: Array
    planned_mw: Array
    actual_mw: Array
    cost: Array
    """Operating and start-up cost in each step, in dollars."""
    terminals: int = 1
    """With several terminals, the arrays have all the devices' rows for each in turn."""


def settle(trace: xr.Dataset | str | Path) -> pd.DataFrame:
    """What each unit, renewable, store, lossy link and load earned and spent in a run, in $.

        table = gridmpc.settle("day.nc")
        print(table.loc[("dc", "storage"), "profit"])

    Args:
        trace: A run's trace, or its path. From a sweep, select one member first.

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
    if cause := why_unable_to_settle(trace := require_single_run(trace, name, "settlement")):
        raise InputError(f"{name}: {cause}")
    tables = {
        label: settlement_table(trace.sel(controller=label), list(POSITION_READERS))
        for label in policy_labels(trace)
    }
    for label, table in tables.items():
        if table["profit"].isna().any():
            warn(_missing_price_warning(label, trace.sel(controller=label)))
    return pd.concat(tables, names=INDEX_LEVELS)[list(COLUMNS)]


def why_unable_to_settle(trace: xr.Dataset) -> str:
    if is_opf(trace):
        return "only a run has both a day-ahead plan and a real time to settle; this is no run"
    if lacking := [name for name in REQUIRED_VARIABLES if name not in trace]:
        return (
            f"it is from {trace.attrs.get('source', 'an earlier release')}, before "
            f"day-ahead prices and schedules were kept. It lacks {', '.join(lacking)}; run its "
            "scenario again to settle it"
        )
    if "reserve_bus_price" not in trace:
        in_service = _device_by_step(trace, "in_service") > 0
        is_split = interconnections(
            grid_of(trace.isel(controller=0, missing_dims="ignore")), in_service
        ).any(axis=0)
        if (trace["reserve_price"].isel(time=is_split) > 0).any():
            return (
                "its grid is in parts that each hold their own reserve, and it has only their mean "
                "reserve price; run its scenario again to settle it"
            )
    return ""


def settlement_table(trace: xr.Dataset, kinds: Sequence[str]) -> pd.DataFrame:
    """One policy's settlement table, with a row for each device of the given kinds.

    `forecast_error` is the extra income had its actual output been sold at the day-ahead price.
    """
    window, hours, tables = window_of(trace, grid_of(trace)), step_hours_of(trace), {}
    ahead, now = _device_by_step(trace, "price_day_ahead"), _device_by_step(trace, "price")
    nan_if_unpriced = np.nan if np.isnan(now).all() else 0.0
    days = np.arange(0, trace.sizes["time"], round(PLAN_EVERY_HOURS / hours))
    for kind in kinds:
        position = POSITION_READERS[kind](partial(_device_by_step, trace), window)
        deviation = position.actual_mw - position.planned_mw
        by_step = {
            "day_ahead": hours * ahead[position.bus] * position.planned_mw,
            "real_time": hours * _payment_rate(now[position.bus], deviation) + nan_if_unpriced,
            "reserve": hours * _reserve_income_per_hour(trace, kind) + np.zeros(deviation.shape),
            "cost": position.cost,
        }
        profit = by_step["day_ahead"] + by_step["real_time"] + by_step["reserve"] - position.cost
        losses = -np.add.reduceat(profit, days, axis=1)
        by_step |= {
            "uplift": losses.clip(0) * (kind == "generator"),
            "profit": profit,
            "forecast_error": hours * _payment_rate((ahead - now)[position.bus], deviation),
        }
        shape = position.terminals, len(position.names)
        totals = {
            name: x.sum(axis=1).reshape(shape).sum(axis=0) + 0.0 for name, x in by_step.items()
        }
        tables[kind] = pd.DataFrame(totals, position.names.astype(str))
    return pd.concat(tables)


def _generator_position(read: VariableReader, window: Window) -> MarketPosition:
    units, on, output = window.grid.generators, window.committed, read("generation")
    off = initial_hours_off(units, initial_state(window.grid, on[:, 0]).online)
    cost = window.step_hours * units.cost_rate(window, {"generation_mw": output})
    # A trace from before stop costs does not record `available`.
    available = read("available") > 0 if units.stop_cost.any() else on
    cost += switching_costs(units, on, available, off, window.step_hours)
    return MarketPosition(units.name, units.bus, read("generation_planned"), output, cost)


def _renewable_position(read: VariableReader, window: Window) -> MarketPosition:
    plants, output = window.grid.renewables, read("renewable_output")
    cost = window.step_hours * plants.cost_rate(window, {"renewable_mw": output})
    return MarketPosition(plants.name, plants.bus, read("renewable_planned"), output, cost)


def _storage_position(read: VariableReader, window: Window) -> MarketPosition:
    storage, discharge = window.grid.storage, read("discharge")
    mw = {"storage_mwh": read("state_of_charge"), "discharge_mw": discharge}
    cost = window.step_hours * storage.cost_rate(window, mw)
    net = discharge - read("charge")
    return MarketPosition(storage.name, storage.bus, read("storage_planned"), net, cost)


def _link_position(read: VariableReader, window: Window) -> MarketPosition:
    """The position of each link that has losses or a cost. Others are part of the network."""
    links, is_own = window.grid.links, ~window.grid.links.is_ideal
    actual = {"link_mw": read("link_flow")}
    planned = {"link_mw": read("link_flow_planned")} if is_own.any() else actual
    (to_bus, _), (from_bus, _) = links.injections(actual)
    mw = (np.vstack([x[is_own] for _, x in links.injections(own)]) for own in (planned, actual))
    cost = window.step_hours * links.cost_rate(window, actual)[is_own]
    bus, both = np.append(to_bus[is_own], from_bus[is_own]), np.vstack([cost, 0 * cost])
    return MarketPosition(links.name[is_own], bus, next(mw), next(mw), both, terminals=2)


def _demand_position(read: VariableReader, window: Window) -> MarketPosition:
    """The market position of each bus that has demand. Load that is shed pays nothing."""
    planned, demand = read("demand_planned"), read("demand")
    bus = np.flatnonzero(planned.any(axis=1) | demand.any(axis=1))
    served = (demand - read("load_shed"))[bus]
    return MarketPosition(window.grid.buses.name[bus], bus, -planned[bus], -served, 0 * served)


POSITION_READERS = {
    "generator": _generator_position,
    "renewable": _renewable_position,
    "storage": _storage_position,
    "link": _link_position,
    "demand": _demand_position,
}


def _reserve_income_per_hour(trace: xr.Dataset, kind: str) -> Array | float:
    if (name := f"{kind}_reserve") not in trace:
        return 0.0
    price = trace["reserve_price"]
    if "reserve_bus_price" in trace:
        price = trace["reserve_bus_price"].sel(bus=trace[f"{kind}_bus"])
    paid = xr.apply_ufunc(_payment_rate, price.variable.compute(), trace[name].variable.compute())
    return np.asarray(paid.sum("reserve", skipna=False).transpose(kind, "time").values)


def _payment_rate(price: Array, mw: Array) -> Array:
    """Price times MW. A missing (NaN) price gives zero where the MW are zero."""
    return np.where(np.isnan(price) & (np.abs(mw) < NEGLIGIBLE_MW), 0, price * mw)


def _device_by_step(trace: xr.Dataset, name: str) -> Array:
    return np.asarray(trace[name].transpose(..., "time").values)


def _missing_price_warning(label: str, trace: xr.Dataset) -> str:
    steps = int(trace["price"].isnull().any("bus").sum())
    if not steps:
        return f"{label} gives no reserve prices, so reserve, profit and uplift are NaN for holders"
    when = "" if steps == trace.sizes["time"] else f" in {pluralise(steps, 'step')}"
    return f"{label} gives no real-time prices{when}, so real_time, profit and uplift are NaN"
