"""The scenario with its sited batteries, as a TOML file that depends on no base."""

import json
import math
import tomllib
from typing import Any

import tomli_w

from scenarios.keys.document import files_of
from scenarios.keys.overrides import assign
from scenarios.keys.schema import ScenarioFile
from scenarios.loading.what_ifs import STORAGE_SIZES
from simulator.grid import Storage
from simulator.scenario import Scenario

HEADER = "# Written by gridmpc site: the scenario as it was in force, with the sited batteries.\n\n"
BATTERY_KEYS = (
    *("energy_mwh", "charge_mw", "discharge_mw"),
    *("charge_efficiency", "discharge_efficiency", "initial_mwh"),
)


def sited_scenario(scenario: Scenario, new: Storage) -> str:
    """The scenario has the `new` batteries. Paths are absolute, and defaults are left out."""
    resolved = json.loads(scenario.resolved)
    resolved.pop("checksums", None)
    for key, path in scenario.files.items():
        assign(resolved, key, str(path))
    keys = _stated(resolved, ScenarioFile().model_dump(mode="json", by_alias=True))
    for kind, errors in keys.get("errors", {}).items():
        errors["model"] = resolved["errors"][kind]["model"]  # Its default depends on the rest.
    storage, sited = scenario.grid.storage, set(new.name)
    is_scaled = keys.get("scale", {}).pop("storage", None) is not None
    for row, name in enumerate(storage.name):
        if name in sited or is_scaled:  # [scale] would act on the sited batteries too.
            columns = BATTERY_KEYS if name in sited else STORAGE_SIZES
            sizes = {key: getattr(storage, key)[row].item() for key in columns}
            battery = keys.setdefault("storage", {}).setdefault(str(name), {})
            battery["bus"] = scenario.grid.buses.name[storage.bus[row]].item()
            battery |= {key: size for key, size in sizes.items() if not math.isnan(size)}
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
