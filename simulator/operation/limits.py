"""Limits on weighted sums of flows and injections: their bounds, and the sums at a dispatch."""

from typing import Any

import numpy as np

from simulator.data.arrays import Array
from simulator.devices.kind import Powers
from simulator.network.grid import Grid
from simulator.operation.window import Window

ROUNDING_MW = 1e-6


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


def limit_excess_mw(flow_mw: Any, low_mw: Any, high_mw: Any) -> Any:
    """How far each limit's sum lies outside its bounds, for NumPy or xarray input."""
    excess = np.maximum(flow_mw - high_mw, low_mw - flow_mw).clip(0)
    return excess * (excess > ROUNDING_MW)
