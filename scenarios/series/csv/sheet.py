"""A CSV table with named columns. Rows are split into cells only when their values are needed."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path
from statistics import mode

import numpy as np
from numpy.typing import NDArray

from scenarios.reading.limits import MAX_CELLS
from scenarios.reading.text import read_text
from scenarios.series.csv.format import CsvFormat
from scenarios.series.csv.numbers import NumberFormat, find_number_format
from scenarios.series.csv.records import HEAD_ROWS, CsvRecords, quoted, split_records
from simulator.errors import InputError

_MAX_CELL_CHARS = 1000


@dataclass(frozen=True)
class Sheet:
    """A CSV table whose columns are found by header, ignoring letter case and spacing."""

    header_line: int
    header_cells: tuple[str, ...]  # with an empty one over each column that has no name
    body: CsvRecords
    notation: Callable[[], NumberFormat]  # of the whole file, also in a sheet of some of its rows

    @property
    def path(self) -> Path:
        return self.body.path

    @property
    def headers(self) -> tuple[str, ...]:
        return tuple(name for name in self.header_cells if name)

    @cached_property
    def lines(self) -> NDArray[np.int64]:
        """The line of the file on which each row starts."""
        return np.array(self.body.lines, dtype=np.int64)

    def __len__(self) -> int:
        return len(self.body.texts)

    def has(self, column: str) -> bool:
        return _normalise_header(column) in self._positions

    def rows(self, start: int, stop: int) -> "Sheet":
        return replace(self, body=self.body[start:stop])

    def cells(self, position: int) -> list[str]:
        """The text of each cell in the column at a position."""
        return list(self._columns[position])

    def text(self, column: str) -> NDArray[np.str_]:
        cells = self.cells(self._position(column))
        for row, cell in enumerate(cells):
            if len(cell) > _MAX_CELL_CHARS:
                cause = f"the cell has over {_MAX_CELL_CHARS} characters"
                raise self.body.error(row, f"in column {quoted(column)}, {cause}")
        return np.array(cells, dtype=np.str_)

    def numbers(self, column: str, blank: float | None = None) -> NDArray[np.float64]:
        """The column's values. An empty cell, or one such as NA, is `blank` or else an error."""
        return self.numbers_at(self._position(column), np.arange(len(self)), blank)

    def numbers_at(
        self, position: int, rows: NDArray[np.int64], blank: float | None = math.nan
    ) -> NDArray[np.float64]:
        """The numbers in some rows of the column at a position. Other rows may hold anything."""
        notation = self.notation()
        if self._all_numbers is not None:
            return np.asarray(self._all_numbers[rows, position])
        column, whole = self.header_cells[position], self._columns[position]
        cells = [whole[row] for row in rows.tolist()]
        if (plain := notation.parse_plain(cells)) is not None:
            return plain
        values = {}
        for cell in dict.fromkeys(cells):
            try:
                values[cell] = notation.parse(cell)
                if math.isnan(values[cell]):
                    if blank is None:
                        raise ValueError("a number is missing")
                    values[cell] = blank
            except ValueError as cause:
                row = int(rows[cells.index(cell)])
                raise self.body.error(row, f"in column {quoted(column)}, {cause}") from None
        return np.array([values[cell] for cell in cells], dtype=np.float64)

    def header_error(self, cause: str) -> InputError:
        return InputError(f"{self.body.at_line(self.header_line)}: {cause}")

    def _position(self, column: str) -> int:
        positions = self._positions.get(_normalise_header(column), [])
        if len(positions) != 1:
            count = "more than one" if positions else "no"
            raise self.header_error(f"there is {count} column {quoted(column)}")
        return positions[0]

    @cached_property
    def _positions(self) -> dict[str, list[int]]:
        positions: dict[str, list[int]] = {}
        for position, name in enumerate(self.header_cells):
            if name:
                positions.setdefault(_normalise_header(name), []).append(position)
        return positions

    @cached_property
    def _all_numbers(self) -> NDArray[np.float64] | None:
        """The whole table by row and column if it is all numbers, which is far quicker to read."""
        shape = len(self), len(self.header_cells)
        is_regular = all(self.header_cells) and math.prod(shape) <= MAX_CELLS
        values = self.notation().parse_rows(self.body) if is_regular else None
        return values if values is not None and values.shape == shape else None

    @cached_property
    def _columns(self) -> Sequence[Sequence[str]]:
        width = len(self.header_cells)
        if width * len(self) > MAX_CELLS:
            raise self.header_error(f"the table is over the limit of {MAX_CELLS:,} cells")
        # A first column with no name holds the row labels that R and pandas write.
        unnamed = [n for n, name in enumerate(self.header_cells) if n and not name]
        if not unnamed and (columns := self.body.plain_columns(width)):
            return columns
        rows = list(self.body.cells())
        for row, cells in enumerate(rows):
            cells += [""] * (width - len(cells))
            if unnamed or len(cells) > width:
                stray = next(filter(None, [cells[n] for n in unnamed] + cells[width:]), None)
                if stray:
                    raise self.body.error(row, self._headerless_cell_message(stray))
        return list(zip(*rows, strict=False)) or [()] * width

    def _headerless_cell_message(self, cell: str) -> str:
        cause = f"{quoted(cell)} has no column name above it on {self.body.noun} {self.header_line}"
        if self.body.separator == "," and cell[0].isdigit():
            return cause + "; a number with a comma in it needs quotes"
        return cause


def read_sheet(
    path: Path,
    format: CsvFormat = CsvFormat(),  # noqa: B008 (it is frozen)
    header_has: Sequence[str] = (),
) -> Sheet:
    """Read a CSV table. Its header is the first row with all of `header_has`, or first full row."""
    records = split_records(path, read_text(path, format.encoding))
    head = list(records[:HEAD_ROWS].cells())
    if header_has:
        wanted = {_normalise_header(name) for name in header_has}
        found = [len(wanted.intersection(map(_normalise_header, cells))) for cells in head]
        header = found.index(max(found))
    else:
        widths = [sum(map(bool, cells)) for cells in head]
        usual = mode(reversed(widths))
        header = next(row for row, width in enumerate(widths) if width >= usual)
    sheet = make_sheet(records.lines[header], head[header], records[header + 1 :], format)
    if absent := [quoted(name) for name in header_has if not sheet.has(name)]:
        raise sheet.header_error(f"there is no column {', '.join(absent)}")
    return sheet


def make_sheet(
    header_line: int, names: Sequence[str], body: CsvRecords, format: CsvFormat
) -> Sheet:
    notation = cache(lambda: find_number_format(body, format.decimal))
    return Sheet(header_line, tuple(names), body, notation)


def _normalise_header(name: str) -> str:
    return " ".join(name.split()).casefold()
