"""The trace's variables, each as (dimensions besides time, units, meaning)."""

from enum import IntEnum
from typing import Any

import numpy as np
import xarray as xr

from simulator.data.operating_point import Reason, Status
from simulator.data.series import SERIES
from simulator.network.grid import TABLES

SERIES_VARIABLES = {
    name: (TABLES[spec.table].DIM, spec.units, side + spec.meaning)
    for spec in SERIES.values()
    for name, side, is_kept in (
        (spec.variable, "", spec.variable),
        (f"{spec.name}_forecast", "day-ahead forecast of ", spec.has_forecast),
    )
    if is_kept
}
DEVICE_VARIABLES = {
    name: (table.DIM, units, meaning)
    for table in TABLES.values()
    for name, (units, meaning) in getattr(table, "VARIABLES", {}).items()
}
VARIABLES: dict[str, tuple[str, str, str]] = {
    **SERIES_VARIABLES,
    **DEVICE_VARIABLES,
    "demand_correction": ("bus", "MW", "change made to the day-ahead forecast, to remove its bias"),
    "demand_expected": ("bus", "MW", "demand as forecast just before"),
    "served_mvar": ("bus", "MVAr", "reactive load that was served"),
    "shortfall_mvar": ("bus", "MVAr", "reactive power that was needed and no device gave"),
    "load_shed": ("bus", "MW", "demand that was not served"),
    "surplus": ("bus", "MW", "power that nothing could absorb"),
    "voltage": ("bus", "p.u.", "voltage magnitude, 0 in a dead island"),
    "angle": ("bus", "degree", "voltage angle"),
    "shunt_mvar": ("bus", "MVAr", "shunt injection at 1 p.u., as it is switched"),
    "tap": ("branch", "1", "turns ratio, as it is switched"),
    "price": ("bus", "$/MWh", "real-time marginal price"),
    "voltage_stored": ("bus", "p.u.", "voltage magnitude in the case's file"),
    "angle_stored": ("bus", "degree", "voltage angle in the case's file"),
    "losses_stored": ("", "MW", "losses at the voltages in the case's file"),
    "sited_mwh": ("bus", "MWh", "storage capacity that is placed here"),
    "flow_from": ("branch", "MW", "power into the branch at its from end"),
    "flow_to": ("branch", "MW", "power into the branch at its to end"),
    "loading": ("branch", "1", "apparent power at the fuller end, as a share of the rating"),
    "branch_price": ("branch", "$/MWh", "what one more MW of the rating would save"),
    "limit_flow": ("limit", "MW", "weighted sum that the limit bounds"),
    "limit_price": ("limit", "$/MWh", "what one more MW of the limit would save"),
    "branch_margin": ("branch", "MVA", "part of the rating that was kept free for forecast error"),
    "in_service": ("branch", "1", "whether the branch is in service"),
    "contingency_loading": (
        "branch",
        "1",
        "highest share of its limit after any outage, before any correction",
    ),
    "contingency_overload": (
        "branch",
        "MW",
        "worst overload after any outage, and after any correction",
    ),
    "contingency_shortfall": ("", "MW", "most that other units could not make up of a lost one"),
    "is_contingency": ("branch", "1", "whether its outage is one of those"),
    "worst_contingency": ("", "1", "contingency that gives the highest loading"),
    "price_day_ahead": ("bus", "$/MWh", "marginal price in the day-ahead plan"),
    "demand_planned": ("bus", "MW", "demand that the day-ahead plan serves"),
    "reserve_required": ("reserve", "MW", "reserve that is required"),
    "reserve_price": ("reserve", "$/MWh", "the controller's price of a MW held for an hour"),
    "reserve_bus_price": ("bus reserve", "$/MWh", "reserve price that is paid at the bus"),
    "generator_reserve": ("reserve generator", "MW", "reserve that the unit holds"),
    "storage_reserve": ("reserve storage", "MW", "reserve that the battery holds"),
    "demand_ahead": ("lead", "MW", "total demand, as forecast at the interval's start"),
    "wind_ahead": ("lead", "MW", "total wind, as forecast at the interval's start"),
    "solar_ahead": ("lead", "MW", "total solar power, as forecast at the interval's start"),
    "losses": ("", "MW", "losses in branches, shunts and links"),
    "losses_planned": ("", "MW", "losses that the controller expected"),
    "reserve_shortfall": ("", "MW", "reserve that was missing, of all products"),
    "co2": ("", "t", "CO2 emitted in the interval by the units that have rates"),
    "cost_operating": ("", "$", "operating cost in the interval"),
    "cost_bids": ("", "$", "part of the operating cost that is the bids of served load"),
    "cost_start": ("", "$", "cost of starts and stops in the interval"),
    "cost_penalty": ("", "$", "cost of shed load and surplus in the interval"),
    "cost_storage": ("", "$", "value of the stored energy used up over the run"),
    "cost_total": ("", "$", "total cost"),
    "lower_bound": ("", "$", "value of the relaxation, under any feasible cost"),
    "lower_bound_tolerance": ("", "$", "how far the relaxation's value may lie above it"),
    "price_planned": ("", "$/MWh", "demand-weighted price in the day-ahead plan"),
    "gap_planned": ("", "1", "relative gap within which the day-ahead plan is proven"),
    "solve_seconds": ("", "s", "time that the controller took"),
    "status": ("", "1", "how the step was solved"),
    "gap": ("", "1", "relative distance from the optimum of the controller's model"),
    "rank_ratio": ("", "1", "second eigenvalue of the relaxed voltages over the first"),
    "exact": ("", "1", "1 where the relaxation is exact, 0 where it is inexact"),
    "seam": ("", "1", "whether a later piece of a split run begins with this step"),
    "fault": ("", "1", "why the step fell back"),
}

_FLAGS: dict[str, type[IntEnum]] = {"status": Status, "commitment_reason": Reason}

_CF_UNITS = {
    "MWh": "MW h",
    "MVAr": "MVA",
    "p.u.": "1",
    "bus": "1",
    "$": "1",
    "$/h": "h-1",
    "$/MWh": "MW-1 h-1",
    "$/MWh/h": "MW-1 h-2",
    "$/MW2h": "MW-2 h-1",
    "$/t": "t-1",
    "t/MWh": "t MW-1 h-1",
}
"""Units as the CF conventions write them, which have no money, per unit or reactive power."""


def attributes(units: str, long_name: str) -> dict[str, Any]:
    """A variable's netCDF attributes: `units` in CF form, and `display_units` for people."""
    if units in _CF_UNITS and units not in ("bus", "MWh"):
        long_name = f"{long_name} ({units})"
    shown = "1" if units == "bus" else units
    return {"units": _CF_UNITS.get(units, units), "display_units": shown, "long_name": long_name}


def trace_variable(name: str, dims: tuple[str, ...], values: Any) -> xr.Variable:
    attrs = attributes(*VARIABLES[name][1:])
    values = np.asarray(values)
    if flags := _FLAGS.get(name):
        attrs["flag_values"] = np.array(list(flags), dtype=np.int8)
        attrs["flag_meanings"] = " ".join(flag.name.lower() for flag in flags)
    is_flag = flags or values.dtype == bool
    return xr.Variable(dims, values.astype(np.int8 if is_flag else values.dtype), attrs)


def by_time(**arrays: Any) -> dict[str, xr.Variable]:
    """Trace variables, with time first, from arrays that have steps as their last axis."""
    return {
        name: trace_variable(name, ("time", *VARIABLES[name][0].split()), np.transpose(values))
        for name, values in arrays.items()
    }
