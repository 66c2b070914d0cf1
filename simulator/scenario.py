"""What is simulated: a grid, a clock, series and events, all validated and immutable."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import timedelta
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self

import numpy as np
import pandas as pd

from simulator import views
from simulator.grid import Array, Grid, ReadOnly
from simulator.settings import Settings, merged
from simulator.stored import Stored

PLAN_EVERY_HOURS = 24

Study = Literal[
    "flow", "optimum", "reserve", "duration", "commitment", "ac", "ac plant", "regulators"
]
"""What a case is used for: a power flow at its set points; any optimisation; one that holds
reserve, lasts over an hour, or starts and stops units; an optimisation or a simulation on the AC
network; such a simulation; or one in which taps and shunts regulate."""


@dataclass(frozen=True)
class Clock:
    start: np.datetime64
    step_minutes: int
    """A divisor or a multiple of 60 that divides a day."""
    steps: int
    horizon_steps: int
    is_utc: bool = False
    """Whether the input carried offsets, so that times are UTC and not a local clock's."""

    @property
    def step_hours(self) -> float:
        return self.step_minutes / 60

    @property
    def day_steps(self) -> int:
        return PLAN_EVERY_HOURS * 60 // self.step_minutes

    def days(self) -> list[range]:
        """The steps that each day-ahead plan governs."""
        firsts = range(0, self.steps, self.day_steps)
        return [range(first, min(first + self.day_steps, self.steps)) for first in firsts]

    def plan_steps(self, horizon_hours: int) -> int:
        """A plan covers its horizon and, to the whole hour, the last window of its day."""
        windows = PLAN_EVERY_HOURS + np.ceil((self.horizon_steps - 1) * self.step_hours)
        return int(np.ceil(max(horizon_hours, windows) * 60 / self.step_minutes))

    def time_at(self, step: int | Array) -> Array:
        return np.asarray(self.start + step * np.timedelta64(60 * self.step_minutes, "s"))

    def step_at(self, time: np.datetime64) -> float:
        return float((time - self.start) / np.timedelta64(self.step_minutes, "m"))


@dataclass(frozen=True, eq=False)
class Series(ReadOnly):
    """MW by device and step, from the clock's start.

    The arrays cover the run and, as far as the data go, the last plan and window beyond it.
    """

    forecast: Array
    """The day-ahead forecast."""
    actual: Array
    """What happens, before any `Scaling`."""
    curve: Array
    """The forecast that updates start from. Where the forecast is coarser than the actuals, a
    line through its intervals' midpoints, so that its stairs are not mistaken for errors."""
    error_before: Array
    """Actual minus curve in the step before the start, by device; 0 where that is unknown."""

    def cut(self, columns: slice) -> Self:
        arrays = {name: getattr(self, name)[:, columns] for name in ("forecast", "actual", "curve")}
        return replace(self, **arrays)


@dataclass(frozen=True, eq=False)
class Updates(ReadOnly):
    """Forecasts that someone issued, for some of the buses or of the renewables."""

    rows: Array
    steps: Array
    """The step from which each issue is known, in rising order."""
    mw: Array
    """Row by issue by the steps from that one on: the newest value so far, or NaN if none is."""

    def newest(self, now: Array, steps: Array) -> Array:
        """Row by pair: what is known at each of `now` about each of `steps`, or NaN."""
        issue = np.searchsorted(self.steps, now, "right") - 1
        ahead = steps - self.steps[issue]
        is_covered = (issue >= 0) & (ahead < self.mw.shape[2])
        return np.where(is_covered, self.mw[:, issue, ahead * is_covered], np.nan)


@dataclass(frozen=True)
class Scaling:
    """A factor on the actuals of one area, or of all areas."""

    target: Literal["wind", "solar", "demand"]
    area: int | str | None
    factor: float
    start: np.datetime64
    end: np.datetime64


@dataclass(frozen=True)
class Outage:
    target: Literal["generator", "branch"]
    row: int
    start: np.datetime64
    end: np.datetime64


@dataclass(frozen=True)
class PolicyTable:
    """A policy as a scenario states it: what it starts from, and the keys that it changes."""

    base: str | None
    keys: Mapping[str, Any]


class Overrides(dict[str, Any]):
    """Dotted keys with their values, and the folder from which their relative paths start."""

    def __init__(self, keys: Mapping[str, Any], folder: Path) -> None:
        super().__init__(keys)
        self.folder = folder


