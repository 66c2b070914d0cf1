"""Reading the optional tables of a case: PowerModels' storage, and MATPOWER's dcline."""

from dataclasses import replace

import numpy as np
import pandas as pd

from scenarios.grids.case import Case, concat
from scenarios.grids.condensers import Condenser
from scenarios.grids.matpower.tables import CaseFile, CaseTable
from scenarios.reading.problems import listing
from simulator.data.arrays import Array
from simulator.devices.generators import Generators
from simulator.devices.storage import Storage


def read_storage(table: CaseTable, numbers: pd.Index, case: CaseFile) -> Storage:
    """Read mpc.storage as batteries. As in PowerModels, their final energy is free."""
    if not len(table):
        return Storage.build()
    rating = thermal_rating(table)
    energy, initial = _non_negative(table, "energy_rating"), _non_negative(table, "energy")
    table.refuse(initial > energy, "energy {:g} is above energy_rating {:g}", initial, energy)
    charge = np.minimum(_non_negative(table, "charge_rating"), rating)
    discharge = np.minimum(_non_negative(table, "discharge_rating"), rating)
    min_mvar, max_mvar = np.clip(table.finite_limits("qmin", "qmax"), -rating, rating)
    if (np.hypot(np.maximum(charge, discharge), np.maximum(-min_mvar, max_mvar)) > rating).any():
        case.inventory.left_out.append(
            "mpc.storage's thermal_rating as a limit on MW and MVAr together (it limits each)"
        )
    return Storage.build(
        table.names("S"),
        bus=numbers.get_indexer(table.integers("storage_bus")),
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
    """The MVA rating of each battery or switch. A zero or a missing column means unlimited."""
    if "thermal_rating" not in table.columns:
        return np.full(len(table), np.inf)
    rating = table.limit("thermal_rating")
    table.refuse(rating < 0, "thermal_rating is negative")
    table.warn(rating == 0, "a thermal_rating of 0 is taken as unlimited, as a RATE_A of 0 is")
    return np.where(rating == 0, np.inf, rating)


def _non_negative(table: CaseTable, column: str) -> Array:
    table.refuse(table[column] < 0, f"{column} is negative")
    return table[column]


def _efficiency(table: CaseTable, column: str) -> Array:
    share = table[column]
    cause = f"{column} is {{:g}}, but must be above 0 and at most 1"
    table.refuse((share <= 0) | (share > 1), cause, share)
    return share


def with_dc_losses(read: Case, dcline: CaseTable, case: CaseFile) -> Case:
    """The case with its DC lines' losses, LOSS0 + LOSS1 PF.

    LOSS1 gives the link's efficiency, and LOSS0 becomes a unit that always takes that much at the
    to bus. MATPOWER's loss is negative on a reversed flow; `flow` alone follows it in that.
    """
    grid, stored, constant, share = read.grid, read.stored, dcline["LOSS0"], dcline["LOSS1"]
    dcline.refuse((share < 0) | (share >= 1), "LOSS1 is {:g}, but must be from 0 to under 1", share)
    assert stored
    links, mw = replace(grid.links, efficiency=1 - share), -constant[constant != 0]
    if (is_two_way := (share > 0) & (links.min_mw < 0)).any():
        shown = listing(links.name[is_two_way])
        case.inventory.assumed.append(
            f"LOSS1 of {shown} is a loss in both directions, except in flow"
        )
    names = [f"{name}_loss" for name in links.name[constant != 0]]
    losses = Generators.build(
        names, bus=links.to_bus[constant != 0], min_mw=mw, max_mw=mw, must_run=True
    )
    gain = share * np.nan_to_num(stored.link_mw, posinf=0, neginf=0).clip(max=0)
    stored = replace(
        stored,
        injection_mva=stored.injection_mva
        | {("generator", x): y + 0j for x, y in zip(names, mw, strict=True)},
        converter_mva=grid.at_buses(links.from_bus, gain) + grid.at_buses(links.to_bus, gain),
    )
    grid = replace(grid, generators=concat(grid.generators, losses), links=links)
    return replace(read, grid=grid, stored=stored)


def dc_terminals(dcline: CaseTable, gen: CaseTable, case: CaseFile) -> list[Condenser]:
    """Condensers for the DC line terminals that have a reactive range and no unit at their bus."""
    found, beside_units = [], []
    for end, side in (("F", "from"), ("T", "to")):
        bus, held_pu = dcline.integers(f"{end}_BUS"), dcline[f"V{end}"]
        low, high = dcline.finite_limits(f"QMIN{end}", f"QMAX{end}")
        has_range, has_unit = (low != 0) | (high != 0), np.isin(bus, gen.integers("GEN_BUS"))
        dcline.refuse(has_range & ~has_unit & (held_pu <= 0), f"V{end} is not positive")
        for row, name in enumerate(dcline.names("DC")):
            if has_range[row] and has_unit[row]:
                beside_units.append(bus[row])
            elif has_range[row]:
                limits = low[row], high[row]
                found.append(Condenser(f"{name}_{side}", bus[row], *limits, held_pu[row]))
    if beside_units:
        case.inventory.left_out.append(
            f"the reactive power of DC converters beside units (bus {listing(beside_units)})"
        )
    return found
