"""The reserve products, as reserves.csv defines them or else as RTS-GMLC does."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from scenarios.grids.case import joined
from scenarios.grids.rts_gmlc.folder import Folder
from scenarios.grids.rts_gmlc.pointers import Pointer, Pointers, constant_record
from scenarios.grids.rts_gmlc.table import Table, folded, plain
from scenarios.grids.rts_gmlc.unit_types import BY_TYPE, BY_TYPE_AND_FUEL, categories
from scenarios.reading.problems import listing
from scenarios.series.records import Record, Records
from simulator.errors import InputError
from simulator.grid import Grid, Reserves

FILE = "reserves.csv"
USUAL_NAME = re.compile(r"(spin|reg|flex)_(up|down)(?:_r(.+))?", re.I)
USUAL_MINUTES = {"spin": 10, "reg": 5, "flex": 20}
USUALLY_BARRED = ("nuclear", "sync_cond")
"""The thermal categories that RTS-GMLC's own file leaves out. The installed data lack that file."""
CLASSES, CATEGORIES = "Eligible Device Categories", "Eligible Device SubCategories"


def read_reserves(
    pointers: Pointers, grid: Grid, like: tuple[Record, ...]
) -> tuple[Reserves, Records]:
    """The products and their requirements. A constant one spans the first record of `like`."""
    folder, products = pointers.folder, grid.reserves
    series = [pointer for pointer in pointers.rows if pointer.is_for("Reserve", "Requirement")]
    series = [pointer for pointer in series if _is_scheduled(folder, pointer.name)]
    for pointer in {pointer.name: pointer for pointer in series}.values():
        product = _of_pointer(folder, grid, pointer)
        products = joined(products, Reserves.build([pointer.name], source="case", **product))
    rows = {p: (np.flatnonzero(products.name == p.name), np.ones(1)) for p in series}
    required = pointers.records(rows, np.full(len(products), np.inf))
    for row in _rows_without_series(folder, products):
        like = like + required.both
        row.refuse(not like, "Reserve Product", "has no series, nor has the folder")
        mw, name = row.amounts("Requirement (MW)"), row.text("Reserve Product")
        constant = constant_record(like[0], np.array([len(products)]), mw)
        required = replace(required, forecast=(*required.forecast, constant))
        product = _stated(folder, grid, row)
        products = joined(products, Reserves.build(name, source="case", **product))
    if not required.both:
        raise InputError(
            f"{folder.path}: no reserve requirement is in timeseries_pointers.csv or {FILE}"
        )
    return products, required


def _is_scheduled(folder: Folder, product: str) -> bool:
    """Whether `Reserve_Products` in simulation_objects.csv lists its kind, or is not given."""
    if not (line := folder.parameter("Reserve_Products")):
        return True
    kinds = [folded(kind) for side in ("DAY_AHEAD", "REAL_TIME") for kind in listed(line, side)]
    return not kinds or any(folded(product).startswith(kind) for kind in kinds)


def _rows_without_series(folder: Folder, products: Reserves) -> list[Table]:
    if not folder.has(FILE):
        return []
    table = folder.table(FILE, "Reserve Product")
    return [
        table.take(slice(row, row + 1))
        for row, name in enumerate(table.names("Reserve Product").tolist())
        if name not in products.name and _is_scheduled(folder, name)
    ]


def _of_pointer(folder: Folder, grid: Grid, pointer: Pointer) -> dict[str, Any]:
    if folder.has(FILE):
        table = folder.table(FILE, "Reserve Product")
        if not len(row := table.take(table.names("Reserve Product") == pointer.name)):
            raise InputError(f"{pointer.place}: {FILE} has no product {pointer.name}")
        return _stated(folder, grid, row)
    if not (usual := USUAL_NAME.fullmatch(pointer.name)):
        raise InputError(f"{pointer.place}: {FILE} is needed to say what {pointer.name} is")
    folder.inventory.assumed.append(f"with no {FILE}, the reserve products are as in RTS-GMLC")
    barred = [x for x in np.unique(grid.generators.category) if folded(x) in USUALLY_BARRED]
    return {
        "direction": usual[2].lower(),
        "minutes": USUAL_MINUTES[usual[1].lower()],
        "areas": _areas(grid, [usual[3]] if usual[3] else [], f"{pointer.place}: {pointer.name}"),
        "barred": ",".join(barred),
    }


