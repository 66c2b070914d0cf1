"""Flows after each contingency, over a window in which the topology may change."""

from functools import lru_cache

import numpy as np

from simulator.data.arrays import Array
from simulator.network.dc import topologies
from simulator.network.grid import Grid
from simulator.network.outages import Contingencies, Corrections, WorstFlows
from simulator.operation.window import Window


def contingencies(window: Window) -> list[tuple[Contingencies, Array]]:
    """Those of each stretch of steps in which no branch switches, with its steps."""
    names = tuple(window.settings.security.outages or ()) or None
    has_load = ((window.grid.buses.demand_mw != 0) | window.demand_mw.any(axis=1)).tobytes()
    return [
        (_found(window.grid, window.in_service[:, steps[0]].tobytes(), names, has_load), steps)
        for _, steps in topologies(window.grid, window.in_service)
    ]


def worst_flows(
    window: Window,
    flows_mw: Array,
    room_mw: Array | None = None,
    corrections: Corrections | None = None,
) -> WorstFlows:
    """`Contingencies.worst`, over a whole window."""
    parts = []
    for own, steps in contingencies(window):
        room, cases = None if room_mw is None else room_mw[:, steps], None
        if corrections:
            outage, step, change = (x[..., np.isin(corrections.step, steps)] for x in corrections)
            cases = Corrections(outage, step - steps[0], change)
        parts.append(own.worst(flows_mw[:, steps], room, cases))
    return WorstFlows(*map(np.hstack, zip(*parts, strict=True)))


@lru_cache(maxsize=8)
def _found(
    grid: Grid, in_service: bytes, names: tuple[str, ...] | None, has_load: bytes
) -> Contingencies:
    is_in, is_loaded = (np.frombuffer(mask, bool) for mask in (in_service, has_load))
    return Contingencies(grid, is_in, names, is_loaded)
