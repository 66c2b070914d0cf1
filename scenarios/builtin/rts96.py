"""The IEEE RTS-96 (Grigg et al. 1999) with 19 wind farms."""

from pathlib import Path

import numpy as np

from scenarios.builtin import load_model
from scenarios.grids.case import Case, inverter_mvar_limits
from scenarios.grids.rts_gmlc.folder import RtsFolder, installed_folder, source_folder
from scenarios.grids.rts_gmlc.network import bus_rows, read_branches, read_buses
from scenarios.grids.rts_gmlc.series_files import read_series_file
from scenarios.grids.rts_gmlc.table import CsvRows
from scenarios.grids.rts_gmlc.units import TONNES_PER_POUND, TURBINE_START_MINUTES
from scenarios.series.csv import Sheet, read_sheet
from scenarios.series.records import HOUR, SeriesRecords
from simulator.data.arrays import Array
from simulator.devices.generators import Generators
from simulator.devices.renewables import Renewables
from simulator.network.grid import DEFAULT_BASE_MVA, Buses, Grid

AREAS = (1, 2, 3)
CURVE_POINTS = 4
START_MINUTES = {"U20": TURBINE_START_MINUTES, "U50": 0}
MUST_RUN_TYPES = ("U400", "SYNC")
"""Must-run unit types: nuclear, which has no published start-up data, and condensers."""


def read_rts96(folder: Path) -> Case:
    buses, farms = (
        read_buses(RtsFolder(folder)),
        CsvRows.from_sheet(read_sheet(folder / "wind.csv")),
    )
    capacity = farms.numbers("capacity_mw")
    wind = Renewables.build(
        farms.text("name"),
        bus=bus_rows(farms, "bus", buses),
        kind="wind",
        capacity_mw=capacity,
        **inverter_mvar_limits(capacity),
    )
    branches = read_branches(RtsFolder(folder), buses)
    grid = Grid(DEFAULT_BASE_MVA, buses, branches, _read_generators(folder, buses), wind)
    shapes = _wind_records(farms.text("follows"), capacity)
    return Case(grid, renewable=shapes, load_shape=load_model.annual_load_shape)


def _read_generators(folder: Path, buses: Buses) -> Generators:
    sites, types = read_sheet(folder / "units.csv"), read_sheet(folder / "unit_types.csv")
    units = [
        (100 * area + int(bus), kind, number)
        for area in AREAS
        for bus, kind, count in zip(*map(sites.text, sites.headers), strict=True)
        for number in range(1, int(count) + 1)
    ]
    bus, kinds, _ = zip(*units, strict=True)
    rows = [types.text("type").tolist().index(kind) for kind in kinds]
    mw = _heat_rate_points(types, "mw")[rows]
    fuel = mw * _heat_rate_points(types, "heat_rate")[rows] / 1000  # MMBTU/h
    slope = np.divide(np.diff(fuel), np.diff(mw), out=0 * np.diff(mw), where=np.diff(mw) > 0)
    intercept = fuel[:, 1:] - slope * mw[:, 1:]
    price = types.numbers("fuel_price")[rows]
    co2 = TONNES_PER_POUND * types.numbers("co2_lb_per_mmbtu")[rows, None]
    as_stated = ("min_mvar", "max_mvar", "ramp_mw_per_min", "min_up_hours", "min_down_hours")
    return Generators.build(
        ["_".join(map(str, unit)) for unit in units],
        bus=np.searchsorted(buses.name, bus),
        fuel=types.text("fuel")[rows],
        min_mw=mw[:, 0],
        max_mw=mw[:, -1],
        start_minutes=[START_MINUTES.get(kind, np.nan) for kind in kinds],
        start_cost=price * types.numbers("start_mmbtu")[rows],
        must_run=np.isin(kinds, MUST_RUN_TYPES),
        cost_slope=price[:, None] * slope,
        cost_intercept=price[:, None] * intercept,
        co2_slope=co2 * slope,
        co2_intercept=co2 * intercept,
        **{column: types.numbers(column)[rows] for column in as_stated},
    )


def _heat_rate_points(types: Sheet, column: str) -> Array:
    return np.column_stack([types.numbers(f"{column}_{point}") for point in range(CURVE_POINTS)])


def _wind_records(follows: Array, capacity_mw: Array) -> SeriesRecords:
    """Wind forecasts: an RTS-GMLC farm's day-ahead series, scaled to each farm's capacity."""
    gen = RtsFolder(source_folder(installed_folder())).table("gen.csv", "GEN UID")
    size_of = dict(zip(gen.text("GEN UID"), gen.numbers("PMax MW"), strict=True))
    columns = {
        str(name): (np.flatnonzero(follows == name), capacity_mw[follows == name] / size_of[name])
        for name in np.unique(follows)
    }
    path = installed_folder() / "timeseries_data_files" / "WIND" / "DAY_AHEAD_wind.csv"
    return SeriesRecords(forecast=(read_series_file(path, HOUR).record(columns, capacity_mw),))
