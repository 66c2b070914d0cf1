"""Batteries: their energy balance and their terminal level."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from controllers.problem import SHORTFALL_SHARE, TerminalTarget
from controllers.solvers.expression import Expr
from controllers.solvers.model import Model, Solution
from simulator.data.arrays import Array
from simulator.data.operating_point import OperatingPoint
from simulator.devices.storage import Storage, UpAndDownLimits, terminal_cost
from simulator.operation.window import Window

TIE_BREAK = 0.01
"""$/MWh on throughput and losses, so that free power is curtailed rather than wasted."""
FULLNESS_PRICE = 1e-4
IDLE_MW = 1e-5


@dataclass(frozen=True, eq=False)
class Batteries:
    """A model's battery variables, by battery and step: power in MW, and `level` in MWh."""

    table: Storage
    charge: Expr
    discharge: Expr
    level: Expr
    deficit: Expr
    """The MWh by which a store is under its least level."""
    spill: Expr

    @property
    def powers(self) -> dict[str, Expr]:
        powers = {"charge_mw": self.charge, "discharge_mw": self.discharge, "spill_mw": self.spill}
        return powers | {"storage_mwh": self.level}

    @classmethod
    def fixed_at(cls, window: Window, point: OperatingPoint) -> Self:
        """Batteries fixed at an operating point, clipped to their limits to remove rounding."""
        table, flows = window.grid.storage, (point.charge_mw, point.discharge_mw)
        charge, discharge = np.clip(flows, 0, table.power_limits_mw(window))
        level = point.storage_mwh.clip(0, table.energy_mwh[:, None])
        deficit = (table.min_mwh[:, None] - level).clip(0)
        return cls(table, *map(Expr.of, (charge, discharge, level, deficit, point.spill_mw)))

    def cut(self, steps: slice) -> Self:
        parts: dict[str, Any] = {
            name: x[:, steps] for name, x in vars(self).items() if isinstance(x, Expr)
        }
        return replace(self, **parts)

    def headroom_limits(self, window: Window, hours: float) -> UpAndDownLimits:
        flows = self.level, self.charge, self.discharge
        return self.table.headroom_limits_mw(window, *flows, hours, self.deficit)

    def flows(self, solution: Solution) -> tuple[Array, Array]:
        """Solved (charge, discharge) in MW. Doing both is netted out if lossless or tiny."""
        charge, discharge = solution[self.charge], solution[self.discharge]
        both = np.minimum(charge, discharge)
        both *= is_lossless(self.table)[:, None] | (both <= IDLE_MW)
        return charge - both, discharge - both

    def is_simultaneous(self, solution: Solution) -> Array:
        return np.asarray(np.minimum(*self.flows(solution)) > 0)

    def direction(self, solution: Solution) -> Array:
        """1 where a battery charges on balance, and -1 elsewhere."""
        return np.where(solution[self.charge] >= solution[self.discharge], 1, -1)


def is_lossless(storage: Storage) -> Array:
    return np.asarray(storage.charge_efficiency * storage.discharge_efficiency == 1)


def add_batteries(model: Model, window: Window, initial_mwh: Expr | Array) -> Batteries:
    """Add the stores, with the price of a draw that is not met. One that is under its
    least level, from the start or by self-discharge, is refilled, unless that would shed load:

    level + deficit >= least    [MWh]
    """
    storage, lost_load = window.grid.storage, window.settings.costs.lost_load
    mw = storage.add_to(model, window, initial_mwh)
    level, spill = mw["storage_mwh"], mw["spill_mw"]
    deficit = Expr.of(np.zeros(level.shape))
    if (has_draw := storage.inflows_mw(window) < 0).any():
        model.minimise(spill * (-lost_load * has_draw))
    may_be_under = (storage.self_discharge_per_hour > 0) | (storage.initial_mwh < storage.min_mwh)
    if (least := storage.min_mwh * may_be_under).any():
        most = np.outer(least, np.ones(window.steps))
        deficit = model.variable("level deficit", 0, most)
        model.constrain("least level", level + deficit, low=most, where=most > 0)
        model.minimise(deficit * (SHORTFALL_SHARE * lost_load / window.step_hours))
    return Batteries(storage, mw["charge_mw"], mw["discharge_mw"], level, deficit, spill)


def add_cycling_tie_break(model: Model, batteries: Batteries, where: Array) -> None:
    model.minimise((batteries.charge + batteries.discharge) * (TIE_BREAK * where[:, None]))


def add_fullness_tie_break(model: Model, window: Window, batteries: Batteries) -> None:
    """Among equal plans, keep a store with a draw full, so that it rides through an outage."""
    if (has_draw := (batteries.table.inflows_mw(window) < 0).any(axis=1, keepdims=True)).any():
        model.minimise(
            (batteries.table.energy_mwh[:, None] - batteries.level) * (FULLNESS_PRICE * has_draw)
        )


def add_terminal_target(
    model: Model, batteries: Batteries, terminal: TerminalTarget, step_hours: float
) -> None:
    """Penalise missing the final energy level:  level + shortfall - excess = target    [MWh]"""
    has_target = ~np.isnan(terminal.level_mwh)[:, None]
    band = np.where(has_target, terminal.band_mwh[..., None], 0)
    shortfall, excess = model.variable("shortfall", 0, band), model.variable("excess", 0, band)
    missed = (
        batteries.level[:, -1:] + (shortfall - excess).sum(axis=0) - terminal.level_mwh[:, None]
    )
    model.constrain("terminal", missed, 0, 0, has_target)
    model.minimise(shortfall * (terminal.shortfall_price[..., None] / step_hours))
    model.minimise(excess * (terminal.excess_price[..., None] / step_hours))
    model.minimise(batteries.level[:, :1] * (-terminal.early_price / step_hours))
    if np.any(terminal.first_price):
        lacking = model.variable("first shortfall", 0, np.full(has_target.shape, np.inf))
        model.constrain(
            "first level",
            batteries.level[:, :1] + lacking,
            np.reshape(terminal.first_mwh, (-1, 1)),
            np.inf,
        )
        model.minimise(lacking * (np.reshape(terminal.first_price, (-1, 1)) / step_hours))
    if terminal.has_cost:
        model.minimise(terminal_cost(batteries.table, batteries.level) * (1 / step_hours))


def stored_energy_value(solution: Solution, step_hours: float) -> Array:
    """What one more stored MWh at the end of each step would save, in $/MWh; battery by step."""
    return np.asarray(-solution.dual("level") * step_hours)
