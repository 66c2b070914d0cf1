"""Adds dates to tables that have only times of day, such as CAISO's Today's Outlook."""

import re
from dataclasses import dataclass, replace
from datetime import date, timedelta
from itertools import zip_longest

from scenarios.series.csv.format import SeriesFormat
from scenarios.series.csv.paste import toml_snippet
from scenarios.series.csv.records import HEAD_ROWS, CsvRecords
from scenarios.series.csv.stamps import is_time, parse_stamps
from scenarios.series.csv.times import to_datetime

_HH_MM = re.compile(r"(\d\d?):\d\d(?::\d\d)?")


@dataclass(frozen=True)
class _TransposedRecords(CsvRecords):
    """Records of a file whose times run across the page, so that messages say "column"."""

    @property
    def noun(self) -> str:
        return "column"


def add_missing_dates(records: CsvRecords, format: SeriesFormat) -> CsvRecords:
    """Add the date to times of day that lack one, transposing the table if its times run across.

    The date is the one in the header of the times, or else that of time.start.
    """
    head = list(records[:HEAD_ROWS].cells())
    if any(is_time(cell) for cells in head[1:] for cell in cells):
        return records
    if len(across := list(filter(None, head[0][1:]))) > 1 and all(map(_HH_MM.fullmatch, across)):
        columns = map(list, zip_longest(*records.cells(), fillvalue=""))
        records = _TransposedRecords.of_cells(records.path, columns, records.sheet)
    rows = list(records.cells())
    if len(rows) < 2 or not _HH_MM.fullmatch(rows[1][0]):
        return records
    day, last_hour = _first_day(records, rows[0][0], format), 0
    rows[0][0] = " ".join(word for word in rows[0][0].split() if not is_time(word)) or "time"
    for cells in rows[1:]:
        if clock := _HH_MM.fullmatch(cells[0]):
            # The clocks go back by one hour at most, so a longer step back is a new day.
            day += timedelta(days=int(clock[1]) < last_hour - 1)
            cells[0], last_hour = f"{day} {cells[0]}", int(clock[1])
    dated = CsvRecords.of_cells(records.path, rows, records.sheet)
    lines = [records.lines[row - 1] for row in dated.lines]
    return replace(records, separator=dated.separator, texts=dated.texts, lines=lines)


def _first_day(records: CsvRecords, header: str, format: SeriesFormat) -> date:
    if stated := list(filter(is_time, header.split())):
        return to_datetime(int(parse_stamps(stated[:1], records, format.date_order)[0][0])).date()
    if format.day is None:
        cause = "the times of day have no date; set time.start to a time on the file's day"
        raise records.error(1, cause + toml_snippet(["start = 2024-01-15T00:00:00"], "time"))
    return format.day
