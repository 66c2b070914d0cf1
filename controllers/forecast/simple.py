"""Forecast updates that need no fitting."""

from collections.abc import Callable

import numpy as np

from simulator.data.arrays import Array
from simulator.data.clock import LONG_AGO
from simulator.operation.spread import Ensemble, ForecastSites
from simulator.scenario.knowledge import Knowledge

Hindcast = Callable[[Array, Array], Array]
"""Maps past origins and target steps, all at one lead time, to forecast MW by site and pair."""
ERROR_KEPT, WIND_HELD = 0.95, 0.8
"""After one hour: the share of the last error that is left, and the share of the wind's forecast
change that is not yet believed."""
FULL_DOUBT = 0.3
PRIOR_CHANGE = 0.1
"""Each wind farm's record begins with one change, of this share of its capacity, that came true."""


class NoUpdate:
    def fit(self, known: Knowledge) -> None:
        """Fit the method to the history. Only methods that learn do anything here."""

    def day_ahead(self, known: Knowledge, steps: Array) -> Array:
        return known.day_ahead(steps)

    def update(self, known: Knowledge, steps: Array) -> Array:
        return known.day_ahead(steps)

    def age(self, known: Knowledge, steps: Array) -> int:
        """For how many steps the result of `day_ahead` has been known."""
        return LONG_AGO

    def hindcaster(self, known: Knowledge) -> Hindcast:
        """A function that gives the forecasts that `update` would have made in the past."""
        return lambda origins, steps: known.past.at(known.past.forecast, steps)

    def ensembles(self, known: Knowledge, steps: Array) -> list[Ensemble]:
        """The ensembles that the update is the mean of, if any."""
        return []


class PerfectUpdate(NoUpdate):
    def update(self, known: Knowledge, steps: Array) -> Array:
        return known.actuals(steps)

    def hindcaster(self, known: Knowledge) -> Hindcast:
        return lambda origins, steps: known.past.at(known.past.actual, steps)


class IssuedUpdate(NoUpdate):
    """Uses the newest externally issued forecast for each step, or else the day-ahead one."""

    def day_ahead(self, known: Knowledge, steps: Array) -> Array:
        return self.update(known, steps)

    def age(self, known: Knowledge, steps: Array) -> int:
        given, now = known.day_ahead(steps), self.update(known, steps)
        for age in range(known.clock.day_steps):
            if (
                _newest_issue(known, np.full(len(steps), known.step - age - 1), steps, given) != now
            ).any():
                return age
        return LONG_AGO

    def update(self, known: Knowledge, steps: Array) -> Array:
        return _newest_issue(known, np.full(len(steps), known.step), steps, known.day_ahead(steps))

    def hindcaster(self, known: Knowledge) -> Hindcast:
        past = known.past
        return lambda origins, steps: _newest_issue(
            known, origins, steps, past.at(past.forecast, steps)
        )

    def ensembles(self, known: Knowledge, steps: Array) -> list[Ensemble]:
        issued = known.issued(np.full(len(steps), known.step), steps)
        return [Ensemble(rows, mw - mw.mean(axis=0)) for rows, mw in issued if len(mw) > 1]


def _newest_issue(known: Knowledge, origins: Array, steps: Array, day_ahead_mw: Array) -> Array:
    mw = day_ahead_mw.copy()
    for rows, members in known.issued(origins, steps):
        mw[rows] = np.where(np.isnan(mean := members.mean(axis=0)), mw[rows], mean)
    return mw


class PersistenceUpdate(NoUpdate):
    """Assumes that the last measured error persists and decays. At the time T ahead,

        forecast = curve(T) + a(T) (last actual - last curve) - d b(T) (curve(T) - last curve)

    So a wind farm whose forecast changes have not come true, d = 1, is at first expected to stay as
    it is. See `error_decay` for a and b, and `ChangeRecord` for d.
    """

    _changes: "ChangeRecord | None" = None

    def update(self, known: Knowledge, steps: Array) -> Array:
        curve, error = known.curve(steps), known.last_errors()[:, None]
        last = (
            known.actuals(np.array([known.step - 1])) if known.step else known.past.last(1).actual
        )
        last = np.where(np.isnan(last), curve[:, :1], last) if last.size else curve[:, :1] + error
        self._changes = self._changes or ChangeRecord(known)
        self._changes.note(known.step, last - error, error)
        return _persisted_mw(known, self._changes, steps - known.step + 1, curve, error, last)

    def hindcaster(self, known: Knowledge) -> Hindcast:
        past, changes = known.past, ChangeRecord(known)

        def hindcast(origins: Array, steps: Array) -> Array:
            error, last = (past.at(mw, origins - 1) for mw in (past.error, past.actual))
            curve = past.at(past.curve, steps)
            return _persisted_mw(known, changes, steps - origins + 1, curve, error, last)

        return hindcast


