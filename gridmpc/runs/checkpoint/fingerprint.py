"""What a job's results depend on, as facts that can be compared and named."""

import json

from scenarios.keys.overrides import leaves, plain
from scenarios.reading.problems import dotted
from simulator.scenario.definition import Scenario
from simulator.trace.provenance import digest

Fingerprint = dict[str, str]

CHANGES_SHOWN = 10
CONTENT = "the content of "
"""Begins the name of a fact whose value is a checksum."""


def keys_of(scenario: Scenario) -> Fingerprint:
    keys = json.loads(scenario.resolved)
    keys.pop("checksums", None)
    stated = {dotted(key): value for key, value in leaves((), keys) if value not in (None, {})}
    return {key: json.dumps(plain(value), ensure_ascii=False) for key, value in stated.items()}


def data_of(scenario: Scenario) -> Fingerprint:
    parts = {f"the {name} series": series for name, series in scenario.time_series.items()}
    return {CONTENT + name: digest(x) for name, x in ({"the grid": scenario.grid} | parts).items()}


def changes(before: Fingerprint, now: Fingerprint) -> list[str]:
    found = [
        f"{name} has changed"
        if name.startswith(CONTENT)
        else f"{name} was {before.get(name, 'not set')}, and is now {now.get(name, 'not set')}"
        for name in before | now
        if before.get(name) != now.get(name)
    ]
    more = len(found) - CHANGES_SHOWN
    return found[:CHANGES_SHOWN] + [f"and {more} more changes"] * (more > 0)
