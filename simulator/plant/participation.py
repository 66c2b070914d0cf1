"""Participation: how devices share an island's imbalance.

Devices come in groups, such as units, renewables and batteries, which are used one after another.
Within the group whose turn it is, each device's participation factor is its share of the group's
headroom, so all of them reach their limits together.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simulator.data.arrays import Array, summed_by
from simulator.devices.kind import Participants


@dataclass(frozen=True, eq=False)
class ImbalanceShares:
    values: list[Array]
    """Each group's new injections."""
    injection_mw: Array
    """The total of those injections at each bus."""
    marginal: Array
    """Each bus's share of one more MW of imbalance in its island; 0 if no headroom is left."""
    unmet_mw: Array
    """The imbalance that no device could cover, by island."""


def share_imbalance(
    groups: Sequence[Participants], island: Array, amount_mw: Array
) -> ImbalanceShares:
    """Change each island's injections by `amount_mw`. Each group is used once those before it are
    exhausted, and its devices move in proportion to their headroom."""
    sign, wanted = np.where(amount_mw >= 0, 1.0, -1.0), np.abs(amount_mw)[:, None]
    offers = [group.offers(sign[island[group.bus]] > 0) for group in groups]
    turns = np.unique(np.concatenate([k + late for k, (_, late) in enumerate(offers)], axis=None))
    places = [
        (island[group.bus][:, None], turns.searchsorted(k + late))
        for k, (group, (_, late)) in enumerate(zip(groups, offers, strict=True))
    ]
    total = np.zeros((len(wanted), len(turns)))  # island by turn, as are the next three
    for place, (room, _) in zip(places, offers, strict=True):
        np.add.at(total, place, room)
    left = np.hstack([wanted, wanted - total.cumsum(axis=1)])
    is_marginal = (left[:, :-1] >= 0) & (left[:, 1:] < 0)
    taken = np.clip(left[:, :-1], 0, total)

    values, injection, marginal = [], np.zeros(len(island)), np.zeros(len(island))
    total[total <= 0] = np.inf
    for group, place, (room, _) in zip(groups, places, offers, strict=True):
        weight = room / total[place]
        value = group.value + sign[island[group.bus]] * (weight * taken[place]).sum(axis=1)
        values.append(value.clip(group.low, group.high))
        injection += np.bincount(group.bus, values[-1], len(island))
        marginal += np.bincount(group.bus, (weight * is_marginal[place]).sum(axis=1), len(island))
    return ImbalanceShares(values, injection, marginal, sign * left[:, -1].clip(0))


def balance(groups: Sequence[Participants], island: Array, load_mw: Array) -> ImbalanceShares:
    """Move the groups until each island's injections equal its load, which is by bus."""
    return share_imbalance(groups, island, deficit_mw(groups, island, load_mw))


def deficit_mw(groups: Sequence[Participants], island: Array, load_mw: Array) -> Array:
    load = np.bincount(island, load_mw)
    supply = [np.bincount(island[group.bus], group.value, len(load)) for group in groups]
    return np.asarray(load - np.sum(supply, axis=0))


def allocate_by_load(amount_mw: Array, island: Array, load_mw: Array) -> Array:
    """Share amounts by island and step among the buses, in proportion to their load. `island` is
    by bus, or by bus and step."""
    size = np.abs(load_mw) + 1e-9
    at = island.reshape(len(island), -1), np.arange(size.shape[1])
    return np.asarray(amount_mw[at] * size / summed_by(island, size)[at])
