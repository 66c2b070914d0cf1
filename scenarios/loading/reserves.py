"""Adds the [reserve.NAME] tables to the case's reserve products."""

import json
from dataclasses import replace

import numpy as np

from scenarios.grids.case import Case, concat
from scenarios.keys.schema import ReserveKeys, ScenarioFile
from scenarios.loading.sites import SeriesRows
from scenarios.reading.problems import Key, Problems, suggestion
from scenarios.series.records import rows_of
from simulator.network.grid import Grid, Reserves

NAMED_STORE_MINUTES = 60


def with_case_reserves(case: Case, keys: ScenarioFile, problems: Problems) -> Case:
    """The case with its own reserve products read in, if any policy asks for them."""
    asking = [
        key for key, x in keys.own_and_policy_keys().items() if x.commitment.reserves == "case"
    ]
    if not asking:
        return case
    if case.with_reserves is None:
        cause = "only an RTS-GMLC case has products of its own; state them as [reserve.NAME]"
        problems.add((*asking[0], "commitment", "reserves"), cause)
        return case
    with problems.collecting_errors():
        return case.with_reserves()
    return case


def holds_reserve(keys: ScenarioFile) -> bool:
    """Whether the scenario, or one of its policies, asks for any reserve or headroom."""
    each = (policy.commitment for policy in keys.policy.values())
    stating = [x for x in each if "reserve_fraction" in x.model_fields_set]
    return (
        bool(keys.reserve)
        or any(x.risk.shortage is not None for x in keys.own_and_policy_keys().values())
        or any(x.reserve_fraction > 0 for x in (keys.commitment, *stating))
    )


def with_reserve_products(grid: Grid, keys: ScenarioFile, problems: Problems) -> Grid:
    products = grid.reserves
    for name, stated in keys.reserve.items():
        if name in products.name or not name.strip():
            problems.add(("reserve", name), "this name is taken, or empty; choose another")
        has_store = _check_providers(("reserve", name), stated, grid, problems)
        row = Reserves.build(
            [name],
            direction=stated.direction,
            minutes=stated.minutes,
            fraction=stated.fraction or 0,
            areas=_reserve_area(("reserve", name, "area"), stated, grid, problems),
            storage_minutes=stated.storage_minutes
            or (NAMED_STORE_MINUTES if has_store else np.nan),
            offline=stated.offline,
            providers=json.dumps(stated.providers) if stated.providers else "",
        )
        products = concat(products, row)
    return replace(grid, reserves=products)


def with_requirements(rows: SeriesRows, keys: ScenarioFile, problems: Problems) -> SeriesRows:
    """The reserve series, with the constant requirement of each product that states `mw`."""
    names, mw = rows.name, np.zeros(len(rows.name))
    with_series = names[rows_of(rows.records.all_records)]
    for name, stated in keys.reserve.items():
        ways = (stated.mw is not None) + (stated.fraction is not None) + (name in with_series)
        if ways != 1 and not problems.invalid_keys & {("series",), ("reserve", name)}:
            cause = "it needs exactly one of mw, fraction and a column of series.reserve"
            problems.add(("reserve", name), cause)
        mw[names == name] = stated.mw or 0
    return replace(rows, constant_mw=mw)


def _check_providers(key: Key, stated: ReserveKeys, grid: Grid, problems: Problems) -> bool:
    """Report providers that cannot hold a product. Returns whether a store is among them."""
    if stated.offline and stated.direction == "down":
        problems.add((*key, "offline"), "a unit that is off can hold only upward reserve")
    tables = grid.generators, grid.storage
    names, bus = (
        np.concatenate([getattr(x, column) for x in tables]) for column in ("name", "bus")
    )
    for name in stated.providers or ():
        if name not in names:
            cause = f"no generator or store is called {name!r}{suggestion(name, names)}"
            problems.add((*key, "providers"), cause)
        elif stated.area is not None and str(stated.area) not in grid.buses.area[
            bus[names == name]
        ].astype(str):
            problems.add((*key, "providers"), f"{name} is not in area {stated.area}")
    return bool(np.isin(grid.storage.name, stated.providers or []).any())


def _reserve_area(key: Key, stated: ReserveKeys, grid: Grid, problems: Problems) -> str:
    if stated.area is None:
        return ""
    if (area := str(stated.area)) not in (areas := np.unique(grid.buses.area).astype(str)):
        problems.add(key, f"the case has no area {area}{suggestion(area, areas)}")
    elif "," in area:
        problems.add(key, "an area with a comma in its name can hold no reserve of its own")
    return area
