"""Finds the interval that each row covers, from its start, its end or its number within the day."""

import re
from dataclasses import replace
from datetime import timedelta

import numpy as np
from numpy.typing import NDArray

from scenarios.series.csv.format import SeriesFormat
from scenarios.series.csv.headers import Edge, stated_stamp_convention, words
from scenarios.series.csv.records import CsvRecords, quoted
from scenarios.series.csv.stamps import DAY_SECONDS, HOUR_SECONDS, Ints
from scenarios.series.csv.timeline import timezone_hint
from scenarios.series.csv.times import Times, commonest_step, to_datetime, utc_offset_seconds
from simulator.errors import InputError, warn

_KNOWN_END_HEADERS = ("settlementdate", "intervaldatetime")  # in the Australian market's files
_HOUR_24 = re.compile(r"[ T]24(?::00|00\b)")
# "The period ending 31 March" dates a report, and says nothing about its stamps.
_START_OR_END_PHRASE = re.compile(
    r"(?P<negation>\bnot )?\b(?!period ending:? (?:on )?(?:[a-z]+ )?\d)"
    r"(?P<phrase>(?:hour|interval|period)s?[ _-]?(?:end|beginn|start)(?:ing|ed)?\b|(?-i:HE\b)"
    r"|(?:end|beginning|start) of (?:the |each |its |their )?(?:hour|interval|period))",
    re.I,
)
HOUR_HEADER = re.compile(
    r"\b(?:hours?(?! ahead)|hr|he|hb|hourending|deliveryhour|stunde|hora|heure|(?<!real )time)\b"
)
PERIOD_HEADER = re.compile(r"(?:period|interval)\b")
PERIOD_NUMBER = re.compile(r"(?:he? ?)?(\d{1,3})(?:\.0+)? ?(?:[*xab]|dst)?", re.I)
"""Matches the number of an hour or period. A suffix, as in 2* or 02X, marks the repeated hour."""

_PERIOD_LENGTHS_SECONDS = (3600, 1800, 900, 600, 300)


def with_stamp_convention(times: Times, header: str, title: str, format: SeriesFormat) -> Times:
    """Decide whether the time stamps start or end their intervals, and set `are_ends` to match.

    The header decides, or else series.stamps, the table's title, or the pattern of the stamps.
    """
    stated = stated_stamp_convention(header)
    if _all_at_midnight(times) and not any(":" in cell for cell in times.cells):
        if stated == "end":
            cause = "could end its interval as that day begins or as it ends; add the time of day"
            raise times.error(0, cause)
        return times  # a date alone names its day
    if (stated or format.stamps or _infer_start_or_end(times, header, title, format)) == "start":
        return times
    wall = times.wall + DAY_SECONDS * _midnights_meaning_24h(times.wall)
    return replace(times, wall=_round_up_end_times(wall, commonest_step(wall) or 0), are_ends=True)


def add_interval_lengths(starts: Times, ends: Times) -> Times:
    """The start times, with each interval's length taken from the matching end time."""
    offset = np.where(np.isnan(starts.offset), ends.offset, starts.offset)
    if _all_at_midnight(starts) and _all_at_midnight(ends):
        return replace(starts, offset=offset)  # a last day may be counted in or left out
    wall = _round_up_end_times(ends.wall, commonest_step(starts.wall) or 0)
    lengths = wall - starts.wall - np.nan_to_num(ends.offset - offset).astype(np.int64)
    # The end of 23:45 - 00:00 has no date of its own. A change of clocks takes off an hour at most.
    lengths[lengths < -HOUR_SECONDS] += DAY_SECONDS
    return replace(starts, offset=offset, lengths=lengths)


def stamp_convention_in_title(body: CsvRecords, title: str, format: SeriesFormat) -> Edge | None:
    """Whether the title says that time stamps start or end intervals, as "hour ending" does."""
    mentions = list(_START_OR_END_PHRASE.finditer(title))
    ends = {bool(re.search("end|^HE$", found["phrase"], re.I)) for found in mentions}
    if len(ends) > 1 or any(found["negation"] for found in mentions):
        cause = "the title does not settle whether stamps start or end their intervals"
        raise InputError(f"{body.source}: {cause}{stamps_key_hint(format)}")
    return None if not ends else "end" if ends.pop() else "start"


def stamps_key_hint(format: SeriesFormat) -> str:
    return f'; set series.stamps to "start" or "end"{format.to_paste("stamps", ["end", "start"])}'


def _infer_start_or_end(times: Times, header: str, title: str, format: SeriesFormat) -> Edge:
    """Infer whether stamps start or end intervals if the header does not say. Refuses in doubt."""
    if _all_at_midnight(times):
        return "start"
    step = commonest_step(times.wall) or 0
    row = int(times.wall.argmin())
    first, last = int(times.wall[row]) % DAY_SECONDS, int(times.wall.max()) % DAY_SECONDS
    is_custom = words(header).replace(" ", "").startswith(_KNOWN_END_HEADERS)
    if said := stamp_convention_in_title(times.body, title, format) or (
        "end" if is_custom else None
    ):
        if said == "start" or (first, last + step) != (0, DAY_SECONDS):
            return said
        sign = quoted(header) if is_custom else "the title"
        cause = f"begins whole days at midnight, but {sign} suggests that stamps end intervals"
        raise times.error(row, cause + stamps_key_hint(format))
    if (late := np.array([bool(_HOUR_24.search(cell)) for cell in times.cells])).any():
        return "end" if late[times.wall % DAY_SECONDS == 0].all() else "start"
    if _midnights_meaning_24h(times.wall).any():
        return "end"
    if (first, last) != (step, 0) or step >= DAY_SECONDS / 2 or times.offset[row] == step:
        return "start"
    if step < HOUR_SECONDS:
        return "end"
    # Whole days of UTC look just the same on a clock that is one hour ahead.
    cause = "begins days that run from one step past midnight to midnight, as if stamps are ends"
    raise times.error(row, cause + stamps_key_hint(format))


