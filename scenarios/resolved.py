"""A scenario's keys as they are in force, which the trace keeps."""

import hashlib
import json
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from scenarios.schema import COST_KEYS, ScenarioFile
from simulator.grid import Grid
from simulator.scenario import Scenario

DATA = ("grid", "demand", "renewable", "cost_factor")


def resolved(keys: ScenarioFile, scenario: Scenario) -> str:
    """Every key with its value, as JSON. The bases are merged in, so none is named.

    The one entry that is not a key, `checksums`, shows a change inside a file that a key names.
    """
    clock = scenario.clock
    values = keys.model_dump(mode="json", by_alias=True, exclude={"base"})
    if not (keys.time.start and keys.time.start.tzinfo):  # A load shape follows a stated offset.
        values["time"]["start"] = f"{clock.start}{'Z' if clock.is_utc else ''}"
    values["time"]["hours"] = clock.steps * clock.step_minutes / 60
    _fill_devices(values, scenario.grid)
    values["checksums"] = {name: _checksum(getattr(scenario, name)).hex()[:16] for name in DATA}
    return json.dumps(values, ensure_ascii=False)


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


def _checksum(data: Any) -> bytes:
    if is_dataclass(data):
        content = b"".join(_checksum(getattr(data, spec.name)) for spec in fields(data))
    else:
        content = np.asarray(data).tobytes()
    return hashlib.sha256(content).digest()
