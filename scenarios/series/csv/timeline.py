"""From the rows' times to intervals: zones, daylight saving, order, repeats and gaps."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from scenarios.reading.limits import MAX_STEPS
from scenarios.series.csv.format import CsvFormat
from scenarios.series.csv.stamps import HOUR_SECONDS, Ints
from scenarios.series.csv.times import Times, commonest, commonest_step, wall_clock
from simulator.errors import InputError, warn

FILL_HINT = 'to fill it, set series.missing to "interpolate" or "zero"'


@dataclass(frozen=True)
class Timeline:
    """Consecutive intervals, in seconds. One in a gap borrows the row and offset before it."""

    edges: Ints
    offsets: Ints | None
    rows: Ints
    in_gap: NDArray[np.bool_]


def make_timeline(times: Times, format: CsvFormat, lone_hours: float) -> Timeline:
    """A single row that does not say how long it is lasts `lone_hours`."""
    if len(times.wall) == 1 and times.lengths is None:
        warn(f"{times.body.place(0)}: the only row is taken to last {lone_hours:g} hour(s)")
        times = replace(times, lengths=np.array([max(round(HOUR_SECONDS * lone_hours), 1)]))
    try:
        return _timeline(times, format)
    except InputError as error:
        if not (times.are_ends and isinstance(times.zone, ZoneInfo)):
            raise
        # Where the clocks change, "hour ending 02:00" is often not what they show at its end,
        # but only a name for the hour that starts at 01:00. No file fits both readings.
        starts = replace(times, wall=times.wall - _step(times, times.wall), are_ends=False)
        try:
            return _timeline(starts, format)
        except InputError:
            raise error from None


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
    if len(wall_steps) == 1 and wall_steps[0] > HOUR_SECONDS and len(rows) > 2:
        # Rows that follow the clock, such as daily ones, stretch and shrink with daylight saving.
        step, stamps = int(wall_steps[0]), instants
    else:
        step = _step(times, instants)
        stamps = _even_stamps(instants, step, times, format.missing)
    _check_lengths(times, step, offsets)
    before = np.searchsorted(instants, stamps, side="right") - 1
    edges = np.r_[stamps[0] - step, stamps] if times.are_ends else np.r_[stamps, stamps[-1] + step]
    if offsets is not None:  # an interval has the offset of its start
        offsets = offsets[np.r_[before[0], before[:-1]] if times.are_ends else before]
    return Timeline(edges, offsets, rows[before], instants[before] != stamps)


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
        offsets = np.array([_offset(moment.astimezone(zone)) for moment in moments])
    return instants, offsets


def _both_passes(times: Times) -> tuple[Ints, Ints]:
    """The offsets of stamps that have none, before and after any change of the clocks at them."""
    passes = np.zeros((2, len(times.wall)), dtype=np.int64)
    if times.zone:
        for row in np.flatnonzero(np.isnan(times.offset)).tolist():
            moment = wall_clock(int(times.wall[row])).replace(tzinfo=times.zone)
            passes[:, row] = _offset(moment), _offset(moment.replace(fold=1))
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


def _clocks_hint(times: Times, direction: str) -> str:
    """The advice to name the zone, if the stamps may be on a clock with daylight saving."""
    is_open = times.header_zone.is_loose if times.header_zone else times.zone is None
    if is_open and np.isnan(times.offset).all():
        return f"; if the clocks go {direction} here, set series.timezone"
    return ""


def _refuse_repeats(instants: Ints, times: Times) -> None:
    if (repeated := np.diff(instants) == 0).any():
        first = int(repeated.argmax())
        cause = f"repeats the time on {times.body.name(first)}{_clocks_hint(times, 'back')}"
        raise times.error(first + 1, cause)


def _even_stamps(instants: Ints, step: int, times: Times, missing: str) -> Ints:
    """Stamps at the file's step, through any gaps that may be filled."""
    steps = np.diff(instants)
    if (steps % step).any():
        at, remedy = int((steps % step != 0).argmax()), "rows must be evenly spaced"
    elif (steps > step).any() and missing == "error":
        at, remedy = int((steps > step).argmax()), f"this is a gap; {FILL_HINT}"
        if steps[at] == step + HOUR_SECONDS:
            remedy += _clocks_hint(times, "forward")
    elif (steps // step - 1).sum() > MAX_STEPS:
        at, remedy = int(steps.argmax()), f"gaps of over {MAX_STEPS:,} rows are not filled"
    else:
        return np.arange(instants[0], instants[-1] + step, step, dtype=np.int64)
    raise times.error(
        at + 1,
        f"comes {_duration(int(steps[at]))} after {times.body.name(at)}, "
        f"but the file's step is {_duration(step)}: {remedy}",
    )


def _check_lengths(times: Times, step: int, offsets: Ints | None) -> None:
    """A stated length is the step, give or take a change of the clocks at the interval's end."""
    if times.lengths is None:
        return
    change = 0 if offsets is None else np.abs(np.diff(offsets, append=offsets[-1]))
    excess = np.abs(times.lengths - step)
    if (wrong := (excess != 0) & (excess != change)).any():
        row = int(wrong.argmax())
        length = _duration(int(times.lengths[row]))
        raise times.error(row, f"lasts {length}, but the file's step is {_duration(step)}")


def _offset(moment: datetime) -> int:
    return int((moment.utcoffset() or timedelta()).total_seconds())


def _duration(seconds: int) -> str:
    size, unit = next(
        pair for pair in ((HOUR_SECONDS, "h"), (60, "min"), (1, "s")) if not seconds % pair[0]
    )
    return f"{seconds // size} {unit}"
