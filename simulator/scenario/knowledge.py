"""The information available to a policy just before a step, which excludes future actuals."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from simulator.data.arrays import Array
from simulator.data.series import Series
from simulator.data.tables import Table
from simulator.errors import InputError
from simulator.network.grid import Grid
from simulator.operation.spread import ForecastSites
from simulator.scenario import views, world
from simulator.scenario.definition import Scaling, Scenario
from simulator.scenario.past import PastSeries


class Knowledge:
    """The forecasts and past actuals that built-in policies may read, in MW by site and step."""

    def __init__(self, scenario: Scenario, step: int, past: PastSeries | None = None) -> None:
        """`past` is the history from an earlier step's `Knowledge`, which is then extended."""
        self._scenario, self.step = scenario, step
        self.grid, self.clock, self.settings = scenario.grid, scenario.clock, scenario.settings
        self._is_perfect = self.settings.forecast.day_ahead == "perfect"
        self.past = self._initial_history() if past is None else past
        if self.settings.needs_history and (new := np.arange(self.past.end_step, step)).size:
            latest = self.day_ahead(new), self.curve(new), self.actuals(new)
            self.past = self.past.with_appended(*latest)

    def day_ahead(self, steps: Array) -> Array:
        """The day-ahead forecast that the policy is given."""
        if self._is_perfect:
            return world.actuals(self._scenario, steps)
        return world.day_ahead_mw(self._scenario, "forecast", steps)

    def curve(self, steps: Array) -> Array:
        """The day-ahead forecast, smoothed if coarser than the actuals; see `Series.curve`."""
        if self._is_perfect:
            return world.actuals(self._scenario, steps)
        return world.day_ahead_mw(self._scenario, "curve", steps)

    def actuals(self, steps: Array) -> Array:
        """The actual values in past steps. A policy with perfect updates may ask for any step."""
        if steps.max() >= self.step and self.settings.forecast.update != "perfect":
            raise LookupError(f"step {steps.max()} has not been measured before step {self.step}")
        return world.actuals(self._scenario, steps)

    def last_errors(self) -> Array:
        """The previous step's forecast error (actual minus `curve`), by site."""
        if self.step:
            before = np.array([self.step - 1])
            return np.asarray(self.actuals(before) - self.curve(before))[:, 0]
        errors = np.hstack([series.error_before for series in self._series])
        return np.asarray(errors * (not self._is_perfect))

    def issued(self, origins: Array, steps: Array) -> Iterator[tuple[Array, Array]]:
        """Yield the sites of each file of issued forecasts, and the newest forecast of each of
        `steps` as of the matching step in `origins`; member by site by pair, NaN if none."""
        if origins.max() > self.step:
            raise LookupError(f"what is issued after step {self.step} is not known yet")
        for first, series in zip((0, len(self.grid.buses)), self._series, strict=True):
            if series.issued:
                yield first + series.issued.rows, series.issued.newest(origins, steps)

    def is_synthetic_error(self, steps: Array) -> Array:
        """Whether a forecast error is synthetic, made by [errors] or by an event; site by step."""
        kind, times = (
            ForecastSites.from_grid(self.grid).kind,
            self.clock.time_at(np.array([steps, steps + 1])),
        )
        found = np.outer(np.isin(kind, self._scenario.altered_errors), np.ones(len(steps), bool))
        for event in self._scenario.events:
            if isinstance(event, Scaling):
                found |= np.outer(
                    kind == event.target, (times[1] > event.start) & (times[0] < event.end)
                )
        return found

    def for_users(self, steps: int) -> "Known":
        """The `Known` that a user's class receives, with a forecast of the next `steps` steps."""
        past, ahead = self.past, self.day_ahead(np.arange(self.step, self.step + steps))
        times = np.arange(past.first_step, self.step + steps)
        index = views.time_index(self.clock, self._scenario.utc_offsets, times)
        return Known(self.grid, index, past.actual.copy(), np.hstack([past.forecast, ahead]))

    @property
    def _series(self) -> list[Series]:
        return [self._scenario.time_series[spec.name] for spec in world.FORECAST_SERIES]

    def _initial_history(self) -> PastSeries:
        histories = [series.history or series.cut(slice(0)) for series in self._series]
        sides = ("actual",) * 3 if self._is_perfect else ("forecast", "curve", "actual")
        arrays = [np.vstack([getattr(series, side) for series in histories]) for side in sides]
        return PastSeries(self.clock, -arrays[0].shape[1], *arrays)


class Known:
    """What your forecaster or commitment rule may know. Each frame is a copy of its own.

    Attributes:
        time: The start of the step that is about to begin.
        times: The starts of that step and of all others to the end of the day-ahead plan.
    """

    def __init__(self, grid: Grid, index: pd.DatetimeIndex, actual: Array, forecast: Array) -> None:
        self._grid, self._index, self._actual, self._forecast = grid, index, actual, forecast
        self.times = index[actual.shape[1] :]
        self.time = self.times[0]

    def actual(self, name: str) -> pd.DataFrame:
        """The measured MW of "demand" by bus, or of "renewable" by plant, in up to 28 days before
        `time`. It is empty if nothing is known yet."""
        return self._frame(name, self._actual)

    def day_ahead(self, name: str) -> pd.DataFrame:
        """The day-ahead forecast of "demand" or "renewable", over those days and over `times`."""
        return self._frame(name, self._forecast)

    def table(self, name: str) -> pd.DataFrame:
        """One table of the grid, as `Scenario.table` gives it."""
        return views.table(self._grid, name)

    def _frame(self, name: str, mw: Array) -> pd.DataFrame:
        first, devices = sites_of(self._grid, name)
        own = mw[first : first + len(devices)]
        return views.frame(own, self._index[: mw.shape[1]], devices).dropna()


def sites_of(grid: Grid, name: str) -> tuple[int, Table]:
    """The first row of "demand" or "renewable" in arrays by site, and the table of those sites."""
    if name not in ("demand", "renewable"):
        raise InputError(f'there is no series {name!r}; the choices are "demand" and "renewable"')
    return (0, grid.buses) if name == "demand" else (len(grid.buses), grid.renewables)
