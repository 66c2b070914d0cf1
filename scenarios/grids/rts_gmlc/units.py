"""Reading the thermal units and condensers of gen.csv, and their state in initial_status.csv."""

import re
from dataclasses import replace
from itertools import count, pairwise, takewhile

import numpy as np
import pandas as pd

from scenarios.grids.cost_curves import start_cost_columns
from scenarios.grids.refusals import Refusal
from scenarios.grids.rts_gmlc.folder import RtsFolder
from scenarios.grids.rts_gmlc.network import bus_rows
from scenarios.grids.rts_gmlc.reliability import unit_outages
from scenarios.grids.rts_gmlc.table import CsvRows, casefold
from scenarios.grids.rts_gmlc.unit_types import (
    RENEWABLE_KINDS,
    THERMAL_TYPES,
    categories,
    unit_types,
)
from scenarios.reading.problems import listing
from simulator.data.arrays import Array
from simulator.devices.generators import Generators
from simulator.network.grid import INVERTER_MVAR_PER_MW, Buses

TONNES_PER_POUND = 0.45359237e-3
TURBINE_START_MINUTES = 15
"""Assumed start-up time of a combustion turbine. The Start Time columns are cooling times."""

START_TYPES = ("Hot", "Warm", "Cold")
UNKNOWN_HOURS = 9999
"""The placeholder that the data use for an unknown start time."""

_NON_THERMAL = re.compile(
    r"wind|solar|pv|photovolt|shore|batter|storage|bess|\b(wt|wnd|sun)\b", re.I
)
_HYDRO = re.compile(r"hydro(?!gen)|water|river", re.I)
_INITIAL_STATUS_ROWS = ("hours", "MW", "MVAr")


def read_generators(
    folder: RtsFolder, gen: CsvRows, buses: Buses
) -> tuple[Generators, dict[str, str]]:
    """Read thermal units from gen.csv. Also returns an error message for each non-convex cost."""
    types, low, high = unit_types(gen), gen.nonnegative("PMin MW", 0), gen.nonnegative("PMax MW")
    gen.refuse(low > high, "PMin MW", "is above PMax MW")
    _refuse_non_thermal(gen, types)
    slope, intercept = _fuel_segments(gen, high)
    price = gen.nonnegative_if(high > 0, "Fuel Price $/MMBTU")
    price[high == 0] = gen.take(high == 0).nonnegative("Fuel Price $/MMBTU", 0)
    co2 = TONNES_PER_POUND * gen.nonnegative("Emissions CO2 Lbs/MMBTU", np.nan)[:, None]
    min_down = _minimum_hours(folder, gen, "Min Down Time Hr")
    units = Generators.build(
        gen.text("GEN UID"),
        bus=bus_rows(gen, "Bus ID", buses),
        fuel=[fuel or "other" for fuel in gen.text("Fuel", "")],
        category=categories(gen),
        min_mw=low,
        max_mw=high,
        **reactive_range(gen, 0),
        ramp_mw_per_min=folder.numbers_or_assumed(gen, "Ramp Rate MW/Min", np.inf),
        min_up_hours=_minimum_hours(folder, gen, "Min Up Time Hr"),
        min_down_hours=min_down,
        start_minutes=np.where(types == "CT", TURBINE_START_MINUTES, np.nan),
        **_start_costs(folder, gen, price, min_down),
        stop_cost=gen.nonnegative("Non Fuel Shutdown Cost $", 0),
        must_run=types == "SYNC_COND",
        cost_slope=price[:, None] * slope + gen.nonnegative("VOM", 0)[:, None],
        cost_intercept=price[:, None] * intercept,
        co2_slope=co2 * slope,
        co2_intercept=co2 * intercept,
        **unit_outages(gen),
    )
    _warn_of_non_thermal(folder, units, types)
    pumps = gen.nonnegative("Pump Load MW", 0) > 0
    folder.refuse_if_set(gen, pumps, "Pump Load MW", "of a unit that is not STORAGE")
    faults = {
        str(units.name[row]): f"{gen.where(int(row))}: the incremental heat rates of "
        f"{units.name[row]} fall, so its cost is not convex"
        for row in np.flatnonzero((np.diff(slope) < -1e-9).any(axis=1))
    }
    return _with_initial_status(folder, units), faults


def reactive_range(gen: CsvRows, inverter_mw: Array | float) -> dict[str, Array]:
    """Reactive limits from gen.csv or, where both are 0, those of an inverter of `inverter_mw`."""
    low, high = gen.numbers("QMin MVAR", 0), gen.numbers("QMax MVAR", 0)
    gen.refuse(low > high, "QMin MVAR", "is above QMax MVAR")
    inverter = np.where((low == 0) & (high == 0), INVERTER_MVAR_PER_MW * inverter_mw, 0)
    return {"min_mvar": low - inverter, "max_mvar": high + inverter}


