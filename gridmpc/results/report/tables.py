"""The page's tables, and the comparison table as CSV."""

import json
from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd
import xarray as xr

from gridmpc.results.policies import policy_labels, recorded_json, settings_by_policy
from gridmpc.results.table import TraceAnalysis, formatted_rows, rows_by_sweep_point
from gridmpc.results.words import Sentence, key_value_text

SPREADSHEET_FORMULA_PREFIXES = ("=", "+", "-", "@")


class ReportTable(NamedTuple):
    """A table on the report's page, with a column for each policy."""

    caption: str
    policies: list[str]
    rows: list[list[str]]
    """Each row holds a measure's label, its units, and its value under each policy."""
    verdict: list[Sentence]


def summary_tables(results: TraceAnalysis) -> Iterator[ReportTable]:
    """The summary as tables for the page: one for a run, or one for each point of a sweep."""
    points = zip(results.settings, rows_by_sweep_point(results.table), strict=True)
    for setting, (values, rows) in points:
        verdict = results.verdict.by_setting.get(key_value_text(setting.values), [])
        cells = formatted_rows(rows, results.baseline, results.table.attrs.get("measure"))
        caption = key_value_text(values) or "Side by side"
        yield ReportTable(caption, list(rows.index), cells, verdict)


def settings_table(trace: xr.Dataset) -> ReportTable | None:
    """A table of the settings in which the policies differ; None if it adds nothing to the labels.

    Where a sweep varies such a setting, a cell has each of its values.
    """
    labels, rows = policy_labels(trace), []
    texts = dict.fromkeys(recorded_json(trace, "policies").values.flat)
    members = [settings_by_policy(text, labels) for text in texts if text]
    for key in dict.fromkeys(key for each in members for own in each.values() for key in own):
        values = [[_setting_as_text(each[label].get(key)) for each in members] for label in labels]
        cells = [", ".join(dict.fromkeys(own)) for own in values]
        if any(own != values[0] for own in values) and cells != labels:
            rows.append([key, "", *cells])
    return ReportTable("How the policies differ", labels, rows, []) if rows else None


def _setting_as_text(value: object) -> str:
    if value is None:
        return ""
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def as_csv(table: pd.DataFrame) -> bytes:
    """The table as UTF-8 CSV, with a byte-order mark for spreadsheets if it is not plain ASCII."""
    table = table.reset_index().map(_escape_formula).rename(columns=_escape_formula)
    text = table.to_csv(index=False)
    return str(text).encode("utf-8" if text.isascii() else "utf-8-sig")


def _escape_formula(cell: object) -> object:
    """Prefix an apostrophe to text that a spreadsheet would otherwise run as a formula."""
    is_formula = isinstance(cell, str) and cell.lstrip().startswith(SPREADSHEET_FORMULA_PREFIXES)
    return f"'{cell}" if is_formula else cell
