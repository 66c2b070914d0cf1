"""Unmodelled data with which a case loads, but is refused for the studies that they affect."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from scenarios.reading.problems import Key, listing
from simulator.scenario.definition import Study

EVERY_STUDY: tuple[Study, ...] = ("optimum", "flow")
DC_HINT = 'use a DC model: plant.network = "dc" in a run, or the controller dc in opf'


@dataclass(frozen=True)
class Refusal:
    """Why a case cannot be used for some studies, although it loads."""

    message: str
    """The cause and the remedy. NAMES is replaced by the devices that are still affected."""
    settled_by: Mapping[str, Key] = field(default_factory=dict)
    """For each device, the scenario key that resolves it. Empty if the case itself must change."""
    studies: tuple[Study, ...] = ("optimum",)
    name: str | None = None
    """The name to list in `system.ignore` to run anyway, if that is allowed."""


@dataclass(frozen=True)
class Omission:
    """A kind of data that is not modelled, which the user can waive with `system.ignore`."""

    name: str
    what: str
    studies: tuple[Study, ...]
    """The kinds of study whose results these data would change."""
    remedy: str = ""

    def refusal(self, place: str) -> Refusal:
        message = (
            f"{place}: {self.what} is not modelled, and would change the result; "
            + (f"{self.remedy}; or " if self.remedy else "")
            + f'accept a result without it with system.ignore = ["{self.name}"]'
        )
        return Refusal(message, studies=self.studies, name=self.name)


def unresolved_refusals(
    refusals: Iterable[Refusal], document: Mapping[str, Any]
) -> dict[Study, tuple[str, ...]]:
    """The messages of the refusals that the scenario's keys do not resolve, by kind of study."""
    messages: dict[Study, tuple[str, ...]] = defaultdict(tuple)
    ignored = document.get("system", {}).get("ignore") or ()
    for refusal in refusals:
        names = [
            name
            for name, key in refusal.settled_by.items()
            if not _is_resolved_by_key(document, key)
        ]
        if (names or not refusal.settled_by) and refusal.name not in ignored:
            for study in refusal.studies:
                messages[study] += (refusal.message.replace("NAMES", listing(names)),)
    return dict(messages)


def _is_resolved_by_key(document: Mapping[str, Any], key: Key) -> bool:
    """Whether the scenario sets this key, or takes the key's device out of service."""
    table: Any = document
    for part in key[:-1]:
        table = table.get(part, {})
    return table.get(key[-1]) is not None or table.get("in_service") is False
