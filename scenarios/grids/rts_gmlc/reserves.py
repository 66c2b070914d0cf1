"""Reading reserve products and their eligible units, from reserves.csv or RTS-GMLC's defaults."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from scenarios.grids.case import concat
from scenarios.grids.rts_gmlc.folder import RtsFolder
from scenarios.grids.rts_gmlc.pointers import Pointer, Pointers, constant_record
from scenarios.grids.rts_gmlc.table import CsvRows, casefold, without_padding
from scenarios.grids.rts_gmlc.unit_types import CATEGORY_BY_FUEL, CATEGORY_BY_TYPE, categories
from scenarios.reading.problems import listing
from scenarios.series.records import SeriesRecord, SeriesRecords
from simulator.errors import InputError
from simulator.network.grid import Grid, Reserves

FILE_NAME = "reserves.csv"
STANDARD_NAME = re.compile(r"(spin|reg|flex)_(up|down)(?:_r(.+))?", re.I)
RESPONSE_MINUTES = {"spin": 10, "reg": 5, "flex": 20}
DEFAULT_INELIGIBLE = ("nuclear", "sync_cond")
"""Unit categories that hold no reserve in RTS-GMLC's reserves.csv, which is not installed."""
CLASS_COLUMN, CATEGORY_COLUMN = "Eligible Device Categories", "Eligible Device SubCategories"


def read_reserves(
    pointers: Pointers, grid: Grid, like: tuple[SeriesRecord, ...]
) -> tuple[Reserves, SeriesRecords]:
    """Read the reserve products and their requirements. A constant one spans `like[0]`'s times."""
    folder, products = pointers.folder, grid.reserves
    series = [pointer for pointer in pointers.rows if pointer.is_for("Reserve", "Requirement")]
    series = [pointer for pointer in series if _is_product_enabled(folder, pointer.name)]
    for pointer in {pointer.name: pointer for pointer in series}.values():
        product = _product_of_pointer(folder, grid, pointer)
        products = concat(products, Reserves.build([pointer.name], source="case", **product))
    rows = {p: (np.flatnonzero(products.name == p.name), np.ones(1)) for p in series}
    required = pointers.records(rows, np.full(len(products), np.inf))
    for row in _rows_without_series(folder, products):
        like = like + required.all_records
        row.refuse(not like, "Reserve Product", "has no series, nor has the folder")
        mw, name = row.nonnegative("Requirement (MW)"), row.text("Reserve Product")
        constant = constant_record(like[0], np.array([len(products)]), mw)
        required = replace(required, forecast=(*required.forecast, constant))
        product = _product_of_row(folder, grid, row)
        products = concat(products, Reserves.build(name, source="case", **product))
    if not required.all_records:
        raise InputError(
            f"{folder.path}: no reserve requirement is in timeseries_pointers.csv or {FILE_NAME}"
        )
    return products, required


def _is_product_enabled(folder: RtsFolder, product: str) -> bool:
    """Whether `Reserve_Products` in simulation_objects.csv lists a product, or is absent."""
    if not (line := folder.parameter("Reserve_Products")):
        return True
    kinds = [
        casefold(kind) for side in ("DAY_AHEAD", "REAL_TIME") for kind in _split_list(line, side)
    ]
    return not kinds or any(casefold(product).startswith(kind) for kind in kinds)


def _rows_without_series(folder: RtsFolder, products: Reserves) -> list[CsvRows]:
    if not folder.has(FILE_NAME):
        return []
    table = folder.table(FILE_NAME, "Reserve Product")
    return [
        table.take(slice(row, row + 1))
        for row, name in enumerate(table.names("Reserve Product").tolist())
        if name not in products.name and _is_product_enabled(folder, name)
    ]


def _product_of_pointer(folder: RtsFolder, grid: Grid, pointer: Pointer) -> dict[str, Any]:
    if folder.has(FILE_NAME):
        table = folder.table(FILE_NAME, "Reserve Product")
        if not len(row := table.take(table.names("Reserve Product") == pointer.name)):
            raise InputError(f"{pointer.where}: {FILE_NAME} has no product {pointer.name}")
        return _product_of_row(folder, grid, row)
    if not (usual := STANDARD_NAME.fullmatch(pointer.name)):
        raise InputError(f"{pointer.where}: {FILE_NAME} is needed to say what {pointer.name} is")
    folder.inventory.assumed.append(f"with no {FILE_NAME}, the reserve products are as in RTS-GMLC")
    barred = [x for x in np.unique(grid.generators.category) if casefold(x) in DEFAULT_INELIGIBLE]
    return {
        "direction": usual[2].lower(),
        "minutes": RESPONSE_MINUTES[usual[1].lower()],
        "areas": _area_list(
            grid, [usual[3]] if usual[3] else [], f"{pointer.where}: {pointer.name}"
        ),
        "barred": ",".join(barred),
    }


