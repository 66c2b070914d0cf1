"""Headroom against forecast error, held by units, batteries and curtailed renewables."""

from typing import Any

import numpy as np

from controllers.blocks.storage import Batteries
from controllers.risk.headroom import Headroom, Tier
from controllers.solvers.expression import Expr, Operand
from controllers.solvers.model import Model
from simulator.devices import ramp_mw, renewable_floor
from simulator.grid import Array, Storage
from simulator.protocol import Window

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
    plants = window.renewable_mw - renewable, renewable - renewable_floor(window)
    flows = batteries.level, batteries.charge, batteries.discharge

    def held(name: str, side: int, hours: float, where: Array) -> Expr:
        ramp = ramp_mw(grid.generators, hours)[:, None]
        is_slow = (ramp < window.ceiling_mw - window.floor_mw) & where
        slow = _least(model, f"{name} units", (units[side], Expr.of(on * ramp)), is_slow)
        limits = battery_limits(grid.storage, *flows, hours)[side]
        stores = _least(model, f"{name} batteries", limits, where | np.zeros(limits[0].shape, bool))
        parts = (
            (grid.generators.bus, slow + units[side] * ~is_slow),
            (grid.renewables.bus, plants[side]),
            (grid.storage.bus, stores),
        )
        return sum((mw.grouped(needed.place[bus], places) for bus, mw in parts), Expr.of(0.0))

    def cover(name: str, held_mw: Expr, needed_mw: Array, price: float) -> None:
        shortfall = model.variable(f"{SHORTFALL} {name}", 0, needed_mw)
        model.minimise(shortfall * price)
        model.constrain(f"headroom {name}", held_mw + shortfall - needed_mw, 0, where=needed_mw > 0)

    for tier in needed.up:
        name = f"up {tier.hours:g}"
        running = held(name, UP, tier.hours, tier.is_held)
        standby = _standby(model, name, window, tier, on, needed.place)
        cover(name, running + standby, tier.levels_mw[-1], prices.reserve_shortfall)
    down = held("down", DOWN, needed.down_hours, needed.down_mw.max(axis=0) > 0)
    cover("down", down, needed.down_mw, min(prices.reserve_shortfall, prices.surplus))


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


def _least(model: Model, name: str, limits: tuple[Expr, Expr], where: Array) -> Expr:
    """At most the lesser of two limits, and 0 outside `where`."""
    least = model.variable(name, 0, np.where(where, np.inf, 0))
    for number, limit in enumerate(limits):
        model.constrain(f"{name} {number}", limit - least, low=0, where=where)
    return least


def _standby(
    model: Model, name: str, window: Window, tier: Tier, on: Operand, place: Array
) -> Operand:
    """Each stretch of the error is priced by the chance that it comes, so the rarest go first."""
    if not tier.is_standby.any():
        return 0.0
    units, widths = window.grid.generators, np.diff(tier.levels_mw, axis=0, prepend=0)
    stretches = model.variable(f"{name} standby", 0, widths)
    model.minimise(stretches * tier.standby_price[:, None, None])
    idle = (1 - Expr.of(on)) * (units.max_mw[:, None] * tier.is_standby)
    spare = idle.grouped(place[units.bus], widths.shape[1]) - stretches.sum(axis=0)
    model.constrain(f"{name} standby", spare, low=0, where=tier.levels_mw[-1] > 0)
    return stretches.sum(axis=0)
