"""Removing the day-ahead forecast's systematic error, by site and time of day.

The mean m of the last days' errors at one site and time of day has the t statistic t. Then

    correction = m x clip(1 - 1 / t^2, 0, 1) x clip(F / 2 - 1, 0, 1)    [MW]

where F is the mean of t^2 over the site's day, which is about 1 if its errors are only noise. The
first factor is the shrinkage of James and Stein, and the second leaves such a site alone.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from simulator.data.arrays import Array
from simulator.operation.spread import ForecastSites
from simulator.scenario.knowledge import Knowledge, Known
from simulator.scenario.past import NO_ERROR_MW, PastSeries, history_length_steps

DAYS, FEWEST_DAYS = 21, 5
NOISE_F = 2
GATE_CLOSURE_HOURS = 12
"""A day's correction uses only errors this much older than its plan, so that slow units can still
be given their notice."""


class BiasEstimator:
    """Keeps the recent errors of the forecast and of its curve, and estimates their bias daily."""

    def __init__(self, known: Knowledge) -> None:
        day, past = known.clock.day_steps, known.past
        self._days = min(DAYS, history_length_steps(known.clock, len(past.actual)) // day)
        self._errors = np.full((2, len(past.actual), (self._days + 1) * day), np.nan, np.float32)
        """By side, site and step, in a ring."""
        past = past.last(self._errors.shape[2])
        steps = np.arange(past.first_step, past.end_step)
        self._record_errors(known, steps, past.actual - np.array([past.forecast, past.curve]))
        self._noted_until, self._bias_mw = known.step, self._estimate_correction(known)

    def corrected(self, known: Knowledge) -> Knowledge:
        """`known`, with the estimated bias removed from its forecast. Call this in every step."""
        if (steps := np.arange(self._noted_until, known.step)).size:
            forecasts = np.array([known.day_ahead(steps), known.curve(steps)])
            self._record_errors(known, steps, known.actuals(steps) - forecasts)
            self._noted_until = known.step
            if known.clock.is_plan_due(known.step):
                self._bias_mw = self._estimate_correction(known)
        return known if self._bias_mw is None else CorrectedKnowledge(known, self._bias_mw)

    def _record_errors(self, known: Knowledge, steps: Array, errors_mw: Array) -> None:
        errors = np.where(known.is_synthetic_error(steps), np.nan, errors_mw)
        self._errors[..., steps % self._errors.shape[2]] = errors

    def _estimate_correction(self, known: Knowledge) -> Array | None:
        """The MW to add to remove the bias, by (forecast, curve), site and step of the day, or
        None.
        """
        day, end = known.clock.day_steps, known.step - known.past.steps_in(GATE_CLOSURE_HOURS)
        steps = np.roll(np.arange(end - self._days * day, end), end % day)
        errors = self._errors[..., steps % self._errors.shape[2]].astype(float)
        errors = errors.reshape(*errors.shape[:2], self._days, day)
        count = np.isfinite(errors).sum(axis=2)
        mean = np.nansum(errors, axis=2) / count.clip(1) * (count >= FEWEST_DAYS)
        squares = np.nansum((errors - mean[:, :, None]) ** 2, axis=2)
        # Under noise, t^2 from n days has the mean (n - 1) / (n - 3), which is divided out here.
        t2 = mean**2 / (squares / (count * (count - 3)).clip(1)).clip(NO_ERROR_MW**2)
        has_error = (np.abs(mean) > NO_ERROR_MW) | (squares > NO_ERROR_MW) & (count >= FEWEST_DAYS)
        f = (t2 * has_error).sum(axis=2) / has_error.sum(axis=2).clip(1)
        bias = mean * (1 - 1 / t2.clip(1)) * np.clip(f / NOISE_F - 1, 0, 1)[..., None] * has_error
        return bias if bias.any() else None


class CorrectedKnowledge(Knowledge):
    """Knowledge whose day-ahead forecast, past and future, has a bias removed."""

    def __init__(self, known: Knowledge, bias_mw: Array) -> None:
        vars(self).update({name: x for name, x in vars(known).items() if name != "past"})
        self._given, self._bias_mw = known, bias_mw

    @cached_property
    def past(self) -> PastSeries:  # type: ignore[override]
        past = self._given.past
        steps = np.arange(past.first_step, past.end_step)
        forecast, curve = (
            self._add_correction(k, x, steps) for k, x in enumerate((past.forecast, past.curve))
        )
        return replace(past, forecast=forecast, curve=curve)

    def day_ahead(self, steps: Array) -> Array:
        return self._add_correction(0, self._given.day_ahead(steps), steps)

    def curve(self, steps: Array) -> Array:
        return self._add_correction(1, self._given.curve(steps), steps)

    def last_errors(self) -> Array:
        if self.step:
            return super().last_errors()
        curve = self._given.past.last(1).curve
        correction = self._add_correction(1, curve, np.array([-1])) - curve
        return np.asarray(self._given.last_errors() - np.nan_to_num(correction[:, 0]))

    def for_users(self, steps: int) -> Known:
        """The `Known` that a user's class receives. Its forecast has no bias correction."""
        return self._given.for_users(steps)

    def _add_correction(self, side: int, mw: Array, steps: Array) -> Array:
        """`mw` plus the bias correction for `steps`, kept between zero and each site's capacity.

        `side` is 0 for the day-ahead forecast, and 1 for its smoothed curve.
        """
        capacity = ForecastSites.from_grid(self.grid).capacity_mw[:, None]
        corrected = mw + self._bias_mw[side][:, steps % self.clock.day_steps]
        return np.asarray(np.clip(corrected, mw.clip(max=0), np.maximum(mw, capacity)))
