"""Sharing an imbalance among devices, one kind after another."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simulator.grid import Array


@dataclass(frozen=True, eq=False)
class Lever:
    """Injections that can move, in MW by device."""

    bus: Array
    value: Array
    low: Array
    high: Array


@dataclass(frozen=True, eq=False)
class Shares:
    values: list[Array]
    """Each lever's new injections."""
    injection_mw: Array
    """Their sum at each bus."""
    marginal: Array
    """Each bus's share of a further megawatt in its island; all 0 where nothing is left."""
    unmet_mw: Array
    """By island."""


def share_out(levers: Sequence[Lever], island: Array, amount_mw: Array) -> Shares:
    """Add `amount_mw` in each island. A lever moves only when those before it are spent, and
    its devices move in proportion to the room that they have left."""
    sign = np.where(amount_mw >= 0, 1.0, -1.0)
    left, placed = np.abs(amount_mw), np.zeros(len(amount_mw), dtype=bool)
    values, injection, marginal = [], np.zeros(len(island)), np.zeros(len(island))
    for lever in levers:
        where = island[lever.bus]
        room = np.where(sign[where] > 0, lever.high - lever.value, lever.value - lever.low)
        total = np.bincount(where, room, minlength=len(left))
        weight = room / np.where(total > 0, total, np.inf)[where]
        taken, is_marginal = np.minimum(left, total), ~placed & (left < total)
        value = lever.value + weight * (sign * taken)[where]
        values.append(np.clip(value, lever.low, lever.high))
        injection += np.bincount(lever.bus, values[-1], minlength=len(island))
        marginal += np.bincount(lever.bus, weight * is_marginal[where], minlength=len(island))
        left, placed = left - taken, placed | is_marginal
    return Shares(values, injection, marginal, sign * left)


def balance(levers: Sequence[Lever], island: Array, load_mw: Array) -> Shares:
    """Move the levers until each island's injections equal its load, which is by bus."""
    return share_out(levers, island, deficit_mw(levers, island, load_mw))


def deficit_mw(levers: Sequence[Lever], island: Array, load_mw: Array) -> Array:
    load = np.bincount(island, load_mw)
    supply = [np.bincount(island[lever.bus], lever.value, len(load)) for lever in levers]
    return np.asarray(load - np.sum(supply, axis=0))
