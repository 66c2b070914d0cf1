"""The page's tables, and the comparison table as CSV."""

import json
from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd
import xarray as xr

from gridmpc.results.policies import labels_of, recorded, settings_by_policy
from gridmpc.results.table import Results, formatted_rows, rows_by_setting
from gridmpc.results.verdict import Sentence
from gridmpc.results.words import setting_text

FORMULA_STARTS = ("=", "+", "-", "@")


class PolicyTable(NamedTuple):
    caption: str
    policies: list[str]
    rows: list[list[str]]
    """A measure's label, its units and its value under each policy."""
    verdict: list[Sentence]


def shown(results: Results) -> Iterator[PolicyTable]:
    """Policies side by side. A measure that none of them has is left out."""
    for setting, (values, rows) in zip(
        results.settings, rows_by_setting(results.table), strict=True
    ):
        verdict = results.verdict.by_setting.get(setting_text(setting.values), [])
        caption = setting_text(values) or "Side by side"
        yield PolicyTable(
            caption, list(rows.index), formatted_rows(rows, results.baseline), verdict
        )


def differences(trace: xr.Dataset) -> PolicyTable | None:
    """The settings in which the policies differ, unless their labels already say it all.

    Where a sweep varies such a setting, a cell has each of its values.
    """
    labels, rows = labels_of(trace), []
    texts = dict.fromkeys(recorded(trace, "policies").values.flat)
    members = [settings_by_policy(text, labels) for text in texts if text]
    for key in dict.fromkeys(key for each in members for own in each.values() for key in own):
        values = [[_as_typed(each[label].get(key)) for each in members] for label in labels]
        cells = [", ".join(dict.fromkeys(own)) for own in values]
        if any(own != values[0] for own in values) and cells != labels:
            rows.append([key, "", *cells])
    return PolicyTable("How the policies differ", labels, rows, []) if rows else None


def _as_typed(value: object) -> str:
    if value is None:
        return ""
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def as_csv(table: pd.DataFrame) -> bytes:
    """UTF-8, with a byte-order mark only if a spreadsheet needs one to read the names."""
    text = table.reset_index().map(_inert).rename(columns=_inert).to_csv(index=False)
    return str(text).encode("utf-8" if text.isascii() else "utf-8-sig")


def _inert(cell: object) -> object:
    """An apostrophe keeps a spreadsheet from running text as a formula."""
    is_formula = isinstance(cell, str) and cell.lstrip().startswith(FORMULA_STARTS)
    return f"'{cell}" if is_formula else cell
