"""The reserve that an operating point really leaves, whatever was planned.

As much of every requirement is covered as can be. Where there is more room than is needed, devices
share it by their size, as far as they can, so that twins hold alike.
"""

from dataclasses import replace

import numpy as np

from controllers.blocks.reserves import ReserveVariables, hold_products
from controllers.blocks.storage import Batteries
from controllers.solvers.expression import Expr
from controllers.solvers.model import Model
from controllers.solvers.solve import solve
from simulator.data.arrays import Array, summed
from simulator.data.operating_point import OperatingPoint
from simulator.network.dc import interconnections
from simulator.operation import reserves
from simulator.operation.reserves import ReserveHeld
from simulator.operation.window import Window
from simulator.settings import CostSettings

SHORTFALL_WEIGHT = 1e3
"""Per MW, against the sharing out, in which a MW weighs at most 1 for each product."""
NOISE_MW = 1e-6


def reserve_held(window: Window, point: OperatingPoint) -> ReserveHeld:
    if not reserves.has_products(window):
        return _spinning_alone(window, point.generation_mw)
    units, storage = window.grid.generators, window.grid.storage
    # A unit in a dead island is under its minimum, and a plant's output is true only to rounding.
    output = np.clip(point.generation_mw, units.min_mw[:, None], units.max_mw[:, None])
    batteries = Batteries.fixed_at(storage, point)
    costs = CostSettings(reserve_shortfall=SHORTFALL_WEIGHT)
    weighted = replace(window, settings=window.settings.model_copy(update={"costs": costs}))
    model, on = Model(), window.committed * 1.0
    held = hold_products(
        model, weighted, reserves.needed_mw(window), on, Expr.of(output * on), batteries
    )
    _share_by_size(model, window, held)
    solution = solve(model)
    return _at_most_needed(window, *(solution[mw] for mw in held))


def _share_by_size(model: Model, window: Window, held: ReserveVariables) -> None:
    """held <= share x size, with the least share for each product and interconnection."""
    units, storage = window.grid.generators, window.grid.storage
    needed, place = reserves.needed_mw(window), interconnections(window.grid, window.in_service)
    sizes = [
        mw.clip(0, needed.max())
        for mw in (units.max_mw - units.min_mw, storage.charge_mw + storage.discharge_mw)
    ]
    smallest = min(mw[mw > NOISE_MW].min(initial=1) for mw in sizes)
    share = model.variable("share", 0, needed > 0)
    model.minimise(share * smallest)
    product, step = np.arange(len(needed))[:, None], np.arange(window.steps)
    for name, own, bus, size in zip(
        held._fields, held, (units.bus, storage.bus), sizes, strict=True
    ):
        allowed = share[product, place[bus][:, None], step] * size[:, None, None]
        model.constrain(f"share of {name}", own - allowed, high=0, where=own.has_terms)


def _at_most_needed(window: Window, units_mw: Array, storage_mw: Array) -> ReserveHeld:
    """Scale down, in each interconnection, what is held of a product beyond its requirement."""
    grid, place = window.grid, interconnections(window.grid, window.in_service)
    bus, held = np.append(grid.generators.bus, grid.storage.bus), np.vstack([units_mw, storage_mw])
    for product, needed in enumerate(reserves.needed_mw(window)):
        total = summed(place[bus], held[:, product], len(needed))
        used = np.minimum(needed / total.clip(1e-12), 1)
        held[:, product] *= np.take_along_axis(used, place[bus], axis=0)
    return ReserveHeld(*np.split(held, [len(units_mw)]))


def _spinning_alone(window: Window, generation_mw: Array) -> ReserveHeld:
    """Units hold the headroom that they reach in ten minutes."""
    grid, units = window.grid, window.grid.generators
    headroom = units.max_mw[:, None] * window.committed - generation_mw
    by_unit, by_battery = (
        np.zeros((len(table), len(grid.reserves), window.steps)) for table in (units, grid.storage)
    )
    by_unit[:, 0] = np.clip(headroom, 0, reserves.spinning_limit_mw(units)[:, None])
    return _at_most_needed(window, by_unit, by_battery)
