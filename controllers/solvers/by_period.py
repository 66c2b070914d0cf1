"""Lagrangian relaxation in time: an integer model falls apart into one small model for each period.

Each row that joins periods, low <= a x <= high, leaves the constraints and enters the cost at its
dual y in the linear relaxation, as y (limit - a x). The periods' optima then add up to a bound that
is no lower than that relaxation's. Where nothing joins them, it is the optimum.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from controllers.solvers.expression import Expr
from controllers.solvers.model import Model, Solution
from controllers.solvers.solve import solve_integer
from simulator.data.arrays import Array

JOINING = -1


class Apart(NamedTuple):
    x: Array
    """Each period's best point. Together they may break the rows that join them."""
    bound: float


class ByPeriod:
    """It remembers each period's answer, for a model that comes again with a few more rows."""

    def __init__(self, gap: float, nodes: int, **highs_options: Any) -> None:
        self._gap, self._nodes, self._options = gap, nodes, highs_options
        self._known: dict[bytes, Apart] = {}

    def solve(self, relaxed: Solution) -> Apart:
        whole = relaxed.model
        program, blocks = whole.program(), whole.variables.values()
        period = np.concatenate([np.nonzero(block.present)[-1] for block in blocks])
        matrix = sparse.csr_array(program.matrix)
        row = np.repeat(np.arange(whole.rows), np.diff(matrix.indptr))
        row_period = np.full(whole.rows, JOINING)
        row_period[row] = period[matrix.indices]
        row_period[row[row_period[row] != period[matrix.indices]]] = JOINING

        limit = np.where(relaxed.duals > 0, program.row_low, program.row_high)
        is_priced = (row_period == JOINING) & np.isfinite(limit)
        dual = relaxed.duals * is_priced
        cost, x = program.cost - matrix.T @ dual, relaxed.x.copy()
        bound = program.offset + dual[is_priced] @ limit[is_priced]
        # The gap is shared equally, for a period's own cost now means little.
        allowed = self._gap * max(abs(relaxed.objective), 1) / (period.max() + 1)
        for own in np.unique(period):
            columns, rows = period == own, row_period == own
            sides = program.low[columns], program.high[columns]
            limits = program.row_low[rows], program.row_high[rows]
            body = matrix[rows][:, columns]
            key = np.concatenate([cost[columns], *sides, *limits, body.data]).tobytes()
            if key not in self._known:
                model = Model(whole.solver)
                point = _variables(model, *sides, program.is_integer[columns])
                model.constrain("own", point.mapped(body), *limits)
                model.minimise(point * cost[columns])
                found = solve_integer(model, 0, self._nodes, mip_abs_gap=allowed, **self._options)
                self._known[key] = Apart(found[point], found.bound)
            x[columns], bound = self._known[key].x, bound + self._known[key].bound
        return Apart(x, float(bound))


def _variables(model: Model, low: Array, high: Array, is_integer: Array) -> Expr:
    whole, others = (np.where(kind, [low, high], 0) for kind in (is_integer, ~is_integer))
    return model.variable("whole", *whole, integer=True) + model.variable("others", *others)
