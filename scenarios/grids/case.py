"""What `system.case` gives, before the scenario's own keys are applied."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from scenarios.grids.refusals import Refusal
from scenarios.series.records import SeriesRecord, SeriesRecords
from simulator.data.arrays import Array
from simulator.data.tables import Table
from simulator.network.grid import INVERTER_MVAR_PER_MW, Grid
from simulator.scenario.stored import StoredPowerFlow

T = TypeVar("T", bound=Table)

NO_COSTS = (
    "give them for many units at once in a CSV table, as system.units, with the columns name and "
    "cost_linear; gridmpc flow needs none"
)

Shape = Callable[[Array], Array]
"""A factor at each of some local times. It changes only on the hour."""


@dataclass(frozen=True, eq=False)
class Case:
    grid: Grid
    demand: SeriesRecords = field(default_factory=SeriesRecords)
    renewable: SeriesRecords = field(default_factory=SeriesRecords)
    cost_faults: dict[str, str] = field(default_factory=dict)
    """Why a unit's cost cannot be optimised, by its name."""
    load_shape: Shape | None = None
    """Multiplies the load of every bus that has no series."""
    omissions: str = ""
    """A warning of what the data hold and the model leaves out."""
    renewable_minimum: SeriesRecords = field(default_factory=SeriesRecords)
    """Output that cannot be curtailed, as far as it is available."""
    cost_factor: tuple[SeriesRecord, ...] = ()
    reserve: SeriesRecords = field(default_factory=SeriesRecords)
    """What the grid's reserve products require."""
    with_reserves: Callable[[], "Case"] | None = None
    """Reads its reserve products too, which are only wanted at times."""
    stored: StoredPowerFlow | None = None
    keys: dict[str, Any] = field(default_factory=dict)
    """Tables of the scenario's keys that the case's file implies. Stated ones stand over them."""
    refusals: tuple[Refusal, ...] = ()
    """What the case holds that would change any optimum, and is not modelled."""

    def records(self, series: str) -> SeriesRecords:
        """What the case gives of the series with this name, which may be nothing."""
        found = getattr(self, series, ())
        return found if isinstance(found, SeriesRecords) else SeriesRecords(actual=found)


ReadFolder = Callable[[Path], Case]
"""Reads an RTS-GMLC folder. That is slow, so those who need one again pass on a caching reader."""


def padded(rows: Iterable[Any]) -> Array:
    """Numbers, or rows of them, as a table in which each short row repeats its last entry."""
    each = [np.ravel(row) for row in rows]
    width = max(map(len, each), default=1)
    return np.reshape([np.pad(row, (0, width - len(row)), "edge") for row in each], (-1, width))


def inverter_columns(nameplate_mw: Array | float) -> dict[str, Any]:
    mvar = INVERTER_MVAR_PER_MW * nameplate_mw
    return {"min_mvar": -mvar, "max_mvar": mvar}


def start_columns(pairs: Sequence[Sequence[float]]) -> dict[str, Any]:
    """A unit's entries for its costs of a start, each from so many hours off. The first holds for
    any shorter time too."""
    hours, dollars = np.transpose(pairs)
    warm = (hours[1:], dollars[:-1]) if len(pairs) > 1 else (0, 0)
    return {"start_cost": dollars[-1], "warm_hours": warm[0], "warm_cost": warm[1]}


def joined(first: T, second: T) -> T:
    """The rows of one table of devices, followed by those of another."""
    if not len(second):
        return first
    columns = ([getattr(table, spec.name) for table in (first, second)] for spec in fields(first))
    return type(first)(
        *(padded([*a, *b]) if a.ndim > 1 else np.concatenate([a, b]) for a, b in columns)
    )
