"""Branch flows split into real power, losses and reactive power, to relate MW to MVA limits."""

from typing import NamedTuple, Self

import numpy as np

from simulator.data.arrays import Array


class BranchFlows(NamedTuple):
    real_mw: Array
    """The real flow at the branch's midpoint, positive from the from end to the to end."""
    losses_mw: Array
    reactive_mvar: Array
    """The larger magnitude of the reactive flows at the two ends."""

    @classmethod
    def of(cls, from_mva: Array, to_mva: Array) -> Self:
        reactive = np.maximum(np.abs(from_mva.imag), np.abs(to_mva.imag))
        return cls((from_mva - to_mva).real / 2, (from_mva + to_mva).real, reactive)

    def size_mva(self, real_mw: Array) -> Array:
        """The apparent power at the more loaded end, if the real flow were `real_mw`."""
        larger_mw = np.abs(real_mw) + np.abs(self.losses_mw) / 2
        return np.asarray(np.hypot(larger_mw, self.reactive_mvar))

    def room_mw(self, limit_mva: Array) -> Array:
        """The largest real flow that keeps the apparent power within `limit_mva`."""
        squared = (limit_mva**2 - self.reactive_mvar**2).clip(0)
        return np.asarray(np.sqrt(squared) - np.abs(self.losses_mw) / 2).clip(0)
