"""The running costs and emissions of generating units, and their piecewise-linear segments."""

from dataclasses import dataclass

import numpy as np

from simulator.data.arrays import Array
from simulator.data.series import Conditions
from simulator.data.tables import column
from simulator.devices.kind import DeviceTable


@dataclass(frozen=True, eq=False)
class UnitCurves(DeviceTable):
    """The range of generating units, and their curves of cost and of CO2 over it. A unit's own cost
    curve is, in $/h,

        max over k of (cost_slope[k] p + cost_intercept[k]) + cost_quadratic p^2.

    The lines are in order of rising slope; a short row repeats its last line.
    """

    bus: Array = column("bus", "bus", dtype=int)
    min_mw: Array = column("MW", "lowest output when on", 0)
    max_mw: Array = column("MW", "highest output")
    cost_slope: Array = column("$/MWh", "slope of each cost line", (0,))
    cost_intercept: Array = column("$/h", "intercept of each cost line", (0,))
    cost_quadratic: Array = column("$/MW2h", "quadratic cost coefficient", 0)
    co2_slope: Array = column("t/MWh", "slope of each CO2 line", (np.nan,))
    co2_intercept: Array = column("t/h", "intercept of each CO2 line", (np.nan,))
    co2_price: Array = column("$/t", "price of its CO2", 0)


def piecewise_linear(slope: Array, intercept: Array, output_mw: Array) -> Array:
    return np.asarray((slope[..., None] * output_mw[:, None] + intercept[..., None]).max(axis=1))


def curve_cost(units: UnitCurves, output_mw: Array, *, with_quadratic: bool = True) -> Array:
    """The $/h of the units' own cost curves, without series or the price of CO2; unit by step."""
    linear = piecewise_linear(units.cost_slope, units.cost_intercept, output_mw)
    return linear + units.cost_quadratic[:, None] * output_mw**2 if with_quadratic else linear


def co2_rate(units: UnitCurves, output_mw: Array) -> Array:
    """The tonnes an hour that units emit while on, or 0 if they have no rate; unit by step."""
    return np.nan_to_num(piecewise_linear(units.co2_slope, units.co2_intercept, output_mw))


def running_cost(
    units: UnitCurves, now: Conditions, output_mw: Array, *, with_quadratic: bool = True
) -> Array:
    """The running cost of units that are on, by unit and step:

    cost_factor x (curve(p) + cost_linear x p) + co2_price x co2(p)    [$/h]

    The curve of a unit with a series of `cost_linear` has no linear term.
    """
    rate = curve_cost(units, output_mw, with_quadratic=with_quadratic)
    if now.cost_linear is not None:
        rate = rate + np.nan_to_num(now.cost_linear) * output_mw
    rate = rate * now.cost_factor
    if units.co2_price.any():
        rate += units.co2_price[:, None] * co2_rate(units, output_mw)
    return np.asarray(rate)


def typical_cost(units: UnitCurves, now: Conditions, output_mw: Array) -> Array:
    """Each unit's running cost at one output, in $/h: the median over the steps."""
    rate = running_cost(units, now, output_mw[:, None])
    return rate[:, 0] if (rate == rate[:, :1]).all() else np.median(rate, axis=1)


def marginal_cost(units: UnitCurves, now: Conditions, output_mw: Array) -> Array:
    """The slope of `running_cost` just below an output, in $/MWh; unit by step."""
    slope = _slope_below(units.cost_slope, units.cost_intercept, output_mw)
    slope = slope + 2 * units.cost_quadratic[:, None] * output_mw
    if now.cost_linear is not None:
        slope = slope + np.nan_to_num(now.cost_linear)
    slope = slope * now.cost_factor
    if units.co2_price.any():
        tonnes = _slope_below(units.co2_slope, units.co2_intercept, output_mw)
        slope += units.co2_price[:, None] * np.nan_to_num(tonnes)
    return np.asarray(slope)


def _slope_below(slope: Array, intercept: Array, output_mw: Array) -> Array:
    lines = slope[..., None] * (output_mw[:, None] - 1e-6) + intercept[..., None]
    return np.take_along_axis(slope, lines.argmax(axis=1), axis=1)


@dataclass(frozen=True, eq=False)
class Segments:
    """Piecewise-linear cost segments, in order of rising output; unit by segment by step."""

    start_mw: Array
    end_mw: Array
    slope: Array
    """The slope of the unit's own curve. `segment_prices` adds the series to it."""
    co2_cost: Array | float = 0.0
    """The cost of each segment's CO2, in $/MWh."""

    def filled(self, output_mw: Array) -> Array:
        """The MW in each segment at an output that is by unit and step."""
        return np.asarray(np.clip(output_mw[:, None], self.start_mw, self.end_mw) - self.start_mw)


def segments(units: UnitCurves, cuts_mw: Array, *, with_quadratic: bool = True) -> Segments:
    """Linear cost segments between the cost curve's breakpoints and the extra ones in `cuts_mw`,
    which is unit by breakpoint by step."""
    kinks, is_taxed = [_kinks_mw(units.cost_slope, units.cost_intercept)], units.co2_price.any()
    if is_taxed:
        kinks.append(_kinks_mw(units.co2_slope, units.co2_intercept))
    own = np.column_stack([units.min_mw, *kinks, units.max_mw])[..., None]
    edges = np.hstack([np.broadcast_to(own, (*own.shape[:2], cuts_mw.shape[2])), cuts_mw])
    edges = np.sort(np.clip(edges, own[:, :1], own[:, -1:]), axis=1)
    outputs, width = edges.reshape(len(units), np.prod(edges.shape[1:])), np.diff(edges, axis=1)

    def slopes(rate: Array) -> Array:
        rise = np.diff(rate.reshape(edges.shape), axis=1)
        return np.asarray(np.divide(rise, width, np.zeros(width.shape), where=width > 1e-9))

    own_slope = slopes(curve_cost(units, outputs, with_quadratic=with_quadratic))
    co2_cost = slopes(units.co2_price[:, None] * co2_rate(units, outputs)) if is_taxed else 0.0
    return Segments(edges[:, :-1], edges[:, 1:], own_slope, co2_cost)


def _kinks_mw(slope: Array, intercept: Array) -> Array:
    """The outputs at which a piecewise-linear curve passes from one line to the next."""
    rise, drop = np.diff(slope, axis=1), -np.diff(intercept, axis=1)
    return np.asarray(np.divide(drop, rise, np.full(rise.shape, np.inf), where=rise > 0))


def segment_prices(now: Conditions, pieces: Segments) -> Array:
    """The slope of `running_cost` in each segment, in $/MWh; unit by segment by step."""
    slope = pieces.slope
    if now.cost_linear is not None:
        slope = slope + np.nan_to_num(now.cost_linear)[:, None]
    return np.asarray(slope * now.cost_factor[:, None] + pieces.co2_cost)
