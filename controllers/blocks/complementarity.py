"""Complementarity: a battery charges or discharges, but never does both in one step.

A linear model does both where prices are negative, to waste energy in the battery's losses.
"""

import numpy as np

from controllers.blocks.storage import Batteries, is_lossless
from controllers.solvers.model import Model, Solution
from simulator.data.arrays import Array
from simulator.devices.storage import Storage, next_level
from simulator.operation.window import Window

CHARGING_BINARIES = "is charging"


def fix_storage_direction(model: Model, direction: Array) -> None:
    """Fix each battery's direction, by step: 1 allows only charging, -1 only discharging, 0 both.

    Felder and Hiskens, equations 9 and 10.
    """
    model.tighten("charge", 0, np.where(direction < 0, 0, np.inf))
    model.tighten("discharge", 0, np.where(direction > 0, 0, np.inf))


def add_direction_binaries(model: Model, batteries: Batteries, where: Array) -> None:
    """Let a binary s choose each battery's direction (Felder and Hiskens, equation 11):

    charge <= s max charge,  discharge <= (1 - s) max discharge
    """
    charges = model.variable(CHARGING_BINARIES, 0, where, integer=True)
    most_in, most_out = batteries.table.charge_mw[:, None], batteries.table.discharge_mw[:, None]
    model.constrain("may charge", batteries.charge - charges * most_in, high=0, where=where)
    excess = batteries.discharge - (1 - charges) * most_out
    model.constrain("may discharge", excess, high=0, where=where)


def add_charge_discharge_cuts(model: Model, batteries: Batteries, window: Window) -> None:
    """Add linear cuts that hold for any lossy battery that never charges and discharges at once:

        charge / max charge + discharge / max discharge <= 1,

    and its level stays within its limits under the step's charge alone, or its discharge alone,
    unless an inflow or a draw takes it there.
    """
    table, charge, discharge = batteries.table, batteries.charge, batteries.discharge
    where = can_waste_energy(table, charge.shape[1])
    used = charge * _reciprocal(table.charge_mw) + discharge * _reciprocal(table.discharge_mw)
    model.constrain("time shared", used, high=1, where=where)
    step_hours, inflow = window.step_hours, table.inflows_mw(window)
    charged = batteries.level - next_level(table, 0, 0, discharge, step_hours)
    discharged = batteries.level - next_level(table, 0, charge, 0, step_hours)
    model.constrain(
        "room to charge", charged - table.energy_mwh[:, None], high=0, where=where & (inflow <= 0)
    )
    model.constrain("energy to discharge", discharged, low=0, where=where & (inflow >= 0))


def can_waste_energy(table: Storage, steps: int) -> Array:
    """Whether each battery can waste energy by charging and discharging at once; by step."""
    is_two_way = (table.charge_mw > 0) & (table.discharge_mw > 0)
    return np.outer(is_two_way & ~is_lossless(table), np.ones(steps, bool))


def rounded_storage_direction(batteries: Batteries, solution: Solution) -> Array:
    """A direction (1 charge, -1 discharge) by battery and step, rounded from a relaxed solution.

    A battery that does both in a step is made to alternate, so that its total charging time stays
    within a step of the solution's (sum-up rounding). Elsewhere, net power decides.
    """
    table, (charge, discharge) = batteries.table, batteries.flows(solution)
    charging = charge * _reciprocal(table.charge_mw)
    discharging = discharge * _reciprocal(table.discharge_mw)
    both = batteries.is_simultaneous(solution)
    share = both * charging / (charging + discharging).clip(1e-12)
    charges = np.diff(np.floor(share.cumsum(axis=1) + 0.5), axis=1, prepend=0) > 0
    return np.where(both, 2 * charges - 1, batteries.direction(solution))


def _reciprocal(limit_mw: Array) -> Array:
    return np.asarray(1 / limit_mw[:, None].clip(1e-9))
