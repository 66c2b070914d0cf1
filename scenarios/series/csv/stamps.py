"""Parses time stamps, and ranges such as 15.03.2022 00:00 - 00:15, in their common spellings.

General date parsers guess row by row, and so read 12/07 and 13/07 as different months. Here one
order of day and month holds for the whole file, and it is never a guess.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from scenarios.series.csv.paste import to_paste
from scenarios.series.csv.records import UNSAVED_FORMULA, CsvRecords, quoted

Ints = NDArray[np.int64]

HOUR_SECONDS = 3600
DAY_SECONDS = 86_400
TIME_OF_DAY = re.compile(r"\d\d?:\d\d|\d\d? ?[ap]m\b", re.I)
_EPOCH_ORDINAL = date(1970, 1, 1).toordinal()
_MONTH_NAMES = (
    "january february march april may june july august september october november december",
    "januar februar märz april mai juni juli august september oktober november dezember",
)
_MONTH_NUMBERS = {
    name[:length]: number
    for names in _MONTH_NAMES
    for number, name in enumerate(names.split(), 1)
    for length in (3, 4, None)
}
# Only abbreviations with one meaning: CST, IST and BST each have several.
ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "eet": 2}
ZONE_HOURS |= {"eest": 3, "mez": 1, "mesz": 2, "est": -5, "edt": -4, "mst": -7, "mdt": -6}
ZONE_HOURS |= {"pst": -8, "pdt": -7, "aest": 10, "aedt": 11, "awst": 8, "jst": 9}

_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_NAME, _DAY, _YEAR = r"(?P<m>[a-zä]{3,9})\.?", r"(?P<d>\d\d?)(?:st|nd|rd|th)?", r"(?P<y>\d{4}|\d\d)"
_DATE_PATTERNS = [
    re.compile(_WEEKDAY + spelling + r"(?:(?:t|_|:|,? (?:at |- )?)(?P<clock>\d.*))?", re.ASCII)
    for spelling in (
        r"(?P<y>\d{4})[-/.](?P<m>\d\d?)[-/.](?P<d>\d\d?)",
        r"(?P<a>\d\d?)(?P<mark>[-/.]) ?(?P<b>\d\d?)(?P=mark) ?" + _YEAR,
        rf"{_DAY}\.?[-/ ]?{_NAME},?[-/ ]?{_YEAR}",
        rf"{_NAME}[-/ ]{_DAY},?[-/ ]{_YEAR}",
        rf"(?P<y>\d{{4}})[-/ ]{_NAME}[-/ ]{_DAY}",
    )
] + [re.compile(r"(?P<y>(?:19|20)\d\d)(?P<m>\d\d)(?P<d>\d\d)[t _]?(?P<clock>\d\d.*)?", re.ASCII)]
_TIME_OF_DAY = re.compile(
    r"(?P<h>\d\d|\d(?!\d))(?:[:.h]?(?P<m>\d\d)(?:[:.]?(?P<s>\d\d(?:[.,]\d+)?))?)?"
    r" ?(?:(?P<half>[ap])\.?m\.?)? ?(?P<zone>[a-z]{1,4})?"
    r" ?(?:(?P<sign>[-+])(?P<oh>\d\d?)(?::?(?P<om>[0-5]\d))?)?",
    re.ASCII,
)
_DATE_ORDER_HINT = to_paste("date_order", ["dmy", "mdy"])
_PLAIN_PUNCTUATION = str.maketrans("\u2212()", "-  ")
_MIDNIGHT = re.compile(r"|0?0:00(?::00(?:\.0+)?)?|12:00(?::00)? ?am")
# The order of the rows tells the two occurrences of a repeated hour apart, so its mark is dropped.
_REPEATED_HOUR_MARK = re.compile(r"(?<=:\d\d) ?(?:dst|\*)$")
_RANGE_SEPARATOR = re.compile(
    r"\s-\s|\s*[\u2013\u2014~]\s*|\s(?:to|bis)\s|(?<=[\dZ])[-/](?=\d+[-/.])"
)
_HYPHENATED_RANGE = re.compile(r"(.*?(\d\d?):(\d\d)(?::00)?)-((\d\d?):(\d\d)(?::00)?)((?: \D.*)?)")
_MAX_DISTINCT_UTC_OFFSETS = 4


@dataclass(frozen=True)
class _WrittenDate:
    year: int
    first: int
    second: int
    order: str | None  # of `first` and `second`, where the spelling shows it
    dotted: bool = False

    def days(self, order: str) -> int | None:
        """Days since 1970, or None if there is no such date."""
        pair = self.first, self.second
        month, day = pair if (self.order or order) == "mdy" else pair[::-1]
        try:
            return date(self.year, month, day).toordinal() - _EPOCH_ORDINAL
        except ValueError:
            return None


def split_stamp(cell: str) -> tuple[str, str] | None:
    """A time stamp's date and time of day (which may be empty) as text. None for any other cell."""
    if not (match := _match_stamp(cell)):
        return None
    end = max(match.end(part) for part in match.groupdict() if part != "clock")
    return match.string[:end], match["clock"] or ""


