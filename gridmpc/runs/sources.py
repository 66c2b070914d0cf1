"""Loads the scenario that a public function is given, and checks that it suits the study."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gridmpc.runs.checkpoint.fingerprint import describe_differences, scenario_fingerprint
from scenarios.builtin import EMPTY_SCENARIO
from scenarios.grids.live import InMemoryNetwork
from scenarios.keys.overrides import copy_overrides
from scenarios.load import load_from
from scenarios.loading.file_cache import FileCache
from simulator.errors import InputError
from simulator.scenario.definition import Origin, Scenario, Study

Source = Scenario | str | Path


def load(source: Source = "rts-gmlc", overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Read and check a scenario, or make a new one from one that is loaded.

        today = gridmpc.load("rts-gmlc", {"time.start": "2020-11-15"})
        planned = gridmpc.load(today, {"scale.wind": 1.5, "branch.C6.rating_mva": 350})

    Args:
        source: A built-in's name; the path of a TOML scenario, or of a grid in any format that
            is read; a `pypsa.Network`, a pandapower net or a PYPOWER dict; or
            a `Scenario`, whose files are read again and must not have changed.
        overrides: Dotted keys, such as "time.hours", with their values. A key of `series` also
            takes a DataFrame with a time index. `None` returns a key to its default, or removes
            a table.

    Raises:
        InputError: It lists every problem that could be found.
    """
    file_cache = FileCache()
    return load_from(Origin(origin_of(source, file_cache), copy_overrides(overrides)), file_cache)


def load_runnable(
    source: Source, *, holds_reserve: bool = True, simulates: bool = False
) -> Scenario:
    """Load a scenario if need be, and refuse it if its costs or unmodelled data rule out the study.
    An optimal power flow passes `holds_reserve=False`.

    A snapshot lasts one hour, except for a caller that `simulates` it.
    """
    scenario = source if isinstance(source, Scenario) else load(source)
    if faults := list(dict.fromkeys(scenario.cost_faults)):
        more = [f"and {len(faults) - 5} more units"] if len(faults) > 5 else []
        raise InputError(*faults[:5], *more)
    hours = scenario.clock.steps * scenario.clock.step_hours
    lasts = simulates or (hours > 1 and not scenario.is_snapshot)
    settings = scenario.settings
    has_ac_plant = simulates and settings.plant.network == "ac"
    applies: dict[Study, bool] = {
        "optimum": True,
        "reserve": holds_reserve,
        "duration": lasts,
        "ac": has_ac_plant,
        "ac plant": has_ac_plant,
        "regulators": has_ac_plant and settings.plant.regulators,
    }
    check_usable(scenario, *(study for study in applies if applies[study]))
    return scenario


def check_usable(scenario: Scenario, *studies: Study) -> None:
    """Refuse a case with unmodelled data that would change the results of these studies."""
    if causes := [cause for study in studies for cause in scenario.refusals.get(study, ())]:
        raise InputError(*dict.fromkeys(causes))


def origin_of(source: Source, file_cache: FileCache) -> Origin | str | Path:
    """The source from which to load a scenario again with other overrides.

    A scenario that differs from its files is refused, since reloading would lose the difference.
    """
    if live := InMemoryNetwork.from_object(source):
        return Origin(EMPTY_SCENARIO, copy_overrides({"system.case": live}))
    if not isinstance(source, Scenario):
        return source
    found = ["it does not come from gridmpc.load"]
    if source.origin:
        with warnings.catch_warnings(action="ignore"):
            again = load_from(source.origin, file_cache)
        found = describe_differences(scenario_fingerprint(source), scenario_fingerprint(again))
    if found or not source.origin:
        raise InputError(*(f"{source.name}: cannot be reloaded from its files: {x}" for x in found))
    return source.origin
