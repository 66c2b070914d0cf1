"""Tables of read-only arrays, with one row for each bus, branch or device.

A column's declaration gives its default, its units and its meaning; the trace takes its
attributes from there. Columns that name a bus hold its row in `Buses`, not its number.
"""

from dataclasses import MISSING, dataclass, field, fields, replace
from typing import Any, ClassVar, Self

import numpy as np

from simulator.data.arrays import Array, frozen

DEFAULT_REPAIR_HOURS = 24
LABEL = object
"""The dtype of a column of labels, which are either all integers or all text."""


def column(units: str, meaning: str, default: Any = MISSING, dtype: type = float) -> Any:
    return field(metadata={"units": units, "meaning": meaning, "default": default, "dtype": dtype})


def outage_rate_column() -> Any:
    return column("1", "share of the time that it is out, with random outages", 0)


def repair_hours_column() -> Any:
    return column("h", "mean length of a random outage", DEFAULT_REPAIR_HOURS)


@dataclass(frozen=True, eq=False)
class Table:
    """A table of the grid. Each field is a column."""

    DIM: ClassVar[str]
    """The name of the table's dimension in the trace, and of its section in a scenario file."""

    name: Array = column("1", "name", dtype=str)

    def __post_init__(self) -> None:
        for spec in fields(self):
            values, dtype = getattr(self, spec.name), spec.metadata["dtype"]
            if dtype is LABEL:
                dtype = str if np.asarray(values).dtype.kind in "OU" else int
            object.__setattr__(self, spec.name, frozen(values, dtype))

    def __len__(self) -> int:
        return len(self.name)

    @classmethod
    def build(cls, name: Any = (), **columns: Any) -> Self:
        """A table from some of its columns; scalars and defaults fill every row."""
        for spec in fields(cls)[1:]:
            default = spec.metadata["default"]
            if spec.name in columns or default is not MISSING:
                values = columns.get(spec.name, default)
                width = np.shape(values)[-1:] if isinstance(default, tuple) else ()
                columns[spec.name] = np.broadcast_to(values, (len(name), *width))
            elif not len(name):
                columns[spec.name] = ()
        return cls(name=name, **columns)

    def take(self, rows: Array) -> Self:
        return replace(self, **{f.name: getattr(self, f.name)[rows] for f in fields(self)})
