"""What is simulated: a grid, a clock, series and events, all validated and immutable."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from datetime import timedelta
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self

import numpy as np
import pandas as pd

from simulator.data.arrays import Array, ReadOnly
from simulator.data.clock import Clock
from simulator.data.series import SERIES, SERIES_BY_KEY, Series, SeriesSpec
from simulator.errors import InputError, warn
from simulator.network.grid import Grid
from simulator.operation.method import Method, choose_method
from simulator.scenario import views
from simulator.scenario.stored import StoredPowerFlow
from simulator.settings import Settings, UserObject, merged

Study = Literal["flow", "optimum", "reserve", "duration", "ac", "ac plant", "regulators"]
"""A use of a case that may be refused: a power flow at its set points; any optimisation; one that
holds reserve, or lasts over an hour; an optimisation or a simulation on the AC network;
such a simulation; or one in which taps and shunts regulate."""


OUTAGE_TABLES = {
    "generator": "generators",
    "branch": "branches",
    "renewable": "renewables",
    "storage": "storage",
    "link": "links",
}
"""The grid's table for each kind of device that can be out of service."""


@dataclass(frozen=True)
class Scaling:
    """An event that multiplies actual wind, solar or demand by a factor, in one area or all."""

    target: Literal["wind", "solar", "demand"]
    area: int | str | None
    factor: float
    start: np.datetime64
    end: np.datetime64


@dataclass(frozen=True)
class Outage:
    target: str
    """The kind of device, which is one of `OUTAGE_TABLES`."""
    row: int
    start: np.datetime64
    end: np.datetime64
    planned: bool = False
    """Whether plans and windows know of it beforehand, and of its end."""


@dataclass(frozen=True)
class PolicyTable:
    """A policy as a scenario file defines it: its base policy, and the keys that it overrides."""

    base: str | UserObject | None
    keys: Mapping[str, Any]


class Overrides(dict[str, Any]):
    """Dotted keys with their values, and the folder from which their relative paths start."""

    def __init__(self, keys: Mapping[str, Any], folder: Path) -> None:
        super().__init__(keys)
        self.folder = folder


class Origin(NamedTuple):
    """The arguments of `load` for a scenario. If it came from another, `source` is its origin."""

    source: "Origin | str | Path"
    overrides: Overrides

    @property
    def root(self) -> str | Path:
        """The built-in name or the file from which the scenario was first loaded."""
        return self.source.root if isinstance(self.source, Origin) else self.source

    @property
    def layers(self) -> list[Overrides]:
        """All the sets of overrides, in the order in which they are applied."""
        return [*(self.source.layers if isinstance(self.source, Origin) else []), self.overrides]


