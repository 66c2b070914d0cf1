"""Numbers and lists as a sentence gives them."""

from collections.abc import Mapping, Sequence

import numpy as np


def amount(value: float, digits: int = 3) -> str:
    """At least this many significant digits, so that something small never reads as nothing."""
    if not value or not np.isfinite(value):
        return f"{value:z.0f}"
    return f"{value:,.{max(0, digits - 1 - int(np.floor(np.log10(abs(value)))))}f}"


def dollars(value: float) -> str:
    size = f"{abs(value):,.2f}" if 0.01 <= abs(value) < 100 else amount(abs(value), 1)
    return f"{'-' * bool(value < 0)}${size}"


def dollar_range(values: Sequence[float]) -> str:
    return " to ".join(dict.fromkeys([dollars(min(values)), dollars(max(values))]))


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def setting_text(values: Mapping[str, object]) -> str:
    return ", ".join(f"{key} = {value}" for key, value in values.items())
