"""Reading generator cost curves from mpc.gencost."""

from dataclasses import replace

import numpy as np

from scenarios.grids import cost_curves
from scenarios.grids.cost_curves import CostCurve, CostError
from scenarios.grids.matpower.tables import MAX_FINITE, CaseFile, CaseTable, at_line
from scenarios.reading.problems import listing
from simulator.data.arrays import Array
from simulator.devices.generators import Generators


def with_costs(units: Generators, rows: Array, case: CaseFile) -> tuple[Generators, dict[str, str]]:
    """Add costs to the units in these rows of gen. Also returns an error for each unusable cost."""
    table, count = case.table("gencost"), len(case.table("gen"))
    table.usage.mark(range(4, table.cells.shape[1]))  # the coefficients or points
    if len(table) not in (count, 2 * count) or not len(table):
        cause = f"has {len(table)} rows for {count} units" if len(table) else "is missing"
        fault = f"{case.where('gencost')}: mpc.gencost {cause}; each unit needs a cost"
        units = replace(units, cost_slope=np.full((len(units), 1), np.nan))
        table.usage.mark(range(4))  # the fault speaks for the whole table
        return units, dict.fromkeys(units.name.tolist(), fault)
    if len(table) > count:
        start = f" from line {table.lines[count]}" if table.lines[count] else ""
        case.inventory.left_out.append(f"mpc.gencost{start} (costs of reactive power)")
    table = table.take(rows)
    for column in ("STARTUP", "SHUTDOWN"):
        table.refuse(table[column] < 0, f"{column} is negative")
    units = replace(units, start_cost=table["STARTUP"], stop_cost=table["SHUTDOWN"])
    curves, faults = _read_curves(table, units, case.inventory.left_out)
    return replace(units, **cost_curves.cost_columns(curves)), faults


def _read_curves(
    table: CaseTable, units: Generators, left_out: list[str]
) -> tuple[list[CostCurve], dict[str, str]]:
    model, terms = table["MODEL"], table.integers("NCOST")
    table.refuse(~np.isin(model, (1, 2)), "MODEL is {:g}, not 1 (piecewise) or 2", model)
    used = np.where(model == 1, 2 * terms, terms)
    cells = table.cells[:, 4:]
    table.refuse(used > cells.shape[1], "NCOST is {}, but the row is too short for that", terms)
    is_used = np.arange(cells.shape[1]) < used[:, None]
    is_wild = is_used & ~(np.abs(cells) <= MAX_FINITE)
    table.refuse(np.asarray(is_wild.any(axis=1)), "a cost is not finite")
    if (has_more := (~is_used & (cells != 0)).any(axis=1)).any():
        rows = listing(table.rows[has_more] + 1)
        left_out.append(f"the numbers beyond NCOST in mpc.gencost row {rows}")
    fixed_mw = np.where(units.min_mw == units.max_mw, units.max_mw, np.nan)
    curves, faults = [], {}
    for row, name in enumerate(units.name.tolist()):
        numbers = cells[row, : used[row]].tolist()
        try:
            curves.append(_cost_curve(model[row], numbers, fixed_mw[row]))
        except CostError as cause:
            curves.append(CostCurve([np.nan], [0.0]))
            faults[name] = f"{at_line(table.path, table.lines[row])}: the cost of {name} {cause}"
    return curves, faults


def _cost_curve(model: float, numbers: list[float], fixed_mw: float) -> CostCurve:
    if model == 2:
        if not numbers:
            raise CostError("is missing: NCOST is 0")
        return cost_curves.polynomial_curve(numbers)
    if numbers and not any(numbers):
        return CostCurve([0.0], [0.0])
    points = cost_curves.drop_repeated_points(list(zip(numbers[::2], numbers[1::2], strict=True)))
    fewest = 2 if np.isnan(fixed_mw) else 1
    if len(points) > fewest and points[-1] == (0, 0) and points[-2][0] >= 0:
        points.pop()  # padding that NCOST counts
    return cost_curves.piecewise_curve(points, fixed_mw)