def _minimum_hours(folder: RtsFolder, gen: CsvRows, column: str) -> Array:
    hours = folder.numbers_or_assumed(gen, column, 0)
    gen.refuse(hours < 0, column, "is negative")
    return hours


def _matches(pattern: re.Pattern[str], *columns: Array) -> Array:
    return np.array([bool(pattern.search(" ".join(x))) for x in zip(*columns, strict=True)], bool)


def _refuse_non_thermal(gen: CsvRows, types: Array) -> None:
    """Reject a unit of unknown type, which would be thermal, if it sounds renewable or storage."""
    gen.refuse(
        _matches(_NON_THERMAL, types, gen.text("Fuel", "")) & ~np.isin(types, THERMAL_TYPES),
        "Unit Type",
        "is unknown and would run as a thermal unit, which its name or Fuel contradicts; "
        f"write one of {', '.join([*RENEWABLE_KINDS, 'STORAGE', *THERMAL_TYPES])}",
    )


def _warn_of_non_thermal(folder: RtsFolder, units: Generators, types: Array) -> None:
    """Warn of thermal units that cost nothing, or whose fuel or type sounds renewable."""
    is_free = ~np.hstack([units.cost_slope, units.cost_intercept]).any(axis=1)
    sounds_renewable = _matches(_NON_THERMAL, units.fuel) | _matches(_HYDRO, types, units.fuel)
    rows = np.flatnonzero((is_free | sounds_renewable) & (units.max_mw > 0))
    doubtful = [f"{units.name[row]} (Unit Type {types[row]})" for row in rows]
    if doubtful:
        folder.inventory.assumed.append(
            f"{', '.join(doubtful)}, though free or renewable, is taken as a thermal unit that "
            "can always give its PMax MW"
        )


def _start_costs(
    folder: RtsFolder, gen: CsvRows, price: Array, min_down: Array
) -> dict[str, Array]:
    """Hot, warm and cold start-up costs. Each applies after its Start Time in hours offline."""
    heat = np.column_stack([_start_heat(gen, state) for state in START_TYPES])
    since = np.column_stack(
        [gen.nonnegative(f"Start Time {state} Hr", np.nan) for state in START_TYPES]
    )
    rows, other = [], gen.nonnegative("Non Fuel Start Cost $", 0)
    is_falling = np.zeros(len(gen), bool)
    for row in range(len(gen)):
        is_given = ~np.isnan(heat[row])
        steps = _startup_fuel_tiers(since[row, is_given], heat[row, is_given], min_down[row])
        if any(warmer[1] > colder[1] for warmer, colder in pairwise(steps)):
            is_falling[row] = True
            steps = steps[-1:]
        rows.append([(hours, price[row] * x + other[row]) for hours, x in steps])
    _refuse_start_costs(folder, gen.take(is_falling))
    return start_cost_columns(rows)


def _refuse_start_costs(folder: RtsFolder, gen: CsvRows) -> None:
    if len(gen):
        keys = {name: ("generator", name, "start_cost") for name in gen.text("GEN UID").tolist()}
        cause = "more Start Heat when warm than when cold"
        remedy = "state the cost of a start as generator.NAME.start_cost"
        folder.refusals.append(Refusal(f"{gen.sheet.path}: NAMES has {cause}; {remedy}", keys))


def _startup_fuel_tiers(since: Array, heat: Array, min_down: float) -> list[tuple[float, float]]:
    """A unit's start-up steps as (hours offline, MMBTU), from hot to cold. A warmer step is kept
    only if it is known to last beyond the minimum down time."""
    steps = [(since[-1], heat[-1])] if len(heat) else [(0.0, 0.0)]
    for begins, mmbtu in zip(since[-2::-1], heat[-2::-1], strict=True):
        if min_down < steps[0][0] < UNKNOWN_HOURS and not begins >= steps[0][0]:
            steps.insert(0, (begins, mmbtu))
    return steps


def _start_heat(gen: CsvRows, state: str) -> Array:
    """The fuel for a hot, warm or cold start in MMBTU, or NaN where it is not given."""
    heat = gen.nonnegative(f"Start Heat {state} MMBTU", np.nan)
    lacks = np.isnan(heat)
    heat[lacks] = gen.take(lacks).nonnegative(f"Start Heat {state} MBTU", np.nan)
    return heat


