"""A branch's apparent power, taken apart so that its real flow can be changed alone."""

from typing import NamedTuple, Self

import numpy as np

from simulator.data.arrays import Array


class BranchFlows(NamedTuple):
    real_mw: Array
    """At the middle, away from the from end."""
    losses_mw: Array
    reactive_mvar: Array
    """At the end that has more."""

    @classmethod
    def of(cls, from_mva: Array, to_mva: Array) -> Self:
        reactive = np.maximum(np.abs(from_mva.imag), np.abs(to_mva.imag))
        return cls((from_mva - to_mva).real / 2, (from_mva + to_mva).real, reactive)

    def size_mva(self, real_mw: Array) -> Array:
        """At the fuller end, if this were the real flow."""
        larger_mw = np.abs(real_mw) + np.abs(self.losses_mw) / 2
        return np.asarray(np.hypot(larger_mw, self.reactive_mvar))

    def room_mw(self, limit_mva: Array) -> Array:
        """The real flow at which that size is the limit."""
        squared = (limit_mva**2 - self.reactive_mvar**2).clip(0)
        return np.asarray(np.sqrt(squared) - np.abs(self.losses_mw) / 2).clip(0)
