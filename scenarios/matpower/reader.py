"""From a case's tables to a grid of what is in service."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from scenarios.limits import MAX_BUSES
from scenarios.matpower.costs import with_costs
from scenarios.matpower.tables import LARGEST, CaseFile, CaseTable
from simulator.errors import InputError, warn
from simulator.grid import Array, Branches, Buses, Generators, Grid, Links

UNLIMITED_MW = 1e5
"""Stands for an infinite limit on power, which commitment could not multiply by on or off."""

TIE_REACTANCE_PU = 1e-5

_ISOLATED, _REFERENCE = 4, 3
_NOT_MODELLED = {"A", "N", "reserves", "if", "softlims", "dclinecost", "userfcn"}


def read_matpower(path: Path) -> tuple[Grid, dict[str, str]]:
    """The grid, and for each unit whose cost cannot be optimised, a message that says why."""
    case = CaseFile.read(path)
    bus, isolated = _bus_table(case)
    numbers = pd.Index(bus.whole("BUS_I"))
    gen = _in_service(case.table("gen"), "GEN_STATUS", ["GEN_BUS"], numbers, isolated)
    branch, dcline = (
        _in_service(case.table(field), "BR_STATUS", ["F_BUS", "T_BUS"], numbers, isolated)
        for field in ("branch", "dcline")
    )
    units, faults = with_costs(_generators(gen, numbers, case), gen.rows, case)
    for field in sorted(_NOT_MODELLED & {name.partition(".")[0] for name in case.fields}):
        warn(f"{path}: mpc.{field} extends MATPOWER's optimal power flow and is not modelled")
    buses, branches = _buses(bus, gen, units.bus), _branches(branch, numbers)
    grid = Grid(case.base_mva(), buses, branches, units, links=_links(dcline, numbers))
    bus.warn(_is_stranded(grid), "it has load, but no path to any of the case's units")
    return grid, faults


def _is_stranded(grid: Grid) -> Array:
    ends = np.hstack([[table.from_bus, table.to_bus] for table in (grid.branches, grid.links)])
    graph = coo_array((np.ones(ends.shape[1]), tuple(ends)), shape=(len(grid.buses),) * 2)
    _, island = connected_components(graph, directed=False)
    supplied = island[grid.generators.bus[grid.generators.max_mw > 0]]
    return np.asarray((grid.buses.demand_mw > 0) & ~np.isin(island, supplied))


def _bus_table(case: CaseFile) -> tuple[CaseTable, Array]:
    """The buses in service, and the numbers of the isolated ones."""
    bus = case.table("bus")
    if len(bus) > MAX_BUSES:
        cause = f"{len(bus):,} buses are over the limit of {MAX_BUSES:,}"
        raise InputError(f"{case.place('bus')}: {cause}")
    numbers, kind = bus.whole("BUS_I"), bus["BUS_TYPE"]
    bus.refuse(pd.Index(numbers).duplicated(), "bus {} is listed twice", numbers)
    bus.refuse(~np.isin(kind, (1, 2, 3, 4)), "BUS_TYPE is {:g}, not 1, 2, 3 or 4", kind)
    is_isolated = kind == _ISOLATED
    if is_isolated.all():
        raise InputError(f"{case.place('bus')}: the case has no bus in service")
    has_load = is_isolated & ((bus["PD"] != 0) | (bus["QD"] != 0))
    bus.warn(
        has_load,
        f"bus {numbers[has_load.argmax()]} is isolated (type 4), so its load is dropped; "
        f"{bus['PD'][has_load].sum():g} MW is dropped in all",
    )
    return bus.take(~is_isolated), numbers[is_isolated]


def _in_service(
    table: CaseTable, status: str, ends: list[str], numbers: pd.Index, isolated: Array
) -> CaseTable:
    table = table.take(table[status] > 0)
    for end in ends:
        is_cut_off = np.isin(table.whole(end), isolated)
        table.warn(is_cut_off, "it is dropped, because its bus is isolated (type 4)")
        table = table.take(~is_cut_off)
        bus = table.whole(end)
        table.refuse(numbers.get_indexer(bus) < 0, "there is no bus {}", bus)
    return table


def _buses(bus: CaseTable, gen: CaseTable, unit_bus: Array) -> Buses:
    setpoint, scheduled = bus["VM"].copy(), gen["VG"]
    gen.warn(scheduled <= 0, "VG is not positive, so the bus's VM is used")
    setpoint[unit_bus[scheduled > 0]] = scheduled[scheduled > 0]  # the last wins, as in MATPOWER
    bus.warn(setpoint <= 0, "VM is not positive, so 1 p.u. is used")
    min_pu, max_pu = bus.limits("VMIN", "VMAX")
    bus.warn(max_pu <= 0, "VMAX is not positive, so no voltage is within its limits")
    return Buses.build(
        bus.whole("BUS_I"),
        area=bus.whole("BUS_AREA"),
        demand_mw=bus["PD"],
        demand_mvar=bus["QD"],
        shunt_mw=bus["GS"],
        shunt_mvar=bus["BS"],
        setpoint_pu=np.where(setpoint > 0, setpoint, 1),
        min_pu=min_pu,
        max_pu=max_pu,
        is_reference=bus["BUS_TYPE"] == _REFERENCE,
    )


def _ends(table: CaseTable, numbers: pd.Index) -> dict[str, Array]:
    start, end = table.whole("F_BUS"), table.whole("T_BUS")
    table.refuse(start == end, "both ends are at bus {}", start)
    return {"from_bus": numbers.get_indexer(start), "to_bus": numbers.get_indexer(end)}


def _branches(branch: CaseTable, numbers: pd.Index) -> Branches:
    is_tie = np.hypot(branch["BR_R"], branch["BR_X"]) < 1 / LARGEST
    branch.warn(is_tie, f"it has no impedance, so a reactance of {TIE_REACTANCE_PU:g} p.u. is used")
    rating, tap = branch.limit("RATE_A"), branch["TAP"]
    branch.refuse(rating < 0, "RATE_A is negative; 0 stands for unlimited")
    branch.refuse(tap < 0, "TAP is negative; 0 stands for a line")
    low, high = branch.limits("ANGMIN", "ANGMAX")
    is_free = (low == 0) & (high == 0)
    return Branches.build(
        branch.names("L"),
        **_ends(branch, numbers),
        resistance_pu=branch["BR_R"],
        reactance_pu=np.where(is_tie, TIE_REACTANCE_PU, branch["BR_X"]),
        charging_pu=branch["BR_B"],
        rating_mva=np.where(rating == 0, np.inf, rating),
        tap=np.where(tap == 0, 1, tap),
        shift_degrees=branch["SHIFT"],
        min_angle_degrees=np.where(is_free | (low <= -360), -np.inf, low),
        max_angle_degrees=np.where(is_free | (high >= 360), np.inf, high),
    )


def _generators(gen: CaseTable, numbers: pd.Index, case: CaseFile) -> Generators:
    min_mw, max_mw = _finite_limits(gen, "PMIN", "PMAX")
    min_mvar, max_mvar = _finite_limits(gen, "QMIN", "QMAX")
    gen.warn(
        (min_mw != gen.limit("PMIN")) | (max_mw != gen.limit("PMAX")),
        f"an infinite PMIN or PMAX is taken as {UNLIMITED_MW:,.0f} MW",
    )
    gen.warn(gen["PC1"] != gen["PC2"], "capability curves are not modelled; QMIN and QMAX hold")
    gen.warn(
        (min_mw < 0) & (max_mw == 0) & (min_mvar != max_mvar),
        "a dispatchable load's power factor is not held; its MVAr are free within their limits",
    )
    fuel = case.labels("genfuel", len(case.table("gen")))
    units = Generators.build(
        _unit_names(gen, case),
        bus=numbers.get_indexer(gen.whole("GEN_BUS")),
        min_mw=min_mw,
        max_mw=max_mw,
        min_mvar=min_mvar,
        max_mvar=max_mvar,
        ramp_mw_per_min=_ramps(gen),
        must_run=max_mw <= 0,  # loads and condensers
    )
    return units if fuel is None else replace(units, fuel=fuel[gen.rows])


def _unit_names(gen: CaseTable, case: CaseFile) -> list[str]:
    labels = case.labels("gen_name", len(case.table("gen")))
    if labels is None:
        return gen.names("G")
    names: list[str] = labels[gen.rows].tolist()
    if all(names) and len(set(names)) == len(names):
        return names
    warn(f"{case.place('gen_name')}: a name is empty or repeated, so units are G1, G2, ... by row")
    return gen.names("G")


def _ramps(gen: CaseTable) -> Array:
    """MW/min, from the longest period for which the file gives a ramp."""
    agc, in_10, in_30 = (gen.limit(column) for column in ("RAMP_AGC", "RAMP_10", "RAMP_30"))
    is_copied = (agc > 0) & (agc == in_10) & (agc == in_30)
    gen.warn(
        is_copied & np.isfinite(agc),
        "RAMP_10 and RAMP_30 repeat RAMP_AGC, so all three are taken as MW/min",
    )
    return np.select(
        [is_copied, in_30 > 0, in_10 > 0, agc > 0], [agc, in_30 / 30, in_10 / 10, agc], np.inf
    )


def _links(dcline: CaseTable, numbers: pd.Index) -> Links:
    dcline.warn(
        np.ones(len(dcline), dtype=bool),
        "HVDC links carry real power only; their losses and reactive power are not modelled",
    )
    min_mw, max_mw = _finite_limits(dcline, "PMIN", "PMAX")
    return Links.build(dcline.names("DC"), **_ends(dcline, numbers), min_mw=min_mw, max_mw=max_mw)


def _finite_limits(table: CaseTable, low: str, high: str) -> tuple[Array, Array]:
    lowest, highest = table.limits(low, high)
    return (
        np.where(lowest < -LARGEST, np.minimum(-UNLIMITED_MW, highest), lowest),
        np.where(highest > LARGEST, np.maximum(UNLIMITED_MW, lowest), highest),
    )