def _with_initial_status(folder: RtsFolder, units: Generators) -> Generators:
    """Apply initial_status.csv: each unit's hours on (+) or off (-), and its MW (default PMin)."""
    if not folder.has("initial_status.csv"):
        return units
    status = folder.table("initial_status.csv", _INITIAL_STATUS_ROWS)
    if not 0 < len(status) <= len(_INITIAL_STATUS_ROWS):
        cause = f"there should be 1 to 3 rows (hours, MW and MVAr), not {len(status)}"
        raise status.sheet.header_error(cause)
    first, second = status.take(slice(1)), status.take(slice(1, 2))
    hours, output = np.full((2, len(units)), np.nan)
    for row, name in enumerate(units.name.tolist()):
        hours[row] = first.numbers(name, np.nan)[0]
        lacks_hours = np.isnan(hours[row]) & ~np.isnan(status.peek().numbers(name, np.nan)).all()
        is_wrong = (hours[[row]] == 0) | lacks_hours
        first.refuse(is_wrong, name, "should be above 0 for on, or below 0 for off")
        if hours[row] > 0:
            low, high = units.min_mw[row], units.max_mw[row]
            stated = second.numbers(name, low)
            cause = f"is not from PMin MW to PMax MW ({low:g} to {high:g}), but the unit is on"
            second.refuse((stated < low - 1e-6) | (stated > high + 1e-6), name, cause)
            output[row] = stated[0].clip(low, high) if len(stated) else low
    if absent := listing(units.name[np.isnan(hours)]):
        note = f"initial_status.csv has no hours for {absent}, so the first plan sets its state"
        folder.inventory.assumed.append(note)
        known = set(map(casefold, folder.table("gen.csv", "Unit Type").text("GEN UID")))
        if unknown := listing(x for x in status.sheet.headers if casefold(x) not in known):
            cause = f"it has no hours for {absent}, and gen.csv has no {unknown}; correct the name"
            folder.refusals.append(Refusal(f"{status.sheet.path}: {cause}"))
    return replace(units, initial_hours=hours, initial_mw=np.where(hours < 0, 0, output))


def _fuel_segments(gen: CsvRows, max_mw: Array) -> tuple[Array, Array]:
    """Fuel use in MMBTU/h, as one slope and intercept for each segment of the heat-rate curve.

    Heat rates are in BTU/kWh: an average up to the first point, and after it incremental ones or
    further averages. A curve of one point burns at its average rate throughout.
    """
    burns = max_mw > 0
    mw = _breakpoint_mw(gen, "Output_pct_0", gen.nonnegative_if(burns, "Output_pct_0"), max_mw)
    average = gen.nonnegative("HR_avg_0", np.nan) / 1000
    fuel = np.nan_to_num(average) * mw
    needs_average, lines = burns & (mw > 0), [np.full((2, len(gen)), np.nan)]
    for point in takewhile(lambda k: gen.has(f"Output_pct_{k}"), count(1)):
        share = f"Output_pct_{point}"
        next_mw = _breakpoint_mw(gen, share, gen.nonnegative(share, 0), max_mw)
        gen.refuse((next_mw > 0) & (next_mw < mw), share, "is below the point before it")
        width = np.maximum(next_mw - mw, 0)
        slope = _incremental_heat_rate(gen, point, mw, fuel, width)
        if width.any():
            lines.append(np.where(width > 0, [slope, fuel - slope * mw], np.nan))
        mw, fuel = mw + width, fuel + slope * width
    needs_average |= burns & (mw == 0)
    gen.refuse(needs_average & np.isnan(average), "HR_avg_0", "should be a number")
    slopes, intercepts = map(_fill_missing_segments, np.stack(lines[1:] or lines, axis=-1))
    one_point = np.nan_to_num(average)[:, None]
    return np.where(np.isnan(slopes), one_point, slopes), np.nan_to_num(intercepts)


def _breakpoint_mw(gen: CsvRows, column: str, share: Array, max_mw: Array) -> Array:
    gen.refuse((max_mw > 0) & (share > 1.001), column, "is above 1, which is PMax MW")
    return np.asarray(share * max_mw)


def _incremental_heat_rate(gen: CsvRows, point: int, mw: Array, fuel: Array, width: Array) -> Array:
    """The incremental heat rate, in MMBTU/MWh, of a segment of `width` MW from (`mw`, `fuel`)."""
    incremental, average = f"HR_incr_{point}", f"HR_avg_{point}"
    by_average = (
        (width > 0) & np.isnan(gen.peek().nonnegative(incremental, np.nan)) & gen.has(average)
    )
    slope = gen.nonnegative_if((width > 0) & ~by_average, incremental) / 1000
    added = gen.nonnegative_if(by_average, average) / 1000 * (mw + width) - fuel
    gen.refuse(by_average & (added < 0), average, "gives less fuel than the point before it")
    return np.asarray(np.divide(added, width, out=slope, where=by_average))


def _fill_missing_segments(lines: Array) -> Array:
    """Fill each unit's missing heat-rate segments with copies of a neighbouring segment."""
    return np.asarray(pd.DataFrame(lines).ffill(axis=1).bfill(axis=1))
