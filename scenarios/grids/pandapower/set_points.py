"""Reading a net's fixed demand, and the set points with which `gridmpc flow` matches `runpp`."""

from collections.abc import Iterator
from copy import deepcopy
from typing import Any

import numpy as np
import pandas as pd

from scenarios.grids.inventory import extra_reference_bus_notes
from scenarios.grids.pandapower.network import AcTopology
from scenarios.grids.pandapower.tables import in_service, is_dispatched, numbers
from scenarios.reading.problems import listing
from simulator.data.arrays import Array
from simulator.network.grid import Grid
from simulator.scenario.stored import StoredPowerFlow

UNSUPPORTED_OPTIONS = {
    "enforce_q_lims": False,
    "enforce_p_lims": False,
    "consider_line_temperature": False,
    "tdpf": False,
    "neglect_open_switch_branches": False,
    "trafo3w_losses": "hv",
    "run_control": False,
}
"""The `user_pf_options` that change the result of `runpp` and are not read, with their defaults."""
_ASYMMETRIC_KINDS = ("asymmetric_load", "asymmetric_sgen")
FIXED_POWER_KINDS = ("load", "sgen", "storage", "motor", "ward", "xward", *_ASYMMETRIC_KINDS)


def read_set_points(
    net: Any, network: AcTopology, units: pd.DataFrame, grid: Grid
) -> StoredPowerFlow:
    mva, faults = units.mva.copy(), list(_power_flow_errors(net, units, grid))
    if extra_reference_bus_notes(grid) or net.user_pf_options.get("distributed_slack"):
        try:
            solved = _solved_mw(net).reindex(mva.index).dropna()
            mva[solved.index] = solved
        except Exception as error:  # It raises almost anything at a network that it cannot solve.
            faults.append(f"runpp is needed to share the load among the slacks, and says {error!r}")
    slacks, angle = network.energised(net, "ext_grid"), np.zeros(len(grid.buses))
    angle[network.node[network.bus_rows(slacks.bus)]] = np.radians(numbers(slacks, "va_degree"))
    shares = _zip_load_shares(net, network, grid)
    if not np.isfinite(shares).all():
        faults.append("a load that depends on voltage cancels the other power at its bus exactly")
    return StoredPowerFlow(
        {("generator", name): value for name, value in mva.items()},
        numbers(in_service(net, "dcline"), "p_mw"),
        np.isin(np.arange(len(grid.buses)), units.bus[units.vm_pu.notna()]),
        np.where(grid.buses.is_reference, grid.buses.setpoint_pu * np.exp(1j * angle), np.nan),
        voltage_shares=shares if shares.any() else None,
        faults=tuple(faults),
    )


def _power_flow_errors(net: Any, units: pd.DataFrame, grid: Grid) -> Iterator[str]:
    for option, default in UNSUPPORTED_OPTIONS.items():
        if net.user_pf_options.get(option, default) != default:
            hint = ", and ask for --reactive-limits" * (option == "enforce_q_lims")
            yield f"the option {option} is not supported; remove it from user_pf_options{hint}"
    disagrees = np.abs(units.vm_pu - grid.buses.setpoint_pu[units.bus]) > 1e-5
    if names := listing(units.index[disagrees]):
        yield f"the voltage set point of {names} differs from another at its bus"


def _solved_mw(net: Any) -> pd.Series:
    """The real power of each ext_grid and gen, as solved by pandapower's own power flow."""
    from pandapower import runpp

    runpp(solved := deepcopy(net), numba=False)
    kinds = ("ext_grid", "gen")
    return pd.concat([solved[f"res_{kind}"].p_mw.add_prefix(f"{kind}_") for kind in kinds])


def _zip_load_shares(net: Any, network: AcTopology, grid: Grid) -> Array:
    parts = voltage_dependent_demand(net, network)
    parts = parts * net.user_pf_options.get("voltage_depend_loads", True)
    parts = np.stack([parts.real, parts.imag], axis=1)
    with np.errstate(all="ignore"):
        return np.where(parts == 0, 0, parts / [grid.buses.demand_mw, grid.buses.demand_mvar])


def read_demand(net: Any, network: AcTopology) -> Array:
    """The net demand of all fixed-power elements, as complex MVA by bus at 1 p.u. voltage."""
    tables = {kind: _fixed_elements(net, network, kind) for kind in FIXED_POWER_KINDS}
    by_kind = [_sum_by_bus(network, x, _consumption(x, kind)) for kind, x in tables.items()]
    return np.asarray(np.sum(by_kind, axis=0))


def voltage_dependent_demand(net: Any, network: AcTopology) -> Array:
    """The constant-current and constant-impedance parts of the demand, as complex MVA by bus."""
    loads = _fixed_elements(net, network, "load")
    mva, parts = _consumption(loads, "load"), []
    for model in "iz":
        real, reactive = (numbers(loads, f"const_{model}_{x}_percent", 0) / 100 for x in "pq")
        parts.append(_sum_by_bus(network, loads, real * mva.real + 1j * reactive * mva.imag))
    return np.array(parts)


def _fixed_elements(net: Any, network: AcTopology, kind: str) -> pd.DataFrame:
    """The energised elements of one kind with fixed power. An xward is both that and a unit."""
    table = network.energised(net, kind)
    return table if kind == "xward" else table[~is_dispatched(table, kind)]


def _consumption(table: pd.DataFrame, kind: str) -> Array:
    if kind.endswith("ward"):
        return np.asarray(numbers(table, "ps_mw") + 1j * numbers(table, "qs_mvar"))
    if kind == "motor":
        shaft_mw = numbers(table, "pn_mech_mw") * numbers(table, "loading_percent") / 100
        mw = shaft_mw / (numbers(table, "efficiency_percent") / 100)
        mva = mw * (1 + 1j * np.tan(np.arccos(numbers(table, "cos_phi"))))
    else:
        phases = ("_a", "_b", "_c") if kind in _ASYMMETRIC_KINDS else ("",)
        mva = sum(numbers(table, f"p{x}_mw") + 1j * numbers(table, f"q{x}_mvar") for x in phases)
    return np.asarray(mva * numbers(table, "scaling") * (-1 if kind.endswith("sgen") else 1))


def _sum_by_bus(network: AcTopology, table: pd.DataFrame, mva: Array) -> Array:
    total = np.zeros(len(network.buses), complex)
    np.add.at(total, network.bus_rows(table.bus), mva)
    return total
