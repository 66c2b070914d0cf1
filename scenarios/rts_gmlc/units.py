"""The rows of gen.csv as dispatchable units, renewables and batteries."""

from itertools import count, takewhile

import numpy as np

from scenarios.csv import Sheet
from scenarios.rts_gmlc.folder import amounts, names, refuse
from scenarios.rts_gmlc.network import bus_rows
from simulator.grid import INVERTER_MVAR_PER_MW, Array, Buses, Generators, Renewables, Storage

RENEWABLE_KINDS = {
    "WIND": "wind",
    "PV": "solar",
    "RTPV": "solar",
    "CSP": "solar",
    "HYDRO": "hydro",
    "ROR": "hydro",
}
TONNES_PER_POUND = 0.45359237e-3
TURBINE_START_MINUTES = 15
"""The data give no notice times: their start times say how long a unit stays hot or warm."""


def unit_types(gen: Sheet) -> Array:
    return np.char.upper(gen.text("Unit Type"))


def read_generators(gen: Sheet, buses: Buses) -> tuple[Generators, dict[str, str]]:
    """Thermal units and condensers, and why any unit's cost cannot be optimised."""
    types = unit_types(gen)
    is_unit = ~np.isin(types, [*RENEWABLE_KINDS, "STORAGE"])
    low, high = amounts(gen, "PMin MW"), amounts(gen, "PMax MW")
    refuse(gen, low > high, "PMin MW", "is above PMax MW")
    burns = is_unit & (high > 0)
    slope, intercept = _fuel_lines(gen, high, burns)
    price = _needed(gen, "Fuel Price $/MMBTU", burns)[:, None]
    co2 = TONNES_PER_POUND * _optional(gen, "Emissions CO2 Lbs/MMBTU", np.nan)[:, None]
    heat = "Start Heat Cold MMBTU" if gen.has("Start Heat Cold MMBTU") else "Start Heat Cold MBTU"
    units = Generators.build(
        names(gen, "GEN UID"),
        bus=bus_rows(gen, "Bus ID", buses),
        fuel=gen.text("Fuel"),
        min_mw=low,
        max_mw=high,
        **_reactive_range(gen, 0),
        ramp_mw_per_min=_needed(gen, "Ramp Rate MW/Min", burns),
        min_up_hours=_needed(gen, "Min Up Time Hr", burns),
        min_down_hours=_needed(gen, "Min Down Time Hr", burns),
        start_minutes=np.where(types == "CT", TURBINE_START_MINUTES, np.nan),
        start_cost=price[:, 0] * _needed(gen, heat, burns)
        + _optional(gen, "Non Fuel Start Cost $", 0),
        must_run=types == "SYNC_COND",
        cost_slope=price * slope + _optional(gen, "VOM", 0)[:, None],
        cost_intercept=price * intercept,
        co2_slope=co2 * slope,
        co2_intercept=co2 * intercept,
    )
    faults = {
        str(units.name[row]): f"{gen.path}, line {gen.lines[row]}: the incremental heat rates of "
        f"{units.name[row]} fall, so its cost is not convex"
        for row in np.flatnonzero(is_unit & (np.diff(slope) < 0).any(axis=1))
    }
    return units.take(is_unit), faults


def read_renewables(gen: Sheet, buses: Buses, must_take: set[str]) -> Renewables:
    types, capacity, name = unit_types(gen), amounts(gen, "PMax MW"), gen.text("GEN UID")
    return Renewables.build(
        name,
        bus=bus_rows(gen, "Bus ID", buses),
        kind=[RENEWABLE_KINDS.get(unit_type, "") for unit_type in types],
        capacity_mw=capacity,
        must_take=np.isin(name, list(must_take)),
        **_reactive_range(gen, np.where(types == "RTPV", 0, capacity)),
    ).take(np.isin(types, list(RENEWABLE_KINDS)))


