"""pandapower networks, through its own converter to MATPOWER's tables."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from scenarios.grids.case import NO_COSTS, Case
from scenarios.grids.inventory import Inventory
from scenarios.grids.live import extra
from scenarios.grids.matpower.arrays import fields_of
from scenarios.grids.matpower.columns import COLUMNS, CONSTANTS
from scenarios.grids.matpower.reader import case_of
from scenarios.grids.matpower.tables import CaseFile
from scenarios.reading.problems import listing
from simulator.errors import InputError
from simulator.grid import Array

BUS, GEN, BRANCH, DCLINE, GENCOST = (
    {name: place for place, name in enumerate(COLUMNS[table])}
    for table in ("bus", "gen", "branch", "dcline", "gencost")
)
CONVERTED = (
    *("bus", "line", "trafo", "trafo3w", "impedance", "switch", "shunt", "ward", "xward", "dcline"),
    *("load", "sgen", "storage", "motor", "gen", "ext_grid", "poly_cost", "pwl_cost"),
)
LABELS_ONLY = ("res_", "_", "bus_geodata", "line_geodata", "trafo_characteristic", "group")
COSTS = ("poly_cost", "pwl_cost")
NO_LIMIT = 1e8
"""pandapower writes 1e9 where none is given."""
TIE_PU = 1e-5


def read_pandapower(source: Path, text: str) -> Case:
    pandapower, inventory = extra("pandapower", source), Inventory()
    try:
        net = pandapower.from_json_string(text, convert=True)
        if gaps := list(_gaps(net)):
            raise InputError(*(f"{source}: {gap}" for gap in gaps))
        has_costs = bool(len(net.poly_cost) + len(net.pwl_cost))
        _name_unconverted(net, inventory)
        lines, net["dcline"] = net.dcline[net.dcline.in_service], net.dcline[:0]
        ppc = _converted(net, has_costs, inventory)
    except InputError:
        raise
    except Exception as error:  # It raises almost anything at a network that it cannot take.
        raise InputError(f"{source}: pandapower cannot convert it: {error!r}") from None
    inventory.left_out.extend(f"pandapower's {x}" for x in ppc if x.endswith("_asym"))
    tables, names = _tables(net, ppc, inventory)
    tables["dcline"], names["dcline"] = (
        _links(lines, inventory),
        [f"dcline_{x}" for x in lines.index],
    )
    case = case_of(CaseFile(source, fields_of(tables), {}, inventory, names))
    fault = f"{source}: the network has no costs; {NO_COSTS}"
    return case if has_costs else replace(case, cost_faults=dict.fromkeys(case.cost_faults, fault))


def _gaps(net: Any) -> Iterator[str]:
    """Its converter would spread such a gap over other buses."""
    for kind in ("load", "sgen", "storage"):
        for column in ("p_mw", "q_mvar", "scaling"):
            if len(rows := net[kind].index[net[kind][column].isna()]):
                yield f"{column} of {kind} {listing(rows)} is not a number"


def _converted(net: Any, has_costs: bool, inventory: Inventory) -> Any:
    """Its converter gives the cost of an element that it leaves out to the last unit instead."""
    from pandapower.converter.pypower import to_ppc

    for kind in ("line", "trafo", "trafo3w"):
        stated = net[kind].reindex(columns=["max_loading_percent"]).iloc[:, 0].astype(float)
        net[kind]["max_loading_percent"] = stated.fillna(0 if has_costs else 100)
    options = {"init": "flat", "voltage_depend_loads": False, "mode": "opf" if has_costs else "pf"}
    costs = {table: net[table] for table in COSTS}
    net.update({table: rows[:0] for table, rows in costs.items()})
    units = _unit_names(net, ppc := to_ppc(net, **options))
    for table, rows in costs.items():
        is_used = np.isin(names := _costed(rows), units)
        net[table] = rows[is_used]
        if not is_used.all():
            inventory.left_out.append(
                f"the costs of {listing(names[~is_used])}, which are not dispatched"
            )
    return to_ppc(net, **options) if has_costs else ppc


def _costed(costs: Any) -> Array:
    return np.array([f"{x}_{n:.0f}" for x, n in zip(costs.et, costs.element, strict=True)], str)


def _unit_names(net: Any, ppc: dict[str, Any]) -> list[str]:
    return list(_names(net._gen_order, net, net._is_elements)[ppc["internal"]["gen_is"]].tolist())


def _costs(net: Any, gencost: Array, units: list[str]) -> Array:
    """A unit with no cost has none, whatever the converter fills in. An xward's gives no power."""
    stated = np.append(*map(_costed, (net.poly_cost, net.pwl_cost[net.pwl_cost.power_type == "p"])))
    is_missing, costs = ~np.isin(units, stated), gencost[: len(units)].copy()
    costs[is_missing] = 0
    costs[is_missing, GENCOST["MODEL"]] = CONSTANTS["POLYNOMIAL"]
    costs[np.char.startswith(units, "xward"), GENCOST["NCOST"]] = 2
    return costs


def _name_unconverted(net: Any, inventory: Inventory) -> None:
    for name, table in net.items():
        is_table = hasattr(table, "columns") and not name.startswith(LABELS_ONLY)
        if is_table and len(table) and name not in CONVERTED:
            inventory.left_out.append(f"the table {name}")
    if net.load.filter(like="const_").to_numpy(float).any():
        inventory.assumed.append("loads that depend on voltage are taken as constant power")
    if len(net.storage):
        inventory.assumed.append("storage has no level, as in pandapower; [storage.NAME] gives one")
    if net.poly_cost.filter(like="cq").to_numpy(float).any() or "q" in set(net.pwl_cost.power_type):
        inventory.left_out.append("the costs of reactive power")
    if len(net.pwl_cost) and net.poly_cost["cp0_eur"].any():
        inventory.left_out.append("cp0_eur beside piecewise costs, as in pandapower")
    if options := net.get("user_pf_options"):
        inventory.left_out.append(f"the user_pf_options {', '.join(options)}")


