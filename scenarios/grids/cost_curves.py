"""Convex cost curves, from the polynomials and the points that cases give."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from scenarios.grids.case import padded, start_columns
from simulator.grid import Array

ROUNDING = 1e-4
"""How far, as a share of a curve's range, a point may lie above its convex hull."""
NEAREST_MW = 1e-15

Point = tuple[float, float]
"""MW and $/h."""


class Curve(NamedTuple):
    slopes: list[float]
    intercepts: list[float]
    quadratic: float = 0.0


class CostError(ValueError):
    """Why a cost cannot be optimised."""


def cost_columns(curves: Sequence[Curve]) -> dict[str, Array]:
    """For a table of generators."""
    return {
        "cost_slope": padded(curve.slopes for curve in curves),
        "cost_intercept": padded(curve.intercepts for curve in curves),
        "cost_quadratic": np.array([curve.quadratic for curve in curves]),
    }


def start_cost_columns(by_unit: Sequence[Sequence[tuple[float, float]]]) -> dict[str, Array]:
    """The start-up cost columns of `Generators`, from each unit's (hours offline, $) pairs."""
    rows = [start_columns(pairs) for pairs in by_unit]
    warm = {name: padded(row[name] for row in rows) for name in ("warm_hours", "warm_cost")}
    return warm | {"start_cost": np.array([row["start_cost"] for row in rows])}


def polynomial(coefficients: list[float]) -> Curve:
    """The highest power comes first."""
    *higher, quadratic, slope, constant = [0.0, 0.0, 0.0, *coefficients]
    if any(higher):
        raise CostError("has a degree above 2; give a quadratic or a piecewise-linear cost")
    if quadratic < 0:
        raise CostError("is not convex: its quadratic coefficient is negative")
    return Curve([slope], [constant], quadratic)


def piecewise(points: list[Point], only_mw: float) -> Curve:
    """`only_mw` is the output of a unit that has just one, and else NaN."""
    points = without_repeats(points)
    if len(points) == 1 and np.isclose(points[0][0], only_mw):
        output, rate = points[0]
        return Curve([rate / output], [0.0]) if abs(output) > 1e-6 else Curve([0.0], [rate])
    if len(points) < 2:
        raise CostError("needs at least two different points, or one at a PMIN that equals PMAX")
    mw, cost = np.array(points).T
    if (np.diff(mw) < NEAREST_MW).any():
        raise CostError("has points that are not in order of rising MW")
    hull_mw, hull_cost = np.array(_lower_hull(points)).T
    excess = cost - np.interp(mw, hull_mw, hull_cost)
    if excess.max() > ROUNDING * np.ptp(cost):
        raise CostError(f"is not convex: its slope falls at {mw[excess.argmax()]:g} MW")
    slopes = np.diff(hull_cost) / np.diff(hull_mw)
    return Curve(slopes.tolist(), (hull_cost[:-1] - slopes * hull_mw[:-1]).tolist())


def without_repeats(points: list[Point]) -> list[Point]:
    return points[:1] + [point for before, point in pairwise(points) if point != before]


def _lower_hull(points: list[Point]) -> list[Point]:
    hull: list[Point] = []
    for point in points:
        while len(hull) > 1 and _slope(hull[-2], hull[-1]) >= _slope(hull[-1], point):
            hull.pop()
        hull.append(point)
    return hull


def _slope(left: Point, right: Point) -> float:
    return (right[1] - left[1]) / (right[0] - left[0])
