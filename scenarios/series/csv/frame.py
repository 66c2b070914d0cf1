"""Converts a DataFrame to CSV records, so that it passes through the same checks as a file."""

import hashlib
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from scenarios.series.csv.format import SeriesFormat
from scenarios.series.csv.records import CsvRecords
from scenarios.series.csv.workbook import number_text
from simulator.errors import InputError


@dataclass(frozen=True, repr=False)
class Frame(CsvRecords):
    """A DataFrame given for a series, held as the records of a CSV file."""

    labels: tuple[str, ...] = ()
    """The index label of each row, for messages."""
    fault: str = ""
    """Why the DataFrame is not a valid series, or "". Raised once its scenario key is known."""
    is_resolved: bool = False
    """Whether the DataFrame came from `Scenario.series`, and so is already in MW by device."""

    @classmethod
    def from_object(cls, given: pd.DataFrame | pd.Series) -> "Frame":
        table = pd.DataFrame(given)
        if fault := _why_not_a_series(given):
            return cls(Path(), "", (), (), fault=fault)
        levels = [table.index.get_level_values(n) for n in range(table.index.nlevels)]
        if _has_issued_and_time(table) and not _has_time_dtype(levels[0]):
            levels = []
        header = [level.name or "time" for level in levels] + list(table.columns)
        columns = [_as_cell_texts(values) for values in (*levels, *(x for _, x in table.items()))]
        rows = [list(map(str, header)), *map(list, zip(*columns, strict=True))]
        records = CsvRecords.of_cells(Path(), rows, None)
        labels, is_resolved = tuple(columns[0]), given.attrs.get("source") == "gridmpc"
        return cls(Path(), "\t", records.texts, records.lines, None, labels, "", is_resolved)

    def checked_for_key(self, key: str) -> "Frame":
        if self.fault:
            raise InputError(f"{key}: {self.fault}")
        return replace(self, path=Path(key))

    def reading_format(self, format: SeriesFormat) -> SeriesFormat:
        """The format for reading this DataFrame: `format` without keys that apply only to files."""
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
        """Where a row is, for messages. Rows are counted from 0, as `iloc` counts them."""
        return f"{self.path}, row {line - 2} ({self.labels[line - 2]})" if line > 1 else self.source

    def __repr__(self) -> str:
        return f"DataFrame {hashlib.sha256(str(self.texts).encode()).hexdigest()[:8]}"


def _why_not_a_series(given: pd.DataFrame | pd.Series) -> str:
    table = pd.DataFrame(given)
    if isinstance(given, pd.Series) and given.name is None:
        return "the Series has no name, so it is for no bus or device; use rename(NAME)"
    if table.empty:
        return "the DataFrame is empty"
    if table.columns.nlevels > 1:
        return "the DataFrame's columns have several levels; they should be plain names"
    if not _has_time_dtype(table.index.get_level_values(0)) and not _has_issued_and_time(table):
        return (
            f"the DataFrame has no time index: its index holds {table.index.dtype}; "
            "give it a DatetimeIndex, as set_index and pandas.to_datetime do"
        )
    return ""


def _has_time_dtype(values: Any) -> bool:
    return bool(values.dtype.kind == "M" or isinstance(values.dtype, pd.PeriodDtype))


def _has_issued_and_time(table: pd.DataFrame) -> bool:
    return {"issued", "time"} <= set(table.columns)


def _as_cell_texts(values: pd.Index | pd.Series) -> list[str]:
    if isinstance(values.dtype, pd.PeriodDtype):
        values = pd.PeriodIndex(values).to_timestamp()
    return [
        "" if is_missing else number_text(value) if isinstance(value, float) else str(value)
        for value, is_missing in zip(values.tolist(), pd.isna(values), strict=True)
    ]
