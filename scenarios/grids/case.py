"""What `system.case` gives, before the scenario's own keys are applied."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TypeVar

import numpy as np

from scenarios.series.records import Records
from simulator.grid import Array, Grid, Table

T = TypeVar("T", bound=Table)

Shape = Callable[[Array], Array]
"""A factor at each of some local times. It changes only on the hour."""


@dataclass(frozen=True, eq=False)
class Case:
    grid: Grid
    demand: Records = field(default_factory=Records)
    renewable: Records = field(default_factory=Records)
    cost_faults: dict[str, str] = field(default_factory=dict)
    """Why a unit's cost cannot be optimised, by its name."""
    load_shape: Shape | None = None
    """Multiplies the load of every bus that has no series."""
    omissions: str = ""
    """A warning of what the data hold and the model leaves out."""
    renewable_minimum: Records = field(default_factory=Records)
    """Output that cannot be curtailed, as far as it is available."""


ReadFolder = Callable[[Path], Case]
"""Reads an RTS-GMLC folder. That is slow, so those who need one again pass on a caching reader."""


def joined(first: T, second: T) -> T:
    """The rows of one table of devices, followed by those of another."""
    if not len(second):
        return first
    names = [spec.name for spec in fields(first)]
    return type(first)(*(np.concatenate([getattr(first, n), getattr(second, n)]) for n in names))
