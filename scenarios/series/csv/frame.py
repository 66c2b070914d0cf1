"""A DataFrame as the records that a CSV file gives, so that it meets the same checks."""

import hashlib
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from scenarios.series.csv.format import SeriesFormat
from scenarios.series.csv.records import Records
from scenarios.series.csv.workbook import number_text
from simulator.errors import InputError


@dataclass(frozen=True, repr=False)
class Frame(Records):
    labels: tuple[str, ...] = ()
    """Of its rows, by which messages name them."""
    fault: str = ""
    """Why it is no series. That is told once it is known which key it was given for."""
    is_resolved: bool = False
    """Whether it came from `Scenario.series`, and so is in MW by device whatever the files were."""

    @classmethod
    def of(cls, given: pd.DataFrame | pd.Series) -> "Frame":
        table = pd.DataFrame(given)
        if fault := _fault(given):
            return cls(Path(), "", (), (), fault=fault)
        levels = [table.index.get_level_values(n) for n in range(table.index.nlevels)]
        if _has_issue_columns(table) and not _is_time(levels[0]):
            levels = []
        header = [level.name or "time" for level in levels] + list(table.columns)
        columns = [_texts(values) for values in (*levels, *(x for _, x in table.items()))]
        rows = [list(map(str, header)), *map(list, zip(*columns, strict=True))]
        records = Records.of_cells(Path(), rows, None)
        labels, is_resolved = tuple(columns[0]), given.attrs.get("source") == "gridmpc"
        return cls(Path(), "\t", records.texts, records.lines, None, labels, "", is_resolved)

    def given_for(self, key: str) -> "Frame":
        if self.fault:
            raise InputError(f"{key}: {self.fault}")
        return replace(self, path=Path(key))

    def own_format(self, format: SeriesFormat) -> SeriesFormat:
        """The scenario's keys, less those that describe its files and cannot hold for a frame."""
        own: dict[str, Any] = {"decimal": "."}
        if self.is_resolved:
            own |= {"unit": "MW", "shared": format.shared - {"unit"}}
            if not set(format.picked) <= set(next(self.cells())):
                own |= {"column": None, "columns": None}
        return format.model_copy(update=own)

    @property
    def noun(self) -> str:
        return "row"

    def name(self, row: int) -> str:
        return f"row {self.lines[row] - 2}"

    def at_line(self, line: int) -> str:
        """Rows are counted as `iloc` counts them."""
        return f"{self.path}, row {line - 2} ({self.labels[line - 2]})" if line > 1 else self.source

    def __repr__(self) -> str:
        return f"DataFrame {hashlib.sha256(str(self.texts).encode()).hexdigest()[:8]}"


def _fault(given: pd.DataFrame | pd.Series) -> str:
    table = pd.DataFrame(given)
    if isinstance(given, pd.Series) and given.name is None:
        return "the Series has no name, so it is for no bus or device; use rename(NAME)"
    if table.empty:
        return "the DataFrame is empty"
    if table.columns.nlevels > 1:
        return "the DataFrame's columns have several levels; they should be plain names"
    if not _is_time(table.index.get_level_values(0)) and not _has_issue_columns(table):
        return (
            f"the DataFrame has no time index: its index holds {table.index.dtype}; "
            "give it a DatetimeIndex, as set_index and pandas.to_datetime do"
        )
    return ""


def _is_time(values: Any) -> bool:
    return bool(values.dtype.kind == "M" or isinstance(values.dtype, pd.PeriodDtype))


def _has_issue_columns(table: pd.DataFrame) -> bool:
    return {"issued", "time"} <= set(table.columns)


def _texts(values: pd.Index | pd.Series) -> list[str]:
    if isinstance(values.dtype, pd.PeriodDtype):
        values = pd.PeriodIndex(values).to_timestamp()
    return [
        "" if is_missing else number_text(value) if isinstance(value, float) else str(value)
        for value, is_missing in zip(values.tolist(), pd.isna(values), strict=True)
    ]
