"""From time stamps to intervals: zones, daylight saving, order, repeats and gaps."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from scenarios.csv.format import CsvFormat
from scenarios.csv.records import Records, show
from scenarios.csv.stamps import DAY_SECONDS, Stamps, parse_stamps
from scenarios.limits import MAX_STEPS

FILL_HINT = 'to fill it, set series.missing to "interpolate" or "zero"'
_HOUR = 3600
_EPOCH = datetime(1970, 1, 1)
_UTC_IN_HEADER = re.compile(r"(?:utc|gmt)(?![a-z]) ?(?:([-+])(\d\d?)(?::?([0-5]\d))?)?", re.I)

Ints = NDArray[np.int64]


@dataclass(frozen=True)
class Timeline:
    """Consecutive intervals, in seconds. One in a gap borrows the row and offset before it."""

    edges: Ints
    offsets: Ints | None
    rows: Ints
    in_gap: NDArray[np.bool_]


def read_timeline(cells: Sequence[str], header: str, body: Records, format: CsvFormat) -> Timeline:
    stamps = parse_stamps(cells, body, format.date_order)
    _refuse_ranges(stamps, cells, body)
    if format.timezone:
        stamps = _with_header_offset(stamps, header)
    instants, offsets = _place(stamps, cells, body, format.timezone)
    rows = np.argsort(instants, kind="stable")
    starts = instants[rows]
    _refuse_repeats(starts, rows, cells, body, naive=offsets is None)
    wall_steps = np.unique(np.diff(starts if offsets is None else starts + offsets[rows]))
    if len(wall_steps) == 1 and wall_steps[0] > _HOUR and len(rows) > 2:
        # Rows that follow the clock, such as daily ones, stretch and shrink with daylight saving.
        edges, before = np.append(starts, starts[-1] + wall_steps[0]), np.arange(len(rows))
    else:
        edges = _even_edges(starts, rows, cells, body, format, naive=offsets is None)
        before = np.searchsorted(starts, edges[:-1], side="right") - 1
    rows = rows[before]
    in_gap = starts[before] != edges[:-1]
    return Timeline(edges, None if offsets is None else offsets[rows], rows, in_gap)


def _refuse_ranges(stamps: Stamps, cells: Sequence[str], body: Records) -> None:
    """00:00-00:15, 00:15-00:30 and so on look like times with offsets from UTC, but are not."""
    lengths = -stamps.offset - stamps.wall % DAY_SECONDS
    if lengths[0] > 0 and (lengths == lengths[0]).all() and np.ptp(stamps.offset):
        raise body.error(0, f"{show(cells[0])} is a range; stamp each row with its start alone")


def _with_header_offset(stamps: Stamps, header: str) -> Stamps:
    """A column headed `time (UTC)` is not on the local clock."""
    if not (match := _UTC_IN_HEADER.search(header)):
        return stamps
    sign, hours, minutes = match.groups("0")
    seconds = (int(hours) * _HOUR + int(minutes) * 60) * (-1 if sign == "-" else 1)
    return Stamps(stamps.wall, np.nan_to_num(stamps.offset, nan=seconds))


def _place(
    stamps: Stamps, cells: Sequence[str], body: Records, timezone: str | None
) -> tuple[Ints, Ints | None]:
    """Each row's instant, and the local clock's offset from UTC if that is known."""
    naive = np.isnan(stamps.offset)
    offsets = np.nan_to_num(stamps.offset).astype(np.int64)
    if timezone:
        zone = ZoneInfo(timezone)
        if naive.any():
            offsets[naive] = _clock_offsets(stamps.wall, naive, zone, cells, body)[naive]
        instants = stamps.wall - offsets
        moments = (_moment(instant).replace(tzinfo=UTC) for instant in instants.tolist())
        return instants, np.array([_offset(moment.astimezone(zone)) for moment in moments])
    if naive.all():
        return stamps.wall, None
    if naive.any():
        row, other = int(naive.argmax()), body.lines[int(naive.argmin())]
        cause = f"has no offset from UTC, but line {other} has; add one, or set series.timezone"
        raise body.error(row, f"{show(cells[row])} {cause}")
    return stamps.wall - offsets, offsets


def _clock_offsets(
    wall: Ints, naive: NDArray[np.bool_], zone: ZoneInfo, cells: Sequence[str], body: Records
) -> Ints:
    """Offsets of local clock readings. The order of the rows tells a repeated hour's two passes."""
    moments = [_moment(seconds).replace(tzinfo=zone) for seconds in wall.tolist()]
    offsets = np.array([_offset(moment) for moment in moments], dtype=np.int64)
    second_pass = np.array([_offset(moment.replace(fold=1)) for moment in moments])
    if (skipped := naive & (second_pass > offsets)).any():
        row = int(skipped.argmax())
        cause = f"never happens in series.timezone {zone.key}: the clocks skip it"
        raise body.error(row, f"{show(cells[row])} {cause}")
    direction = -1 if wall[0] > wall[-1] else 1
    twice = np.flatnonzero(naive & (second_pass < offsets))[::direction]
    repeats = np.delete(twice, np.unique(wall[twice], return_index=True)[1])
    offsets[repeats] = second_pass[repeats]
    in_order = any((direction * np.diff(times) >= 0).all() for times in (wall, wall - offsets))
    if repeats.size and not in_order:
        row = int(repeats[0])
        cause = "happens twice and the rows are out of order; sort them, or add offsets from UTC"
        raise body.error(row, f"{show(cells[row])} {cause}")
    return offsets


