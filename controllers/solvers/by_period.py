"""Lagrangian relaxation in time, which splits an integer model into one small model per period.

Each row that couples periods, low <= a x <= high, leaves the constraints and enters the cost at its
dual y in the linear relaxation, as y (limit - a x). The periods' optima then add up to a bound that
is no lower than that relaxation's. If nothing couples them, it is the optimum.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from controllers.solvers.model import Model, Solution
from controllers.solvers.solve import solve_integer
from simulator.data.arrays import Array

COUPLING_ROW = -1


class DecomposedSolution(NamedTuple):
    x: Array
    """Each period's best point. Together they may violate the rows that couple periods."""
    bound: float


class PeriodDecomposition:
    """Solves each period separately, and caches the answers for a model that gains a few rows."""

    def __init__(self, gap: float, nodes: int, **highs_options: Any) -> None:
        self._gap, self._nodes, self._options = gap, nodes, highs_options
        self._cache: dict[bytes, DecomposedSolution] = {}

    def solve(self, relaxed: Solution) -> DecomposedSolution:
        whole = relaxed.model
        program, blocks = whole.program(), whole.variables.values()
        period = np.concatenate([np.nonzero(block.present)[-1] for block in blocks])
        matrix = sparse.csr_array(program.matrix)
        row = np.repeat(np.arange(whole.rows), np.diff(matrix.indptr))
        row_period = np.full(whole.rows, COUPLING_ROW)
        row_period[row] = period[matrix.indices]
        row_period[row[row_period[row] != period[matrix.indices]]] = COUPLING_ROW

        limit = np.where(relaxed.duals > 0, program.row_low, program.row_high)
        is_priced = (row_period == COUPLING_ROW) & np.isfinite(limit)
        dual = relaxed.duals * is_priced
        cost, x = program.cost - matrix.T @ dual, relaxed.x.copy()
        bound = program.offset + dual[is_priced] @ limit[is_priced]
        # The gap is shared equally, since the duals distort each period's own cost.
        allowed = self._gap * max(abs(relaxed.objective), 1) / (period.max() + 1)
        for own in np.unique(period):
            columns, rows = period == own, row_period == own
            sides = program.low[columns], program.high[columns]
            limits = program.row_low[rows], program.row_high[rows]
            body = matrix[rows][:, columns]
            key = np.concatenate([cost[columns], *sides, *limits, body.data]).tobytes()
            if key not in self._cache:
                model = Model(whole.solver)
                is_integer = program.is_integer[columns]
                point = model.variable("whole", *np.where(is_integer, sides, 0), integer=True)
                point += model.variable("others", *np.where(is_integer, 0, sides))
                model.constrain("own", point.left_multiplied(body), *limits)
                model.minimise(point * cost[columns])
                found = solve_integer(model, 0, self._nodes, mip_abs_gap=allowed, **self._options)
                self._cache[key] = DecomposedSolution(found[point], found.bound)
            x[columns], bound = self._cache[key].x, bound + self._cache[key].bound
        return DecomposedSolution(x, float(bound))
