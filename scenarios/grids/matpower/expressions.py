"""Evaluating a case file's MATLAB expressions: numbers, arithmetic, matrices and cell arrays."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from scenarios.grids.matpower.scanner import Scanner, ScriptError, Token
from scenarios.reading.limits import MAX_CELLS
from simulator.data.arrays import Array

_MAX_DEPTH = 40
_CONSTANTS = {"Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan, "pi": np.pi}
_CONSTANTS |= {"true": 1.0, "false": 0.0}
_FUNCTIONS = ("sqrt", "abs", "sin", "cos", "tan", "asin", "acos", "atan")  # NumPy's names too
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}


@dataclass(frozen=True)
class Matrix:
    """A 2-D array of numbers or text, with the line of the file that each row came from."""

    cells: Array
    lines: Array

    @classmethod
    def from_scalar(cls, cell: float | str, line: int) -> "Matrix":
        dtype = object if isinstance(cell, str) else float
        return cls(np.array([[cell]], dtype=dtype), np.array([line]))

    @property
    def is_numeric(self) -> bool:
        return bool(self.cells.dtype == float)


Variables = dict[str, Matrix | ScriptError]
"""A case file's variables by name. One that failed to evaluate holds the error, raised on use."""


class Evaluator:
    """A recursive-descent parser that evaluates expressions with MATLAB's operator precedence."""

    def __init__(self, scanner: Scanner, variables: Variables) -> None:
        self._scanner, self._variables = scanner, variables
        self._depth = 0
        self._cells_used = 0  # limited, or short statements on long tables would take any time

    def expression(self, in_table: bool = False) -> Matrix:
        """Evaluate an expression. In a table, spaces matter: [1 -2] is two cells, [1 - 2] one."""
        scanner = self._scanner
        if self._depth >= _MAX_DEPTH:
            raise scanner.error("brackets are nested too deeply")
        self._depth += 1
        try:
            value = self._parse_product(in_table)
            while scanner.token.text in ("+", "-"):
                if in_table and scanner.token.is_spaced and not scanner.is_followed_by_space():
                    break
                value = _arithmetic(scanner.take(), value, self._parse_product(in_table))
            return value
        finally:
            self._depth -= 1

    def variable(self, name: Token) -> Matrix:
        value = self._variables.get(name.text)
        if isinstance(value, ScriptError):
            cause = f"{name} cannot be worked out (line {value.line}: {value.cause[:200]})"
            raise ScriptError(name.line, cause)
        if value is not None:
            self._cells_used += value.cells.size
            if self._cells_used > MAX_CELLS:
                raise ScriptError(name.line, f"arithmetic is over the limit of {MAX_CELLS:,} cells")
            return value
        if name.text in _CONSTANTS:
            return Matrix.from_scalar(_CONSTANTS[name.text], name.line)
        cause = "is not a number, a variable set above or a function that is understood"
        raise ScriptError(name.line, f"{name} {cause}; case files are never executed")

    def subscript(self, size: int) -> Array:
        """Parse a subscript (a colon, number, range or list) into zero-based indices."""
        if self._scanner.accept(":"):
            return np.arange(size)
        indices = self._parse_indices(size)
        if len(indices) == 1 and self._scanner.accept(":"):
            return np.arange(indices[0], self._parse_indices(size)[0] + 1)
        return indices

    def _parse_indices(self, size: int) -> Array:
        indices = _numeric_cells(self.expression(), self._scanner.token).ravel()
        is_whole = (indices >= 1) & (indices <= size) & (indices % 1 == 0)
        if not is_whole.all() or not 0 < len(indices) <= size:
            raise self._scanner.error(f"an index is not a whole number from 1 to {size}")
        return np.asarray(indices - 1, dtype=int)

    def _parse_product(self, in_table: bool) -> Matrix:
        value = self._unary(in_table, with_powers=True)
        while self._scanner.token.text in ("*", "/", ".*", "./"):
            value = _arithmetic(
                self._scanner.take(), value, self._unary(in_table, with_powers=True)
            )
        return value

    def _unary(self, in_table: bool, with_powers: bool) -> Matrix:
        scanner, is_negative = self._scanner, False
        while scanner.token.text in ("+", "-"):
            is_negative ^= scanner.take().text == "-"
        value = self._parse_atom(in_table)
        while with_powers and scanner.token.text in ("^", ".^"):
            value = _arithmetic(scanner.take(), value, self._unary(in_table, with_powers=False))
        return Matrix(-_numeric_cells(value, scanner.token), value.lines) if is_negative else value

    def _parse_atom(self, in_table: bool) -> Matrix:
        token = self._scanner.token
        if token.kind not in ("number", "string", "name") and token.text not in ("(", "[", "{"):
            raise self._scanner.error(f"expected a value but found {token}")
        self._scanner.take()
        if token.kind == "number":
            return Matrix.from_scalar(float(token.text.lower().replace("d", "e")), token.line)
        if token.kind == "string":
            quote = token.text[0]
            return Matrix.from_scalar(token.text[1:-1].replace(quote * 2, quote), token.line)
        if token.kind == "name":
            following = self._scanner.token
            is_call = following.text == "(" and not (in_table and following.is_spaced)
            return self._parse_call(token) if is_call else self.variable(token)
        if token.text != "(":
            table = self._parse_table(token)
            if not self._scanner.token.is_spaced and self._scanner.accept("'"):
                return Matrix(table.cells.T, np.full(table.cells.shape[1], token.line))
            return table
        value = self.expression()
        self._scanner.expect(")")
        return value

    def _parse_call(self, name: Token) -> Matrix:
        self._scanner.take()
        if name.text in _FUNCTIONS and name.text not in self._variables:
            argument = self.expression()
            value = Matrix(getattr(np, name.text)(_numeric_cells(argument, name)), argument.lines)
        else:
            table = self.variable(name)
            rows = self.subscript(table.cells.shape[0])
            self._scanner.expect(",")
            columns = self.subscript(table.cells.shape[1])
            value = Matrix(table.cells[np.ix_(rows, columns)], table.lines[rows])
        self._scanner.expect(")")
        return value

    def _parse_table(self, opening: Token) -> Matrix:
        scanner, closing = self._scanner, "]" if opening.text == "[" else "}"
        rows: list[list[Any]] = []
        lines, has_text = [], False
        while not scanner.accept(closing):
            if scanner.token.kind == "end":
                raise ScriptError(opening.line, f"a {opening} opens here and never closes")
            if scanner.accept(";", "\n"):
                continue
            lines.append(scanner.token.line)
            if not (row := scanner.take_numeric_row()):
                row = self._parse_row(closing)
                has_text = has_text or any(isinstance(cell, str) for cell in row)
            rows.append(row)
        _check_widths(rows, lines)
        cells = np.array(rows, dtype=object if has_text else float) if rows else np.zeros((0, 0))
        return Matrix(cells, np.array(lines, dtype=int))

    def _parse_row(self, closing: str) -> list[Any]:
        scanner, row = self._scanner, []
        ends = (closing, ";", "\n", "")
        while scanner.token.text not in ends:
            value = self.expression(in_table=True)
            if value.cells.size != 1:
                raise scanner.error("a cell of a table must be a single number or name")
            row.append(value.cells.item())
            if scanner.token.text == "=":
                raise scanner.error(f"a statement starts here, but the {closing} above is missing")
            if not (scanner.token.is_spaced or scanner.token.text in (",", *ends)):
                raise scanner.error(f"{scanner.token} is not expected in a table")
            scanner.accept(",")
        return row


