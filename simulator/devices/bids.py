"""The order in which dispatchable loads and generators balance an island, by bid price.

A unit's output below zero is load, and its marginal cost there is what that load is worth. Units
that generate share an imbalance by headroom, whatever they cost. But no load is cut while a unit
cheaper than its bid has headroom, and none is raised while a more expensive unit could back down.
"""

from dataclasses import dataclass

import numpy as np

from simulator.data.arrays import Array
from simulator.devices.kind import Participants

AFTER_RENEWABLES, AFTER_BATTERIES = 1, 2
"""Delays in the balancing order, in which units come first, then renewables, then batteries."""
BREAKPOINTS_MW = np.outer([-1, 1], 2.0 ** np.arange(-2, 12)).ravel()
"""The offsets from the present output at which a quadratic cost is split into linear segments."""
NEGLIGIBLE_MW = 1e-9


@dataclass(frozen=True, eq=False)
class BiddingUnits(Participants):
    """Balancing units that include dispatchable loads. Prices are by unit and cost segment."""

    island: Array
    start_mw: Array
    end_mw: Array
    price: Array

    def offers(self, is_rising: Array) -> tuple[Array, Array]:
        here, end = self.value[:, None], np.where(is_rising, self.high, self.low)[:, None]
        stretch = self.start_mw, self.end_mw
        room = np.abs(np.clip(end, *stretch) - np.clip(here, *stretch))
        is_load, late = self.end_mw <= 0, np.zeros(room.shape)
        bids = is_load & (room > NEGLIGIBLE_MW)
        for island in np.unique(self.island[bids.any(axis=1)]):
            inside = self.island == island
            order = _order_in_deficit if is_rising[inside][0] else _order_in_surplus
            late[inside] = order(self.price[inside], bids[inside], room[inside] > NEGLIGIBLE_MW)
        # A segment is never used before those that its unit must cross to reach it.
        late *= room > NEGLIGIBLE_MW
        upward = np.maximum.accumulate(late, axis=1)
        downward = np.maximum.accumulate(late[:, ::-1], axis=1)[:, ::-1]
        return room, np.where(is_rising[:, None], upward, downward)


def _order_in_deficit(price: Array, is_bid: Array, has_room: Array) -> Array:
    """Each cost segment's place in the order in which a deficit is covered; lower goes first.

    Units cheaper than every bid go first, then curtailed renewables, then dispatchable loads
    (`is_bid`). A load that outbids every unit that `has_room` to rise comes after batteries too.
    """
    rank = _price_rank(price, is_bid)
    is_firm = is_bid & (price > price[has_room & ~is_bid].max(initial=0))
    return np.asarray(np.where(is_firm, AFTER_BATTERIES, AFTER_RENEWABLES * (rank > 0)) + rank)


def _order_in_surplus(price: Array, is_bid: Array, has_room: Array) -> Array:
    """Each cost segment's place in the order in which a surplus is absorbed; lower goes first.

    The most expensive goes first. A dispatchable load with a negative bid comes after batteries.
    """
    return np.asarray(_price_rank(-price, is_bid) + AFTER_BATTERIES * (is_bid & (price < 0)))


def _price_rank(price: Array, is_bid: Array) -> Array:
    """A rank in [0, 1) by rising price. All units priced between two bids share a rank."""
    levels = np.unique(price[is_bid])
    return np.asarray((2 * np.searchsorted(levels, price) + is_bid) / (2 * len(levels) + 1))
