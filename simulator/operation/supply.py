"""The devices' initial state, their reactive power ranges, and each island's sources of power."""

from functools import lru_cache

import numpy as np

from simulator.data.arrays import Array, frozen
from simulator.data.operating_point import State
from simulator.network.ac import ac_network
from simulator.network.grid import Grid
from simulator.operation.window import Window

UNLIMITED_MVAR = 1e5


def initial_state(grid: Grid, committed: Array) -> State:
    """The state before the run. A unit with no initial data takes its status from `committed`."""
    output, hours = grid.generators.initial_mw, grid.generators.initial_hours
    is_on = np.select([~np.isnan(hours), ~np.isnan(output)], [hours > 0, output != 0], committed)
    return State(np.where(hours < 0, 0, output), is_on, grid.storage.initial_mwh)


def reactive_ranges(window: Window) -> tuple[Array, Array, Array]:
    """Bus, lowest and highest MVAr of all units, then renewables, then batteries, by step."""
    grid = window.grid
    tables = (grid.generators, grid.renewables, grid.storage)
    masks = window.committed, window.renewable_in_service, window.storage_in_service
    on = np.vstack(
        [
            np.ones((len(table), window.steps)) if mask is None else mask
            for table, mask in zip(tables, masks, strict=True)
        ]
    )
    limits = np.hstack([[table.min_mvar, table.max_mvar] for table in tables])
    low, high = np.clip(limits, -UNLIMITED_MVAR, UNLIMITED_MVAR)[..., None] * on
    return np.concatenate([table.bus for table in tables]), low, high


@lru_cache(maxsize=4)
def reactive_supply_range(window: Window) -> tuple[Array, Array]:
    """The lowest and highest MVAr of all devices at each bus, by step."""
    grid, (bus, *limits), shunts = window.grid, reactive_ranges(window), window.grid.regulators
    low, high = (
        grid.at_buses(bus, mvar) + grid.at_buses(shunts.bus, switched[:, None])
        for mvar, switched in zip(limits, (shunts.min_mvar, shunts.max_mvar), strict=True)
    )
    return frozen(low), frozen(high)


def share_reactive_supply(window: Window, supply_mvar: Array) -> list[Array]:
    """Split each bus's MVAr among its units, renewables and batteries, at equal shares of range."""
    grid, (bus, low, high) = window.grid, reactive_ranges(window)
    least, most = reactive_supply_range(window)
    used = (supply_mvar - least) / np.where(most > least, most - least, np.inf)
    ends = np.cumsum([len(grid.generators), len(grid.renewables)])
    return np.split(low + used[bus] * (high - low), ends)


@lru_cache(maxsize=4)
def has_source(window: Window) -> Array:
    """Whether each node's island has anything that could give power."""
    grid, island = window.grid, ac_network(window.grid, window.in_service).island
    power = -window.demand_mw.clip(max=0)
    for bus, _, highest in (x for kind in grid.devices for x in kind.injection_ranges(window)):
        power += grid.at_buses(bus, highest.clip(0))
    is_open = np.any(grid.links.range_mw(window), axis=0)
    power += sum(grid.at_buses(end, is_open) for end in (grid.links.from_bus, grid.links.to_bus))
    return frozen(np.bincount(island, power.ravel())[island] > 0)


def slack_shares(window: Window, island: Array) -> Array:
    """Each node's share of its island's distributed slack, in proportion to committed capacity."""
    grid = window.grid
    capacity = grid.generators.max_mw.clip(0)[:, None] * window.committed
    weight = grid.at_buses(grid.generators.bus, capacity).ravel() + 1e-9
    return np.asarray(weight / np.bincount(island, weight)[island])
