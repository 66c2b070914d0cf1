"""A model: named blocks of variables and constraints, and a cost to minimise.

Blocks have steps along their last axis. Their names let a solver start from the basis of the
previous model, even if that had other units on, other limits and an earlier first step.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import sparse

from controllers.solvers.expression import Expr, Operand, full
from simulator.data.arrays import Array
from simulator.errors import SolveError
from simulator.settings import DIRECT_SOLVER

FIXED_TOLERANCE = 1e-9
ACCEPTED_VIOLATION = 1e-5


@dataclass
class Block:
    present: Array
    """Which entries of the block's full shape are columns, or rows, of the model."""
    place: slice
    low: Array
    high: Array
    is_definition: bool = False
    """Whether the block is auxiliary variables, or the rows that define them."""

    def to_full_shape(self, values: Array, absent: Any = 0.0) -> Array:
        """An array of the block's full shape: `values` in its present entries, else `absent`."""
        array = np.full(self.present.shape, absent)
        array[self.present] = values
        return array

    @property
    def free(self) -> Expr:
        """A block of variables as an expression, with 0 for the entries that are fixed."""
        entries, columns = np.flatnonzero(self.present), np.r_[self.place]
        return Expr(np.zeros(self.present.shape), entries, columns, np.ones(len(entries)))

    def cut(self, steps: slice) -> "Block":
        is_kept = np.zeros(self.present.shape, bool)
        is_kept[..., steps] = True
        kept = np.flatnonzero(is_kept[self.present])
        place: Any = self.place.start + kept
        return Block(self.present[..., steps], place, self.low[kept], self.high[kept])


@dataclass(frozen=True, eq=False)
class Program:
    """Matrix form: minimise offset + cost x + x hessian x / 2, with x and matrix x bounded."""

    offset: float
    cost: Array
    hessian: sparse.csc_array | None
    low: Array
    high: Array
    is_integer: Array
    matrix: sparse.csc_array
    row_low: Array
    row_high: Array

    def violation(self, x: Array) -> float:
        """The worst violation of a bound, a row or integrality. Large rows are scaled by size."""
        if not np.isfinite(x).all():
            return np.inf
        rows = self.matrix @ x
        beyond = np.maximum(self.row_low - rows, rows - self.row_high)
        if beyond.max(initial=0) > ACCEPTED_VIOLATION:
            beyond /= np.maximum(1, 1e-3 * (abs(self.matrix) @ np.abs(x)))
        whole = x[self.is_integer]
        breaches = [self.low - x, x - self.high, beyond, np.abs(whole - whole.round())]
        return float(max(breach.max(initial=0) for breach in breaches))

    def checked_point(self, x: Array, solver: str) -> Array:
        """A solver's point, rounded and clipped to its bounds. Raises if it is not feasible."""
        if (excess := self.violation(x)) > ACCEPTED_VIOLATION:
            raise SolveError(f"{solver} returns a point that breaks a constraint by {excess:.2g}")
        whole = np.where(self.is_integer, x.round(), x) if self.is_integer.any() else x
        return np.asarray(whole.clip(self.low, self.high))

    def value(self, x: Array) -> float:
        curved = 0 if self.hessian is None else x @ (self.hessian @ x) / 2
        return float(self.offset + self.cost @ x + curved)


