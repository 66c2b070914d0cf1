"""Translates a model into cvxpy, for other solvers and for users' own formulations."""

import operator
from functools import cached_property

import cvxpy as cp
import numpy as np
from scipy import sparse

from controllers.solvers.expression import Expr
from controllers.solvers.model import Model
from simulator.data.arrays import Array


class CvxpyTranslation:
    """A model's linear rows, integers and quadratic costs as cvxpy objects; cones are not covered.

    One column is added, fixed at 1. It carries the constant cost, so that a solver's relative gap
    is of the whole cost. It is also added to each row with fewer than two entries: cvxpy's
    interface to SCIP gives such a row no dual, and shifts the other duals if a row is empty.
    """

    def __init__(self, model: Model, *, is_integer: bool) -> None:
        self.model, self.program = model, model.program()
        program = self.program
        program.is_integer[:] &= is_integer
        whole = np.append(program.is_integer, False)
        low, high = np.append(program.low, 1), np.append(program.high, 1)
        self._parts = [
            (at, cp.Variable(len(at), bounds=[low[at], high[at]], integer=kind))
            for kind in (False, True)
            if (at := np.flatnonzero(whole == kind)).size
        ]

    def expression(self, given: Expr) -> cp.Expression:
        if not given.constant.size:
            return cp.Constant(given.constant)
        flat = self._times_x(given.matrix(self.model.columns + 1)) + given.constant.ravel()
        return cp.reshape(flat, given.shape, order="C")

    @cached_property
    def cost(self) -> cp.Expression:
        """The objective. Its linear part already includes the terms from the squares' constants."""
        linear = np.append(self.program.cost, self.program.offset)
        bodies = (self._times_x(body.matrix(len(linear))) for body in self.model.squares)
        return sum((cp.sum(cp.square(body)) for body in bodies), self._times_x(linear))

    @property
    def constraints(self) -> dict[str, list[cp.Constraint]]:
        """The cvxpy constraints, keyed by the name of their block."""
        return {name: [rule for rule, _, _ in rules] for name, rules in self._row_groups.items()}

    def x(self) -> Array:
        found = np.empty(self.model.columns + 1)
        for at, variable in self._parts:
            found[at] = variable.value
        return found[:-1]

    def duals(self) -> Array:
        """The cost's rise per unit rise of each row's bounds; NaN where the solver gave none."""
        found = np.zeros(self.model.rows)
        for rules in self._row_groups.values():
            for rule, rows, sign in rules:
                found[rows] += np.nan if rule.dual_value is None else sign * rule.dual_value
        return found

    @cached_property
    def _row_groups(self) -> dict[str, list[tuple[cp.Constraint, Array, int]]]:
        """Each constraint with its rows and its dual's sign."""
        matrix = self.program.matrix.tocsr()
        is_thin = np.diff(matrix.indptr) < 2
        matrix = sparse.hstack([matrix, sparse.csr_array(is_thin[:, None] * 1.0)], format="csr")
        low, high = self.program.row_low + is_thin, self.program.row_high + is_thin
        kinds = (
            (low == high, operator.eq, high, -1),
            ((low != high) & (high < np.inf), operator.le, high, -1),
            ((low != high) & (low > -np.inf), operator.ge, low, 1),
        )
        return {
            name: [
                (relation(self._times_x(matrix[rows]), side[rows]).set_label(name), rows, sign)
                for holds, relation, side, sign in kinds
                if (rows := block.place.start + np.flatnonzero(holds[block.place])).size
            ]
            for name, block in self.model.constraints.items()
        }

    def _times_x(self, matrix: Array | sparse.csr_array) -> cp.Expression:
        first, *others = (matrix[..., at] @ variable for at, variable in self._parts)
        return sum(others, first)
