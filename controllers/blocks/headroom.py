"""Headroom for errors and swings, held by units, batteries and curtailed renewables."""

from typing import Any

import numpy as np

from controllers.blocks.storage import Batteries
from controllers.risk.headroom import Headroom, HeadroomTier
from controllers.solvers.expression import Expr, Operand
from controllers.solvers.model import Model
from simulator.data.arrays import Array
from simulator.devices.generators import ramps_mw
from simulator.devices.storage import Storage
from simulator.operation.window import Window

UP, DOWN = 0, 1
SHORTFALL = "headroom shortfall"
"""Begins the name of each block of variables for what is missing."""


def hold_headroom(
    model: Model,
    window: Window,
    needed: Headroom,
    on: Operand,
    generation: Expr,
    renewable: Expr,
    batteries: Batteries,
) -> None:
    """In each interconnection and tier, up and likewise down:    [MW]

        units + batteries + curtailed renewables + standby + shortfall >= the error to be covered

    A unit holds what it can ramp to in the tier's time. A battery holds what it can add to its
    output and keep up for that long, so it keeps energy as insurance.
    """
    grid, prices, places = window.grid, window.settings.costs, len(needed.down_mw)
    units = on * window.ceiling_mw - generation, generation - on * window.floor_mw
    plants = window.renewable_mw - renewable, renewable - window.renewable_floor_mw
    flows = batteries.level, batteries.charge, batteries.discharge

    def held(name: str, side: int, hours: float, where: Array) -> Expr:
        ramp = ramps_mw(grid.generators, hours)[side == UP][:, None]
        is_slow = (ramp < window.ceiling_mw - window.floor_mw) & where
        slow = lesser(model, f"{name} units", (units[side], Expr.of(on * ramp)), is_slow)
        limits = battery_limits(grid.storage, *flows, hours)[side]
        stores = lesser(model, f"{name} batteries", limits, where | np.zeros(limits[0].shape, bool))
        parts = (
            (grid.generators.bus, slow + units[side] * ~is_slow),
            (grid.renewables.bus, plants[side]),
            (grid.storage.bus, stores),
        )
        return sum((mw.grouped(needed.place[bus], places) for bus, mw in parts), Expr.of(0.0))

    def cover(name: str, held_mw: Expr, levels_mw: Array, price: Array) -> None:
        missing = _stretches(model, f"{SHORTFALL} {name}", levels_mw, price)
        model.constrain(
            f"headroom {name}", held_mw + missing, levels_mw[-1], where=levels_mw[-1] > 0
        )

    # What is missing costs the load that is then expected to be shed.
    price = needed.probabilities * prices.lost_load
    for number, tier in enumerate(needed.up):
        name = f"up {number}"
        running = held(name, UP, tier.hours, tier.is_held)
        cover(
            name, running + _standby(model, name, window, needed, tier, on), tier.levels_mw, price
        )
    down = held("down", DOWN, needed.down_hours, needed.down_mw.max(axis=0) > 0)
    cover("down", down, needed.down_mw[None], np.minimum(price[-1:], prices.surplus))


def battery_limits(
    storage: Storage, level: Any, charge: Any, discharge: Any, hours: float
) -> tuple[tuple[Any, Any], ...]:
    """Up and down, the limits that power and energy set to a battery's headroom.

    The arguments are battery by step: arrays, or a model's expressions.
    """
    stored = level * storage.discharge_efficiency[:, None]
    space = (storage.energy_mwh[:, None] - level) * (1 / storage.charge_efficiency[:, None])
    return (
        (charge - discharge + storage.discharge_mw[:, None], stored * (1 / hours)),
        (discharge - charge + storage.charge_mw[:, None], space * (1 / hours)),
    )


def lesser(model: Model, name: str, limits: tuple[Expr, Expr], where: Array) -> Expr:
    """At most the lesser of two limits, and 0 outside `where`."""
    least = model.variable(name, 0, np.where(where, np.inf, 0))
    for number, limit in enumerate(limits):
        model.constrain(f"{name} {number}", limit - least, low=0, where=where)
    return least


def _stretches(model: Model, name: str, levels_mw: Array, price: Array) -> Expr:
    """A part of the error, with a price for each stretch. The rarest is the cheapest."""
    stretches = model.variable(name, 0, np.diff(levels_mw, axis=0, prepend=0))
    model.minimise(stretches * price[:, None, None])
    return stretches.sum(axis=0)


def _standby(
    model: Model, name: str, window: Window, needed: Headroom, tier: HeadroomTier, on: Operand
) -> Operand:
    """What is left to units that are off, at the premium that is expected for starting them."""
    if not tier.is_standby.any():
        return 0.0
    units, name = window.grid.generators, f"{name} standby"
    left = _stretches(model, name, tier.levels_mw, needed.probabilities * tier.premium)
    idle = (1 - Expr.of(on)) * (units.max_mw[:, None] * tier.is_standby)
    spare = idle.grouped(needed.place[units.bus], len(needed.down_mw)) - left
    model.constrain(name, spare, low=0, where=tier.levels_mw[-1] > 0)
    return left
