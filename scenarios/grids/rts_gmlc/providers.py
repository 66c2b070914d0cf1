"""Which devices may hold a reserve product, by their `Category` in gen.csv."""

from typing import Any

import numpy as np

from scenarios.grids.rts_gmlc.folder import Folder
from scenarios.grids.rts_gmlc.table import Table, folded
from scenarios.grids.rts_gmlc.unit_types import BY_TYPE, BY_TYPE_AND_FUEL, categories
from scenarios.reading.problems import listing
from simulator.grid import Grid

CLASSES, CATEGORIES = "Eligible Device Categories", "Eligible Device SubCategories"


def listed(row: Table, column: str) -> list[str]:
    """The entries of a cell such as (Gas CT,Coal)."""
    entries = row.text(column, "")[0].strip("()[]").replace(";", ",").split(",")
    return list(filter(None, (entry.strip(" '\"") for entry in entries)))


def provider_columns(folder: Folder, grid: Grid, row: Table, minutes: float) -> dict[str, Any]:
    """The columns of `Reserves` that say who holds the product in a row of reserves.csv.

    With no list, every thermal unit may. A listed battery must be able to last `minutes`.
    """
    classes, allowed = (
        {folded(x) for x in listed(row, column)} for column in (CLASSES, CATEGORIES)
    )
    has_generators = not classes or any("gen" in x or "thermal" in x for x in classes)
    if not allowed and has_generators:
        return {"storage_minutes": minutes if classes & {"storage", "battery"} else np.nan}
    gen = folder.table("gen.csv", "Unit Type")
    category = dict(zip(gen.text("GEN UID"), map(folded, categories(gen)), strict=True))
    _refuse_doubtful_categories(gen, grid, row, allowed - set(category.values()))
    stores = {category.get(name, "storage") in allowed or not allowed for name in grid.storage.name}
    row.refuse(
        np.array([len(stores) > 1]), CATEGORIES, "lists only some batteries; list all or none"
    )
    units = np.unique(grid.generators.category)
    barred = [x for x in units if folded(x) not in allowed or not has_generators]
    is_held = any(stores) or len(barred) < len(units)
    row.refuse(
        np.array([not is_held]), CATEGORIES, "has the Category of no thermal unit or battery"
    )
    plants = grid.renewables.take(~grid.renewables.must_take)
    plants = plants.take(np.array([category[name] in allowed for name in plants.name], bool))
    cause = "lists hydro plants, whose reserve is not modelled; take their Category off the list"
    row.refuse(np.array(["hydro" in plants.kind]), CATEGORIES, cause)
    if len(plants):
        folder.inventory.left_out.append(f"the reserve that {listing(plants.name)} may hold")
    return {"barred": ",".join(barred), "storage_minutes": minutes if any(stores) else np.nan}


def _refuse_doubtful_categories(gen: Table, grid: Grid, row: Table, unmatched: set[str]) -> None:
    """A unit needs a `Category` if none follows from its type, or if the list is in other terms."""
    usual = set(map(folded, (*BY_TYPE.values(), *BY_TYPE_AND_FUEL.values())))
    units = gen.take(np.isin(gen.text("GEN UID"), grid.generators.name))
    is_blank = units.text("Category", "") == ""
    is_doubtful = is_blank & ((grid.generators.category == "") | bool(unmatched - usual))
    product = row.text("Reserve Product")[0]
    units.refuse(
        is_doubtful, "Category", f"should be given, to say whether the unit may hold {product}"
    )
