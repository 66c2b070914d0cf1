"""Arrays of affine expressions, which add, scale, index and broadcast as numpy's arrays do."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from simulator.data.arrays import Array

_NO_TERMS = np.empty(0, dtype=int)


def full(values: Any, shape: tuple[int, ...]) -> Array:
    """Broadcast `values` to a shape. At a model's sizes, copying beats `np.broadcast_to`."""
    if isinstance(values, np.ndarray) and values.shape == shape:
        return values
    filled = np.empty(shape, np.asarray(values).dtype)
    filled[...] = values
    return filled


@dataclass(eq=False, slots=True)
class Expr:
    """An array of affine expressions: `constant`, plus weights[k] x[columns[k]] in the flattened
    entry entries[k]. Treat it as immutable; it is not frozen only because that is slower."""

    constant: Array
    entries: Array
    columns: Array
    weights: Array

    __array_ufunc__ = None  # Makes `array * expr` come here, not to numpy.

    @staticmethod
    def of(value: "Operand") -> "Expr":
        if isinstance(value, Expr):
            return value
        return Expr(np.asarray(value, dtype=float), _NO_TERMS, _NO_TERMS, np.empty(0))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.constant.shape

    def __add__(self, other: "Operand") -> "Expr":
        if not isinstance(other, Expr):
            constant = np.asarray(self.constant + other)
            a = self._broadcast(constant.shape)
            return Expr(constant, a.entries, a.columns, a.weights)
        constant = np.asarray(self.constant + other.constant)
        a, b = self._broadcast(constant.shape), other._broadcast(constant.shape)
        if not a.entries.size or not b.entries.size:
            terms = a if a.entries.size else b
            return Expr(constant, terms.entries, terms.columns, terms.weights)
        pairs = (a.entries, b.entries), (a.columns, b.columns), (a.weights, b.weights)
        return Expr(constant, *map(np.concatenate, pairs))

    def __mul__(self, factor: Array | float) -> "Expr":
        constant = np.asarray(self.constant * factor)
        a = self._broadcast(constant.shape)
        if isinstance(factor, np.ndarray):
            factor = full(factor, constant.shape).ravel()[a.entries]
        return Expr(constant, a.entries, a.columns, a.weights * factor)

    def __neg__(self) -> "Expr":
        return Expr(np.asarray(-self.constant), self.entries, self.columns, -self.weights)

    def __sub__(self, other: "Operand") -> "Expr":
        return self + other * -1.0

    def __rsub__(self, other: Array | float) -> "Expr":
        return -self + other

    __radd__ = __add__
    __rmul__ = __mul__

    def __getitem__(self, key: Any) -> "Expr":
        return self._take(np.asarray(self._positions()[key]))

    def reshape(self, *shape: int) -> "Expr":
        return Expr(self.constant.reshape(shape), self.entries, self.columns, self.weights)

    def sum(self, axis: int) -> "Expr":
        total = np.asarray(self.constant.sum(axis))
        inner = math.prod(self.shape[axis:][1:])
        entries = self.entries // (inner * self.shape[axis]) * inner + self.entries % inner
        return Expr(total, entries, self.columns, self.weights)

    def scatter_sum(self, target: Array, shape: tuple[int, ...]) -> "Expr":
        """Sum each entry into the flattened position `target` of an array of `shape`."""
        target = full(target, self.shape).ravel()
        sums = np.bincount(target, self.constant.ravel(), math.prod(shape))
        constant = sums.astype(float, copy=False).reshape(shape)
        return Expr(constant, target[self.entries], self.columns, self.weights)

    def sum_by_group(self, group: Array, groups: int) -> "Expr":
        """Sum the rows of a device-by-step expression into groups, such as buses."""
        steps = self.shape[1]
        return self.scatter_sum(group[:, None] * steps + np.arange(steps), (groups, steps))

    def previous(self, before: "Expr | Array") -> "Expr":
        """The previous step's value at each step, with `before` in the first step."""
        steps, constant = self.shape[-1], np.zeros(self.shape)
        constant[..., 1:], stays = self.constant[..., :-1], self.entries % steps < steps - 1
        moved = Expr(constant, self.entries[stays] + 1, self.columns[stays], self.weights[stays])
        first: Operand = before[..., None] * (np.arange(steps) == 0)
        return moved + first

    def left_multiplied(self, matrix: sparse.sparray) -> "Expr":
        """The product of a sparse matrix and the flattened expression."""
        terms = sparse.csr_array(matrix @ self.matrix(int(self.columns.max(initial=0)) + 1))
        return Expr._from_sparse_rows(matrix @ self.constant.ravel(), terms)

    @staticmethod
    def _from_sparse_rows(constant: Array, terms: sparse.csr_array) -> "Expr":
        entries = np.repeat(np.arange(constant.size), np.diff(terms.indptr))
        return Expr(constant, entries, terms.indices, terms.data)

    def simplified(self) -> "Expr":
        """The same expression with like terms combined and zero terms dropped."""
        terms = self.matrix(int(self.columns.max(initial=0)) + 1)
        terms.eliminate_zeros()
        return Expr._from_sparse_rows(self.constant, terms)

    @property
    def has_terms(self) -> Array:
        return np.bincount(self.entries, minlength=self.constant.size).reshape(self.shape) > 0

    def matrix(self, columns: int) -> sparse.csr_array:
        shape = (self.constant.size, columns)
        return sparse.csr_array((self.weights, (self.entries, self.columns)), shape=shape)

    def at(self, x: Array) -> Array:
        if not self.entries.size:
            return np.asarray(self.constant + 0.0)
        terms = np.bincount(self.entries, self.weights * x[self.columns], self.constant.size)
        return np.asarray(self.constant + terms.reshape(self.shape))

    def _positions(self) -> Array:
        return np.arange(self.constant.size).reshape(self.shape)

    def _broadcast(self, shape: tuple[int, ...]) -> "Expr":
        """The expression with its terms broadcast to `shape`."""
        if shape == self.constant.shape or not self.entries.size:
            return self
        return self._take(full(self._positions(), shape))

    def _take(self, positions: Array) -> "Expr":
        flat = positions.ravel()
        constant = self.constant.ravel()[flat].reshape(positions.shape)
        if (flat[1:] > flat[:-1]).all():  # No entry is taken twice, so no term is copied.
            place = np.full(self.constant.size, -1)
            place[flat] = np.arange(len(flat))
            terms = np.flatnonzero((entries := place[self.entries]) >= 0)
            return Expr(constant, entries[terms], self.columns[terms], self.weights[terms])
        counts = np.bincount(self.entries, minlength=self.constant.size)
        taken = counts[flat]
        offsets = np.repeat(np.cumsum(counts)[flat] - np.cumsum(taken), taken)
        terms = np.argsort(self.entries, kind="stable")[np.arange(len(offsets)) + offsets]
        entries = np.repeat(np.arange(len(flat)), taken)
        return Expr(constant, entries, self.columns[terms], self.weights[terms])


Operand = Expr | Array | float
