"""Shared connections: how a plant's own controller keeps several devices within one limit."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from simulator.data.arrays import Array
from simulator.devices.kind import Participants
from simulator.operation.limits import is_connection, limit_bounds_mw
from simulator.operation.window import Window


def within_connections(
    window: Window, groups: Mapping[str, Participants], *, stores_first: bool = False
) -> list[Participants]:
    """The groups, moved until they keep every shared connection's limits in the first step, and
    with their ranges narrowed so that no balancing can break those. They are keyed by kind.

    Renewables move first, then stores as far as standing idle, then units, and then stores further.
    With `stores_first`, stores go as far as they can before anything else moves.
    """
    grid, held = window.grid, dict(groups)
    if len(grid.limits):
        low, high = (mw[:, 0] for mw in limit_bounds_mw(window))
        others = [kind for kind in held if kind not in ("renewable", "storage")]
        order = ["storage"] * stores_first + ["renewable", "idle", *others, "storage"]
        sides = [
            ({kind: sign * grid.limit_weights[kind][row] for kind in held}, sign * bound[row])
            for row in np.flatnonzero(is_connection(grid))
            for sign, bound in ((1, high), (-1, low))
            if np.isfinite(bound[row])
        ]
        for weights, most_mw in sides:
            held = _narrowed(_moved_under(held, weights, most_mw, order), weights, most_mw)
    return list(held.values())


def _moved_under(
    groups: dict[str, Participants], weights: dict[str, Array], most_mw: float, order: Sequence[str]
) -> dict[str, Participants]:
    """The groups, moved in turn until their weighted sum is at most `most_mw`. Within a group,
    devices move in proportion to their room. The turn "idle" takes stores only as far as zero."""
    groups = dict(groups)
    for turn in order:
        if (excess := _weighted_sum(groups, weights) - most_mw) <= 0:
            break
        kind = "storage" if turn == "idle" else turn
        group, weight = groups[kind], weights[kind]
        end = np.select([weight > 0, weight < 0], [group.low, group.high], group.value)
        if turn == "idle":
            end = np.clip(0, np.minimum(end, group.value), np.maximum(end, group.value))
        if (room := weight @ (group.value - end)) > 0:
            value = group.value + (end - group.value) * min(excess / room, 1)
            groups[kind] = replace(group, value=value)
    return groups


def _narrowed(
    groups: dict[str, Participants], weights: dict[str, Array], most_mw: float
) -> dict[str, Participants]:
    """The groups, with their room towards the limit scaled to what is left under it."""
    rooms = {
        kind: np.select([weight > 0, weight < 0], [x.high - x.value, x.low - x.value], 0)
        for (kind, x), weight in zip(groups.items(), weights.values(), strict=True)
    }
    left = max(most_mw - _weighted_sum(groups, weights), 0)
    if (total := sum(weights[kind] @ room for kind, room in rooms.items())) <= left:
        return groups
    narrowed = {}
    for kind, group in groups.items():
        end, weight = group.value + rooms[kind] * (left / total), weights[kind]
        low, high = np.where(weight < 0, end, group.low), np.where(weight > 0, end, group.high)
        narrowed[kind] = replace(group, low=low, high=high)
    return narrowed


def _weighted_sum(groups: dict[str, Participants], weights: dict[str, Array]) -> float:
    return float(sum(weights[kind] @ group.value for kind, group in groups.items()))
