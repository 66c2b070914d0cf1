"""The types and categories of the units in gen.csv."""

import numpy as np

from scenarios.grids.rts_gmlc.table import Table, folded
from simulator.grid import Array

RENEWABLE_KINDS = {
    "WIND": "wind",
    "PV": "solar",
    "RTPV": "solar",
    "CSP": "solar",
    "HYDRO": "hydro",
    "ROR": "hydro",
}
THERMAL_TYPES = ("CT", "CC", "STEAM", "NUCLEAR", "SYNC_COND")
BY_TYPE = {
    "NUCLEAR": "Nuclear",
    "SYNC_COND": "Sync_Cond",
    "STORAGE": "Storage",
    "HYDRO": "Hydro",
    "ROR": "Hydro",
    "WIND": "Wind",
    "PV": "Solar PV",
    "RTPV": "Solar RTPV",
    "CSP": "CSP",
}
BY_TYPE_AND_FUEL = {
    ("CT", "ng"): "Gas CT",
    ("CT", "gas"): "Gas CT",
    ("CC", "ng"): "Gas CC",
    ("CC", "gas"): "Gas CC",
    ("CT", "oil"): "Oil CT",
    ("STEAM", "oil"): "Oil ST",
    ("STEAM", "coal"): "Coal",
}
"""With `BY_TYPE`, the categories that RTS-GMLC gives its own units."""


def unit_types(gen: Table) -> Array:
    """In capitals. As in Prescient, a unit whose fuel is Storage is a store, whatever its type."""
    stated = zip(gen.text("Unit Type"), gen.peek().text("Fuel", ""), strict=True)
    return np.array(["STORAGE" if f.upper() == "STORAGE" else t.upper() for t, f in stated], str)


def categories(gen: Table) -> Array:
    """Each unit's `Category`, or else the one that RTS-GMLC gives such a unit, or else nothing."""
    stated, fuels = gen.peek().text("Category", ""), gen.peek().text("Fuel", "")
    kinds = zip(unit_types(gen), map(folded, fuels), strict=True)
    usual = [BY_TYPE.get(kind) or BY_TYPE_AND_FUEL.get((kind, fuel), "") for kind, fuel in kinds]
    return np.array([x.replace(",", " ") or y for x, y in zip(stated, usual, strict=True)], str)
