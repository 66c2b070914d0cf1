"""The sample of spans that a sweep runs: which they are, and in what order they are added."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta, timezone
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd

from simulator.data.arrays import Array
from simulator.errors import InputError
from simulator.scenario.definition import Scenario
from simulator.trace.provenance import digest

WARM_UP_HOURS = 6
MIN_SPANS = 2
SPAN_KEYS = (("time", "start"), ("time", "hours"))
"""The keys that make a span, and so cannot be varied beside spans."""


@dataclass(frozen=True)
class SpanSample:
    starts: tuple[pd.Timestamp, ...]
    """The start of each span on the simulation's clock, in the order of time."""
    order: tuple[int, ...]
    """The order in which to run them. However early it is cut short, it covers the dates evenly."""
    hours: float
    series_start: pd.Timestamp | None
    zone: timezone | None

    @classmethod
    def of(cls, scenario: Scenario, count: Any, between: Sequence[Any] | None) -> Self:
        """Draw `count` of the spans that follow one another between two dates, by the seed."""
        if isinstance(count, bool) or not isinstance(count, Integral) or int(count) < MIN_SPANS:
            raise InputError(
                f"spans: {count!r} is too few for an interval, or no whole number; give at least "
                f"{MIN_SPANS}, and 24 or more for a result to rely on"
            )
        every, hours = (
            all_spans(scenario, between),
            scenario.clock.steps * scenario.clock.step_hours,
        )
        if int(count) > len(every):
            first, last = (_as_text(scenario, x) for x in _period(scenario, between))
            raise InputError(
                f"spans: {count} spans of {hours:g} hours do not fit between {first} and {last}, "
                f"which hold {len(every)}; ask for fewer, or shorten time.hours"
            )
        chosen, order = stratified_sample(len(every), int(count), scenario.seed)
        zone = timezone(scenario.utc_offsets[0]) if scenario.utc_offsets else None
        earliest = pd.Timestamp(scenario.series_reach[0]) if scenario.series_reach else None
        return cls(tuple(every[chosen]), tuple(order.tolist()), hours, earliest, zone)

    def first(self, count: int) -> Self:
        """The sample of the first `count` spans that are run."""
        kept = sorted(self.order[:count])
        starts, order = (self.starts[x] for x in kept), map(kept.index, self.order[:count])
        return type(self)(tuple(starts), tuple(order), self.hours, self.series_start, self.zone)

    def warm_up_steps(self, span: int, step_minutes: int, stated_hours: float | None) -> int:
        """A span's warm-up, which is shorter where the series do not reach back far enough."""
        hours = WARM_UP_HOURS if stated_hours is None else stated_hours
        steps, step = (
            int(np.ceil(hours * 60 / step_minutes - 0.01)),
            timedelta(minutes=step_minutes),
        )
        if self.series_start is None:
            return steps
        return min(steps, int((self.starts[span] - self.series_start) // step))

    def keys(self, span: int, warm_up_hours: float, seed: int | None) -> dict[str, Any]:
        """The scenario keys of one span. With a `seed`, it draws errors of its own from that."""
        start = self.starts[span].to_pydatetime()
        start = start if self.zone is None else self.zone.fromutc(start.replace(tzinfo=self.zone))
        keys = {"time.start": start, "time.hours": self.hours, "time.warm_up_hours": warm_up_hours}
        own_seed = int(digest((seed, self.starts[span].isoformat()))[:12], 16)
        return keys if seed is None else keys | {"seed": own_seed}


def all_spans(scenario: Scenario, between: Sequence[Any] | None) -> pd.DatetimeIndex:
    """The starts of the spans that follow one another between two dates. By default they fill the
    series, in step with the scenario's own start."""
    (first, last), clock = _period(scenario, between), scenario.clock
    length = pd.Timedelta(minutes=clock.steps * clock.step_minutes)
    if between is None:
        day = pd.Timedelta(days=1)
        first += (pd.Timestamp(clock.start) - first) % min(length, day)
    return pd.DatetimeIndex(first + length * np.arange(max((last - first) // length, 0)))


def stratified_sample(size: int, count: int, seed: int) -> tuple[Array, Array]:
    """`count` of the numbers below `size`, in rising order, and an order in which to use them.

    One is drawn from each of `count` equal strata, and all are equally likely: this is the ordered
    pivotal method of Deville and Tillé (1998). The order halves the gaps, round after round.
    """
    rng, chosen = np.random.default_rng([seed, size, count]), []
    holder, held = 0, 0  # The number that holds the stratum's probability so far, times `size`.
    for number in range(size):
        if held + count < size:
            held += count
            holder = number if rng.random() * held < count else holder
        else:
            is_new = rng.random() * (2 * size - held - count) >= size - count or not held
            chosen.append(number if is_new else holder)
            holder, held = holder if is_new else number, held + count - size
    halving = sorted(range(count), key=lambda number: f"{number:032b}"[::-1])
    return np.sort(chosen), (np.array(halving) + rng.integers(count)) % count


def _period(scenario: Scenario, between: Sequence[Any] | None) -> tuple[pd.Timestamp, pd.Timestamp]:
    """The times between which spans lie, on the simulation's clock. Without series or dates, that
    is the year of the scenario's start."""
    reach = scenario.series_reach and tuple(map(pd.Timestamp, scenario.series_reach))
    if between is None:
        start = pd.Timestamp(scenario.clock.start)
        year = (start + (offset := _offset_at(scenario, start))).year
        first, last = reach or (pd.Timestamp(x, 1, 1) - offset for x in (year, year + 1))
        return first, last
    if isinstance(between, str) or not isinstance(between, Sequence) or len(between) != 2:
        raise InputError("between: should be two dates, such as 2020-01-01 and 2020-12-31")
    first, _ = _read_time(scenario, between[0])
    last, is_day = _read_time(scenario, between[1], is_last=True)
    if last <= first:
        raise InputError(f"between: {between[1]} is not after {between[0]}")
    if reach and (first < reach[0] or last > reach[1] + pd.Timedelta(days=int(is_day))):
        raise InputError(
            f"between: {between[0]} to {between[1]} is not within the series, which reach from "
            f"{_as_text(scenario, reach[0])} to {_as_text(scenario, reach[1])}"
        )
    return (max(first, reach[0]), min(last, reach[1])) if reach else (first, last)


def _read_time(scenario: Scenario, value: Any, is_last: bool = False) -> tuple[pd.Timestamp, bool]:
    """A time on the simulation's clock, and whether it was given as a whole day. Such a day stands
    for its start or, if it `is_last`, for its end."""
    try:
        time = pd.Timestamp(datetime.fromisoformat(str(value)))
    except ValueError:
        raise InputError(f"between: {value!r} is no date; write it as 2020-01-31") from None
    is_day = type(value) is date or len(str(value)) <= len("2020-01-31")
    if time.tzinfo:
        return time.tz_convert(None), is_day
    time += pd.Timedelta(days=int(is_day and is_last))
    return time - _offset_at(scenario, time - _offset_at(scenario, time)), is_day


def _offset_at(scenario: Scenario, time: pd.Timestamp) -> timedelta:
    """How far local time is ahead of the simulation's clock at this time."""
    changes = scenario.clock_changes
    passed = sum(since <= time.to_datetime64() for since, _ in changes[1:])
    return changes[passed][1] if changes else timedelta(0)


def _as_text(scenario: Scenario, time: pd.Timestamp) -> str:
    return f"{time + _offset_at(scenario, time):%Y-%m-%d %H:%M}"
