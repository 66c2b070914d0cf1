"""Detecting PyPSA data that gridmpc does not model and that would change the optimum.

Each attribute is listed here as modelled or as having no effect. Any other is refused wherever it
is not at its default, and that includes those that a later release of PyPSA adds.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from scenarios.grids.matpower.tables import UNLIMITED_MW
from scenarios.grids.pypsa.components import (
    BRANCHES,
    MODELLED_KINDS,
    PypsaTable,
    PypsaTables,
    matches,
)
from scenarios.grids.refusals import Refusal
from scenarios.reading.problems import listing
from simulator.data.arrays import Array

COMMITMENT_DATA = (
    *("start_up_cost", "shut_down_cost", "stand_by_cost", "min_up_time", "min_down_time"),
    *("up_time_before", "down_time_before", "ramp_limit_start_up", "ramp_limit_shut_down"),
)
BRANCH_DATA = ("bus0", "bus1", "r", "x", "g", "b", "s_nom", "num_parallel", "v_ang_max")
MODELLED_AS_CONSTANT = {
    "buses": ("v_nom", "x", "y", "v_mag_pu_min", "v_mag_pu_max"),
    "lines": BRANCH_DATA,
    "transformers": (*BRANCH_DATA, "model", "tap_ratio", "tap_side", "tap_position", "phase_shift"),
    "links": ("bus0", "bus1", "p_nom", "efficiency", "marginal_cost"),
    "generators": (
        *("bus", "sign", "p_nom", "p_init", "marginal_cost_quadratic", "committable"),
        *("ramp_limit_up", "ramp_limit_down", *COMMITMENT_DATA),
    ),
    "storage_units": (
        *("bus", "sign", "p_nom", "max_hours", "marginal_cost"),
        *("efficiency_store", "efficiency_dispatch", "standing_loss"),
        *("state_of_charge_initial", "cyclic_state_of_charge"),
    ),
    "stores": (
        "bus",
        "sign",
        "e_nom",
        "e_min_pu",
        "e_max_pu",
        "e_initial",
        "e_cyclic",
        "standing_loss",
    ),
    "loads": ("bus", "sign"),
    "shunt_impedances": ("bus", "sign", "g", "b"),
}
MODELLED_AS_SERIES = {
    **dict.fromkeys(BRANCHES, ("s_max_pu",)),
    "links": ("p_min_pu", "p_max_pu"),
    "generators": ("p_min_pu", "p_max_pu", "marginal_cost", "efficiency"),
    "storage_units": ("p_min_pu", "p_max_pu", "inflow"),
    "loads": ("p_set",),
}
NO_EFFECT = (
    # Labels, and what only a power flow uses.
    *("name", "type", "carrier", "unit", "location", "active", "length", "weight"),
    *("control", "q_set", "v_mag_pu_set", "v_ang_min"),
    # Investment. Extendable capacities are taken from the solution.
    *("build_year", "lifetime", "capital_cost", "overnight_cost", "discount_rate", "fom_cost"),
    *("terrain_factor", "state_of_charge_initial_per_period", "cyclic_state_of_charge_per_period"),
    *("e_initial_per_period", "e_cyclic_per_period"),
    *(f"{x}_nom_{y}" for x in "pse" for y in ("extendable", "min", "max", "mod", "set")),
    # These act only through another attribute or a global constraint, which is itself refused.
    *("maintenance_duration", "maintenance_pu", "maintenance_events", "cyclic_delay", "p_init"),
)
REMEDIES = {
    "p_set": "clear it. It is read for links and non-committable generators, within their limits",
    "state_of_charge_set": "clear it; storage.NAME.terminal_mwh sets the last level",
    **dict.fromkeys(
        ("phase_shift_min", "phase_shift_max"), "set it to 0, and give a fixed phase_shift"
    ),
}
ELECTRIC_CARRIERS = r"^(?:(?:hv)?[ad]c|el|elec.*|power|[lmh]v|(?:low|medium|high)[ _-]voltage|)$"
"""Matches the bus carriers that count as electricity. Other carriers are rejected."""
NON_DEVICE_TABLES = ("carriers", "line_types", "transformer_types", "sub_networks", "shapes")


def fatal_problems(network: Any, parts: PypsaTables) -> Iterator[str]:
    """Yield the reasons why the network cannot be loaded at all, even for a power flow."""
    if network.has_scenarios or isinstance(network.snapshots, pd.MultiIndex):
        yield "it has investment periods or scenarios; save one of them as a network of its own"
        return
    for part in parts.values():
        if len(names := part.extendable_names()) and not network.is_solved:
            yield f"it chooses the capacities of {part.kind} {listing(names)}; solve it first"
        for attribute, names in part.piecewise_attributes():
            if attribute not in NO_EFFECT and (part.kind, attribute) != (
                "generators",
                "efficiency",
            ):
                rows = f"{part.kind} {listing(names)}"
                yield f"no piecewise {attribute} is read: {rows}; give one value"
    buses, links = parts["buses"], parts["links"]
    others = [parts[kind]["bus"] for kind in ("generators", "loads", "storage_units")]
    only_stores = np.setdiff1d(parts["stores"]["bus"], np.concatenate(others))
    is_other = ~matches(ELECTRIC_CARRIERS, buses["carrier"]) & ~np.isin(buses.names, only_stores)
    if is_other.any():
        yield (
            f"it couples other carriers, at buses {listing(buses.names[is_other])}; remove those "
            "buses, or set their carrier to AC if they are electric"
        )
    further_ends = links.table.filter(regex=r"^bus([2-9]|\d\d+)$").fillna("")
    if (has_ports := (further_ends != "").any(axis=1)).any():
        shown = listing(links.names[has_ports])
        yield f"it couples more than two buses, by links {shown}; set active to False"
    for other in network.components:
        is_known = other.list_name in (*MODELLED_KINDS, *NON_DEVICE_TABLES, "global_constraints")
        if not is_known and len(names := PypsaTable(network, other.list_name).names):
            yield f"{other.list_name} {listing(names)} are not read; set active to False"


def refusals(source: object, network: Any, parts: PypsaTables, hours: Array) -> Iterator[Refusal]:
    """Yield the reasons why the network cannot be optimised. `hours` are the snapshots' lengths."""
    causes = [cause for part in parts.values() for cause in _unmodelled_attributes(part, hours)]
    units = parts["generators"]
    emits = np.isin(units["carrier"], network.carriers.query("co2_emissions != 0").index)
    if (is_odd := emits & (units.varies("efficiency") | (units["efficiency"] <= 0))).any():
        names = listing(units.names[is_odd])
        causes.append(
            f"the CO2 of generators {names} needs one efficiency above 0 for all snapshots"
        )
    for cause in (*causes, *_unmodelled_constraints(network), *_infinite_capacities(parts)):
        yield Refusal(f"{source}: {cause}")


