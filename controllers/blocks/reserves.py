"""Reserve products, held by units and batteries. No megawatt serves two of them."""

from typing import NamedTuple

import numpy as np

from controllers.blocks.cost_segments import reserve_knee_mw
from controllers.blocks.headroom import DOWN, UP
from controllers.blocks.limits import add_stranded
from controllers.blocks.storage import Batteries
from controllers.problem import DispatchProblem
from controllers.solvers.expression import Expr, Operand
from controllers.solvers.model import Model, Solution
from simulator.data.arrays import Array
from simulator.devices.generators import ramps_mw
from simulator.devices.kind import Powers
from simulator.devices.unit_costs import Segments
from simulator.network.dc import interconnections
from simulator.operation import reserves
from simulator.operation.window import Window


class ReserveVariables(NamedTuple):
    """The reserve that units and batteries hold, in MW by device, product and step."""

    units: Expr
    batteries: Expr


def add_reserves(
    model: Model,
    window: Window,
    needed_mw: Array,
    on: Operand,
    mw: Powers,
    batteries: Batteries,
    rested: Expr | None = None,
) -> ReserveVariables:
    """Require of each product and interconnection:  units + batteries + shortfall >= needed [MW]

    `rested` says which units are off and past their minimum down time, if the model decides that.
    Reserve that a shared connection would not let through costs more than a shortfall.
    """
    output = Expr.of(mw["generation_mw"])
    grid, is_needed = window.grid, needed_mw.any(axis=1)
    may_units, may_store = (may[..., None] & is_needed for may in reserves.eligible_providers(grid))
    is_free = (grid.generators.max_mw > grid.generators.min_mw)[:, None] & window.committed
    may_units &= is_free[:, None]
    held = ReserveVariables(
        model.variable("unit reserve", 0, np.where(may_units, np.inf, 0)),
        model.variable("battery reserve", 0, np.where(may_store, np.inf, 0)),
    )
    for side, name in ((UP, "up"), (DOWN, "down")):
        mask = (grid.reserves.direction == name)[:, None]
        _limit_unit_reserve(model, window, side, on, output, held.units * mask, may_units & mask)
        _limit_battery_reserve(
            model, window, side, batteries, held.batteries * mask, may_store & mask
        )
    if window.standby is not None:
        off = 1 - Expr.of(on) if rested is None else rested
        held = held._replace(
            units=held.units + _add_offline_reserve(model, window, off, np.asarray(is_needed))
        )
    for sign, name in ((1, "up"), (-1, "down")):
        if (
            len(grid.limits)
            and (mask := (grid.reserves.direction == name)[:, None] & is_needed).any()
        ):
            units, stores = ((x * mask).sum(axis=1) for x in held)
            moves = {"generator": units, "storage": stores}
            stranded = add_stranded(model, f"reserve {name}", window, mw, moves, sign)
            model.minimise(stranded * (2 * window.settings.costs.reserve_shortfall))
    buses = grid.generators.bus, grid.storage.bus
    parts = (_regional_sum(window, *x, needed_mw.shape) for x in zip(held, buses, strict=True))
    _require_reserve(model, window, sum(parts, Expr.of(0.0)), needed_mw)
    return held


def add_spinning_reserve(
    model: Model, problem: DispatchProblem, pieces: Segments, fill: Expr, on: Operand
) -> None:
    """Add the spinning reserve requirement, if it is the only product. It needs no variables: each
    unit holds its ten-minute ramp, less its output above `reserve_knee_mw`."""
    window, units = problem.window, problem.window.grid.generators
    if reserves.needs_reserve_variables(window):
        return
    knee, needed = reserve_knee_mw(units), problem.reserve_mw
    eaten = (fill * (pieces.start_mw >= knee[:, None, None] - 1e-9)).sum(axis=1)
    held = on * (units.max_mw - knee)[:, None] - eaten
    held = held.reshape(len(units), 1, window.steps)
    _require_reserve(model, window, _regional_sum(window, held, units.bus, needed.shape), needed)