def date_if_midnight(cell: str) -> str | None:
    """The date part of a time stamp that has no time of day or is at midnight, or else None."""
    day, clock = split_stamp(cell) or (None, "")
    return day if _MIDNIGHT.fullmatch(clock) else None


def parse_stamps(
    cells: Sequence[str], body: CsvRecords, date_order: str | None
) -> tuple[Ints, NDArray[np.float64]]:
    """Parse time stamps into clock time in seconds since 1970, and UTC offset in seconds or NaN."""
    rows: dict[_WrittenDate, int] = {}  # the first row of each date
    clocks: dict[str, tuple[int, float]] = {"": (0, np.nan)}
    first_rows, times = [], []
    for row, cell in enumerate(cells):
        try:
            match = _match_stamp(cell)
            if cell.startswith("="):
                raise ValueError(UNSAVED_FORMULA)
            if not match:
                raise ValueError("is not a date and time such as 2020-07-10 13:00")
            first_rows.append(rows.setdefault(_read_date(match, date_order), row))
            clock = match["clock"] or ""
            if clock not in clocks:
                clocks[clock] = _read_seconds_and_offset(clock)
            times.append(clocks[clock])
        except ValueError as cause:
            problem = f"{quoted(cell)} {cause}" if cell else "the time stamp is missing"
            raise body.error(row, problem) from None
    order = date_order or _find_date_order(rows, cells, body)
    days = np.zeros(len(cells), dtype=np.int64)
    for day, row in rows.items():
        if (count := day.days(order)) is None:
            key = f' with series.date_order = "{order}"' if date_order and not day.order else ""
            raise body.error(row, f"{quoted(cells[row])} is not a date in the calendar{key}")
        days[row] = count
    seconds, offset = np.array(times).T
    return days[first_rows] * DAY_SECONDS + seconds.astype(np.int64), offset


@lru_cache(maxsize=2**14)
def _match_stamp(cell: str) -> re.Match[str] | None:
    text = " ".join(cell.lower().translate(_PLAIN_PUNCTUATION).lstrip("'").split())
    text = _REPEATED_HOUR_MARK.sub("", text)
    for spelling in _DATE_PATTERNS:
        if match := spelling.fullmatch(text):
            return match
    return None


def _read_date(match: re.Match[str], date_order: str | None) -> _WrittenDate:
    parts = match.groupdict()
    year, short_year = int(parts["y"]), len(parts["y"]) == 2
    if short_year:
        year += 2000 if year < 69 else 1900  # as POSIX has it
    if not 1678 <= year <= 2261:
        raise ValueError("is outside the years 1678 to 2261")
    if "mark" not in parts:
        month = int(parts["m"]) if parts["m"].isdigit() else _MONTH_NUMBERS.get(parts["m"], 0)
        return _WrittenDate(year, month, int(parts["d"]), "mdy")
    if short_year and parts["mark"] == "-" and not date_order:
        cause = "could start or end with its year; if it ends so, set series.date_order"
        raise ValueError(cause + _DATE_ORDER_HINT)
    return _WrittenDate(year, int(parts["a"]), int(parts["b"]), None, parts["mark"] == ".")


def _read_seconds_and_offset(text: str) -> tuple[int, float]:
    """A time of day as whole seconds since midnight, and its UTC offset in seconds or NaN."""
    match = _TIME_OF_DAY.fullmatch(text)
    if not match or (re.fullmatch(r"\d\d?\.\d\d", text) and int(text[-2:]) % 15):
        raise ValueError("has no time of day such as 13:00, 1:00 PM or 13:00+02:00")
    hour, minute = int(match["h"]), int(match["m"] or 0)
    second = float((match["s"] or "0").replace(",", "."))
    if match["half"] and hour <= 12:
        hour = hour % 12 + 12 * (match["half"] == "p")
    elif match["half"]:
        raise ValueError("has AM or PM after an hour above 12")
    seconds = round(hour * HOUR_SECONDS + minute * 60 + second)
    if minute >= 60 or second >= 60 or seconds > DAY_SECONDS:
        raise ValueError("has an impossible time of day")
    return seconds, _read_utc_offset(match)


