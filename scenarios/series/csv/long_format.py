"""Tables with one row for each time and name."""

import re

import numpy as np
import pandas as pd

from scenarios.reading.limits import MAX_CELLS
from scenarios.reading.problems import listing
from scenarios.series.csv.columns import (
    Finder,
    Readings,
    device_name,
    holds_text,
    holds_units,
    subheader,
    unit_in,
)
from scenarios.series.csv.format import SeriesFormat
from scenarios.series.csv.headers import words
from scenarios.series.csv.layout import Layout
from scenarios.series.csv.numbers import looks_numeric
from scenarios.series.csv.records import show
from scenarios.series.csv.sheet import Sheet
from scenarios.series.csv.stamps import Ints
from scenarios.series.csv.stated_units import unit_in_header, unit_of
from scenarios.series.csv.times import Times
from scenarios.series.csv.units import split_unit

NAME = re.compile(
    r"(?:name|(?<!val)id|bus|node|zone|region|area|unit|plant|generator|site|resource|location"
    r"|variable|series)(?: (?:number|no|code))?$"
)
_CODE = re.compile(r"(?:type|flag|code|number|\bno)$")
_POWER = re.compile(r"load|demand|value|gen|output|power|energy|factor|actual|forecast")
_NOT_POWER = re.compile(r"price|lb?mp|\brrp\b|[$€£%]|mvar?\b|kvar?\b|\bp\.?u\b|/ ?[km]wh", re.I)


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
    of_all = [unit_in_header(headers[values_at], format), subheader(layout, values_at)]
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
    if (
        times.lengths is not None
        and (odd := times.lengths != times.lengths[time_rows][slots]).any()
    ):
        raise times.error(int(odd.argmax()), "does not end with the other rows of that time")
    return row_at, time_rows
