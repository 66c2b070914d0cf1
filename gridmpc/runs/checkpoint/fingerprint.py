"""A job's inputs as named text values, so that a resumed job can report which have changed."""

import json

from scenarios.keys.overrides import leaf_items, to_plain
from scenarios.reading.problems import dotted
from simulator.scenario.definition import Scenario
from simulator.trace.provenance import digest

Fingerprint = dict[str, str]

MAX_CHANGES_SHOWN = 10
HASH_PREFIX = "the content of "
"""The prefix of a fingerprint entry whose value is a checksum, which messages do not show."""


def key_fingerprint(scenario: Scenario) -> Fingerprint:
    keys = json.loads(scenario.resolved)
    keys.pop("checksums", None)
    stated = {dotted(key): value for key, value in leaf_items((), keys) if value not in (None, {})}
    return {key: json.dumps(to_plain(value), ensure_ascii=False) for key, value in stated.items()}


def data_fingerprint(scenario: Scenario) -> Fingerprint:
    parts = {f"the {name} series": series for name, series in scenario.time_series.items()}
    return {
        HASH_PREFIX + name: digest(x) for name, x in ({"the grid": scenario.grid} | parts).items()
    }


def describe_differences(before: Fingerprint, now: Fingerprint) -> list[str]:
    found = [
        f"{name} has changed"
        if name.startswith(HASH_PREFIX)
        else f"{name} was {before.get(name, 'not set')}, and is now {now.get(name, 'not set')}"
        for name in before | now
        if before.get(name) != now.get(name)
    ]
    more = len(found) - MAX_CHANGES_SHOWN
    return found[:MAX_CHANGES_SHOWN] + [f"and {more} more changes"] * (more > 0)


def scenario_fingerprint(scenario: Scenario) -> Fingerprint:
    parts = scenario.clock, scenario.settings, scenario.events, scenario.seed, scenario.policies
    rest = {f"{HASH_PREFIX}the clock, settings or events": digest(parts)}
    return key_fingerprint(scenario) | data_fingerprint(scenario) | rest
