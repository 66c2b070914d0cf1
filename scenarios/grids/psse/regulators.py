"""What a RAW file says of the steps of switched shunts and tap changers, and of what they hold."""

from itertools import takewhile
from typing import NamedTuple

import numpy as np
import pandas as pd

from scenarios.grids.case import padded
from scenarios.grids.psse import transformers
from scenarios.grids.psse.records import Fields
from simulator.grid import Array, Grid, Regulators

SMOOTH_STEPS = 100
"""That stand for a shunt with continuous control."""
MOST_STEPS = 9999


class Regulator(NamedTuple):
    """Buses go by their numbers."""

    bus: float
    branch: str
    watched_bus: float
    min_pu: float
    max_pu: float
    stored: float
    settings: Array


def switched_shunt(line: Fields, bus: float, watched: float) -> Regulator:
    """Reactors come on in the order of their blocks, or else capacitors do."""
    blocks = [(line[f"N{n}"], line[f"B{n}"], line.get(f"S{n}", 1)) for n in range(1, 9)]
    if any(count % 1 or not 0 <= count <= MOST_STEPS for count, *_ in blocks):
        raise line.error(f"a block's number of steps is not a whole number up to {MOST_STEPS}")
    given = takewhile(lambda block: block[0] and block[1], blocks)
    steps = np.array([mvar for count, mvar, is_in in given if is_in for _ in range(int(count))])
    settings = np.sort([0, *steps[steps < 0].cumsum(), *steps[steps > 0].cumsum()])
    if line["MODSW"] == 2:
        settings = np.union1d(0, np.linspace(settings[0], settings[-1], SMOOTH_STEPS + 1))
    return Regulator(bus, "", watched, *_band(line, "VSWLO", "VSWHI"), line["BINIT"], settings)


def tap_changer(
    head: Fields, winding: Fields, bus: dict[str, float], branch: str, tap: float, watched: float
) -> Regulator:
    """`tap` is the branch's, which is in proportion to the winding's ratio. A higher one lowers
    the voltage beyond the transformer, and raises that on the winding's own side."""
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
    return Regulator(bus["BUS_I"], branch, watched, *_band(winding, "VMI", "VMA"), tap, settings)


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
