"""Gathers what is wrong with a scenario, so that the user hears all of it at once."""

import difflib
import json
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from simulator.errors import InputError, warn

Key = tuple[str | int, ...]
"""The path of a key in a scenario file, such as ("storage", "battery", "bus")."""

MAX_NAMES_SHOWN = 6
MAX_PROBLEMS_SHOWN = 50


@dataclass
class Problems:
    """The errors found so far in a scenario, to be reported together."""

    origins: dict[Key, str]
    """The file in which each key was set. The empty key gives the scenario file itself."""
    found: list[str] = field(default_factory=list)
    invalid_keys: set[Key] = field(default_factory=set)
    """Keys with a problem, and the tables that hold them."""

    def place(self, key: Key) -> str:
        stated = next(key[:n] for n in range(len(key), -1, -1) if key[:n] in self.origins)
        return f"{self.origins[stated]}: {dotted(key)}"

    def add(self, key: Key, cause: str) -> None:
        self.found.append(f"{self.place(key)}: {cause}")
        self.invalid_keys |= {key, key[:-1]}

    def warn(self, key: Key, cause: str) -> None:
        warn(f"{self.place(key)}: {cause}")

    def require(self, table: Key, missing: list[str], whose: str) -> None:
        """Report missing keys, unless a fault already reported in the table may be the reason."""
        if missing and table not in self.invalid_keys:
            self.add(table, f"{whose} needs {', '.join(missing)}")

    @contextmanager
    def collecting_errors(self) -> Iterator[None]:
        """A context that records any `InputError` raised in it, and then carries on."""
        try:
            yield
        except InputError as error:
            self.found.extend(error.problems)

    def error(self) -> InputError:
        distinct = list(dict.fromkeys(self.found))
        if (more := len(distinct) - MAX_PROBLEMS_SHOWN) > 0:
            distinct[MAX_PROBLEMS_SHOWN:] = [f"{self.origins[()]}: and {more} more problems"]
        return InputError(*distinct)


def dotted(key: Key) -> str:
    """A key's path in TOML's dotted form, such as storage.battery.bus."""
    parts = [str(part) for part in key]
    return ".".join(
        part if re.fullmatch(r"[\w-]+", part) else json.dumps(part, ensure_ascii=False)
        for part in parts
    )


def listing(names: Iterable[object]) -> str:
    """Names joined by commas for a message. A long list ends in "and N more"."""
    texts = [str(name) for name in names]
    more = len(texts) - MAX_NAMES_SHOWN
    return ", ".join(texts[:MAX_NAMES_SHOWN]) + (f" and {more} more" if more > 0 else "")


def suggestion(word: object, choices: Iterable[object]) -> str:
    """The end of a message about an unknown word: "did you mean ...?", or the valid choices."""
    by_folded = {str(choice).casefold(): choice for choice in choices}
    if near := difflib.get_close_matches(str(word).casefold()[:100], by_folded, n=1):
        return f"; did you mean {by_folded[near[0]]}?"
    return f"; the choices are {listing(by_folded.values())}" if by_folded else ""
