"""Checks for invalid values that PyPSA itself imports without complaint."""

from collections.abc import Iterator

import numpy as np

from scenarios.grids.pypsa.components import PypsaTable, PypsaTables
from scenarios.grids.pypsa.devices import was_initially_on
from scenarios.reading.problems import listing
from simulator.data.arrays import Array

Checks = Iterator[tuple[str, Array | np.bool_]]
"""Pairs of an error message, with {} for component names, and a mask of the rows that fail."""


def invalid_values(parts: PypsaTables) -> Iterator[str]:
    for kind, part in parts.items():
        for attribute, names in part.unmatched_columns():
            shown = listing(map(repr, names))
            yield f"the series {attribute} of {kind} has columns for none of them: {shown}"
        for cause, applies in (*_common_checks(part, parts["buses"].names), *_checks_by_kind(part)):
            if applies.any():
                yield cause.format(f"{kind} {listing(part.names[applies])}")
    if len(both := np.intersect1d(parts["stores"].names, parts["storage_units"].names)):
        yield f"stores {listing(both)} have the names of storage_units; rename them"


def _common_checks(part: PypsaTable, buses: Array) -> Checks:
    yield "{} are listed twice", part.table.index.duplicated()
    yield "a row has no name: {}", np.isin(part.names, ("", "nan"))
    for end in sorted({"bus", "bus0", "bus1"} & set(part.table)):
        yield f"the {end} of {{}} is no bus", ~np.isin(part[end], buses)
    for attribute in ("p_max_pu", "p_min_pu", "s_max_pu", "marginal_cost", "inflow"):
        if attribute in part.table:
            yield f"{attribute} of {{}} has a gap", ~np.isfinite(part.series(attribute)).all(axis=1)
    if "standing_loss" in part.table:
        loss = part["standing_loss"]
        yield "standing_loss of {} must be from 0 to under 1", (loss < 0) | (loss >= 1)
        yield "the sign of {} is negative", part["sign"] < 0
    if "p_nom" in part.table:
        sign = part["sign"] if "sign" in part.table else 1
        yield "the sign of {} is 0 or infinite", ~np.isfinite(sign) | (sign == 0)
        yield "p_nom of {} is negative", part.capacity("p_nom") * sign < 0


def _checks_by_kind(part: PypsaTable) -> Checks:
    match part.kind:
        case "loads":
            yield "p_set of {} has a gap", ~np.isfinite(part.series("p_set")).all(axis=1)
        case "links":
            yield from _link_checks(part)
        case "stores":
            yield from _store_checks(part)
        case "shunt_impedances":
            yield "the sign of {} is not -1", part["sign"] != -1
        case "generators":
            yield from _generator_checks(part)
        case "storage_units":
            yield from _storage_checks(part)
        case "lines" | "transformers":
            yield from _branch_checks(part)


def _link_checks(links: PypsaTable) -> Checks:
    (low, high), share = links.limits_mw(), links["efficiency"]
    yield "p_min_pu of {} is above p_max_pu", (low > high).any(axis=1)
    yield "efficiency of {} must be above 0, and at most 1", (share <= 0) | (share > 1)
    yield (
        "{} can flow backwards, and PyPSA then takes their losses or cost for a gain; write each "
        "as two one-way links",
        (low < 0).any(axis=1) & ((share != 1) | links.is_non_default("marginal_cost")),
    )


def _store_checks(stores: PypsaTable) -> Checks:
    size, low, high = stores.capacity("e_nom"), stores["e_min_pu"], stores["e_max_pu"]
    level = stores["e_initial"] * ~stores["e_cyclic"]
    yield "e_nom or e_min_pu of {} is negative", (size < 0) | (low < 0)
    yield "e_min_pu of {} is above e_max_pu", low > high
    yield "e_initial of {} is not from 0 to e_nom", (level < 0) | (level > size * high * (1 + 1e-9))


def _generator_checks(units: PypsaTable) -> Checks:
    is_empty = units.series("p_min_pu") > units.series("p_max_pu")
    is_empty = np.where(units["committable"], is_empty.all(axis=1), is_empty.any(axis=1))
    yield "p_min_pu of {} is above p_max_pu", is_empty
    yield "control of {} is not PQ, PV or Slack", ~np.isin(units["control"], ("PQ", "PV", "Slack"))
    is_committable = units["committable"]
    yield "{} are committed in modules of p_nom_mod", is_committable & (units["p_nom_mod"] > 0)
    yield "{} are committable, and have a negative sign", is_committable & (units["sign"] < 0)
    for attribute in ("start_up_cost", "shut_down_cost"):
        yield f"{attribute} of {{}} is negative", is_committable & (units[attribute] < 0)
    yield "marginal_cost_quadratic of {} is negative", units["marginal_cost_quadratic"] < 0
    for attribute in ("ramp_limit_up", "ramp_limit_down"):
        yield f"{attribute} of {{}} is negative", units[attribute] < 0
    for attribute, switch in (("ramp_limit_start_up", "start"), ("ramp_limit_shut_down", "stop")):
        yield (
            f"{attribute} of {{}} is under p_min_pu, so they could never {switch}; raise it to "
            "p_min_pu or above",
            is_committable & (units[attribute] < units["p_min_pu"] - 1e-9),
        )
    is_low = units["p_init"] < units["p_min_pu"] * units.capacity("p_nom") - 1e-6
    yield (
        "p_init of {} is under p_min_pu; for a unit that was off, set up_time_before to 0",
        is_committable & was_initially_on(units) & is_low,
    )


def _storage_checks(units: PypsaTable) -> Checks:
    if (units["sign"] < 0).any():  # That is reported, and would turn the checks below.
        return
    low, high = (units.series(x) for x in ("p_min_pu", "p_max_pu"))
    yield "{} cannot stand idle, for p_min_pu or p_max_pu", ((low > 0) | (high < 0)).any(axis=1)
    low, high, level = low.min(axis=1), high.max(axis=1), units["state_of_charge_initial"]
    for attribute, is_used in (("efficiency_store", low < 0), ("efficiency_dispatch", high > 0)):
        is_share = (units[attribute] > 0) & (units[attribute] <= 1)
        yield f"{attribute} of {{}} must be above 0, and at most 1", is_used & ~is_share
    energy = units.capacity("p_nom") * units["max_hours"]
    yield "max_hours of {} is negative or infinite", (energy < 0) | ~np.isfinite(energy)
    yield (
        "state_of_charge_initial of {} is not from 0 to p_nom times max_hours",
        ~units["cyclic_state_of_charge"] & ((level < 0) | (level > energy * (1 + 1e-9))),
    )


def _branch_checks(part: PypsaTable) -> Checks:
    r, x, size = part["r_pu"], part["x_pu"], part.capacity("s_nom")
    yield "the impedance of {} needs v_nom and s_nom above 0", ~np.isfinite(r + x)
    yield "{} have no impedance", (r == 0) & (x == 0)
    is_closed = (
        (size < 0)
        | (part.series("s_max_pu") <= 0).any(axis=1)
        | (part["s_nom_extendable"] & (size == 0))
    )
    yield "{} may carry nothing; to take them out, set active to False", is_closed
    yield "v_ang_max of {} is not above 0", part["v_ang_max"] <= 0
    if "tap_ratio" in part.table:
        yield "tap_ratio of {} is not above 0", part["tap_ratio"] <= 0
        yield "tap_side of {} is not 0 or 1", ~np.isin(part["tap_side"], (0, 1))
