"""Finds the time zone of time stamps that have no UTC offset."""

from dataclasses import replace
from datetime import timedelta, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from scenarios.series.csv.headers import SUMMER_TIME_ZONES, HeaderZone, stated_zone
from scenarios.series.csv.numbers import looks_numeric
from scenarios.series.csv.paste import to_paste
from scenarios.series.csv.records import quoted
from scenarios.series.csv.stamps import DAY_SECONDS, HOUR_SECONDS, Ints
from scenarios.series.csv.times import Times, commonest_step, to_datetime
from simulator.errors import InputError, warn


def assign_time_zone(times: Times, header: str, timezone: str | None) -> Times:
    """Give time stamps with no UTC offset the zone that the header names, or else `timezone`.

    If it is unclear whether the header's zone has daylight saving, the stamps get no zone. They are
    then right as local times, and are refused only where they have to be tied to UTC.
    """
    local, stated = ZoneInfo(timezone) if timezone else None, stated_zone(header)
    if stated is None or not np.isnan(times.offset).any():
        return replace(times, zone=local)
    clock = resolve_zone(times, stated, local)
    if local is None:
        return replace(times, zone=clock, header_zone=stated)
    if clock is None:
        raise InputError(
            f"{times.body.source}: {ambiguous_dst_message(stated)}, and series.timezone is another "
            f"zone; in {quoted(header)}, write an offset such as {stated.clock}, or both names of "
            "the clock, such as CET/CEST"
        )
    return replace(times, zone=clock)


def resolve_zone(times: Times, stated: HeaderZone, local: ZoneInfo | None) -> tzinfo | None:
    """The time zone that a header means, or None if it may or may not have daylight saving."""
    if stated.with_summer_time is None:
        return stated.clock
    noons = np.unique(times.wall // DAY_SECONDS) * DAY_SECONDS + DAY_SECONDS // 2
    days, fixed = [to_datetime(noon) for noon in noons.tolist()], stated.clock.utcoffset(None)
    if local and fixed in {local.utcoffset(days[0].replace(month=n, day=1)) for n in (1, 7)}:
        if {local.utcoffset(day) for day in days} != {fixed}:
            warn(
                f"{times.body.source}: {stated.name} is read as the clock of series.timezone, "
                f"which is not always {stated.name}; for a fixed offset, write {stated.clock}"
            )
        return local
    zone = stated.with_summer_time
    ends = [to_datetime(int(end)) for end in (times.wall.min(), times.wall.max())]
    if {zone.utcoffset(moment) for moment in (*days, *ends)} == {fixed}:
        return stated.clock
    if not (follows := _rows_follow_dst(times, zone)):
        return None
    return zone if any(follows) else stated.clock


def ambiguous_dst_message(stated: HeaderZone) -> str:
    """The message that a header's zone, such as CET, may or may not have daylight saving."""
    return f"{stated.name} may mean {stated.clock} all year, or a clock with summer time"


def timezone_toml_hint(stated: HeaderZone) -> str:
    """TOML for an error message, setting series.timezone to each meaning of a header's zone."""
    if isinstance(stated.clock, ZoneInfo):
        return to_paste("timezone", [stated.clock.key])
    hours = stated.clock.utcoffset(None) / timedelta(hours=1)  # type: ignore[operator]
    if hours % 1:
        return ""
    # The names under Etc count hours west of Greenwich.
    fixed = f"Etc/GMT{-int(hours):+}" if hours else "UTC"
    summer = [stated.with_summer_time.key] if stated.with_summer_time else []
    return to_paste("timezone", [*summer, fixed])


def zones_changing_at(wall: int) -> list[str]:
    """The common time zones in which daylight saving skips or repeats this clock time."""
    return [key for key in SUMMER_TIME_ZONES.values() if _is_dst_change(ZoneInfo(key), wall)]


def _is_dst_change(zone: ZoneInfo, wall: int) -> bool:
    moment = to_datetime(wall)
    return zone.utcoffset(moment) != zone.utcoffset(moment.replace(fold=1))


def _rows_follow_dst(times: Times, zone: ZoneInfo) -> list[bool]:
    """For each daylight-saving change that the rows span, whether they skip or repeat that hour."""
    step, follows = commonest_step(times.wall) or DAY_SECONDS, []
    for hour in _dst_change_hours(times.wall, zone) if step <= HOUR_SECONDS else []:
        near = np.flatnonzero(np.abs(times.wall - hour - HOUR_SECONDS // 2) <= 1.5 * HOUR_SECONDS)
        has_numbers = [any(map(looks_numeric, row)) for row in times.take(near).body.cells()]
        stamps, counts = np.unique(
            times.wall[near][np.flatnonzero(has_numbers)], return_counts=True
        )
        if stamps.size and stamps[0] < hour and stamps[-1] >= hour + HOUR_SECONDS:
            follows.append(bool(np.ptp(counts) or (np.diff(stamps) > HOUR_SECONDS).any()))
    return follows


def _dst_change_hours(wall: Ints, zone: ZoneInfo) -> list[int]:
    """The start of each hour that the zone's clocks skip or repeat, on the days of the rows."""
    nights = np.unique(wall // DAY_SECONDS)[:, None] * DAY_SECONDS + HOUR_SECONDS * np.arange(4)
    return [hour for hour in nights.ravel().tolist() if _is_dst_change(zone, hour)]
