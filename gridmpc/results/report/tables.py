"""The comparison table, as the page shows it and as CSV."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridmpc.results.table import COLUMNS

FORMULA_STARTS = ("=", "+", "-", "@")


class Table(NamedTuple):
    caption: str
    controllers: list[str]
    rows: list[tuple[str, str, list[str]]]
    """A measure's label, its units and its value under each controller."""


def by_setting(table: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each combination of a sweep's varied keys in words, with its rows by controller."""
    keys = [name for name in table.index.names if name != "controller"]
    if not keys:
        yield "", table
        return
    for values, rows in table.reset_index(keys).groupby(keys, sort=False):
        yield setting_text(dict(zip(keys, values, strict=True))), rows.drop(columns=keys)


def setting_text(values: Mapping[str, object]) -> str:
    return ", ".join(f"{key} = {value}" for key, value in values.items())


def shown(table: pd.DataFrame) -> Iterator[Table]:
    """Controllers side by side. A measure that none of them has is left out."""
    for caption, own in by_setting(table):
        rows = []
        for name, values in own.dropna(axis="columns", how="all").items():
            column = COLUMNS[name]
            cells = ["" if np.isnan(x) else format(x, f"z{column.format}") for x in values]
            rows.append((column.label, column.units, cells))
        yield Table(caption, list(own.index), rows)


def as_csv(table: pd.DataFrame) -> bytes:
    """UTF-8, with a byte-order mark only if a spreadsheet needs one to read the names."""
    text = table.reset_index().map(_inert).rename(columns=_inert).to_csv(index=False)
    return str(text).encode("utf-8" if text.isascii() else "utf-8-sig")


def _inert(cell: object) -> object:
    """An apostrophe keeps a spreadsheet from running text as a formula."""
    is_formula = isinstance(cell, str) and cell.lstrip().startswith(FORMULA_STARTS)
    return f"'{cell}" if is_formula else cell
