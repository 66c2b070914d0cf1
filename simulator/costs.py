"""The ledger: what an operating point costs and emits, on the true curves."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from simulator.grid import Array, Generators, Renewables, Storage
from simulator.protocol import OperatingPoint, Window


def _highest_line(slope: Array, intercept: Array, output_mw: Array) -> Array:
    return np.asarray((slope[..., None] * output_mw[:, None] + intercept[..., None]).max(axis=1))


def piecewise_cost_rate(units: Generators, output_mw: Array) -> Array:
    """$/h of units that are on, without the quadratic term; unit by step."""
    return _highest_line(units.cost_slope, units.cost_intercept, output_mw)


def cost_rate(units: Generators, output_mw: Array) -> Array:
    """$/h of units that are on; unit by step."""
    quadratic = units.cost_quadratic[:, None] * output_mw**2
    return np.asarray(piecewise_cost_rate(units, output_mw) + quadratic)


def marginal_cost(units: Generators, output_mw: Array) -> Array:
    """$/MWh for the last megawatt up to an output; unit by step."""
    lines = (
        units.cost_slope[..., None] * (output_mw[:, None] - 1e-6) + units.cost_intercept[..., None]
    )
    slope = np.take_along_axis(units.cost_slope, lines.argmax(axis=1), axis=1)
    return np.asarray(slope + 2 * units.cost_quadratic[:, None] * output_mw)


@dataclass(frozen=True, eq=False)
class Segments:
    """Stretches of output over which cost is linear, in rising order; unit by segment by step."""

    start_mw: Array
    end_mw: Array
    slope: Array

    def filled(self, output_mw: Array) -> Array:
        """The MW in each segment at an output that is by unit and step."""
        return np.asarray(np.clip(output_mw[:, None], self.start_mw, self.end_mw) - self.start_mw)


def segments(units: Generators, cuts_mw: Array, *, with_quadratic: bool = True) -> Segments:
    """Chords between the cost curve's own kinks and `cuts_mw`, which is unit by cut by step."""
    rise = np.diff(units.cost_slope, axis=1)
    kinks = np.divide(
        -np.diff(units.cost_intercept, axis=1), rise, np.full(rise.shape, np.inf), where=rise > 0
    )
    own = np.column_stack([units.min_mw, kinks, units.max_mw])[..., None]
    edges = np.hstack([np.broadcast_to(own, (*own.shape[:2], cuts_mw.shape[2])), cuts_mw])
    edges = np.sort(np.clip(edges, own[:, :1], own[:, -1:]), axis=1)
    curve = cost_rate if with_quadratic else piecewise_cost_rate
    cost = curve(units, edges.reshape(len(units), np.prod(edges.shape[1:]))).reshape(edges.shape)
    width = np.diff(edges, axis=1)
    slope = np.divide(np.diff(cost, axis=1), width, np.zeros(width.shape), where=width > 1e-9)
    return Segments(edges[:, :-1], edges[:, 1:], slope)


def bid_value_rate(units: Generators, output_mw: Array) -> Array:
    """$/h that dispatchable loads and pumps bid for what they take; unit by step. It is the part of
    `cost_rate` that lies below zero output, with the opposite sign."""
    return np.asarray(cost_rate(units, 0 * output_mw) - cost_rate(units, output_mw.clip(max=0)))


def renewable_rate(renewables: Renewables, output_mw: Any) -> Any:
    """$/h by renewable and step. The output may be a model's."""
    return output_mw * renewables.cost_linear[:, None]


def storage_rate(storage: Storage, level_mwh: Any, discharge_mw: Any) -> Any:
    """$/h by battery and step, for its distance from full and for what it delivers."""
    holding = (storage.energy_mwh[:, None] - level_mwh) * storage.holding_cost[:, None]
    return holding + discharge_mw * storage.discharge_cost[:, None]


def terminal_cost(storage: Storage, level_mwh: Any) -> Any:
    """Dollars for the batteries' distance from full after the last step."""
    return ((storage.energy_mwh - level_mwh[:, -1]) * storage.terminal_cost).sum(axis=0)


def operating_cost(window: Window, point: OperatingPoint) -> Array:
    """Dollars in each step."""
    grid = window.grid
    units = cost_rate(grid.generators, point.generation_mw) * window.cost_factor * window.committed
    rate = units.sum(axis=0) + renewable_rate(grid.renewables, point.renewable_mw).sum(axis=0)
    rate += storage_rate(grid.storage, point.storage_mwh, point.discharge_mw).sum(axis=0)
    return np.asarray(rate * window.step_hours)


def bid_value(window: Window, point: OperatingPoint) -> Array:
    """Dollars in each step by which the bids of served load lower `operating_cost`."""
    rate = bid_value_rate(window.grid.generators, point.generation_mw) * window.cost_factor
    return np.asarray(rate.sum(axis=0) * window.step_hours)


def start_cost(units: Generators, hours_off: Array) -> Array:
    """Dollars for a start after so long. The first axis is by unit."""
    off = hours_off.T[..., None]
    warm = np.where(off < units.warm_hours - 1e-9, units.warm_cost, np.inf).min(axis=-1)
    return np.asarray(np.minimum(warm, units.start_cost).T)


def starts_paid(units: Generators, on: Array, hours_off: Array, step_hours: float) -> Array:
    """Dollars by unit and step. `hours_off` are those before the first, 0 for a unit that is on."""
    step = np.arange(on.shape[1])
    ends = np.column_stack([-hours_off, np.where(on, (step + 1) * step_hours, -np.inf)])
    off = step * step_hours - np.maximum.accumulate(ends, axis=1)[:, :-1]
    return np.where(on & (off > 1e-9), start_cost(units, off), 0)


def penalty_cost(window: Window, point: OperatingPoint) -> Array:
    prices = window.settings.costs
    rate = prices.lost_load * point.shed_mw + prices.surplus * point.surplus_mw
    return np.asarray(rate.sum(axis=0) * window.step_hours)


def co2_tonnes(window: Window, point: OperatingPoint) -> Array:
    """In each step, from the units that have rates; NaN if none has."""
    units = window.grid.generators
    if np.isnan(units.co2_slope).all():
        return np.full(window.steps, np.nan)
    rate = _highest_line(units.co2_slope, units.co2_intercept, point.generation_mw)
    return np.asarray(np.nansum(rate * window.committed, axis=0) * window.step_hours)
