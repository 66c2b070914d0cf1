"""Cells that give both ends of an interval, such as 15.03.2022 00:00 - 00:15."""

import re
from collections.abc import Sequence

from scenarios.series.csv.stamps import CLOCK_START, is_stamp, split_stamp

_BETWEEN = re.compile(r"\s-\s|\s*[\u2013\u2014~]\s*|\s(?:to|bis)\s|(?<=[\dZ])[-/](?=\d+[-/.])")
_HYPHENATED = re.compile(r"(.*?(\d\d?):(\d\d)(?::00)?)-((\d\d?):(\d\d)(?::00)?)((?: \D.*)?)")
_MOST_OFFSETS = 4


def is_time(cell: str) -> bool:
    """Whether a cell is a stamp or a range."""
    return is_stamp(cell) or _split(cell) is not None


def split_ranges(cells: Sequence[str]) -> tuple[list[str], list[str]] | None:
    """The stamp of each cell's start and of its end, if the column holds ranges.

    A cell of such a column that is not a range stays whole, and has an empty end.
    """
    if _are_hyphenated(cells):
        cells = [_HYPHENATED.sub(r"\1 - \4\7", cell) for cell in cells]
    if _split(cells[0]) is None:
        return None
    pairs = [_split(cell) or (cell, "") for cell in cells]
    return [start for start, _ in pairs], [end for _, end in pairs]


def _split(cell: str) -> tuple[str, str] | None:
    for between in _BETWEEN.finditer(cell[:100]):
        start, end = cell[: between.start()].strip(), cell[between.end() :].strip()
        if parts := split_stamp(start):
            day, clock = parts
            if is_stamp(end):
                return start, end
            if clock and CLOCK_START.match(end):
                return start, f"{day} {end}"
    return None


def _are_hyphenated(cells: Sequence[str]) -> bool:
    """Whether 00:00-00:15 is a range rather than a time with an offset from UTC.

    An offset hardly changes down the column, whereas the end of a range moves with its start.
    """
    if not _HYPHENATED.fullmatch(cells[0]):
        return False
    ends, lengths = set(), set()
    for match in filter(None, map(_HYPHENATED.fullmatch, cells)):
        start, end = (60 * int(match[n]) + int(match[n + 1]) for n in (2, 5))
        ends.add(end)
        lengths.add((end - start) % 1440)
    return len(ends) > _MOST_OFFSETS or (len(ends) > 1 and len(lengths) == 1)