def read_batteries(gen: Sheet, stores: Sheet | None, buses: Buses) -> Storage:
    """A battery's energy is that of its head row in storage.csv; the tail row only mirrors it."""
    is_battery, name = unit_types(gen) == "STORAGE", gen.text("GEN UID")
    if not is_battery.any():
        return Storage.build()
    if stores is None:
        raise gen.header_error("there are STORAGE units, but no storage.csv beside this file")
    heads = np.flatnonzero(np.char.lower(stores.text("position")) == "head")
    head_of = dict(zip(stores.text("GEN UID")[heads], heads, strict=True))
    lacks_head = is_battery & ~np.isin(name, list(head_of))
    refuse(gen, lacks_head, "GEN UID", "has no head row in storage.csv")
    rows = np.array([head_of.get(unit, 0) for unit in name])
    energy, initial = (1000 * amounts(stores, f"{c} Volume GWh") for c in ("Max", "Initial"))
    refuse(stores, initial > energy, "Initial Volume GWh", "is above Max Volume GWh")
    percent = _needed(gen, "Storage Roundtrip Efficiency", is_battery)
    is_wrong = is_battery & ((percent <= 1) | (percent > 100))
    refuse(gen, is_wrong, "Storage Roundtrip Efficiency", "is not a percentage")
    charge, discharge = _needed(gen, "Pump Load MW", is_battery), amounts(gen, "PMax MW")
    return Storage.build(
        name,
        bus=bus_rows(gen, "Bus ID", buses),
        energy_mwh=energy[rows],
        charge_mw=charge,
        discharge_mw=discharge,
        charge_efficiency=np.sqrt(percent / 100),
        discharge_efficiency=np.sqrt(percent / 100),
        initial_mwh=initial[rows],
        terminal_mwh=initial[rows],
        **_reactive_range(gen, np.maximum(charge, discharge)),
    ).take(is_battery)


def _fuel_lines(gen: Sheet, max_mw: Array, burns: Array) -> tuple[Array, Array]:
    """Fuel use in MMBTU/h, as one slope and intercept for each segment of the heat-rate curve.

    Heat rates are in BTU/kWh: an average up to the first point, and incremental after it. A curve
    of one point burns at its average rate throughout.
    """
    mw = _needed(gen, "Output_pct_0", burns) * max_mw
    slope = _needed(gen, "HR_avg_0", burns) / 1000
    fuel = slope * mw
    slopes, intercepts = [], []
    for point in takewhile(lambda k: k == 1 or gen.has(f"Output_pct_{k}"), count(1)):
        share, rate = f"Output_pct_{point}", f"HR_incr_{point}"
        next_mw = amounts(gen, share, np.nan) * max_mw
        is_segment = burns & (next_mw > mw)
        refuse(gen, burns & (next_mw > 0) & (next_mw < mw), share, "is below the point before it")
        refuse(gen, burns & (next_mw > 1.001 * max_mw), share, "is above 1, which is PMax MW")
        slope = np.where(is_segment, _needed(gen, rate, is_segment) / 1000, slope)
        slopes.append(slope)
        intercepts.append(fuel - slope * mw)
        width = np.where(is_segment, next_mw - mw, 0)
        mw, fuel = mw + width, fuel + slope * width
        if point > 1 and not is_segment.any():
            del slopes[-1], intercepts[-1]
    return np.column_stack(slopes), np.column_stack(intercepts)


def _reactive_range(gen: Sheet, inverter_mw: Array | float) -> dict[str, Array]:
    """The stated range, or an inverter's where the data give none."""
    low, high = gen.numbers("QMin MVAR", 0), gen.numbers("QMax MVAR", 0)
    refuse(gen, low > high, "QMin MVAR", "is above QMax MVAR")
    inverter = np.where((low == 0) & (high == 0), INVERTER_MVAR_PER_MW * inverter_mw, 0)
    return {"min_mvar": low - inverter, "max_mvar": high + inverter}


def _needed(gen: Sheet, column: str, is_needed: Array) -> Array:
    """A column that only some units have to fill."""
    values = amounts(gen, column, np.nan)
    refuse(gen, is_needed & np.isnan(values), column, "should be a number for this unit")
    return np.asarray(np.nan_to_num(values))


def _optional(gen: Sheet, column: str, default: float) -> Array:
    return amounts(gen, column, default) if gen.has(column) else np.full(len(gen), default)
