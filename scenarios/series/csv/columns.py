"""Reads a table's series in wide format (a column per device) or long (a row per time and name)."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from scenarios.reading.limits import MAX_CELLS
from scenarios.reading.problems import listing
from scenarios.series.csv.format import SeriesFormat
from scenarios.series.csv.headers import is_summary_label, words
from scenarios.series.csv.layout import Layout, are_row_numbers
from scenarios.series.csv.numbers import is_blank, looks_numeric
from scenarios.series.csv.records import quoted
from scenarios.series.csv.sheet import Sheet
from scenarios.series.csv.stamps import Ints
from scenarios.series.csv.stated_units import unit_in_header, unit_of
from scenarios.series.csv.times import Times
from scenarios.series.csv.units import MW, Unit, parse_unit, split_unit

DeviceFinder = Callable[[str], list[int] | None]
"""Returns the indices of the devices that a name in a file refers to, or None."""
MismatchExplainer = Callable[[str], str]
"""Returns why a name matches no device, as the rest of a message that begins with the name."""

_UNIT_COLUMN_HEADER = re.compile(r"\b(?:units?|uom|einheit)$")
NOT_A_SERIES = re.compile(
    r"(?:\w+ )?(?:year|month|week|day|weekday|hour|hr|he|minute|period|interval)"
    r"(?: ending| number)?|.*(?:flag|\b(?:remarks?|comments?|notes?|status|quality|indicator|dst))"
)
NAME_HEADER = re.compile(
    r"(?:name|(?<!val)id|bus|node|zone|region|area|unit|plant|generator|site|resource|location"
    r"|variable|series)(?: (?:number|no|code))?$"
)
_CODE_HEADER = re.compile(r"(?:type|flag|code|number|\bno)$")
_POWER_HEADER = re.compile(r"load|demand|value|gen|output|power|energy|factor|actual|forecast")
_NOT_POWER = re.compile(r"price|lb?mp|\brrp\b|[$€£%]|mvar?\b|kvar?\b|\bp\.?u\b|/ ?[km]wh", re.I)


@dataclass(frozen=True)
class RawSeries:
    """A table's values by series and time, in the file's order and units. NaN means missing."""

    times: Times
    names: tuple[str, ...]
    name_lines: tuple[int, ...]
    units: tuple[Unit, ...]
    values: NDArray[np.float64]
    lines: Ints
    """The file line of each value. For a missing value, the first line with the same time."""
    is_picked: bool = False
    """Whether series.column or series.columns selected the series, rather than device names."""

    def drop_series(self, series: list[int]) -> "RawSeries":
        if not series:
            return self
        kept = [n for n in range(len(self.names)) if n not in series]
        return RawSeries(
            self.times,
            tuple(self.names[n] for n in kept),
            tuple(self.name_lines[n] for n in kept),
            tuple(self.units[n] for n in kept),
            self.values[kept],
            self.lines[kept],
        )


def read_wide_table(
    layout: Layout, times: Times, columns: list[int], find: DeviceFinder, format: SeriesFormat
) -> tuple[RawSeries, set[int]]:
    """Read a table with one column per series. Returns the series and the columns used."""
    sheet, headers = layout.sheet, layout.sheet.header_cells
    unknown = [n for n in columns if not find(device_name(headers[n], find))]
    unit_columns = [n for n in unknown if is_measurement_unit_column(headers[n], sheet.cells(n))]
    kept = sorted(set(columns) - {n for n in unknown if not _may_be_series(sheet, n)})
    if not kept:
        raise sheet.header_error("there is no named column of MW beside the time column")
    names = [device_name(headers[n], find) for n in kept]
    in_column = sorted({cell for n in unit_columns for cell in sheet.cells(n)})
    units = []
    for n, name in zip(kept, names, strict=True):
        stated = [unit_in_name(headers[n], find), layout.subheader(n), *in_column]
        units.append(unit_of(layout, times, name, stated, format))
    _check_row_of_units(layout, kept, units)
    values = np.array([sheet.numbers(headers[n], blank=np.nan) for n in kept])
    name_lines, lines = (sheet.header_line,) * len(kept), np.broadcast_to(sheet.lines, values.shape)
    readings = RawSeries(times, tuple(names), name_lines, tuple(units), values, lines)
    return readings, {*kept, *unit_columns}


def device_name(text: str, find: DeviceFinder) -> str:
    """The device name in a header: the text without its unit, unless all of it names a device."""
    return text if find(text) else split_unit(text)[0] or text


def unit_in_name(text: str, find: DeviceFinder) -> str:
    """The unit in a header such as `North (kW)`, or "" if it is just part of a device's name."""
    unit = split_unit(text)[1]
    return "" if find(text) and parse_unit(unit) != MW else unit


