"""What a RAW file says of the steps of switched shunts and tap changers, and of what they hold."""

from itertools import takewhile

import numpy as np
import pandas as pd

from scenarios.grids.case import padded
from scenarios.grids.psse import omissions, transformers
from scenarios.grids.psse.records import Fields
from scenarios.grids.psse.tables import ISOLATED, Regulator, Row, Tables
from simulator.grid import Array, Grid, Regulators

SMOOTH_STEPS = 100
"""That stand for a shunt with continuous control."""
MOST_STEPS = 9999


def add_switched_shunt(tables: Tables, line: Fields) -> None:
    bus = tables.at(line)
    bus["BS"] += line["BINIT"]
    if not (mode := line.code("MODSW", *range(7))) or bus["BUS_TYPE"] == ISOLATED:
        return
    if mode > 2:
        tables.omitted[omissions.SHUNT_CONTROL].append(line.line)
        return
    watched = tables.at(line, "SWREG" if line["SWREG"] else "I")["BUS_I"]
    band, settings = _band(line, "VSWLO", "VSWHI"), _shunt_settings(line)
    tables.regulators.append(Regulator(bus["BUS_I"], "", watched, *band, line["BINIT"], settings))


def _shunt_settings(line: Fields) -> Array:
    """Reactors come on in the order of their blocks, or else capacitors do. With ADJM = 1 the
    steps combine in any way, and too many combinations count as continuous control."""
    blocks = [(line[f"N{n}"], line[f"B{n}"], line.get(f"S{n}", 1)) for n in range(1, 9)]
    if any(count % 1 or not 0 <= count <= MOST_STEPS for count, *_ in blocks):
        raise line.error(f"a block's number of steps is not a whole number up to {MOST_STEPS}")
    given = takewhile(lambda block: block[0] and block[1], blocks)
    steps = np.array([mvar for count, mvar, is_in in given if is_in for _ in range(int(count))])
    in_order = np.sort([0, *steps[steps < 0].cumsum(), *steps[steps > 0].cumsum()])
    continuous = np.union1d(0, np.linspace(in_order[0], in_order[-1], SMOOTH_STEPS + 1))
    if line["MODSW"] == 2 or not line["ADJM"]:
        return continuous if line["MODSW"] == 2 else in_order
    combined = np.zeros(1)
    for mvar in steps:
        if len(combined := np.union1d(combined, (combined + mvar).round(6))) > SMOOTH_STEPS:
            return continuous
    return combined


def add_tap_changer(
    tables: Tables, head: Fields, winding: Fields, bus: Row, branch: str, tap: float
) -> None:
    """`tap` is the branch's, which is in proportion to the winding's ratio. A higher one lowers
    the voltage beyond the transformer, and raises that on the winding's own side."""
    if winding["COD"] > 1:
        tables.omitted[omissions.FLOW_CONTROL].append(winding.line)
    if winding["COD"] != 1 or not winding["CONT"]:
        return
    watched, band = tables.at(winding, "CONT")["BUS_I"], _band(winding, "VMI", "VMA")
    if winding["NTP"] % 1 or not 2 <= winding["NTP"] <= MOST_STEPS:
        raise winding.error(f"NTP is {winding['NTP']:g}, not a whole number from 2 to {MOST_STEPS}")
    stored, low, high = (
        transformers.ratio(head, winding, bus["BASE_KV"], field)
        for field in ("WINDV", "RMI", "RMA")
    )
    if low > high:
        raise winding.error("RMI is above RMA")
    own = [abs(head[end]) for end in "IJK"]
    is_near = watched == bus["BUS_I"] if watched in own else winding["CONT"] < 0
    settings = np.linspace(low, high, int(winding["NTP"]))[:: 1 if is_near else -1] * tap / stored
    tables.regulators.append(Regulator(bus["BUS_I"], branch, watched, *band, tap, settings))
    if winding["CR"] or winding["CX"] or winding["TAB"]:
        tables.omitted[omissions.COMPENSATION].append(winding.line)


def _band(line: Fields, low: str, high: str) -> tuple[float, float]:
    if not 0 < line[low] <= line[high]:
        raise line.error(f"{low} ({line[low]:g}) to {high} ({line[high]:g}) is no band of voltage")
    return line[low], line[high]


def table_of(found: list[Regulator], grid: Grid) -> Regulators:
    """Of those whose buses are in service."""
    numbers = pd.Index(grid.buses.name)
    found = [x for x in found if x.bus in numbers and x.watched_bus in numbers]
    columns = {name: [getattr(x, name) for x in found] for name in Regulator._fields}
    placed = {name: numbers.get_indexer(columns[name]) for name in ("bus", "watched_bus")}
    names = [x.branch or f"{x.bus:.0f}" for x in found]
    return Regulators.build(names, **columns | placed | {"settings": padded(columns["settings"])})