def _product_of_row(folder: RtsFolder, grid: Grid, row: CsvRows) -> dict[str, Any]:
    """A product's columns, from its row of reserves.csv. Blanks follow a name like Spin_Up_R1."""
    name = row.text("Reserve Product")[0]
    kind, way, area = found.groups() if (found := STANDARD_NAME.fullmatch(name)) else ("", "", "")
    direction = np.char.lower([row.text("Direction", "")[0] or way])
    row.refuse(~np.isin(direction, ("up", "down")), "Direction", "is not Up or Down")
    seconds = row.nonnegative(
        "Timeframe (sec)", 60 * RESPONSE_MINUTES[kind.lower()] if kind else None
    )
    row.refuse(seconds == 0, "Timeframe (sec)", "is no time in which to respond")
    areas = _split_list(row, "Eligible Regions") or ([area] if area else [])
    return {
        "direction": direction,
        "minutes": seconds / 60,
        "areas": _area_list(grid, areas, f"{row.where(0)}: {name}"),
        **_eligible_units(folder, grid, row, seconds[0] / 60),
    }


def _area_list(grid: Grid, areas: list[str], product: str) -> str:
    """A product's areas, spelled as in the grid and joined by commas. Unknown areas are errors."""
    known = {
        without_padding(area): area for area in np.unique(grid.buses.area).astype(str).tolist()
    }
    if unknown := [area for area in areas if without_padding(area) not in known]:
        raise InputError(f"{product} is for area {unknown[0]}, which no bus has")
    return ",".join(known[without_padding(area)] for area in areas)


def _split_list(row: CsvRows, column: str) -> list[str]:
    """Split a list cell, such as (Gas CT,Coal), into its entries."""
    entries = row.text(column, "")[0].strip("()[]").replace(";", ",").split(",")
    return list(filter(None, (entry.strip(" '\"") for entry in entries)))


def _eligible_units(folder: RtsFolder, grid: Grid, row: CsvRows, minutes: float) -> dict[str, Any]:
    """The columns of `Reserves` that say which devices may provide the product in `row`.

    With no eligibility list, every thermal unit may. A battery must sustain it for `minutes`.
    """
    classes = set(map(casefold, _split_list(row, CLASS_COLUMN)))
    allowed = set(map(casefold, _split_list(row, CATEGORY_COLUMN)))
    has_generators = not classes or any("gen" in x or "thermal" in x for x in classes)
    if not allowed and has_generators:
        return {"storage_minutes": minutes if classes & {"storage", "battery"} else np.nan}
    gen = folder.table("gen.csv", "Unit Type")
    category = dict(zip(gen.text("GEN UID"), map(casefold, categories(gen)), strict=True))
    _require_categories(gen, grid, row, allowed - set(category.values()))
    stores = {category.get(name, "storage") in allowed or not allowed for name in grid.storage.name}
    row.refuse(len(stores) > 1, CATEGORY_COLUMN, "lists only some batteries; list all or none")
    units = np.unique(grid.generators.category)
    barred = [x for x in units if casefold(x) not in allowed or not has_generators]
    is_held = any(stores) or len(barred) < len(units)
    row.refuse(not is_held, CATEGORY_COLUMN, "has the Category of no thermal unit or battery")
    plants = grid.renewables.take(~grid.renewables.must_take)
    plants = plants.take(np.array([category[name] in allowed for name in plants.name], bool))
    cause = "lists hydro plants, whose reserve is not modelled; take their Category off the list"
    row.refuse("hydro" in plants.kind, CATEGORY_COLUMN, cause)
    if len(plants):
        folder.inventory.left_out.append(f"the reserve that {listing(plants.name)} may hold")
    return {"barred": ",".join(barred), "storage_minutes": minutes if any(stores) else np.nan}


def _require_categories(gen: CsvRows, grid: Grid, row: CsvRows, unmatched: set[str]) -> None:
    """Require a `Category` for units whose type implies none, or if the list uses custom ones."""
    usual = set(map(casefold, (*CATEGORY_BY_TYPE.values(), *CATEGORY_BY_FUEL.values())))
    units = gen.take(np.isin(gen.text("GEN UID"), grid.generators.name))
    is_blank = units.text("Category", "") == ""
    is_doubtful = is_blank & ((grid.generators.category == "") | bool(unmatched - usual))
    cause = f"should be given, to say whether the unit may hold {row.text('Reserve Product')[0]}"
    units.refuse(is_doubtful, "Category", cause)
