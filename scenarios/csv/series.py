"""A user's series: a time column, and a column of MW for each bus or renewable."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from scenarios.csv.format import CsvFormat
from scenarios.csv.records import HEAD_ROWS, Records, read_records, show
from scenarios.csv.sheet import Sheet, make_sheet
from scenarios.csv.stamps import is_stamp
from scenarios.csv.timeline import FILL_HINT, Timeline, read_timeline
from scenarios.limits import MAX_CELLS
from simulator.errors import warn

_TIME_NAME = re.compile(r"time|date|stamp|hour|period|interval|start|utc|zeit|datum|fecha", re.I)
_END_NAME = re.compile(r"(?<![a-z])end(ing)?(?![a-z])|(?:hour|period|interval)end|endtime", re.I)
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d.*|\d\d? ?[ap]m", re.I)
_UNIT = re.compile(r"[(\[]?([kmg]?wh?)[)\]]?", re.I)


@dataclass(frozen=True)
class TimeTable:
    """Values over consecutive intervals, in time order."""

    path: Path
    header_line: int
    columns: tuple[str, ...]
    edges: NDArray[np.datetime64]  # one more than the intervals; UTC if there are offsets
    offsets: NDArray[np.timedelta64] | None  # of the local clock from UTC, in each interval
    values: NDArray[np.float64]  # column by interval
    lines: NDArray[np.int64]  # of each interval in the file; in a gap, of the row before it


def read_series(path: Path, format: CsvFormat = CsvFormat(), lone_hours: float = 1) -> TimeTable:  # noqa: B008
    sheet, time_columns = _find_table(read_records(path, format.encoding), format)
    columns = tuple(name for name in sheet.headers if name not in time_columns)
    if not columns:
        raise sheet.header_error("there is no named column of MW beside the time column")
    parts = zip(*(sheet.text(name).tolist() for name in time_columns), strict=True)
    stamps = [" ".join(cells).strip() for cells in parts]
    timeline = read_timeline(stamps, " ".join(time_columns), sheet.body, format)
    if len(columns) * len(timeline.rows) > MAX_CELLS:
        raise sheet.header_error(f"the table is over the limit of {MAX_CELLS:,} cells")
    values = np.array([sheet.numbers(name, blank=np.nan)[timeline.rows] for name in columns])
    values[:, timeline.in_gap] = np.nan
    _fill(values, columns, timeline, sheet, format.missing)
    _warn_of_interval_ends(stamps, sheet)
    if len(sheet) == 1:
        warn(f"{path}, line {sheet.lines[0]}: the only row is taken to last {lone_hours:g} hour(s)")
        timeline.edges[1] = timeline.edges[0] + max(round(3600 * lone_hours), 1)
    offsets = None if timeline.offsets is None else timeline.offsets.astype("timedelta64[s]")
    edges, lines = timeline.edges.astype("datetime64[s]"), sheet.lines[timeline.rows]
    return TimeTable(path, sheet.header_line, columns, edges, offsets, values, lines)


def _find_table(records: Records, format: CsvFormat) -> tuple[Sheet, list[str]]:
    """The table under any title, and the names of its time column or its date and time columns."""
    head = list(records[:HEAD_ROWS].cells())
    first, column = _find_first_stamp(head, records)
    header = _find_header(head, first, column, records)
    names = head[header] + [""] * (column + 1 - len(head[header]))
    names[column] = names[column] or "time"
    beside = head[first][column + 1 : len(names)][:1]
    split = bool(beside and _TIME_OF_DAY.fullmatch(beside[0]) and names[column + 1])
    time_columns = names[column : column + 1 + split]
    if any(_END_NAME.search(name) for name in time_columns):
        cause = "the header says that stamps end their intervals; stamp each with its start"
        raise records.error(header, cause)
    body = records[header + 1 + _is_unit_row(head, header + 1, column, records) :]
    if column and not names[0]:
        _check_row_labels(body)
    return make_sheet(records.lines[header], names, body, format), time_columns


def _find_first_stamp(head: list[list[str]], records: Records) -> tuple[int, int]:
    """Row and column of the first stamp with a number beside it, which a dated title lacks."""
    stamped = [
        (row, column)
        for row, cells in enumerate(head)
        if (column := next((n for n, cell in enumerate(cells) if is_stamp(cell)), -1)) >= 0
    ]
    for row, column in stamped:
        others = head[row][:column] + head[row][column + 1 :]
        if any(re.fullmatch(r"[-+\u2212.,]?\d[-+\d.,eE'\s]*", cell) for cell in others):
            return row, column
    if stamped:
        return stamped[-1]
    if len(head) == 1:
        raise records.error(0, "there are no rows under the header")
    row = next((n for n in range(1, len(head)) if head[n][0][:1].isdigit()), 1)
    raise records.error(
        row,
        f"{show(head[row][0])} is not a date and time such as 2020-07-10 13:00, "
        "with a comma, semicolon or tab after it",
    )


def _find_header(head: list[list[str]], first: int, column: int, records: Records) -> int:
    """Of the full rows above the data, the last that names the time column, or else the first.

    The row just above the first good stamp will not do: it may be data with a damaged stamp,
    whose values would pass for bus numbers.
    """
    over_stamps = ["".join(cells[column : column + 1]) for cells in head[:first]]
    rows = [row for row, cell in enumerate(over_stamps) if not cell[:1].isdigit()]
    if not rows:
        cause = "a header is missing above this row, such as time,1,2 for buses 1 and 2"
        raise records.error(0, cause)
    widths = [sum(map(bool, cells[column + 1 :] or cells[:column])) for cells in head[: first + 1]]
    enough = min(max(widths[first], 1), max(widths[row] for row in rows))
    full = [row for row in rows if widths[row] >= enough]
    named = [row for row in full if _TIME_NAME.search(over_stamps[row])]
    return named[-1] if named else full[0]


def _is_unit_row(head: list[list[str]], row: int, column: int, records: Records) -> bool:
    cells = head[row]
    units = [_UNIT.fullmatch(cell) for cell in cells[column + 1 :] if cell]
    if not units or not all(units) or is_stamp(cells[column]):
        return False
    for unit in filter(None, units):
        if unit[1].upper() != "MW":
            raise records.error(row, f"values must be in MW, not {show(unit[1])}")
    return True


def _check_row_labels(body: Records) -> None:
    """A first column with no name may be empty or count the rows, but must not hide a series."""
    labels = [cells[0] for cells in body.cells()]
    counts = [[str(start + row) for row in range(len(labels))] for start in (0, 1)]
    if any(labels) and set(labels) not in map(set, counts):
        row = next(row for row, label in enumerate(labels) if label)
        raise body.error(row, f"{show(labels[row])} has no column name above it")


def _fill(
    values: NDArray[np.float64],
    columns: tuple[str, ...],
    timeline: Timeline,
    sheet: Sheet,
    missing: str,
) -> None:
    """Replace each NaN as `missing` says, with a warning."""
    holes = np.isnan(values)
    if not holes.any():
        return
    interval, column = np.argwhere(holes.T)[0]
    row = int(timeline.rows[interval])
    if missing == "error":
        cause = f"in column {show(columns[column])}, a number is missing; {FILL_HINT}"
        raise sheet.body.error(row, cause)
    for name, series, hole in zip(columns, values, holes, strict=True):
        if missing == "zero":
            series[hole] = 0.0
        elif hole.all():
            raise sheet.header_error(f"column {show(name)} has no numbers to interpolate between")
        else:
            series[hole] = np.interp(np.flatnonzero(hole), np.flatnonzero(~hole), series[~hole])
    warn(
        f'{sheet.path}, line {sheet.lines[row]}: series.missing = "{missing}" fills '
        f"{holes.sum():,} of {holes.size:,} values, starting here"
    )


def _warn_of_interval_ends(stamps: list[str], sheet: Sheet) -> None:
    for line, stamp in zip(sheet.body.lines, stamps, strict=True):
        if " 24:00" in stamp or "T24:00" in stamp:
            warn(
                f"{sheet.path}, line {line}: {show(stamp)} suggests that stamps end their "
                "intervals, but each is read as its interval's start"
            )
            return
