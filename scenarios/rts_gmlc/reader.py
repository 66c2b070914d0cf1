"""An RTS-GMLC folder as a grid with its series."""

from pathlib import Path

from scenarios.case import Case
from scenarios.problems import listing
from scenarios.rts_gmlc.folder import optional_table, source_folder, table
from scenarios.rts_gmlc.network import BASE_MVA, read_branches, read_buses, read_links
from scenarios.rts_gmlc.timeseries import (
    demand_records,
    read_pointers,
    renewable_records,
)
from scenarios.rts_gmlc.units import read_batteries, read_generators, read_renewables
from simulator.grid import Grid

NOT_MODELLED = (
    "RTS-GMLC data that are not modelled: reserve products, solar-thermal and hydro stores, "
    "warm and hot starts, shut-down costs, outage rates, emergency ratings, HVDC losses, "
    "emissions other than CO2"
)


def read_rts_gmlc(folder: Path) -> Case:
    source = source_folder(folder)
    gen = table(source, "gen.csv", "GEN UID")
    if not len(gen):
        raise gen.header_error("there are no units under the header")
    stores = optional_table(source, "storage.csv", "GEN UID")
    pointers = read_pointers(source, stores)
    buses = read_buses(source)
    generators, cost_faults = read_generators(gen, buses)
    must_take = {pointer.column for pointer in pointers if pointer.parameter == "pmin mw"}
    plants = read_renewables(gen, buses, must_take)
    batteries = read_batteries(gen, stores, buses)
    branches, links = read_branches(source, buses), read_links(source, buses)

    loads = [p for p in pointers if (p.category, p.parameter) == ("area", "mw load")]
    of_plants = [p for p in pointers if p.category == "generator" and p.column in plants.name]
    outputs = [p for p in of_plants if p.parameter in ("pmax mw", "natural_inflow")]
    used = {*loads, *outputs, *(p for p in of_plants if p.parameter == "pmin mw")}
    unused = dict.fromkeys(
        f"{p.parameter} of {p.column}"
        for p in pointers
        if p not in used and p.category != "reserve"
    )
    return Case(
        Grid(BASE_MVA, buses, branches, generators, plants, batteries, links),
        demand_records(source, loads, buses),
        renewable_records(source, outputs, plants),
        cost_faults,
        omissions=NOT_MODELLED + (f", and the series {listing(unused)}" if unused else ""),
    )
