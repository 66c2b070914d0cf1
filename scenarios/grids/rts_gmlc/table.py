"""A CSV table that reports errors by line number and tracks which cells have been read."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from scenarios.grids.inventory import CellUsage
from scenarios.series.csv import Sheet
from simulator.data.arrays import Array
from simulator.errors import InputError

_BLANK_CELL = re.compile(r"|-|na|n/a|#n/a|nan|null|none", re.IGNORECASE)
_ZERO_CELL = re.compile(r"[-+]?0*[.,]?0*(e[-+]?\d+)?", re.IGNORECASE)
_TOTALS = ("Total", "TOTAL", "total", "Grand Total", "Sum")
_UNIT_SUFFIX = re.compile(r" (MW|MVAR|MW/Min|Hr|MBTU|GWh|\$|p\.u\.|Lbs/MMBTU)$")
_INTEGER_LABEL = re.compile(r"0*(\d+)(?:\.0*|,0{1,2})?", re.ASCII)


@dataclass(frozen=True, eq=False)
class CsvRows:
    """A selection of rows of a CSV file. All selections share one record of the cells read."""

    sheet: Sheet
    rows: Array
    usage: CellUsage | None

    @classmethod
    def from_sheet(cls, sheet: Sheet, usage: CellUsage | None = None) -> "CsvRows":
        return cls(sheet, np.arange(len(sheet)), usage)

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, kept: Array | slice) -> "CsvRows":
        return replace(self, rows=self.rows[kept])

    def peek(self) -> "CsvRows":
        """A view of the same rows whose cells are not marked as used when they are read."""
        return replace(self, usage=None)

    def has(self, column: str) -> bool:
        return self.sheet.has(column)

    def require(self, column: str) -> None:
        if not self.has(column):
            raise self.sheet.header_error(f"there is no column {column!r}")

    def where(self, row: int) -> str:
        return f"{self.sheet.path}, line {self.sheet.lines[self.rows[row]]}"

    def text(self, column: str, absent: str | None = None) -> Array:
        """Read a column as text. If `absent` is given, it fills in for a missing column."""
        if absent is not None and not self.has(column):
            self._refuse_misspelling(column)
            return np.array([absent] * len(self), dtype=str)
        return self._mark_read(column, self.sheet.text(column)[self.rows])

    def numbers(self, column: str, blank: float | None = None) -> Array:
        """Read a numeric column. Empty cells and a missing column become `blank`, or are errors."""
        if blank is not None and not self.has(column):
            self._refuse_misspelling(column)
            return np.full(len(self), blank, dtype=float)
        values = self._mark_read(column, self._parse_numbers(column))
        if blank is None:
            self.refuse(np.isnan(values), column, "should be a number")
            return values
        return np.where(np.isnan(values), blank, values)

    def nonnegative(self, column: str, blank: float | None = None) -> Array:
        values = self.numbers(column, blank)
        self.refuse(values < 0, column, "is negative")
        return values

    def limits(self, column: str) -> Array:
        """Read a column of non-negative limits, in which inf is allowed. Blanks become NaN."""
        is_finite = ~np.isin(np.char.lower(self.text(column, "")), ("inf", "infinity"))
        values = np.full(len(self), np.inf)
        values[is_finite] = self.take(is_finite).nonnegative(column, np.nan)
        return values

    def nonnegative_if(self, is_needed: Array, column: str) -> Array:
        """Read non-negative numbers from the rows where `is_needed`. Other rows get 0."""
        values = np.zeros(len(self))
        if is_needed.any():
            values[is_needed] = self.take(is_needed).nonnegative(column)
        return values

    def whole_numbers(self, column: str) -> Array:
        values = self.numbers(column)
        is_whole = (abs(values) < 2**31) & (values == values.round())
        self.refuse(~is_whole, column, "is not an integer")
        return values.astype(int)

    def labels(self, column: str) -> Array:
        """Read a column of identifiers: as integers if every cell is one, otherwise as text."""
        text = self.text(column)
        self.refuse(text == "", column, "is empty")
        with suppress(InputError):
            return self.whole_numbers(column)
        return text

    def names(self, column: str) -> Array:
        text = self.text(column)
        self.refuse(text == "", column, "is empty")
        self.refuse(np.isin(text, _TOTALS), column, "looks like a row of sums; remove or rename it")
        return self.require_unique(column, text)

    def require_unique(self, column: str, values: Array) -> Array:
        is_repeat = np.ones(len(values), bool)
        is_repeat[np.unique(values, return_index=True)[1]] = False
        self.refuse(is_repeat, column, "is repeated")
        return values

    def indices_in(self, column: str, names: Array, home: str) -> Array:
        """The index in `names` of each cell of a column. `home` is the file that lists `names`."""
        index = {name: row for row, name in enumerate(names.astype(str).tolist())}
        cells = (self.labels if names.dtype.kind == "i" else self.text)(column).astype(str).tolist()
        rows = np.array(
            [index.get(cell, index.get(without_padding(cell), -1)) for cell in cells], int
        )
        self.refuse(rows < 0, column, f"is not in {home}")
        return rows

    def refuse(self, is_wrong: Array | bool, column: str, cause: str) -> None:
        """Raise an `InputError` for the first row that `is_wrong`, quoting its cell in `column`."""
        if np.any(is_wrong):
            row = int(np.argmax(is_wrong))
            cell = str(self.text(column, "")[row])
            raise InputError(f"{self.where(row)}: {column} {cell!r} {cause}")

    def _refuse_misspelling(self, column: str) -> None:
        """Reject a header that differs from `column` only in punctuation or by a missing unit."""
        spellings = _alphanumeric(column), _alphanumeric(_UNIT_SUFFIX.sub("", column))
        for header in self.sheet.headers:
            if _alphanumeric(header) in spellings:
                raise self.sheet.header_error(f"the column {header!r} should be {column!r}")

    def _parse_numbers(self, column: str) -> Array:
        """Parse a column at once, or row by row if cells outside these rows are not numbers."""
        self.require(column)
        with suppress(InputError):
            return np.asarray(self.sheet.numbers(column, np.nan)[self.rows])
        singly = (self.sheet.rows(row, row + 1) for row in self.rows.tolist())
        return np.array([sheet.numbers(column, np.nan)[0] for sheet in singly])

    def _mark_read(self, column: str, values: Array) -> Array:
        if self.usage:
            index = [casefold(header) for header in self.sheet.headers].index(casefold(column))
            self.usage.mark([index], self.rows)
        return values


def sheet_usage(sheet: Sheet, row_labels: Sequence[str]) -> CellUsage:
    def holds_data(index: int, rows: Array) -> bool:
        """Whether these rows hold data. In a partly read column, zeros count as placeholders."""
        try:
            cells = set(sheet.text(sheet.headers[index])[rows])
        except InputError:  # a repeated header, or a very long remark
            return True
        filled = (cell for cell in cells if not _BLANK_CELL.fullmatch(cell))
        return any(rows.all() or not _ZERO_CELL.fullmatch(cell) for cell in filled)

    return CellUsage(sheet.headers, row_labels, holds_data)


@lru_cache(maxsize=4096)
def _alphanumeric(header: str) -> str:
    return re.sub(r"[\W_]", "", header).casefold()


def casefold(name: str) -> str:
    """Normalise a name's letter case and spacing, for comparison."""
    return " ".join(name.split()).casefold()


def without_padding(label: str) -> str:
    """Strip leading zeros and zero decimals from an integer label: 011.0 becomes 11."""
    return match[1] if (match := _INTEGER_LABEL.fullmatch(label)) else label
