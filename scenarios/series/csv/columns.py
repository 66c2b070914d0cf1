"""The values of a table by name, whether each name heads a column or stands in one."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from scenarios.reading.limits import MAX_CELLS
from scenarios.reading.problems import listing
from scenarios.series.csv.format import SeriesFormat
from scenarios.series.csv.headers import is_summary, words
from scenarios.series.csv.layout import Layout, counts_rows
from scenarios.series.csv.numbers import is_blank, looks_numeric
from scenarios.series.csv.records import show
from scenarios.series.csv.sheet import Sheet
from scenarios.series.csv.stamps import Ints
from scenarios.series.csv.stated_units import unit_in_header, unit_of
from scenarios.series.csv.times import Times
from scenarios.series.csv.units import MW, Unit, parse_unit, split_unit

Finder = Callable[[str], list[int] | None]
"""The devices that a name stands for."""
Mismatch = Callable[[str], str]
"""Why a name stands for no device, as the end of a sentence that begins with it."""

_UNIT_NAME = re.compile(r"\b(?:units?|uom|einheit)$")
NOT_A_SERIES = re.compile(
    r"(?:\w+ )?(?:year|month|week|day|weekday|hour|hr|he|minute|period|interval)"
    r"(?: ending| number)?|.*(?:flag|\b(?:remarks?|comments?|notes?|status|quality|indicator|dst))"
)
NAME = re.compile(
    r"(?:name|(?<!val)id|bus|node|zone|region|area|unit|plant|generator|site|resource|location"
    r"|variable|series)(?: (?:number|no|code))?$"
)
_CODE = re.compile(r"(?:type|flag|code|number|\bno)$")
_POWER = re.compile(r"load|demand|value|gen|output|power|energy|factor|actual|forecast")
_NOT_POWER = re.compile(r"price|lb?mp|\brrp\b|[$€£%]|mvar?\b|kvar?\b|\bp\.?u\b|/ ?[km]wh", re.I)


@dataclass(frozen=True)
class Readings:
    """Values by name and time, in the file's order and units. NaN is a value that is missing."""

    times: Times
    names: tuple[str, ...]
    name_lines: tuple[int, ...]
    units: tuple[Unit, ...]
    values: NDArray[np.float64]
    lines: Ints
    """Of each value; of a missing one, the first line with its time."""
    is_picked: bool = False
    """Whether the names are those that the scenario's keys ask for, rather than devices'."""

    def without(self, series: list[int]) -> "Readings":
        if not series:
            return self
        kept = [n for n in range(len(self.names)) if n not in series]
        return Readings(
            self.times,
            tuple(self.names[n] for n in kept),
            tuple(self.name_lines[n] for n in kept),
            tuple(self.units[n] for n in kept),
            self.values[kept],
            self.lines[kept],
        )


def read_wide(
    layout: Layout, times: Times, columns: list[int], find: Finder, format: SeriesFormat
) -> tuple[Readings, set[int]]:
    """A table with a column for each name, and which of `columns` it is made from."""
    sheet, headers = layout.sheet, layout.sheet.header_cells
    unknown = [n for n in columns if not find(device_name(headers[n], find))]
    unit_columns = [n for n in unknown if holds_units(headers[n], sheet.cells(n))]
    kept = sorted(set(columns) - {n for n in unknown if not _may_be_series(sheet, n)})
    if not kept:
        raise sheet.header_error("there is no named column of MW beside the time column")
    names = [device_name(headers[n], find) for n in kept]
    in_column = sorted({cell for n in unit_columns for cell in sheet.cells(n)})
    units = []
    for n, name in zip(kept, names, strict=True):
        stated = [unit_in(headers[n], find), layout.subheader(n), *in_column]
        units.append(unit_of(layout, times, name, stated, format))
    _check_row_of_units(layout, kept, units)
    values = np.array([sheet.numbers(headers[n], blank=np.nan) for n in kept])
    name_lines, lines = (sheet.header_line,) * len(kept), np.broadcast_to(sheet.lines, values.shape)
    readings = Readings(times, tuple(names), name_lines, tuple(units), values, lines)
    return readings, {*kept, *unit_columns}


