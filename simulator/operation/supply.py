"""The devices' initial state, their reactive power ranges, and each island's sources of power."""

import numpy as np

from simulator.data.arrays import Array
from simulator.data.operating_point import State
from simulator.network.grid import Grid
from simulator.operation.window import Window

UNLIMITED_MVAR = 1e5


def initial_state(grid: Grid, committed: Array) -> State:
    """The state before the run. A unit with no initial data takes its status from `committed`."""
    output, hours = grid.generators.initial_mw, grid.generators.initial_hours
    is_on = np.select([~np.isnan(hours), ~np.isnan(output)], [hours > 0, output != 0], committed)
    return State(np.where(hours < 0, 0, output), is_on, grid.storage.initial_mwh)


def reactive_ranges(grid: Grid, committed: Array) -> tuple[Array, Array, Array]:
    """Bus, lowest and highest MVAr of all units, then renewables, then batteries, by step."""
    tables = (grid.generators, grid.renewables, grid.storage)
    inverters = np.ones((len(grid.renewables) + len(grid.storage), committed.shape[1]))
    on = np.vstack([committed, inverters])
    limits = np.hstack([[table.min_mvar, table.max_mvar] for table in tables])
    low, high = np.clip(limits, -UNLIMITED_MVAR, UNLIMITED_MVAR)[..., None] * on
    return np.concatenate([table.bus for table in tables]), low, high


def reactive_supply_range(grid: Grid, committed: Array) -> tuple[Array, Array]:
    """The lowest and highest MVAr of all devices at each bus, by step."""
    (bus, *limits), shunts = reactive_ranges(grid, committed), grid.regulators
    low, high = (
        grid.at_buses(bus, mvar) + grid.at_buses(shunts.bus, switched[:, None])
        for mvar, switched in zip(limits, (shunts.min_mvar, shunts.max_mvar), strict=True)
    )
    return low, high


def share_reactive_supply(grid: Grid, committed: Array, supply_mvar: Array) -> list[Array]:
    """Split each bus's MVAr among its units, renewables and batteries, at equal shares of range."""
    bus, low, high = reactive_ranges(grid, committed)
    least, most = reactive_supply_range(grid, committed)
    used = (supply_mvar - least) / np.where(most > least, most - least, np.inf)
    ends = np.cumsum([len(grid.generators), len(grid.renewables)])
    return np.split(low + used[bus] * (high - low), ends)


def has_source(window: Window, island: Array) -> Array:
    """Whether each node's island has anything that could give power."""
    grid = window.grid
    power = -window.demand_mw.clip(max=0)
    for bus, _, highest in (x for kind in grid.devices for x in kind.injection_ranges(window)):
        power += grid.at_buses(bus, highest.clip(0))
    power[np.append(grid.links.from_bus, grid.links.to_bus)] += 1
    return np.asarray(np.bincount(island, power.ravel())[island] > 0)


def slack_shares(window: Window, island: Array) -> Array:
    """Each node's share of its island's distributed slack, in proportion to committed capacity."""
    grid = window.grid
    capacity = grid.generators.max_mw.clip(0)[:, None] * window.committed
    weight = grid.at_buses(grid.generators.bus, capacity).ravel() + 1e-9
    return np.asarray(weight / np.bincount(island, weight)[island])
