"""Data that a power flow can do without, but that an optimisation must not leave out."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from scenarios.reading.problems import Key, listing


@dataclass(frozen=True)
class Refusal:
    """Why a case cannot be optimised, although it loads."""

    message: str
    """The cause and the remedy. NAMES stands for the devices that no key has settled."""
    settled_by: Mapping[str, Key] = field(default_factory=dict)
    """For each device, the scenario's key that settles it. Empty if the case itself must change."""


def unsettled(refusals: Iterable[Refusal], document: Mapping[str, Any]) -> tuple[str, ...]:
    """The messages of the refusals that still stand, given the keys that a scenario states."""
    messages = []
    for refusal in refusals:
        names = [name for name, key in refusal.settled_by.items() if not _settles(document, key)]
        if names or not refusal.settled_by:
            messages.append(refusal.message.replace("NAMES", listing(names)))
    return tuple(messages)


def _settles(document: Mapping[str, Any], key: Key) -> bool:
    """Whether the key is stated, or its device is taken out of service."""
    table: Any = document
    for part in key[:-1]:
        table = table.get(part, {})
    return table.get(key[-1]) is not None or table.get("in_service") is False
