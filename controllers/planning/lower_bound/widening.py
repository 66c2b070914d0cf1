"""Limits that are wide enough for every run in a trace."""

from dataclasses import replace

import numpy as np
import xarray as xr

from controllers.planning.lower_bound.runs import by_step
from simulator.data.arrays import Array
from simulator.network.grid import Grid
from simulator.trace.parameters import grid_of

Range = tuple[Array, Array]


def spanning(low: Array | float, high: Array | float, values: Array) -> Range:
    """The range, widened to take in every entry along the first axis of `values`."""
    return np.minimum(low, values.min(axis=0)), np.maximum(high, values.max(axis=0))


def widened_grid(trace: xr.Dataset) -> Grid:
    """Each limit on a bus, branch or link stands at its worst excursion in any run and step."""
    grid = grid_of(trace)
    buses, branches, links = grid.buses, grid.branches, grid.links

    def samples(name: str) -> Array:
        values = by_step(trace, name)
        return values.reshape(len(values), np.prod(values.shape[1:])).T

    voltage, angle = samples("voltage"), samples("angle")
    low, high = spanning(buses.min_pu, buses.max_pu, np.where(voltage > 0, voltage, buses.min_pu))
    buses = replace(buses, min_pu=low, max_pu=high)

    across = (angle[:, branches.from_bus] - angle[:, branches.to_bus] + 180) % 360 - 180
    low, high = branches.min_angle_degrees, branches.max_angle_degrees
    is_on = np.tile(by_step(trace, "in_service"), trace.sizes["controller"]).T
    low, high = spanning(low, high, np.where(is_on, across, np.clip(0, low, high)))
    rating = branches.rating_mva * samples("loading").max(axis=0, initial=1)
    branches = replace(branches, rating_mva=rating, min_angle_degrees=low, max_angle_degrees=high)

    low, high = spanning(links.min_mw, links.max_mw, samples("link_flow"))
    links = replace(links, min_mw=low, max_mw=high)
    return replace(grid, buses=buses, branches=branches, links=links)
