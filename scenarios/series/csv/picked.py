"""Reads the series that series.column or series.columns selects from a larger table.

A series is selected by the header of its column. In long format it is selected by a label in its
rows, such as "Wind", or by several with commas between, such as "NP15, Wind".
"""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from scenarios.reading.problems import listing
from scenarios.series.csv.columns import (
    NAME_HEADER,
    NOT_A_SERIES,
    RawSeries,
    find_value_column,
    holds_text,
    is_measurement_unit_column,
    numeric_columns,
    pivot_rows,
)
from scenarios.series.csv.format import SeriesFormat
from scenarios.series.csv.headers import is_summary_label, words
from scenarios.series.csv.layout import Layout
from scenarios.series.csv.paste import to_paste
from scenarios.series.csv.records import quoted
from scenarios.series.csv.stamps import Ints
from scenarios.series.csv.stated_units import unit_in_header, unit_of
from scenarios.series.csv.times import Times
from scenarios.series.csv.units import Unit, split_unit
from simulator.errors import InputError, warn

_LOCATION_WORDS = re.compile(
    r"\b(?:name|ptid|bus|node|zone|region|area|hub|plant|site|location)\b|connection|shore"
)
_NON_LOCATION = re.compile(r"forecast|actual|solar|hydro|\b(?:gas|load|demand|system|all)\b|iso\b")
_MAX_SUMMED_LOCATIONS = 16


@dataclass(frozen=True, eq=False)
class SeriesLookup:
    """A table in which series are looked up by column header or by row label."""

    layout: Layout
    times: Times
    columns: list[int]
    """The positions of the columns that do not give the time."""
    format: SeriesFormat

    @cached_property
    def labels(self) -> dict[int, NDArray[np.object_]]:
        """The cells of each column of row labels, such as zones or fuels, by column position."""
        sheet, found = self.layout.sheet, {}
        for n in self.columns:
            header, cells = words(sheet.header_cells[n]), sheet.cells(n)
            is_label = NAME_HEADER.search(header) or holds_text(cells)
            if is_label and not NOT_A_SERIES.fullmatch(header):
                found[n] = np.array(cells, dtype=object)
        return found

    @cached_property
    def unit_columns(self) -> list[int]:
        """The columns that give each row's unit of measure (not the name of a generating unit)."""
        headers = self.layout.sheet.header_cells
        found = [
            n
            for n, cells in self.labels.items()
            if is_measurement_unit_column(headers[n], cells.tolist())
        ]
        return [
            n for n in found if any(unit_in_header(x, self.format) for x in set(self.labels[n]))
        ]

    def column_of(self, name: str) -> int | None:
        """The position of the column with this header, ignoring case and, if need be, its unit."""
        sheet = self.layout.sheet
        for spelling in (str.strip, _normalise, lambda header: _normalise(split_unit(header)[0])):
            found = [n for n in self.columns if spelling(sheet.header_cells[n]) == spelling(name)]
            if len(found) > 1:
                raise sheet.header_error(f"there is more than one column {quoted(name)}")
            if found:
                return found[0]
            if split_unit(name)[1] and spelling is _normalise:
                break  # a name in one unit is not a header in another
        return None

    def rows_of(self, name: str) -> Ints | None:
        """The rows with this label, or with all of these comma-separated labels. None if none."""
        for wanted in ([name], name.split(",")):
            rows = np.flatnonzero(np.all([self._has_label(label) for label in wanted], axis=0))
            if rows.size:
                return rows
        return None

    def has(self, name: str) -> bool:
        return self.column_of(name) is not None or self.rows_of(name) is not None

    def distinguishing_columns(self, rows: Ints) -> list[int]:
        """The label columns that distinguish those of `rows` that have the same time."""
        stamps = self.times.instants[rows].tolist()
        if (count := len(set(stamps))) > len(rows) / 1.5:
            return []
        pairs = {n: set(zip(stamps, cells[rows], strict=True)) for n, cells in self.labels.items()}
        return [n for n in pairs if len(pairs[n]) > count]

    def choices(self) -> list[str]:
        """The headers and labels that the user could select, with the best match first."""
        sheet = self.layout.sheet
        headers = [sheet.header_cells[n] for n in numeric_columns(sheet, self.columns)]
        apart = self.distinguishing_columns(np.arange(len(sheet)))
        labels = [label for n in apart for label in self.labels[n] if label]
        return self.format.likeliest_first([*headers, *labels])

    def _has_label(self, label: str) -> NDArray[np.bool_]:
        found = np.zeros(len(self.layout.sheet), bool)
        for cells in self.labels.values():
            for cell in set(cells):
                if cell and _normalise(cell) == _normalise(label):
                    found |= cells == cell
        return found


@dataclass(frozen=True, eq=False)
class _SeriesTerm:
    """The rows of one column that make up a selected series, or one term of its sum."""

    name: str
    column: int
    rows: Ints


def read_selected_series(table: SeriesLookup) -> RawSeries:
    """Read the selected series. A sum over locations has a row for each, all under one name."""
    sheet, times, format = table.layout.sheet, table.times, table.format
    if format.column not in (None, *format.picked) and "column" not in format.shared:
        _refuse_unused_column_key(table)
    parts = [part for name in format.picked for part in _find_terms(table, name)]
    if all(len(part.rows) == len(sheet) for part in parts):
        rows = np.broadcast_to(parts[0].rows, (len(parts), len(sheet)))
        values = np.array([sheet.numbers_at(part.column, part.rows) for part in parts])
        lines = sheet.lines[rows]
    else:
        rows = np.concatenate([part.rows for part in parts])
        series = np.repeat(np.arange(len(parts)), [len(part.rows) for part in parts])
        at, firsts = pivot_rows(times.take(rows), series.tolist(), [part.name for part in parts])
        numbers = np.concatenate([sheet.numbers_at(part.column, part.rows) for part in parts])
        values, times = np.where(at < 0, np.nan, numbers[at]), times.take(rows[firsts])
        lines = sheet.lines[rows[np.where(at < 0, firsts, at)]]
    names = tuple(part.name for part in parts)
    for name in format.picked:
        _check_no_double_counting(table, name, values[[own == name for own in names]])
    units = tuple(_unit_of_term(table, part) for part in parts)
    header_lines = (sheet.header_line,) * len(parts)
    return RawSeries(times, names, header_lines, units, values, lines, is_picked=True)