def _refuse_repeats(
    starts: Ints, rows: Ints, cells: Sequence[str], body: Records, naive: bool
) -> None:
    if (repeated := np.diff(starts) == 0).any():
        first, again = rows[repeated.argmax() :][:2].tolist()
        hint = "; if the clocks go back here, set series.timezone" if naive else ""
        cause = f"repeats the time on line {body.lines[first]}{hint}"
        raise body.error(again, f"{show(cells[again])} {cause}")


def _even_edges(
    starts: Ints, rows: Ints, cells: Sequence[str], body: Records, format: CsvFormat, naive: bool
) -> Ints:
    """Edges at the file's commonest step, through any gaps that may be filled."""
    steps = np.diff(starts)
    lengths, counts = np.unique(steps, return_counts=True)
    step = int(lengths[counts.argmax()]) if steps.size else _HOUR
    if (steps % step).any():
        at, remedy = int((steps % step != 0).argmax()), "rows must be evenly spaced"
    elif (steps > step).any() and format.missing == "error":
        at, remedy = int((steps > step).argmax()), f"this is a gap; {FILL_HINT}"
        if naive and steps[at] == step + _HOUR:
            remedy += "; if the clocks go forward here, set series.timezone"
    elif (steps // step - 1).sum() > MAX_STEPS:
        at, remedy = int(steps.argmax()), f"gaps of over {MAX_STEPS:,} rows are not filled"
    else:
        return np.arange(starts[0], starts[-1] + 2 * step, step, dtype=np.int64)
    before, row = rows[at : at + 2].tolist()
    raise body.error(
        row,
        f"{show(cells[row])} comes {_duration(int(steps[at]))} after line {body.lines[before]}, "
        f"but the file's step is {_duration(step)}: {remedy}",
    )


def _moment(seconds: int) -> datetime:
    return _EPOCH + timedelta(seconds=seconds)


def _offset(moment: datetime) -> int:
    return int((moment.utcoffset() or timedelta()).total_seconds())


def _duration(seconds: int) -> str:
    size, unit = next(
        pair for pair in ((_HOUR, "h"), (60, "min"), (1, "s")) if not seconds % pair[0]
    )
    return f"{seconds // size} {unit}"
