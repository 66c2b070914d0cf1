"""The storage table with which PowerModels extends a case."""

import numpy as np

from scenarios.grids.matpower.tables import CaseFile, CaseTable
from simulator.grid import Array, Storage


def read_storage(table: CaseTable, bus: Array, case: CaseFile) -> Storage:
    """Batteries at these rows of the buses. As in PowerModels, they may end at any level."""
    if not len(table):
        return Storage.build()
    rating = thermal_rating(table)
    energy, initial = _amount(table, "energy_rating"), _amount(table, "energy")
    table.refuse(initial > energy, "energy {:g} is above energy_rating {:g}", initial, energy)
    charge = np.minimum(_amount(table, "charge_rating"), rating)
    discharge = np.minimum(_amount(table, "discharge_rating"), rating)
    min_mvar, max_mvar = np.clip(table.finite_limits("qmin", "qmax"), -rating, rating)
    if (np.hypot(np.maximum(charge, discharge), np.maximum(-min_mvar, max_mvar)) > rating).any():
        case.inventory.left_out.append(
            "mpc.storage's thermal_rating as a limit on MW and MVAr together (it limits each)"
        )
    return Storage.build(
        table.names("S"),
        bus=bus,
        energy_mwh=energy,
        initial_mwh=initial,
        charge_mw=charge,
        discharge_mw=discharge,
        charge_efficiency=_efficiency(table, "charge_efficiency"),
        discharge_efficiency=_efficiency(table, "discharge_efficiency"),
        min_mvar=min_mvar,
        max_mvar=max_mvar,
    )


def thermal_rating(table: CaseTable) -> Array:
    """The MVA that a battery or a switch may carry. A table that names its columns may omit it."""
    if "thermal_rating" not in table.columns:
        return np.full(len(table), np.inf)
    rating = table.limit("thermal_rating")
    table.refuse(rating < 0, "thermal_rating is negative")
    table.warn(rating == 0, "a thermal_rating of 0 is taken as unlimited, as a RATE_A of 0 is")
    return np.where(rating == 0, np.inf, rating)


def _amount(table: CaseTable, column: str) -> Array:
    table.refuse(table[column] < 0, f"{column} is negative")
    return table[column]


def _efficiency(table: CaseTable, column: str) -> Array:
    share = table[column]
    cause = f"{column} is {{:g}}, but must be above 0 and at most 1"
    table.refuse((share <= 0) | (share > 1), cause, share)
    return share
