"""Each result variable's dimension, units and meaning."""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from simulator.protocol import Reason, Status


class Meaning(NamedTuple):
    along: str
    """Its dimensions besides time, if any."""
    units: str
    long_name: str


VARIABLES = {
    "generation": Meaning("generator", "MW", "output"),
    "generation_setpoint": Meaning("generator", "MW", "output that was asked for"),
    "generation_planned": Meaning("generator", "MW", "output in the day-ahead plan"),
    "generation_mvar": Meaning("generator", "MVAr", "reactive output"),
    "committed": Meaning("generator", "1", "whether the unit is on"),
    "commitment_reason": Meaning("generator", "1", "why the unit is on"),
    "notice_given": Meaning("generator", "h", "how far ahead a start or a stop was announced"),
    "cost_factor": Meaning("generator", "1", "factor on the unit's operating cost"),
    "renewable_available": Meaning("renewable", "MW", "available power"),
    "renewable_forecast": Meaning("renewable", "MW", "day-ahead forecast of available power"),
    "renewable_expected": Meaning("renewable", "MW", "available power as forecast just before"),
    "renewable_minimum": Meaning("renewable", "MW", "available power that may not be curtailed"),
    "renewable_output": Meaning("renewable", "MW", "output"),
    "renewable_mvar": Meaning("renewable", "MVAr", "reactive output"),
    "curtailment": Meaning("renewable", "MW", "available power that was not used"),
    "charge": Meaning("storage", "MW", "charging power at the grid side"),
    "discharge": Meaning("storage", "MW", "discharging power at the grid side"),
    "charge_setpoint": Meaning("storage", "MW", "charging power that was asked for"),
    "discharge_setpoint": Meaning("storage", "MW", "discharging power that was asked for"),
    "storage_mvar": Meaning("storage", "MVAr", "reactive output"),
    "state_of_charge": Meaning("storage", "MWh", "stored energy at the interval's end"),
    "state_of_charge_planned": Meaning("storage", "MWh", "stored energy in the day-ahead plan"),
    "price_stored_energy": Meaning("storage", "$/MWh", "merit-order price that values its energy"),
    "terminal_shortfall": Meaning("storage", "MWh", "energy short of the terminal level"),
    "demand": Meaning("bus", "MW", "demand, before shedding"),
    "demand_forecast": Meaning("bus", "MW", "day-ahead forecast of demand"),
    "demand_expected": Meaning("bus", "MW", "demand as forecast just before"),
    "served_mvar": Meaning("bus", "MVAr", "reactive load that was served"),
    "shortfall_mvar": Meaning("bus", "MVAr", "reactive power that was needed and no device gave"),
    "load_shed": Meaning("bus", "MW", "demand that was not served"),
    "surplus": Meaning("bus", "MW", "power that nothing could absorb"),
    "voltage": Meaning("bus", "p.u.", "voltage magnitude, 0 in a dead island"),
    "angle": Meaning("bus", "degree", "voltage angle"),
    "shunt_mvar": Meaning("bus", "MVAr", "shunt injection at 1 p.u., as it is switched"),
    "tap": Meaning("branch", "1", "turns ratio, as it is switched"),
    "price": Meaning("bus", "$/MWh", "real-time marginal price"),
    "voltage_stored": Meaning("bus", "p.u.", "voltage magnitude in the case's file"),
    "angle_stored": Meaning("bus", "degree", "voltage angle in the case's file"),
    "losses_stored": Meaning("", "MW", "losses at the voltages in the case's file"),
    "sited_mwh": Meaning("bus", "MWh", "storage capacity that is placed here"),
    "flow_from": Meaning("branch", "MW", "power into the branch at its from end"),
    "flow_to": Meaning("branch", "MW", "power into the branch at its to end"),
    "loading": Meaning("branch", "1", "apparent power at the fuller end, as a share of the rating"),
    "in_service": Meaning("branch", "1", "whether the branch is in service"),
    "contingency_loading": Meaning(
        "branch", "1", "highest share of its limit after any outage, before any correction"
    ),
    "contingency_overload": Meaning(
        "branch", "MW", "worst overload after any outage, and after any correction"
    ),
    "is_contingency": Meaning("branch", "1", "whether its outage is one of those"),
    "worst_contingency": Meaning("", "1", "branch whose outage gives the highest loading"),
    "link_flow": Meaning("link", "MW", "power sent from the from bus to the to bus"),
    "price_day_ahead": Meaning("bus", "$/MWh", "marginal price in the day-ahead plan"),
    "demand_planned": Meaning("bus", "MW", "demand that the day-ahead plan serves"),
    "renewable_planned": Meaning("renewable", "MW", "output in the day-ahead plan"),
    "storage_planned": Meaning("storage", "MW", "discharge less charge in the day-ahead plan"),
    "link_flow_planned": Meaning("link", "MW", "flow in the day-ahead plan"),
    "reserve_required": Meaning("reserve", "MW", "reserve that is required"),
    "reserve_price": Meaning("reserve", "$/MWh", "the controller's price of a MW held for an hour"),
    "reserve_bus_price": Meaning("bus reserve", "$/MWh", "reserve price that is paid at the bus"),
    "generator_reserve": Meaning("reserve generator", "MW", "reserve that the unit holds"),
    "storage_reserve": Meaning("reserve storage", "MW", "reserve that the battery holds"),
    "demand_ahead": Meaning("lead", "MW", "total demand, as forecast at the interval's start"),
    "wind_ahead": Meaning("lead", "MW", "total wind, as forecast at the interval's start"),
    "solar_ahead": Meaning("lead", "MW", "total solar power, as forecast at the interval's start"),
    "losses": Meaning("", "MW", "losses in branches and shunts"),
    "losses_planned": Meaning("", "MW", "losses that the controller expected"),
    "reserve_shortfall": Meaning("", "MW", "reserve that was missing, of all products"),
    "co2": Meaning("", "t", "CO2 emitted in the interval by the units that have rates"),
    "cost_operating": Meaning("", "$", "operating cost in the interval"),
    "cost_bids": Meaning("", "$", "part of the operating cost that is the bids of served load"),
    "cost_start": Meaning("", "$", "cost of starts in the interval"),
    "cost_penalty": Meaning("", "$", "cost of shed load and surplus in the interval"),
    "cost_storage": Meaning("", "$", "value of the stored energy used up over the run"),
    "cost_total": Meaning("", "$", "total cost"),
    "lower_bound": Meaning("", "$", "value of the relaxation, under any feasible cost"),
    "lower_bound_tolerance": Meaning("", "$", "how far the relaxation's value may lie above it"),
    "price_planned": Meaning("", "$/MWh", "demand-weighted price in the day-ahead plan"),
    "gap_planned": Meaning("", "1", "relative gap within which the day-ahead plan is proven"),
    "solve_seconds": Meaning("", "s", "time that the controller took"),
    "status": Meaning("", "1", "how the step was solved"),
    "gap": Meaning("", "1", "relative distance from the optimum of the controller's model"),
    "rank_ratio": Meaning("", "1", "second eigenvalue of the relaxed voltages over the first"),
    "exact": Meaning("", "1", "1 where the relaxation is exact, 0 where it is inexact"),
    "seam": Meaning("", "1", "whether a later piece of a split run begins with this step"),
    "fault": Meaning("", "1", "why the step fell back"),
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
    "t/MWh": "t MW-1 h-1",
}
"""CF takes its units from UDUNITS, which knows no money, no per unit and no reactive power."""


def attributes(units: str, long_name: str) -> dict[str, Any]:
    """`units` is as CF wants it, and `display_units` as people write it."""
    if units in _CF_UNITS and units not in ("bus", "MWh"):
        long_name = f"{long_name} ({units})"
    shown = "1" if units == "bus" else units
    return {"units": _CF_UNITS.get(units, units), "display_units": shown, "long_name": long_name}


def described(name: str, dims: tuple[str, ...], values: Any) -> xr.Variable:
    attrs = attributes(*VARIABLES[name][1:])
    values = np.asarray(values)
    if flags := _FLAGS.get(name):
        attrs["flag_values"] = np.array(list(flags), dtype=np.int8)
        attrs["flag_meanings"] = " ".join(flag.name.lower() for flag in flags)
    is_flag = flags or values.dtype == bool
    return xr.Variable(dims, values.astype(np.int8 if is_flag else values.dtype), attrs)


def by_time(**arrays: Any) -> dict[str, xr.Variable]:
    """Variables from arrays whose axes are in the opposite order, with the steps last."""
    return {
        name: described(name, ("time", *VARIABLES[name].along.split()), np.transpose(values))
        for name, values in arrays.items()
    }