def device_name(text: str, find: Finder) -> str:
    """A name without its unit, unless the device itself is called so."""
    return text if find(text) else split_unit(text)[0] or text


def unit_in(text: str, find: Finder) -> str:
    unit = split_unit(text)[1]
    return "" if find(text) and parse_unit(unit) != MW else unit


def holds_units(header: str, cells: list[str]) -> bool:
    filled = [cell for cell in set(cells) if not is_blank(cell)]
    if _UNIT_NAME.search(words(header)):
        return not any(map(looks_numeric, filled))
    return bool(filled) and all(len(cell) > 1 and parse_unit(cell) for cell in filled)


def holds_text(cells: list[str]) -> bool:
    """Whether a column is empty or mostly words, rather than numbers of which some are damaged."""
    filled = [cell for cell in cells if not is_blank(cell)]
    return 2 * sum(map(looks_numeric, filled)) < max(len(filled), 1)


def check_for_split_numbers(sheet: Sheet, column: int) -> None:
    """With commas between cells, the tail of an unquoted 1,100 would pass for a remark."""
    cells, left = sheet.cells(column), sheet.cells(column - 1)
    if sheet.body.separator != "," or not any(map(is_blank, cells)):
        return
    for row, cell in enumerate(cells):
        if re.fullmatch(r"\d[\d.]*", cell) and re.fullmatch(r"[-+]?[\d.]+", left[row]):
            cause = f"in column {show(sheet.header_cells[column])}, {show(cell)} could be the rest"
            remedy = "a number with a comma in it needs quotes, and a remark needs words"
            raise sheet.body.error(row, f"{cause} of {show(left[row])}; {remedy}")


def totals(readings: Readings, find: Finder) -> list[int]:
    """The series that are no device's, and are called Total or the like, or add up the others."""
    unknown = [n for n, name in enumerate(readings.names) if not find(name)]
    known = np.delete(readings.values, unknown, axis=0)

    def adds_up(n: int) -> bool:
        is_named_in_words = not re.search(r"\d", readings.names[n])
        is_sum = np.allclose(readings.values[n], known.sum(axis=0), rtol=1e-3, equal_nan=True)
        return is_named_in_words and len(known) > 1 and is_sum

    found = [n for n in unknown if is_summary(readings.names[n]) or adds_up(n)]
    return found if len(found) < len(readings.names) else []


def _may_be_series(sheet: Sheet, column: int) -> bool:
    """Whether a column that matches no device may be a series under a wrong name."""
    header, cells = sheet.header_cells[column], sheet.cells(column)
    is_index = words(header) in ("", "index", "id", "no", "nr", "row") and counts_rows(cells)
    return not (is_index or NOT_A_SERIES.fullmatch(words(header)) or holds_text(cells))


def _check_row_of_units(layout: Layout, columns: list[int], units: list[Unit]) -> None:
    """A unit in a merged cell stands over several columns, but is saved only in the first."""
    in_row = {parse_unit(layout.subheader(n)) for n in columns} - {None, MW}
    bare = [n for n, unit in zip(columns, units, strict=True) if unit.is_assumed]
    if in_row and bare:
        name = layout.sheet.header_cells[bare[0]]
        raise layout.sheet.header_error(f"the row of units has none for column {show(name)}")


def find_names(sheet: Sheet, times: Times, columns: list[int], find: Finder) -> int | None:
    """The column that says which device a row is for, if the table is in long format."""
    headers = sheet.header_cells
    if len(columns) < 2 or any(find(device_name(headers[n], find)) for n in columns):
        return None
    times_repeat = len(np.unique(times.wall)) <= len(times.wall) / 1.5
    labels = [n for n in columns if NAME.search(words(headers[n])) or holds_text(sheet.cells(n))]
    if not labels and times_repeat and len(columns) == 2:
        labels = columns[:1]
    found = {n: {c: find(device_name(c, find)) for c in set(sheet.cells(n))} for n in labels}
    merit = {n: sum(map(bool, found[n].values())) for n in labels}
    best = max(labels, key=merit.__getitem__, default=None)
    if best is None or not merit[best]:
        return None
    devices = {n: [found[n][c] for c in sheet.cells(n)] for n in labels if merit[n] == merit[best]}
    if rivals := [n for n in devices if devices[n] != devices[best]]:
        both = f"{show(headers[best])} and {show(headers[rivals[0]])}"
        raise sheet.header_error(f"columns {both} name different devices; keep one of them")
    return best


