"""Reads the [generator.NAME] keys of many units from a CSV file or workbook with a row per unit."""

import difflib
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from scenarios.keys.schema import COST_KEYS, GeneratorKeys, SeriesKeys
from scenarios.reading.problems import Problems, suggestion
from scenarios.series.csv.numbers import NumberFormat, find_number_format, is_blank, looks_numeric
from scenarios.series.csv.records import HEAD_ROWS, CsvRecords, quoted
from scenarios.series.csv.workbook import read_csv_or_workbook
from simulator.devices.generators import Generators
from simulator.errors import InputError, warn

KEYS = [name for name in GeneratorKeys.model_fields if name != "start_costs"]
BOOLEAN_WORDS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
NOT_AVAILABLE = ("n/a", "#n/a")
"""Cells that often mean a failed look-up. They are refused, rather than read as empty."""

_REMARKS_HEADER = re.compile(r"^#|(^|_)(remark|note|comment|description|source|reference)s?($|_)")
_DATA_CELL = re.compile(
    r"[-+$€£]*[\d.,]+ ?(%|\S*[kMG]W\S*|h)?|true|false|yes|no|on|off|y|n|x", re.I
)

UnitKeys = dict[str, dict[str, Any]]
"""Each generator's keys and values, as in a [generator.NAME] table, by the generator's name."""


def read_units(path: Path, series: SeriesKeys, problems: Problems) -> UnitKeys:
    """Read each generator's keys from the table. Empty cells and columns of remarks are ignored."""
    records = _read_table_records(path, series)
    first, *rows = records.cells()
    header = _column_keys(records, first, rows)
    notation, units = find_number_format(records[1:], series.decimal), UnitKeys()
    for row, cells in enumerate(rows, 1):
        if cells[0].startswith("#") and not any(cells[1:]):
            continue
        if any(header[len(cells) :]) and records.sheet is None:
            raise records.error(row, f"{len(cells)} cells are too few for the header")
        if any(cell for k, cell in enumerate(cells) if k and not any(first[k : k + 1])):
            raise records.error(row, "a cell has no header")
        headed = {key: cell for key, cell in zip(header, cells, strict=False) if key}
        if not (name := headed.pop("name", "")) or name in units:
            raise records.error(row, f"the name {quoted(name)} is empty, or is there twice")
        try:
            values = {key: _parse_cell(key, cell, notation) for key, cell in headed.items()}
        except ValueError as error:
            raise records.error(row, str(error)) from None
        units[name] = {key: value for key, value in values.items() if value is not None}
        problems.origins.setdefault(("generator", name), records.place(row))
        for key in units[name]:
            problems.origins.setdefault(("generator", name, key), records.place(row))
    return units


def merge_costs(
    units: UnitKeys, case: Generators, document: Mapping[str, Any], problems: Problems
) -> UnitKeys:
    """The keys of the units table, with missing cost terms taken from the case's generators.

    A row with no `cost_linear` changes only the cost terms that it states. The scenario's
    `start_costs` replace a row's `start_cost`.
    """
    fitted, row_of = UnitKeys(), {name: row for row, name in enumerate(case.name.tolist())}
    for name, keys in units.items():
        own = document.get("generator", {}).get(name, {})
        keys = {k: x for k, x in keys.items() if k != "start_cost" or "start_costs" not in own}
        if keys.keys() & COST_KEYS and "cost_linear" not in keys | own:
            if not (terms := _cost_terms(case, row_of[name]) if name in row_of else None):
                cause = "cost_linear is needed too, since the case has no single $/MWh to keep"
                problems.add(("generator", name), cause)
            keys = (terms or {}) | keys
        fitted[name] = keys
    return fitted


def _cost_terms(case: Generators, row: int) -> dict[str, float] | None:
    """A unit's cost curve in the case as scenario keys, or None if it is piecewise or unknown."""
    slopes = case.cost_slope[row]
    if not (np.isfinite(slopes[0]) and (slopes == slopes[0]).all()):
        return None
    return {
        "cost_linear": float(slopes[0]),
        "cost_quadratic": float(case.cost_quadratic[row]),
        "cost_fixed": float(case.cost_intercept[row].max()),
    }


def _read_table_records(path: Path, series: SeriesKeys) -> CsvRecords:
    """The file's rows from the header on. In a workbook, from the one sheet that has the header."""
    sheets, tables = read_csv_or_workbook(path, series), []
    for sheet in sheets:
        is_header = ["name" in map(_header_as_key, cells) for cells in sheet[:HEAD_ROWS].cells()]
        tables += [sheet[is_header.index(True) :]] if any(is_header) else []
    if not tables:
        raise sheets[0].error(0, "the first row should be a header, with the column name")
    if len(tables) > 1:
        raise InputError(f"{path}: several sheets have a column name; save the units' sheet alone")
    return tables[0]


def _column_keys(records: CsvRecords, first: list[str], rows: list[list[str]]) -> list[str]:
    """The generator key that each column sets, or "" for a column of remarks."""
    header = [_header_as_key(cell) for cell in first]
    for place, column in enumerate(header):
        if column in ("name", *KEYS):
            if header.count(column) > 1:
                raise records.error(0, f"the column {column} is there twice")
            continue
        if column and not _REMARKS_HEADER.search(column):
            cells = [cell for row in rows for cell in row[place : place + 1] if not is_blank(cell)]
            if _may_be_a_key(column, cells):
                cause = f"{quoted(column)} is no key of this table{suggestion(column, KEYS)}"
                raise records.error(0, f"{cause} (to keep it as a remark, begin its header with #)")
            warn(f"{records.place(0)}: the column {quoted(first[place])} is taken as remarks")
        header[place] = ""
    return header


def _may_be_a_key(column: str, cells: list[str]) -> bool:
    """Whether an unknown column is named like a key, or holds mostly numbers or flags."""
    is_alike = difflib.get_close_matches(column, KEYS, cutoff=0.75) or any(
        f"_{key}_" in f"_{column}_" for key in (*KEYS, "cost", "status")
    )
    data_cells = sum(bool(_DATA_CELL.fullmatch(cell)) for cell in cells)
    return bool(is_alike) or 2 * data_cells >= max(len(cells), 1)


def _header_as_key(header: str) -> str:
    return re.sub(r"[\s-]+", "_", header.lower())


def _parse_cell(key: str, cell: str, notation: NumberFormat) -> Any:
    """The cell as the key's value, or None if it is empty."""
    if cell.lower() in NOT_AVAILABLE and key != "fuel":
        raise ValueError(
            f"{key}: {quoted(cell)} is no value; to keep the case's, leave the cell empty"
        )
    if is_blank(cell):
        return None
    if key in ("must_run", "in_service"):
        return BOOLEAN_WORDS.get(cell.lower().removesuffix(".0"), cell)
    if key == "fuel" or (key == "bus" and not looks_numeric(cell)):
        return cell
    try:
        number = notation.parse(cell)
    except ValueError as error:
        raise ValueError(f"{key}: {error}") from None
    return int(number) if number.is_integer() else number
