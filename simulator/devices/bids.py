"""When a dispatchable load takes part in balancing: in the order of its bid.

A unit's output below zero is load, and its marginal cost there is what that load is worth. Units
that generate share an imbalance by their room, whatever they cost. But no load is cut while a unit
cheaper than its bid has room, and none is switched on while a dearer unit could come down.
"""

from dataclasses import dataclass

import numpy as np

from simulator.data.arrays import Array
from simulator.devices.kind import Participants

AFTER_RENEWABLES, AFTER_BATTERIES = 1, 2
"""In turns: wherever units balance, those two kinds follow them."""
BID_CUTS_MW = np.outer([-1, 1], 2.0 ** np.arange(-2, 12)).ravel()
"""Where a quadratic cost is cut into stretches of one price, around the present output."""
NO_ROOM_MW = 1e-9


@dataclass(frozen=True, eq=False)
class BiddingUnits(Participants):
    """Units of which some may be loads. The further arrays are by unit and stretch of output."""

    island: Array
    start_mw: Array
    end_mw: Array
    price: Array

    def offers(self, is_rising: Array) -> tuple[Array, Array]:
        here, end = self.value[:, None], np.where(is_rising, self.high, self.low)[:, None]
        stretch = self.start_mw, self.end_mw
        room = np.abs(np.clip(end, *stretch) - np.clip(here, *stretch))
        is_load, late = self.end_mw <= 0, np.zeros(room.shape)
        bids = is_load & (room > NO_ROOM_MW)
        for island in np.unique(self.island[bids.any(axis=1)]):
            inside = self.island == island
            order = _order_in_deficit if is_rising[inside][0] else _order_in_surplus
            late[inside] = order(self.price[inside], bids[inside], room[inside] > NO_ROOM_MW)
        # No stretch has its turn before one that its unit must cross to get there.
        late *= room > NO_ROOM_MW
        upward = np.maximum.accumulate(late, axis=1)
        downward = np.maximum.accumulate(late[:, ::-1], axis=1)[:, ::-1]
        return room, np.where(is_rising[:, None], upward, downward)


def _order_in_deficit(price: Array, is_bid: Array, has_room: Array) -> Array:
    """Units under every bid go first, and renewables are released before any load is cut. A load
    that outbids every unit also waits for the batteries."""
    rank = _rank(price, is_bid)
    is_firm = is_bid & (price > price[has_room & ~is_bid].max(initial=0))
    return np.asarray(np.where(is_firm, AFTER_BATTERIES, AFTER_RENEWABLES * (rank > 0)) + rank)


def _order_in_surplus(price: Array, is_bid: Array, has_room: Array) -> Array:
    """The dearest first. A load that must be paid to take power waits for the batteries."""
    return np.asarray(_rank(-price, is_bid) + AFTER_BATTERIES * (is_bid & (price < 0)))


def _rank(price: Array, is_bid: Array) -> Array:
    """From 0 to under 1, by rising price. All units between two bids have the same rank."""
    levels = np.unique(price[is_bid])
    return np.asarray((2 * np.searchsorted(levels, price) + is_bid) / (2 * len(levels) + 1))
