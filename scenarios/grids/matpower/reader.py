"""Building a grid from the in-service rows of a MATPOWER case's tables."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from scenarios.grids.case import Case, concat
from scenarios.grids.condensers import with_condensers
from scenarios.grids.inventory import extra_reference_bus_notes
from scenarios.grids.matpower import extensions, omissions
from scenarios.grids.matpower.costs import with_costs
from scenarios.grids.matpower.tables import MAX_FINITE, UNLIMITED_MW, CaseFile, CaseTable
from scenarios.reading.limits import MAX_BUSES
from simulator.data.arrays import Array
from simulator.devices.generators import Generators
from simulator.devices.links import Links
from simulator.errors import InputError, warn
from simulator.network.dc import find_islands
from simulator.network.grid import Branches, Buses, Grid
from simulator.scenario.stored import StoredPowerFlow

TIE_REACTANCE_PU = 1e-5
"""Reactance given to closed switches and zero-impedance branches, in p.u. on a 100 MVA base."""

_ISOLATED, _REFERENCE = 4, 3
_ENDS, _SWITCH_ENDS = ("F_BUS", "T_BUS"), ("f_bus", "t_bus")


def read_matpower(path: Path) -> Case:
    return build_case(CaseFile.read(path))


def build_case(case: CaseFile) -> Case:
    """Convert MATPOWER tables to a `Case`, with one warning that lists all data left unread."""
    omissions.refuse_dc_grid(case)
    base_mva = case.base_mva()
    bus, isolated = _bus_table(case)
    numbers = pd.Index(bus.integers("BUS_I"))
    gen, branch, dcline, switch, storage = (
        _in_service_rows(case.table(field), status, ends, numbers, isolated)
        for field, status, ends in (
            ("gen", "GEN_STATUS", ("GEN_BUS",)),
            ("branch", "BR_STATUS", _ENDS),
            ("dcline", "BR_STATUS", _ENDS),
            ("switch", "status", _SWITCH_ENDS),
            ("storage", "status", ("storage_bus",)),
        )
    )
    units, faults = with_costs(_read_generators(gen, numbers, case), gen.rows, case)
    tie_pu = TIE_REACTANCE_PU * base_mva / 100
    grid = Grid(
        base_mva,
        _read_buses(bus, gen, units.bus),
        concat(_read_branches(branch, numbers, tie_pu), _closed_switches(switch, numbers, tie_pu)),
        units,
        storage=extensions.read_storage(storage, numbers, case),
        links=_read_links(dcline, numbers),
    )
    bus.warn(_has_unsupplied_load(grid), "it has load, but no path to any of the case's units")
    refusals = tuple(omissions.field_refusals(case))
    refusals += tuple(omissions.row_refusals(case, gen, dcline, storage))
    if references := extra_reference_bus_notes(grid):
        case.inventory.left_out.extend(references)
        place = bus.where(grid.buses.is_reference)
        refusals += (omissions.EXTRA_REFERENCE.refusal(place),)
    stored = _operating_point(bus, gen, dcline, storage, grid)
    read = Case(grid, cost_faults=faults, stored=stored, refusals=refusals)
    read = with_condensers(read, extensions.dc_terminals(dcline, gen, case))
    read = extensions.with_dc_losses(read, dcline, case)
    omissions.warn_of_unread(case)
    return read


def _operating_point(
    bus: CaseTable, gen: CaseTable, dcline: CaseTable, storage: CaseTable, grid: Grid
) -> StoredPowerFlow:
    """The case's stored operating point, for power flow. Bad values are not rejected here."""
    with np.errstate(all="ignore"):
        mva = gen.unchecked_column("PG") + 1j * gen.unchecked_column("QG")
        taken = storage.unchecked_column("ps") + 1j * storage.unchecked_column("qs")  # withdrawals
        voltage = bus["VM"] * np.exp(1j * np.radians(bus.unchecked_column("VA")))
    keys = [("generator", name) for name in grid.generators.name.tolist()]
    keys += [("storage", name) for name in grid.storage.name.tolist()]
    injections = dict(zip(keys, [*mva, *-taken], strict=True))
    is_regulated, has_unit = bus["BUS_TYPE"] > 1, np.isin(np.arange(len(bus)), grid.generators.bus)
    is_candidate = is_regulated & has_unit & ~(grid.buses.is_reference & has_unit).any()
    is_spare = is_candidate & (is_candidate.cumsum() == 1)  # the first PV bus, as in MATPOWER
    link_mw = dcline.unchecked_column("PF")
    return StoredPowerFlow(injections, link_mw, is_regulated, voltage, is_spare_reference=is_spare)


