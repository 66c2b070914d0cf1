"""From the rows' times to intervals: zones, daylight saving, order, repeats and gaps."""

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
    commonest,
    commonest_step,
    utc_offset_seconds,
    wall_clock,
)
from scenarios.series.csv.zones import zones_changing_at
from simulator.errors import InputError, warn


@dataclass(frozen=True)
class Timeline:
    """Consecutive intervals, in seconds. One in a gap borrows the row and offset before it."""

    edges: Ints
    offsets: Ints | None
    rows: Ints
    in_gap: NDArray[np.bool_]
    is_extra: NDArray[np.bool_]
    """Whether an interval's row is an extra reading, between the regular ones."""
    step: int
    """The usual length of an interval."""


def make_timeline(times: Times, format: CsvFormat, lone_hours: float) -> Timeline:
    """A single row that does not say how long it is lasts `lone_hours`."""
    if len(times.wall) == 1 and times.lengths is None:
        warn(f"{times.body.place(0)}: the only row is taken to last {lone_hours:g} hour(s)")
        times = replace(times, lengths=np.array([max(round(HOUR_SECONDS * lone_hours), 1)]))
    if not (times.are_ends and isinstance(times.zone, ZoneInfo)):
        return _timeline(times, format)
    # Where the clocks change, "hour ending 02:00" is often not what they show at its end, but
    # only a name for the hour that starts at 01:00. The wrong reading fails, or leaves a gap.
    starts = replace(times, wall=times.wall - _step(times, times.wall), are_ends=False)
    found, errors = [], []
    for reading in (times, starts):
        try:
            found.append(_timeline(reading, format))
        except InputError as error:
            errors.append(error)
    if not found:
        raise errors[0]
    return min(found, key=lambda timeline: int(timeline.in_gap.sum()))


def skipped_by_clocks(times: Times) -> NDArray[np.bool_]:
    """The rows whose intervals would start in the hour that daylight saving leaves out."""
    first_pass, second_pass = _both_passes(times)
    return np.asarray((second_pass > first_pass) & (not times.are_ends))


def _timeline(times: Times, format: CsvFormat) -> Timeline:
    instants, offsets = _place(times, format.timezone)
    rows = np.argsort(instants, kind="stable")
    instants, times = instants[rows], times.take(rows)
    offsets = None if offsets is None else offsets[rows]
    _refuse_repeats(instants, times)
    wall_steps = np.unique(np.diff(instants if offsets is None else instants + offsets))
    is_daily = len(wall_steps) == 1 and wall_steps[0] > HOUR_SECONDS and len(rows) > 2
    step = int(wall_steps[0]) if is_daily else _step(times, instants)
    is_extra = np.zeros(len(rows), bool)
    if times.lengths is not None:
        lengths = _stated_lengths(times, times.lengths, instants, offsets)
    elif is_daily:  # rows that follow the clock stretch and shrink with daylight saving
        lengths = np.insert(np.diff(instants), 0 if times.are_ends else len(rows) - 1, step)
    else:
        is_extra = instants % step != commonest(instants % step)
        lengths = _lengths_between(times, instants, is_extra, step)
    starts = instants - lengths * times.are_ends
    edges = _edges(times, starts, starts + lengths, step)
    before = np.searchsorted(starts, edges[:-1], side="right") - 1
    if offsets is not None:  # an interval has the offset of its start
        stamped = np.searchsorted(instants, edges[:-1], side="right") - 1
        offsets = offsets[np.maximum(stamped, 0)]
    in_gap = starts[before] != edges[:-1]
    return Timeline(edges, offsets, rows[before], in_gap, is_extra[before] & ~in_gap, step)


def _lengths_between(times: Times, instants: Ints, is_extra: NDArray[np.bool_], step: int) -> Ints:
    """Lengths of rows that state none: a step, or less where extra readings divide a step."""
    if not is_extra.any():
        return np.full(len(instants), step)
    apart, phase = np.diff(instants), instants[~is_extra][0] % step
    is_stray = is_extra & np.r_[True, apart >= step] & np.r_[apart >= step, True]
    if is_stray.any() or step > HOUR_SECONDS or 2 * is_extra.sum() > len(instants):
        at = int((apart % step != 0).argmax())
        raise times.error(
            at + 1,
            f"comes {duration(int(apart[at]))} after {times.body.name(at)}, "
            f"but the file's step is {duration(step)}: rows must be evenly spaced",
        )
    if times.are_ends:
        to_neighbour, to_regular = np.r_[2 * step, apart], (instants - phase - 1) % step + 1
    else:
        to_neighbour, to_regular = np.r_[apart, 2 * step], (phase - instants - 1) % step + 1
    return np.asarray(np.where(to_neighbour <= step, to_neighbour, to_regular))