def _read_utc_offset(clock: re.Match[str]) -> float:
    zone = clock["zone"]
    if zone and (zone not in ZONE_HOURS or (clock["sign"] and ZONE_HOURS[zone])):
        raise ValueError("has an unclear zone; write an offset, or none and set series.timezone")
    if not clock["sign"]:
        return ZONE_HOURS[zone] * HOUR_SECONDS if zone else np.nan
    seconds = int(clock["oh"]) * HOUR_SECONDS + int(clock["om"] or 0) * 60
    if seconds > 14 * HOUR_SECONDS:
        raise ValueError("has an offset of more than 14 hours")
    return -seconds if clock["sign"] == "-" else seconds


def _find_date_order(rows: dict[_WrittenDate, int], cells: Sequence[str], body: CsvRecords) -> str:
    """Infer "dmy" or "mdy" from a day above 12, from dots, or from which gives consecutive days."""
    unclear = {day: row for day, row in rows.items() if day.days("dmy") != day.days("mdy")}
    proofs: dict[str, int] = {}
    for day, row in unclear.items():
        if None in (day.days("dmy"), day.days("mdy")):
            proofs.setdefault("mdy" if day.days("dmy") is None else "dmy", row)
    if len(proofs) == 2:
        early, late = sorted(proofs.values())
        other = f"{quoted(cells[early])} on {body.name(early)}"
        raise body.error(late, f"{quoted(cells[late])} and {other} order day and month differently")
    if proofs or all(day.dotted for day in unclear):
        return next(iter(proofs), "dmy")
    unbroken = [
        order for order in ("dmy", "mdy") if _are_consecutive([d.days(order) for d in rows])
    ]
    if len(unbroken) == 1 and len(cells) > len(rows):
        return unbroken[0]
    row = min(unclear.values())
    raise body.error(
        row,
        f"{quoted(cells[row])} could have the day or the month first; "
        f'set series.date_order to "dmy" or "mdy"{_DATE_ORDER_HINT}',
    )


def _are_consecutive(days: list[int | None]) -> bool:
    known = {day for day in days if day is not None}
    return max(known) - min(known) == len(known) - 1


def is_time(cell: str) -> bool:
    """Whether a cell is a time stamp or a time range."""
    return bool(_match_stamp(cell) or _split_range(cell))


def split_ranges(cells: Sequence[str]) -> tuple[list[str], list[str]] | None:
    """Split a column of time ranges into start and end stamps. None if it does not hold ranges.

    A cell of such a column that is not a range stays whole, and has an empty end.
    """
    if _are_hyphenated_ranges(cells):
        cells = [_HYPHENATED_RANGE.sub(r"\1 - \4\7", cell) for cell in cells]
    if _split_range(cells[0]) is None:
        return None
    pairs = [_split_range(cell) or (cell, "") for cell in cells]
    return [start for start, _ in pairs], [end for _, end in pairs]


def _split_range(cell: str) -> tuple[str, str] | None:
    for between in _RANGE_SEPARATOR.finditer(cell[:100]):
        start, end = cell[: between.start()].strip(), cell[between.end() :].strip()
        if parts := split_stamp(start):
            day, clock = parts
            if _match_stamp(end):
                return start, end
            if clock and TIME_OF_DAY.match(end):
                return start, f"{day} {end}"
    return None


def _are_hyphenated_ranges(cells: Sequence[str]) -> bool:
    """Whether 00:00-00:15 is a range rather than a time with an offset from UTC.

    An offset hardly changes down the column, whereas the end of a range moves with its start.
    """
    if not _HYPHENATED_RANGE.fullmatch(cells[0]):
        return False
    ends, lengths = set(), set()
    for match in filter(None, map(_HYPHENATED_RANGE.fullmatch, cells)):
        start, end = (60 * int(match[n]) + int(match[n + 1]) for n in (2, 5))
        ends.add(end)
        lengths.add((end - start) % 1440)
    return len(ends) > _MAX_DISTINCT_UTC_OFFSETS or (len(ends) > 1 and len(lengths) == 1)