def _has_unsupplied_load(grid: Grid) -> Array:
    ends = np.hstack([[table.from_bus, table.to_bus] for table in (grid.branches, grid.links)])
    island, _ = find_islands(ends[0], ends[1], grid.buses.is_reference)
    supplied = island[grid.generators.bus[grid.generators.max_mw > 0]]
    return np.asarray((grid.buses.demand_mw > 0) & ~np.isin(island, supplied))


def _bus_table(case: CaseFile) -> tuple[CaseTable, Array]:
    """The buses in service, and the numbers of the isolated ones."""
    bus = case.table("bus")
    if len(bus) > MAX_BUSES:
        cause = f"{len(bus):,} buses are over the limit of {MAX_BUSES:,}"
        raise InputError(f"{case.where('bus')}: {cause}")
    numbers, kind = bus.integers("BUS_I"), bus["BUS_TYPE"]
    bus.refuse(pd.Index(numbers).duplicated(), "bus {} is listed twice", numbers)
    bus.refuse(~np.isin(kind, (1, 2, 3, 4)), "BUS_TYPE is {:g}, not 1, 2, 3 or 4", kind)
    is_isolated = kind == _ISOLATED
    if is_isolated.all():
        raise InputError(f"{case.where('bus')}: the case has no bus in service")
    has_load = is_isolated & ((bus["PD"] != 0) | (bus["QD"] != 0))
    bus.warn(
        has_load,
        f"bus {numbers[has_load.argmax()]} is isolated (type 4), so its load is dropped; "
        f"{bus['PD'][has_load].sum():g} MW is dropped in all",
    )
    return bus.take(~is_isolated), numbers[is_isolated]


def _in_service_rows(
    table: CaseTable, status: str, ends: tuple[str, ...], numbers: pd.Index, isolated: Array
) -> CaseTable:
    table = table.take(table[status] > 0)
    for end in ends:
        is_cut_off = np.isin(table.integers(end), isolated)
        table.warn(is_cut_off, "it is dropped, because its bus is isolated (type 4)")
        table = table.take(~is_cut_off)
        bus = table.integers(end)
        table.refuse(numbers.get_indexer(bus) < 0, "there is no bus {}", bus)
    return table


def _read_buses(bus: CaseTable, gen: CaseTable, unit_bus: Array) -> Buses:
    setpoint, scheduled = bus["VM"].copy(), gen["VG"]
    gen.warn(scheduled <= 0, "VG is not positive, so the bus's VM is used")
    setpoint[unit_bus[scheduled > 0]] = scheduled[scheduled > 0]  # the last wins, as in MATPOWER
    bus.warn(setpoint <= 0, "VM is not positive, so 1 p.u. is used")
    min_pu, max_pu = bus.limits("VMIN", "VMAX")
    bus.warn(max_pu <= 0, "VMAX is not positive, so no voltage is within its limits")
    return Buses.build(
        bus.integers("BUS_I"),
        area=bus.integers("BUS_AREA"),
        demand_mw=bus["PD"],
        demand_mvar=bus["QD"],
        shunt_mw=bus["GS"],
        shunt_mvar=bus["BS"],
        setpoint_pu=np.where(setpoint > 0, setpoint, 1),
        min_pu=min_pu,
        max_pu=max_pu,
        is_reference=bus["BUS_TYPE"] == _REFERENCE,
    )


def _end_bus_indices(
    table: CaseTable, numbers: pd.Index, columns: tuple[str, str] = _ENDS
) -> dict[str, Array]:
    start, end = map(table.integers, columns)
    table.refuse(start == end, "both ends are at bus {}", start)
    return {"from_bus": numbers.get_indexer(start), "to_bus": numbers.get_indexer(end)}