def is_measurement_unit_column(header: str, cells: list[str]) -> bool:
    filled = [cell for cell in set(cells) if not is_blank(cell)]
    if _UNIT_COLUMN_HEADER.search(words(header)):
        return not any(map(looks_numeric, filled))
    return bool(filled) and all(len(cell) > 1 and parse_unit(cell) for cell in filled)


def holds_text(cells: list[str]) -> bool:
    """Whether a column is empty or mostly words, rather than numbers of which some are damaged."""
    filled = [cell for cell in cells if not is_blank(cell)]
    return 2 * sum(map(looks_numeric, filled)) < max(len(filled), 1)


def check_for_split_numbers(sheet: Sheet, column: int) -> None:
    """Refuse an unquoted number such as 1,100 that its comma has split into a remarks column."""
    cells, left = sheet.cells(column), sheet.cells(column - 1)
    if sheet.body.separator != "," or not any(map(is_blank, cells)):
        return
    for row, cell in enumerate(cells):
        if re.fullmatch(r"\d[\d.]*", cell) and re.fullmatch(r"[-+]?[\d.]+", left[row]):
            cause = (
                f"in column {quoted(sheet.header_cells[column])}, {quoted(cell)} could be the rest"
            )
            remedy = "a number with a comma in it needs quotes, and a remark needs words"
            raise sheet.body.error(row, f"{cause} of {quoted(left[row])}; {remedy}")


def find_total_series(readings: RawSeries, find: DeviceFinder) -> list[int]:
    """Indices of series that match no device and are named like Total or equal the others' sum."""
    unknown = [n for n, name in enumerate(readings.names) if not find(name)]
    known = np.delete(readings.values, unknown, axis=0)

    def adds_up(n: int) -> bool:
        is_named_in_words = not re.search(r"\d", readings.names[n])
        is_sum = np.allclose(readings.values[n], known.sum(axis=0), rtol=1e-3, equal_nan=True)
        return is_named_in_words and len(known) > 1 and is_sum

    found = [n for n in unknown if is_summary_label(readings.names[n]) or adds_up(n)]
    return found if len(found) < len(readings.names) else []


def _may_be_series(sheet: Sheet, column: int) -> bool:
    """Whether a column that matches no device may be a misnamed series, not an index or text."""
    header, cells = sheet.header_cells[column], sheet.cells(column)
    is_index = words(header) in ("", "index", "id", "no", "nr", "row") and are_row_numbers(cells)
    return not (is_index or NOT_A_SERIES.fullmatch(words(header)) or holds_text(cells))


def _check_row_of_units(layout: Layout, columns: list[int], units: list[Unit]) -> None:
    """Refuse a row of units that leaves a column blank, as a merged cell does when it is saved."""
    in_row = {parse_unit(layout.subheader(n)) for n in columns} - {None, MW}
    bare = [n for n, unit in zip(columns, units, strict=True) if unit.is_assumed]
    if in_row and bare:
        name = layout.sheet.header_cells[bare[0]]
        raise layout.sheet.header_error(f"the row of units has none for column {quoted(name)}")


def find_name_column(
    sheet: Sheet, times: Times, columns: list[int], find: DeviceFinder
) -> int | None:
    """The column that names each row's device, or None if the table is not in long format."""
    headers = sheet.header_cells
    if len(columns) < 2 or any(find(device_name(headers[n], find)) for n in columns):
        return None
    times_repeat = len(np.unique(times.wall)) <= len(times.wall) / 1.5
    named = [n for n in columns if NAME_HEADER.search(words(headers[n]))]
    labels = [n for n in columns if n in named or holds_text(sheet.cells(n))]
    if not labels and times_repeat and len(columns) == 2:
        labels = columns[:1]
    found = {n: {c: find(device_name(c, find)) for c in set(sheet.cells(n))} for n in labels}
    merit = {n: sum(map(bool, found[n].values())) for n in labels}
    best = max(labels, key=merit.__getitem__, default=None)
    if best is None or not merit[best]:
        return None
    devices = {n: [found[n][c] for c in sheet.cells(n)] for n in labels if merit[n] == merit[best]}
    if rivals := [n for n in devices if devices[n] != devices[best]]:
        both = f"{quoted(headers[best])} and {quoted(headers[rivals[0]])}"
        raise sheet.header_error(f"columns {both} name different devices; keep one of them")
    return best


