"""Whether stamps start or end their intervals, and how long stated intervals are."""

import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from scenarios.series.csv.format import SeriesFormat
from scenarios.series.csv.headers import Edge, stated_edge, words
from scenarios.series.csv.records import Records, show
from scenarios.series.csv.stamps import DAY_SECONDS, HOUR_SECONDS, Ints
from scenarios.series.csv.times import Times, commonest_step
from simulator.errors import InputError

_ENDS_BY_CUSTOM = ("settlementdate", "intervaldatetime")  # in the Australian market's files
_END_OF_DAY = re.compile(r"[ T]24(?::00|00\b)")
# "The period ending 31 March" dates a report, and says nothing about its stamps.
_EDGE_IN_PROSE = re.compile(
    r"(?P<negation>\bnot )?\b(?!period ending:? (?:on )?(?:[a-z]+ )?\d)"
    r"(?P<phrase>(?:hour|interval|period)s?[ _-]?(?:end|beginn|start)(?:ing|ed)?\b|(?-i:HE\b)"
    r"|(?:end|beginning|start) of (?:the |each |its |their )?(?:hour|interval|period))",
    re.I,
)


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