def _stated_lengths(times: Times, lengths: Ints, instants: Ints, offsets: Ints | None) -> Ints:
    """The lengths in true time. A change of the clocks at an interval's end distorts its own."""
    usual = commonest(lengths)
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


def _edges(times: Times, starts: Ints, ends: Ints, step: int) -> Ints:
    """The edges of the rows' intervals, and of steps through the gaps between them."""
    between = starts[1:] - ends[:-1]
    if (between < 0).any():
        at = int(between.argmin())
        length = duration(int(ends[at] - starts[at]))
        raise times.error(at, f"lasts {length}, and so overlaps {times.body.name(at + 1)}")
    if (between // step).sum() > MAX_STEPS:
        at = int(between.argmax())
        cause = f"comes {duration(int(starts[at + 1] - starts[at]))} after {times.body.name(at)}"
        raise times.error(at + 1, f"{cause}; gaps of over {MAX_STEPS:,} rows are not filled")
    gaps = [np.arange(ends[at], starts[at + 1], step) for at in np.flatnonzero(between)]
    return np.sort(np.concatenate([starts, ends[-1:], *gaps]))


def _step(times: Times, seconds: Ints) -> int:
    if times.lengths is None:
        return commonest_step(seconds) or HOUR_SECONDS
    if (step := commonest(times.lengths)) <= 0:
        raise times.error(int(times.lengths.argmin()), "does not end after it starts")
    return step


def _place(times: Times, timezone: str | None) -> tuple[Ints, Ints | None]:
    """Each row's instant, and the local clock's offset from UTC if that is known."""
    naive = np.isnan(times.offset)
    offsets = np.nan_to_num(times.offset).astype(np.int64)
    if times.zone:
        offsets[naive] = _clock_offsets(times, offsets)[naive]
    elif naive.all():
        return times.wall, None
    elif naive.any():
        other = times.body.name(int(naive.argmin()))
        cause = f"has no offset from UTC, but {other} has; add one, or set series.timezone"
        raise times.error(int(naive.argmax()), cause)
    instants = times.wall - offsets
    if timezone:
        zone = ZoneInfo(timezone)
        moments = (wall_clock(instant).replace(tzinfo=UTC) for instant in instants.tolist())
        offsets = np.array([utc_offset_seconds(moment.astimezone(zone)) for moment in moments])
    return instants, offsets


def _both_passes(times: Times) -> tuple[Ints, Ints]:
    """The offsets of stamps that have none, before and after any change of the clocks at them."""
    passes = np.zeros((2, len(times.wall)), dtype=np.int64)
    if times.zone:
        for row in np.flatnonzero(np.isnan(times.offset)).tolist():
            moment = wall_clock(int(times.wall[row])).replace(tzinfo=times.zone)
            passes[:, row] = utc_offset_seconds(moment), utc_offset_seconds(moment.replace(fold=1))
    return passes[0], passes[1]


def _clock_offsets(times: Times, stated: Ints) -> Ints:
    """Offsets of local clock readings. The order of the rows tells a repeated hour's two passes."""
    wall, (offsets, second_pass) = times.wall, _both_passes(times)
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


def clocks_hint(times: Times, direction: str, *readings: int) -> str:
    """The advice to name the zone, if the clock may have daylight saving at these `readings`."""
    if times.zone or not np.isnan(times.offset).all():
        return ""
    zones = [zone for wall in readings for zone in zones_changing_at(wall)]
    lines = to_paste("timezone", dict.fromkeys(zones)) if zones else ""
    return f"; if the clocks go {direction} here, set series.timezone{lines}"


def _refuse_repeats(instants: Ints, times: Times) -> None:
    if (repeated := np.diff(instants) == 0).any():
        first = int(repeated.argmax())
        hint = clocks_hint(times, "back", int(times.wall[first]) - times.are_ends)
        raise times.error(first + 1, f"repeats the time on {times.body.name(first)}{hint}")


def duration(seconds: int) -> str:
    if seconds % HOUR_SECONDS == 0:
        return f"{seconds // HOUR_SECONDS} h"
    return f"{seconds} s" if seconds % 60 else f"{seconds // 60} min"
