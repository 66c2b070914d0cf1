"""Reference buses beyond the one that an island needs."""

import numpy as np

from simulator.grid import Grid
from simulator.network.dc import find_islands


def second_references(grid: Grid) -> list[str]:
    """For a warning: each reference bus whose angle is free, as its island has an earlier one."""
    buses, branches = grid.buses, grid.branches
    island, first = find_islands(branches.from_bus, branches.to_bus, buses.is_reference)
    return [
        f"the fixed angle of bus {buses.name[row]}, a second reference bus in the island of bus "
        f"{buses.name[first[island[row]]]} (the angle is free, so flows may differ)"
        for row in np.setdiff1d(np.flatnonzero(buses.is_reference), first)
    ]
