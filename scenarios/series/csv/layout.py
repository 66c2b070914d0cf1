"""Finding the table of a series among titles, units, totals and footnotes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import mode

from scenarios.reading.problems import listing
from scenarios.series.csv.format import CsvFormat
from scenarios.series.csv.headers import is_summary_label
from scenarios.series.csv.numbers import is_blank, looks_numeric
from scenarios.series.csv.records import HEAD_ROWS, CsvRecords, quoted
from scenarios.series.csv.sheet import Sheet, make_sheet
from scenarios.series.csv.stamps import is_time
from scenarios.series.csv.units import parse_unit
from simulator.errors import warn

_TIME_NAME = re.compile(
    r"time|date|stamp|hour|period|interval|start|utc|mtu|zeit|datum|fecha", re.I
)
_EXCEL_SERIAL_DATE = re.compile(r"[2-6]\d{4}(?:[.,]\d+)?")
_TEXT_LABEL = re.compile(r"[^\W\d]\D*")


@dataclass(frozen=True)
class Layout:
    """A series file split into its table of data, the units under the header, and the title."""

    sheet: Sheet
    time_column: int
    """The first column of dates."""
    subheaders: tuple[str, ...]
    """By column, what stands between the header and the data, such as a unit."""
    title: str
    """The text above and below the table, and the name of its sheet."""

    def subheader(self, column: int) -> str:
        return _cell(self.subheaders, column)


def has_series(records: CsvRecords) -> bool:
    return any(_data_row_time_column(cells) is not None for cells in records[:HEAD_ROWS].cells())


def find_layout(records: CsvRecords, format: CsvFormat) -> Layout:
    head = list(records[:HEAD_ROWS].cells())
    first, column = _find_first_stamp(head, records)
    header = _find_header(head, first, column, records)
    names = head[header] + [""] * (column + 1 - len(head[header]))
    names[column] = names[column] or "time"
    below = [row for row in range(header + 1, first) if _is_subheader(head[row], column)]
    subheaders = [" ".join(_cell(head[row], n) for row in below) for n in range(len(names))]
    rows = [row for row in range(header + 1, len(records.texts)) if row not in below]
    body, others = _split_off_summaries(records.take(rows), column)
    above = [row for row in range(header) if _is_summary_row(head[row], column)]
    _warn_of_skipped_rows(records.take(above))
    _warn_of_skipped_rows(others)
    if column and not names[0]:
        _check_row_labels(body)
    sheet = make_sheet(records.lines[header], _name_remark_columns(names, body), body, format)
    notes = [cells for cells in others.cells() if not any(map(looks_numeric, cells))]
    prose = [*head[:header], *notes, [records.sheet or ""]]
    title = "\n".join(" ".join(filter(None, cells)) for cells in prose)
    return Layout(sheet, column, tuple(map(str.strip, subheaders)), title)


def _cell(cells: Sequence[str], column: int) -> str:
    return cells[column] if column < len(cells) else ""


def _data_row_time_column(cells: list[str]) -> int | None:
    """The column of a row's first time stamp. None if the row has no number (a dated title)."""
    column = next((n for n, cell in enumerate(cells) if is_time(cell)), None)
    if column is None or not any(map(looks_numeric, cells[:column] + cells[column + 1 :])):
        return None
    return column


def _find_first_stamp(head: list[list[str]], records: CsvRecords) -> tuple[int, int]:
    """The row and column of the first time stamp in the data."""
    columns = [_data_row_time_column(cells) for cells in head]
    if found := [column for column in columns if column is not None]:
        column = mode(reversed(found))
        return columns.index(column), column
    for row in reversed(range(len(head))):
        if stamped := [n for n, cell in enumerate(head[row]) if is_time(cell)]:
            return row, stamped[0]
    if len(head) == 1:
        raise records.error(0, "there are no rows under the header")
    row = next((n for n in range(1, len(head)) if head[n][0][:1].isdigit()), 1)
    if _EXCEL_SERIAL_DATE.fullmatch(head[row][0]):
        cause = "may be a spreadsheet's number for a date; format the column as date and time"
        raise records.error(row, f"{quoted(head[row][0])} {cause}")
    if {"month", "day"} <= {cell.casefold() for cell in head[row - 1]}:
        cause = "join the parts of the date into one column, such as 2020-07-10 13:00"
        raise records.error(row - 1, cause)
    raise records.error(
        row,
        f"{quoted(head[row][0])} is not a date and time such as 2020-07-10 13:00, "
        "with a comma, semicolon or tab after it",
    )


