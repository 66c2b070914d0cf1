"""Reading a pandapower net into a case."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from scenarios.grids.case import Case
from scenarios.grids.cost_curves import cost_columns
from scenarios.grids.inventory import Inventory, raise_problems
from scenarios.grids.live import import_optional
from scenarios.grids.matpower.tables import UNLIMITED_MW
from scenarios.grids.pandapower import tables
from scenarios.grids.pandapower.costs import CostRows, cost_rows, link_refusals, read_costs
from scenarios.grids.pandapower.network import AcTopology, read_network
from scenarios.grids.pandapower.set_points import read_demand, read_set_points
from scenarios.grids.pandapower.units import (
    LIMIT_COLUMNS,
    LOAD_KINDS,
    NO_LIMIT,
    build_generators,
    read_links,
    read_units,
    with_voltages,
)
from scenarios.grids.refusals import Refusal
from scenarios.reading.problems import listing
from simulator.errors import InputError
from simulator.network.dc import MIN_REACTANCE_PU
from simulator.network.grid import Grid

TIE_DROP_PU = 5e-7
"""The voltage drop that a bus-bus switch's reactance is sized to give at its load."""
IDLE_TIE_PU = 1e-4
"""The reactance of a bus-bus switch that feeds no load, in p.u. of `Grid.working_mva`."""


def read_pandapower(source: Path, text: str) -> Case:
    """Read a case from a pandapower net's JSON text. `source` names the net in messages."""
    pandapower = import_optional("pandapower", source)
    try:
        net = pandapower.from_json_string(text, convert=True)
        raise_problems(source, tables.input_errors(net))
        costs = cost_rows(net)
        network = read_network(net, bool(costs))
        units = read_units(net, network)
        curves, faults = read_costs(units, costs)
    except InputError:
        raise
    except Exception as error:  # It raises almost anything at a network that it cannot take.
        raise InputError(f"{source}: pandapower cannot convert it: {error!r}") from None
    demand = read_demand(net, network)
    buses = replace(with_voltages(network, units), demand_mw=demand.real, demand_mvar=demand.imag)
    generators = replace(build_generators(units), **cost_columns(curves))
    links = read_links(net, network)
    grid = Grid(float(net.sn_mva), buses, network.branches, generators, links=links)
    grid = _with_nonzero_reactances(grid)
    raise_problems(source, _inconsistencies(net, network, units, grid))
    return Case(
        grid,
        cost_faults={name: f"{source}: {cause}" for name, cause in faults.items()},
        omissions=_collect_warnings(net, network, units, costs).warning(source, ()),
        stored=read_set_points(net, network, units, grid),
        refusals=tuple(_refusals(source, net, units, costs)),
    )


def _refusals(source: Path, net: Any, units: pd.DataFrame, costs: CostRows) -> Iterator[Refusal]:
    """Yield the reasons not to optimise: dcline losses or costs, no max_p_mw column, storage."""
    for cause in link_refusals(net, costs):
        yield Refusal(f"{source}: {cause}")
    for kind in ("gen", "sgen", *LOAD_KINDS):
        names = units.index[(units.kind == kind) & ~units.is_fixed]
        if len(names) and "max_p_mw" not in net[kind]:
            key = "min_mw" if kind in LOAD_KINDS else "max_mw"
            message = f"{source}: NAMES is controllable, and needs max_p_mw or generator.NAME.{key}"
            yield Refusal(message, {name: ("generator", name, key) for name in names})
    keys = {name: ("generator", name, "max_mw") for name in units.index[units.kind == "storage"]}
    message = (
        f"{source}: NAMES is a unit with no state of charge, as in pandapower's optimal power "
        "flow, so over time it would never run empty; set generator.NAME.in_service = false and "
        "add a battery as [storage.NAME], or accept it by stating generator.NAME.max_mw"
    )
    if keys:
        yield Refusal(message, keys, studies=("duration",))


def _with_nonzero_reactances(grid: Grid) -> Grid:
    """Give each zero-impedance branch a small reactance, so that its voltage drop is negligible.

    The reactance is no smaller than needed, as a large admittance costs the power flow precision.
    """
    buses, branches = grid.buses, grid.branches
    load_pu = np.hypot(buses.demand_mw, buses.demand_mvar)[branches.to_bus] / grid.working_mva
    tie_pu = (TIE_DROP_PU / load_pu.clip(1e-9)).clip(MIN_REACTANCE_PU, IDLE_TIE_PU)
    is_tie = (branches.resistance_pu == 0) & (branches.reactance_pu == 0)
    reactance = np.where(is_tie, tie_pu * grid.base_mva / grid.working_mva, branches.reactance_pu)
    return replace(grid, branches=replace(branches, reactance_pu=reactance))


def _inconsistencies(
    net: Any, network: AcTopology, units: pd.DataFrame, grid: Grid
) -> Iterator[str]:
    for (low, high), column in zip(LIMIT_COLUMNS, ("p_mw", "q_mvar"), strict=True):
        if names := listing(units.index[~(units[low] <= units[high])]):
            yield f"min_{column} of {names} is above its max_{column}"
    buses, branches = grid.buses, grid.branches
    if names := listing(buses.name[buses.min_pu > buses.max_pu]):
        yield f"min_vm_pu is above max_vm_pu at bus {names}"
    model = branches.resistance_pu + branches.reactance_pu + branches.charging_pu + branches.tap
    if names := listing(branches.name[~np.isfinite(model + branches.shift_degrees)]):
        yield f"the data of {names} give no impedance or ratio; look for empty cells in its row"
    elif names := listing(buses.name[~np.isfinite(buses.shunt_mw + buses.shunt_mvar)]):
        yield f"a shunt or a branch at bus {names} has an admittance that is not a number"
    lines = tables.in_service(net, "dcline")
    is_dead = (network.bus_rows(lines.from_bus) < 0) | (network.bus_rows(lines.to_bus) < 0)
    if names := listing(lines.index[is_dead]):
        yield f"dcline {names} ends at a bus that no slack reaches; set its in_service to False"
    if names := listing(lines.index[tables.numbers(lines, "max_p_mw") < 0]):
        yield f"max_p_mw of dcline {names} is negative"


def _collect_warnings(
    net: Any, network: AcTopology, units: pd.DataFrame, costs: CostRows
) -> Inventory:
    """Collect warnings where the net is read as pandapower reads it, but may surprise a user."""
    remarks = Inventory(left_out=tables.unread_tables(net))
    live = tables.in_service(net, "bus").index
    if names := listing(live[network.bus_rows(live) < 0]):
        remarks.assumed.append(f"no slack reaches bus {names}, so it is left out with its devices")
    if names := listing(x for x in costs if x not in units.index and not x.startswith("dcline")):
        remarks.left_out.append(f"the costs of {names}, which are not dispatched")
    own = units[units.kind != "ext_grid"]
    if costs and (names := listing(x for x in own.index[own.max_mw > 0] if x not in costs)):
        remarks.assumed.append(f"{names} has no row of costs, so it is free")
    if names := listing(own.index[np.maximum(-own.min_mw, own.max_mw) > NO_LIMIT]):
        remarks.assumed.append(f"{names} lacks a limit on its MW, so {UNLIMITED_MW:,.0f} is taken")
    if tables.in_service(net, "load").filter(like="const_").any(axis=None):
        remarks.assumed.append("loads depend on voltage only in flow, as in runpp and not runopp")
    return remarks
