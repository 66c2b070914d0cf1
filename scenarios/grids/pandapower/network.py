"""Building the buses and branches from pandapower's per-unit model of the passive network.

Its converter is used for tap changers, transformer equivalents, shunts and open switches. It is
given a copy of the net with no loads, units or costs, because it alters or drops their data.
"""

from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from scenarios.grids.case import concat
from scenarios.grids.matpower.columns import COLUMNS
from scenarios.grids.pandapower.tables import DC_TABLES, UNMODELLED, in_service, numbers
from simulator.data.arrays import Array
from simulator.network.grid import Branches, Buses

CONVERTER_OPTIONS = ("trafo_model", "switch_rx_ratio", "calculate_voltage_angles")
"""The `user_pf_options` that the converter honours."""
WIDEST_PU = (0.5, 1.5)
"""The widest voltage limits used. A linearised model might chase pandapower's 0 and 2 p.u."""
_INJECTIONS = ("load", "sgen", "storage", "motor", "asymmetric_load", "asymmetric_sgen", "dcline")
_WINDINGS = ("hv", "mv", "lv")
_REFERENCE = 3


@dataclass(frozen=True, eq=False)
class AcTopology:
    """The buses and branches that are connected to a slack. Auxiliary buses come last."""

    buses: Buses
    branches: Branches
    """The branches. Those that represent closed bus-bus switches still have zero impedance."""
    node: Array
    """For each bus, the row of the first bus that closed switches join it to."""

    def bus_rows(self, bus: pd.Series) -> Array:
        """The row in `buses` of each pandapower bus index, or -1 if the bus is de-energised."""
        return np.asarray(pd.Index(self.buses.name).get_indexer(bus))

    def energised(self, net: Any, kind: str) -> pd.DataFrame:
        """The elements of one table that are in service at an energised bus."""
        table = in_service(net, kind)
        return table[self.bus_rows(table.bus) >= 0]


def read_network(net: Any, has_costs: bool) -> AcTopology:
    passive, ppc = _convert_to_ppc(net, has_costs)
    bus, branch = (
        pd.DataFrame(ppc[name].real[:, :13], columns=COLUMNS[name][:13])
        for name in ("bus", "branch")
    )
    ppc_row = passive._pd2ppc_lookups["bus"][net.bus.index]
    is_kept = (ppc_row >= 0) & (ppc_row < len(bus)) & net.bus.in_service.to_numpy(bool)
    added = np.setdiff1d(bus.index, ppc_row[is_kept])
    name = np.append(net.bus.index[is_kept], net.bus.index.max() + 1 + np.arange(len(added)))
    ppc_row = np.append(ppc_row[is_kept], added)
    first = np.unique(ppc_row, return_index=True)[1]
    is_tied = first[ppc_row] != np.arange(len(ppc_row))

    branches = _build_branches(passive, branch, first, ppc["internal"]["branch_is"])
    shunt = np.where(is_tied, 0, (bus.GS + 1j * bus.BS).to_numpy()[ppc_row])
    of_branches = np.zeros(len(name), complex)
    for at, admittance in _branch_shunts(branches, ppc):
        np.add.at(of_branches, at, admittance * ppc["baseMVA"])
    buses = Buses.build(
        name,
        shunt_mw=shunt.real,
        ac_shunt_mw=of_branches.real,
        shunt_mvar=shunt.imag + of_branches.imag,
        min_pu=numbers(net.bus.reindex(name), "min_vm_pu", 0).clip(min=WIDEST_PU[0]),
        max_pu=numbers(net.bus.reindex(name), "max_vm_pu", 2).clip(max=WIDEST_PU[1]),
        is_reference=(bus.BUS_TYPE.to_numpy()[ppc_row] == _REFERENCE) & ~is_tied,
    )
    ties = Branches.build(
        [f"switch_to_{number}" for number in name[is_tied]],
        from_bus=first[ppc_row][is_tied],
        to_bus=np.flatnonzero(is_tied),
        reactance_pu=0,
    )
    is_bypassed = branches.from_bus == branches.to_bus
    return AcTopology(buses, concat(branches.take(~is_bypassed), ties), first[ppc_row])


