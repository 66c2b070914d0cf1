"""Finds the branches and devices that a [limit.NAME] table weighs."""

import json
from typing import Any

import numpy as np

from scenarios.reading.problems import Key, Problems, suggestion
from simulator.data.arrays import Array
from simulator.data.tables import Table
from simulator.network.grid import Grid


def limit_terms(grid: Grid, key: Key, stated: dict[str, Any], problems: Problems) -> str:
    """A limit's weights by kind of device and name, as JSON. Each name must be that of one."""
    homes: dict[str, tuple[Table, ...]] = {
        "branches": (grid.branches, grid.links),
        "devices": tuple(grid.devices_besides(grid.links)),
    }
    terms: dict[str, dict[str, float]] = {}
    for (own, tables), (other, elsewhere) in zip(
        homes.items(), reversed(homes.items()), strict=True
    ):
        for name, weight in stated.get(own, {}).items():
            kinds = [table.DIM for table in tables if name in table.name]
            if len(kinds) == 1:
                terms.setdefault(kinds[0], {})[name] = weight
            elif kinds:
                problems.add((*key, own), f"{name!r} is a {' and a '.join(kinds)}; rename one")
            else:
                hint = suggestion(name, np.concatenate([table.name for table in tables]))
                if any(name in table.name for table in elsewhere):
                    hint = f"; list it under {other}"
                nouns = " or ".join(table.DIM for table in tables)
                problems.add((*key, own), f"no {nouns} is called {name!r}{hint}")
    return json.dumps(terms)


def check_bounds(grid: Grid, is_rated: Array, problems: Problems) -> None:
    """Report each limit that bounds nothing."""
    limits = grid.limits
    for name in limits.name[np.isinf(limits.min_mw) & np.isinf(limits.max_mw) & ~is_rated].tolist():
        problems.require(
            ("limit", name), ["max_mw, min_mw or a column of series.rating"], "a limit"
        )