class Origin(NamedTuple):
    """The arguments of `load`. Where its source was a scenario, that one's origin stands here."""

    source: "Origin | str | Path"
    overrides: Overrides

    @property
    def root(self) -> str | Path:
        """The built-in or file that all starts from."""
        return self.source.root if isinstance(self.source, Origin) else self.source

    @property
    def layers(self) -> list[Overrides]:
        """The lowest first."""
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
    demand: Series
    renewable: Series
    cost_factor: Array
    """Multiplies each unit's operating cost; generator by step, as long as the series."""
    settings: Settings
    events: tuple[Scaling | Outage, ...] = ()
    seed: int = 0
    resolved: str = "{}"
    """Every key of the scenario file with the value in force, as JSON."""
    is_snapshot: bool = False
    """Whether it has neither series nor a stated span; `opf` then solves one hour."""
    cost_faults: tuple[str, ...] = ()
    """Why units' costs cannot be optimised. Such a scenario loads, and does not run."""
    refusals: Mapping[Study, tuple[str, ...]] = field(default_factory=dict)
    """What else of the case keeps it from each kind of study."""
    origin: Origin | None = None
    """With which it is loaded again under other keys."""
    renewable_minimum: Series | None = None
    """Output that cannot be curtailed, where it varies; else the renewables' `min_mw` holds."""
    files: Mapping[tuple[str, ...], Path] = field(default_factory=dict)
    """Where each file that a key names was read from."""
    policies: Mapping[str, PolicyTable] = field(default_factory=dict)
    first_step: int = 0
    """The step that the series' first column stands for. Only an `excerpt` begins later."""
    history: tuple[Series, ...] = ()
    """Demand and renewables in the steps before the run, if any are known; NaN where not."""
    updates: tuple[Updates | None, ...] = ()
    """Of demand and of the renewables, if either has any."""
    reserve: Series | None = None
    """What each reserve product requires, besides any share of demand; None if none does."""
    stored: Stored | None = None
    utc_offsets: tuple[timedelta, ...] = ()
    """Of the input's local clock, if it has any: at the start, and after each change."""

    def table(self, name: str) -> pd.DataFrame:
        """A copy of one table of the grid, with a row for each name.

            scenario.table("generators").groupby("fuel")["max_mw"].sum()

        Args:
            name: "buses", "branches", "generators", "renewables", "storage", "links" or
                "reserves".
        """
        return views.table(self, name)

    def series(self, name: str) -> pd.DataFrame:
        """A copy of one series, by step and by bus or device, as `gridmpc.load` takes it back.

        It reaches beyond the run, as far as the last plan looks. Drawn errors and `[scale]` are
        in it, and events are not.

            error = scenario.series("renewable") - scenario.series("renewable_forecast")

        Args:
            name: "demand", "demand_forecast", "renewable" or "renewable_forecast", in MW; or
                "cost_factor".
        """
        return views.series(self, name)

    def __repr__(self) -> str:
        return views.as_text(self)

    def _repr_html_(self) -> str:
        return views.as_html(self)

    @property
    def data_steps(self) -> int:
        """The step at which the series end."""
        return self.first_step + int(self.demand.actual.shape[1])

    def plan_end(self, day_start: int) -> int:
        """The step at which the plan that is made for a day ends."""
        length = self.clock.plan_steps(self.settings.commitment.horizon_hours)
        return min(day_start + length, self.data_steps)

    def under(self, keys: Mapping[str, Any]) -> Self:
        """The same world, operated with a policy's keys over the scenario's own."""
        own = dict(keys)
        clock = replace(self.clock, **own.pop("time", {}))
        stated = self.settings.model_dump(by_alias=True, exclude_unset=True)
        return replace(self, clock=clock, settings=Settings.model_validate(merged(stated, own)))

    def excerpt(self, day: range) -> Self:
        """With only the series that one day needs, so that it is quick to send to a worker."""
        first = max(day.start - 1, 0)
        columns = slice(first - self.first_step, self.plan_end(day.start) - self.first_step)
        return replace(
            self.with_series_in(columns),
            first_step=first,
            origin=None,
            stored=None,
            history=self.history if self.settings.learns and not day.start else (),
            updates=self.updates if self.settings.forecast.update == "issued" else (),
        )

    def with_series_in(self, columns: slice) -> Self:
        """For the simulator's own use: the caller must say which steps these are."""
        return replace(
            self,
            demand=self.demand.cut(columns),
            renewable=self.renewable.cut(columns),
            renewable_minimum=self.renewable_minimum and self.renewable_minimum.cut(columns),
            reserve=self.reserve and self.reserve.cut(columns),
            cost_factor=self.cost_factor[:, columns],
        )
