"""From a PyPSA network to a case, with its series."""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from scenarios.grids.case import Case, joined
from scenarios.grids.inventory import Inventory
from scenarios.grids.live import extra
from scenarios.grids.matpower.tables import UNLIMITED_MW
from scenarios.grids.pypsa import devices
from scenarios.grids.pypsa.components import READ, Component, other_components, reasons_to_refuse
from scenarios.grids.pypsa.faults import faults
from scenarios.grids.pypsa.folder import check_folder
from scenarios.reading.problems import listing
from scenarios.series.records import Records, in_memory
from scenarios.series.span import START_WITHOUT_SERIES
from simulator.errors import InputError
from simulator.grid import USUAL_BASE_MVA, Array, Branches, Buses, Grid, Links
from simulator.network.dc import find_islands
from simulator.stored import Stored

Parts = dict[str, Component]
OPTIONS = "general.allow_network_requests", False, "api.legacy_string_dtype", True
"""PyPSA would else ask the internet for its newest release, and warn of its own future."""


def read_pypsa(source: Path, content: Any = None) -> Case:
    """`content` is the dataset of a live network."""
    inventory = Inventory()
    network = _network(source, content, inventory)
    parts = {kind: Component(network, kind) for kind in READ}
    reasons = list(reasons_to_refuse(network, parts))
    if reasons := reasons or [*devices.unfit_series(parts["generators"]), *faults(parts)]:
        raise InputError(*(f"{source}: {reason}" for reason in reasons))
    if chosen := [name for part in parts.values() for name in part.extendable()]:
        inventory.assumed.append(
            f"the optimal capacities of its solution are used for {listing(chosen)}"
        )
    edges, minutes = _snapshots(source, network)
    units, loads, index = parts["generators"], parts["loads"], pd.Index(parts["buses"].names)
    bus, is_plant, size = (
        index.get_indexer(units["bus"]),
        devices.follows_a_series(units),
        units.size("p_nom"),
    )
    available, least = (units.series(f"p_{end}_pu") * size[:, None] for end in ("max", "min"))
    generators, factor = devices.generators(units, bus, minutes / 60)
    demand = _at_buses(index, loads, loads.series("p_set"))
    grid = Grid(
        USUAL_BASE_MVA,
        _buses(parts, index, demand[:, 0]),
        joined(*(_branches(parts, kind, index, inventory) for kind in ("lines", "transformers"))),
        generators.take(~is_plant),
        devices.renewables(units, bus, available).take(is_plant),
        devices.storage(
            parts["storage_units"], index.get_indexer(parts["storage_units"]["bus"]), inventory
        ),
        _links(parts["links"], index),
    )
    stored, loaded = _stored(parts, index, is_plant), np.flatnonzero(demand.any(axis=1))
    priced = np.flatnonzero(units.varies("marginal_cost")[~is_plant])
    inventory.assumed.extend(_assumptions(parts, grid))
    inventory.left_out.extend(
        [*other_components(network), *(x for part in parts.values() for x in part.unread())]
    )
    return Case(
        grid,
        demand=Records(actual=in_memory(source, edges, demand[loaded], loaded)),
        renewable=Records(actual=in_memory(source, edges, available[is_plant])),
        renewable_minimum=Records(
            actual=in_memory(source, edges, least[is_plant]) if least[is_plant].any() else ()
        ),
        cost_factor=in_memory(source, edges, factor[~is_plant][priced], priced),
        omissions=inventory.warning(source, ()),
        stored=stored,
        keys={
            "time": {"step_minutes": minutes, "hours": minutes * (len(edges) - 1) / 60},
            "plant": {"network": "dc"},
        },
    )


def _network(source: Path, content: Any, inventory: Inventory) -> Any:
    pypsa, logger = extra("pypsa", source), logging.getLogger("pypsa")
    if content is None and not source.exists():
        raise InputError(f"{source}: no such file")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with pypsa.option_context(*OPTIONS):
            network = pypsa.Network()
            if content is not None or not source.is_dir():
                network.import_from_netcdf(source if content is None else content)
            else:
                check_folder(source, network, inventory)
                network.import_from_csv_folder(source)
        network.calculate_dependent_values()
    except InputError:
        raise
    except Exception as error:  # It raises almost anything at a file that it cannot take.
        raise InputError(f"{source}: PyPSA cannot read it as a network: {error!r}") from None
    finally:
        logger.setLevel(level)
    if not len(network.buses):
        raise InputError(f"{source}: this is no PyPSA network, for it has no buses")
    return network


def _assumptions(parts: Parts, grid: Grid) -> Iterator[str]:
    yield "PyPSA has no reactive limits, so the plant is DC unless plant.network says otherwise"
    for part in (parts[kind] for kind in ("generators", "storage_units", "links")):
        if (is_set := ~np.isnan(part.first("p_set"))).any():
            yield f"p_set of {part.kind} {listing(part.names[is_set])} holds only in flow"
        if (is_endless := np.isinf(part["p_nom"]) & ~part["p_nom_extendable"]).any():
            names = listing(part.names[is_endless])
            yield f"the infinite p_nom of {part.kind} {names} is taken as {UNLIMITED_MW:,.0f} MW"
    if mw := grid.buses.shunt_mw.sum():
        yield f"conductances take {mw:.4g} MW in a DC optimum too, unlike in PyPSA's"


