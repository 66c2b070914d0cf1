"""From the rows of gencost to convex cost lines."""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from scenarios.grids.matpower.tables import LARGEST, CaseFile, CaseTable
from scenarios.reading.problems import listing
from simulator.grid import Array, Generators

ROUNDING = 1e-4
"""How far, as a share of a curve's range, a point may lie above its convex hull."""

Point = tuple[float, float]


class _Curve(NamedTuple):
    slopes: list[float]
    intercepts: list[float]
    quadratic: float = 0.0


class _CostError(ValueError):
    """Why a cost cannot be optimised."""


def with_costs(units: Generators, rows: Array, case: CaseFile) -> tuple[Generators, dict[str, str]]:
    """The units, which are these rows of gen, with costs; and why any has none that will do."""
    table, count = case.table("gencost"), len(case.table("gen"))
    table.usage.mark(range(4, table.cells.shape[1]))  # the coefficients or points
    if len(table) not in (count, 2 * count) or not len(table):
        cause = f"has {len(table)} rows for {count} units" if len(table) else "is missing"
        fault = f"{case.place('gencost')}: mpc.gencost {cause}; each unit needs a cost"
        units = replace(units, cost_slope=np.full((len(units), 1), np.nan))
        table.usage.mark(range(4))  # the fault speaks for the whole table
        return units, dict.fromkeys(units.name.tolist(), fault)
    if len(table) > count:
        place = f"mpc.gencost from line {table.lines[count]}"
        case.inventory.left_out.append(f"{place} (costs of reactive power)")
    table = table.take(rows)
    table.refuse(table["STARTUP"] < 0, "STARTUP is negative")
    curves, faults = _read_curves(table, units, case.inventory.left_out)
    width = max((len(curve.slopes) for curve in curves), default=1)
    return replace(
        units,
        start_cost=table["STARTUP"],
        cost_slope=_padded([curve.slopes for curve in curves], width),
        cost_intercept=_padded([curve.intercepts for curve in curves], width),
        cost_quadratic=np.array([curve.quadratic for curve in curves]),
    ), faults


def _read_curves(
    table: CaseTable, units: Generators, left_out: list[str]
) -> tuple[list[_Curve], dict[str, str]]:
    model, terms = table["MODEL"], table.whole("NCOST")
    table.refuse(~np.isin(model, (1, 2)), "MODEL is {:g}, not 1 (piecewise) or 2", model)
    used = np.where(model == 1, 2 * terms, terms)
    cells = table.cells[:, 4:]
    table.refuse(used > cells.shape[1], "NCOST is {}, but the row is too short for that", terms)
    is_used = np.arange(cells.shape[1]) < used[:, None]
    is_wild = is_used & ~(np.abs(cells) <= LARGEST)
    table.refuse(np.asarray(is_wild.any(axis=1)), "a cost is not finite")
    if (has_more := (~is_used & (cells != 0)).any(axis=1)).any():
        rows = listing(table.rows[has_more] + 1)
        left_out.append(f"the numbers beyond NCOST in mpc.gencost row {rows}")
    only_mw = np.where(units.min_mw == units.max_mw, units.max_mw, np.nan)
    curves, faults = [], {}
    for row, name in enumerate(units.name.tolist()):
        numbers = cells[row, : used[row]].tolist()
        try:
            is_piecewise = model[row] == 1
            curves.append(
                _piecewise(numbers, only_mw[row]) if is_piecewise else _polynomial(numbers)
            )
        except _CostError as cause:
            curves.append(_Curve([np.nan], [0.0]))
            faults[name] = f"{table.path}, line {table.lines[row]}: the cost of {name} {cause}"
    return curves, faults


def _polynomial(coefficients: list[float]) -> _Curve:
    *higher, quadratic, slope, constant = [0.0, 0.0, 0.0, *coefficients]
    if not coefficients:
        raise _CostError("is missing: NCOST is 0")
    if any(higher):
        raise _CostError("has a degree above 2; give a quadratic or a piecewise-linear cost")
    if quadratic < 0:
        raise _CostError("is not convex: its quadratic coefficient is negative")
    return _Curve([slope], [constant], quadratic)


def _piecewise(numbers: list[float], only_mw: float) -> _Curve:
    """`only_mw` is the output of a unit that has just one, and else NaN."""
    if numbers and not any(numbers):
        return _Curve([0.0], [0.0])
    points = list(zip(numbers[::2], numbers[1::2], strict=True))
    points = points[:1] + [point for before, point in pairwise(points) if point != before]
    fewest = 2 if np.isnan(only_mw) else 1
    if len(points) > fewest and points[-1] == (0, 0) and points[-2][0] >= 0:
        points.pop()  # padding that NCOST counts
    if len(points) == 1 and np.isclose(points[0][0], only_mw):
        output, rate = points[0]
        return _Curve([rate / output], [0.0]) if abs(output) > 1e-6 else _Curve([0.0], [rate])
    if len(points) < 2:
        raise _CostError("needs at least two different points, or one at a PMIN that equals PMAX")
    mw, cost = np.array(points).T
    if (np.diff(mw) < 1 / LARGEST).any():
        raise _CostError("has points that are not in order of rising MW")
    hull_mw, hull_cost = np.array(_lower_hull(points)).T
    excess = cost - np.interp(mw, hull_mw, hull_cost)
    if excess.max() > ROUNDING * np.ptp(cost):
        raise _CostError(f"is not convex: its slope falls at {mw[excess.argmax()]:g} MW")
    slopes = np.diff(hull_cost) / np.diff(hull_mw)
    return _Curve(slopes.tolist(), (hull_cost[:-1] - slopes * hull_mw[:-1]).tolist())


def _lower_hull(points: list[Point]) -> list[Point]:
    hull: list[Point] = []
    for point in points:
        while len(hull) > 1 and _slope(hull[-2], hull[-1]) >= _slope(hull[-1], point):
            hull.pop()
        hull.append(point)
    return hull


def _slope(left: Point, right: Point) -> float:
    return (right[1] - left[1]) / (right[0] - left[0])


def _padded(rows: list[list[float]], width: int) -> Array:
    return np.array([row + row[-1:] * (width - len(row)) for row in rows]).reshape(-1, width)
