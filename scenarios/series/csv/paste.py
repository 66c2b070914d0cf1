"""The end of a message about an ambiguous file: lines of TOML that settle it."""

import json
from collections.abc import Iterable

CHOICES_SHOWN = 16


def to_paste(key: str, choices: Iterable[str]) -> str:
    """A line that sets `key` to the first choice, and the other choices as comments."""
    first, *others = (assignment(key, choice) for choice in choices)
    return lines_to_paste([first, *(f"# {line}" for line in others[: CHOICES_SHOWN - 1])])


def lines_to_paste(lines: Iterable[str], table: str = "series") -> str:
    return "\n    ".join([f"\n  Paste what applies under [{table}]:", *lines])


def assignment(key: str, value: str) -> str:
    return f"{key} = {json.dumps(value, ensure_ascii=False)}"
