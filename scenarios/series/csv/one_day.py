"""Tables of one day whose stamps are times of day alone, as CAISO's Today's Outlook writes them."""

import re
from dataclasses import dataclass, replace
from datetime import date, timedelta
from itertools import zip_longest

from scenarios.series.csv.format import SeriesFormat
from scenarios.series.csv.paste import lines_to_paste
from scenarios.series.csv.records import HEAD_ROWS, Records
from scenarios.series.csv.stamps import is_time, parse_stamps
from scenarios.series.csv.times import wall_clock

_CLOCK = re.compile(r"(\d\d?):\d\d(?::\d\d)?")


@dataclass(frozen=True)
class _Transposed(Records):
    """Records that were the columns of their file, and are numbered as such."""

    @property
    def noun(self) -> str:
        return "column"


def with_dates(records: Records, format: SeriesFormat) -> Records:
    """The records with a row for each time, and a date in each stamp. Others are left as they are.

    The date is the one in the header of the times, or else that of time.start.
    """
    head = list(records[:HEAD_ROWS].cells())
    if any(is_time(cell) for cells in head[1:] for cell in cells):
        return records
    if len(across := list(filter(None, head[0][1:]))) > 1 and all(map(_CLOCK.fullmatch, across)):
        columns = map(list, zip_longest(*records.cells(), fillvalue=""))
        records = _Transposed.of_cells(records.path, columns, records.sheet)
    rows = list(records.cells())
    if len(rows) < 2 or not _CLOCK.fullmatch(rows[1][0]):
        return records
    day, last_hour = _first_day(records, rows[0][0], format), 0
    rows[0][0] = " ".join(word for word in rows[0][0].split() if not is_time(word)) or "time"
    for cells in rows[1:]:
        if clock := _CLOCK.fullmatch(cells[0]):
            # The clocks go back by one hour at most, so a longer step back is a new day.
            day += timedelta(days=int(clock[1]) < last_hour - 1)
            cells[0], last_hour = f"{day} {cells[0]}", int(clock[1])
    dated = Records.of_cells(records.path, rows, records.sheet)
    lines = [records.lines[row - 1] for row in dated.lines]
    return replace(records, separator=dated.separator, texts=dated.texts, lines=lines)


def _first_day(records: Records, header: str, format: SeriesFormat) -> date:
    if stated := list(filter(is_time, header.split())):
        return wall_clock(int(parse_stamps(stated[:1], records, format.date_order)[0][0])).date()
    if format.day is None:
        cause = "the times of day have no date; set time.start to a time on the file's day"
        raise records.error(1, cause + lines_to_paste(["start = 2024-01-15T00:00:00"], "time"))
    return format.day
