"""Cutting a CSV file into records and cells."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import compress, count, filterfalse, islice
from pathlib import Path

from simulator.errors import InputError

HEAD_ROWS = 200
"""How many rows are searched for the separator and the header."""
UNSAVED_FORMULA = "is a formula with no saved value; open the file in a spreadsheet and save it"

# Commas come last, because they also occur inside the numbers of files with other separators.
_SEPARATORS = "\t;|,"
_BLANK = re.compile(r'[\s,;|"]*')
_MAY_BE_BLANK = re.compile(r"\n\W")
_VALUE = re.compile(r" *(?:[-+]?[\d.,' ]*\d(?:e[-+]?\d+)?|-|n/?[ae]) *", re.I)
_WHOLE_ROW_QUOTED = re.compile(r'"(?:[^"]|"")*[,;](?:[^"]|"")*"[,;]*')
_QUOTED = re.compile(r'"[^"]*"')


@dataclass(frozen=True)
class Records:
    """Rows that hold something, not yet cut into cells, with the line on which each starts."""

    path: Path
    separator: str
    texts: Sequence[str]
    lines: Sequence[int]
    sheet: str | None = None
    """The name of the sheet, if the file is a workbook."""

    @classmethod
    def of_cells(cls, path: Path, rows: Iterable[list[str]], sheet: str | None) -> "Records":
        """The records of a table that is already cut into cells."""
        texts, lines = [], []
        for line, row in enumerate(rows, 1):
            cells = [" ".join(cell.split()).replace('"', '""') for cell in row]
            if any(cells):
                texts.append("\t".join(f'"{cell}"' if '"' in cell else cell for cell in cells))
                lines.append(line)
        return cls(path, "\t", texts, lines, sheet)

    def __getitem__(self, rows: slice) -> "Records":
        return replace(self, texts=self.texts[rows], lines=self.lines[rows])

    def take(self, rows: Sequence[int]) -> "Records":
        texts, lines = [self.texts[row] for row in rows], [self.lines[row] for row in rows]
        return replace(self, texts=texts, lines=lines)

    def cells(self) -> Iterator[list[str]]:
        """Each row's cells, without the spaces around them."""
        for row, text in enumerate(self.texts):
            cells = self._unquote(row) if '"' in text else text.split(self.separator)
            yield list(map(str.strip, cells))

    def plain_columns(self, width: int) -> list[list[str]] | None:
        """The cells by column, at once, if each row has so many and no space or quote."""
        whole, cuts = self.separator.join(self.texts), {width - 1}
        is_plain = '"' not in whole and whole.split(None, 1) == [whole]
        if not is_plain or {text.count(self.separator) for text in self.texts} != cuts:
            return None
        cells = whole.split(self.separator)
        return [cells[column::width] for column in range(width)]

    @property
    def source(self) -> str:
        """The file, and the sheet if there is one, as messages name them."""
        return str(self.path) if self.sheet is None else f"{self.path}, sheet {self.sheet!r}"

    @property
    def noun(self) -> str:
        return "line" if self.sheet is None else "row"

    def name(self, row: int) -> str:
        """What the user calls a row, such as `line 7`."""
        return f"{self.noun} {self.lines[row]}"

    def at_line(self, line: int) -> str:
        return f"{self.source}, {self.noun} {line}"

    def place(self, row: int) -> str:
        return self.at_line(self.lines[row])

    def error(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.place(row)}: {cause}")

    def _unquote(self, row: int) -> list[str]:
        try:
            text = self.texts[row]
            return next(csv.reader([text], delimiter=self.separator, skipinitialspace=True))
        except csv.Error:
            raise self.error(row, "a cell is too long, or its quotes do not pair up") from None


def split_records(path: Path, text: str) -> Records:
    texts = text.split("\n")
    if all(map(_WHOLE_ROW_QUOTED.fullmatch, filter(None, texts))) and '"' in text:
        # A spreadsheet that expected another separator has saved each row as one cell.
        texts = [row.rstrip(",;")[1:-1].replace('""', '"') for row in texts]
    separator = _find_separator(texts)
    if '"' in text:
        _join_quoted_lines(path, texts, separator)
    elif text[:1].isalnum() and not _MAY_BE_BLANK.search(text):
        filled = len(texts) - text.endswith("\n")
        return Records(path, separator, texts[:filled], range(1, filled + 1))
    is_filled = [text[:1].isalnum() or not _BLANK.fullmatch(text) for text in texts]
    if not any(is_filled):
        raise InputError(f"{path}, line 1: the file is empty")
    texts, lines = list(compress(texts, is_filled)), list(compress(count(1), is_filled))
    return Records(path, separator, texts, lines)


def show(cell: str) -> str:
    """A cell as messages quote it: short, and with control characters spelled out."""
    return repr(cell if len(cell) <= 40 else cell[:40] + "...")


def _find_separator(texts: list[str]) -> str:
    """The first of the separators to set off a value in half as many lines as any other does.

    A mark inside a cell, such as the bar of BZN|FI, sets off none, or is not in the header. If no
    mark sets off a value, the lines that each mark divides are counted instead.
    """
    filled = filterfalse(_BLANK.fullmatch, texts)
    head = [_QUOTED.sub("0", text) for text in islice(filled, HEAD_ROWS)]
    head = [re.sub(r"(?<=[,;])\t", "", text.strip(" \t,;|")) for text in head]
    marks = [mark for mark in _SEPARATORS if not _begins_below_header(mark, head)]
    counts = {mark: sum(_sets_off_value(mark, text) for text in head) for mark in marks}
    if not any(counts.values()):
        counts = {mark: sum(mark in text for text in head) for mark in _SEPARATORS}
    enough = max(max(counts.values()) / 2, min(2, max(counts.values())), 1)
    return next((mark for mark, lines in counts.items() if lines >= enough), ",")


def _sets_off_value(mark: str, text: str) -> bool:
    return mark in text and any(_VALUE.fullmatch(cell[:100]) for cell in text.split(mark))


def _begins_below_header(mark: str, head: list[str]) -> bool:
    """Whether the mark first stands in a row of values under a header that another divides."""
    first = next((n for n, text in enumerate(head) if mark in text), 0)
    rivals = [other for other in _SEPARATORS if first and other in head[first - 1]]
    return any(_sets_off_value(other, head[first]) for other in rivals)


def _join_quoted_lines(path: Path, texts: list[str], separator: str) -> None:
    """Move each line that continues a quoted cell onto the line where its record starts."""
    reader, start = csv.reader([*texts, ""], delimiter=separator, skipinitialspace=True), 0
    with suppress(csv.Error):
        for _ in reader:
            if (stop := reader.line_num) > len(texts):
                break
            texts[start:stop] = [" ".join(texts[start:stop])] + [""] * (stop - start - 1)
            start = stop
    if start < len(texts):
        cause = "a quote opens here and never closes, or a cell is too long"
        raise InputError(f"{path}, line {start + 1}: {cause}")
