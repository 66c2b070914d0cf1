"""Stores whose size is yet to be chosen."""

from dataclasses import dataclass, replace

import numpy as np

from controllers.blocks.storage import Batteries, add_batteries, is_lossless
from controllers.solvers.expression import Operand
from controllers.solvers.model import Model
from controllers.solvers.solve import solve
from simulator.data.arrays import Array
from simulator.devices.storage import Storage
from simulator.operation.window import Window


@dataclass(frozen=True)
class Technology:
    charge_efficiency: float
    discharge_efficiency: float
    mw_per_mwh: float | None
    """None for no limit."""
    free_start: bool

    def rates(self, step_hours: float) -> tuple[float, float]:
        """The most that a MWh of capacity takes and gives, in MW: at most all of it in a step."""
        limit = self.mw_per_mwh or np.inf
        fills, drains = 1 / self.charge_efficiency, self.discharge_efficiency
        return min(limit, fills / step_hours), min(limit, drains / step_hours)

    def table(self, bus: Array, energy_mwh: Array, step_hours: float) -> Storage:
        """Stores that only their energy limits."""
        charge, discharge = replace(self, mw_per_mwh=None).rates(step_hours)
        return Storage.build(
            bus.astype(str),
            bus=bus,
            energy_mwh=energy_mwh,
            charge_mw=charge * energy_mwh,
            discharge_mw=discharge * energy_mwh,
            charge_efficiency=self.charge_efficiency,
            discharge_efficiency=self.discharge_efficiency,
        )


def add_stores(
    model: Model, window: Window, technology: Technology, is_new: Array, size_mwh: Operand
) -> Batteries:
    """The window's batteries, of which the new and the cyclic ones end where they began, and

    level <= size,    charge / highest rate + discharge / highest rate <= size    [MWh]
    """
    is_new, is_cyclic = is_new[:, None], window.grid.storage.cyclic[:, None]
    known = np.where(is_cyclic, 0, window.grid.storage.initial_mwh[:, None])
    is_free = is_cyclic | is_new & technology.free_start
    start = model.variable("start", known, np.where(is_free, np.inf, known))
    stores = add_batteries(model, window, start[:, 0])
    model.constrain("cycle", stores.level[:, -1:] - start, 0, 0, is_new | is_cyclic)
    always = is_new & np.ones(window.steps, dtype=bool)
    model.constrain("capacity", stores.level - size_mwh, high=0, where=always)
    charge, discharge = technology.rates(window.step_hours)
    used = stores.charge * (1 / charge) + stores.discharge * (1 / discharge)
    is_limited = technology.mw_per_mwh or not is_lossless(stores.table)[is_new[:, 0]].all()
    if is_limited or not model.is_linear:  # Otherwise the levels imply it, and simplex is slowed.
        model.constrain("rate", used - size_mwh, high=0, where=always)
    return stores


def earnings(window: Window, technology: Technology, price: Array, toll: float) -> Array:
    """The most that a store of 1 MWh earns at each row of prices, in $/h summed over steps."""
    count = len(price)
    table = technology.table(np.zeros(count, dtype=int), np.ones(count), window.step_hours)
    model, window = (
        Model(window.settings.solver.name),
        replace(window, grid=replace(window.grid, storage=table)),
    )
    stores = add_stores(model, window, technology, np.ones(count, dtype=bool), 1.0)
    income = (stores.discharge * price - stores.charge * (price + toll)).sum(axis=1)
    model.minimise(-income)
    return solve(model)[income]
