"""Resolves policy names, built-in or from [policy.NAME] tables, and checks policies' keys."""

from collections.abc import Mapping
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

from scenarios.keys.schema import PolicyKeys, ScenarioFile
from scenarios.reading.problems import Problems, suggestion
from simulator.errors import InputError
from simulator.network.equipment import outage_names
from simulator.network.grid import Grid
from simulator.scenario.definition import PolicyTable
from simulator.settings import UserObject, merged


class PolicySpec(NamedTuple):
    controller: str | UserObject
    """A built-in controller's name, file.py:Class, or a user's class or object."""
    keys: Mapping[str, Any]
    """The keys with which the policy overrides the scenario's."""


BUILT_IN = {
    **{name: PolicySpec(name, {}) for name in ("uc-gsf", "dc", "ac-lp", "sdp")},
    "hindsight": PolicySpec("ac-lp", {"forecast": {"day_ahead": "perfect", "update": "perfect"}}),
    "risk-aware": PolicySpec(
        "ac-lp",
        {
            "forecast": {"update": "learned"},
            "commitment": {"look_ahead_hours": 12},
            "risk": {"shortage": 0.001, "overload": 0.01},
        },
    ),
}


def resolve_policy(
    name: str | UserObject, tables: Mapping[str, PolicyTable], above: tuple[str, ...] = ()
) -> PolicySpec:
    """Follow a policy's `base` keys down to a controller. `above` lists the policies on the way."""
    if isinstance(name, UserObject):
        return PolicySpec(name, {})
    if name in above:
        raise InputError(f"the bases form a cycle: {' -> '.join([*above, name])}")
    if table := tables.get(name):
        if name not in BUILT_IN and table.base is None:
            raise InputError(f"policy {name!r} needs a base, such as {', '.join(BUILT_IN)}")
        if name in BUILT_IN and table.base not in (None, name):
            raise InputError(f"{name} is built in and has no other base; choose another name")
        base = BUILT_IN.get(name) or resolve_policy(table.base or "", tables, (*above, name))
        return PolicySpec(base.controller, merged(base.keys, table.keys))
    if name in BUILT_IN:
        return BUILT_IN[name]
    if all(name.rpartition(":")):
        return PolicySpec(name, {})
    hint = suggestion(name, [*tables, *BUILT_IN])
    hint = "; name its class, as in file.py:Class" if ".py" in name else hint
    raise InputError(f"there is no controller or policy {name!r}{hint}")


def read_policies(stated: Mapping[str, PolicyKeys], problems: Problems) -> dict[str, PolicyTable]:
    """The scenario's [policy.NAME] tables, each checked to resolve to a controller."""
    tables = {
        name: PolicyTable(
            keys.base, keys.model_dump(by_alias=True, exclude_unset=True, exclude={"base"})
        )
        for name, keys in stated.items()
    }
    for name in tables:
        try:
            if not name.strip():
                raise InputError("a policy needs a name")
            resolve_policy(name, tables)
        except InputError as error:
            if ("policy", name) not in problems.invalid_keys:
                problems.add(("policy", name, "base"), str(error))
    return tables


def check_class_files(files: Mapping[tuple[str, ...], Path], problems: Problems) -> None:
    """Report each file that a key names as file.py:Class and that does not exist."""
    for key, path in files.items():
        file = str(path).rpartition(":")[0]
        if key[0] not in ("system", "series") and not Path(file).is_file():
            problems.add(key, f"{file}: no such file")


def check_outages(keys: ScenarioFile, grid: Grid, problems: Problems) -> None:
    """Report each name in `security.outages` that is no branch or unit in service."""
    branches, units = set(filter(None, outage_names(grid).tolist())), grid.generators.name.tolist()
    for table, own in keys.own_and_policy_keys().items():
        for name in dict.fromkeys(chain(*own.security.contingencies or ())):
            if name not in branches and name not in units:
                hint = suggestion(name, [*sorted(branches), *units])
                cause = f"no branch or generator {name} is in service{hint}"
                problems.add((*table, "security", "outages"), cause)
