"""What devices can physically do. The plant and every model take their limits from here."""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from simulator.grid import Array, Generators, Grid, Storage, frozen
from simulator.protocol import State, Window

UNLIMITED_MVAR = 1e5


def initial_state(grid: Grid, committed: Array) -> State:
    """A unit with no stated past is taken to be as its first step finds it."""
    output, hours = grid.generators.initial_mw, grid.generators.initial_hours
    is_on = np.select([~np.isnan(hours), ~np.isnan(output)], [hours > 0, output != 0], committed)
    return State(np.where(hours < 0, 0, output), is_on, grid.storage.initial_mwh)


def initial_hours_off(units: Generators, was_on: Array) -> Array:
    """0 for a unit that was on. One that was off for nobody knows how long is cold."""
    return np.select([was_on, units.initial_hours < 0], [0, -units.initial_hours], np.inf)


def hours_off_after(hours_off: Array, on: Array, step_hours: float) -> Array:
    """At the end of a schedule, which is by unit and step, from those at its start."""
    since_on, never = on[:, ::-1].argmax(axis=1) * step_hours, ~on.any(axis=1)
    return np.asarray(np.where(never, hours_off + on.shape[1] * step_hours, since_on))


@lru_cache(maxsize=16)
def ramps_mw(units: Generators, hours: float) -> tuple[Array, Array]:
    """The most that output falls, and the most that it rises, in this time."""
    whole_range = np.abs(units.max_mw) + np.abs(units.min_mw)
    rates = _stated(units.ramp_down_mw_per_min, units.ramp_mw_per_min), units.ramp_mw_per_min
    down, up = (np.minimum(rate * 60 * hours, whole_range) for rate in rates)
    return frozen(down), frozen(up)


@lru_cache(maxsize=16)
def starting_range(units: Generators, step_hours: float) -> tuple[Array, Array]:
    """What a unit can give in its first step: `starting_mw` or one step's ramp from zero, or else
    the nearest end of its range."""
    down, up = ramps_mw(units, step_hours)
    low, high = np.clip([-down, _stated(units.starting_mw, up)], units.min_mw, units.max_mw)
    return frozen(low), frozen(high)


@lru_cache(maxsize=16)
def stopping_range(units: Generators, step_hours: float) -> tuple[Array, Array]:
    """Likewise, in its last step."""
    down, up = ramps_mw(units, step_hours)
    low, high = np.clip([-up, _stated(units.stopping_mw, down)], units.min_mw, units.max_mw)
    return frozen(low), frozen(high)


def _stated(values: Array, default: Array) -> Array:
    return np.where(np.isnan(values), default, values)


def scheduled(window: Window, on: Array) -> Window:
    """The window under a schedule, which may reach further. Each unit's range narrows to where it
    can still ramp to its next stop."""
    units, hours, step = window.grid.generators, window.step_hours, np.arange(on.shape[1])
    next_stop = np.minimum.accumulate(np.where(on, np.inf, step)[:, ::-1], axis=1)[:, ::-1]
    left, on = (next_stop - step - 1)[:, : window.steps], on[:, : window.steps]
    (low, high), (down, up) = stopping_range(units, hours), ramps_mw(units, hours)
    floor = np.maximum(low[:, None] - _ramped(left, up[:, None]), units.min_mw[:, None])
    ceiling = np.minimum(high[:, None] + _ramped(left, down[:, None]), units.max_mw[:, None])
    return replace(window, committed=on, floor_mw=floor * on, ceiling_mw=ceiling * on)


def reach_mw(units: Generators, unit: int, on: Array, step_hours: float) -> Array:
    """The most that one unit gives by step, as it rises after a start and falls to a stop."""
    step, off = np.arange(len(on)), np.concatenate([[-np.inf], (~on).nonzero()[0], [np.inf]])
    after, (down, up) = off.searchsorted(step), ramps_mw(units, step_hours)
    first, last = starting_range(units, step_hours)[1], stopping_range(units, step_hours)[1]
    rising = first[unit] + _ramped(step - off[after - 1] - 1, up[unit])
    falling = last[unit] + _ramped(off[after] - step - 1, down[unit])
    return np.asarray(np.minimum(np.minimum(rising, falling), units.max_mw[unit]) * on)


def _ramped(steps: Array, ramp_mw: Array) -> Array:
    """With no switch in sight there is no limit, even for a unit that cannot ramp."""
    unlimited = np.full(steps.shape, np.inf)
    return np.asarray(np.multiply(steps, ramp_mw, out=unlimited, where=steps < np.inf))


