"""The values of a table by name, whether each name heads a column or stands in one."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from scenarios.series.csv.format import SeriesFormat
from scenarios.series.csv.headers import is_summary, words
from scenarios.series.csv.layout import Layout, counts_rows
from scenarios.series.csv.numbers import is_blank, looks_numeric
from scenarios.series.csv.records import show
from scenarios.series.csv.sheet import Sheet
from scenarios.series.csv.stamps import Ints
from scenarios.series.csv.stated_units import unit_of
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
    units = [
        unit_of(
            layout,
            times,
            name,
            [unit_in(headers[n], find), subheader(layout, n), *in_column],
            format,
        )
        for n, name in zip(kept, names, strict=True)
    ]
    _check_row_of_units(layout, kept, units)
    values = np.array([sheet.numbers(headers[n], blank=np.nan) for n in kept])
    readings = Readings(
        times,
        tuple(names),
        (sheet.header_line,) * len(kept),
        tuple(units),
        values,
        np.broadcast_to(sheet.lines, values.shape),
    )
    return readings, {*kept, *unit_columns}


def device_name(text: str, find: Finder) -> str:
    """A name without its unit, unless the device itself is called so."""
    return text if find(text) else split_unit(text)[0] or text


def unit_in(text: str, find: Finder) -> str:
    unit = split_unit(text)[1]
    return "" if find(text) and parse_unit(unit) != MW else unit


def subheader(layout: Layout, column: int) -> str:
    return "".join(layout.subheaders[column : column + 1])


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
    in_row = {parse_unit(subheader(layout, n)) for n in columns} - {None, MW}
    bare = [n for n, unit in zip(columns, units, strict=True) if unit.is_assumed]
    if in_row and bare:
        name = layout.sheet.header_cells[bare[0]]
        raise layout.sheet.header_error(f"the row of units has none for column {show(name)}")
