"""Gathers what is wrong with a scenario, so that the user hears all of it at once."""

import difflib
import json
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from simulator.errors import InputError, warn

Key = tuple[str | int, ...]
"""A place in a scenario file, such as ("storage", "battery", "bus")."""

NAMES_SHOWN = 6
PROBLEMS_SHOWN = 50


@dataclass
class Problems:
    origins: dict[Key, str]
    """The file that stated each key; the empty key gives the scenario's own."""
    found: list[str] = field(default_factory=list)
    faulty: set[Key] = field(default_factory=set)
    """Keys with a problem, and the tables that hold them."""

    def place(self, key: Key) -> str:
        stated = next(key[:n] for n in range(len(key), -1, -1) if key[:n] in self.origins)
        return f"{self.origins[stated]}: {dotted(key)}"

    def add(self, key: Key, cause: str) -> None:
        self.found.append(f"{self.place(key)}: {cause}")
        self.faulty |= {key, key[:-1]}

    def warn(self, key: Key, cause: str) -> None:
        warn(f"{self.place(key)}: {cause}")

    def require(self, table: Key, missing: list[str], whose: str) -> None:
        """Report missing keys, unless a fault already reported in the table may be the reason."""
        if missing and table not in self.faulty:
            self.add(table, f"{whose} needs {', '.join(missing)}")

    @contextmanager
    def gathering(self) -> Iterator[None]:
        """Note the block's `InputError`, if any, and carry on after it."""
        try:
            yield
        except InputError as error:
            self.found.extend(error.problems)

    def error(self) -> InputError:
        distinct = list(dict.fromkeys(self.found))
        if (more := len(distinct) - PROBLEMS_SHOWN) > 0:
            distinct[PROBLEMS_SHOWN:] = [f"{self.origins[()]}: and {more} more problems"]
        return InputError(*distinct)


def dotted(key: Key) -> str:
    """The key as TOML spells it."""
    parts = [str(part) for part in key]
    return ".".join(
        part if re.fullmatch(r"[\w-]+", part) else json.dumps(part, ensure_ascii=False)
        for part in parts
    )


def listing(names: Iterable[object]) -> str:
    texts = [str(name) for name in names]
    more = len(texts) - NAMES_SHOWN
    return ", ".join(texts[:NAMES_SHOWN]) + (f" and {more} more" if more > 0 else "")


def suggestion(word: object, choices: Iterable[object]) -> str:
    """The end of a message about an unknown word: the nearest choice, or else some of them."""
    by_folded = {str(choice).casefold(): choice for choice in choices}
    if near := difflib.get_close_matches(str(word).casefold()[:100], by_folded, n=1):
        return f"; did you mean {by_folded[near[0]]}?"
    return f"; the choices are {listing(by_folded.values())}" if by_folded else ""
