"""The types and categories of the units in gen.csv."""

import numpy as np

from scenarios.grids.rts_gmlc.table import CsvRows, casefold
from simulator.data.arrays import Array

RENEWABLE_KINDS = {
    "WIND": "wind",
    "PV": "solar",
    "RTPV": "solar",
    "CSP": "solar",
    "HYDRO": "hydro",
    "ROR": "hydro",
}
THERMAL_TYPES = ("CT", "CC", "STEAM", "NUCLEAR", "SYNC_COND")
CATEGORY_BY_TYPE = {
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
CATEGORY_BY_FUEL = {
    ("CT", "ng"): "Gas CT",
    ("CT", "gas"): "Gas CT",
    ("CC", "ng"): "Gas CC",
    ("CC", "gas"): "Gas CC",
    ("CT", "oil"): "Oil CT",
    ("STEAM", "oil"): "Oil ST",
    ("STEAM", "coal"): "Coal",
}
"""The Category that RTS-GMLC gives a thermal unit, by its Unit Type and Fuel."""


def unit_types(gen: CsvRows) -> Array:
    """Each unit's type in upper case. As in Prescient, the fuel Storage makes the type STORAGE."""
    stated = zip(gen.text("Unit Type"), gen.peek().text("Fuel", ""), strict=True)
    return np.array(["STORAGE" if f.upper() == "STORAGE" else t.upper() for t, f in stated], str)


def categories(gen: CsvRows) -> Array:
    """Each unit's `Category`. A blank gets RTS-GMLC's category for its type and fuel, if any."""
    stated, fuels = gen.peek().text("Category", ""), gen.peek().text("Fuel", "")
    kinds = zip(unit_types(gen), map(casefold, fuels), strict=True)
    usual = [
        CATEGORY_BY_TYPE.get(kind) or CATEGORY_BY_FUEL.get((kind, fuel), "") for kind, fuel in kinds
    ]
    return np.array([x.replace(",", " ") or y for x, y in zip(stated, usual, strict=True)], str)
