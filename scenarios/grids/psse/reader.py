"""Reading a RAW file: its records are converted to MATPOWER tables, for the MATPOWER reader."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from scenarios.grids.case import NO_COSTS_HINT, Case
from scenarios.grids.condensers import with_condensers
from scenarios.grids.inventory import Inventory
from scenarios.grids.matpower.reader import build_case
from scenarios.grids.matpower.tables import CaseFile
from scenarios.grids.psse import branches, converters, injections, omissions, regulators
from scenarios.grids.psse.records import RawFile, read_raw
from scenarios.grids.psse.substations import split_substation_lines
from scenarios.grids.psse.tables import RawTables
from scenarios.reading.problems import listing
from simulator.data.arrays import Array
from simulator.network.grid import Buses, Grid
from simulator.scenario.stored import StoredPowerFlow


def read_psse(path: Path) -> Case:
    tables, inventory = _convert_records(read_raw(path)), Inventory()
    inventory.assumed.extend(f"{x} (line {listing(at)})" for x, at in tables.assumed.items())
    inventory.left_out.extend(f"{x.what} (line {listing(at)})" for x, at in tables.omitted.items())
    case = build_case(CaseFile(path, tables.matpower_fields(), {}, inventory, tables.names))
    refusals = [x.refusal(f"{path}, line {listing(at)}") for x, at in tables.omitted.items()]
    no_costs = f"{path}: a RAW file holds no costs; {NO_COSTS_HINT}"
    case = replace(
        case,
        grid=_with_equipment(case.grid, tables),
        stored=case.stored and _with_demands(case.stored, case.grid.buses, tables),
        cost_faults=dict.fromkeys(case.cost_faults, no_costs),
        refusals=(*case.refusals, *refusals),
    )
    return with_condensers(case, tables.condensers)


def _convert_records(raw: RawFile) -> RawTables:
    """Convert a RAW file's records to MATPOWER tables. Out-of-service records are skipped."""
    tables = RawTables(raw.base_mva)
    for (line,) in raw.records["bus"]:
        injections.add_bus(tables, line)
    injections.add_generators(tables, [line for (line,) in raw.in_service("generator")])
    for section, add in (
        ("load", injections.add_load),
        ("fixed shunt", injections.add_fixed_shunt),
        ("branch", branches.add_line),
        ("switching device", branches.add_switch),
        ("FACTS device", converters.add_facts),
        ("switched shunt", regulators.add_switched_shunt),
    ):
        for (line,) in raw.in_service(section):
            add(tables, line)
    for record in raw.in_service("two-terminal DC"):
        converters.add_two_terminal_dc(tables, record)
    for record in raw.in_service("VSC DC"):
        converters.add_vsc_dc(tables, record)
    corrections = {table["I"]: table for (table,) in raw.records["impedance correction"]}
    for record in raw.in_service("transformer"):
        branches.add_transformer(tables, record, corrections)
    machines = [number for number, cells in raw.unread["induction machine"] if cells[2:3] != ["0"]]
    unmodelled = {
        omissions.MULTI_TERMINAL_DC: [head.line for (head,) in raw.in_service("multi-terminal DC")],
        omissions.GNE: [number for number, _ in raw.unread["GNE device"][:1]],
        omissions.INDUCTION_MACHINE: machines,
        omissions.SPLIT_BUS: split_substation_lines(raw.unread["substation"]),
    }
    tables.omitted |= {omission: lines for omission, lines in unmodelled.items() if lines}
    return tables


def _with_equipment(grid: Grid, tables: RawTables) -> Grid:
    """Add the regulators, the branch-end shunts, and the transformer of each winding to a grid."""
    lines, names = grid.branches, grid.branches.name.tolist()
    near, far = np.reshape([tables.end_shunts.get(x, (0, 0)) for x in names], (-1, 2)).T
    lines = replace(
        lines,
        device=np.array([tables.devices.get(name, "") for name in names], str),
        from_shunt_mw=near.real,
        from_shunt_mvar=near.imag,
        to_shunt_mw=far.real,
        to_shunt_mvar=far.imag,
    )
    grid = replace(
        grid, branches=lines, regulators=regulators.build_regulators(tables.regulators, grid)
    )
    return grid.with_shunts_added(grid.branch_shunts_mva(np.ones(len(lines))))


def _with_demands(stored: StoredPowerFlow, buses: Buses, tables: RawTables) -> StoredPowerFlow:
    """Add the converters' demand and the loads' voltage dependence to the operating point."""

    def by_bus(mva: Mapping[float, complex]) -> Array:
        return np.array([mva.get(number, 0) for number in buses.name.tolist()], complex)

    loads = map(by_bus, (tables.current_mva, tables.admittance_mva))
    parts = np.array([[mva.real, mva.imag] for mva in loads])
    demand = np.array([buses.demand_mw, buses.demand_mvar])
    return replace(
        stored,
        converter_mva=by_bus(tables.converter_mva),
        voltage_shares=np.divide(parts, demand, out=np.zeros(parts.shape), where=demand != 0),
        demand_voltage_pu=np.abs(stored.voltage),
    )
