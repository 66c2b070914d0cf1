"""Access to a MATPOWER case's tables by column name, with errors by line and tracking of reads."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from dataclasses import field as dataclass_field
from pathlib import Path

import numpy as np

from scenarios.grids.inventory import CellUsage, Inventory
from scenarios.grids.matpower.columns import COLUMN_HINTS, COLUMNS, LEGACY_STORAGE
from scenarios.grids.matpower.expressions import Matrix, Variables
from scenarios.grids.matpower.scanner import ScriptError
from scenarios.grids.matpower.script import read_column_names, read_fields
from scenarios.reading.text import read_text
from simulator.data.arrays import Array
from simulator.errors import InputError, warn

MAX_FINITE = 1e15
"""The largest magnitude accepted as a finite value. Integers up to it are exact as floats."""

UNLIMITED_MW = 1e5
"""The value that replaces an infinite power limit, since unit commitment needs finite bounds."""

REQUIRED_WIDTHS = {"bus": 13, "gen": 10, "branch": 11, "gencost": 4, "dcline": 17}
_INPUT_WIDTHS = {"bus": 13, "gen": 21, "branch": 13, "dcline": 17}
_OPF_RESULTS = {"bus": 4, "gen": 4, "branch": 8, "dcline": 6}
_FLOW_RESULTS = 4
_ROWS_SHOWN = 5


@dataclass(frozen=True)
class CaseTable:
    path: Path
    field: str
    cells: Array
    lines: Array
    rows: Array  # of each row in the file's table, from zero
    columns: list[str]
    usage: CellUsage  # shared by all the parts that are taken from this table
    labels: Sequence[str] = ()  # of all the file's rows, if its format names them

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, column: str) -> Array:
        values = self.limit(column)
        self.refuse(np.abs(values) > MAX_FINITE, f"{column} is {{:g}}, which is too large", values)
        return values

    def limit(self, column: str) -> Array:
        """Read a column in which Inf is allowed but NaN is not. A missing optional column is 0."""
        if column not in self.columns and self.field not in REQUIRED_WIDTHS:
            self.refuse(self.rows == self.rows[:1], f"%column_names% does not name {column}")
        values = self.unchecked_column(column)
        self.refuse(np.isnan(values), f"{column} is not a number")
        return values

    def unchecked_column(self, column: str) -> Array:
        """Read a column without checking its values. A missing column is 0."""
        self.usage.mark(self._column_index(column))
        return self.peek(column)

    def peek(self, column: str) -> Array:
        """Return a column's unchecked values without marking it as read. A missing column is 0."""
        indices = self._column_index(column)
        return self.cells[:, indices[0]] if indices else np.zeros(len(self))

    def _column_index(self, column: str) -> list[int]:
        """A list with the column's index, or an empty list if the file lacks the column."""
        present = self.columns[: self.cells.shape[1]]
        return [present.index(column)] if column in present else []

    def integers(self, column: str) -> Array:
        values = self[column]
        cause = f"{column} is {{:g}}, but must be a whole number, not negative"
        self.refuse((values < 0) | (values % 1 != 0), cause, values)
        return values.astype(int)

    def limits(self, low: str, high: str) -> tuple[Array, Array]:
        lowest, highest = self.limit(low), self.limit(high)
        is_empty = (lowest > highest) | (lowest > MAX_FINITE) | (highest < -MAX_FINITE)
        self.refuse(is_empty, f"nothing lies from {low} {{:g}} to {high} {{:g}}", lowest, highest)
        return lowest, highest

    def finite_limits(self, low: str, high: str) -> tuple[Array, Array]:
        return finite_range(*self.limits(low, high))

    def take(self, kept: Array) -> "CaseTable":
        return replace(self, cells=self.cells[kept], lines=self.lines[kept], rows=self.rows[kept])

    def names(self, prefix: str) -> list[str]:
        return [self.labels[row] if self.labels else f"{prefix}{row + 1}" for row in self.rows]

    def refuse(self, is_bad: Array, cause: str, *values: Array) -> None:
        """Raise an `InputError` for the first few bad rows. `values` fill the braces in `cause`."""
        bad = np.flatnonzero(is_bad)
        shown = bad[:_ROWS_SHOWN]
        problems = [f"{self._where_row(n)}: {cause.format(*(v[n] for v in values))}" for n in shown]
        if len(bad) > _ROWS_SHOWN:
            problems[-1] += f" (and {len(bad) - _ROWS_SHOWN:,} more rows like it)"
        if problems:
            raise InputError(*problems)

    def warn(self, applies: Array, message: str) -> None:
        if count := np.count_nonzero(applies):
            others = f" (and {count - 1:,} more like it)" if count > 1 else ""
            warn(f"{self._where_row(int(applies.argmax()))}: {message}{others}")

    def where(self, applies: Array) -> str:
        """For a message: the file, line and row of the first flagged row, and how many follow."""
        more = np.count_nonzero(applies) - 1
        return self._where_row(int(applies.argmax())) + (f" and {more:,} more" if more else "")

    def _where_row(self, row: int) -> str:
        which = self.labels[self.rows[row]] if self.labels else f"row {self.rows[row] + 1}"
        return f"{at_line(self.path, self.lines[row])}: {self.field} {which}"


