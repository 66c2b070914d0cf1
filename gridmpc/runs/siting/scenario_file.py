"""The scenario with its sited batteries, as a TOML file that depends on no base."""

import json
import tomllib
from typing import Any

import tomli_w

from scenarios.keys.document import files_of
from scenarios.keys.overrides import assign
from scenarios.keys.schema import ScenarioFile
from simulator.grid import Storage
from simulator.scenario import Scenario

HEADER = "# Written by gridmpc site: the scenario as it was in force, with the sited batteries.\n\n"
BATTERY_KEYS = (
    *("energy_mwh", "charge_mw", "discharge_mw"),
    *("charge_efficiency", "discharge_efficiency", "initial_mwh"),
)


def sited_scenario(scenario: Scenario, new: Storage) -> str:
    """Its paths are absolute, and keys that have their defaults are left out."""
    resolved = json.loads(scenario.resolved)
    resolved.pop("checksums", None)
    for key, path in scenario.files.items():
        assign(resolved, key, str(path))
    keys = _stated(resolved, ScenarioFile().model_dump(mode="json", by_alias=True))
    for kind, errors in keys.get("errors", {}).items():
        errors["model"] = resolved["errors"][kind]["model"]  # Its default depends on the rest.
    for row, name in enumerate(new.name):
        battery = {"bus": scenario.grid.buses.name[new.bus[row]].item()}
        sizes = {key: getattr(new, key)[row].item() for key in BATTERY_KEYS}
        keys.setdefault("storage", {})[str(name)] = battery | sizes
    return HEADER + tomli_w.dumps(keys)


def with_paths_of(resolved: dict[str, Any], sited: str) -> str:
    """The sited scenario with its paths as a trace's keys give them."""
    keys = tomllib.loads(sited)
    for key, path in files_of(resolved).items():
        assign(keys, key, path.as_posix())
    return HEADER + tomli_w.dumps(keys)


def _stated(value: Any, default: Any) -> Any:
    if isinstance(value, list):
        return [_stated(entry, None) for entry in value]
    if not isinstance(value, dict):
        return value
    default = default or {}
    differing = (key for key, inner in value.items() if inner not in (None, default.get(key)))
    return {key: _stated(value[key], default.get(key)) for key in differing}
