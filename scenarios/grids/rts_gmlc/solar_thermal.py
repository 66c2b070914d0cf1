"""Reading the heat stores of solar-thermal plants.

The plant stays a renewable, which has the solar field's output up to PMax MW. The rest of that
output is the inflow of a store beside it. One limit holds the two together between 0 and PMax MW,
so the store can take the renewable's power too, and none from the grid.
"""

import json
from dataclasses import replace

import numpy as np

from scenarios.grids.case import Case, concat
from scenarios.grids.rts_gmlc.pointers import Pointers
from scenarios.grids.rts_gmlc.renewables import inflow_series
from scenarios.grids.rts_gmlc.storage import energy_mwh, is_tail
from scenarios.grids.rts_gmlc.table import CsvRows
from scenarios.grids.rts_gmlc.unit_types import unit_types
from scenarios.series.records import SeriesRecord, rows_of
from simulator.devices.storage import Storage
from simulator.network.grid import Limits


def with_heat_stores(case: Case, gen: CsvRows, pointers: Pointers) -> Case:
    """The case with a store for each CSP unit that has a row in storage.csv and an inflow."""
    grid, plants = case.grid, case.grid.renewables
    names = gen.text("GEN UID")[unit_types(gen) == "CSP"]
    if not len(names) or not pointers.folder.has("storage.csv"):
        return case
    field = inflow_series(pointers, plants, names)
    table = pointers.folder.table("storage.csv", "GEN UID")
    is_own = np.isin(table.text("GEN UID"), plants.name[rows_of(field.all_records)])
    heads = table.take(
        is_own & ~is_tail(table) & ~np.isin(table.peek().text("Storage", ""), grid.storage.name)
    )
    if not len(heads):
        return case
    row = heads.indices_in("GEN UID", plants.name, "gen.csv")
    mw, (energy, initial) = plants.capacity_mw[row], energy_mwh(heads)
    stores = Storage.build(
        heads.names("Storage"),
        bus=plants.bus[row],
        energy_mwh=energy,
        charge_mw=mw,
        discharge_mw=mw,
        initial_mwh=initial,
        terminal_mwh=initial,
    )
    pairs = list(zip(heads.names("GEN UID").tolist(), stores.name.tolist(), strict=True))
    terms = [json.dumps({"renewable": {plant: 1}, "storage": {store: 1}}) for plant, store in pairs]
    limits = Limits.build(plants.name[row], terms=terms, min_mw=0, max_mw=mw)

    def above_capacity(record: SeriesRecord) -> SeriesRecord:
        own = np.argmax(record.rows[:, None] == row, axis=1)
        return replace(
            record,
            rows=len(grid.storage) + own,
            read=lambda *span: (record.read(*span) - mw[own, None]).clip(0),
        )

    inflow = field.without_rows(np.setdiff1d(rows_of(field.all_records), row)).map(above_capacity)
    return replace(
        case,
        grid=replace(grid, storage=concat(grid.storage, stores), limits=limits),
        other_series={"inflow": inflow},
        parts_of_plants={
            part: plant
            for plant, store in pairs
            for part in (("storage", store), ("limits", plant))
        },
    )
