"""Whether stamps start or end their intervals, and how long stated intervals are."""

import re
from dataclasses import replace
from datetime import timedelta

import numpy as np
from numpy.typing import NDArray

from scenarios.series.csv.format import SeriesFormat
from scenarios.series.csv.headers import Edge, stated_edge, words
from scenarios.series.csv.records import Records, show
from scenarios.series.csv.stamps import DAY_SECONDS, HOUR_SECONDS, Ints
from scenarios.series.csv.timeline import clocks_hint
from scenarios.series.csv.times import Times, commonest_step, utc_offset_seconds, wall_clock
from simulator.errors import InputError, warn

_ENDS_BY_CUSTOM = ("settlementdate", "intervaldatetime")  # in the Australian market's files
_END_OF_DAY = re.compile(r"[ T]24(?::00|00\b)")
# "The period ending 31 March" dates a report, and says nothing about its stamps.
_EDGE_IN_PROSE = re.compile(
    r"(?P<negation>\bnot )?\b(?!period ending:? (?:on )?(?:[a-z]+ )?\d)"
    r"(?P<phrase>(?:hour|interval|period)s?[ _-]?(?:end|beginn|start)(?:ing|ed)?\b|(?-i:HE\b)"
    r"|(?:end|beginning|start) of (?:the |each |its |their )?(?:hour|interval|period))",
    re.I,
)
HOUR_NAME = re.compile(
    r"\b(?:hours?(?! ahead)|hr|he|hb|hourending|deliveryhour|stunde|hora|heure|(?<!real )time)\b"
)
PERIOD_NAME = re.compile(r"(?:period|interval)\b")
COUNT = re.compile(r"(?:he? ?)?(\d{1,3})(?:\.0+)? ?(?:[*xab]|dst)?", re.I)
"""A mark after the number, as in 2* or 02X, is for the hour that happens twice."""

_PERIOD_SECONDS = (3600, 1800, 900, 600, 300)


def with_edge(times: Times, header: str, title: str, format: SeriesFormat) -> Times:
    """The header's word decides, or else series.stamps, the title, or the stamps themselves."""
    stated = stated_edge(header)
    if _are_days(times) and not any(":" in cell for cell in times.cells):
        if stated == "end":
            cause = "could end its interval as that day begins or as it ends; add the time of day"
            raise times.error(0, cause)
        return times  # a date alone names its day
    if (stated or format.stamps or _likely_edge(times, header, title, format)) == "start":
        return times
    wall = times.wall + DAY_SECONDS * _closing_midnights(times.wall)
    return replace(times, wall=_rounded_up(wall, commonest_step(wall) or 0), are_ends=True)


def with_ends(starts: Times, ends: Times) -> Times:
    """Stamps that start their intervals, with the lengths that a second set of stamps gives."""
    offset = np.where(np.isnan(starts.offset), ends.offset, starts.offset)
    if _are_days(starts) and _are_days(ends):
        return replace(starts, offset=offset)  # a last day may be counted in or left out
    wall = _rounded_up(ends.wall, commonest_step(starts.wall) or 0)
    lengths = wall - starts.wall - np.nan_to_num(ends.offset - offset).astype(np.int64)
    # The end of 23:45 - 00:00 has no date of its own. A change of clocks takes off an hour at most.
    lengths[lengths < -HOUR_SECONDS] += DAY_SECONDS
    return replace(starts, offset=offset, lengths=lengths)


def edge_in_title(body: Records, title: str, format: SeriesFormat) -> Edge | None:
    """The edge that a title or a note gives the stamps, as in "Demand by hour ending"."""
    mentions = list(_EDGE_IN_PROSE.finditer(title))
    ends = {bool(re.search("end|^HE$", found["phrase"], re.I)) for found in mentions}
    if len(ends) > 1 or any(found["negation"] for found in mentions):
        cause = "the title does not settle whether stamps start or end their intervals"
        raise InputError(f"{body.source}: {cause}{edge_hint(format)}")
    return None if not ends else "end" if ends.pop() else "start"


def edge_hint(format: SeriesFormat) -> str:
    return f'; set series.stamps to "start" or "end"{format.to_paste("stamps", ["end", "start"])}'


def _likely_edge(times: Times, header: str, title: str, format: SeriesFormat) -> Edge:
    """The edge for a header that names none. It is refused if the signs leave a real doubt."""
    if _are_days(times):
        return "start"
    step = commonest_step(times.wall) or 0
    row = int(times.wall.argmin())
    first, last = int(times.wall[row]) % DAY_SECONDS, int(times.wall.max()) % DAY_SECONDS
    is_custom = words(header).replace(" ", "").startswith(_ENDS_BY_CUSTOM)
    if said := edge_in_title(times.body, title, format) or ("end" if is_custom else None):
        if said == "start" or (first, last + step) != (0, DAY_SECONDS):
            return said
        sign = show(header) if is_custom else "the title"
        cause = f"begins whole days at midnight, but {sign} suggests that stamps end intervals"
        raise times.error(row, cause + edge_hint(format))
    if (late := np.array([bool(_END_OF_DAY.search(cell)) for cell in times.cells])).any():
        return "end" if late[times.wall % DAY_SECONDS == 0].all() else "start"
    if _closing_midnights(times.wall).any():
        return "end"
    if (first, last) != (step, 0) or step >= DAY_SECONDS / 2 or times.offset[row] == step:
        return "start"
    if step < HOUR_SECONDS:
        return "end"
    # Whole days of UTC look just the same on a clock that is one hour ahead.
    cause = "begins days that run from one step past midnight to midnight, as if stamps are ends"
    raise times.error(row, cause + edge_hint(format))


def _are_days(times: Times) -> bool:
    return not (times.wall % DAY_SECONDS).any()


def _closing_midnights(wall: Ints) -> NDArray[np.bool_]:
    """Rows at 00:00 that stand for 24:00, in a file whose days run 01:00, ..., 23:00, 00:00."""
    changes = np.r_[True, np.diff(wall) != 0]
    stamps, step = wall[changes], commonest_step(wall) or 0
    midnight = stamps % DAY_SECONDS == 0
    closing = midnight & (np.roll(stamps, 1) + step == stamps + DAY_SECONDS)
    if midnight[0] or step >= DAY_SECONDS / 2 or (closing != midnight).any():
        closing[:] = False
    return np.asarray(closing[np.cumsum(changes) - 1])


def _rounded_up(ends: Ints, step: int) -> Ints:
    """An end such as 00:59 or 00:59:59 names the interval's last minute or second."""
    if step < 300:
        return ends
    short = -ends % 300
    return np.where((short == 1) | (short == 60), ends + short, ends)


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
        before, after = (utc_offset_seconds(midnight + timedelta(days=n)) for n in (0, 1))
        if before != after and counted == DAY_SECONDS + before - after:
            offset[rows] = before
        elif counted > DAY_SECONDS:
            hint = clocks_hint(days, "back", day + HOUR_SECONDS, day + 2 * HOUR_SECONDS)
            raise days.error(int(rows[ends[rows].argmax()]), f"is past the end of its day{hint}")
    return offset