def _unit_of_term(table: SeriesLookup, part: _SeriesTerm) -> Unit:
    header, format = table.layout.sheet.header_cells[part.column], table.format
    stated = [unit_in_header(text, format) for text in (header, part.name)]
    stated += [table.layout.subheader(part.column)]
    stated += sorted({cell for n in table.unit_columns for cell in table.labels[n][part.rows]})
    return unit_of(table.layout, table.times, header, stated, format)


def _find_terms(table: SeriesLookup, name: str) -> list[_SeriesTerm]:
    sheet, format = table.layout.sheet, table.format
    if (column := table.column_of(name)) is not None:
        rows = np.arange(len(sheet))
    elif (labelled := table.rows_of(name)) is not None:
        rows, column = labelled, _value_column_for_labels(table)
    else:
        key, choices = format.key_that_selects(name), table.choices()
        cause = f"series.{key} is {quoted(name)}, but the table has no such column or label"
        raise sheet.header_error(cause + (to_paste(key, choices) if choices else ""))
    if not (apart := table.distinguishing_columns(rows)):
        return [_SeriesTerm(name, column, rows)]
    labels = [
        ", ".join(cells) for cells in zip(*(table.labels[n][rows] for n in apart), strict=True)
    ]
    distinct, part_of = np.unique(labels, return_inverse=True)
    kinds = [n for n in apart if not _is_location_column(table, n, rows)]
    if kinds or len(distinct) > _MAX_SUMMED_LOCATIONS:
        raise _ambiguous_rows_error(table, name, rows, (kinds or apart)[0])
    summed = listing(map(quoted, distinct.tolist()))
    warn(f"{sheet.body.source}: {quoted(name)} is the sum of the rows for {summed}")
    return [_SeriesTerm(name, column, rows[part_of == n]) for n in range(len(distinct))]


def _value_column_for_labels(table: SeriesLookup) -> int:
    """The value column for rows selected by label: series.column, or else the obvious one."""
    format = table.format
    if format.column and (column := table.column_of(format.column)) is not None:
        return column
    return find_value_column(table.layout.sheet, table.columns, format)


def _refuse_unused_column_key(table: SeriesLookup) -> None:
    """Refuse series.column beside series.columns, unless it names the values of labelled rows."""
    format = table.format
    by_label = any(table.column_of(name) is None for name in format.picked)
    if not by_label or table.column_of(str(format.column)) is None:
        raise table.layout.sheet.header_error(
            f"series.columns.{format.series} names the columns, so series.column, which is "
            f"{quoted(str(format.column))}, has no use; remove one of the two"
        )


def _is_location_column(table: SeriesLookup, column: int, rows: Ints) -> bool:
    """Whether a column's labels are locations, whose MW add up, and not fuels or market runs."""
    header, labels = table.layout.sheet.header_cells[column], set(table.labels[column][rows])
    is_doubtful = any(is_summary_label(x) or _NON_LOCATION.search(words(x)) for x in labels)
    return bool(_LOCATION_WORDS.search(words(header))) and not is_doubtful


def _check_no_double_counting(table: SeriesLookup, name: str, parts: NDArray[np.float64]) -> None:
    """Refuse a sum in which the largest term is itself the sum of some others, as a country is."""
    parts = parts[:, ~np.isnan(parts).any(axis=0)]
    if len(parts) < 3 or not parts.any():
        return
    largest, *others = parts[np.argsort(-parts.sum(axis=1))]
    subsets = np.arange(2 ** len(others))[:, None] >> np.arange(len(others)) & 1
    subsets = subsets[subsets.sum(axis=1) > 1]
    near = np.isclose(subsets @ np.sum(others, axis=1), largest.sum(), rtol=0.01)
    sample = slice(None, None, len(largest) // 100 + 1)
    errors = np.abs(subsets[near] @ np.array(others)[:, sample] - largest[sample])
    if (np.median(errors, axis=1) <= 0.001 * np.abs(largest).max()).any():
        rows = table.rows_of(name) if table.column_of(name) is None else None
        rows = np.arange(len(table.layout.sheet)) if rows is None else rows
        raise _ambiguous_rows_error(table, name, rows, table.distinguishing_columns(rows)[0])


def _ambiguous_rows_error(table: SeriesLookup, name: str, rows: Ints, column: int) -> InputError:
    format, sheet = table.format, table.layout.sheet
    labels = format.likeliest_first([label for label in table.labels[column][rows] if label])
    key = format.key_that_selects(name)
    if table.column_of(name) is None:
        labels = [f"{name}, {label}" for label in labels]
    elif not format.columns:
        key = format.key_for_all_devices
    return sheet.header_error(
        f"{quoted(name)} has several rows for each time, which differ in column "
        f"{quoted(sheet.header_cells[column])} and may not add up to one total; name the rows to "
        f"read in series.{key}{to_paste(key, labels)}"
    )


def _normalise(text: str) -> str:
    """The text in lower case, without spaces, underscores and brackets, for comparing names."""
    return re.sub(r"[\s_()\[\]]", "", text.casefold())
