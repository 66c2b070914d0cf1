"""The user's series, with each column matched to the devices that it is for."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from scenarios.keys.schema import ScenarioFile
from scenarios.loading.file_cache import FileCache
from scenarios.reading.problems import Problems, dotted, listing
from scenarios.series.csv import (
    DeviceFinder,
    MismatchExplainer,
    SeriesFormat,
    TimeTable,
    read_series,
)
from scenarios.series.csv.columns import device_name
from scenarios.series.csv.paste import toml_line, toml_snippet
from scenarios.series.csv.stated_units import unit_hint
from scenarios.series.csv.units import MW
from scenarios.series.devices import DeviceLookup, default_devices, devices_by_header
from scenarios.series.records import SeriesRecord, SeriesRecords, records_from_array, rows_of
from simulator.data.arrays import Array
from simulator.data.series import SERIES_BY_KEY, SERIES_BY_NAME, SeriesSpec
from simulator.errors import InputError, warn
from simulator.network.grid import Grid
from simulator.trace.provenance import digest

CLIP_TOLERANCE = 0.05
"""How far a renewable's series may leave its range and only be clipped, as a share of capacity."""
WRONG_UNIT_RATIO = 100
"""Demand with no stated unit is refused if it is off from the grid's size by this factor."""
MAX_COLUMNS_SHOWN = 10

TableReader = Callable[[DeviceFinder, MismatchExplainer], TimeTable]
"""A function that reads a series file, given functions that match its column names to devices."""


@dataclass(frozen=True, eq=False)
class _MatchedTable:
    """A series table with its columns matched to devices. One column may serve several."""

    table: TimeTable
    format: SeriesFormat
    columns: Array
    rows: Array
    """Each matched device's row in the grid. `columns` holds its column at the same position."""

    def column_totals(self, size_mw: Array) -> Array:
        """The total load or capacity of each column's devices, in MW."""
        return np.bincount(self.columns, size_mw[self.rows], len(self.table.columns))

    def split(self, values: Array, size_mw: Array) -> Array:
        """Split each column's values among its devices, in proportion to `size_mw`."""
        total = self.column_totals(size_mw)[self.columns]
        count = np.bincount(self.columns)[self.columns]
        share = np.divide(size_mw[self.rows], total, out=1 / count, where=total != 0)
        return np.asarray(values[self.columns] * share[:, None])


def read_records(
    grid: Grid, keys: ScenarioFile, key: str, problems: Problems, files: FileCache
) -> dict[str, SeriesRecords]:
    """Read the files of forecasts and of actuals that one key of [series] names. The records are by
    the name of the series, as one file may serve several of the grid's tables."""
    actual = read_file(grid, keys, key, problems, files)
    whole = SeriesRecords(read_file(grid, keys, f"{key}_forecast", problems, files), actual)
    found, first, rows = {}, 0, rows_of(whole.all_records)
    for spec in SERIES_BY_KEY[key]:
        end = first + len(getattr(grid, spec.table))
        own = whole.without_rows(rows[(rows < first) | (rows >= end)])
        found[spec.name], first = own.map(partial(_moved_up, first)), end
    return found


def _moved_up(rows: int, record: SeriesRecord) -> SeriesRecord:
    return replace(record, rows=record.rows - rows)


def read_file(
    grid: Grid, keys: ScenarioFile, key: str, problems: Problems, files: FileCache
) -> tuple[SeriesRecord, ...]:
    """Read the file that one key of [series] names. Returns () if it is unset or invalid."""
    if problems.invalid_keys & {("series", "column"), ("series", "columns")}:
        problems.invalid_keys.add(("series",))
    elif getattr(keys.series, key, None) is not None:
        with problems.collecting_errors():
            source, format = keys.series.source_of(key), keys.format_of(key)
            inputs = source, format, keys.time.hours or 1
            name = digest((*inputs, *_device_labels(grid)))

            def read(find: DeviceFinder, mismatch: MismatchExplainer) -> TimeTable:
                if name not in files.series:
                    files.series[name] = read_series(*inputs, find, mismatch, keep_gaps=True)
                return files.series[name]

            return (read_and_match_series(grid, keys, format, read),)
        problems.invalid_keys.add(("series",))
    return ()


def _device_labels(grid: Grid) -> list[Array]:
    """All that decides whether a column's name stands for a device."""
    names = [getattr(grid, spec.table).name for spec in SERIES_BY_NAME.values()]
    return [*names, grid.renewables.kind, grid.renewables.bus]


