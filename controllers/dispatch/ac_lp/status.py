"""Each battery's status, charging or discharging: Felder and Hiskens, section III-A."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from controllers.blocks.storage import IDLE_MW, Batteries
from controllers.solvers.model import Solution
from simulator.data.arrays import Array


@dataclass(frozen=True, eq=False)
class Statuses:
    """A battery that charges and discharges at once is held to the sign of its net power. If it
    then stands idle, it gets the other status. That happens once, or it could flip for ever."""

    direction: Array
    """Battery by step: 1 to charge only, -1 to discharge only, 0 for either."""
    has_flipped: Array

    @classmethod
    def free(cls, batteries: int, steps: int) -> Self:
        return cls(np.zeros((batteries, steps), int), np.zeros((batteries, steps), bool))

    def after(self, batteries: Batteries, solution: Solution) -> Self:
        """Itself, if nothing changes."""
        both = batteries.is_simultaneous(solution)
        is_idle = np.add(*batteries.flows(solution)) <= IDLE_MW
        flips = is_idle & (self.direction != 0) & ~self.has_flipped
        if not both.any() and not flips.any():
            return self
        direction = np.where(both, batteries.direction(solution), self.direction)
        return type(self)(np.where(flips, -direction, direction), self.has_flipped | flips)
