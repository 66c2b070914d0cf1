"""Reading a PyPSA network into a case: the grid and its time series."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from scenarios.grids.case import Case, concat
from scenarios.grids.inventory import Inventory, raise_problems
from scenarios.grids.live import import_optional
from scenarios.grids.matpower.tables import UNLIMITED_MW
from scenarios.grids.pypsa import devices, network, shedding, storage, unmodelled
from scenarios.grids.pypsa.components import MODELLED_KINDS, PypsaTable, PypsaTables
from scenarios.grids.pypsa.faults import invalid_values
from scenarios.grids.pypsa.folder import write_clean_copy
from scenarios.reading.problems import listing
from scenarios.series.records import DEFAULT_START, HOUR, SeriesRecords, records_from_array
from simulator.data.arrays import Array
from simulator.errors import InputError
from simulator.network.grid import DEFAULT_BASE_MVA, Grid
from simulator.scenario.stored import StoredPowerFlow

PYPSA_OPTIONS = "general.allow_network_requests", False, "api.legacy_string_dtype", True
"""PyPSA options that turn off its online check for updates and a deprecation warning."""


def read_pypsa(source: Path, content: Any = None) -> Case:
    """Read a PyPSA netCDF file or CSV folder, or else the dataset `content` of a network object."""
    inventory = Inventory()
    given = _load_network(source, content, inventory)
    parts = {kind: PypsaTable(given, kind) for kind in MODELLED_KINDS}
    raise_problems(source, unmodelled.fatal_problems(given, parts))
    raise_problems(source, invalid_values(parts))
    edges, minutes = _snapshot_times(source, given)

    units, demand = parts["generators"], _demand_mw(parts)
    is_shedding = shedding.can_become_load_shedding(
        units, demand[network.bus_rows(parts, units["bus"])]
    )
    prices = shedding.penalty_prices(units, is_shedding)
    parts["generators"] = PypsaTable(given, "generators", left_out=units.names[is_shedding])

    if is_shedding.any():
        inventory.assumed.append(f"generators {listing(units.names[is_shedding])} are shed load")
    inventory.assumed.extend(_assumptions(parts, prices))
    inventory.assumed.extend(devices.assumptions(parts["generators"]))
    kept, emitting = parts["generators"], given.carriers.query("co2_emissions != 0").index
    if len(names := kept.names[devices.is_renewable(kept) & np.isin(kept["carrier"], emitting)]):
        inventory.left_out.append(f"the CO2 of the renewables {listing(names)}")
    inventory.left_out.extend(x for part in parts.values() for x in part.custom_attributes())
    return replace(
        _build_case(source, given, parts, edges),
        omissions=inventory.warning(source, ()),
        keys={
            "time": {"step_minutes": minutes, "hours": minutes * (len(edges) - 1) / 60},
            "plant": {"network": "dc"},
            "costs": prices,
        },
        refusals=(
            *unmodelled.refusals(source, given, parts, np.diff(edges) / HOUR),
            *network.refusals(source, parts["lines"]),
            *shedding.refusals(source, units),
        ),
    )


def _demand_mw(parts: PypsaTables) -> Array:
    return network.sum_by_bus(parts, "loads", parts["loads"].series("p_set"))


def _build_case(source: Path, given: Any, parts: PypsaTables, edges: Array) -> Case:
    """Build the grid and its series. `edges` are the snapshots' boundaries."""
    joined, all_links, hours = (
        storage.batteries(parts),
        parts["links"],
        (edges[1] - edges[0]) / HOUR,
    )
    parts = parts | {
        "buses": PypsaTable(given, "buses", joined["bus"].to_numpy()),
        "links": PypsaTable(given, "links", joined[["charger", "discharger"]].to_numpy().ravel()),
    }
    units, own, demand = parts["generators"], parts["storage_units"], _demand_mw(parts)
    bus, is_plant = network.bus_rows(parts, units["bus"]), devices.is_renewable(units)
    generators, of_units = devices.build_generators(
        units, bus, hours, given.carriers["co2_emissions"]
    )
    first, of_first = storage.build_storage_units(own, network.bus_rows(parts, own["bus"]), hours)
    second, of_second = storage.build_stores(
        parts["stores"], all_links, joined, parts["buses"].names, hours
    )
    (branches, of_branches), (links, of_links) = (
        network.build_branches(parts),
        network.build_links(parts),
    )
    grid = Grid(
        DEFAULT_BASE_MVA,
        network.build_buses(parts),
        branches,
        generators.take(~is_plant),
        devices.build_renewables(units, bus).take(is_plant),
        concat(first, second),
        links,
    )
    series = {name: values[~is_plant] for name, values in of_units.items()} | of_branches | of_links
    series |= {name: np.vstack([of_first[name], of_second[name]]) for name in of_first}

    def records(values: Array, has_series: Any) -> SeriesRecords:
        rows = np.flatnonzero(has_series)
        return SeriesRecords(actual=records_from_array(source, edges, values[rows], rows))

    least, available = (mw[is_plant] for mw in units.range_mw())
    return Case(
        grid,
        demand=records(demand, demand.any(axis=1)),
        renewable=records(available, np.ones(len(available))),
        renewable_minimum=records(least, least.any(axis=1)),
        other_series={name: records(x, ~np.isnan(x[:, 0])) for name, x in series.items()},
        stored=_operating_point(parts, grid, is_plant),
    )