def read_long_table(
    layout: Layout, times: Times, columns: tuple[int, int], find: DeviceFinder, format: SeriesFormat
) -> tuple[RawSeries, set[int]]:
    """Read a long-format table from its name and value `columns`. Also returns the columns used."""
    sheet, headers = layout.sheet, layout.sheet.header_cells
    names_at, values_at = columns
    others = [n for n, header in enumerate(headers) if header and n not in columns]
    unit_columns = [n for n in others if is_measurement_unit_column(headers[n], sheet.cells(n))]
    cells = sheet.cells(names_at)
    if "" in cells:
        cause = f"in column {quoted(headers[names_at])}, a name is missing"
        raise sheet.body.error(cells.index(""), cause)
    units, names = [], list(dict.fromkeys(cells))
    number = {name: n for n, name in enumerate(names)}
    row_at, time_rows = pivot_rows(times, [number[cell] for cell in cells], names)
    of_all = [unit_in_header(headers[values_at], format), layout.subheader(values_at)]
    unit_cells = [sheet.cells(n) for n in unit_columns]
    for name, rows in zip(names, row_at, strict=True):
        own = sorted({column[row] for column in unit_cells for row in rows[rows >= 0]})
        stated = [*of_all, unit_in_name(name, find), *own]
        units.append(unit_of(layout, times, headers[values_at], stated, format))
    readings = RawSeries(
        times.take(time_rows),
        tuple(device_name(name, find) for name in names),
        tuple(int(sheet.lines[rows[rows >= 0].min()]) for rows in row_at),
        tuple(units),
        np.where(row_at < 0, np.nan, sheet.numbers(headers[values_at], blank=np.nan)[row_at]),
        sheet.lines[np.where(row_at < 0, time_rows, row_at)],
    )
    return readings, {names_at, values_at, *unit_columns}


def numeric_columns(sheet: Sheet, columns: list[int]) -> list[int]:
    """The columns of numbers that are not names or codes."""
    headers = {n: words(sheet.header_cells[n]) for n in columns}
    plain = [n for n, x in headers.items() if not (NAME_HEADER.search(x) or _CODE_HEADER.search(x))]
    return [n for n in plain if any(map(looks_numeric, sheet.cells(n)))]


def find_value_column(sheet: Sheet, columns: list[int], format: SeriesFormat) -> int:
    """The value column of a long-format table: the only numeric one, or the only one of power."""
    headers, numeric = sheet.header_cells, numeric_columns(sheet, columns)
    found = [n for n in numeric if not _NOT_POWER.search(headers[n])]
    if len(found) > 1:
        found = [n for n in found if _is_power_header(headers[n])]
    if len(found) == 1:
        return found[0]
    choices = [headers[n] for n in numeric or columns]
    cause = "it is not clear which column holds the values; set series.column to one of"
    hint = f", and name the rows in series.columns.{format.series}" * (
        format.column is not None and not format.columns
    )
    lines = "" if hint else format.to_paste("column", format.likeliest_first(choices))
    raise sheet.header_error(f"{cause} {listing(map(quoted, choices))}{hint}{lines}")


def _is_power_header(header: str) -> bool:
    return bool(split_unit(header)[1] or _POWER_HEADER.search(words(header)))


def pivot_rows(times: Times, series: list[int], names: list[str]) -> tuple[Ints, Ints]:
    """Pivot long-format rows: the row number by name and time (or -1), and each time's first row.

    `series` is each row's index in `names`. A name's second row with the same time stamp counts as
    a second time, as when the clocks go back. All names must then repeat that stamp.
    """
    table = pd.DataFrame({"series": series, "stamp": times.instants})
    table["earlier"] = table.groupby(["series", "stamp"]).cumcount()
    slots = table.groupby(["stamp", "earlier"], sort=False).ngroup().to_numpy()
    time_rows = np.unique(slots, return_index=True)[1]
    if len(names) * len(time_rows) > MAX_CELLS:
        raise times.body.error(0, f"the table is over the limit of {MAX_CELLS:,} cells")
    row_at = np.full((len(names), len(time_rows)), -1)
    row_at[series, slots] = np.arange(len(series))
    is_repeat = table["earlier"].to_numpy()[time_rows] > 0
    for row in time_rows[is_repeat & (row_at < 0).any(axis=0)][:1].tolist():
        same = (table["series"] == series[row]) & (table["stamp"] == table["stamp"][row])
        first = times.body.name(int(same.argmax()))
        raise times.error(row, f"is given again for {quoted(names[series[row]])}, after {first}")
    lengths = times.lengths
    if lengths is not None and (odd := lengths != lengths[time_rows][slots]).any():
        raise times.error(int(odd.argmax()), "does not end with the other rows of that time")
    return row_at, time_rows
