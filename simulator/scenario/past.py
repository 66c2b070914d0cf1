"""The recent history of forecasts and actuals, on which forecast errors are fitted."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from simulator.data.arrays import Array
from simulator.data.clock import Clock, whole_steps

LEAD_HOURS = (0.25, 0.5, 0.75, 1, 1.5, 2.25, 3, 4, 6, 8, 12, 18, 24, 36)
"""The lead times at which error models are fitted."""
MAX_ORIGINS = 2000
NO_ERROR_MW = 1e-6
REMEMBERED_DAYS, REMEMBERED_VALUES = 28, 1_000_000


def history_length_steps(clock: Clock, sites: int) -> int:
    """The number of past steps that a policy keeps: 28 days, or fewer on a very large grid."""
    return max(min(REMEMBERED_DAYS * clock.day_steps, REMEMBERED_VALUES // sites), 2)


@dataclass(frozen=True, eq=False)
class PastSeries:
    """Past forecasts and actuals in MW, or NaN; by site (buses, then renewables) and step."""

    clock: Clock
    first_step: int
    forecast: Array
    curve: Array
    actual: Array

    def __len__(self) -> int:
        return int(self.actual.shape[1])

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "error"}

    @property
    def end_step(self) -> int:
        return self.first_step + len(self)

    @cached_property
    def error(self) -> Array:
        return np.asarray(self.actual - self.curve)

    def with_appended(self, forecast: Array, curve: Array, actual: Array) -> "PastSeries":
        """A copy with these steps appended, and those that are now too old dropped."""
        pairs = (self.forecast, forecast), (self.curve, curve), (self.actual, actual)
        whole = PastSeries(self.clock, self.first_step, *map(np.hstack, pairs))
        return whole.last(history_length_steps(self.clock, len(self.actual)))

    def last(self, steps: int, rows: Array | slice = slice(None)) -> "PastSeries":
        first = max(len(self) - steps, 0)
        sides = (mw[rows, first:] for mw in (self.forecast, self.curve, self.actual))
        return PastSeries(self.clock, self.first_step + first, *sides)

    def at(self, values: Array, steps: Array) -> Array:
        """The columns for `steps` of an array aligned with this history; NaN outside it."""
        column = steps - self.first_step
        is_inside = (column >= 0) & (column < len(self))
        if is_inside.all():
            return values[:, column]
        taken = np.full((len(values), len(steps)), np.nan)
        taken[:, is_inside] = values[:, column[is_inside]]
        return taken

    def trailing_mean(self, values: Array, count: int, apart: int = 1) -> Array:
        """The trailing mean of `count` values, `apart` steps apart, ignoring NaN; 0 if all are."""
        both = np.array([np.nan_to_num(values), ~np.isnan(values)])
        total = both.copy()
        for back in range(apart, min(count * apart, len(self)), apart):
            total[..., back:] += both[..., :-back]
        return np.asarray(total[0] / total[1].clip(1))

    def steps_in(self, hours: float) -> int:
        return int(whole_steps(np.array(hours), self.clock.step_hours))

    def sites_with_error(self) -> Array:
        return np.flatnonzero((np.abs(self.error) > NO_ERROR_MW).any(axis=1))

    def leads(self) -> tuple[int, ...]:
        return tuple(sorted({1, *map(self.steps_in, LEAD_HOURS)}))

    def origins(self, lead: int) -> Array:
        """The past steps from which a forecast at this lead can be checked against its outcome.

        They are evenly spaced, with the same start and spacing for every lead.
        """
        stride = -(-len(self) // MAX_ORIGINS) | 1  # Odd, so as to meet every part of the hour.
        return np.arange(self.first_step + 1, self.end_step - lead + 1, stride)
