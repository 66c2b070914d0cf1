"""The simulation's time steps."""

from dataclasses import dataclass

import numpy as np

from simulator.data.arrays import Array

PLAN_EVERY_HOURS = 24
LONG_AGO = 10**9
"""In steps."""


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


def whole_steps(hours: Array, step_hours: float) -> Array:
    """The fewest steps that last this long."""
    return np.asarray(np.ceil(np.minimum(hours / step_hours, LONG_AGO) - 1e-9).astype(int))