def read_and_match_series(
    grid: Grid, keys: ScenarioFile, format: SeriesFormat, read: TableReader
) -> SeriesRecord:
    """Read a series table, match its columns to devices, and check its values."""
    if format.series.startswith("demand"):
        found = _sum_columns_by_device(DeviceLookup.buses(grid), format, read)
        values, rows = _demand_by_bus(found, grid, keys.scale.demand), found.rows
    elif format.series.startswith("renewable"):
        found = _sum_columns_by_device(DeviceLookup.renewables(grid), format, read)
        values, rows = _output_by_plant(found, grid.renewables.capacity_mw), found.rows
    else:
        specs = SERIES_BY_KEY[format.series]
        tables = [getattr(grid, spec.table) for spec in specs]
        names = np.concatenate([table.name for table in tables])
        noun, own = f"{' or '.join(x.DIM for x in tables)} in service", np.arange(len(names))
        if tables[0] is grid.reserves:
            noun, own = "table [reserve.NAME]", np.flatnonzero(tables[0].source == "scenario")[1:]
        size = grid.generators.max_mw if format.series == "availability" else None
        found = _sum_columns_by_device(DeviceLookup.named(noun, names[own], size), format, read)
        values, rows = _values_by_device(found, specs[0]), own[found.rows]
        _check_scale(found, grid)
    table = found.table
    (record,) = records_from_array(table.path, table.edges, values, rows)
    return replace(record, offsets=table.offsets, header_zone=table.header_zone, gaps=table.gaps)


def _demand_by_bus(found: _MatchedTable, grid: Grid, scale: float) -> Array:
    """Check demand, and split it among buses. `scale` is the key scale.demand."""
    table, load = found.table, found.column_totals(grid.buses.demand_mw)
    for column in np.flatnonzero((load <= 0) & (np.bincount(found.columns) > 1)).tolist():
        cause = "is for buses that have no load in the case by which to share it; name one bus"
        raise InputError(f"{_column_location(table, column)} {cause}")
    if (negative := (table.values < 0) & (load[:, None] >= 0)).any():
        warn(f"{_cell_label(table, negative)} is negative demand, which is taken as generation")
    peak = np.nansum(table.values, axis=0).max()
    supply = np.maximum(grid.generators.max_mw, 0).sum() + grid.renewables.capacity_mw.sum()
    size = max(supply, grid.buses.demand_mw.sum())
    if all(unit.is_assumed for unit in table.units):
        cause = f"{table.path}: no unit is stated, and in MW demand would peak at {peak:,.6g}"
        if 0 < WRONG_UNIT_RATIO * size < min(peak, scale * peak):
            hint = unit_hint(found.format, "kW", "MW")
            raise InputError(f"{cause}, on a grid of {size:,.6g} MW{hint}")
        if 0 < WRONG_UNIT_RATIO * max(peak, scale * peak) < load.sum():
            hint = unit_hint(found.format, "GW", "pu", "MW")
            raise InputError(f"{cause}, against {load.sum():,.6g} MW in the case{hint}")
    return found.split(table.values, grid.buses.demand_mw)


def _output_by_plant(found: _MatchedTable, capacity_mw: Array) -> Array:
    table, capacity = found.table, found.column_totals(capacity_mw)[:, None]
    clipped = np.clip(table.values, 0, capacity)
    excess = np.abs(table.values - clipped)
    is_assumed = all(unit.is_assumed for unit in table.units)
    if (far := excess > CLIP_TOLERANCE * capacity).any():
        raise InputError(
            f"{_cell_label(table, far)} is outside 0 to {capacity[far.any(axis=1)][0, 0]:g} MW, "
            "the capacity_mw of the renewables that it serves"
            + ("; series are in MW, not kW, unless series.unit says so" if is_assumed else "")
            + ". To use the shape of a larger fleet, state that fleet's capacity_mw, and shrink "
            "it with scale.wind or scale.solar"
        )
    if (near := excess > 0).any():
        warn(f"{_cell_label(table, near)} is outside 0 to capacity; {near.sum()} values clipped")
    _refuse_unstated_shares(found, capacity)
    return found.split(clipped, capacity_mw)


def _refuse_unstated_shares(found: _MatchedTable, capacity_mw: Array) -> None:
    known, is_assumed = (
        np.nan_to_num(found.table.values),
        all(x.is_assumed for x in found.table.units),
    )
    if is_assumed and known.any() and known.max() <= 1 and (capacity_mw >= 10).all():
        cause = "no value is above 1, so they could be shares of capacity or MW"
        raise InputError(f"{found.table.path}: {cause}{unit_hint(found.format, 'pu', 'MW')}")


def _check_scale(found: _MatchedTable, grid: Grid) -> None:
    """Refuse a branch rating of 0, and an available capacity that is plainly not in MW."""
    table = found.table
    if found.format.series == "availability":
        capacity = found.column_totals(grid.generators.max_mw)[:, None]
        _refuse_unstated_shares(found, capacity)
        if (far := table.values > WRONG_UNIT_RATIO * capacity.clip(1)).any():
            hint = unit_hint(found.format, "kW")
            raise InputError(f"{_cell_label(table, far)} is far above the unit's max_mw{hint}")
    elif found.format.series == "rating":
        is_branch = np.isin(
            np.arange(len(table.columns)), found.columns[found.rows < len(grid.branches)]
        )
        if (closed := (table.values == 0) & is_branch[:, None]).any():
            cause = "is no rating for a branch in service; take it out with an [[event]]"
            raise InputError(f"{_cell_label(table, closed)} {cause}")


