"""Parses numbers with a decimal point or comma, with or without thousands separators."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass
from io import StringIO
from itertools import repeat
from operator import contains

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from scenarios.series.csv.paste import to_paste
from scenarios.series.csv.records import UNSAVED_FORMULA, CsvRecords, quoted

_NO_VALUE = ("na", "n/a", "n.a.", "n/e", "#n/a", "nan", "null", "none", "no data", "suspect")
_BLANK_CELLS = frozenset({"", "-", "--", "\u2013", "\u2014", *_NO_VALUE})
_NAMES = {".": "point", ",": "comma"}
_OTHER_MARK = {".": ",", ",": "."}
_MAX_MAGNITUDE = 1e15
_GROUPING_CHARS = " '\u2019\u00a0\u2009\u202f"


def _number_pattern(mark: str) -> re.Pattern[str]:
    other = re.escape(_OTHER_MARK[mark])
    grouped = rf"[1-9]\d{{0,2}}(?:[{other}{_GROUPING_CHARS}]\d{{3}})+"
    in_lakhs = r"[1-9]\d?(?:,\d\d)+,\d{3}" if mark == "." else grouped
    return re.compile(
        rf"[-+\u2212]?(?:(?:\d+|{grouped}|{in_lakhs})(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][-+]?\d+)?",
        re.ASCII,
    )


_NUMBER_BY_MARK = {mark: _number_pattern(mark) for mark in _OTHER_MARK}
_TO_FLOAT_SYNTAX = {
    mark: str.maketrans(mark + "\u2212", ".-", other + _GROUPING_CHARS)
    for mark, other in _OTHER_MARK.items()
}
_ROUND_THOUSANDS = re.compile(r"[1-9][.,]\d\d0")
_PLAIN_NUMBER_CHARS = re.compile(r"[-0-9.]*")
_PLAIN_TABLE_CHARS = re.compile(r"[-0-9.,\n]*")
_THREE_DIGITS = re.compile(r"[1-9]\d\d")
_LOOKS_NUMERIC = re.compile(r"[-+\u2212.,]?\d[-+\d.,eE'\u2019\s]*(?:[kMG]?Wh?|%)?|=.+")


def is_blank(cell: str) -> bool:
    return cell.casefold() in _BLANK_CELLS


def looks_numeric(cell: str) -> bool:
    """Whether a cell is meant as a number, in whatever notation, or is a formula for one."""
    return bool(_LOOKS_NUMERIC.fullmatch(cell))


@dataclass(frozen=True)
class NumberFormat:
    """A file's decimal mark, and the evidence for it. With no `reason`, the mark is assumed."""

    mark: str | None
    reason: str | None = None

    def parse(self, cell: str) -> float:
        """The cell's number, or NaN if it is blank. Anything else raises ValueError."""
        mark = self.mark or "."
        if not _NUMBER_BY_MARK[mark].fullmatch(cell):
            if is_blank(cell):
                return math.nan
            if cell.startswith("="):
                raise ValueError(f"{quoted(cell)} {UNSAVED_FORMULA}")
            if self.reason and _NUMBER_BY_MARK[_OTHER_MARK[mark]].fullmatch(cell):
                raise ValueError(
                    f"{quoted(cell)} is not a number with a decimal {_NAMES[mark]}, {self.reason}"
                )
            raise ValueError(f"{quoted(cell)} is not a number")
        if not self.reason and any(sign in cell for sign in _OTHER_MARK if sign != self.mark):
            raise ValueError(
                f"{quoted(cell)} could have a decimal mark or a thousands separator; "
                f'set series.decimal to "." or ","{to_paste("decimal", [mark, _OTHER_MARK[mark]])}'
            )
        value = float(cell.translate(_TO_FLOAT_SYNTAX[mark]))
        if abs(value) > _MAX_MAGNITUDE:
            raise ValueError(f"{quoted(cell)} is too large")
        return value

    def parse_plain(self, cells: list[str]) -> NDArray[np.float64] | None:
        """Parse many cells quickly. None unless each is a plain number with a decimal point."""
        if self.mark == "." and _PLAIN_NUMBER_CHARS.fullmatch("".join(cells)):
            with suppress(ValueError):
                return _if_not_too_large(np.fromiter(map(float, cells), np.float64, len(cells)))
        return None

    def parse_rows(self, body: CsvRecords) -> NDArray[np.float64] | None:
        """Parse a whole table quickly. None unless it is all plain, comma-separated numbers."""
        is_usual = (self.mark, body.separator) == (".", ",")
        if is_usual and _PLAIN_TABLE_CHARS.fullmatch(text := "\n".join(body.texts)):
            with suppress(ValueError):
                table = pd.read_csv(StringIO(text), header=None, dtype=float, na_filter=False)
                return _if_not_too_large(table.to_numpy())
        return None


def _if_not_too_large(values: NDArray[np.float64]) -> NDArray[np.float64] | None:
    return values if (np.abs(values) <= _MAX_MAGNITUDE).all() else None


def find_number_format(body: CsvRecords, decimal: str | None) -> NumberFormat:
    """The decimal mark, from the first cell that reads only one way, such as 0,5 or 1,234.5.

    Failing that, commas between cells suggest a decimal point and semicolons a decimal comma;
    but a separator alone never makes a thousand of 1,234 or 1.234.
    """
    if decimal:
        return NumberFormat(decimal, "which series.decimal asks for")
    if body.separator == "," and not any(map(contains, body.texts, repeat('"'))):
        return NumberFormat(".", "which a file with commas between its cells has")
    usual = {",": ".", ";": ","}.get(body.separator)
    hundreds: set[int] = set()
    thousands: dict[int, tuple[int, str]] = {}
    for line, cells in zip(body.lines, body.cells(), strict=True):
        for column, cell in enumerate(cells):
            marks = [mark for mark, number in _NUMBER_BY_MARK.items() if number.fullmatch(cell)]
            if len(marks) == 1:
                return NumberFormat(marks[0], f"which line {line} has in {quoted(cell)}")
            if _THREE_DIGITS.fullmatch(cell):
                hundreds.add(column)
            elif _ROUND_THOUSANDS.fullmatch(cell):
                thousands[column] = line, cell
    # A column with 950 and 1,050 groups thousands: decimals would be 950,000 or else 1,05.
    for column in sorted(hundreds & thousands.keys()):
        line, cell = thousands[column]
        if cell[1] == usual:
            return NumberFormat(None)
        return NumberFormat(_OTHER_MARK[cell[1]], f"which line {line} implies in {quoted(cell)}")
    return NumberFormat(usual)