def _tables(
    net: Any, ppc: dict[str, Any], inventory: Inventory
) -> tuple[dict[str, Any], dict[str, list[str]]]:
    """With the network's own bus numbers, and its elements' names."""
    is_in = ppc["internal"]["branch_is"]
    bus, gen, branch = (
        ppc[name].real[:, :width].copy()
        for name, width in (("bus", 13), ("gen", 10), ("branch", 13))
    )
    ends, tap = branch[:, :2].astype(int).T, branch[:, BRANCH["TAP"]]
    half = (
        ppc.get("branch_g", np.zeros(len(is_in))).real[is_in] * ppc["baseMVA"] / 2
    )  # Iron losses.
    np.add.at(bus[:, BUS["GS"]], ends.ravel(), np.append(half / np.where(tap, tap, 1) ** 2, half))
    limits = [GEN[name] for name in ("QMAX", "QMIN", "PMAX", "PMIN")]
    gen[:, limits] = np.where(
        np.abs(gen[:, limits]) > NO_LIMIT, np.copysign(np.inf, gen[:, limits]), gen[:, limits]
    )
    branch[:, [BRANCH["RATE_B"], BRANCH["RATE_C"]]] = 0  # It fills them with a placeholder.
    gen[:, GEN["VG"]] = bus[gen[:, 0].astype(int), BUS["VM"]]  # It gives an sgen 1 p.u. to hold.
    units = _unit_names(net, ppc)
    held = gen[np.char.startswith(units, "ext_grid"), 0].astype(int)
    bus[held, BUS["BUS_TYPE"]] = CONSTANTS["REF"]  # With costs, it marks only the first.
    number, bus, ties = _own_buses(net, bus, inventory)
    gen[:, 0], branch[:, :2] = number[gen[:, 0].astype(int)], number[ends.T]
    names = {
        "gen": units,
        "bus": [f"{x:.0f}" for x in bus[:, 0]],
        "branch": _names(net._pd2ppc_lookups["branch"], net, {})[is_in].tolist()
        + [f"switch_to_{x:.0f}" for x in ties[:, 1]],
    }
    tables = {"version": "2", "baseMVA": ppc["baseMVA"], "bus": bus, "gen": gen}
    tables["branch"] = np.vstack([branch, ties])
    if "gencost" in ppc:
        tables["gencost"] = _costs(net, ppc["gencost"], units)
    return tables, names


def _own_buses(net: Any, bus: Array, inventory: Inventory) -> tuple[Array, Array, Array]:
    """Each converted bus's number; the table in the network's order; and a tie to each bus that a
    closed switch has merged with another. Buses that the converter adds come last."""
    own, place = net.bus.index.to_numpy(), net._pd2ppc_lookups["bus"][net.bus.index]
    is_kept = (place >= 0) & (place < len(bus)) & net.bus.in_service.to_numpy()
    if (lost := own[~is_kept & net.bus.in_service.to_numpy()]).size:
        inventory.left_out.append(
            f"buses that no slack reaches, with their devices: {lost.tolist()}"
        )
    added, first = np.setdiff1d(np.arange(len(bus)), place[is_kept]), own.max() + 1
    own, place = own[is_kept], place[is_kept]
    number = np.zeros(len(bus))
    number[place[::-1]], number[added] = own[::-1], first + np.arange(len(added))
    table, is_merged = bus[np.append(place, added)], np.append(number[place] != own, added < 0)
    table[:, 0] = np.append(own, number[added])
    table[is_merged, BUS["BUS_TYPE"] : BUS["BS"] + 1] = [1, 0, 0, 0, 0]
    ties = np.zeros((is_merged.sum(), 13))
    ties[:, 0], ties[:, 1] = number[place][is_merged[: len(own)]], table[is_merged, 0]
    ties[:, BRANCH["BR_X"]], ties[:, BRANCH["BR_STATUS"]] = TIE_PU, 1
    return number, table, ties


def _names(spans: dict[str, tuple[int, int]], net: Any, masks: dict[str, Array]) -> Array:
    """Such as line_3, for the converter's rows. Each winding of a trafo3w has its own."""
    names: list[str] = []
    for element, (first, last) in spans.items():
        kind = element.removesuffix("_controllable")
        index = net[kind].index[masks.get(element, slice(None))]
        if kind == "trafo3w":
            index = [f"{x}_{side}" for side in ("hv", "mv", "lv") for x in index]
        names += [
            f"{kind}_{x}" for x in (index if len(index) == last - first else range(last - first))
        ]
    return np.array(names)


def _links(lines: Any, inventory: Inventory) -> Array:
    rows = np.zeros((len(lines), 17))
    most = lines["max_p_mw"].fillna(lines["p_mw"].abs()).to_numpy(float)
    stated = {
        "F_BUS": lines["from_bus"],
        "T_BUS": lines["to_bus"],
        "BR_STATUS": 1,
        "PF": lines["p_mw"],
    }
    is_forward = lines["p_mw"].to_numpy(float) > 0  # As in pandapower, it runs one way only.
    for name, values in (stated | {"PMIN": -most * ~is_forward, "PMAX": most * is_forward}).items():
        rows[:, DCLINE[name]] = values
    if len(lines):
        inventory.left_out.append("the losses, costs and reactive power of dclines")
    return rows
