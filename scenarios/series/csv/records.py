"""Splits a CSV file into records and cells, and detects its separator."""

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
_BLANK_LINE = re.compile(r'[\s,;|"]*')
_POSSIBLE_BLANK_LINE = re.compile(r"\n\W")
_NUMERIC_CELL = re.compile(r" *(?:[-+]?[\d.,' ]*\d(?:e[-+]?\d+)?|-|n/?[ae]) *", re.I)
_WHOLE_ROW_QUOTED = re.compile(r'"(?:[^"]|"")*[,;](?:[^"]|"")*"[,;]*')
_QUOTED_CELL = re.compile(r'"[^"]*"')


@dataclass(frozen=True)
class CsvRecords:
    """A file's non-blank rows as text, not yet split into cells, with their line numbers."""

    path: Path
    separator: str
    texts: Sequence[str]
    lines: Sequence[int]
    sheet: str | None = None
    """The name of the sheet, if the file is a workbook."""

    @classmethod
    def of_cells(cls, path: Path, rows: Iterable[list[str]], sheet: str | None) -> "CsvRecords":
        """Build the records from rows that are already split into cells."""
        texts, lines = [], []
        for line, row in enumerate(rows, 1):
            cells = [" ".join(cell.split()).replace('"', '""') for cell in row]
            if any(cells):
                texts.append("\t".join(f'"{cell}"' if '"' in cell else cell for cell in cells))
                lines.append(line)
        return cls(path, "\t", texts, lines, sheet)

    def __getitem__(self, rows: slice) -> "CsvRecords":
        return replace(self, texts=self.texts[rows], lines=self.lines[rows])

    def take(self, rows: Sequence[int]) -> "CsvRecords":
        texts, lines = [self.texts[row] for row in rows], [self.lines[row] for row in rows]
        return replace(self, texts=texts, lines=lines)

    def cells(self) -> Iterator[list[str]]:
        """Each row's cells, without the spaces around them."""
        for row, text in enumerate(self.texts):
            cells = self._unquote(row) if '"' in text else text.split(self.separator)
            yield list(map(str.strip, cells))

    def plain_columns(self, width: int) -> list[list[str]] | None:
        """All cells by column, quickly. None if a row has spaces, quotes or another `width`."""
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
        """The row's name in messages, such as `line 7`."""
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


def split_records(path: Path, text: str) -> CsvRecords:
    texts = text.split("\n")
    if all(map(_WHOLE_ROW_QUOTED.fullmatch, filter(None, texts))) and '"' in text:
        # A spreadsheet that expected another separator has saved each row as one cell.
        texts = [row.rstrip(",;")[1:-1].replace('""', '"') for row in texts]
    separator = _find_separator(texts)
    if '"' in text:
        _join_quoted_lines(path, texts, separator)
    elif text[:1].isalnum() and not _POSSIBLE_BLANK_LINE.search(text):
        filled = len(texts) - text.endswith("\n")
        return CsvRecords(path, separator, texts[:filled], range(1, filled + 1))
    is_filled = [text[:1].isalnum() or not _BLANK_LINE.fullmatch(text) for text in texts]
    if not any(is_filled):
        raise InputError(f"{path}, line 1: the file is empty")
    texts, lines = list(compress(texts, is_filled)), list(compress(count(1), is_filled))
    return CsvRecords(path, separator, texts, lines)


def quoted(cell: str) -> str:
    """A cell quoted for a message: shortened, and with control characters escaped."""
    return repr(cell if len(cell) <= 40 else cell[:40] + "...")


def _find_separator(texts: list[str]) -> str:
    """Detect the cell separator: the first that delimits numbers in half as many lines as any.

    A mark inside a cell, such as the bar of BZN|FI, delimits no number, or is not in the header. If
    no mark delimits a number, the lines that contain each mark are counted instead.
    """
    filled = filterfalse(_BLANK_LINE.fullmatch, texts)
    head = [_QUOTED_CELL.sub("0", text) for text in islice(filled, HEAD_ROWS)]
    head = [re.sub(r"(?<=[,;])\t", "", text.strip(" \t,;|")) for text in head]
    marks = [mark for mark in _SEPARATORS if not _begins_below_header(mark, head)]
    counts = {mark: sum(_delimits_number(mark, text) for text in head) for mark in marks}
    if not any(counts.values()):
        counts = {mark: sum(mark in text for text in head) for mark in _SEPARATORS}
    enough = max(max(counts.values()) / 2, min(2, max(counts.values())), 1)
    return next((mark for mark, lines in counts.items() if lines >= enough), ",")


def _delimits_number(mark: str, text: str) -> bool:
    return mark in text and any(_NUMERIC_CELL.fullmatch(cell[:100]) for cell in text.split(mark))


def _begins_below_header(mark: str, head: list[str]) -> bool:
    """Whether `mark` first appears in a data row, under a header that has another separator."""
    first = next((n for n, text in enumerate(head) if mark in text), 0)
    rivals = [other for other in _SEPARATORS if first and other in head[first - 1]]
    return any(_delimits_number(other, head[first]) for other in rivals)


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
