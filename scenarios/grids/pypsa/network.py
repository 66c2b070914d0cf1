"""Converting PyPSA's buses, lines, transformers and links to gridmpc's tables."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from scenarios.grids.case import concat
from scenarios.grids.pypsa.components import BRANCHES, PypsaTable, PypsaTables, matches, varying
from scenarios.grids.refusals import Refusal
from simulator.data.arrays import Array, sum_by_group
from simulator.devices.links import Links
from simulator.network.dc import find_islands
from simulator.network.grid import DEFAULT_BASE_MVA, Branches, Buses


def bus_rows(parts: PypsaTables, bus_names: Array) -> Array:
    return np.asarray(pd.Index(parts["buses"].names).get_indexer(bus_names))


def sum_by_bus(parts: PypsaTables, kind: str, values: Array) -> Array:
    """Sum the `values` of one kind of component by bus."""
    return sum_by_group(bus_rows(parts, parts[kind]["bus"]), values, len(parts["buses"]))


def build_buses(parts: PypsaTables) -> Buses:
    """Build `Buses`, with the first snapshot's loads. PyPSA's per-unit base is 1 MVA. Its
    optimisation ignores shunt conductance, so that applies to AC models only."""
    own, loads, shunts = (parts[x] for x in ("buses", "loads", "shunt_impedances"))
    mw = sum_by_bus(parts, "shunt_impedances", shunts["g_pu"].astype(float))
    for part in (parts[kind] for kind in BRANCHES):
        for side, end in enumerate(("bus0", "bus1")):
            tap = np.ones(len(part))
            if part.kind == "transformers":
                tap = np.where(part["tap_side"] == side, part["tap_ratio"], 1)
            np.add.at(mw, bus_rows(parts, part[end]), part["g_pu"] / 2 / tap**2)
    low, high = own["v_mag_pu_min"], own["v_mag_pu_max"]
    has_coordinates = own["x"].any() or own["y"].any()
    return Buses.build(
        own.names,
        demand_mw=sum_by_bus(parts, "loads", loads["p_set"]),
        demand_mvar=sum_by_bus(parts, "loads", loads["q_set"]),
        ac_shunt_mw=mw,
        shunt_mvar=sum_by_bus(parts, "shunt_impedances", shunts["b_pu"].astype(float)),
        setpoint_pu=own["v_mag_pu_set"],
        min_pu=np.where(low > 0, low, 0.9),
        max_pu=np.where(np.isfinite(high), high, 1.1),
        is_reference=_is_slack(parts),
        longitude=own["x"] if has_coordinates else np.nan,
        latitude=own["y"] if has_coordinates else np.nan,
    )


def _is_slack(parts: PypsaTables) -> Array:
    """Whether each bus is a slack: in each island, that of the first Slack, or else first, unit."""
    units, count = parts["generators"], len(parts["buses"])
    ends = [
        bus_rows(parts, np.hstack([parts[x][end] for x in BRANCHES])) for end in ("bus0", "bus1")
    ]
    island, _ = find_islands(ends[0], ends[1], np.zeros(count, bool))
    bus = bus_rows(parts, units["bus"])[np.argsort(units["control"] != "Slack", kind="stable")]
    _, first = np.unique(island[bus], return_index=True)
    return np.isin(np.arange(count), bus[first])


def build_branches(parts: PypsaTables) -> tuple[Branches, dict[str, Array]]:
    """Build `Branches` and their series."""
    table = concat(*(_convert_branches(parts, parts[kind]) for kind in BRANCHES))
    ratings = np.vstack([_ratings_mva(parts[kind]) for kind in BRANCHES])
    return table, {"branch_rating": varying(ratings)}


def _ratings_mva(part: PypsaTable) -> Array:
    return np.asarray(part.capacity("s_nom")[:, None] * part.series("s_max_pu"))


def _convert_branches(parts: PypsaTables, part: PypsaTable) -> Branches:
    """Convert lines or transformers. Taps move to the from side, and a DC line uses r as its x."""
    is_line, start, names = part.kind == "lines", bus_rows(parts, part["bus0"]), part.names
    tap = np.ones(len(part)) if is_line else part["tap_ratio"]
    far_tap = 1.0 if is_line else np.where(part["tap_side"] == 1, tap, 1)
    is_dc = matches("dc$", parts["buses"]["carrier"])[start]
    r, x = (part[name] * DEFAULT_BASE_MVA * far_tap**2 for name in ("r_pu", "x_pu"))
    rating = _ratings_mva(part).max(axis=1)
    angle = np.where(is_dc, np.inf, part["v_ang_max"])
    if not is_line and np.isin(names, parts["lines"].names).any():
        names = np.char.add("transformer_", names)
    return Branches.build(
        names,
        from_bus=start,
        to_bus=bus_rows(parts, part["bus1"]),
        resistance_pu=r,
        reactance_pu=np.where(is_dc, r, x),
        charging_pu=part["b_pu"] / DEFAULT_BASE_MVA / far_tap**2,
        rating_mva=np.where(rating > 0, rating, np.inf),
        tap=tap / far_tap**2,
        shift_degrees=0 if is_line else part["phase_shift"],
        min_angle_degrees=-angle,
        max_angle_degrees=angle,
        circuits=np.maximum(part["num_parallel"], 1),
    )


def refusals(source: object, lines: PypsaTable) -> Iterator[Refusal]:
    """Refuse to optimise if lines have no rating (s_nom), as is common in power flow networks."""
    if names := lines.names[lines.capacity("s_nom") == 0].tolist():
        yield Refusal(
            f"{source}: lines NAMES have no s_nom, so PyPSA's optimum lets them carry nothing; "
            "give them one (inf for no limit), or state branch.NAME.rating_mva",
            {name: ("branch", name, "rating_mva") for name in names},
        )


def build_links(parts: PypsaTables) -> tuple[Links, dict[str, Array]]:
    """Build `Links` and their series."""
    own = parts["links"]
    low, high = own.range_mw()
    table = Links.build(
        own.names,
        from_bus=bus_rows(parts, own["bus0"]),
        to_bus=bus_rows(parts, own["bus1"]),
        min_mw=low.min(axis=1),
        max_mw=high.max(axis=1),
        efficiency=own["efficiency"],
        cost_linear=own["marginal_cost"],
    )
    return table, {"link_minimum": varying(low), "link_maximum": varying(high)}
