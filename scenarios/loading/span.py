"""Finds when a run starts and ends, from the [time] keys and the extent of the series."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import groupby

import numpy as np

from scenarios.keys.schema import ScenarioFile, TimeKeys
from scenarios.reading.limits import MAX_CELLS, MAX_STEPS
from scenarios.reading.problems import Key, Problems
from scenarios.series.csv.zones import ambiguous_dst_message, timezone_toml_hint
from scenarios.series.records import DAY, DEFAULT_START, HOUR, SeriesRecord, SeriesRecords
from simulator.data.arrays import Array
from simulator.data.clock import Clock
from simulator.data.series import SERIES_BY_NAME
from simulator.errors import InputError, warn
from simulator.network.grid import Grid

MIN_DATE, MAX_DATE = np.datetime64("1678-01-01"), np.datetime64("2262-01-01")


@dataclass(frozen=True, eq=False)
class LocalTime:
    """The user's time zone: `offsets[i]` from UTC holds from the UTC time `changes[i]` on."""

    changes: Array
    offsets: Array

    def offset_at(self, utc: Array | np.datetime64) -> Array:
        return np.asarray(self.offsets[np.searchsorted(self.changes[1:], utc, "right")])

    def to_utc(self, local: Array | np.datetime64) -> Array:
        """The UTC times of a local time: one, or none or two when the clocks change."""
        utc = local - np.unique(self.offsets)
        return np.asarray(utc[utc + self.offset_at(utc) == local])


@dataclass(frozen=True)
class RunSpan:
    clock: Clock
    """It starts with the warm-up, if there is one."""
    data_steps: int
    """The steps of data to load: the run's, and those after it that its last plan looks at."""
    local: LocalTime | None
    """The user's time zone, or None if no time has a UTC offset."""
    series_reach: tuple[np.datetime64, np.datetime64] | None = None

    def utc_offsets(self) -> tuple[timedelta, ...]:
        if self.local is None:
            return ()
        offsets = self.local.offset_at(self.clock.time_at(np.arange(self.data_steps)))
        return tuple(offset for offset, _ in groupby(offsets.astype("timedelta64[s]").tolist()))

    def clock_changes(self) -> tuple[tuple[np.datetime64, timedelta], ...]:
        if self.local is None:
            return ()
        offsets = self.local.offsets.astype("timedelta64[s]").tolist()
        return tuple(zip(self.local.changes, offsets, strict=True))

    def step_edges(self) -> Array:
        """The times between steps, from one step before the run to the end of its series."""
        return self.clock.time_at(np.arange(-1, self.data_steps + 1))

    def local_time(self, time: Array | np.datetime64) -> Array:
        return np.asarray(time if self.local is None else time + self.local.offset_at(time))


def simulation_time(time: datetime, local: LocalTime | None, place: str) -> np.datetime64:
    """Convert a user's time to the simulation's time. With no UTC offset, it is local time."""
    shown = np.datetime64(time.replace(tzinfo=None), "s")
    if (offset := time.utcoffset()) is not None:
        if local is None:
            raise InputError(
                f"{place}: {time.isoformat()} has a UTC offset, and the scenario's other times "
                "have none; remove it, or give the series' zone as series.timezone"
            )
        return shown - np.timedelta64(offset, "s")
    if local is None:
        return shown
    if len(readings := local.to_utc(shown)) != 1:
        cause = "happens twice" if len(readings) else "is skipped"
        raise InputError(f"{place}: {shown} {cause} when the clocks change; give its UTC offset")
    return np.datetime64(readings[0])


