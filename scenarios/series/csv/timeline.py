"""Turns the rows' times into consecutive intervals, handling time zones, repeats and gaps."""

from dataclasses import dataclass, replace
from datetime import UTC
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from scenarios.reading.limits import MAX_STEPS
from scenarios.series.csv.format import CsvFormat
from scenarios.series.csv.paste import to_paste
from scenarios.series.csv.stamps import HOUR_SECONDS, Ints
from scenarios.series.csv.times import (
    Times,
    commonest_step,
    most_common,
    to_datetime,
    utc_offset_seconds,
)
from scenarios.series.csv.zones import zones_changing_at
from simulator.errors import InputError, warn


@dataclass(frozen=True)
class Timeline:
    """The consecutive intervals of a series, with their edges in seconds since 1970.

    `rows` is the file row of each. An interval in a gap has the row and UTC offset before it.
    """

    edges: Ints
    offsets: Ints | None
    rows: Ints
    in_gap: NDArray[np.bool_]
    is_extra: NDArray[np.bool_]
    """Whether each interval's row is an extra reading between the regular steps."""
    step: int
    """The usual length of an interval."""


def make_timeline(times: Times, format: CsvFormat, lone_hours: float) -> Timeline:
    """Order the rows' times into intervals. A lone row of unknown length lasts `lone_hours`."""
    if len(times.wall) == 1 and times.lengths is None:
        warn(f"{times.body.place(0)}: the only row is taken to last {lone_hours:g} hour(s)")
        times = replace(times, lengths=np.array([max(round(HOUR_SECONDS * lone_hours), 1)]))
    if not (times.are_ends and isinstance(times.zone, ZoneInfo)):
        return _build_timeline(times, format)
    # At a daylight-saving change, "hour ending 02:00" may be the clock time at the end, or just a
    # name for the hour that starts at 01:00. Try both: the wrong one fails or leaves a gap.
    starts = replace(times, wall=times.wall - _usual_step(times, times.wall), are_ends=False)
    found, errors = [], []
    for reading in (times, starts):
        try:
            found.append(_build_timeline(reading, format))
        except InputError as error:
            errors.append(error)
    if not found:
        raise errors[0]
    return min(found, key=lambda timeline: int(timeline.in_gap.sum()))


def skipped_by_clocks(times: Times) -> NDArray[np.bool_]:
    """Whether each row's interval would start in the hour that daylight saving skips."""
    first_pass, second_pass = _offsets_around_dst(times)
    return np.asarray((second_pass > first_pass) & (not times.are_ends))


def _build_timeline(times: Times, format: CsvFormat) -> Timeline:
    instants, offsets = _to_utc(times, format.timezone)
    rows = np.argsort(instants, kind="stable")
    instants, times = instants[rows], times.take(rows)
    offsets = None if offsets is None else offsets[rows]
    _refuse_repeated_times(instants, times)
    wall_steps = np.unique(np.diff(instants if offsets is None else instants + offsets))
    is_daily = len(wall_steps) == 1 and wall_steps[0] > HOUR_SECONDS and len(rows) > 2
    step = int(wall_steps[0]) if is_daily else _usual_step(times, instants)
    is_extra = np.zeros(len(rows), bool)
    if times.lengths is not None:
        lengths = _stated_lengths(times, times.lengths, instants, offsets)
    elif is_daily:  # rows that follow the clock stretch and shrink with daylight saving
        lengths = np.insert(np.diff(instants), 0 if times.are_ends else len(rows) - 1, step)
    else:
        is_extra = instants % step != most_common(instants % step)
        lengths = _infer_lengths(times, instants, is_extra, step)
    starts = instants - lengths * times.are_ends
    edges = _interval_edges(times, starts, starts + lengths, step)
    before = np.searchsorted(starts, edges[:-1], side="right") - 1
    if offsets is not None:  # an interval has the offset of its start
        stamped = np.searchsorted(instants, edges[:-1], side="right") - 1
        offsets = offsets[np.maximum(stamped, 0)]
    in_gap = starts[before] != edges[:-1]
    return Timeline(edges, offsets, rows[before], in_gap, is_extra[before] & ~in_gap, step)


def _infer_lengths(times: Times, instants: Ints, is_extra: NDArray[np.bool_], step: int) -> Ints:
    """The interval length of rows that state none: one step, or less where extra rows divide it."""
    if not is_extra.any():
        return np.full(len(instants), step)
    apart, phase = np.diff(instants), instants[~is_extra][0] % step
    is_stray = is_extra & np.r_[True, apart >= step] & np.r_[apart >= step, True]
    if is_stray.any() or step > HOUR_SECONDS or 2 * is_extra.sum() > len(instants):
        at = int((apart % step != 0).argmax())
        raise times.error(
            at + 1,
            f"comes {format_duration(int(apart[at]))} after {times.body.name(at)}, "
            f"but the file's step is {format_duration(step)}: rows must be evenly spaced",
        )
    if times.are_ends:
        to_neighbour, to_regular = np.r_[2 * step, apart], (instants - phase - 1) % step + 1
    else:
        to_neighbour, to_regular = np.r_[apart, 2 * step], (phase - instants - 1) % step + 1
    return np.asarray(np.where(to_neighbour <= step, to_neighbour, to_regular))


