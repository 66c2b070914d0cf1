"""Numbers with either decimal mark, with or without thousands separators."""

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
from scenarios.series.csv.records import UNSAVED_FORMULA, Records, show

_NO_VALUE = ("na", "n/a", "n.a.", "n/e", "#n/a", "nan", "null", "none", "no data", "suspect")
_EMPTY = frozenset({"", "-", "--", "\u2013", "\u2014", *_NO_VALUE})
_NAMES = {".": "point", ",": "comma"}
_OTHER = {".": ",", ",": "."}
_LARGEST = 1e15
_SPACERS = " '\u2019\u00a0\u2009\u202f"


def _pattern(mark: str) -> re.Pattern[str]:
    other = re.escape(_OTHER[mark])
    grouped = rf"[1-9]\d{{0,2}}(?:[{other}{_SPACERS}]\d{{3}})+"
    in_lakhs = r"[1-9]\d?(?:,\d\d)+,\d{3}" if mark == "." else grouped
    return re.compile(
        rf"[-+\u2212]?(?:(?:\d+|{grouped}|{in_lakhs})(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][-+]?\d+)?",
        re.ASCII,
    )


_NUMBER = {mark: _pattern(mark) for mark in _OTHER}
_TO_PYTHON = {
    mark: str.maketrans(mark + "\u2212", ".-", other + _SPACERS) for mark, other in _OTHER.items()
}
_ROUND_THOUSANDS = re.compile(r"[1-9][.,]\d\d0")
_PLAIN = re.compile(r"[-0-9.]*")
_PLAIN_ROWS = re.compile(r"[-0-9.,\n]*")
_HUNDREDS = re.compile(r"[1-9]\d\d")
_NUMERIC = re.compile(r"[-+\u2212.,]?\d[-+\d.,eE'\u2019\s]*(?:[kMG]?Wh?|%)?|=.+")


def is_blank(cell: str) -> bool:
    return cell.casefold() in _EMPTY


def looks_numeric(cell: str) -> bool:
    """Whether a cell is meant as a number, in whatever notation, or is a formula for one."""
    return bool(_NUMERIC.fullmatch(cell))


@dataclass(frozen=True)
class Notation:
    """A file's decimal mark and how it is known. Without a reason, it is only the usual one."""

    mark: str | None
    reason: str | None = None

    def parse(self, cell: str) -> float:
        """The cell's number, or NaN if it is empty. A ValueError says what else it is."""
        mark = self.mark or "."
        if not _NUMBER[mark].fullmatch(cell):
            if is_blank(cell):
                return math.nan
            if cell.startswith("="):
                raise ValueError(f"{show(cell)} {UNSAVED_FORMULA}")
            if self.reason and _NUMBER[_OTHER[mark]].fullmatch(cell):
                raise ValueError(
                    f"{show(cell)} is not a number with a decimal {_NAMES[mark]}, {self.reason}"
                )
            raise ValueError(f"{show(cell)} is not a number")
        if not self.reason and any(sign in cell for sign in _OTHER if sign != self.mark):
            raise ValueError(
                f"{show(cell)} could have a decimal mark or a thousands separator; "
                f'set series.decimal to "." or ","{to_paste("decimal", [mark, _OTHER[mark]])}'
            )
        value = float(cell.translate(_TO_PYTHON[mark]))
        if abs(value) > _LARGEST:
            raise ValueError(f"{show(cell)} is too large")
        return value

    def parse_plain(self, cells: list[str]) -> NDArray[np.float64] | None:
        """Many cells at once, if each is just a number with a decimal point."""
        if self.mark == "." and _PLAIN.fullmatch("".join(cells)):
            with suppress(ValueError):
                return _if_not_too_large(np.fromiter(map(float, cells), np.float64, len(cells)))
        return None

    def parse_rows(self, body: Records) -> NDArray[np.float64] | None:
        """Likewise by row and column, for rows that hold nothing else but commas between."""
        is_usual = (self.mark, body.separator) == (".", ",")
        if is_usual and _PLAIN_ROWS.fullmatch(text := "\n".join(body.texts)):
            with suppress(ValueError):
                table = pd.read_csv(StringIO(text), header=None, dtype=float, na_filter=False)
                return _if_not_too_large(table.to_numpy())
        return None


def _if_not_too_large(values: NDArray[np.float64]) -> NDArray[np.float64] | None:
    return values if (np.abs(values) <= _LARGEST).all() else None


def find_notation(body: Records, decimal: str | None) -> Notation:
    """The decimal mark, from the first cell that reads only one way, such as 0,5 or 1,234.5.

    Failing that, commas between cells suggest a decimal point and semicolons a decimal comma;
    but a separator alone never makes a thousand of 1,234 or 1.234.
    """
    if decimal:
        return Notation(decimal, "which series.decimal asks for")
    if body.separator == "," and not any(map(contains, body.texts, repeat('"'))):
        return Notation(".", "which a file with commas between its cells has")
    usual = {",": ".", ";": ","}.get(body.separator)
    hundreds: set[int] = set()
    thousands: dict[int, tuple[int, str]] = {}
    for line, cells in zip(body.lines, body.cells(), strict=True):
        for column, cell in enumerate(cells):
            marks = [mark for mark, number in _NUMBER.items() if number.fullmatch(cell)]
            if len(marks) == 1:
                return Notation(marks[0], f"which line {line} has in {show(cell)}")
            if _HUNDREDS.fullmatch(cell):
                hundreds.add(column)
            elif _ROUND_THOUSANDS.fullmatch(cell):
                thousands[column] = line, cell
    # A column with 950 and 1,050 groups thousands: decimals would be 950,000 or else 1,05.
    for column in sorted(hundreds & thousands.keys()):
        line, cell = thousands[column]
        if cell[1] == usual:
            return Notation(None)
        return Notation(_OTHER[cell[1]], f"which line {line} implies in {show(cell)}")
    return Notation(usual)
