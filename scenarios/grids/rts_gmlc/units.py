"""The thermal units and condensers of gen.csv, and their state in initial_status.csv."""

import re
from dataclasses import replace
from itertools import count, pairwise, takewhile

import numpy as np
import pandas as pd

from scenarios.grids.cost_curves import start_cost_columns
from scenarios.grids.refusals import Refusal
from scenarios.grids.rts_gmlc.folder import Folder
from scenarios.grids.rts_gmlc.network import bus_rows
from scenarios.grids.rts_gmlc.table import Table, folded
from scenarios.grids.rts_gmlc.unit_types import (
    RENEWABLE_KINDS,
    THERMAL_TYPES,
    categories,
    unit_types,
)
from scenarios.reading.problems import listing
from simulator.grid import INVERTER_MVAR_PER_MW, Array, Buses, Generators

TONNES_PER_POUND = 0.45359237e-3
TURBINE_START_MINUTES = 15
"""The data give no notice times: their start times say how long a unit stays hot or warm."""

STATES = ("Hot", "Warm", "Cold")
NEVER_HOURS = 9999
"""What the data have for a time that is not known."""

_NOT_THERMAL = re.compile(
    r"wind|solar|pv|photovolt|shore|batter|storage|bess|\b(wt|wnd|sun)\b", re.I
)
_WATER = re.compile(r"hydro(?!gen)|water|river", re.I)
_INITIAL_ROWS = ("hours", "MW", "MVAr")


def read_generators(folder: Folder, gen: Table, buses: Buses) -> tuple[Generators, dict[str, str]]:
    """The units in these rows of gen.csv, and why any unit's cost cannot be optimised."""
    types, low, high = unit_types(gen), gen.amounts("PMin MW", 0), gen.amounts("PMax MW")
    gen.refuse(low > high, "PMin MW", "is above PMax MW")
    _refuse_lookalikes(gen, types)
    slope, intercept = fuel_lines(gen, high)
    price = gen.amounts_where(high > 0, "Fuel Price $/MMBTU")
    price[high == 0] = gen.take(high == 0).amounts("Fuel Price $/MMBTU", 0)
    co2 = TONNES_PER_POUND * gen.amounts("Emissions CO2 Lbs/MMBTU", np.nan)[:, None]
    min_down = _minimum_hours(folder, gen, "Min Down Time Hr")
    units = Generators.build(
        gen.text("GEN UID"),
        bus=bus_rows(gen, "Bus ID", buses),
        fuel=[fuel or "other" for fuel in gen.text("Fuel", "")],
        category=categories(gen),
        min_mw=low,
        max_mw=high,
        **reactive_range(gen, 0),
        ramp_mw_per_min=folder.filled(gen, "Ramp Rate MW/Min", np.inf),
        min_up_hours=_minimum_hours(folder, gen, "Min Up Time Hr"),
        min_down_hours=min_down,
        start_minutes=np.where(types == "CT", TURBINE_START_MINUTES, np.nan),
        **_start_costs(folder, gen, price, min_down),
        must_run=types == "SYNC_COND",
        cost_slope=price[:, None] * slope + gen.amounts("VOM", 0)[:, None],
        cost_intercept=price[:, None] * intercept,
        co2_slope=co2 * slope,
        co2_intercept=co2 * intercept,
    )
    _note_doubtful_units(folder, units, types)
    with_stop_cost = gen.take(gen.amounts("Non Fuel Shutdown Cost $", 0) > 0)
    _refuse_start_costs(folder, with_stop_cost, "a Non Fuel Shutdown Cost $, which is not modelled")
    pumps = gen.amounts("Pump Load MW", 0) > 0
    folder.unmodelled(gen, pumps, "Pump Load MW", "of a unit that is not STORAGE")
    faults = {
        str(units.name[row]): f"{gen.place(int(row))}: the incremental heat rates of "
        f"{units.name[row]} fall, so its cost is not convex"
        for row in np.flatnonzero((np.diff(slope) < -1e-9).any(axis=1))
    }
    return _with_initial_status(folder, units), faults


def reactive_range(gen: Table, inverter_mw: Array | float) -> dict[str, Array]:
    """The stated range, or an inverter's where the data give none."""
    low, high = gen.numbers("QMin MVAR", 0), gen.numbers("QMax MVAR", 0)
    gen.refuse(low > high, "QMin MVAR", "is above QMax MVAR")
    inverter = np.where((low == 0) & (high == 0), INVERTER_MVAR_PER_MW * inverter_mw, 0)
    return {"min_mvar": low - inverter, "max_mvar": high + inverter}


def _minimum_hours(folder: Folder, gen: Table, column: str) -> Array:
    hours = folder.filled(gen, column, 0)
    gen.refuse(hours < 0, column, "is negative")
    return hours


