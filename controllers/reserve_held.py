"""The reserve that an operating point really leaves, whatever was planned.

As much of every requirement is covered as can be. Where there is more room than is needed, devices
share it by their size, as far as they can, so that twins hold alike.
"""

from dataclasses import replace

import numpy as np

from controllers.blocks.reserves import hold_products
from controllers.blocks.storage import Batteries
from controllers.solvers.expression import Expr
from controllers.solvers.model import Model
from controllers.solvers.solve import solve
from simulator import reserves
from simulator.grid import Array
from simulator.network.dc import interconnections, summed_by
from simulator.protocol import OperatingPoint, Window
from simulator.reserves import Held
from simulator.settings import CostSettings

SHORTFALL_WEIGHT = 1e3
"""Against the squares that share reserve out, whose slopes are about 1."""
NOISE_MW = 1e-6


def reserve_held(window: Window, point: OperatingPoint) -> Held:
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
    sizes = (units.max_mw - units.min_mw), storage.charge_mw + storage.discharge_mw
    for own, size in zip(held, sizes, strict=True):
        model.minimise_squares(1 / size.clip(1e-3)[:, None, None], own)
    solution = solve(model)
    return Held(*(mw * (mw > NOISE_MW) for mw in map(solution.__getitem__, held)))


def _spinning_alone(window: Window, generation_mw: Array) -> Held:
    """Units hold the headroom that they reach in ten minutes."""
    grid, units, shape = (
        window.grid,
        window.grid.generators,
        (len(window.grid.reserves), window.steps),
    )
    headroom = units.max_mw[:, None] * window.committed - generation_mw
    able = np.clip(headroom, 0, reserves.spinning_limit_mw(units)[:, None])
    place = interconnections(grid, window.in_service)
    total = summed_by(place, grid.at_buses(units.bus, able))
    used = np.minimum(reserves.spinning_needed_mw(window) / total.clip(1e-12), 1)
    held = np.zeros((len(units), *shape))
    held[:, 0] = able * np.take_along_axis(used, place[units.bus], axis=0)
    return Held(held, np.zeros((len(grid.storage), *shape)))
