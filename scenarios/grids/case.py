"""`Case`: a grid and its series as read from `system.case`, before the scenario's keys apply."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from scenarios.grids.refusals import Refusal
from scenarios.series.records import SeriesRecords
from simulator.data.arrays import Array
from simulator.data.tables import Table
from simulator.network.grid import INVERTER_MVAR_PER_MW, Grid
from simulator.scenario.stored import StoredPowerFlow

T = TypeVar("T", bound=Table)

NO_COSTS_HINT = (
    "give them for many units at once in a CSV table, as system.units, with the columns name and "
    "cost_linear; gridmpc flow needs none"
)

LoadShape = Callable[[Array], Array]
"""A load shape: a function from local times to load multipliers, constant within each hour."""


@dataclass(frozen=True, eq=False)
class Case:
    grid: Grid
    demand: SeriesRecords = field(default_factory=SeriesRecords)
    renewable: SeriesRecords = field(default_factory=SeriesRecords)
    cost_faults: dict[str, str] = field(default_factory=dict)
    """For each unit whose cost curve is missing or unusable, the message that says why."""
    load_shape: LoadShape | None = None
    """An hourly multiplier on the load of every bus that has no series."""
    omissions: str = ""
    """A warning that lists the data in the case that the model leaves out."""
    renewable_minimum: SeriesRecords = field(default_factory=SeriesRecords)
    """Renewable output that may not be curtailed, up to what is available."""
    other_series: dict[str, SeriesRecords] = field(default_factory=dict)
    """The records of any other series, such as "availability", by its name."""
    parts_of_plants: dict[tuple[str, str], str] = field(default_factory=dict)
    """The renewable that a store or a limit is part of, and is scaled and retired with. The keys
    are the part's table and name."""
    reserve: SeriesRecords = field(default_factory=SeriesRecords)
    """The requirement of each of the case's reserve products over time."""
    with_reserves: Callable[[], "Case"] | None = None
    """Returns the case with its reserve products, which are read only on request."""
    stored: StoredPowerFlow | None = None
    keys: dict[str, Any] = field(default_factory=dict)
    """Scenario keys that the case's file implies. The user's own keys override them."""
    refusals: tuple[Refusal, ...] = ()
    """The unmodelled data in the case that rule out some kinds of study."""

    def records(self, series: str) -> SeriesRecords:
        """The case's records of the series with this name, which may be empty."""
        found: SeriesRecords = getattr(self, series, SeriesRecords())
        return self.other_series.get(series, found)


FolderReader = Callable[[Path], Case]
"""A function that reads an RTS-GMLC folder. That is slow, so callers pass a cached one."""


def pad_rows(rows: Iterable[Any]) -> Array:
    """Stack rows of unequal length into an array, repeating the last entry of each short row."""
    each = [np.ravel(row) for row in rows]
    width = max(map(len, each), default=1)
    return np.reshape([np.pad(row, (0, width - len(row)), "edge") for row in each], (-1, width))


def inverter_mvar_limits(nameplate_mw: Array | float) -> dict[str, Any]:
    mvar = INVERTER_MVAR_PER_MW * nameplate_mw
    return {"min_mvar": -mvar, "max_mvar": mvar}


def start_cost_row(pairs: Sequence[Sequence[float]]) -> dict[str, Any]:
    """A unit's start-cost columns, from pairs of hours offline and dollars. The first pair's cost
    also applies to any shorter time offline."""
    hours, dollars = np.transpose(pairs)
    warm = (hours[1:], dollars[:-1]) if len(pairs) > 1 else (0, 0)
    return {"start_cost": dollars[-1], "warm_hours": warm[0], "warm_cost": warm[1]}


def concat(first: T, second: T) -> T:
    """Concatenate two tables of the same kind of device."""
    if not len(second):
        return first
    columns = ([getattr(table, spec.name) for table in (first, second)] for spec in fields(first))
    return type(first)(
        *(pad_rows([*a, *b]) if a.ndim > 1 else np.concatenate([a, b]) for a, b in columns)
    )