def _find_header(head: list[list[str]], first: int, column: int, records: CsvRecords) -> int:
    """The header row: the last full row above the data to name a time column, or else the first.

    The row just above the first valid time stamp will not do: it may be data with a damaged stamp,
    whose values would pass for bus numbers.
    """
    over_stamps = [_cell(cells, column) for cells in head[:first]]
    rows = [
        row for row, cell in enumerate(over_stamps) if not (cell[:1].isdigit() or is_time(cell))
    ]
    if not rows:
        cause = "a header is missing above this row, such as time,1,2 for buses 1 and 2"
        raise records.error(0, cause)
    beside = [list(filter(None, cells[column + 1 :] or cells[:column])) for cells in head]
    enough = min(max(len(beside[first]), 1), max(len(beside[row]) for row in rows))
    full = [row for row in rows if len(beside[row]) >= enough]
    full = [row for row in full if not is_summary_label(over_stamps[row])] or full
    named = [row for row in full if _TIME_NAME.search(over_stamps[row])]
    header = named[-1] if named else full[0]
    # In a header of two rows, the time column's name may stand in the row of units.
    return header - 1 if header - 1 in full and all(map(parse_unit, beside[header])) else header


def _is_subheader(cells: list[str], column: int) -> bool:
    return not re.search(r"\d{4}|^\d", _cell(cells, column)) and not (
        any(map(looks_numeric, cells)) or _is_summary_row(cells, column)
    )


def _is_summary_row(cells: list[str], column: int) -> bool:
    """Whether a row is labelled Total, Average or the like instead of having a time."""
    stamp, beside = _cell(cells, column), _cell(cells, column + 1)
    if is_time(stamp):
        return ":" not in stamp and beside.casefold() in ("total", "sum", "average", "daily total")
    return is_summary_label(stamp) or is_summary_label(next(filter(None, cells), ""))


def _is_note(cells: list[str], column: int) -> bool:
    """Whether a row is a text note, rather than data with a damaged time stamp."""
    label = _cell(cells, column)
    if any(map(looks_numeric, cells)):
        return bool(_TEXT_LABEL.fullmatch(label)) and not is_blank(label)
    return not label[:1].isdigit()


def _split_off_summaries(records: CsvRecords, column: int) -> tuple[CsvRecords, CsvRecords]:
    """Split the rows into the data and the rest: totals anywhere, and notes above or below."""
    stamped, summaries, notes = [], set(), []
    for row, cells in enumerate(records.cells()):
        if _is_summary_row(cells, column):
            summaries.add(row)
        elif is_time(_cell(cells, column)):
            stamped.append(row)
        elif _is_note(cells, column):
            notes.append(row)
    if not stamped:
        raise records.error(0, "there are only summaries under the header")
    others = summaries.union(row for row in notes if not stamped[0] < row < stamped[-1])
    data = [row for row in range(len(records.texts)) if row not in others]
    return records.take(data), records.take(sorted(others))


def _warn_of_skipped_rows(rows: CsvRecords) -> None:
    if rows.texts:
        labels = (next(filter(None, cells), "") for cells in rows.cells())
        named = (
            f"{line} ({quoted(label)})" for line, label in zip(rows.lines, labels, strict=True)
        )
        warn(f"{rows.source}: passed over, as not part of the series: {rows.noun} {listing(named)}")


def _name_remark_columns(names: list[str], body: CsvRecords) -> list[str]:
    """The header, with a placeholder name for each unnamed column that holds only text."""
    unnamed = [n for n, name in enumerate(names) if n and not name]
    has_words: dict[int, bool] = {}
    for cells in body.cells():
        for n in (*unnamed, *range(len(names), len(cells))):
            if cell := _cell(cells, n):
                has_words[n] = has_words.get(n, True) and cell[0].isalpha()
    remarks = {n: f"unnamed column {n + 1}" for n, is_text in has_words.items() if is_text}
    width = max(len(names), max(remarks, default=0) + 1)
    return [remarks.get(n) or _cell(names, n) for n in range(width)]


def _check_row_labels(body: CsvRecords) -> None:
    """Refuse an unnamed first column unless it is empty or just numbers the rows."""
    labels = [cells[0] for cells in body.cells()]
    if any(labels) and not are_row_numbers(labels):
        row = next(row for row, label in enumerate(labels) if label)
        raise body.error(row, f"{quoted(labels[row])} has no column name above it")


def are_row_numbers(cells: list[str]) -> bool:
    return any(set(cells) == {str(start + n) for n in range(len(cells))} for start in (0, 1))