def _require_reserve(model: Model, window: Window, held: Expr, needed_mw: Array) -> None:
    shortfall = model.variable("reserve shortfall", 0, needed_mw)
    model.minimise(shortfall * window.settings.costs.reserve_shortfall)
    model.constrain("reserve", held + shortfall - needed_mw, low=0, where=needed_mw > 0)


def reserve_bus_prices(problem: DispatchProblem, solution: Solution) -> Array | None:
    """Reserve prices by product, bus and step; None for an exact problem, which has no reserve. A
    bus has the price of its interconnection, capped at `costs.reserve_shortfall`."""
    if problem.is_exact:
        return None
    window = problem.window
    price = solution.dual("reserve").clip(0, window.settings.costs.reserve_shortfall)
    return np.take_along_axis(price, interconnections(window.grid, window.in_service)[None], 1)


def kept_mw(window: Window, solution: Solution) -> Array:
    """Each unit's total reserve over all products; direction (down, up) by unit by step."""
    if "unit reserve" not in solution.model.variables or not reserves.has_extra_products(window):
        return np.zeros((2, *window.committed.shape))
    held, direction = solution.values("unit reserve"), window.grid.reserves.direction
    return np.array([held[:, direction == name].sum(axis=1) for name in ("down", "up")])


def _limit_unit_reserve(
    model: Model, window: Window, side: int, on: Operand, output: Expr, held: Expr, may: Array
) -> None:
    """Limit each unit's reserve in one direction. All products fit within its output range, and
    those due within any one response time fit within its ramp over that time."""
    units, minutes = window.grid.generators, window.grid.reserves.minutes
    least, most = units.running_range_mw(window)
    room = on * most - output, output - on * least
    model.constrain(f"room {side}", room[side] - held.sum(axis=1), low=0, where=may.any(axis=1))
    for time in np.unique(minutes[may.any(axis=(0, 2))]):
        ramp = ramps_mw(units, time / 60)[side == UP][:, None]
        is_slow = ramp < (units.max_mw - units.min_mw)[:, None]
        binds = may[:, minutes == time].any(axis=1) & is_slow
        left = on * ramp - held[:, minutes <= time].sum(axis=1)
        model.constrain(f"response {side} {time}", left, low=0, where=binds)


def _add_offline_reserve(model: Model, window: Window, off: Expr, is_needed: Array) -> Expr:
    """Add and return the reserve of units that are `off`. The products that are due within any one
    response time fit within what a unit can start and ramp to in that time."""
    may_be_off = off.has_terms | (off.constant > 0)
    reach = reserves.standby_reach_mw(window) * is_needed * may_be_off[:, None]
    held, minutes = model.variable("offline reserve", 0, reach), window.grid.reserves.minutes
    for time in np.unique(minutes[reach.any(axis=(0, 2))]):
        most = reach[:, minutes <= time].max(axis=1)
        left = off * most - held[:, minutes <= time].sum(axis=1)
        model.constrain(f"offline response {time}", left, low=0, where=most > 0)
    return held


def _limit_battery_reserve(
    model: Model, window: Window, side: int, batteries: Batteries, held: Expr, may: Array
) -> None:
    """Limit each battery's reserve in one direction. All products fit within its spare power, and
    its level at the step's end can sustain them together, each for its own duration."""
    (power_mw, energy_mwh), where = (
        batteries.headroom_limits(window, hours=1)[side],
        may.any(axis=1),
    )
    hours = np.nan_to_num(window.grid.reserves.storage_minutes)[:, None] / 60
    model.constrain(f"reserve power {side}", power_mw - held.sum(axis=1), low=0, where=where)
    left = energy_mwh - (held * hours).sum(axis=1)
    model.constrain(f"reserve energy {side}", left, low=0, where=where)


def _regional_sum(window: Window, held: Expr, bus: Array, shape: tuple[int, ...]) -> Expr:
    """Sum reserve from device by product by step, to product by interconnection by step."""
    region = interconnections(window.grid, window.in_service)[bus][:, None]
    product = np.arange(held.shape[1])[:, None]
    return held.scatter_sum((product * shape[1] + region) * shape[2] + np.arange(shape[2]), shape)
