"""From the heat-rate columns of gen.csv to lines of fuel use."""

from itertools import count, takewhile

import numpy as np
import pandas as pd

from scenarios.grids.rts_gmlc.table import Table
from simulator.grid import Array


def fuel_lines(gen: Table, max_mw: Array) -> tuple[Array, Array]:
    """Fuel use in MMBTU/h, as one slope and intercept for each segment of the heat-rate curve.

    Heat rates are in BTU/kWh: an average up to the first point, and after it incremental ones or
    further averages. A curve of one point burns at its average rate throughout.
    """
    burns = max_mw > 0
    mw = _checked_mw(gen, "Output_pct_0", gen.amounts_where(burns, "Output_pct_0"), max_mw)
    average = gen.amounts("HR_avg_0", np.nan) / 1000
    fuel = np.nan_to_num(average) * mw
    needs_average, lines = burns & (mw > 0), [np.full((2, len(gen)), np.nan)]
    for point in takewhile(lambda k: gen.has(f"Output_pct_{k}"), count(1)):
        share = f"Output_pct_{point}"
        next_mw = _checked_mw(gen, share, gen.amounts(share, 0), max_mw)
        gen.refuse((next_mw > 0) & (next_mw < mw), share, "is below the point before it")
        width = np.maximum(next_mw - mw, 0)
        slope = _slope(gen, point, mw, fuel, width)
        if width.any():
            lines.append(np.where(width > 0, [slope, fuel - slope * mw], np.nan))
        mw, fuel = mw + width, fuel + slope * width
    needs_average |= burns & (mw == 0)
    gen.refuse(needs_average & np.isnan(average), "HR_avg_0", "should be a number")
    slopes, intercepts = map(_filled, np.stack(lines[1:] or lines, axis=-1))
    one_point = np.nan_to_num(average)[:, None]
    return np.where(np.isnan(slopes), one_point, slopes), np.nan_to_num(intercepts)


def _checked_mw(gen: Table, column: str, share: Array, max_mw: Array) -> Array:
    gen.refuse((max_mw > 0) & (share > 1.001), column, "is above 1, which is PMax MW")
    return np.asarray(share * max_mw)


def _slope(gen: Table, point: int, mw: Array, fuel: Array, width: Array) -> Array:
    """MMBTU/MWh over `width` MW from `mw`, where the unit burns `fuel`."""
    incremental, average = f"HR_incr_{point}", f"HR_avg_{point}"
    by_average = (width > 0) & np.isnan(gen.peek().amounts(incremental, np.nan)) & gen.has(average)
    slope = gen.amounts_where((width > 0) & ~by_average, incremental) / 1000
    added = gen.amounts_where(by_average, average) / 1000 * (mw + width) - fuel
    gen.refuse(by_average & (added < 0), average, "gives less fuel than the point before it")
    return np.asarray(np.divide(added, width, out=slope, where=by_average))


def _filled(lines: Array) -> Array:
    """A unit that lacks a segment repeats its neighbour."""
    return np.asarray(pd.DataFrame(lines).ffill(axis=1).bfill(axis=1))
