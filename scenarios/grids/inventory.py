"""The rule that all readers of cases share: what a case holds is either used or named.

A reader opens each table through an `Inventory` and marks cells as it takes them. The warning is
made from what is left, so a table or column that no reader has heard of is named too.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from simulator.errors import InputError
from simulator.grid import Array, Grid
from simulator.network.dc import find_islands


@dataclass(frozen=True, eq=False)
class Usage:
    """Which cells of one table have been read. Columns go by place, for names may repeat."""

    columns: Sequence[str]
    row_labels: Sequence[str] = ("",)
    """What to call the rows of a column that is read in part. One label stands for all rows."""
    holds_data: Callable[[int, Array], bool] = lambda place, rows: True
    """Whether a column has anything worth naming in the rows of a mask."""
    _is_read: dict[int, Array] = field(default_factory=dict)

    def mark(self, places: Iterable[int], rows: Array | slice = np.s_[:]) -> None:
        for place in places:
            self._is_read.setdefault(place, np.zeros(len(self.row_labels), bool))[rows] = True

    def unread(self) -> list[tuple[str, list[str]]]:
        """Each column with unread data, and the labels of those rows unless they are all rows."""
        found, labels = [], np.array(self.row_labels, dtype=str)
        for place, column in enumerate(self.columns):
            is_left = ~self._is_read.get(place, np.zeros(len(labels), bool))
            if is_left.any() and self.holds_data(place, is_left):
                found.append((column, [] if is_left.all() else [*dict.fromkeys(labels[is_left])]))
        return found


@dataclass(frozen=True, eq=False)
class Inventory:
    meanings: Mapping[str, str] = field(default_factory=dict)
    """Words that explain a column, by its name in capitals. A column is named with or without."""
    opened: dict[str, Usage] = field(default_factory=dict)
    """By the name of the table or file."""
    left_out: list[str] = field(default_factory=list)
    """What is not modelled although its cells have been read."""
    assumed: list[str] = field(default_factory=list)
    """What has been put in place of missing data."""

    def warning(self, source: object, contents: Iterable[str]) -> str:
        """All that is assumed, or unread by now; empty if nothing is.

        `contents` names every table or file that the case has, whether it was opened or not.
        """
        columns = [text for name in self.opened for text in self._unread_columns(name)]
        parts = [*self.left_out, *columns, *(name for name in contents if name not in self.opened)]
        said = list(dict.fromkeys(self.assumed))
        if parts:
            said.append(f"data that are not modelled: {'; '.join(parts)}")
        return f"{source}: {'; '.join(said)}" if said else ""

    def _unread_columns(self, table: str) -> list[str]:
        by_remark: dict[str, list[str]] = defaultdict(list)
        for column, rows in self.opened[table].unread():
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


def second_references(grid: Grid) -> list[str]:
    """For a warning: each reference bus whose angle is free, as its island has an earlier one."""
    buses, branches = grid.buses, grid.branches
    island, first = find_islands(branches.from_bus, branches.to_bus, buses.is_reference)
    return [
        f"the fixed angle of bus {buses.name[row]}, a second reference bus in the island of bus "
        f"{buses.name[first[island[row]]]} (the angle is free, so flows may differ)"
        for row in np.setdiff1d(np.flatnonzero(buses.is_reference), first)
    ]
