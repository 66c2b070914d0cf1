"""Reading a whole RTS-GMLC folder into a case: the grid and its time series."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import islice
from pathlib import Path

import numpy as np

from scenarios.grids.case import Case
from scenarios.grids.inventory import extra_reference_bus_notes
from scenarios.grids.refusals import Refusal
from scenarios.grids.rts_gmlc import network
from scenarios.grids.rts_gmlc.demand import read_demand
from scenarios.grids.rts_gmlc.folder import RtsFolder, source_folder
from scenarios.grids.rts_gmlc.pointers import Pointers
from scenarios.grids.rts_gmlc.renewables import read_renewables, with_constant_hydro
from scenarios.grids.rts_gmlc.reserves import read_reserves
from scenarios.grids.rts_gmlc.solar_thermal import with_heat_stores
from scenarios.grids.rts_gmlc.storage import read_batteries
from scenarios.grids.rts_gmlc.table import casefold
from scenarios.grids.rts_gmlc.unit_types import RENEWABLE_KINDS, unit_types
from scenarios.grids.rts_gmlc.units import read_generators
from simulator.data.arrays import Array
from simulator.errors import InputError
from simulator.network.grid import DEFAULT_BASE_MVA, Grid


def read_rts_gmlc(path: Path) -> Case:
    """Read an RTS-GMLC folder. The case's `omissions` list every unread file, column and series."""
    folder = RtsFolder(source_folder(path))
    bus, gen = folder.table("bus.csv", "Bus ID"), folder.table("gen.csv", "Unit Type")
    if not len(gen):
        raise gen.sheet.header_error("there are no units under the header")
    names, types = gen.names("GEN UID"), unit_types(gen)
    is_renewable = np.isin(types, list(RENEWABLE_KINDS))
    is_thermal = ~is_renewable & (types != "STORAGE")
    is_machine = is_thermal | np.isin(types, ("HYDRO", "ROR"))
    buses = network.with_setpoints(network.read_buses(folder), bus, gen, is_machine)
    generators, cost_faults = read_generators(folder, gen.take(is_thermal), buses)

    pointers = Pointers.read(folder)
    _refuse_varying_limits(pointers, names[~is_renewable])
    demand = read_demand(pointers, bus, buses)
    plants, available, minimum = read_renewables(gen.take(is_renewable), buses, pointers)
    available = with_constant_hydro(
        available, plants, demand.all_records + available.all_records, pointers
    )

    branches, links = network.read_branches(folder, buses), network.read_links(folder, buses)
    batteries = read_batteries(folder, gen, buses)
    grid = Grid(DEFAULT_BASE_MVA, buses, branches, generators, plants, batteries, links)
    kinds = np.select([is_thermal, is_renewable], ["generator", "renewable"], "storage")
    stored = network.read_operating_point(bus, gen, kinds, links)

    case = Case(grid, demand, available, cost_faults, None, "", minimum, stored=stored)
    case = with_heat_stores(case, gen, pointers)
    grid = case.grid

    def omissions() -> str:
        return folder.omissions(path, pointers.describe_unused() + extra_reference_bus_notes(grid))

    @cache
    def with_reserves() -> Case:
        products, required = read_reserves(
            pointers, grid, demand.all_records + available.all_records
        )
        own = replace(grid, reserves=products)
        return replace(case, grid=own, reserve=required, omissions=omissions())

    refusals = (*folder.refusals, *islice(_series_refusals(pointers, grid), 5))
    case = replace(case, omissions=omissions(), refusals=refusals)
    return replace(case, with_reserves=with_reserves)


def _series_refusals(pointers: Pointers, grid: Grid) -> Iterator[Refusal]:
    """Yield a refusal for each unmodelled series of a device, such as a fuel price or line rating.

    A renewable's inflow series is exempt, because a series of its PMax MW takes precedence.
    """
    others = np.hstack([x.name for x in (grid.generators, grid.storage, grid.branches, grid.links)])
    for pointer in pointers.unused_pointers():
        is_inflow = pointer.is_for("Generator", "Natural_Inflow")
        is_plants = pointer.name in grid.renewables.name and not is_inflow
        is_of_area = (
            casefold(pointer.category) == "reserve" or casefold(pointer.parameter) == "mw load"
        )
        if is_plants or (pointer.name in others and not is_of_area):
            yield Refusal(
                f"{pointer.where}: a series of {pointer.parameter} for {pointer.name} is not "
                "read; remove this row, and give it as a file under [series]"
            )


def _refuse_varying_limits(pointers: Pointers, units: Array) -> None:
    for pointer in pointers.rows:
        if pointer.is_for("Generator", "PMax MW", "PMin MW") and pointer.name in units:
            raise InputError(
                f"{pointer.where}: a series of {pointer.parameter} for {pointer.name}, a thermal "
                "unit or battery, is not read and would change the answer; remove this row and "
                "give series.availability, or give the unit one of the types "
                f"{', '.join(RENEWABLE_KINDS)}"
            )