def _stated_lengths(times: Times, lengths: Ints, instants: Ints, offsets: Ints | None) -> Ints:
    """The interval lengths that the file states, corrected for daylight-saving changes."""
    usual = most_common(lengths)
    if offsets is None:  # 01:45 - 03:00 may hide a skipped hour, which has to show as a gap
        lengths = lengths.copy()
        for row in np.flatnonzero(lengths == usual + HOUR_SECONDS):
            if zones_changing_at(int(instants[row]) + usual):
                lengths[row] = usual
    elif not times.are_ends:
        change = np.abs(np.diff(offsets, append=offsets[-1]))
        to_next = np.diff(instants, append=instants[-1])
        corrected = np.where(np.abs(lengths - usual) == change, usual, lengths)
        lengths = np.where(np.abs(lengths - to_next) == change, to_next, corrected)
    if (lengths <= 0).any():
        raise times.error(int(lengths.argmin()), "does not end after it starts")
    return lengths


def _interval_edges(times: Times, starts: Ints, ends: Ints, step: int) -> Ints:
    """The edges of the rows' intervals, with any gaps between them divided into steps."""
    between = starts[1:] - ends[:-1]
    if (between < 0).any():
        at = int(between.argmin())
        length = format_duration(int(ends[at] - starts[at]))
        raise times.error(at, f"lasts {length}, and so overlaps {times.body.name(at + 1)}")
    if (between // step).sum() > MAX_STEPS:
        at = int(between.argmax())
        jump = format_duration(int(starts[at + 1] - starts[at]))
        cause = f"comes {jump} after {times.body.name(at)}"
        raise times.error(at + 1, f"{cause}; gaps of over {MAX_STEPS:,} rows are not filled")
    gaps = [np.arange(ends[at], starts[at + 1], step) for at in np.flatnonzero(between)]
    return np.sort(np.concatenate([starts, ends[-1:], *gaps]))


def _usual_step(times: Times, seconds: Ints) -> int:
    if times.lengths is None:
        return commonest_step(seconds) or HOUR_SECONDS
    if (step := most_common(times.lengths)) <= 0:
        raise times.error(int(times.lengths.argmin()), "does not end after it starts")
    return step


def _to_utc(times: Times, timezone: str | None) -> tuple[Ints, Ints | None]:
    """Each row's time in UTC and its local UTC offset. With no zone known, clock time and None."""
    naive = np.isnan(times.offset)
    offsets = np.nan_to_num(times.offset).astype(np.int64)
    if times.zone:
        offsets[naive] = _local_utc_offsets(times, offsets)[naive]
    elif naive.all():
        return times.wall, None
    elif naive.any():
        other = times.body.name(int(naive.argmin()))
        cause = f"has no offset from UTC, but {other} has; add one, or set series.timezone"
        raise times.error(int(naive.argmax()), cause)
    instants = times.wall - offsets
    if timezone:
        zone = ZoneInfo(timezone)
        moments = (to_datetime(instant).replace(tzinfo=UTC) for instant in instants.tolist())
        offsets = np.array([utc_offset_seconds(moment.astimezone(zone)) for moment in moments])
    return instants, offsets


def _offsets_around_dst(times: Times) -> tuple[Ints, Ints]:
    """Each local time's UTC offset before and after a daylight-saving change at that time."""
    passes = np.zeros((2, len(times.wall)), dtype=np.int64)
    if times.zone:
        for row in np.flatnonzero(np.isnan(times.offset)).tolist():
            moment = to_datetime(int(times.wall[row])).replace(tzinfo=times.zone)
            passes[:, row] = utc_offset_seconds(moment), utc_offset_seconds(moment.replace(fold=1))
    return passes[0], passes[1]


def _local_utc_offsets(times: Times, stated: Ints) -> Ints:
    """The UTC offset of each local time. Row order settles which side a repeated hour is on."""
    wall, (offsets, second_pass) = times.wall, _offsets_around_dst(times)
    if (skipped := second_pass > offsets).any():
        zone = times.header_zone.name if times.header_zone else f"series.timezone {times.zone}"
        raise times.error(int(skipped.argmax()), f"never happens in {zone}: the clocks skip it")
    direction = -1 if wall[0] > wall[-1] else 1
    twice = np.flatnonzero(second_pass < offsets)[::direction]
    repeats = np.delete(twice, np.unique(wall[twice], return_index=True)[1])
    offsets[repeats] = second_pass[repeats]
    orders = wall, wall - offsets - stated
    if repeats.size and not any((direction * np.diff(order) >= 0).all() for order in orders):
        cause = "happens twice and the rows are out of order; sort them, or add offsets from UTC"
        raise times.error(int(repeats[0]), cause)
    return offsets


def timezone_hint(times: Times, direction: str, *readings: int) -> str:
    """Advice to set series.timezone, in case daylight saving explains a gap or repeated time.

    `direction` is the way that the clocks would change, and `readings` are the clock times there.
    """
    if times.zone or not np.isnan(times.offset).all():
        return ""
    zones = [zone for wall in readings for zone in zones_changing_at(wall)]
    lines = to_paste("timezone", dict.fromkeys(zones)) if zones else ""
    return f"; if the clocks go {direction} here, set series.timezone{lines}"


def _refuse_repeated_times(instants: Ints, times: Times) -> None:
    if (repeated := np.diff(instants) == 0).any():
        first = int(repeated.argmax())
        hint = timezone_hint(times, "back", int(times.wall[first]) - times.are_ends)
        raise times.error(first + 1, f"repeats the time on {times.body.name(first)}{hint}")


def format_duration(seconds: int) -> str:
    if seconds % HOUR_SECONDS == 0:
        return f"{seconds // HOUR_SECONDS} h"
    return f"{seconds} s" if seconds % 60 else f"{seconds // 60} min"