class ChangeRecord:
    """How far the changes from step to step in each wind farm's forecast have come true.

    The share that has not is the regression of the error's changes on the curve's. The doubt d is
    that share over `FULL_DOUBT`, at most 1. It is 0 for a forecast that has never been wrong.
    """

    def __init__(self, known: Knowledge) -> None:
        sites, past = ForecastSites.from_grid(known.grid), known.past
        self._rows = np.flatnonzero(sites.kind == "wind")
        self._missed = np.zeros(len(self._rows))
        self._squares = (PRIOR_CHANGE * sites.capacity_mw[self._rows]) ** 2
        self._add(np.array([past.curve[self._rows], past.error[self._rows]]))
        self._step = known.step
        self._last: Array | None = None

    def note(self, step: int, curve: Array, error: Array) -> None:
        """Add the curve and the error of the step before `step`, unless they are known already."""
        latest = np.array([curve[self._rows], error[self._rows]])
        if self._last is not None and step == self._step + 1:
            self._add(np.concatenate([self._last, latest], axis=2))
        self._step, self._last = step, latest

    def doubt(self, sites: int) -> Array:
        share = np.clip(self._missed / self._squares.clip(1e-12) / FULL_DOUBT, 0, 1)
        return np.bincount(self._rows, share, sites)

    def _add(self, curve_and_error: Array) -> None:
        curve, error = np.diff(curve_and_error, axis=2)
        self._missed = self._missed - np.nansum(curve * error, axis=1)
        self._squares = self._squares + np.nansum(curve**2 + 0 * error, axis=1)


def _persisted_mw(
    known: Knowledge, changes: ChangeRecord, leads: Array, curve: Array, error: Array, last: Array
) -> Array:
    error_ahead = error_decay(known, leads) * error
    if known.settings.forecast.fade_per_hour is None:
        held = changes.doubt(len(curve))[:, None] * error_decay(known, leads, WIND_HELD)
        error_ahead = error_ahead - held * (curve - last + error)
    return curve_plus_error_mw(known, curve, error_ahead, last)


def error_decay(known: Knowledge, leads: Array, after_an_hour: float = ERROR_KEPT) -> Array:
    """The share of the last measured error that is expected to remain at these lead times.

    It is the share after an hour to the power 2 T^2 / (1 + T), with T in hours. That is flat at
    first, since wind is smooth over minutes. `fade_per_hour` makes it a plain exponential.
    """
    hours, fade = known.clock.step_hours * leads, known.settings.forecast.fade_per_hour
    return np.asarray(
        after_an_hour ** (2 * hours**2 / (1 + hours)) if fade is None else fade**hours
    )


def curve_plus_error_mw(
    known: Knowledge,
    curve_mw: Array,
    error_mw: Array,
    last_mw: Array | float,
    is_usual: Array | bool = False,
) -> Array:
    """The day-ahead curve plus the expected errors, clipped to what is physically possible.

    No site is below zero unless it was last measured there, and no renewable above its capacity.
    Solar is zero where the curve is, unless output `is_usual` at that time of day.
    """
    sites = ForecastSites.from_grid(known.grid)
    lowest = np.minimum(curve_mw, np.where(last_mw < 0, -np.inf, 0))
    highest = np.maximum(sites.capacity_mw[:, None], curve_mw)
    highest[(sites.kind == "solar")[:, None] & (curve_mw == 0) & np.logical_not(is_usual)] = 0
    return np.asarray(np.minimum(np.maximum(curve_mw + error_mw, lowest), highest))
