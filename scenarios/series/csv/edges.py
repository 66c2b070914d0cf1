"""Whether stamps start or end their intervals, and how long stated intervals are."""

import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from scenarios.series.csv.headers import Edge, stated_edge, words
from scenarios.series.csv.records import show
from scenarios.series.csv.stamps import DAY_SECONDS, HOUR_SECONDS, Ints
from scenarios.series.csv.times import EDGE_HINT, Times, commonest_step
from simulator.errors import warn

_ENDS_BY_CUSTOM = ("settlementdate", "intervaldatetime")  # in the Australian market's files
_END_OF_DAY = re.compile(r"[ T]24(?::00|00\b)")


def with_edge(times: Times, header: str, key: Edge | None) -> Times:
    """The header's word decides, or else `key`, which is series.stamps, or else the signs."""
    stated = stated_edge(header)
    if _are_days(times) and not any(":" in cell for cell in times.cells):
        if stated == "end":
            cause = "could end its interval as that day begins or as it ends; add the time of day"
            raise times.error(0, cause)
        return times  # a date alone names its day
    if (stated or key or _likely_edge(times, header)) == "start":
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


def _likely_edge(times: Times, header: str) -> Edge:
    """The edge for a header that names none, with a warning if the stamps leave a doubt."""
    if _are_days(times):
        return "start"
    step = commonest_step(times.wall) or 0
    first, last = int(times.wall.min()) % DAY_SECONDS, int(times.wall.max()) % DAY_SECONDS
    late = np.array([bool(_END_OF_DAY.search(cell)) for cell in times.cells])
    edge: Edge = "start"
    if words(header).replace(" ", "").startswith(_ENDS_BY_CUSTOM):
        edge = "end"
        if (first, last + step) != (0, DAY_SECONDS):
            return edge
        row, sign = 0, f"whole days start at midnight, but {show(header)} ends intervals by custom"
    elif late.any():
        edge = "end" if late[times.wall % DAY_SECONDS == 0].all() else "start"
        row = int(late.argmax())
        sign = f"{show(times.cells[row])} suggests that stamps end their intervals"
    elif (first == step and last == 0 and step < DAY_SECONDS / 2) or _closing_midnights(
        times.wall
    ).any():
        row = int(times.wall.argmin())
        sign = "days run from one step past midnight to midnight, as if stamps end their intervals"
    else:
        return edge
    warn(f"{times.body.place(row)}: {sign}; each is read as its interval's {edge}; {EDGE_HINT}")
    return edge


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