def finite_range(low: Array, high: Array, largest: float = MAX_FINITE) -> tuple[Array, Array]:
    """Lower and upper limits, with `UNLIMITED_MW` in place of those beyond `largest`."""
    return (
        np.where(low < -largest, np.minimum(-UNLIMITED_MW, high), low),
        np.where(high > largest, np.maximum(UNLIMITED_MW, low), high),
    )


def at_line(path: Path, line: int) -> str:
    """Format a location as "path, line N". Line 0, for a source with no lines, gives the path."""
    return f"{path}, line {line}" if line else str(path)


@dataclass(frozen=True)
class CaseFile:
    path: Path
    fields: Variables
    stated_columns: dict[str, list[str]]
    """Each field's column names, where a `%column_names%` comment gives them."""
    inventory: Inventory
    row_labels: Mapping[str, Sequence[str]] = dataclass_field(default_factory=dict)
    """Each field's row names, for a case converted from a format that names its devices."""

    @classmethod
    def read(cls, path: Path) -> "CaseFile":
        text = read_text(path)
        try:
            case = cls(path, read_fields(text), read_column_names(text), Inventory(COLUMN_HINTS))
        except ScriptError as error:
            raise InputError(f"{path}, line {error.line}: {error.cause}") from None
        return case.require_tables(line=1)

    def require_tables(self, line: int = 0) -> "CaseFile":
        needed = ("baseMVA", "bus", "gen", "branch")
        if missing := [f"mpc.{name}" for name in needed if name not in self.fields]:
            cause = f"this is not a whole MATPOWER case: it never sets {', '.join(missing)}"
            raise InputError(f"{at_line(self.path, line)}: {cause}")
        return self

    def matrix(self, field: str) -> Matrix:
        """The value of an mpc field, or an empty matrix if the file does not set it."""
        value = self.fields.get(field)
        return value if isinstance(value, Matrix) else Matrix(np.zeros((0, 0)), np.zeros(0, int))

    def where(self, field: str) -> str:
        lines = self.matrix(field).lines
        return at_line(self.path, lines[0] if len(lines) else int(self.path.suffix.lower() == ".m"))

    def base_mva(self) -> float:
        base = self.matrix("baseMVA")
        if base.cells.size != 1 or not base.is_numeric or not 1e-9 < base.cells.item() < MAX_FINITE:
            raise InputError(f"{self.where('baseMVA')}: baseMVA must be one positive number")
        self.usage("baseMVA").mark([0])
        return float(base.cells.item())

    def columns(self, field: str) -> list[str]:
        """The names of a table's known input columns, in order."""
        if field in ("gen", "branch") and self._is_version_1():
            return COLUMNS[field][: REQUIRED_WIDTHS[field]]
        if field in REQUIRED_WIDTHS or field not in COLUMNS:
            return COLUMNS.get(field, [])[: _INPUT_WIDTHS.get(field)]
        if field in self.stated_columns:
            return [name.lower() for name in self.stated_columns[field]]
        is_early = field == "storage" and self.matrix(field).cells.shape[1] == len(LEGACY_STORAGE)
        return LEGACY_STORAGE if is_early else COLUMNS[field]

    def result_columns(self, field: str) -> set[int]:
        """Indices of the result columns that a solver appended, judged by the tables' widths."""
        extra = {f: self.matrix(f).cells.shape[1] - len(self.columns(f)) for f in _OPF_RESULTS}
        of_opf = _OPF_RESULTS | ({"branch": 6} if self._is_version_1() else {})
        is_opf = all(extra[f] == of_opf[f] for f in ("bus", "gen", "branch", field) if f in extra)
        is_flow = field == "branch" and extra[field] == _FLOW_RESULTS
        if field not in extra or not (is_opf or is_flow):
            return set()
        start, stated = len(self.columns(field)), self.stated_columns.get(field, [])
        own = {n for n, name in enumerate(stated) if name.upper() not in COLUMNS[field]}
        return set(range(start, start + extra[field])) - own

    def usage(self, field: str) -> CellUsage:
        """The record of which columns of a field have been read. Marks the field as opened."""
        cells, stated = self.matrix(field).cells, self.stated_columns.get(field, [])
        names = [*stated, *self.columns(field)[len(stated) :]][: cells.shape[1]]
        names += [str(index + 1) for index in range(len(names), cells.shape[1])]

        def holds_data(index: int, _: Array) -> bool:
            """Whether a column holds data. In MATPOWER's standard columns, zero means not set."""
            is_known = names[index].upper() in map(str.upper, COLUMNS.get(field, ()))
            is_users = index < len(stated) and not is_known
            return any(is_users or cell not in (0, "") for cell in cells[:, index].tolist())

        usage = CellUsage(names, holds_data=holds_data)
        return self.inventory.opened.setdefault(f"mpc.{field}", usage)

    def table(self, field: str) -> CaseTable:
        matrix, columns = self.matrix(field), self.columns(field)
        needed = REQUIRED_WIDTHS.get(field, len(columns))
        cells = matrix.cells if len(matrix.cells) else np.zeros((0, needed))
        rows, usage = np.arange(len(cells)), self.usage(field)
        labels = self.row_labels.get(field, ())
        table = CaseTable(self.path, field, cells, matrix.lines, rows, columns, usage, labels)
        if not matrix.is_numeric:
            has_text = np.array([any(isinstance(cell, str) for cell in row) for row in cells])
            table.refuse(has_text, "text stands where a number is needed")
        if cells.shape[1] < needed:
            cause = f"{field} has {cells.shape[1]} columns, but needs at least {needed}"
            raise InputError(f"{self.where(field)}: {cause}")
        cells = cells.astype(float)
        if field == "branch" and cells.shape[1] == 13 and self._is_version_1():
            usage.mark([11, 12])  # a width that only version 2 has
            if (np.abs(cells[:, 11:]) % 360 != 0).any():
                self.inventory.left_out.append(
                    "ANGMIN and ANGMAX (angle limits are ignored, as in MATPOWER, without "
                    "mpc.version = '2')"
                )
        return replace(table, cells=cells)

    def labels(self, field: str, count: int) -> Array | None:
        """Read one text label per generator from a field such as gen_name. None if it is empty."""
        cells = self.matrix(field).cells
        if not cells.size:
            return None
        labels = cells[0] if cells.shape == (1, count) else cells[:, 0]
        if len(labels) != count or not all(isinstance(x, str) and len(x) <= 200 for x in labels):
            cause = f"{field} must hold one short text for each of the {count} rows of gen"
            raise InputError(f"{self.where(field)}: {cause}")
        return np.array([label.strip() for label in labels])

    def _is_version_1(self) -> bool:
        stated = self.matrix("version").cells.ravel().tolist()
        if stated not in ([], ["1"], ["2"], [1], [2]):
            raise InputError(f"{self.where('version')}: the version must be '1' or '2'")
        self.usage("version").mark([0])
        return int(stated[0]) == 1 if stated else self.matrix("gen").cells.shape[1] < 21
