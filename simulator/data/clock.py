"""The simulation's time steps."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np

from simulator.data.arrays import Array

PLAN_EVERY_HOURS = 24
LONG_AGO = 10**9
"""A number of steps that stands for "longer ago than matters"."""


@dataclass(frozen=True)
class Clock:
    start: np.datetime64
    step_minutes: int
    """The length of a step: a divisor or a multiple of 60 that divides a day."""
    steps: int
    horizon_steps: int
    is_utc: bool = False
    """Whether the input carried offsets, so that times are UTC and not a local clock's."""
    warm_up_steps: int = 0
    """The first steps, which only settle the state. Days are counted from their end."""

    @property
    def step_hours(self) -> float:
        return self.step_minutes / 60

    @property
    def day_steps(self) -> int:
        return PLAN_EVERY_HOURS * 60 // self.step_minutes

    def started_earlier(self, steps: int) -> Self:
        """The clock with so many more steps of warm-up at its start."""
        return replace(
            self,
            start=self.time_at(-steps).flat[0],
            steps=self.steps + steps,
            warm_up_steps=self.warm_up_steps + steps,
        )

    def day_start(self, step: int) -> int:
        """The first step of the simulated day that holds this step."""
        return max(step - (step - self.warm_up_steps) % self.day_steps, 0)

    @property
    def lead_in_steps(self) -> int:
        """The steps of warm-up before the first whole day. They share that day's plan."""
        return self.warm_up_steps % self.day_steps

    def is_plan_due(self, step: int) -> bool:
        return not step or (step == self.day_start(step) and step != self.lead_in_steps)

    def days(self) -> list[range]:
        """The range of steps of each simulated day. A lead-in counts as a short day."""
        firsts = sorted({0, *range(self.lead_in_steps, self.steps, self.day_steps)})
        return [range(*ends) for ends in pairwise([*firsts, self.steps])]

    def plan_steps(self, horizon_hours: int) -> int:
        """The steps in a plan: its horizon, or more to cover the day's last controller window."""
        windows = PLAN_EVERY_HOURS + np.ceil((self.horizon_steps - 1) * self.step_hours)
        return int(np.ceil(max(horizon_hours, windows) * 60 / self.step_minutes))

    def time_at(self, step: int | Array) -> Array:
        return np.asarray(self.start + step * np.timedelta64(60 * self.step_minutes, "s"))

    def step_at(self, time: np.datetime64) -> float:
        return float((time - self.start) / np.timedelta64(self.step_minutes, "m"))


def whole_steps(hours: Array, step_hours: float) -> Array:
    """Durations in hours as numbers of steps, rounded up."""
    return np.asarray(np.ceil(np.minimum(hours / step_hours, LONG_AGO) - 1e-9).astype(int))