def _load_network(source: Path, content: Any, inventory: Inventory) -> Any:
    pypsa, logger = import_optional("pypsa", source), logging.getLogger("pypsa")
    if content is None and not source.exists():
        raise InputError(f"{source}: no such file")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with pypsa.option_context(*PYPSA_OPTIONS):
            given = pypsa.Network()
            if content is not None or not source.is_dir():
                given.import_from_netcdf(source if content is None else content)
            else:
                with TemporaryDirectory() as copy:
                    write_clean_copy(source, Path(copy), given, inventory)
                    given.import_from_csv_folder(copy, encoding="utf-8")
        given.calculate_dependent_values()
    except InputError:
        raise
    except Exception as error:  # It raises almost anything at a file that it cannot take.
        raise InputError(f"{source}: PyPSA cannot read it as a network: {error!r}") from None
    finally:
        logger.setLevel(level)
    if not len(given.buses):
        raise InputError(f"{source}: this is no PyPSA network, for it has no buses")
    return given


def _assumptions(parts: PypsaTables, prices: dict[str, float]) -> Iterator[str]:
    """Describe the assumptions made for data that PyPSA lacks. None changes PyPSA's optimum."""
    yield "PyPSA has no reactive limits, so the plant is DC unless plant.network says otherwise"
    for key, price in prices.items():
        yield f"costs.{key} is {price:,.10g} unless it is stated, to suit the generators' prices"
    if chosen := [name for part in parts.values() for name in part.extendable_names()]:
        yield f"the optimal capacities of its solution are used for {listing(chosen)}"
    for part in (parts[kind] for kind in ("generators", "storage_units", "links")):
        if (is_endless := np.isinf(part["p_nom"]) & ~part["p_nom_extendable"]).any():
            names = listing(part.names[is_endless])
            yield f"the infinite p_nom of {part.kind} {names} is taken as {UNLIMITED_MW:,.0f} MW"
    for kind, attribute in (("storage_units", "cyclic_state_of_charge"), ("stores", "e_cyclic")):
        if (is_cyclic := parts[kind][attribute]).any():
            yield (
                f"opf and commit choose the level of the cyclic {kind} "
                f"{listing(parts[kind].names[is_cyclic])}, and a run begins them half full unless "
                "storage.NAME.initial_mwh is stated"
            )
    if parts["loads"].varies("q_set").any() or parts["buses"].varies("v_mag_pu_set").any():
        yield "AC models keep the first snapshot's power factors and voltage set points"


def _snapshot_times(source: Path, given: Any) -> tuple[Array, int]:
    """The boundary times of the snapshots, and their common length in minutes."""
    weights = given.snapshot_weightings.to_numpy(float)
    minutes = round(60 * weights[0, 0]) if np.isfinite(weights[0, 0]) else 0
    start, is_dated = DEFAULT_START, isinstance(given.snapshots, pd.DatetimeIndex)
    if is_dated:
        start = given.snapshots.to_numpy("datetime64[s]")[0]
    edges = start + np.arange(len(weights) + 1) * np.timedelta64(60 * minutes, "s")
    if (
        minutes <= 0
        or not np.allclose(60 * weights, minutes)
        or (is_dated and (given.snapshots != edges[:-1]).any())
    ):
        raise InputError(
            f"{source}: its snapshots must follow one another at equal steps, each weighted by its "
            "length in hours, for a run has no weighted samples; set all three snapshot_weightings "
            "to that length"
        )
    return edges, minutes


def _operating_point(parts: PypsaTables, grid: Grid, is_plant: Array) -> StoredPowerFlow:
    """The operating point for power flow: the set points of the first snapshot."""
    injections: dict[tuple[str, str], complex] = {}
    units, buses = parts["generators"], grid.buses
    is_regulated = buses.is_reference | np.isin(buses.name, units["bus"][units["control"] != "PQ"])
    kinds: dict[str, Any] = {
        "generators": np.where(is_plant, "renewable", "generator"),
        "storage_units": "storage",
        "stores": "storage",
    }
    for name, kind in kinds.items():
        part = parts[name]
        mva = np.nan_to_num(part["p_set"]) + 1j * part["q_set"]
        keys = zip(np.broadcast_to(kind, len(part)).tolist(), part.names.tolist(), strict=True)
        injections |= dict(zip(keys, mva, strict=True))
    link_mw = np.nan_to_num(parts["links"]["p_set"])
    return StoredPowerFlow(injections, link_mw, is_regulated, np.ones(len(buses)))
