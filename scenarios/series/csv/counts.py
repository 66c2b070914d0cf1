"""Intervals that are numbered within their day: hours 1 to 24, or periods 1 to 48."""

import re
from dataclasses import replace
from datetime import timedelta

import numpy as np
from numpy.typing import NDArray

from scenarios.series.csv.edges import edge_hint, edge_in_title
from scenarios.series.csv.format import SeriesFormat
from scenarios.series.csv.headers import Edge, stated_edge, words
from scenarios.series.csv.records import show
from scenarios.series.csv.stamps import DAY_SECONDS, HOUR_SECONDS, Ints
from scenarios.series.csv.timeline import clocks_hint
from scenarios.series.csv.times import Times, wall_clock
from simulator.errors import warn

HOUR_NAME = re.compile(
    r"\b(?:hours?(?! ahead)|hr|he|hb|hourending|deliveryhour|stunde|hora|heure|(?<!real )time)\b"
)
PERIOD_NAME = re.compile(r"(?:period|interval)\b")
COUNT = re.compile(r"(?:he? ?)?(\d{1,3})(?:\.0+)? ?(?:[*xab]|dst)?", re.I)
"""A mark after the number, as in 2* or 02X, is for the hour that happens twice."""

_PERIOD_SECONDS = (3600, 1800, 900, 600, 300)


def with_counts(
    days: Times, columns: dict[str, list[str]], title: str, format: SeriesFormat
) -> Times:
    """The times of a column of dates with a count of hours, of periods, or of an hour's periods.

    `columns` has the cells of the counts by header, with hours first.
    """
    (header, cells), *within_hour = columns.items()
    counts, step = _numbers(days, header, cells), HOUR_SECONDS
    if HOUR_NAME.search(words(header)):
        counts = _hours_from_one(days, header, counts, title, format)
    else:
        step = _period_length(days, header, counts)
    ends, offset = counts * step, _offsets_of_counted_days(days, counts * step)
    if within_hour and (parts := _numbers(days, *within_hour[0])).max() > 1:
        step = HOUR_SECONDS // int(parts.max())
        if step not in _PERIOD_SECONDS or parts.min() != 1 or not np.ptp(days.wall + ends):
            cause = f"column {show(within_hour[0][0])} does not show how long its intervals are"
            raise days.body.error(0, f"{cause}; write the time of day instead")
        ends = ends - HOUR_SECONDS + parts * step
    lengths = np.full(len(ends), step)
    return replace(days, wall=days.wall + ends, offset=offset, lengths=lengths, are_ends=True)


def _numbers(days: Times, header: str, cells: list[str]) -> Ints:
    matches = [COUNT.fullmatch(cell) for cell in cells]
    if None in matches:
        row = matches.index(None)
        cause = f"{show(cells[row])} is not the number of an hour or period"
        raise days.body.error(row, f"in column {show(header)}, {cause}")
    return np.array([int(match[1]) for match in matches if match], dtype=np.int64)


def _hours_from_one(
    days: Times, header: str, hours: Ints, title: str, format: SeriesFormat
) -> Ints:
    """Hours numbered so that the first of the day is 1."""
    shown: Edge | None = "start" if hours.min() == 0 else "end" if hours.max() >= 24 else None
    stated = stated_edge(header)
    if not (edge := stated or shown or format.stamps or edge_in_title(days.body, title, format)):
        cause = f"the hours in column {show(header)} could count from 0 or from 1"
        raise days.body.error(0, cause + edge_hint(format))
    if edge == "start" and hours.max() >= 24:
        raise days.error(int(hours.argmax()), "starts after the end of its day")
    if edge == "end" and hours.min() == 0:
        raise days.error(int(hours.argmin()), "ends before its day; the last hour is 24")
    if edge == "start":
        return hours + 1
    # Some markets give the number 25 to the hour that happens twice, rather than to the last.
    hours = hours.copy()
    for row in np.flatnonzero((hours == 25) & (np.roll(hours, 1) != 25)).tolist():
        before = int(hours[row - 1])
        if before == 2:
            hours[row : row + int(np.argmax(np.r_[hours[row:], 0] != 25))] = before
        elif before != 24 or words(header) == "opr hr":
            raise days.error(row, "could be the day's last hour or its repeated one; use stamps")
    return hours


def _period_length(days: Times, header: str, periods: Ints) -> int:
    """Seconds, such that the periods fill a day of 23 to 25 hours."""
    last = int(periods.max())
    steps = [step for step in _PERIOD_SECONDS if last * step / HOUR_SECONDS in (23, 24, 25)]
    if not steps or periods.min() < 1:
        cause = f"column {show(header)} does not number a whole day's periods from 1"
        raise days.body.error(0, f"{cause}, so their length is unknown; write the time of day")
    if not np.ptp(days.wall):
        warn(
            f"{days.body.source}: the {last} periods in column {show(header)} are taken to fill "
            f"the day, at {steps[0] // 60} minutes each"
        )
    return steps[0]


def _offsets_of_counted_days(days: Times, ends: Ints) -> NDArray[np.float64]:
    """Offsets from UTC, with that of midnight all through a day that is counted to 23 or 25 hours.

    Such a count measures the time since midnight, and ignores the change of the clocks.
    """
    offset = days.offset.copy()
    for day in np.unique(days.wall).tolist():
        rows = np.flatnonzero(days.wall == day)
        if (counted := int(ends[rows].max())) == DAY_SECONDS:
            continue
        midnight = wall_clock(day).replace(tzinfo=days.zone)
        before, after = (
            (moment.utcoffset() or timedelta()).total_seconds()
            for moment in (midnight, midnight + timedelta(days=1))
        )
        if before != after and counted == DAY_SECONDS + before - after:
            offset[rows] = before
        elif counted > DAY_SECONDS:
            hint = clocks_hint(days, "back", day + HOUR_SECONDS, day + 2 * HOUR_SECONDS)
            raise days.error(int(rows[ends[rows].argmax()]), f"is past the end of its day{hint}")
    return offset
