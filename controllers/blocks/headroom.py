"""Headroom against forecast errors and ramps, from units, batteries and curtailed renewables."""

import numpy as np

from controllers.blocks.limits import add_stranded
from controllers.blocks.storage import Batteries
from controllers.risk.headroom import Headroom, HeadroomTier
from controllers.solvers.expression import Expr, Operand
from controllers.solvers.model import Model
from simulator.data.arrays import Array
from simulator.devices.generators import ramps_mw
from simulator.devices.kind import Powers
from simulator.operation.window import Window

UP, DOWN = 0, 1
SHORTFALL_PREFIX = "headroom shortfall"
"""Name prefix of the variable blocks for missing headroom."""


def add_headroom(
    model: Model,
    window: Window,
    needed: Headroom,
    on: Operand,
    mw: Powers,
    batteries: Batteries,
) -> None:
    """Require, in each interconnection, for each upward tier and for downward headroom:    [MW]

        units + batteries + curtailed renewables + standby + shortfall >= the error to be covered

    A unit holds what it can ramp to in the tier's time. A battery holds what it can add to its
    output and keep up for that long, so it keeps energy as insurance.
    """
    grid, prices = window.grid, window.settings.costs
    generation, renewable = mw["generation_mw"], mw["renewable_mw"]
    units = on * window.ceiling_mw - generation, generation - on * window.floor_mw
    plants = window.renewable_mw - renewable, renewable - window.renewable_floor_mw

    def held(name: str, side: int, hours: float, where: Array) -> Expr:
        ramp = ramps_mw(grid.generators, hours)[side == UP][:, None]
        is_slow = (ramp < window.ceiling_mw - window.floor_mw) & where
        slow = add_min_variable(model, f"{name} units", (units[side], Expr.of(on * ramp)), is_slow)
        limits = batteries.headroom_limits(window, hours)[side]
        may_hold = where | np.zeros(limits[0].shape, bool)
        stores = add_min_variable(model, f"{name} batteries", limits, may_hold)
        moves = {
            "generator": slow + units[side] * ~is_slow,
            "renewable": plants[side],
            "storage": stores,
        }
        total = sum(
            (
                _by_interconnection(moves[x.DIM], needed, x.bus)
                for x in grid.devices
                if x.DIM in moves
            ),
            Expr.of(0.0),
        )
        if len(grid.limits):
            stranded = add_stranded(model, name, window, mw, moves, 1 if side == UP else -1)
            total -= _by_interconnection(stranded, needed, np.arange(len(grid.buses)))
        return total

    def cover(name: str, held_mw: Expr, levels_mw: Array, price: Array) -> None:
        missing = _add_error_intervals(model, f"{SHORTFALL_PREFIX} {name}", levels_mw, price)
        largest = levels_mw[-1]
        model.constrain(f"headroom {name}", held_mw + missing, largest, where=largest > 0)

    # A shortfall is priced at the expected cost of the load shedding that it causes.
    price = needed.probabilities * prices.lost_load
    for number, tier in enumerate(needed.up):
        name = f"up {number}"
        running = held(name, UP, tier.hours, tier.is_held)
        standby = _add_standby_headroom(model, name, window, needed, tier, on)
        cover(name, running + standby, tier.levels_mw, price)
    down = held("down", DOWN, needed.down_hours, needed.down_mw.max(axis=0) > 0)
    cover("down", down, needed.down_mw[None], np.minimum(price[-1:], prices.surplus))


def add_min_variable(model: Model, name: str, limits: tuple[Expr, Expr], where: Array) -> Expr:
    """Add and return variables between 0 and the smaller of two `limits`; 0 outside `where`."""
    least = model.variable(name, 0, np.where(where, np.inf, 0))
    for number, limit in enumerate(limits):
        model.constrain(f"{name} {number}", limit - least, low=0, where=where)
    return least


def _add_error_intervals(model: Model, name: str, levels_mw: Array, price: Array) -> Expr:
    """Add a variable for each interval of the forecast error, and return their sum in MW.

    `levels_mw` are the intervals' upper ends, and `price` the expected $/MWh of each.
    """
    intervals = model.variable(name, 0, np.diff(levels_mw, axis=0, prepend=0))
    model.minimise(intervals * price[:, None, None])
    return intervals.sum(axis=0)


def _add_standby_headroom(
    model: Model, name: str, window: Window, needed: Headroom, tier: HeadroomTier, on: Operand
) -> Operand:
    """Add and return the MW of headroom left to offline units, priced at its expected cost."""
    if not tier.is_standby.any():
        return 0.0
    units, name = window.grid.generators, f"{name} standby"
    left = _add_error_intervals(model, name, tier.levels_mw, needed.probabilities * tier.premium)
    idle = (1 - Expr.of(on)) * (units.running_range_mw(window)[1] * tier.is_standby)
    spare = _by_interconnection(idle, needed, units.bus) - left
    model.constrain(name, spare, low=0, where=tier.levels_mw[-1] > 0)
    return left


def _by_interconnection(mw: Expr, needed: Headroom, bus: Array) -> Expr:
    """Sum MW from device by step to interconnection by step."""
    steps = mw.shape[1]
    return mw.scatter_sum(needed.place[bus] * steps + np.arange(steps), needed.down_mw.shape)