def output_range(window: Window, state: State) -> tuple[Array, Array]:
    """The lowest and highest output that each unit can reach in each step.

    A unit that is too far out to meet its ceiling or floor returns at its ramp rate, and
    disconnects from wherever it is when its commitment ends.
    """
    units = window.grid.generators
    (down, up), first = ramps_mw(units, window.step_hours), starting_range(units, window.step_hours)
    unknown = np.isnan(state.generation_mw)
    low = np.where(unknown, -np.inf, state.generation_mw)
    high = np.where(unknown, np.inf, state.generation_mw)
    on = window.committed.T
    starts = ~np.vstack([state.online | unknown, on[:-1]])
    # A unit that starts gets its starting range, which is the same as a clip to just that.
    least = np.where(starts[:, None], first, units.min_mw)
    most = np.where(starts[:, None], first, units.max_mw)
    reach, ramps = np.array([low, high]), np.array([-down, up])
    ceiling, floor, ranges = (
        window.ceiling_mw.T,
        window.floor_mw.T,
        np.empty((len(on), *reach.shape)),
    )
    for step in range(len(on)):
        reach = np.minimum(np.maximum(reach + ramps, least[step]), most[step], out=ranges[step])
        np.maximum(np.minimum(reach[1], ceiling[step]), reach[0], out=reach[1])
        np.minimum(np.maximum(reach[0], floor[step]), reach[1], out=reach[0])
    lows, highs = ranges.transpose(1, 2, 0) * window.committed
    return lows, highs


def next_level(storage: Storage, level: Any, charge: Any, discharge: Any, hours: float) -> Any:
    """e' = (1 - self-discharge)^h e + h (eta_c charge - discharge / eta_d)    [MWh]

    The arguments are storage by step: arrays, or a model's expressions.
    """
    kept = (1 - storage.self_discharge_per_hour[:, None]) ** hours
    gain, drain = storage.charge_efficiency[:, None], 1 / storage.discharge_efficiency[:, None]
    return level * kept + charge * (hours * gain) - discharge * (hours * drain)


def power_to_reach(storage: Storage, level_mwh: Array, target_mwh: Array, hours: float) -> Array:
    """The net discharge, within the power limits, that comes closest to a level in one step."""
    idle = next_level(storage, level_mwh[:, None], 0, 0, hours)[:, 0]
    drawn = (idle - target_mwh) / hours
    net = np.where(
        drawn > 0, drawn * storage.discharge_efficiency, drawn / storage.charge_efficiency
    )
    return np.asarray(np.clip(net, -storage.charge_mw, storage.discharge_mw))


def storage_range(storage: Storage, level_mwh: Array, hours: float) -> tuple[Array, Array]:
    """The lowest and highest net discharge in one step."""
    return (
        power_to_reach(storage, level_mwh, storage.energy_mwh, hours),
        power_to_reach(storage, level_mwh, np.zeros(len(storage)), hours),
    )


def renewable_floor(window: Window) -> Array:
    """What cannot be curtailed."""
    available, must_take = window.renewable_mw, window.grid.renewables.must_take[:, None]
    return np.where(must_take, available, np.minimum(window.renewable_min_mw, available))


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
    """MVAr of units, renewables and batteries: all at a bus use the same share of their range."""
    bus, low, high = reactive_ranges(grid, committed)
    least, most = reactive_supply_range(grid, committed)
    used = (supply_mvar - least) / np.where(most > least, most - least, np.inf)
    ends = np.cumsum([len(grid.generators), len(grid.renewables)])
    return np.split(low + used[bus] * (high - low), ends)


def has_source(window: Window, island: Array) -> Array:
    """Whether each node's island has anything that could give power."""
    grid = window.grid
    power = grid.at_buses(
        grid.generators.bus, grid.generators.max_mw.clip(0)[:, None] * window.committed
    )
    power += grid.at_buses(grid.renewables.bus, window.renewable_mw) - window.demand_mw.clip(max=0)
    power += grid.at_buses(grid.storage.bus, grid.storage.discharge_mw)[:, None]
    power[np.append(grid.links.from_bus, grid.links.to_bus)] += 1
    return np.asarray(np.bincount(island, power.ravel())[island] > 0)


def slack_shares(window: Window, island: Array) -> Array:
    """Each node's share of its island's unplanned losses, by the capacity that is on there."""
    grid = window.grid
    capacity = grid.generators.max_mw.clip(0)[:, None] * window.committed
    weight = grid.at_buses(grid.generators.bus, capacity).ravel() + 1e-9
    return np.asarray(weight / np.bincount(island, weight)[island])


def link_injection(grid: Grid, link_mw: Array) -> Array:
    return np.asarray(
        grid.at_buses(grid.links.to_bus, link_mw) - grid.at_buses(grid.links.from_bus, link_mw)
    )