@dataclass
class Model:
    solver: str = DIRECT_SOLVER
    """The name of the solver to use if the model is linear."""
    variables: dict[str, Block] = field(default_factory=dict)
    constraints: dict[str, Block] = field(default_factory=dict)
    integers: set[str] = field(default_factory=set)
    squares: list[Expr] = field(default_factory=list)
    second_order: list[Expr] = field(default_factory=list)
    semidefinite: list[Expr] = field(default_factory=list)
    columns: int = 0
    rows: int = 0
    _bodies: list[Expr] = field(default_factory=list)
    _costs: list[Expr] = field(default_factory=list)
    _prefix: str = ""
    _weight: float = 1.0

    @contextmanager
    def part(self, prefix: str, weight: float) -> Iterator[None]:
        """Within this context, prefix the names of new blocks and weight the linear costs. One
        model can then hold several copies of another, such as one for each scenario."""
        self._prefix, self._weight = prefix, weight
        yield
        self._prefix, self._weight = "", 1.0

    @property
    def is_linear(self) -> bool:
        return not (self.squares or self.second_order or self.semidefinite)

    def variable(self, name: str, low: Any, high: Any, *, integer: bool = False) -> Expr:
        """Add variables in the shape of their bounds. Those with equal bounds are constants."""
        present = np.asarray(np.greater(high, np.add(low, FIXED_TOLERANCE)))
        entries = present.ravel().nonzero()[0]
        low, high = np.asarray(low, float), np.asarray(high, float)
        bounds = full(low, present.shape).take(entries), full(high, present.shape).take(entries)
        place = slice(self.columns, self.columns + len(entries))
        columns = np.arange(place.start, place.stop)
        self.variables[self._prefix + name] = Block(present, place, *bounds)
        self.columns = place.stop
        if integer:
            self.integers.add(self._prefix + name)
        return Expr(np.where(present, 0.0, low), entries, columns, np.ones(len(entries)))

    def slack(self, name: str, where: Array, price: Array | float) -> Expr:
        """Add slacks of either sign, priced by magnitude, as blocks "NAME up" and "NAME down"."""
        room = np.where(where, np.inf, 0)
        up, down = self.variable(f"{name} up", 0, room), self.variable(f"{name} down", 0, room)
        self.minimise((up + down) * price)
        return up - down

    def tighten(self, name: str, low: Any, high: Any) -> None:
        """Narrow the bounds of a block of variables. They are never widened."""
        block = self.variables[name]
        low, high = (full(x, block.present.shape)[block.present] for x in (low, high))
        block.low, block.high = (x.clip(block.low, block.high) for x in (low, high))

    def copy(self) -> "Model":
        """A copy that can be extended and tightened without changing this model."""
        own: dict[str, Any] = {name: copy(value) for name, value in vars(self).items()}
        own["variables"] = {name: copy(block) for name, block in self.variables.items()}
        return Model(**own)

    def with_first_block_fixed(self, values: Array) -> "Model":
        """A copy in which the first block of variables that was added is fixed at `values`."""
        name, block = next(iter(self.variables.items()))
        fixed = replace(block, low=values, high=values)
        return replace(self, variables=self.variables | {name: fixed})

    def highest(self, name: str) -> Array:
        """A block's upper bounds, with 0 for its constants."""
        block = self.variables[name]
        return block.to_full_shape(block.high)

    def constrain(
        self, name: str, body: Expr, low: Any = -np.inf, high: Any = np.inf, where: Any = True
    ) -> None:
        """Add the constraints low <= body <= high, for the entries in the mask `where`.

        `body`, `low` and `high` may each have the mask's full shape, or only its selected entries.
        """
        present = full(where, body.shape) if np.ndim(where) < 2 else where
        if body.shape == present.shape and not present.all():
            body = body[present]
        low, high = (
            _present_entries(bound, present) - body.constant.ravel() for bound in (low, high)
        )
        place = slice(self.rows, self.rows + len(low))
        self.constraints[self._prefix + name] = Block(present, place, low, high)
        self._bodies.append(body)
        self.rows = place.stop

    def mark_as_definition(self, rows: str, variables: str) -> None:
        """Mark the constraint block `rows` as only defining the auxiliary block `variables`.

        A warm start can then add them to its basis with no simplex pivot.
        """
        self.constraints[self._prefix + rows].is_definition = True
        self.variables[self._prefix + variables].is_definition = True

    def limit_norm(self, parts: Sequence[Operand], limit: Operand) -> int:
        """Add second-order cones:  sqrt(sum of squares of `parts`) <= limit, entry by entry.
        Returns their index in `Solution.norm_duals`."""
        place = np.eye(len(parts) + 1)
        terms = (Expr.of(x).reshape(-1, 1) * place[k] for k, x in enumerate([limit, *parts]))
        self.second_order.append(sum(terms, Expr.of(0.0)))
        return len(self.second_order) - 1

    def keep_semidefinite(self, matrices: Expr) -> None:
        """Require the symmetric matrices in the last two axes to be positive semidefinite."""
        self.semidefinite.append(matrices.reshape(-1, *matrices.shape[-2:]))

    def minimise(self, cost: Operand) -> None:
        """Add the sum of all entries to the objective."""
        self._costs.append(Expr.of(cost) if self._weight == 1 else Expr.of(cost) * self._weight)

    def minimise_squares(self, weight: Array, body: Expr) -> None:
        """Add the sum of weight x body^2."""
        if (weight > 0).any():
            self.squares.append(body * np.sqrt(weight))

    def program(self) -> Program:
        offset = sum(float(cost.constant.sum()) for cost in self._costs)
        columns, weights = (
            _concat_field(self._costs, "columns"),
            _concat_field(self._costs, "weights"),
        )
        cost = np.bincount(columns.astype(int), weights, self.columns).astype(float)
        hessian = None
        for square in self.squares:
            matrix, constant = square.matrix(self.columns), square.constant.ravel()
            offset, cost = offset + constant @ constant, cost + 2 * (matrix.T @ constant)
            curvature = sparse.csc_array(2 * (matrix.T @ matrix))
            hessian = curvature if hessian is None else hessian + curvature
        is_integer = np.zeros(self.columns, dtype=bool)
        for name in self.integers:
            is_integer[self.variables[name].place] = True
        low, high = (_concat_field(self.variables.values(), side) for side in ("low", "high"))
        bounds = (_concat_field(self.constraints.values(), side) for side in ("low", "high"))
        return Program(offset, cost, hessian, low, high, is_integer, self._matrix(), *bounds)

    def _matrix(self) -> sparse.csc_array:
        blocks = zip(self._bodies, self.constraints.values(), strict=True)
        rows = np.concatenate([[], *(body.entries + block.place.start for body, block in blocks)])
        columns, weights = (
            _concat_field(self._bodies, "columns"),
            _concat_field(self._bodies, "weights"),
        )
        places = rows.astype(np.int32), columns.astype(np.int32)
        matrix = sparse.coo_array((weights, places), shape=(self.rows, self.columns)).tocsc()
        matrix.eliminate_zeros()
        return matrix