def _convert_to_ppc(net: Any, has_costs: bool) -> tuple[Any, dict[str, Any]]:
    """Run pandapower's converter on a passive copy of the net. Returns the copy and its ppc."""
    from pandapower.converter.pypower import to_ppc

    passive = deepcopy(net)
    for kind in {*_INJECTIONS, *UNMODELLED, *DC_TABLES, "poly_cost", "pwl_cost"} & net.keys():
        passive[kind] = net[kind][:0]
    passive["ext_grid"] = net.ext_grid.assign(vm_pu=1.0, va_degree=0.0)
    passive["gen"] = net.gen.assign(vm_pu=1.0, reactive_capability_curve=False)
    passive.pop("q_capability_characteristic", None)
    for kind in ("line", "trafo", "trafo3w"):
        loading = numbers(net[kind], "max_loading_percent", 0 if has_costs else 100)
        passive[kind]["max_loading_percent"] = loading
    options = {key: x for key, x in net.user_pf_options.items() if key in CONVERTER_OPTIONS}
    return passive, to_ppc(passive, init="flat", voltage_depend_loads=False, mode="pf", **options)


def _build_branches(passive: Any, branch: pd.DataFrame, row_of: Array, is_in: Array) -> Branches:
    kinds = passive._pd2ppc_lookups["branch"] or ["line"]
    elements = pd.concat([_branch_labels(passive, kind) for kind in kinds])[is_in]
    return Branches.build(
        elements["name"].to_numpy(str),
        from_bus=row_of[branch.F_BUS.to_numpy(int)],
        to_bus=row_of[branch.T_BUS.to_numpy(int)],
        resistance_pu=branch.BR_R,
        reactance_pu=branch.BR_X,
        charging_pu=branch.BR_B,
        rating_mva=np.where(branch.RATE_A > 0, branch.RATE_A, np.inf),
        tap=branch.TAP,
        shift_degrees=branch.SHIFT,
        circuits=elements["circuits"],
        device=elements["device"].to_numpy(str),
    )


def _branch_labels(passive: Any, kind: str) -> pd.DataFrame:
    """The name, parallel circuits and parent device of each branch converted from one table."""
    table = passive[kind][passive._impedance_bb_switches] if kind == "switch" else passive[kind]
    names = [f"{kind}_{index}" for index in table.index]
    if kind == "trafo3w":
        windings = [f"{name}_{side}" for side in _WINDINGS for name in names]
        return pd.DataFrame({"name": windings, "circuits": 1, "device": names * len(_WINDINGS)})
    return pd.DataFrame({"name": names, "circuits": numbers(table, "parallel", 1), "device": ""})


def _branch_shunts(branches: Branches, ppc: dict[str, Any]) -> list[tuple[Array, Array]]:
    """The branches' shunt admittances that `Branches` cannot hold, as (bus rows, p.u.) pairs.

    These are iron losses and conductance, the difference between a branch's two ends, and all
    that is left of a branch whose ends a closed switch joins.
    """
    conductance, more_g, more_b = (
        ppc.get(f"branch_{name}", np.zeros(len(branches))).real
        for name in ("g", "g_asym", "b_asym")
    )
    is_bypassed = branches.from_bus == branches.to_bus
    half = (conductance + 1j * branches.charging_pu * is_bypassed) / 2
    loops = branches.take(is_bypassed & (branches.reactance_pu != 0))
    ratio = loops.tap * np.exp(1j * np.radians(loops.shift_degrees))
    circulating = np.abs(1 / ratio - 1) ** 2 / (loops.resistance_pu + 1j * loops.reactance_pu)
    return [
        (branches.from_bus, half / branches.tap**2),
        (branches.to_bus, half + (more_g + 1j * more_b) / 2),
        (loops.from_bus, circulating),
    ]