def find_span(
    keys: ScenarioFile,
    grid: Grid,
    series: Mapping[str, SeriesRecords],
    has_shape: bool,
    problems: Problems,
) -> RunSpan:
    """Find the run's clock and the steps of data to load, and check that the series cover them."""
    time, step = keys.time, np.timedelta64(60 * keys.time.step_minutes, "s")
    records = tuple(record for own in series.values() for record in own.all_records)
    local = _time_zone(time, records)
    place = problems.place(("time", "warm_up_hours"))
    warm_up = (
        _whole_steps(time.warm_up_hours, time.step_minutes, place) if time.warm_up_hours else 0
    )
    start = _start_time(time, local, records, warm_up * step, problems.place(("time", "start")))
    shortest = min(records, key=lambda record: record.edges[-1], default=None)
    available = int((shortest.edges[-1] - start) // step) if shortest else None
    if time.hours is None:
        steps = _default_steps(records, start, step, local, problems)
    else:
        steps = _whole_steps(time.hours, time.step_minutes, problems.place(("time", "hours")))
    if shortest and available is not None and steps > available:
        key: Key = ("time", "hours" if available > 0 else "start")
        raise InputError(
            f"{problems.place(key)}: the run lasts from {_time_text(start, local)} to "
            f"{_time_text(start + steps * step, local)}, but {shortest.path} ends at "
            f"{_time_text(shortest.edges[-1], local)}"
        )
    start, steps = start - warm_up * step, steps + warm_up
    clock = Clock(start, time.step_minutes, steps, time.horizon_steps, local is not None, warm_up)
    wanted = _steps_to_last_plan_end(clock, keys)
    optional = (own for name, own in series.items() if SERIES_BY_NAME[name].may_end_with_run)
    for_the_run = tuple(record for own in optional for record in own.all_records)
    for_plans = tuple(record for record in records if record not in for_the_run)
    ends = [int((record.edges[-1] - start) // step) for record in for_plans]
    data_steps = min(wanted, *ends or [wanted if has_shape else steps])
    data_steps = _steps_before_gaps(for_plans, clock, data_steps)
    _steps_before_gaps(for_the_run, clock, steps)
    _check_size(grid, data_steps, problems.place(("time", "hours")))
    if start < MIN_DATE or clock.time_at(data_steps) > MAX_DATE:
        raise InputError(
            f"{problems.place(('time', 'start'))}: a run from {start} lies outside the years 1678 "
            "to 2261, which are all that a trace's times can hold; shift it by 400 years, which "
            "keeps the calendar"
        )
    if not records:
        return RunSpan(clock, data_steps, local)
    reach = max(x.edges[0] for x in records), min(x.published_until for x in records)
    return RunSpan(clock, data_steps, local, reach)


def _default_steps(
    records: tuple[SeriesRecord, ...],
    start: np.datetime64,
    step: np.timedelta64,
    local: LocalTime | None,
    problems: Problems,
) -> int:
    """The default length of a run in steps: one day, or less if a series ends sooner."""
    steps = max(1, int(_day_length(start, local) // step))
    if not (shortest := min(records, key=lambda record: record.published_until, default=None)):
        return steps
    end = shortest.published_until
    if (available := int((end - start) // step)) > steps:
        cause = f"one day of the series' {available * step / HOUR:g} hours is run"
        problems.warn(("time", "hours"), f"not stated, so {cause}")
    elif 0 < available < steps and end < shortest.edges[-1]:
        cause = f"the run ends at {_time_text(end, local)}, after which {shortest.path} is empty"
        problems.warn(("time", "hours"), f"not stated, so {cause}")
    return max(1, min(steps, available))


def _steps_before_gaps(records: tuple[SeriesRecord, ...], clock: Clock, steps: int) -> int:
    """Cut `steps` at the first missing value after the run. One within the run is refused."""
    refused, nearest = [], None
    for record in records:
        if record.gaps and (gap := record.first_gap(clock.start)) is not None:
            before = int(np.floor(clock.step_at(record.edges[gap])))
            if before < clock.steps:
                refused.append(record.gaps.problem(gap))
            elif before < steps:
                is_the_end = gap >= record.gaps.published_count
                steps, nearest = before, None if is_the_end else record.gaps.place(gap)
    if refused:
        raise InputError(*refused)
    if nearest:
        warn(
            f"{nearest}: a value is missing after the run, so plans look ahead only as far as that"
        )
    return steps


def _check_time_zones(time: TimeKeys, records: tuple[SeriesRecord, ...]) -> None:
    """Refuse a user's series whose UTC offset is unknown, if other times have a known one."""
    for record in records:
        if record.offsets is not None or record.gaps is None:
            continue
        zone, others = record.header_zone, [r for r in records if r.gaps or r.offsets is not None]
        if zone is None:
            for other in others:
                if named := other.header_zone:
                    raise InputError(
                        f"{record.path}: its times name no zone, and those of {other.path} are in "
                        f"{named.name}; give its zone as series.timezone{timezone_toml_hint(named)}"
                    )
        elif (time.start and time.start.tzinfo) or any(
            other.offsets is not None or other.header_zone not in (zone, None) for other in others
        ):
            cause = f"{ambiguous_dst_message(zone)}; set series.timezone"
            raise InputError(f"{record.path}: {cause}{timezone_toml_hint(zone)}")


def _time_zone(time: TimeKeys, records: tuple[SeriesRecord, ...]) -> LocalTime | None:
    _check_time_zones(time, records)
    zoned = [(r, r.offsets) for r in records if r.offsets is not None]
    if not records and time.start and (offset := time.start.utcoffset()) is not None:
        return LocalTime(np.array([DEFAULT_START]), np.array([offset], "timedelta64[s]"))
    if not zoned:
        return None
    if bare := [record for record in records if record.offsets is None]:
        raise InputError(
            f"{bare[0].path}: its times have no UTC offset, and those of {zoned[0][0].path} have; "
            "write all the same way, or, for your own files, give the zone as series.timezone"
        )
    # A file in plain UTC says nothing of the local clock, if another does.
    record, offsets = max(zoned, key=lambda pair: bool(pair[1].any()))
    changes = np.flatnonzero(np.r_[True, offsets[1:] != offsets[:-1]])
    return LocalTime(record.edges[changes], offsets[changes])


def _start_time(
    time: TimeKeys,
    local: LocalTime | None,
    records: tuple[SeriesRecord, ...],
    warm_up: np.timedelta64,
    place: str,
) -> np.datetime64:
    latest = max(records, key=lambda record: record.edges[0], default=None)
    if time.start is None:
        return np.datetime64(latest.edges[0] + warm_up) if latest else DEFAULT_START
    start = simulation_time(time.start, local, place)
    if latest and start - warm_up < latest.edges[0]:
        earlier = f", less the {warm_up / HOUR:g} of time.warm_up_hours," * bool(warm_up)
        raise InputError(
            f"{place}: {_time_text(start, local)}{earlier} is before {latest.path} begins, "
            f"at {_time_text(latest.edges[0], local)}"
        )
    return start


def _day_length(start: np.datetime64, local: LocalTime | None) -> np.timedelta64:
    """The length of the local day from `start`: 23 or 25 hours if the clocks change."""
    if local is None:
        return DAY
    readings = local.to_utc(start + local.offset_at(start) + DAY)
    return np.timedelta64(readings.min() - start) if len(readings) else DAY


def _whole_steps(hours: float, step_minutes: int, place: str) -> int:
    steps = hours * 60 / step_minutes
    if steps > MAX_STEPS:
        raise InputError(f"{place}: {steps:,.0f} steps are over the limit of {MAX_STEPS:,}")
    if round(steps) < 1 or abs(steps - round(steps)) > 0.01:
        raise InputError(f"{place}: {hours:g} is not a whole number of {step_minutes}-minute steps")
    return round(steps)


def _steps_to_last_plan_end(clock: Clock, keys: ScenarioFile) -> int:
    """The number of steps to the end of the last day-ahead plan, for the longest horizon."""
    each = keys.own_and_policy_keys().values()
    longest = replace(clock, horizon_steps=max(own.time.horizon_steps for own in each))
    plan_steps = longest.plan_steps(max(own.commitment.horizon_hours for own in each))
    return clock.days()[-1].start + plan_steps


def _check_size(grid: Grid, steps: int, place: str) -> None:
    """Refuse a run whose arrays would exceed the size limit, reserve by product included."""
    tables = grid.buses, grid.branches, *grid.devices
    devices, products = sum(map(len, tables)), len(grid.reserves) - 1
    by_product = 2 + len(grid.buses) + len(grid.generators) + len(grid.storage)
    if (devices + products * by_product) * steps > MAX_CELLS:
        reserves = f" with {products:,} reserve products" * bool(products)
        raise InputError(
            f"{place}: {devices:,} devices{reserves} times {steps:,} steps is over the limit of "
            f"{MAX_CELLS:,} values; shorten the run or lengthen the step"
        )


def _time_text(time: np.datetime64, local: LocalTime | None) -> str:
    return f"{time}{' UTC' if local else ''}"
