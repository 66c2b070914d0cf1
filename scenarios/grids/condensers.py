"""Voltage-regulating converters (HVDC terminals, STATCOMs), modelled as synchronous condensers."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from scenarios.grids.case import Case, concat
from simulator.devices.generators import Generators


class Condenser(NamedTuple):
    name: str
    bus: float
    """The bus's number."""
    min_mvar: float
    max_mvar: float
    setpoint_pu: float


def with_condensers(case: Case, condensers: Sequence[Condenser]) -> Case:
    """Add condensers to a case's generators. A bus that a unit regulates keeps its set point."""
    if not condensers or not (stored := case.stored):
        return case
    grid, (names, numbers, low, high, held_pu) = case.grid, zip(*condensers, strict=True)
    bus = pd.Index(grid.buses.name).get_indexer(numbers)
    added = Generators.build(names, bus=bus, max_mw=0, min_mvar=low, max_mvar=high, must_run=True)
    setpoint, is_regulated = grid.buses.setpoint_pu.copy(), stored.is_regulated.copy()
    is_free = ~(is_regulated[bus] & np.isin(bus, grid.generators.bus))
    setpoint[bus[is_free]], is_regulated[bus] = np.array(held_pu)[is_free], True
    injections = stored.injection_mva | {("generator", name): 0j for name in names}
    buses = replace(grid.buses, setpoint_pu=setpoint)
    return replace(
        case,
        grid=replace(grid, buses=buses, generators=concat(grid.generators, added)),
        stored=replace(stored, injection_mva=injections, is_regulated=is_regulated),
    )