def _values_by_device(found: _MatchedTable, spec: SeriesSpec) -> Array:
    """Check any series but demand and renewables, and return its values by device."""
    table, cause = found.table, f"which no value of series.{spec.key} may be"
    for position, unit in enumerate(table.units):
        column = _column_location(table, position)
        if spec.units != "MW" and unit != MW:
            raise InputError(f"{column} has a unit, but this is no series of MW")
        if spec.units == "MW" and np.count_nonzero(found.columns == position) > 1:
            several = f"serves several {spec.table}, which have no shares"
            raise InputError(f"{column} {several}; give each its own column")
    if not spec.may_be_negative and (negative := table.values < 0).any():
        raise InputError(f"{_cell_label(table, negative)} is negative, {cause}")
    if spec.is_binary and (odd := (table.values > 0) & (table.values != 1)).any():
        raise InputError(f"{_cell_label(table, odd)} is neither 0 nor 1")
    return np.asarray(table.values[found.columns])


def _sum_columns_by_device(
    devices: DeviceLookup, format: SeriesFormat, read: TableReader
) -> _MatchedTable:
    """Read a table, and sum its columns into one, in MW, for each group of devices."""
    table = read(devices.find, devices.mismatch)
    if not table.is_picked:
        served = _match_by_name(table, devices, format)
    elif format.columns:
        served = devices_by_header(devices, format, table.source.source)
    else:
        header = str(format.column)
        rows = devices.devices_for_column(device_name(header, devices.find))
        served = {(header,): rows or default_devices(devices, format, table.source.source)}
    positions: dict[str, list[int]] = {}
    for position, name in enumerate(table.columns):
        positions.setdefault(name, []).append(position)
    terms = [[n for name in names for n in positions[name]] for names in served]
    values = np.array([table.values[own].sum(axis=0) for own in terms])
    firsts = [own[0] for own in terms]
    for column, rows in enumerate(served.values()):
        if any(table.units[n].is_share for n in terms[column]):
            if devices.size_mw is None or len(terms[column]) > 1:
                cause = (
                    'cannot be in "pu", which is for one column of demand, output or availability'
                )
                raise InputError(f"{_column_location(table, firsts[column])} {cause}")
            values[column] *= devices.size_mw[rows].sum()
    summed = replace(
        table,
        columns=tuple(" + ".join(names) for names in served),
        column_lines=tuple(table.column_lines[n] for n in firsts),
        units=tuple(table.units[n] for n in firsts),
        values=values,
        value_lines=table.value_lines[firsts],
    )
    columns = np.repeat(np.arange(len(served)), [len(rows) for rows in served.values()])
    return _MatchedTable(summed, format, columns, np.concatenate(list(served.values())))


def _match_by_name(
    table: TimeTable, devices: DeviceLookup, format: SeriesFormat
) -> dict[tuple[str, ...], list[int]]:
    """The rows of the devices that each column's name matches. Refuses unmatched columns."""
    served: dict[tuple[str, ...], list[int]] = {}
    column_of: dict[int, str] = {}
    unknown, faults = [], []
    for position, column in enumerate(table.columns):
        if not (rows := devices.devices_for_column(column)):
            unknown.append(position)
        elif taken := [column_of[row] for row in rows if row in column_of]:
            faults.append(
                f"{_column_location(table, position)} and {taken[0]!r} are the same device"
            )
        else:
            served[column,] = rows
            column_of |= dict.fromkeys(rows, column)
    shown, rest = unknown[:MAX_COLUMNS_SHOWN], unknown[MAX_COLUMNS_SHOWN:]
    faults += [f"{_column_location(table, n)} {devices.mismatch(table.columns[n])}" for n in shown]
    if rest:
        names = listing(table.columns[n] for n in rest)
        faults.append(f"{table.path}: {names} match nothing either")
    if unknown and 0 < len(served) <= MAX_COLUMNS_SHOWN:
        lines = [toml_line(dotted(("columns", format.series, n)), n) for (n,) in served]
        hint = "To read only what matches, name it in series.columns"
        faults[-1] += f". {hint}{toml_snippet(lines)}"
    if faults:
        raise InputError(*faults)
    return served


def _column_location(table: TimeTable, position: int) -> str:
    """The file, line and name of a column, with which to begin a message about it."""
    line = table.column_lines[position]
    noun = "column" if line < min(table.source.lines) else "name"
    return f"{table.source.at_line(line)}: {noun} {table.columns[position]!r}"


def _cell_label(table: TimeTable, chosen: Array) -> str:
    column, interval = np.argwhere(chosen)[0]
    return (
        f"{table.source.at_line(table.value_lines[column, interval])}: "
        f"{table.values[column, interval]:g} in column {table.columns[column]!r}"
    )