@dataclass(frozen=True, eq=False, repr=False)
class Scenario(ReadOnly):
    """A validated, immutable scenario, as `gridmpc.load` returns it.

    Printing it gives a summary. To change it, load it again under other keys:

        windier = gridmpc.load(scenario, {"scale.wind": 1.5})
    """

    name: str
    grid: Grid
    clock: Clock
    time_series: Mapping[str, Series]
    """The series by name; see `simulator.data.series`. An absent one takes its default."""
    settings: Settings
    events: tuple[Scaling | Outage, ...] = ()
    seed: int = 0
    altered_errors: tuple[str, ...] = ()
    """Those of "demand", "wind" and "solar" whose forecast errors the scenario draws or scales."""
    resolved: str = "{}"
    """Every key of the scenario file with the value in force, as JSON."""
    is_snapshot: bool = False
    """Whether the scenario has neither series nor a time span; `opf` then solves one hour."""
    cost_faults: tuple[str, ...] = ()
    """Why units' costs cannot be optimised. Such a scenario loads, and does not run."""
    refusals: Mapping[Study, tuple[str, ...]] = field(default_factory=dict)
    """The other reasons why the case cannot be used for each kind of study."""
    origin: Origin | None = None
    """How the scenario was loaded, so that it can be loaded again with other keys."""
    files: Mapping[tuple[str, ...], Path] = field(default_factory=dict)
    """Where each file that a key names was read from."""
    policies: Mapping[str, PolicyTable] = field(default_factory=dict)
    first_step: int = 0
    """The step of the series' first column: negative with a warm-up, positive in an `excerpt`."""
    stored: StoredPowerFlow | None = None
    series_reach: tuple[np.datetime64, np.datetime64] | None = None
    """The times from which and until which all series files have values; None without files."""
    stated_warm_up_hours: float | None = None
    utc_offsets: tuple[timedelta, ...] = ()
    """The UTC offsets of the input's local time, if any: at the start, and after each change."""
    clock_changes: tuple[tuple[np.datetime64, timedelta], ...] = ()
    """Each UTC offset in the whole of the series, with the UTC time from which it holds."""

    def table(self, name: str) -> pd.DataFrame:
        """A copy of one table of the grid, with a row for each name.

            scenario.table("generators").groupby("fuel")["max_mw"].sum()

        Args:
            name: "buses", "branches", "generators", "renewables", "storage", "links", "limits"
                or "reserves".
        """
        return views.table(self.grid, name)

    def series(self, name: str) -> pd.DataFrame:
        """A copy of one series, by step and by bus or device, as `gridmpc.load` takes it back.

        It covers any warm-up, and reaches beyond the run as far as the last plan looks. Drawn
        errors and `[scale]` are in it, and events are not.

            error = scenario.series("renewable") - scenario.series("renewable_forecast")

        Args:
            name: "demand", "demand_forecast", "renewable" or "renewable_forecast", in MW;
                or another key of `[series]`, for the devices that have one.
        """
        sides = {key: (specs, "actual") for key, specs in SERIES_BY_KEY.items()}
        sides |= {
            f"{x.name}_forecast": ([x], "forecast") for x in SERIES.values() if x.has_forecast
        }
        if name not in sides:
            raise InputError(f"there is no series {name!r}; the choices are {', '.join(sides)}")
        if len(self.utc_offsets) > 1:
            warn("the clocks change in this series, and its index does not; use tz_convert on it")
        (specs, side), steps = sides[name], np.arange(self.first_step, self.data_steps)
        times = views.time_index(self.clock, self.utc_offsets, steps)
        parts = (
            views.frame(self.values(spec, side, steps), times, getattr(self.grid, spec.table))
            for spec in specs
        )
        whole = pd.concat(parts, axis="columns")
        return whole if specs[0].may_end_with_run else whole.dropna(axis="columns", how="all")

    def __repr__(self) -> str:
        return views.as_text(self.name, self._summary())

    def _repr_html_(self) -> str:
        return views.as_html(self.name, self._summary())

    def _summary(self) -> dict[str, str]:
        series = (x.cut(slice(self.warm_up_steps, None)) for x in (self.demand, self.renewable))
        rows = views.summary(self.grid, self.clock, self.settings, *series)
        rows |= {"Events": str(len(self.events))} if self.events else {}
        return rows | ({"Policies": ", ".join(self.policies)} if self.policies else {})

    @property
    def demand(self) -> Series:
        return self.time_series["demand"]

    @property
    def renewable(self) -> Series:
        return self.time_series["renewable"]

    @cached_property
    def outage_steps(self) -> dict[str, Array]:
        """For each kind of device that has outages, rows of: each outage's device, its start and
        its end in steps, and whether it is planned."""
        found: dict[str, list[tuple[float, ...]]] = {}
        for event in self.events:
            if isinstance(event, Outage):
                times = (self.clock.step_at(time) for time in (event.start, event.end))
                found.setdefault(event.target, []).append((event.row, *times, event.planned))
        return {target: np.transpose(rows) for target, rows in found.items()}

    def values(self, spec: SeriesSpec, side: str, steps: Array) -> Array:
        """A series' "forecast", "curve" or "actual" values, before events; device by step."""
        if series := self.time_series.get(spec.name):
            return np.asarray(getattr(series, side)[:, steps - self.first_step])
        return np.outer(spec.defaults(getattr(self.grid, spec.table)), np.ones(len(steps)))

    def method(self, *, whole_span: bool = False) -> Method:
        """The formulation and solution choices, for a run or for one model of the `whole_span`."""
        side = "actual" if self.settings.forecast.day_ahead == "perfect" else "forecast"
        forecasts = [
            getattr(series, side) for name, series in self.time_series.items() if name != "guide"
        ]
        return choose_method(self.grid, self.clock, self.settings, forecasts, whole_span=whole_span)

    @property
    def data_steps(self) -> int:
        """The step at which the series end."""
        return self.first_step + int(self.demand.actual.shape[1])

    @property
    def warm_up_steps(self) -> int:
        """The steps that a run simulates before the clock's start."""
        return max(-self.first_step, 0)

    def from_warm_up(self) -> Self:
        """The scenario as a run simulates it, with a clock that starts with the warm-up."""
        return replace(self, clock=self.clock.started_earlier(self.warm_up_steps), first_step=0)

    def after_warm_up(self) -> Self:
        """The inverse of `from_warm_up`."""
        steps = self.clock.warm_up_steps
        return replace(self, clock=self.clock.started_earlier(-steps), first_step=-steps)

    def plan_end(self, day_start: int) -> int:
        """The step at which the plan of the day that begins at `day_start` ends."""
        length = self.clock.plan_steps(self.settings.commitment.horizon_hours)
        return min(max(day_start, self.clock.lead_in_steps) + length, self.data_steps)

    def under(self, keys: Mapping[str, Any]) -> Self:
        """A copy of the scenario in which a policy's keys override the settings."""
        own = dict(keys)
        clock = replace(self.clock, **own.pop("time", {}))
        stated = self.settings.model_dump(by_alias=True, exclude_unset=True)
        return replace(self, clock=clock, settings=Settings.model_validate(merged(stated, own)))

    def excerpt(self, day: range) -> Self:
        """A copy with only the data that one day needs, which is quick to send to a worker."""
        first = max(day.start - 1, 0)
        columns = slice(first - self.first_step, self.plan_end(day.start) - self.first_step)
        unused: dict[str, Any] = {"history": None} if day.start else {}
        unused |= {} if self.settings.forecast.update == "issued" else {"issued": None}
        part = self.with_series(lambda series: replace(series.cut(columns), **unused))
        return replace(part, first_step=first, origin=None, stored=None, policies={})

    def with_series(self, change: Callable[[Series], Series]) -> Self:
        """A copy with `change` applied to every series."""
        return replace(self, time_series={k: change(x) for k, x in self.time_series.items()})