def _contains(pattern: re.Pattern[str], *columns: Array) -> Array:
    return np.array([bool(pattern.search(" ".join(x))) for x in zip(*columns, strict=True)], bool)


def _refuse_lookalikes(gen: Table, types: Array) -> None:
    """Any other type is thermal, as in Prescient, unless it or its fuel says otherwise."""
    gen.refuse(
        _contains(_NOT_THERMAL, types, gen.text("Fuel", "")) & ~np.isin(types, THERMAL_TYPES),
        "Unit Type",
        "is unknown and would run as a thermal unit, which its name or Fuel belies; "
        f"write one of {', '.join([*RENEWABLE_KINDS, 'STORAGE', *THERMAL_TYPES])}",
    )


def _note_doubtful_units(folder: Folder, units: Generators, types: Array) -> None:
    """Name the thermal units that cost nothing, or whose fuel or type sounds renewable."""
    is_free = ~np.hstack([units.cost_slope, units.cost_intercept]).any(axis=1)
    sounds_renewable = _contains(_NOT_THERMAL, units.fuel) | _contains(_WATER, types, units.fuel)
    rows = np.flatnonzero((is_free | sounds_renewable) & (units.max_mw > 0))
    doubtful = [f"{units.name[row]} (Unit Type {types[row]})" for row in rows]
    if doubtful:
        folder.inventory.assumed.append(
            f"{', '.join(doubtful)}, though free or renewable, is taken as a thermal unit that "
            "can always give its PMax MW"
        )


def _start_costs(folder: Folder, gen: Table, price: Array, min_down: Array) -> dict[str, Array]:
    """Each state's heat holds from its Start Time, which counts hours since the unit stopped."""
    heat = np.column_stack([_start_heat(gen, state) for state in STATES])
    since = np.column_stack([gen.amounts(f"Start Time {state} Hr", np.nan) for state in STATES])
    rows, other = [], gen.amounts("Non Fuel Start Cost $", 0)
    is_falling = np.zeros(len(gen), bool)
    for row in range(len(gen)):
        is_given = ~np.isnan(heat[row])
        steps = _warm_starts(since[row, is_given], heat[row, is_given], min_down[row])
        if any(warmer[1] > colder[1] for warmer, colder in pairwise(steps)):
            is_falling[row] = True
            steps = steps[-1:]
        rows.append([(hours, price[row] * x + other[row]) for hours, x in steps])
    _refuse_start_costs(folder, gen.take(is_falling), "more Start Heat when warm than when cold")
    return start_cost_columns(rows)


def _refuse_start_costs(folder: Folder, gen: Table, cause: str) -> None:
    if len(gen):
        keys = {name: ("generator", name, "start_cost") for name in gen.text("GEN UID").tolist()}
        remedy = "state the whole cost of a start and a stop as generator.NAME.start_cost"
        folder.refusals.append(Refusal(f"{gen.sheet.path}: NAMES has {cause}; {remedy}", keys))


def _warm_starts(since: Array, heat: Array, min_down: float) -> list[tuple[float, float]]:
    """Hours and MMBTU, from hot to cold. A state counts if it is known to outlast the minimum down
    time; the coldest that is given always does."""
    steps = [(since[-1], heat[-1])] if len(heat) else [(0.0, 0.0)]
    for begins, mmbtu in zip(since[-2::-1], heat[-2::-1], strict=True):
        if min_down < steps[0][0] < NEVER_HOURS and not begins >= steps[0][0]:
            steps.insert(0, (begins, mmbtu))
    return steps


def _start_heat(gen: Table, state: str) -> Array:
    """MMBTU, or NaN."""
    heat = gen.amounts(f"Start Heat {state} MMBTU", np.nan)
    lacks = np.isnan(heat)
    heat[lacks] = gen.take(lacks).amounts(f"Start Heat {state} MBTU", np.nan)
    return heat


def _with_initial_status(folder: Folder, units: Generators) -> Generators:
    """A column for each unit: its hours on (+) or off (-), and then its MW, by default PMin MW."""
    if not folder.has("initial_status.csv"):
        return units
    status = folder.table("initial_status.csv", _INITIAL_ROWS)
    if not 0 < len(status) <= len(_INITIAL_ROWS):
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
        known = set(map(folded, folder.table("gen.csv", "Unit Type").text("GEN UID")))
        if strangers := listing(x for x in status.sheet.headers if folded(x) not in known):
            cause = f"it has no hours for {absent}, and gen.csv has no {strangers}; mend the name"
            folder.refusals.append(Refusal(f"{status.sheet.path}: {cause}"))
    return replace(units, initial_hours=hours, initial_mw=np.where(hours < 0, 0, output))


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
