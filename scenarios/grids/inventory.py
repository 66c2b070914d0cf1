"""Tracking which of a case's data are read, so that one warning can list all that are ignored.

A reader opens each table through an `Inventory` and marks the cells that it uses. The warning lists
the rest, so it covers even tables and columns that no reader knows.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from simulator.data.arrays import Array
from simulator.errors import InputError
from simulator.network.dc import find_islands
from simulator.network.grid import Grid


@dataclass(frozen=True, eq=False)
class CellUsage:
    """Which cells of a table have been read. Columns are given by index, as names may repeat."""

    columns: Sequence[str]
    row_labels: Sequence[str] = ("",)
    """Row names, for a warning about a partly read column. A single label covers all rows."""
    holds_data: Callable[[int, Array], bool] = lambda index, rows: True
    """Tests whether a column, given by index, has data worth a warning in the masked rows."""
    _is_read: dict[int, Array] = field(default_factory=dict)

    def mark(self, indices: Iterable[int], rows: Array | slice = np.s_[:]) -> None:
        for index in indices:
            self._is_read.setdefault(index, np.zeros(len(self.row_labels), bool))[rows] = True

    def unread_columns(self) -> list[tuple[str, list[str]]]:
        """Each column with unread data, and the labels of its unread rows (none if all are)."""
        found, labels = [], np.array(self.row_labels, dtype=str)
        for index, column in enumerate(self.columns):
            is_left = ~self._is_read.get(index, np.zeros(len(labels), bool))
            if is_left.any() and self.holds_data(index, is_left):
                found.append((column, [] if is_left.all() else [*dict.fromkeys(labels[is_left])]))
        return found


@dataclass(frozen=True, eq=False)
class Inventory:
    """A record of what a reader has used, left out and assumed, from which its warning is made."""

    meanings: Mapping[str, str] = field(default_factory=dict)
    """Explanations that the warning adds to column names, by upper-case name."""
    opened: dict[str, CellUsage] = field(default_factory=dict)
    """The cells read from each table or file that has been opened, by its name."""
    left_out: list[str] = field(default_factory=list)
    """Descriptions of data that were read but are not modelled."""
    assumed: list[str] = field(default_factory=list)
    """Descriptions of the assumptions made for missing data."""

    def warning(self, source: object, contents: Iterable[str]) -> str:
        """The text of a warning that lists the assumptions and unread data. Empty if none.

        `contents` names every table or file that the case has, whether it was opened or not.
        """
        columns = [text for name in self.opened for text in self._describe_unread(name)]
        parts = [*self.left_out, *columns, *(name for name in contents if name not in self.opened)]
        notes = list(dict.fromkeys(self.assumed))
        if parts:
            notes.append(f"data that are not modelled: {'; '.join(parts)}")
        return f"{source}: {'; '.join(notes)}" if notes else ""

    def _describe_unread(self, table: str) -> list[str]:
        by_remark: dict[str, list[str]] = defaultdict(list)
        for column, rows in self.opened[table].unread_columns():
            remark = f"for {', '.join(rows)}" if rows else self.meanings.get(column.upper(), "")
            by_remark[remark].append(column)
        return [
            f"{table} column{'s' * (len(names) > 1)} {', '.join(names)}"
            + (f" ({remark})" if remark else "")
            for remark, names in sorted(by_remark.items())
        ]


def raise_problems(source: object, causes: Iterable[str]) -> None:
    """Raise one `InputError` that lists the problems of a case, if it has any."""
    if problems := [f"{source}: {cause}" for cause in causes]:
        raise InputError(*problems)


def extra_reference_bus_notes(grid: Grid) -> list[str]:
    """Describe, for a warning, each reference bus after the first in its island."""
    buses, branches = grid.buses, grid.branches
    island, first = find_islands(branches.from_bus, branches.to_bus, buses.is_reference)
    return [
        f"the fixed angle of bus {buses.name[row]}, a second reference bus in the island of bus "
        f"{buses.name[first[island[row]]]} (the angle is free, so flows may differ)"
        for row in np.setdiff1d(np.flatnonzero(buses.is_reference), first)
    ]
