"""Clauses on the state of an interconnection's units, batteries and forecast in one step."""

import numpy as np

from gridmpc.results.explanation.findings import clauses, listed_by_size, mw_text
from gridmpc.results.explanation.limits import FULL, BindingLimits
from gridmpc.results.explanation.operation import MIN_PRICE, UP, Operation, Room
from gridmpc.results.policies import is_opf
from simulator.data.arrays import Array

NOTABLE_ERROR = 0.005
"""The share of demand from which a forecast error is mentioned."""
AT_LIMIT_PU, SAG_PU = 0.002, 0.04
"""How near its lower limit an optimiser holds a voltage; and how far under it `uc-gsf` acts."""


def surplus(run: Operation, room: Room, step: int, inside: Array) -> str:
    """Which units could not fall, and why. `inside` masks the buses."""
    units, tolerance = run.grid.generators, run.tolerance_mw
    is_on = run.window.committed[:, step] & inside[units.bus]
    slow, lowest = room.ramp_limited[:, step] * is_on, units.min_mw.clip(0) * is_on
    has_room = room.units[:, step] > tolerance
    held, free = lowest * (~has_room & (slow <= tolerance)), lowest * has_room
    at_minimum, above, ramping = (
        listed_by_size(units.name, mw, tolerance) for mw in (held, free, slow)
    )
    return clauses(
        at_minimum and f"{at_minimum} ran at minimum output, {mw_text(held.sum())} in all",
        above and f"{above} could not have run below {mw_text(free.sum())}",
        ramping and f"ramp limits kept {ramping} {mw_text(slow.sum())} above minimum output",
        "" if at_minimum or above or ramping else "there was more than the demand could take",
        _batteries(run, room, step, inside),
    )


def full_branches(limits: BindingLimits, step: int, inside: Array) -> str:
    """Which branches were full during a surplus, with no price; empty if none was."""
    run, branches = limits.run, limits.run.grid.branches
    is_counted = inside[branches.from_bus] & ~(limits.price[:, step] > MIN_PRICE)
    names = listed_by_size(branches.name, run["loading"][:, step] * is_counted, FULL)
    worth = ", but more rating was worth next to nothing" * bool(limits.price[:, step].sum() >= 0)
    return names and f"the flow on {names} was at its limit too{worth}"


def ramp(run: Operation, slow_mw: Array, step: int, inside: Array) -> str:
    """Which units could not rise fast enough. `slow_mw` is their capacity that was out of reach."""
    names = listed_by_size(run.grid.generators.name, slow_mw, 0)
    limited = f"ramp limits kept {names} {mw_text(slow_mw.sum())} below full output"
    return clauses(limited, outages(run, step, inside), day_ahead_error(run, step, inside))


def capacity(run: Operation, room: Room, step: int, inside: Array) -> str:
    """How much capacity was running, off and out of service."""
    units, on = run.grid.generators, run.window.committed[:, step]
    size = run.capacity_mw[:, step] * inside[units.bus]
    off = size * (~on & run.units_in_service[:, step])
    state = "off" if "available" in run.trace else "off or out of service"
    running, stopped = (listed_by_size(units.name, mw, 0) for mw in (size * on, off))
    return clauses(
        f"{running} could give at most {mw_text(size @ on)}" if running else "no unit was running",
        outages(run, step, inside),
        stopped and f"{mw_text(off.sum())} was {state} ({stopped})",
        _batteries(run, room, step, inside),
        day_ahead_error(run, step, inside),
    )


def outages(run: Operation, step: int, inside: Array) -> str:
    """Which units were out of service; empty if none was."""
    units = run.grid.generators
    lost = units.max_mw * (inside[units.bus] & ~run.units_in_service[:, step])
    names = listed_by_size(units.name, lost, 0)
    return names and f"{mw_text(lost.sum())} was out of service ({names})"


def day_ahead_error(run: Operation, step: int, inside: Array) -> str:
    """How far net demand was from the scenario's day-ahead forecast; empty if it was close."""
    if is_opf(run.trace):
        return ""
    demand, plants = run["demand"][inside, step].sum(), inside[run.grid.renewables.bus]
    error = demand - run["demand_forecast"][inside, step].sum()
    error += (run["renewable_forecast"][:, step] - run["renewable_available"][:, step]) @ plants
    if abs(error) <= NOTABLE_ERROR * abs(demand) + run.tolerance_mw:
        return ""
    side = "above" if error > 0 else "below"
    return f"net demand was {mw_text(abs(error))} {side} the day-ahead forecast"


def low_voltage(run: Operation, step: int, inside: Array) -> str:
    """Which voltage the controller was holding up; empty if there was none."""
    if run.settings.plant.network == "dc" or run.controller == "dc":
        return ""
    buses, voltage = run.grid.buses, run["voltage"][:, step]
    margin = np.where(inside & (voltage > 0), voltage - buses.min_pu, np.inf)
    bus, is_optimised = margin.argmin(), np.isfinite(run.price_spread[step])
    if is_optimised and (lack := np.abs(run["shortfall_mvar"][:, step]) * inside).max() > 1e-3:
        needed = mw_text(lack.max(), "MVAr")
        return f"bus {buses.name[lack.argmax()]} needed {needed} that no device could give"
    if margin[bus] > (AT_LIMIT_PU if is_optimised else -SAG_PU):
        return ""
    limit = f"its lower limit is {buses.min_pu[bus]:g}"
    return f"bus {buses.name[bus]} was at {voltage[bus]:.3f} p.u., and {limit}"


def _batteries(run: Operation, room: Room, step: int, inside: Array) -> str:
    if not (is_here := inside[run.grid.storage.bus]).any():
        return ""
    is_up = room.direction == UP
    if (spare := room.storage[is_here, step].sum()) > run.tolerance_mw:
        return f"batteries left {mw_text(spare)} of {'dis' * is_up}charging power unused"
    return f"batteries were {'empty' if is_up else 'full'} or at full power"
