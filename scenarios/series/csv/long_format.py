"""Tables with one row for each time and name."""

import re
from collections import Counter

import numpy as np

from scenarios.reading.limits import MAX_CELLS
from scenarios.reading.problems import listing
from scenarios.series.csv.columns import (
    Finder,
    Readings,
    device_name,
    holds_text,
    holds_units,
    stated_unit,
    subheader,
    unit_in,
    with_default_unit,
)
from scenarios.series.csv.headers import words
from scenarios.series.csv.layout import Layout
from scenarios.series.csv.numbers import looks_numeric
from scenarios.series.csv.records import show
from scenarios.series.csv.sheet import Sheet
from scenarios.series.csv.stamps import Ints
from scenarios.series.csv.times import Times
from scenarios.series.csv.units import split_unit
from simulator.errors import warn

_NAME = re.compile(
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
    labels = [n for n in columns if _NAME.search(words(headers[n])) or holds_text(sheet.cells(n))]
    if not labels and times_repeat and len(columns) == 2:
        labels = columns[:1]
    found = {n: {c: find(device_name(c, find)) for c in set(sheet.cells(n))} for n in labels}
    merit = {n: sum(map(bool, found[n].values())) for n in labels}
    best = max(labels, key=merit.__getitem__, default=None)
    if best is None or not merit[best]:
        # The likeliest column is still read, so that its names are reported as unknown.
        varying = [n for n in labels if len(found[n]) > 1 and times_repeat]
        return max(varying, key=lambda n: bool(_NAME.search(words(headers[n]))), default=None)
    devices = {n: [found[n][c] for c in sheet.cells(n)] for n in labels if merit[n] == merit[best]}
    if rivals := [n for n in devices if devices[n] != devices[best]]:
        both = f"{show(headers[best])} and {show(headers[rivals[0]])}"
        raise sheet.header_error(f"columns {both} name different devices; keep one of them")
    return best


def read_long(
    layout: Layout, times: Times, columns: list[int], names_at: int, find: Finder, key: str | None
) -> tuple[Readings, set[int]]:
    """The table with its names from one column, and which of `columns` it is made from.

    `key` is series.column, the header of the values.
    """
    sheet, headers = layout.sheet, layout.sheet.header_cells
    others = [n for n in columns if n != names_at]
    values_at = _find_values(sheet, others, key)
    unit_columns = [n for n in others if holds_units(headers[n], sheet.cells(n))]
    cells = sheet.cells(names_at)
    if "" in cells:
        cause = f"in column {show(headers[names_at])}, a name is missing"
        raise sheet.body.error(cells.index(""), cause)
    row_at, time_rows = _pivot(times, cells)
    units, names = [], list(dict.fromkeys(cells))
    of_all = [split_unit(headers[values_at])[1], subheader(layout, values_at)]
    if not any(of_all) and not unit_columns and not _is_plainly_mw(headers[values_at]):
        warn(
            f"{sheet.body.at_line(sheet.header_line)}: column {show(headers[values_at])} is read "
            "as MW; if it is not, add a unit such as (kW) or (MWh) to its header"
        )
    unit_cells = [sheet.cells(n) for n in unit_columns]
    for name, rows in zip(names, row_at, strict=True):
        own = sorted({column[row] for column in unit_cells for row in rows[rows >= 0]})
        units.append(stated_unit(sheet, name, [*of_all, unit_in(name, find), *own]))
    readings = Readings(
        times.take(time_rows),
        tuple(device_name(name, find) for name in names),
        tuple(int(sheet.lines[rows[rows >= 0].min()]) for rows in row_at),
        with_default_unit(layout, units),
        np.where(row_at < 0, np.nan, sheet.numbers(headers[values_at], blank=np.nan)[row_at]),
        sheet.lines[np.where(row_at < 0, time_rows, row_at)],
    )
    return readings, {names_at, values_at, *unit_columns}


def _find_values(sheet: Sheet, columns: list[int], key: str | None) -> int:
    """The column that `key` names, or else the only one of numbers, or the only one of power."""
    headers = sheet.header_cells
    numeric = [n for n in columns if any(map(looks_numeric, sheet.cells(n)))]
    if key is not None:
        found = [n for n in columns if words(headers[n]) == words(key)]
        cause = f"series.column is {show(key)}, but there is no single such column"
    else:
        found = [
            n
            for n in numeric
            if not (_NAME.search(words(headers[n])) or _CODE.search(words(headers[n])))
            and not _NOT_POWER.search(headers[n])
        ]
        if len(found) > 1:
            found = [n for n in found if _is_power(headers[n])]
        cause = "it is not clear which column holds the values"
    if len(found) != 1:
        choices = listing(show(headers[n]) for n in numeric or columns)
        raise sheet.header_error(f"{cause}; set series.column to one of {choices}")
    return found[0]


def _is_power(header: str) -> bool:
    return bool(split_unit(header)[1] or _POWER.search(words(header)))


def _is_plainly_mw(header: str) -> bool:
    """Whether a header with no known unit suggests power, and neither energy nor another unit."""
    return _is_power(header) and not re.search(r"energy|[(\[]", header, re.I)


def _pivot(times: Times, names: list[str]) -> tuple[Ints, Ints]:
    """The row of each name at each time, or -1, and the first row of each time.

    The second row of a name with some stamp belongs to a second time with that stamp, as when the
    clocks go back. Whether they do is for the timeline to say, provided that all names agree.
    """
    stamps = (times.wall - np.nan_to_num(times.offset).astype(np.int64)).tolist()
    passes: Counter[tuple[str, int]] = Counter()
    name_at = {name: n for n, name in enumerate(dict.fromkeys(names))}
    time_at: dict[tuple[int, int], int] = {}
    slots = []
    for name, stamp in zip(names, stamps, strict=True):
        slots.append(time_at.setdefault((stamp, passes[name, stamp]), len(time_at)))
        passes[name, stamp] += 1
    if len(name_at) * len(time_at) > MAX_CELLS:
        raise times.body.error(0, f"the table is over the limit of {MAX_CELLS:,} cells")
    row_at = np.full((len(name_at), len(time_at)), -1)
    row_at[[name_at[name] for name in names], slots] = np.arange(len(names))
    time_rows = np.unique(slots, return_index=True)[1]
    for (stamp, earlier), slot in time_at.items():
        if earlier and (row_at[:, slot] < 0).any():
            row = int(time_rows[slot])
            first = times.body.name(int(row_at[name_at[names[row]], time_at[stamp, 0]]))
            raise times.error(row, f"is given again for {show(names[row])}, after {first}")
    if (
        times.lengths is not None
        and (odd := times.lengths != times.lengths[time_rows][slots]).any()
    ):
        raise times.error(int(odd.argmax()), "does not end with the other rows of that time")
    return row_at, time_rows
