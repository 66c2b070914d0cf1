"""A scenario's keys as they are in force, which the trace keeps."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from scenarios.keys.overrides import assign
from scenarios.keys.schema import COST_KEYS, ScenarioFile
from scenarios.reading.paths import seen_from
from simulator.grid import Grid
from simulator.scenario import Scenario
from simulator.trace.provenance import checksums, time_keys


def resolved(keys: ScenarioFile, scenario: Scenario, folder: Path) -> str:
    """Every key with its value, as JSON. The bases are merged in, so none is named, and paths
    start from the scenario's folder.

    The one entry that is not a key, `checksums`, shows a change inside a file that a key names.
    """
    values = keys.model_dump(mode="json", by_alias=True, exclude={"base"})
    values["time"] = time_keys(scenario.clock, values["time"]["start"])
    values["policy"] = {
        name: table.model_dump(by_alias=True, exclude_unset=True)
        for name, table in keys.policy.items()
    }
    for key, path in scenario.files.items():
        assign(values, key, seen_from(folder, path))
    _fill_devices(values, scenario.grid)
    return json.dumps(values | {"checksums": checksums(scenario)}, ensure_ascii=False)


def _fill_devices(values: dict[str, Any], grid: Grid) -> None:
    """Give each key that a device leaves out the value that it has from the case or by default."""
    tables = {"generator": grid.generators, "renewable": grid.renewables, "storage": grid.storage}
    for section, table in tables.items():
        row_of = {name: row for row, name in enumerate(table.name)}
        for name, device in values[section].items():
            for key in [key for key, value in device.items() if value is None]:
                if (
                    section == "generator" and key in COST_KEYS
                ):  # its curve need not be a polynomial
                    continue
                value = getattr(table, key)[row_of[name]].item()
                if key == "bus":
                    device[key] = grid.buses.name[value].item()
                elif isinstance(value, str) or np.isfinite(value):
                    device[key] = value