@dataclass(frozen=True, eq=False)
class Solution:
    model: Model
    x: Array
    duals: Array
    """The objective's rise per unit rise of each row's bounds; NaN for an integer model."""
    objective: float
    bound: float
    """A proven lower bound on the optimal objective."""
    is_optimal: bool = True
    norm_duals: tuple[Array, ...] = ()
    """Of a relaxation: the objective's fall per unit rise of each `limit_norm`'s limits."""

    def __getitem__(self, expression: Expr) -> Array:
        return expression.at(self.x)

    def part(self, prefix: str, **shared: slice) -> "Solution":
        """The solution of one `Model.part`, with the prefix removed from its blocks' names.
        `shared` names variable blocks of the whole model to include, and for which steps."""
        variables, constraints = (
            {name.removeprefix(prefix): x for name, x in blocks.items() if name.startswith(prefix)}
            for blocks in (self.model.variables, self.model.constraints)
        )
        variables |= {name: self.model.variables[name].cut(x) for name, x in shared.items()}
        model = replace(self.model, variables=variables, constraints=constraints)
        return replace(self, model=model)

    def values(self, name: str) -> Array:
        """The solved values of a block of variables, with 0 for its constants."""
        block = self.model.variables[name]
        return block.to_full_shape(self.x[block.place])

    def dual(self, name: str) -> Array:
        block = self.model.constraints[name]
        return block.to_full_shape(self.duals[block.place])


def relative_gap(objective: float, bound: float) -> float:
    return max(objective - bound, 0) / max(abs(objective), 1)


def _present_entries(values: Any, present: Array) -> Array:
    if np.shape(values) in ((), (np.count_nonzero(present),)):
        return np.asarray(values)
    return np.asarray(full(values, present.shape)[present])


def _concat_field(items: Any, attribute: str) -> Array:
    arrays = [getattr(item, attribute) for item in items]
    return np.concatenate(arrays) if arrays else np.empty(0)
