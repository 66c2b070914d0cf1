"""Reading the units' cost curves from the tables poly_cost and pwl_cost."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from scenarios.grids.case import NO_COSTS_HINT
from scenarios.grids.cost_curves import CostCurve, CostError, piecewise_curve, polynomial_curve
from scenarios.grids.pandapower.tables import in_service
from scenarios.grids.pandapower.units import LOAD_KINDS
from simulator.data.arrays import Array

_P_COLUMNS = ("cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur")
_Q_COLUMNS = ("cq2_eur_per_mvar2", "cq1_eur_per_mvar", "cq0_eur")
_ZERO_COST, _UNKNOWN_COST = CostCurve([0.0], [0.0]), CostCurve([np.nan], [0.0])

CostRows = dict[str, list[dict[str, Any]]]
"""The rows of poly_cost and pwl_cost, by the name of their element, such as gen_0."""


def cost_rows(net: Any) -> CostRows:
    rows = defaultdict(list)
    for row in (*net.poly_cost.to_dict("records"), *net.pwl_cost.to_dict("records")):
        rows[f"{row['et']}_{row['element']:.0f}"].append(row)
    return dict(rows)


def read_costs(units: pd.DataFrame, rows: CostRows) -> tuple[list[CostCurve], dict[str, str]]:
    """Each unit's cost curve, and an error message for each unit whose cost is unusable.

    As in pandapower, a unit with no row is free if the net has costs at all.
    """
    curves, faults = dict.fromkeys(units.index, _ZERO_COST), {}
    if not rows:
        for name in units.index[(units.min_mw != 0) | (units.max_mw != 0)]:
            curves[name] = _UNKNOWN_COST
            faults[name] = f"the network has no costs, and {name} needs one; {NO_COSTS_HINT}"
    for name in units.index.intersection(list(rows)):
        try:
            curves[name] = _cost_curve(rows[name], -1 if units.kind[name] in LOAD_KINDS else 1)
        except CostError as cause:
            curves[name] = _UNKNOWN_COST
            faults[name] = f"the cost of {name} {cause}; generator.{name}.cost_linear replaces it"
    return list(curves.values()), faults


def link_refusals(net: Any, rows: CostRows) -> Iterator[str]:
    """Yield a message for each dcline with losses or costs, which an optimisation cannot model."""
    for index, line in in_service(net, "dcline").iterrows():
        name = f"dcline_{index}"
        if line.loss_percent or line.loss_mw:
            yield (
                f"the losses of {name} are modelled only by gridmpc flow; "
                "to take it as lossless, set its loss_percent and loss_mw to 0"
            )
        if any(np.any(_coefficients(row, _P_COLUMNS + _Q_COLUMNS)) for row in rows.get(name, [])):
            yield f"the cost of {name} is not modelled; to take it as free, remove its row of costs"


def _cost_curve(rows: list[dict[str, Any]], sign: int) -> CostCurve:
    """One unit's cost curve, from its cost rows. `sign` is -1 where they price consumption."""
    real = [row for row in rows if row.get("power_type") != "q"]
    reactive = [row for row in rows if row.get("power_type") != "p"]
    if any(np.any(_coefficients(row, _Q_COLUMNS)) for row in reactive):
        raise CostError("prices reactive power, which is not modelled")
    if len(real) > 1:
        raise CostError("is given twice")
    if not real:
        return _ZERO_COST
    if not np.isfinite(prices := _coefficients(real[0], _P_COLUMNS)).all():
        raise CostError("is not a number")
    if "points" in real[0]:
        return _curve_from_segments(np.array(real[0]["points"], float), sign)
    return polynomial_curve([prices[0], sign * prices[1], prices[2]])


def _coefficients(row: dict[str, Any], columns: tuple[str, ...]) -> list[float]:
    """The slopes of a piecewise-linear cost, or these coefficients of a polynomial one."""
    if "points" in row:
        return [float(segment[-1]) for segment in row["points"]]
    return [float(row[column]) for column in columns]


def _curve_from_segments(segments: Array, sign: int) -> CostCurve:
    """Convert pwl_cost segments (from MW, to MW, slope). The first extends through the origin."""
    if segments.shape[1:] != (3,) or not np.isfinite(segments).all():
        raise CostError("should have points such as [[0, 50, 20], [50, 80, 35]]")
    lower, upper, slope = segments.T
    if not np.allclose(lower[1:], upper[:-1]):
        raise CostError("has segments that do not follow one another")
    mw = np.append(lower[0], upper)
    cost = np.cumsum(np.append(lower[0] * slope[0], np.diff(mw) * slope))
    return piecewise_curve(list(zip(sign * mw, cost, strict=True))[::sign], np.nan)
