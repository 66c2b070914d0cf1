"""PyPSA's buses, lines, transformers and links as this product's tables."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from scenarios.grids.case import joined
from scenarios.grids.pypsa.components import PASSIVE, Component, Parts, matches
from scenarios.grids.refusals import Refusal
from simulator.grid import USUAL_BASE_MVA, Array, Branches, Buses, Links, summed
from simulator.network.dc import find_islands


def rows_of(parts: Parts, bus_names: Array) -> Array:
    return np.asarray(pd.Index(parts["buses"].names).get_indexer(bus_names))


def at_buses(parts: Parts, kind: str, values: Array) -> Array:
    """The sum of each bus's components of this kind."""
    return summed(rows_of(parts, parts[kind]["bus"]), values, len(parts["buses"]))


def buses(parts: Parts) -> Buses:
    """Loads are those of the first snapshot. PyPSA's per unit is on 1 MVA, and its optimum leaves
    conductances out."""
    own, loads, shunts = (parts[x] for x in ("buses", "loads", "shunt_impedances"))
    mw = at_buses(parts, "shunt_impedances", shunts["g_pu"].astype(float))
    for part in (parts[kind] for kind in PASSIVE):
        for side, end in enumerate(("bus0", "bus1")):
            tap = np.ones(len(part))
            if part.kind == "transformers":
                tap = np.where(part["tap_side"] == side, part["tap_ratio"], 1)
            np.add.at(mw, rows_of(parts, part[end]), part["g_pu"] / 2 / tap**2)
    low, high = own["v_mag_pu_min"], own["v_mag_pu_max"]
    has_coordinates = own["x"].any() or own["y"].any()
    return Buses.build(
        own.names,
        demand_mw=at_buses(parts, "loads", loads["p_set"]),
        demand_mvar=at_buses(parts, "loads", loads["q_set"]),
        ac_shunt_mw=mw,
        shunt_mvar=at_buses(parts, "shunt_impedances", shunts["b_pu"].astype(float)),
        setpoint_pu=own["v_mag_pu_set"],
        min_pu=np.where(low > 0, low, 0.9),
        max_pu=np.where(np.isfinite(high), high, 1.1),
        is_reference=_is_slack(parts),
        longitude=own["x"] if has_coordinates else np.nan,
        latitude=own["y"] if has_coordinates else np.nan,
    )


def _is_slack(parts: Parts) -> Array:
    """As in PyPSA, the bus of each island's first Slack generator, or else of its first one."""
    units, count = parts["generators"], len(parts["buses"])
    ends = [rows_of(parts, np.hstack([parts[x][end] for x in PASSIVE])) for end in ("bus0", "bus1")]
    island, _ = find_islands(ends[0], ends[1], np.zeros(count, bool))
    bus = rows_of(parts, units["bus"])[np.argsort(units["control"] != "Slack", kind="stable")]
    _, first = np.unique(island[bus], return_index=True)
    return np.isin(np.arange(count), bus[first])


def branches(parts: Parts) -> Branches:
    return joined(*(_branches(parts, parts[kind]) for kind in PASSIVE))


def _branches(parts: Parts, part: Component) -> Branches:
    """A tap at the far side is moved to the near one. A DC line's flow follows its resistance."""
    is_line, start, names = part.kind == "lines", rows_of(parts, part["bus0"]), part.names
    tap = np.ones(len(part)) if is_line else part["tap_ratio"]
    turned = 1.0 if is_line else np.where(part["tap_side"] == 1, tap, 1)
    is_dc = matches("dc$", parts["buses"]["carrier"])[start]
    r, x = (part[name] * USUAL_BASE_MVA * turned**2 for name in ("r_pu", "x_pu"))
    rating = part.size("s_nom") * part["s_max_pu"]
    angle = np.where(is_dc, np.inf, part["v_ang_max"])
    if not is_line and np.isin(names, parts["lines"].names).any():
        names = np.char.add("transformer_", names)
    return Branches.build(
        names,
        from_bus=start,
        to_bus=rows_of(parts, part["bus1"]),
        resistance_pu=r,
        reactance_pu=np.where(is_dc, r, x),
        charging_pu=part["b_pu"] / USUAL_BASE_MVA / turned**2,
        rating_mva=np.where(rating > 0, rating, np.inf),
        tap=tap / turned**2,
        shift_degrees=0 if is_line else part["phase_shift"],
        min_angle_degrees=-angle,
        max_angle_degrees=angle,
        circuits=np.maximum(part["num_parallel"], 1),
    )


def refusals(source: object, lines: Component) -> Iterator[Refusal]:
    """A power flow needs no ratings, so networks that are made for one often have none."""
    if names := lines.names[lines.size("s_nom") == 0].tolist():
        yield Refusal(
            f"{source}: lines NAMES have no s_nom, so PyPSA's optimum lets them carry nothing; "
            "give them one (inf for no limit), or state branch.NAME.rating_mva",
            {name: ("branch", name, "rating_mva") for name in names},
        )


def links(parts: Parts) -> Links:
    own = parts["links"]
    start, end = (rows_of(parts, own[x]) for x in ("bus0", "bus1"))
    low, high = (mw[:, 0] for mw in own.range_mw())
    return Links.build(own.names, from_bus=start, to_bus=end, min_mw=low, max_mw=high)
