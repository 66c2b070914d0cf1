"""Lines of TOML that an error message offers the user to paste into the scenario."""

import json
from collections.abc import Iterable

MAX_CHOICES_SHOWN = 16


def to_paste(key: str, choices: Iterable[str]) -> str:
    """TOML that a user can paste from an error message to set `key` to the first of `choices`.

    The other choices follow as comments.
    """
    first, *others = (toml_line(key, choice) for choice in choices)
    return toml_snippet([first, *(f"# {line}" for line in others[: MAX_CHOICES_SHOWN - 1])])


def toml_snippet(lines: Iterable[str], table: str = "series") -> str:
    return "\n    ".join([f"\n  Paste what applies under [{table}]:", *lines])


def toml_line(key: str, value: str) -> str:
    return f"{key} = {json.dumps(value, ensure_ascii=False)}"