def _check_widths(rows: list[list[Any]], lines: list[int]) -> None:
    widths = np.array([len(row) for row in rows], dtype=int)
    if len(rows) and (odd := widths != (usual := np.bincount(widths).argmax())).any():
        row, other = odd.argmax(), odd.argmin()
        cause = f"this row has {widths[row]} cells, but the row on line {lines[other]} has {usual}"
        raise ScriptError(lines[row], cause)


def _numeric_cells(value: Matrix, place: Token) -> Array:
    if not value.is_numeric:
        raise ScriptError(place.line, "text stands where a number is needed")
    return value.cells


def _arithmetic(operator: Token, left: Matrix, right: Matrix) -> Matrix:
    """Apply an operator element-wise. Matrix products, quotients and powers are errors."""
    a, b = _numeric_cells(left, operator), _numeric_cells(right, operator)
    is_cellwise = {
        "*": a.size == 1 or b.size == 1,
        "/": b.size == 1,
        "^": a.size == b.size == 1,
    }.get(operator.text, a.size == 1 or b.size == 1 or a.shape == b.shape)
    if not is_cellwise:
        raise ScriptError(operator.line, f"{operator} is not understood between these tables")
    return Matrix(_OPERATORS[operator.text[-1]](a, b), right.lines if a.size == 1 else left.lines)
