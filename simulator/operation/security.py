"""Flows after each contingency, over a window in which the topology may change."""

import numpy as np

from simulator.data.arrays import Array, cache_by_value
from simulator.network.dc import topologies
from simulator.network.outages import Contingencies, Corrections, WorstFlows
from simulator.operation.window import Window

_cached_contingencies = cache_by_value(Contingencies)


def contingencies(window: Window) -> list[tuple[Contingencies, Array]]:
    """The `Contingencies` of each run of steps with one topology, and those steps."""
    names = tuple(window.settings.security.outages or ()) or None
    has_load = (window.grid.buses.demand_mw != 0) | window.demand_mw.any(axis=1)
    grid, in_service = window.grid, np.asarray(window.in_service, bool)
    return [
        (_cached_contingencies(grid, in_service[:, steps[0]], names, has_load), steps)
        for _, steps in topologies(grid, in_service)
    ]


def worst_flows(
    window: Window,
    flows_mw: Array,
    room_mw: Array | None = None,
    corrections: Corrections | None = None,
) -> WorstFlows:
    """Each branch's largest post-contingency flow in each step; see `Contingencies.worst`."""
    parts = []
    for own, steps in contingencies(window):
        room, cases = None if room_mw is None else room_mw[:, steps], None
        if corrections:
            outage, step, change = (x[..., np.isin(corrections.step, steps)] for x in corrections)
            cases = Corrections(outage, step - steps[0], change)
        parts.append(own.worst(flows_mw[:, steps], room, cases))
    return WorstFlows(*map(np.hstack, zip(*parts, strict=True)))
