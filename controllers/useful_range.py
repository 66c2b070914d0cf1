"""Generator output ranges, cut to what the grid could ever absorb or supply.

A case often says "no limit" with a PMAX of 9999 or Inf. In a model, such a limit lets a unit with a
commitment of one millionth produce real power, takes days to ramp down from, and distorts step
limits and typical prices. So models use a limit that is just out of reach instead.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from simulator.data.arrays import Array
from simulator.devices.unit_costs import marginal_cost
from simulator.network.grid import Grid
from simulator.operation.reserves import upward_requirement_mw
from simulator.operation.window import Window

SAFETY_FACTOR = 1.5
"""Safety factor on the useful range, for losses and for demand above its forecast."""


def with_reachable_limits(window: Window, output_mw: Array) -> Window:
    """The window with unreachable generator limits tightened; unchanged if it has none. Each range
    still includes `output_mw`, the units' present output (NaN if unknown)."""
    grid, units = window.grid, window.grid.generators
    demand = window.demand_mw + grid.buses.shunt_mw[:, None]
    taken = demand.clip(0).sum(axis=0).max() * (1 + window.settings.commitment.reserve_fraction)
    if units.min_mw.min(initial=0) == 0 and units.max_mw.max(initial=0) <= taken:
        return window  # As on most grids, where no one unit could serve the whole load.
    taken += np.sum(upward_requirement_mw(window) + 0 * demand, axis=0).max()
    given = (window.renewable_mw.sum(axis=0) - demand.clip(max=0).sum(axis=0)).max()
    pumping, generating = (-units.min_mw).clip(0), units.max_mw.clip(0)
    others = [x for kind in (grid.storage, *grid.scheduled) for x in kind.injection_ranges(window)]
    taken += sum((-low).clip(0).max(axis=1).sum() for _, low, _ in others) + pumping.sum() - pumping
    given += sum(high.clip(0).max(axis=1).sum() for *_, high in others)
    given += generating.sum() - generating
    high = np.fmax(output_mw, units.running_range_mw(window)[0].max(axis=1).clip(0))
    low = np.fmin(output_mw, units.max_mw.clip(max=0))
    high = _next_power_of_two(high + SAFETY_FACTOR * taken)
    low = -_next_power_of_two(SAFETY_FACTOR * given - low)
    # A unit that is paid to run may gain by wasting power, however much.
    high[marginal_cost(units, window, high[:, None]).min(axis=1) < 0] = np.inf
    high, low = np.minimum(high, units.max_mw), np.maximum(low, units.min_mw)
    if (high == units.max_mw).all() and (low == units.min_mw).all():
        return window
    return replace(
        window,
        grid=_with_unit_ranges(grid, low.tobytes(), high.tobytes()),
        floor_mw=np.maximum(window.floor_mw, low[:, None]) * window.committed,
        ceiling_mw=np.minimum(window.ceiling_mw, high[:, None]) * window.committed,
    )


def _next_power_of_two(mw: Array) -> Array:
    """Round up to a power of two, so that most windows share one grid and its factorisations."""
    return np.asarray(2 ** np.ceil(np.log2(np.maximum(mw, 1))))


@lru_cache(maxsize=8)
def _with_unit_ranges(grid: Grid, low: bytes, high: bytes) -> Grid:
    units = replace(grid.generators, min_mw=np.frombuffer(low), max_mw=np.frombuffer(high))
    return replace(grid, generators=units)
