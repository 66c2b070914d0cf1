"""Formatting numbers and lists for use in sentences."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np


class Sentence(NamedTuple):
    """One sentence of the verdict: a claim, and the numbers that support it."""

    claim: str
    numbers: str = ""

    def __str__(self) -> str:
        return f"{self.claim}: {self.numbers}." if self.numbers else f"{self.claim}."


def format_number(value: float, digits: int = 3) -> str:
    """Format a number with at least `digits` significant digits, so that none shows as 0."""
    if not value or not np.isfinite(value):
        return f"{value:z.0f}"
    return f"{value:,.{max(0, digits - 1 - int(np.floor(np.log10(abs(value)))))}f}"


def format_dollars(value: float) -> str:
    size = f"{abs(value):,.2f}" if 0.01 <= abs(value) < 100 else format_number(abs(value), 1)
    return f"{'-' * bool(value < 0)}${size}"


def dollar_range(values: Sequence[float]) -> str:
    return " to ".join(dict.fromkeys([format_dollars(min(values)), format_dollars(max(values))]))


def pluralise(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def join_and(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def key_value_text(values: Mapping[str, object]) -> str:
    shown = {key: f"{x:.12g}" if isinstance(x, float) else x for key, x in values.items()}
    return ", ".join(f"{key} = {value}" for key, value in shown.items())