def _snapshots(source: Path, network: Any) -> tuple[Array, int]:
    """Their edges, and their length in minutes."""
    weights = network.snapshot_weightings.to_numpy(float)
    minutes = round(60 * weights[0, 0]) if np.isfinite(weights[0, 0]) else 0
    start, is_dated = START_WITHOUT_SERIES, isinstance(network.snapshots, pd.DatetimeIndex)
    if is_dated:
        start = network.snapshots.to_numpy("datetime64[s]")[0]
    edges = start + np.arange(len(weights) + 1) * np.timedelta64(60 * minutes, "s")
    if (
        minutes <= 0
        or not np.allclose(60 * weights, minutes)
        or (is_dated and (network.snapshots != edges[:-1]).any())
    ):
        raise InputError(
            f"{source}: its snapshots must follow one another at equal steps, each weighted by its "
            "length in hours, for a run has no weighted samples"
        )
    return edges, minutes


def _at_buses(index: pd.Index, part: Component, values: Array) -> Array:
    total = np.zeros((len(index), *values.shape[1:]), values.dtype)
    np.add.at(total, index.get_indexer(part["bus"]), values)
    return total


def _buses(parts: Parts, index: pd.Index, demand_mw: Array) -> Buses:
    """Loads are those of the first snapshot. PyPSA's per unit is on 1 MVA."""
    buses, loads, shunts = (parts[x] for x in ("buses", "loads", "shunt_impedances"))
    mw = _at_buses(index, shunts, shunts["g_pu"].astype(float))
    for branches in (parts["lines"], parts["transformers"]):
        for side, end in enumerate(("bus0", "bus1")):
            tap = np.ones(len(branches))
            if branches.kind == "transformers":
                tap = np.where(branches["tap_side"] == side, branches["tap_ratio"], 1)
            np.add.at(mw, index.get_indexer(branches[end]), branches["g_pu"] / 2 / tap**2)
    low, high, has_place = (
        buses["v_mag_pu_min"],
        buses["v_mag_pu_max"],
        buses["x"].any() or buses["y"].any(),
    )
    return Buses.build(
        buses.names,
        demand_mw=demand_mw,
        demand_mvar=_at_buses(index, loads, loads.first("q_set")),
        shunt_mw=mw,
        shunt_mvar=_at_buses(index, shunts, shunts["b_pu"].astype(float)),
        setpoint_pu=buses.first("v_mag_pu_set"),
        min_pu=np.where(low > 0, low, 0.9),
        max_pu=np.where(np.isfinite(high), high, 1.1),
        is_reference=_is_slack(parts, index),
        longitude=buses["x"] if has_place else np.nan,
        latitude=buses["y"] if has_place else np.nan,
    )


def _is_slack(parts: Parts, index: pd.Index) -> Array:
    """As in PyPSA, the bus of each island's first Slack generator, or else of its first one."""
    units, kinds = parts["generators"], ("lines", "transformers")
    ends = [
        index.get_indexer(np.hstack([parts[x][end] for x in kinds])) for end in ("bus0", "bus1")
    ]
    island, _ = find_islands(ends[0], ends[1], np.zeros(len(index), bool))
    bus = index.get_indexer(units["bus"])[np.argsort(units["control"] != "Slack", kind="stable")]
    _, first = np.unique(island[bus], return_index=True)
    return np.isin(np.arange(len(index)), bus[first])


def _branches(parts: Parts, kind: str, index: pd.Index, inventory: Inventory) -> Branches:
    """A tap at the far side is moved to the near one. A DC line's flow follows its resistance."""
    part, is_line = parts[kind], kind == "lines"
    start, names = index.get_indexer(part["bus0"]), part.names
    tap = np.ones(len(part)) if is_line else part["tap_ratio"]
    turned = 1.0 if is_line else np.where(part["tap_side"] == 1, tap, 1)
    is_dc = parts["buses"]["carrier"][start] == "DC"
    r, x = (part[name] * USUAL_BASE_MVA * turned**2 for name in ("r_pu", "x_pu"))
    rating = part.size("s_nom") * part["s_max_pu"]
    if (rating <= 0).any():
        inventory.assumed.append(
            f"{kind} {listing(names[rating <= 0])} have no s_nom, and are unlimited"
        )
    if not is_line and np.isin(names, parts["lines"].names).any():
        names = np.char.add("transformer_", names)
    return Branches.build(
        names,
        from_bus=start,
        to_bus=index.get_indexer(part["bus1"]),
        resistance_pu=r,
        reactance_pu=np.where(is_dc, r, x),
        charging_pu=part["b_pu"] / USUAL_BASE_MVA / turned**2,
        rating_mva=np.where(rating > 0, rating, np.inf),
        tap=tap / turned**2,
        shift_degrees=0 if is_line else part["phase_shift"],
    )


def _links(links: Component, index: pd.Index) -> Links:
    size, (start, end) = (
        links.size("p_nom"),
        (index.get_indexer(links[x]) for x in ("bus0", "bus1")),
    )
    low, high = links["p_min_pu"] * size, links["p_max_pu"] * size
    return Links.build(links.names, from_bus=start, to_bus=end, min_mw=low, max_mw=high)


def _stored(parts: Parts, index: pd.Index, is_plant: Array) -> Stored:
    """The first snapshot's set points."""
    injections: dict[tuple[str, str], complex] = {}
    units = parts["generators"]
    is_regulated = _is_slack(parts, index) | index.isin(units["bus"][units["control"] != "PQ"])
    kinds: dict[str, Any] = {
        "generators": np.where(is_plant, "renewable", "generator"),
        "storage_units": "storage",
    }
    for name, kind in kinds.items():
        part = parts[name]
        mva = np.nan_to_num(part.first("p_set")) + 1j * part.series("q_set")[:, 0]
        keys = zip(np.broadcast_to(kind, len(part)).tolist(), part.names.tolist(), strict=True)
        injections |= dict(zip(keys, mva, strict=True))
    return Stored(
        injections, np.nan_to_num(parts["links"].first("p_set")), is_regulated, np.ones(len(index))
    )
