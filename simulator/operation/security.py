"""Flows after each contingency, over a window in which the topology may change."""

from typing import Any, NamedTuple

import numpy as np

from simulator.data.arrays import Array, cache_by_value
from simulator.data.operating_point import OperatingPoint
from simulator.network.dc import islands, topologies
from simulator.network.equipment import lost_units
from simulator.network.outages import Contingencies, Corrections, WorstFlows
from simulator.operation.limits import connections_with, overfill_mw
from simulator.operation.window import Window

_cached_contingencies = cache_by_value(Contingencies)


def contingencies(window: Window) -> list[tuple[Contingencies, Array]]:
    """The `Contingencies` of each run of steps with one topology, and those steps."""
    names = window.settings.security.contingencies
    has_load = (window.grid.buses.demand_mw != 0) | window.demand_mw.any(axis=1)
    grid, in_service = window.grid, np.asarray(window.in_service, bool)
    return [
        (_cached_contingencies(grid, in_service[:, steps[0]], names, has_load), steps)
        for _, steps in topologies(grid, in_service)
    ]


class UnitLoss(NamedTuple):
    """The loss of some units in one contingency.

    The other units that are on in the same island take up what they gave, in proportion to their
    capacity, as governors would.
    """

    outage: int
    units: Array
    survivors: Array
    """Whether each unit is on, not lost, and in a lost one's island; lost unit by unit by step."""
    change: Array
    """The change of injection per MW that each lost unit gave; lost unit by bus by step."""


def unit_losses(window: Window) -> list[UnitLoss]:
    grid, units, found = window.grid, window.grid.generators, []
    for outage, rows in lost_units(grid, window.settings.security.contingencies).items():
        island = islands(grid, window.in_service)[units.bus]
        survivors = (island[rows, None] == island) & window.committed
        survivors[:, rows] = False
        size = survivors * units.max_mw.clip(0)[:, None]
        total = size.sum(axis=1, keepdims=True)
        share = size / np.where(total > 0, total, np.inf)
        share[np.arange(len(rows)), rows] = -share.sum(axis=1)
        change = np.array([grid.at_buses(units.bus, own) for own in share])
        found.append(UnitLoss(outage, rows, survivors, change))
    return found


def headroom_mw(window: Window, loss: UnitLoss, on: Any, output: Any) -> Any:
    """The headroom of the units that survive a loss; unit by step. `on` and `output` are arrays or
    a model's expressions, as in `uncovered_mw`."""
    return (on * window.grid.generators.running_range_mw(window)[1] - output) * loss.survivors.any(
        axis=0
    )


def uncovered_mw(window: Window, loss: UnitLoss, headroom: Any, output: Any) -> Any:
    """The lost units' output less the headroom of the others in their island; lost unit by step."""
    units = window.grid.generators
    island = islands(window.grid, window.in_service)[units.bus]
    is_lost = np.isin(np.arange(len(units)), loss.units)[:, None]
    is_beside = (island[loss.units, None] == island) & is_lost
    return (output[None] * is_beside - headroom[None] * loss.survivors).sum(axis=1)


def contingency_shortfall_mw(window: Window, point: OperatingPoint) -> Array:
    """The most that the other units could not make up after the loss of any, by step. Headroom
    that a shared connection would not let through is of no use."""
    worst = np.zeros(window.steps)
    for loss in unit_losses(window):
        headroom = headroom_mw(window, loss, window.committed, point.generation_mw)
        short = uncovered_mw(window, loss, headroom, point.generation_mw).max(axis=0)
        for row in connections_with(window.grid, "generator").tolist():
            over = overfill_mw(window, row, vars(point), {"generator": headroom})
            short += over.clip(0) / window.grid.limit_weights["generator"][row].max()
        worst = np.maximum(worst, short)
    return worst


def worst_flows(
    window: Window,
    flows_mw: Array,
    generation_mw: Array | None,
    room_mw: Array | None = None,
    corrections: Corrections | None = None,
) -> WorstFlows:
    """Each branch's largest post-contingency flow in each step; see `Contingencies.worst`.
    `generation_mw` is what units give before they are lost, or None to leave that out."""
    if generation_mw is not None:
        for outage, rows, _, change in unit_losses(window):
            moved, step = (change * generation_mw[rows, None]).sum(axis=0), np.arange(window.steps)
            corrections = Corrections(0 * step + outage, step, moved).plus(corrections)
    parts = []
    for own, steps in contingencies(window):
        room, cases = None if room_mw is None else room_mw[:, steps], None
        if corrections:
            is_here = np.isin(corrections.step, steps) & np.isin(corrections.outage, own.listed)
            outage_of, step, change = (x[..., is_here] for x in corrections)
            cases = Corrections(outage_of, step - steps[0], change)
        parts.append(own.worst(flows_mw[:, steps], room, cases))
    return WorstFlows(*map(np.hstack, zip(*parts, strict=True)))