def _stated(folder: Folder, grid: Grid, row: Table) -> dict[str, Any]:
    """What the row leaves out follows from a name such as Spin_Up_R1, as in Prescient."""
    name = row.text("Reserve Product")[0]
    kind, way, area = found.groups() if (found := USUAL_NAME.fullmatch(name)) else ("", "", "")
    direction = np.char.lower([row.text("Direction", "")[0] or way])
    row.refuse(~np.isin(direction, ("up", "down")), "Direction", "is not Up or Down")
    seconds = row.amounts("Timeframe (sec)", 60 * USUAL_MINUTES[kind.lower()] if kind else None)
    row.refuse(seconds == 0, "Timeframe (sec)", "is no time in which to respond")
    areas = listed(row, "Eligible Regions") or ([area] if area else [])
    return {
        "direction": direction,
        "minutes": seconds / 60,
        "areas": _areas(grid, areas, f"{row.place(0)}: {name}"),
        **provider_columns(folder, grid, row, seconds[0] / 60),
    }


def _areas(grid: Grid, areas: list[str], product: str) -> str:
    """The list of areas as the grid spells them."""
    known = {plain(area): area for area in np.unique(grid.buses.area).astype(str).tolist()}
    if unknown := [area for area in areas if plain(area) not in known]:
        raise InputError(f"{product} is for area {unknown[0]}, which no bus has")
    return ",".join(known[plain(area)] for area in areas)


def listed(row: Table, column: str) -> list[str]:
    """The entries of a cell such as (Gas CT,Coal)."""
    entries = row.text(column, "")[0].strip("()[]").replace(";", ",").split(",")
    return list(filter(None, (entry.strip(" '\"") for entry in entries)))


def provider_columns(folder: Folder, grid: Grid, row: Table, minutes: float) -> dict[str, Any]:
    """The columns of `Reserves` that say who holds the product in a row of reserves.csv.

    With no list, every thermal unit may. A listed battery must be able to last `minutes`.
    """
    classes = set(map(folded, listed(row, CLASSES)))
    allowed = set(map(folded, listed(row, CATEGORIES)))
    has_generators = not classes or any("gen" in x or "thermal" in x for x in classes)
    if not allowed and has_generators:
        return {"storage_minutes": minutes if classes & {"storage", "battery"} else np.nan}
    gen = folder.table("gen.csv", "Unit Type")
    category = dict(zip(gen.text("GEN UID"), map(folded, categories(gen)), strict=True))
    _refuse_doubtful_categories(gen, grid, row, allowed - set(category.values()))
    stores = {category.get(name, "storage") in allowed or not allowed for name in grid.storage.name}
    row.refuse(len(stores) > 1, CATEGORIES, "lists only some batteries; list all or none")
    units = np.unique(grid.generators.category)
    barred = [x for x in units if folded(x) not in allowed or not has_generators]
    is_held = any(stores) or len(barred) < len(units)
    row.refuse(not is_held, CATEGORIES, "has the Category of no thermal unit or battery")
    plants = grid.renewables.take(~grid.renewables.must_take)
    plants = plants.take(np.array([category[name] in allowed for name in plants.name], bool))
    cause = "lists hydro plants, whose reserve is not modelled; take their Category off the list"
    row.refuse("hydro" in plants.kind, CATEGORIES, cause)
    if len(plants):
        folder.inventory.left_out.append(f"the reserve that {listing(plants.name)} may hold")
    return {"barred": ",".join(barred), "storage_minutes": minutes if any(stores) else np.nan}


def _refuse_doubtful_categories(gen: Table, grid: Grid, row: Table, unmatched: set[str]) -> None:
    """A unit needs a `Category` if none follows from its type, or if the list is in other terms."""
    usual = set(map(folded, (*BY_TYPE.values(), *BY_TYPE_AND_FUEL.values())))
    units = gen.take(np.isin(gen.text("GEN UID"), grid.generators.name))
    is_blank = units.text("Category", "") == ""
    is_doubtful = is_blank & ((grid.generators.category == "") | bool(unmatched - usual))
    cause = f"should be given, to say whether the unit may hold {row.text('Reserve Product')[0]}"
    units.refuse(is_doubtful, "Category", cause)
