"""The final value of every scenario key, defaults included, for the trace to record."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from scenarios.keys.overrides import assign
from scenarios.keys.schema import COLUMN_OF_KEY, COST_KEYS, DEVICE_TABLES, ScenarioFile
from scenarios.reading.paths import relative_or_name
from simulator.network.grid import Grid
from simulator.scenario.definition import Scenario
from simulator.trace.provenance import checksums, time_keys

UNFILLED_KEYS = {
    "generator": (*COST_KEYS, "co2_linear", "start_cost", "start_costs"),
    "limit": ("branches", "devices"),
}
"""Keys that are not filled in from the case, since no one column of a table holds them."""


def resolved_json(keys: ScenarioFile, scenario: Scenario, stated: Grid, folder: Path) -> str:
    """Every key with its final value, as JSON. Base scenarios are merged in, and paths are relative
    to the scenario's folder. `stated` is the grid before `[scale]` is applied.

    The one entry that is not a key, `checksums`, shows a change inside a file that a key names.
    """
    values = keys.model_dump(mode="json", by_alias=True, exclude={"base"})
    values["time"] = time_keys(scenario, values["time"]["start"])
    values["policy"] = {
        name: table.model_dump(mode="json", by_alias=True, exclude_unset=True)
        for name, table in keys.policy.items()
    }
    for key, path in scenario.files.items():
        assign(values, key, relative_or_name(folder, path))
    _fill_device_defaults(values, stated)
    return json.dumps(values | {"checksums": checksums(scenario)}, ensure_ascii=False)


def has_random_draws(resolved: str) -> bool:
    """Whether a scenario with these keys draws errors or outages, so that its seed matters."""
    keys = json.loads(resolved)
    tables = (*keys.get("errors", {}).values(), keys.get("outages", {}))
    return any(table.get("model", "none") != "none" for table in tables)


def _fill_device_defaults(values: dict[str, Any], grid: Grid) -> None:
    """Fill each key that a device's table omits with its value from the case, or its default."""
    for section, column in DEVICE_TABLES.items():
        table = getattr(grid, column)
        row_of = {name: row for row, name in enumerate(table.name)}
        unfilled = UNFILLED_KEYS.get(section, ())
        for name, device in values[section].items():
            for key in [key for key, x in device.items() if x is None and key not in unfilled]:
                value = getattr(table, COLUMN_OF_KEY.get(key, key))[row_of[name]].item()
                if key.endswith("bus"):
                    device[key] = grid.buses.name[value].item()
                elif isinstance(value, str) or np.isfinite(value):
                    device[key] = value
