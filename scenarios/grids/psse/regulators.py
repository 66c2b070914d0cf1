"""Reading the steps and voltage controls of a RAW file's switched shunts and tap changers."""

from itertools import takewhile

import numpy as np
import pandas as pd

from scenarios.grids.case import pad_rows
from scenarios.grids.psse import omissions, transformers
from scenarios.grids.psse.records import RawLine
from scenarios.grids.psse.tables import ISOLATED, RawTables, Regulator, Row
from simulator.data.arrays import Array
from simulator.network.grid import Grid, Regulators

CONTINUOUS_STEPS = 100
"""The number of discrete steps that approximate a continuously controlled shunt."""
MAX_STEPS = 9999


def add_switched_shunt(tables: RawTables, line: RawLine) -> None:
    bus = tables.bus_at(line)
    bus["BS"] += line["BINIT"]
    if not (mode := line.code("MODSW", *range(7))) or bus["BUS_TYPE"] == ISOLATED:
        return
    if mode > 2:
        tables.omitted[omissions.SHUNT_CONTROL].append(line.line)
        return
    regulated = tables.bus_at(line, "SWREG" if line["SWREG"] else "I")["BUS_I"]
    band, settings = _voltage_band(line, "VSWLO", "VSWHI"), _shunt_mvar_levels(line)
    tables.regulators.append(Regulator(bus["BUS_I"], "", regulated, *band, line["BINIT"], settings))


def _shunt_mvar_levels(line: RawLine) -> Array:
    """The MVAr values that a switched shunt can take, in rising order.

    Its reactor or capacitor blocks switch on in order or, with ADJM = 1, in any combination. A
    continuous shunt (MODSW = 2) gets zero and `CONTINUOUS_STEPS` equal steps over its range. So
    does one with more combinations than that.
    """
    blocks = [(line[f"N{n}"], line[f"B{n}"], line.get(f"S{n}", 1)) for n in range(1, 9)]
    if any(count % 1 or not 0 <= count <= MAX_STEPS for count, *_ in blocks):
        raise line.error(f"a block's number of steps is not a whole number up to {MAX_STEPS}")
    given = takewhile(lambda block: block[0] and block[1], blocks)
    steps = np.array([mvar for count, mvar, is_in in given if is_in for _ in range(int(count))])
    in_order = np.sort([0, *steps[steps < 0].cumsum(), *steps[steps > 0].cumsum()])
    continuous = np.union1d(0, np.linspace(in_order[0], in_order[-1], CONTINUOUS_STEPS + 1))
    if line["MODSW"] == 2 or not line["ADJM"]:
        return continuous if line["MODSW"] == 2 else in_order
    combined = np.zeros(1)
    for mvar in steps:
        if len(combined := np.union1d(combined, (combined + mvar).round(6))) > CONTINUOUS_STEPS:
            return continuous
    return combined


def add_tap_changer(
    tables: RawTables, head: RawLine, winding: RawLine, bus: Row, branch: str, tap: float
) -> None:
    """Add a winding's voltage-controlling tap changer, if any. `tap` is the branch's ratio: raising
    it lowers the voltage beyond the transformer, and raises it on the winding's side."""
    if winding["COD"] > 1:
        tables.omitted[omissions.FLOW_CONTROL].append(winding.line)
    if winding["COD"] != 1 or not winding["CONT"]:
        return
    regulated, band = tables.bus_at(winding, "CONT")["BUS_I"], _voltage_band(winding, "VMI", "VMA")
    if winding["NTP"] % 1 or not 2 <= winding["NTP"] <= MAX_STEPS:
        raise winding.error(f"NTP is {winding['NTP']:g}, not a whole number from 2 to {MAX_STEPS}")
    stored, low, high = (
        transformers.tap_ratio(head, winding, bus["BASE_KV"], field)
        for field in ("WINDV", "RMI", "RMA")
    )
    if low > high:
        raise winding.error("RMI is above RMA")
    own = [abs(head[end]) for end in "IJK"]
    is_near = regulated == bus["BUS_I"] if regulated in own else winding["CONT"] < 0
    settings = np.linspace(low, high, int(winding["NTP"]))[:: 1 if is_near else -1] * tap / stored
    tables.regulators.append(Regulator(bus["BUS_I"], branch, regulated, *band, tap, settings))
    if winding["CR"] or winding["CX"] or winding["TAB"]:
        tables.omitted[omissions.DROP_COMPENSATION].append(winding.line)


def _voltage_band(line: RawLine, low: str, high: str) -> tuple[float, float]:
    if not 0 < line[low] <= line[high]:
        raise line.error(f"{low} ({line[low]:g}) to {high} ({line[high]:g}) is no band of voltage")
    return line[low], line[high]


def build_regulators(found: list[Regulator], grid: Grid) -> Regulators:
    """Build the `Regulators` table, leaving out regulators whose buses are not in service."""
    numbers = pd.Index(grid.buses.name)
    found = [x for x in found if x.bus in numbers and x.controlled_bus in numbers]
    columns = {name: [getattr(x, name) for x in found] for name in Regulator._fields}
    placed = {name: numbers.get_indexer(columns[name]) for name in ("bus", "controlled_bus")}
    names = [x.branch or f"{x.bus:.0f}" for x in found]
    return Regulators.build(names, **columns | placed | {"settings": pad_rows(columns["settings"])})
