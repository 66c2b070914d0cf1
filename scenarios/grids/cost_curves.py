"""Convex generator cost curves, built from a case's polynomial or piecewise-linear costs."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from scenarios.grids.case import pad_rows, start_cost_row
from simulator.data.arrays import Array

CONVEXITY_TOLERANCE = 1e-4
"""How far a point may lie above the convex hull of its curve, as a fraction of the cost range."""
MIN_SEGMENT_MW = 1e-15

CostPoint = tuple[float, float]
"""A point of a cost curve: output in MW, and cost in $/h."""


class CostCurve(NamedTuple):
    slopes: list[float]
    intercepts: list[float]
    quadratic: float = 0.0


class CostError(ValueError):
    """A cost curve cannot be used in an optimisation. The message says why."""


def cost_columns(curves: Sequence[CostCurve]) -> dict[str, Array]:
    """The production cost columns of `Generators`, from one curve for each unit."""
    return {
        "cost_slope": pad_rows(curve.slopes for curve in curves),
        "cost_intercept": pad_rows(curve.intercepts for curve in curves),
        "cost_quadratic": np.array([curve.quadratic for curve in curves]),
    }


def start_cost_columns(by_unit: Sequence[Sequence[tuple[float, float]]]) -> dict[str, Array]:
    """The start-up cost columns of `Generators`, from each unit's (hours offline, $) pairs."""
    rows = [start_cost_row(pairs) for pairs in by_unit]
    warm = {name: pad_rows(row[name] for row in rows) for name in ("warm_hours", "warm_cost")}
    return warm | {"start_cost": np.array([row["start_cost"] for row in rows])}


def polynomial_curve(coefficients: list[float]) -> CostCurve:
    """The cost curve with these polynomial coefficients, highest power first."""
    *higher, quadratic, slope, constant = [0.0, 0.0, 0.0, *coefficients]
    if any(higher):
        raise CostError("has a degree above 2; give a quadratic or a piecewise-linear cost")
    if quadratic < 0:
        raise CostError("is not convex: its quadratic coefficient is negative")
    return CostCurve([slope], [constant], quadratic)


def piecewise_curve(points: list[CostPoint], fixed_mw: float) -> CostCurve:
    """The cost curve through these (MW, $/h) points.

    `fixed_mw` is the unit's output if PMIN = PMAX, and otherwise NaN.
    """
    points = drop_repeated_points(points)
    if len(points) == 1 and np.isclose(points[0][0], fixed_mw):
        output, rate = points[0]
        return CostCurve([rate / output], [0.0]) if abs(output) > 1e-6 else CostCurve([0.0], [rate])
    if len(points) < 2:
        raise CostError("needs at least two different points, or one at a PMIN that equals PMAX")
    mw, cost = np.array(points).T
    if (np.diff(mw) < MIN_SEGMENT_MW).any():
        raise CostError("has points that are not in order of rising MW")
    hull_mw, hull_cost = np.array(_lower_hull(points)).T
    excess = cost - np.interp(mw, hull_mw, hull_cost)
    if excess.max() > CONVEXITY_TOLERANCE * np.ptp(cost):
        raise CostError(f"is not convex: its slope falls at {mw[excess.argmax()]:g} MW")
    slopes = np.diff(hull_cost) / np.diff(hull_mw)
    return CostCurve(slopes.tolist(), (hull_cost[:-1] - slopes * hull_mw[:-1]).tolist())


def drop_repeated_points(points: list[CostPoint]) -> list[CostPoint]:
    return points[:1] + [point for before, point in pairwise(points) if point != before]


def _lower_hull(points: list[CostPoint]) -> list[CostPoint]:
    hull: list[CostPoint] = []
    for point in points:
        while len(hull) > 1 and _slope(hull[-2], hull[-1]) >= _slope(hull[-1], point):
            hull.pop()
        hull.append(point)
    return hull


def _slope(left: CostPoint, right: CostPoint) -> float:
    return (right[1] - left[1]) / (right[0] - left[0])