def _read_branches(branch: CaseTable, numbers: pd.Index, tie_pu: float) -> Branches:
    is_tie = np.hypot(branch["BR_R"], branch["BR_X"]) < tie_pu / TIE_REACTANCE_PU / MAX_FINITE
    branch.warn(is_tie, f"it has no impedance, so a reactance of {tie_pu:g} p.u. is used")
    rating, tap = branch.limit("RATE_A"), branch["TAP"]
    branch.refuse(rating < 0, "RATE_A is negative; 0 stands for unlimited")
    long_term, short_term = branch.unchecked_column("RATE_B"), branch.unchecked_column("RATE_C")
    branch.refuse(tap < 0, "TAP is negative; 0 stands for a line")
    low, high = branch.limits("ANGMIN", "ANGMAX")
    is_free = (low == 0) & (high == 0)
    return Branches.build(
        branch.names("L"),
        **_end_bus_indices(branch, numbers),
        resistance_pu=branch["BR_R"],
        reactance_pu=np.where(is_tie, tie_pu, branch["BR_X"]),
        charging_pu=branch["BR_B"],
        rating_mva=np.where(rating == 0, np.inf, rating),
        emergency_mva=np.select([short_term > 0, long_term > 0], [short_term, long_term], np.nan),
        tap=np.where(tap == 0, 1, tap),
        shift_degrees=branch["SHIFT"],
        min_angle_degrees=np.where(is_free | (low <= -360), -np.inf, low),
        max_angle_degrees=np.where(is_free | (high >= 360), np.inf, high),
    )


def _closed_switches(switch: CaseTable, numbers: pd.Index, tie_pu: float) -> Branches:
    state = switch["state"]
    switch.refuse(~np.isin(state, (0, 1)), "state is {:g}, not 0 (open) or 1 (closed)", state)
    closed = switch.take(state == 1)
    return Branches.build(
        closed.names("SW"),
        **_end_bus_indices(closed, numbers, _SWITCH_ENDS),
        reactance_pu=tie_pu,
        rating_mva=extensions.thermal_rating(closed),
    )


def _read_generators(gen: CaseTable, numbers: pd.Index, case: CaseFile) -> Generators:
    min_mw, max_mw = gen.finite_limits("PMIN", "PMAX")
    min_mvar, max_mvar = gen.finite_limits("QMIN", "QMAX")
    gen.warn(
        (min_mw != gen.limit("PMIN")) | (max_mw != gen.limit("PMAX")),
        f"an infinite PMIN or PMAX is taken as {UNLIMITED_MW:,.0f} MW",
    )
    gen.warn(
        (min_mw < 0) & (max_mw == 0) & (min_mvar * max_mvar != 0) & (min_mvar != max_mvar),
        "a dispatchable load has two reactive limits, which give no power factor, so its MVAr are "
        "free between them",
    )
    fuel = case.labels("genfuel", len(case.table("gen")))
    units = Generators.build(
        _unit_names(gen, case),
        bus=numbers.get_indexer(gen.integers("GEN_BUS")),
        min_mw=min_mw,
        max_mw=max_mw,
        min_mvar=min_mvar,
        max_mvar=max_mvar,
        ramp_mw_per_min=_ramp_rates(gen),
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
    warn(f"{case.where('gen_name')}: a name is empty or repeated, so units are G1, G2, ... by row")
    return gen.names("G")


def _ramp_rates(gen: CaseTable) -> Array:
    """Each unit's ramp rate in MW/min, from the first given of RAMP_30, RAMP_10 and RAMP_AGC."""
    agc, in_10, in_30 = (gen.limit(column) for column in ("RAMP_AGC", "RAMP_10", "RAMP_30"))
    is_copied = (agc > 0) & (agc == in_10) & (agc == in_30)
    gen.warn(
        is_copied & np.isfinite(agc),
        "RAMP_10 and RAMP_30 repeat RAMP_AGC, so all three are taken as MW/min",
    )
    return np.select(
        [is_copied, in_30 > 0, in_10 > 0, agc > 0], [agc, in_30 / 30, in_10 / 10, agc], np.inf
    )


def _read_links(dcline: CaseTable, numbers: pd.Index) -> Links:
    min_mw, max_mw = dcline.finite_limits("PMIN", "PMAX")
    ends = _end_bus_indices(dcline, numbers)
    return Links.build(dcline.names("DC"), **ends, min_mw=min_mw, max_mw=max_mw)