def _unmodelled_attributes(part: PypsaTable, hours: Array) -> Iterator[str]:
    passed = (*NO_EFFECT, *MODELLED_AS_SERIES.get(part.kind, ()))
    for attribute in part.defaults.index.intersection(part.table.columns):
        is_port = part.kind == "links" and attribute[-1].isdigit()  # As bus2, which is unused here.
        if attribute in passed or is_port:
            continue
        if attribute in MODELLED_AS_CONSTANT[part.kind]:
            rows, what = part.varies(attribute), f"the series {attribute}"
            remedy = "give one value for all snapshots"
        else:
            rows, what = part.is_non_default(attribute), attribute
            default = part.defaults[attribute]
            reset = "clear it" if pd.isna(default) else f"set it to {default}"
            remedy = REMEDIES.get(attribute, reset)
        if rows.any() and (rows := rows & _could_affect_optimum(part, attribute, hours)).any():
            yield f"{what} of {part.kind} {listing(part.names[rows])} is not modelled; {remedy}"


def _could_affect_optimum(part: PypsaTable, attribute: str, hours: Array) -> Array:
    """Whether an attribute could affect the optimum, for each component. It cannot where PyPSA
    ignores it, or where it is a limit that never binds. `hours` are the snapshots' lengths."""
    if attribute in COMMITMENT_DATA:
        return part["committable"]
    if attribute == "p_set" and part.kind in ("generators", "links"):
        return np.asarray((~np.isnan(part.series("p_set")) & ~part.is_fixed()).any(axis=1))
    if attribute == "spill_cost":
        return part.is_non_default("inflow")
    if attribute in ("phase_shift_min", "phase_shift_max"):
        return np.asarray(part["phase_shift_min"] < part["phase_shift_max"])
    if attribute in ("e_sum_min", "e_sum_max"):
        least, most = np.sort([mw @ hours / part["sign"] for mw in part.range_mw()], axis=0)
        return np.asarray((part["e_sum_min"] > least) | (part["e_sum_max"] < most))
    if part.kind == "links" and attribute in ("ramp_limit_up", "ramp_limit_down"):
        span = part.series("p_max_pu").max(axis=1) - part.series("p_min_pu").min(axis=1)
        return np.asarray((part.series(attribute) < span[:, None]).any(axis=1))
    return np.ones(len(part), bool)


def _unmodelled_constraints(network: Any) -> Iterator[str]:
    """Describe unmodelled global constraints. Expansion limits cannot bind at fixed capacity."""
    limits, carriers = network.global_constraints, network.carriers
    counted = [name for name in carriers.select_dtypes("number") if carriers[name].any()]
    applies = (limits["type"] == "primary_energy") & limits["carrier_attribute"].isin(counted)
    if (applies := applies | (limits["type"] == "operational_limit")).any():
        yield (
            f"global_constraints {listing(limits.index[applies])} are not modelled; remove them, "
            "and state their shadow prices as costs.co2, or in the generators' marginal_cost"
        )


def _infinite_capacities(parts: PypsaTables) -> Iterator[str]:
    if parts["loads"].series("p_set").clip(0).sum(axis=0).max() > UNLIMITED_MW:
        for part in (parts[kind] for kind in ("generators", "storage_units", "links")):
            if (is_infinite := np.isinf(part["p_nom"]) & ~part["p_nom_extendable"]).any():
                yield (
                    f"an infinite p_nom is read as {UNLIMITED_MW:,.0f} MW, which is under the peak "
                    f"demand; give {part.kind} {listing(part.names[is_infinite])} a finite one"
                )