def _all_at_midnight(times: Times) -> bool:
    return not (times.wall % DAY_SECONDS).any()


def _midnights_meaning_24h(wall: Ints) -> NDArray[np.bool_]:
    """Rows at 00:00 that stand for 24:00, in a file whose days run 01:00, ..., 23:00, 00:00."""
    changes = np.r_[True, np.diff(wall) != 0]
    stamps, step = wall[changes], commonest_step(wall) or 0
    midnight = stamps % DAY_SECONDS == 0
    closing = midnight & (np.roll(stamps, 1) + step == stamps + DAY_SECONDS)
    if midnight[0] or step >= DAY_SECONDS / 2 or (closing != midnight).any():
        closing[:] = False
    return np.asarray(closing[np.cumsum(changes) - 1])


def _round_up_end_times(ends: Ints, step: int) -> Ints:
    """Round up end times that name the interval's last minute or second: 00:59 becomes 01:00."""
    if step < 300:
        return ends
    short = -ends % 300
    return np.where((short == 1) | (short == 60), ends + short, ends)


def numbered_times(
    days: Times, columns: dict[str, list[str]], title: str, format: SeriesFormat
) -> Times:
    """The rows' times from their dates and numbered hours, periods, or periods within each hour.

    `columns` maps each header to its cells, with the hours first.
    """
    (header, cells), *within_hour = columns.items()
    counts, step = _parse_period_numbers(days, header, cells), HOUR_SECONDS
    if HOUR_HEADER.search(words(header)):
        counts = _as_hour_ending(days, header, counts, title, format)
    else:
        step = _period_length_seconds(days, header, counts)
    ends, offset = counts * step, _offsets_of_numbered_hours(days, counts * step)
    if within_hour and (parts := _parse_period_numbers(days, *within_hour[0])).max() > 1:
        step = HOUR_SECONDS // int(parts.max())
        if step not in _PERIOD_LENGTHS_SECONDS or parts.min() != 1 or not np.ptp(days.wall + ends):
            cause = f"column {quoted(within_hour[0][0])} does not show how long its intervals are"
            raise days.body.error(0, f"{cause}; write the time of day instead")
        ends = ends - HOUR_SECONDS + parts * step
    lengths = np.full(len(ends), step)
    return replace(days, wall=days.wall + ends, offset=offset, lengths=lengths, are_ends=True)


def _parse_period_numbers(days: Times, header: str, cells: list[str]) -> Ints:
    matches = [PERIOD_NUMBER.fullmatch(cell) for cell in cells]
    if None in matches:
        row = matches.index(None)
        cause = f"{quoted(cells[row])} is not the number of an hour or period"
        raise days.body.error(row, f"in column {quoted(header)}, {cause}")
    return np.array([int(match[1]) for match in matches if match], dtype=np.int64)


def _as_hour_ending(
    days: Times, header: str, hours: Ints, title: str, format: SeriesFormat
) -> Ints:
    """The hour numbers in hour-ending form, in which the first hour of the day is 1."""
    shown: Edge | None = "start" if hours.min() == 0 else "end" if hours.max() >= 24 else None
    stated = stated_stamp_convention(header)
    if not (
        edge := stated
        or shown
        or format.stamps
        or stamp_convention_in_title(days.body, title, format)
    ):
        cause = f"the hours in column {quoted(header)} could count from 0 or from 1"
        raise days.body.error(0, cause + stamps_key_hint(format))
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


def _period_length_seconds(days: Times, header: str, periods: Ints) -> int:
    """The period length in seconds at which the numbered periods fill a day of 23 to 25 hours."""
    last = int(periods.max())
    steps = [step for step in _PERIOD_LENGTHS_SECONDS if last * step / HOUR_SECONDS in (23, 24, 25)]
    if not steps or periods.min() < 1:
        cause = f"column {quoted(header)} does not number a whole day's periods from 1"
        raise days.body.error(0, f"{cause}, so their length is unknown; write the time of day")
    if not np.ptp(days.wall):
        warn(
            f"{days.body.source}: the {last} periods in column {quoted(header)} are taken to fill "
            f"the day, at {steps[0] // 60} minutes each"
        )
    return steps[0]


def _offsets_of_numbered_hours(days: Times, ends: Ints) -> NDArray[np.float64]:
    """Each row's UTC offset. A day numbered to 23 or 25 hours keeps midnight's offset throughout.

    Such numbers count the time since midnight, and ignore the daylight-saving change.
    """
    offset = days.offset.copy()
    for day in np.unique(days.wall).tolist():
        rows = np.flatnonzero(days.wall == day)
        if (counted := int(ends[rows].max())) == DAY_SECONDS:
            continue
        midnight = to_datetime(day).replace(tzinfo=days.zone)
        before, after = (utc_offset_seconds(midnight + timedelta(days=n)) for n in (0, 1))
        if before != after and counted == DAY_SECONDS + before - after:
            offset[rows] = before
        elif counted > DAY_SECONDS:
            hint = timezone_hint(days, "back", day + HOUR_SECONDS, day + 2 * HOUR_SECONDS)
            raise days.error(int(rows[ends[rows].argmax()]), f"is past the end of its day{hint}")
    return offset
