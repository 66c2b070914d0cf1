"""Limits on weighted sums of flows and injections: their bounds, and the sums at a dispatch."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from simulator.data.arrays import Array
from simulator.devices.kind import Powers
from simulator.network.grid import Grid
from simulator.operation.window import Window

ROUNDING_MW, NO_BOUND_MW = 1e-6, 1e9


def limit_bounds_mw(window: Window) -> tuple[Array, Array]:
    """Each limit's lowest and highest sum, by step."""
    limits, rating = window.grid.limits, window.limit_rating_mw
    rating = np.full((len(limits), window.steps), np.nan) if rating is None else rating
    return rated_bounds_mw(limits.min_mw[:, None], limits.max_mw[:, None], rating)


def rated_bounds_mw(min_mw: Array, max_mw: Array, rating_mw: Array) -> tuple[Array, Array]:
    """A limit's bounds under a rating, which is NaN where it has none. The rating takes the place
    of `max_mw`, and of `min_mw` too if the limit is the same both ways."""
    is_rated, is_symmetric = ~np.isnan(rating_mw), (min_mw == -max_mw) & np.isfinite(max_mw)
    low = np.where(is_rated & is_symmetric, -rating_mw, np.fmin(min_mw, rating_mw))
    return low, np.where(is_rated, rating_mw, max_mw)


def limit_flow_mw(grid: Grid, mw: Powers, sent_mw: Array) -> Array:
    """Each limit's weighted sum. `sent_mw` is what flows into each branch at its from end."""
    weights = grid.limit_weights
    terms: Any = (weights[kind.DIM] @ kind.net_mw(mw) for kind in grid.devices)
    return np.asarray(sum(terms, weights["branch"] @ sent_mw))


def is_connection(grid: Grid) -> Array:
    """Whether each limit is a shared connection: it weighs devices' injections, and no flow."""
    weights = grid.limit_weights
    return np.asarray(~weights["branch"].any(axis=1) & ~weights["link"].any(axis=1))


def connections_with(grid: Grid, *kinds: str) -> Array:
    """The rows of the shared connections through which a device of these kinds exports."""
    exports = np.hstack([grid.limit_weights[kind] for kind in kinds]) > 0
    return np.flatnonzero(is_connection(grid) & exports.any(axis=1))


def overfill_mw(
    window: Window, row: int, mw: Powers, moves: Mapping[str, Any], sign: int = 1
) -> Any:
    """How far a shared connection would be beyond its bound if devices moved up from `mw`, or with
    a `sign` of -1 down; by step. It is negative if there is room.

    `moves` are MW by kind, each device by step. Both they and `mw` may be a model's expressions.
    """
    grid, bound = window.grid, limit_bounds_mw(window)[sign > 0][row]
    total: Any = -(sign * bound).clip(max=NO_BOUND_MW)
    for kind in grid.devices:
        if (weight := grid.limit_weights[kind.DIM][row, :, None]).any():
            moved = kind.net_mw(mw) * (sign * weight) + moves.get(kind.DIM, 0) * weight.clip(0)
            total = moved.sum(axis=0) + total
    return total


def limit_excess_mw(flow_mw: Any, low_mw: Any, high_mw: Any) -> Any:
    """How far each limit's sum lies outside its bounds, for NumPy or xarray input."""
    excess = np.maximum(flow_mw - high_mw, low_mw - flow_mw).clip(0)
    return excess * (excess > ROUNDING_MW)
