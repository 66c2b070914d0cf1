"""Linear limits on weighted sums of branch flows, such as ratings and post-contingency limits."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from controllers.solvers.expression import Expr
from controllers.solvers.model import Model, Solution
from simulator.data.arrays import Array

FlowsAt = Callable[[Array], Expr]
"""Maps a branch-by-step mask to a model's real flows, or their limits, at the masked entries."""


@dataclass(frozen=True, eq=False)
class LinearLimits:
    """low <= weights x flows + relief <= high    [MW]

    A rating has a weight of 1 on its own branch. A limit after an outage adds the outage's
    distribution factors. Only the limits that are monitored are rows of the model.
    """

    name: str
    monitored: Array
    """Whether each limit is in the model; limit by step."""
    weights: sparse.csr_array
    """A row for each monitored pair of limit and step, and a column for each branch and step."""

    @classmethod
    def on_branches(cls, name: str, monitored: Array) -> Self:
        """Limits on single flows, such as ratings."""
        flows = np.flatnonzero(monitored)
        entries = np.ones(len(flows)), flows, np.arange(len(flows) + 1)
        return cls(name, monitored, sparse.csr_array(entries, (len(flows), monitored.size)))

    def add(self, model: Model, flows_at: FlowsAt, relief: Expr, low: Any, high: Any) -> None:
        """Add the constraints low <= weighted sum of flows + `relief` <= high, in MW.

        `flows_at` gives the flows' expressions. `relief` is from slacks and corrective actions.
        """
        weights, steps = self.weights, self.monitored.shape[1]
        is_used = np.bincount(weights.indices, minlength=weights.shape[1]) > 0
        entries = weights.data, (is_used.cumsum() - 1)[weights.indices], weights.indptr
        on_used = sparse.csr_array(entries, (weights.shape[0], is_used.sum()))
        sums = flows_at(is_used.reshape(-1, steps)).left_multiplied(on_used)
        model.constrain(self.name, sums + relief, low, high, self.monitored)

    def flow_prices(self, solution: Solution) -> Array:
        """The congestion price on each flow, from the limits' duals; branch by step."""
        duals = solution.dual(self.name)[self.monitored]
        return np.asarray(duals @ self.weights).reshape(-1, self.monitored.shape[1])
