"""A trace's provenance: the scenario's keys, checksums of its data, and package versions."""

import hashlib
import json
import platform
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from datetime import UTC, datetime
from functools import cache, reduce
from importlib.metadata import version
from typing import Any

import numpy as np

from simulator.scenario.definition import Scenario

_PACKAGES = ("gridmpc", "numpy", "scipy", "highspy", "clarabel", "simpy", "xarray", "netcdf4")


def keys_in_force(scenario: Scenario) -> dict[str, Any]:
    """The scenario's keys, and checksums of its data, as they are now.

    A loaded scenario may since have been altered with `dataclasses.replace`. Its settings, clock
    and seed are written back as keys. Other parts that no longer match the keys are listed
    under `changed_after_loading`.
    """
    keys: dict[str, Any] = json.loads(scenario.resolved)
    files = {key: reduce(dict.get, key, keys) for key in scenario.files}  # type: ignore[arg-type]
    keys |= scenario.settings.model_dump(mode="json", by_alias=True) | {"seed": scenario.seed}
    for (*tables, name), path in files.items():  # The settings alone lack a class's folder.
        reduce(dict.__getitem__, tables, keys)[name] = path
    keys["time"] = time_keys(scenario, keys.get("time", {}).get("start"))
    old, new = keys.get("checksums", {}), checksums(scenario)
    keys["checksums"] = new
    if changed := [name for name in old | new if old.get(name) != new.get(name)]:
        keys["changed_after_loading"] = changed
    return keys


def time_keys(scenario: Scenario, stated_start: str | None) -> dict[str, Any]:
    """The `[time]` keys in force. A start keeps its UTC offset, which load shapes follow."""
    clock = scenario.clock
    start = f"{clock.start}{'Z' if clock.is_utc else ''}"
    if stated_start and (stated := datetime.fromisoformat(stated_start)).tzinfo:
        is_same = np.datetime64(stated.astimezone(UTC).replace(tzinfo=None), "s") == clock.start
        start = stated_start if is_same else start
    return {
        "start": start,
        "hours": clock.steps * clock.step_minutes / 60,
        "warm_up_hours": scenario.warm_up_steps * clock.step_minutes / 60,
        "step_minutes": clock.step_minutes,
        "horizon_steps": clock.horizon_steps,
    }


def checksums(scenario: Scenario) -> dict[str, str]:
    """A checksum of each part of the scenario's data: its grid, its series and its events."""
    parts = {"grid": scenario.grid, **scenario.time_series, "events": scenario.events}
    return {name: digest(part)[:16] for name, part in parts.items() if part}


@cache
def versions() -> Mapping[str, str]:
    return {"python": platform.python_version()} | {name: version(name) for name in _PACKAGES}


def digest(value: Any) -> str:
    """A hash of a dataclass, tuple, array or plain value that is the same in every process."""
    if is_dataclass(value):
        value = tuple(getattr(value, spec.name) for spec in fields(value))
    if isinstance(value, tuple):
        content = " ".join(map(digest, value)).encode()
    elif isinstance(value, np.ndarray):
        content = f"{value.dtype}{value.shape}".encode() + value.tobytes()
    else:
        content = repr(value).encode()
    return hashlib.sha256(content).hexdigest()[:32]
