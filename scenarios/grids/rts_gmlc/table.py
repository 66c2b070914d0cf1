"""A CSV table with errors by line, which records the cells that have been read."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from scenarios.grids.inventory import Usage
from scenarios.series.csv import Sheet
from simulator.errors import InputError
from simulator.grid import Array

_BLANK = re.compile(r"|-|na|n/a|#n/a|nan|null|none", re.IGNORECASE)
_ZERO = re.compile(r"[-+]?0*[.,]?0*(e[-+]?\d+)?", re.IGNORECASE)
_SUMS = ("Total", "TOTAL", "total", "Grand Total", "Sum")
_UNIT = re.compile(r" (MW|MVAR|MW/Min|Hr|MBTU|GWh|\$|p\.u\.|Lbs/MMBTU)$")
_WHOLE = re.compile(r"0*(\d+)(?:\.0*|,0{1,2})?", re.ASCII)


@dataclass(frozen=True, eq=False)
class Table:
    """Some rows of a sheet. All the parts of one sheet share the record of what was read."""

    sheet: Sheet
    rows: Array
    usage: Usage | None

    @classmethod
    def of(cls, sheet: Sheet, usage: Usage | None = None) -> "Table":
        return cls(sheet, np.arange(len(sheet)), usage)

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, kept: Array | slice) -> "Table":
        return replace(self, rows=self.rows[kept])

    def peek(self) -> "Table":
        """The same rows, for a look that does not count as using them."""
        return replace(self, usage=None)

    def has(self, column: str) -> bool:
        return self.sheet.has(column)

    def require(self, column: str) -> None:
        if not self.has(column):
            raise self.sheet.header_error(f"there is no column {column!r}")

    def place(self, row: int) -> str:
        return f"{self.sheet.path}, line {self.sheet.lines[self.rows[row]]}"

    def text(self, column: str, absent: str | None = None) -> Array:
        """The cells of a column, which may be left out if `absent` says what stands for it."""
        if absent is not None and not self.has(column):
            self._refuse_misspelling(column)
            return np.array([absent] * len(self), dtype=str)
        return self._marked(column, self.sheet.text(column)[self.rows])

    def numbers(self, column: str, blank: float | None = None) -> Array:
        """`blank` stands for an empty cell or an absent column. Without it, both are errors."""
        if blank is not None and not self.has(column):
            self._refuse_misspelling(column)
            return np.full(len(self), blank, dtype=float)
        values = self._marked(column, self._parsed(column))
        if blank is None:
            self.refuse(np.isnan(values), column, "should be a number")
            return values
        return np.where(np.isnan(values), blank, values)

    def amounts(self, column: str, blank: float | None = None) -> Array:
        values = self.numbers(column, blank)
        self.refuse(values < 0, column, "is negative")
        return values

    def limits(self, column: str) -> Array:
        """Amounts that may be written as inf. Blanks are NaN."""
        is_finite = ~np.isin(np.char.lower(self.text(column, "")), ("inf", "infinity"))
        values = np.full(len(self), np.inf)
        values[is_finite] = self.take(is_finite).amounts(column, np.nan)
        return values

    def amounts_where(self, is_needed: Array, column: str) -> Array:
        """A column that some rows have to fill. It is not read for the others, which get 0."""
        values = np.zeros(len(self))
        if is_needed.any():
            values[is_needed] = self.take(is_needed).amounts(column)
        return values

    def whole_numbers(self, column: str) -> Array:
        values = self.numbers(column)
        is_whole = (abs(values) < 2**31) & (values == values.round())
        self.refuse(~is_whole, column, "is not an integer")
        return values.astype(int)

    def labels(self, column: str) -> Array:
        """Whole numbers if every cell is one, and else text."""
        text = self.text(column)
        self.refuse(text == "", column, "is empty")
        with suppress(InputError):
            return self.whole_numbers(column)
        return text

    def names(self, column: str) -> Array:
        text = self.text(column)
        self.refuse(text == "", column, "is empty")
        self.refuse(np.isin(text, _SUMS), column, "looks like a row of sums; remove or rename it")
        return self.distinct(column, text)

    def distinct(self, column: str, values: Array) -> Array:
        is_repeat = np.ones(len(values), bool)
        is_repeat[np.unique(values, return_index=True)[1]] = False
        self.refuse(is_repeat, column, "is repeated")
        return values

    def look_up(self, column: str, names: Array, home: str) -> Array:
        """For each cell, its place among `names`, which the file `home` lists."""
        place_of = {name: place for place, name in enumerate(names.astype(str).tolist())}
        cells = (self.labels if names.dtype.kind == "i" else self.text)(column).astype(str).tolist()
        places = np.array([place_of.get(c, place_of.get(plain(c), -1)) for c in cells], dtype=int)
        self.refuse(places < 0, column, f"is not in {home}")
        return places

    def refuse(self, is_wrong: Array | bool, column: str, cause: str) -> None:
        """Raise for the first row that `is_wrong`, showing its cell in `column`."""
        if np.any(is_wrong):
            row = int(np.argmax(is_wrong))
            cell = str(self.text(column, "")[row])
            raise InputError(f"{self.place(row)}: {column} {cell!r} {cause}")

    def _refuse_misspelling(self, column: str) -> None:
        """An optional column that lacks its unit, or has other punctuation, is not just absent."""
        spellings = _letters(column), _letters(_UNIT.sub("", column))
        for header in self.sheet.headers:
            if _letters(header) in spellings:
                raise self.sheet.header_error(f"the column {header!r} should be {column!r}")

    def _parsed(self, column: str) -> Array:
        """Only these rows have to hold numbers, but the whole column is quicker to parse."""
        self.require(column)
        with suppress(InputError):
            return np.asarray(self.sheet.numbers(column, np.nan)[self.rows])
        singly = (self.sheet.rows(row, row + 1) for row in self.rows.tolist())
        return np.array([sheet.numbers(column, np.nan)[0] for sheet in singly])

    def _marked(self, column: str, values: Array) -> Array:
        if self.usage:
            place = [folded(header) for header in self.sheet.headers].index(folded(column))
            self.usage.mark([place], self.rows)
        return values


def sheet_usage(sheet: Sheet, row_labels: Sequence[str]) -> Usage:
    def holds_data(place: int, rows: Array) -> bool:
        """In a column that is read for other rows, a zero only fills the cell."""
        try:
            cells = set(sheet.text(sheet.headers[place])[rows])
        except InputError:  # a repeated header, or a very long remark
            return True
        filled = (cell for cell in cells if not _BLANK.fullmatch(cell))
        return any(rows.all() or not _ZERO.fullmatch(cell) for cell in filled)

    return Usage(sheet.headers, row_labels, holds_data)


@lru_cache(maxsize=4096)
def _letters(header: str) -> str:
    return re.sub(r"[\W_]", "", header).casefold()


def folded(name: str) -> str:
    """A name without regard to letter case and spacing."""
    return " ".join(name.split()).casefold()


def plain(label: str) -> str:
    """A label that is a whole number without its decimals and padding: 011.0 is 11."""
    return match[1] if (match := _WHOLE.fullmatch(label)) else label