def read_long(
    layout: Layout, times: Times, columns: tuple[int, int], find: Finder, format: SeriesFormat
) -> tuple[Readings, set[int]]:
    """The table from its `columns` of names and of values, and all columns that it is made from."""
    sheet, headers = layout.sheet, layout.sheet.header_cells
    names_at, values_at = columns
    others = [n for n, header in enumerate(headers) if header and n not in columns]
    unit_columns = [n for n in others if holds_units(headers[n], sheet.cells(n))]
    cells = sheet.cells(names_at)
    if "" in cells:
        cause = f"in column {show(headers[names_at])}, a name is missing"
        raise sheet.body.error(cells.index(""), cause)
    units, names = [], list(dict.fromkeys(cells))
    number = {name: n for n, name in enumerate(names)}
    row_at, time_rows = pivot(times, [number[cell] for cell in cells], names)
    of_all = [unit_in_header(headers[values_at], format), layout.subheader(values_at)]
    unit_cells = [sheet.cells(n) for n in unit_columns]
    for name, rows in zip(names, row_at, strict=True):
        own = sorted({column[row] for column in unit_cells for row in rows[rows >= 0]})
        stated = [*of_all, unit_in(name, find), *own]
        units.append(unit_of(layout, times, headers[values_at], stated, format))
    readings = Readings(
        times.take(time_rows),
        tuple(device_name(name, find) for name in names),
        tuple(int(sheet.lines[rows[rows >= 0].min()]) for rows in row_at),
        tuple(units),
        np.where(row_at < 0, np.nan, sheet.numbers(headers[values_at], blank=np.nan)[row_at]),
        sheet.lines[np.where(row_at < 0, time_rows, row_at)],
    )
    return readings, {names_at, values_at, *unit_columns}


def value_columns(sheet: Sheet, columns: list[int]) -> list[int]:
    """The columns of numbers that are not names or codes."""
    headers = {n: words(sheet.header_cells[n]) for n in columns}
    plain = [n for n in columns if not (NAME.search(headers[n]) or _CODE.search(headers[n]))]
    return [n for n in plain if any(map(looks_numeric, sheet.cells(n)))]


def find_values(sheet: Sheet, columns: list[int], format: SeriesFormat) -> int:
    """The only column of numbers, or the only one of power."""
    headers, numeric = sheet.header_cells, value_columns(sheet, columns)
    found = [n for n in numeric if not _NOT_POWER.search(headers[n])]
    if len(found) > 1:
        found = [n for n in found if _is_power(headers[n])]
    if len(found) == 1:
        return found[0]
    choices = [headers[n] for n in numeric or columns]
    cause = "it is not clear which column holds the values; set series.column to one of"
    hint = f", and name the rows in series.columns.{format.series}" * (
        format.column is not None and not format.columns
    )
    lines = "" if hint else format.to_paste("column", format.likeliest_first(choices))
    raise sheet.header_error(f"{cause} {listing(map(show, choices))}{hint}{lines}")


def _is_power(header: str) -> bool:
    return bool(split_unit(header)[1] or _POWER.search(words(header)))


def pivot(times: Times, series: list[int], names: list[str]) -> tuple[Ints, Ints]:
    """The row of each name at each time, or -1, and the first row of each time.

    `series` has each row's position in `names`.
    The second row of a name with some stamp belongs to a second time with that stamp, as when the
    clocks go back. Whether they do is for the timeline to say, provided that all names agree.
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
        raise times.error(row, f"is given again for {show(names[series[row]])}, after {first}")
    lengths = times.lengths
    if lengths is not None and (odd := lengths != lengths[time_rows][slots]).any():
        raise times.error(int(odd.argmax()), "does not end with the other rows of that time")
    return row_at, time_rows
