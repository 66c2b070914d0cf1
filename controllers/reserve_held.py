"""The reserve that a realised operating point leaves available, independent of what was planned.

Each requirement is covered as far as possible. Spare capability is shared among devices in
proportion to their size, so that identical devices hold equal amounts.
"""

from dataclasses import replace

import numpy as np

from controllers.blocks.reserves import ReserveVariables, add_reserves
from controllers.blocks.storage import Batteries
from controllers.solvers.model import Model
from controllers.solvers.solve import solve
from simulator.data.arrays import Array, sum_by_group
from simulator.data.operating_point import OperatingPoint
from simulator.network.dc import interconnections
from simulator.operation import reserves
from simulator.operation.limits import connections_with
from simulator.operation.reserves import ReserveHeld
from simulator.operation.window import Window
from simulator.settings import CostSettings

SHORTFALL_WEIGHT = 1e3
"""Penalty per MW of shortfall. It dominates the sharing objective, at most 1 per MW and product."""
NOISE_MW = 1e-6


def reserve_held(window: Window, point: OperatingPoint) -> ReserveHeld:
    if not reserves.has_extra_products(window) and not len(
        connections_with(window.grid, "generator")
    ):
        return _spinning_reserve_held(window, point.generation_mw)
    # Output is below the minimum in a de-energised island, and elsewhere exact only to rounding.
    output = np.clip(point.generation_mw, *window.grid.generators.running_range_mw(window))
    batteries = Batteries.fixed_at(window, point)
    costs = CostSettings(reserve_shortfall=SHORTFALL_WEIGHT)
    weighted = replace(window, settings=window.settings.model_copy(update={"costs": costs}))
    model, on = Model(), window.committed * 1.0
    needed = reserves.needed_mw(window)
    held = add_reserves(
        model, weighted, needed, on, vars(point) | {"generation_mw": output * on}, batteries
    )
    _share_by_size(model, window, held)
    solution = solve(model)
    return _cap_at_requirement(window, *(solution[mw] for mw in held))


def _share_by_size(model: Model, window: Window, held: ReserveVariables) -> None:
    """Add an objective that shares each reserve product among devices in proportion to their size.

    It minimises `share` in  held <= share x device size,  by product and interconnection.
    """
    units, storage = window.grid.generators, window.grid.storage
    needed, place = reserves.needed_mw(window), interconnections(window.grid, window.in_service)
    ranges = units.max_mw - units.min_mw, storage.charge_mw + storage.discharge_mw
    sizes = [mw.clip(0, needed.max()) for mw in ranges]
    smallest = min(mw[mw > NOISE_MW].min(initial=1) for mw in sizes)
    share = model.variable("share", 0, needed > 0)
    model.minimise(share * smallest)
    product, step = np.arange(len(needed))[:, None], np.arange(window.steps)
    buses = units.bus, storage.bus
    for name, own, bus, size in zip(held._fields, held, buses, sizes, strict=True):
        allowed = share[product, place[bus][:, None], step] * size[:, None, None]
        model.constrain(f"share of {name}", own - allowed, high=0, where=own.has_terms)


def _cap_at_requirement(window: Window, units_mw: Array, storage_mw: Array) -> ReserveHeld:
    """Scale down, in each interconnection, what is held of a product beyond its requirement."""
    grid, place = window.grid, interconnections(window.grid, window.in_service)
    bus, held = np.append(grid.generators.bus, grid.storage.bus), np.vstack([units_mw, storage_mw])
    for product, needed in enumerate(reserves.needed_mw(window)):
        total = sum_by_group(place[bus], held[:, product], len(needed))
        used = np.minimum(needed / total.clip(1e-12), 1)
        held[:, product] *= np.take_along_axis(used, place[bus], axis=0)
    return ReserveHeld(*np.split(held, [len(units_mw)]))


def _spinning_reserve_held(window: Window, generation_mw: Array) -> ReserveHeld:
    """The reserve held if spinning is the only product: the headroom reachable in ten minutes."""
    grid, units = window.grid, window.grid.generators
    headroom = units.range_mw(window)[1] - generation_mw
    by_unit = np.zeros((len(units), len(grid.reserves), window.steps))
    by_unit[:, 0] = np.clip(headroom, 0, reserves.spinning_limit_mw(units)[:, None])
    return _cap_at_requirement(window, by_unit, np.zeros((len(grid.storage), *by_unit.shape[1:])))
