"""The sheets of an .xlsx workbook, as the same records that a CSV file gives."""

import re
import warnings
from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from io import BytesIO
from itertools import islice
from pathlib import Path
from typing import Any
from zipfile import ZipFile

from scenarios.reading.limits import MAX_CELLS, MAX_FILE_BYTES
from scenarios.reading.text import decode_text, read_bytes
from scenarios.series.csv.format import CsvFormat
from scenarios.series.csv.records import CsvRecords, split_records
from simulator.errors import InputError

ZIP_SIGNATURE = b"PK\x03\x04"
MAX_ROWS = 2**20
"""The most rows that an Excel sheet can have."""
_HOUR_24_BY_EPOCH = {1899: datetime(1900, 1, 1), 1904: datetime(1904, 1, 2)}
"""The date-time stored in a cell that shows 24:00, by the year of the workbook's date epoch."""
_MERGED = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')
_CALCULATION_SETTINGS = re.compile(rb"<(?:\w+:)?calcPr [^>]*")
_NEVER_CALCULATED = re.compile(rb'fullCalcOnLoad="(1|true)"')
_STALE_FORMULAS = re.compile(rb'calcCompleted="(0|false)"|(?=.*"manual").*calcOnSave="(0|false)"')
_NUMBER_FORMAT_LITERAL = re.compile(r'"[^"]*"|\\.')
_KILO_OR_GIGA_UNIT = re.compile(r"\b[kG]Wh?\b")


def read_csv_or_workbook(path: Path, format: CsvFormat) -> list[CsvRecords]:
    """The records of each sheet of a workbook, or of a CSV file as a list of one."""
    if (data := read_bytes(path)).startswith(ZIP_SIGNATURE):
        return _read_workbook(path, data, format.decimal)
    return [split_records(path, decode_text(path, data, format.encoding))]


def _read_workbook(path: Path, data: bytes, decimal: str | None) -> list[CsvRecords]:
    """The records of each non-empty sheet. A formula gives the value that was saved with it."""
    try:
        archive = ZipFile(BytesIO(data))
        if sum(part.file_size for part in archive.infolist()) > MAX_FILE_BYTES:
            limit = f"{MAX_FILE_BYTES >> 20} MiB"
            raise InputError(f"{path}: unpacked, the file is over the limit of {limit}")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl warns of styles and charts that it drops
            # openpyxl fills in defaults for these settings, so they are read from the file.
            settings = b"".join(_CALCULATION_SETTINGS.findall(archive.read("xl/workbook.xml")))
            sheets = []
            for values, formulas in zip(_sheets(data, True), _sheets(data, False), strict=True):
                rows = list(_row_values(path, values, formulas, settings))
                _fill_merged_cells(rows, values)
                texts = ([_cell_text(value, decimal or ".") for value in row] for row in rows)
                sheets.append(CsvRecords.of_cells(path, texts, values.title))
    except (InputError, ImportError):
        raise
    except Exception:  # a damaged file raises whatever the zip or XML parser happens to meet
        raise InputError(
            f"{path}: this is a zip archive, but not an .xlsx workbook that can be read; "
            "unpack it, or save it as .xlsx or CSV"
        ) from None
    if not (filled := [sheet for sheet in sheets if sheet.texts]):
        raise InputError(f"{path}: the workbook is empty")
    return filled


def _sheets(data: bytes, values: bool) -> list[Any]:
    """The workbook's sheets, with saved `values` or else formulas: openpyxl cannot read both."""
    from openpyxl import load_workbook

    sheets = list(load_workbook(BytesIO(data), read_only=True, data_only=values).worksheets)
    for sheet in sheets:
        sheet.reset_dimensions()  # some programs state too small a size, which would cut rows off
    return sheets


def _row_values(path: Path, values: Any, formulas: Any, settings: bytes) -> Iterator[list[Any]]:
    """Each row's values. A formula with no saved value stays as text, so that it is not a gap."""
    placeholders = (
        _uncalculated_columns(values, formulas) if _NEVER_CALCULATED.search(settings) else ()
    )
    count, is_stale = 0, _STALE_FORMULAS.search(settings)
    midnight = _HOUR_24_BY_EPOCH[values.parent.epoch.year]
    for line, (saved, typed) in enumerate(zip(values.rows, formulas.rows, strict=True), 1):
        if (count := count + max(len(saved), 1)) > MAX_CELLS:
            raise InputError(f"{path}: a sheet is over the limit of {MAX_CELLS:,} cells")
        row = [
            timedelta(days=1) if cell.value == midnight else _value_with_shown_unit(cell)
            for cell in saved
        ]
        for column, formula in enumerate(typed):
            if formula.data_type != "f":
                continue
            if is_stale:
                raise InputError(
                    f"{path}, sheet {values.title!r}, row {line}: the workbook was saved without "
                    "calculating its formulas, so they may be out of date; calculate and save it"
                )
            if column in placeholders or (row[column] is None and saved[column].data_type == "n"):
                row[column] = formula.value
        yield row


def _uncalculated_columns(values: Any, formulas: Any) -> set[int]:
    """The columns in which every formula holds 0, which libraries write in place of a result."""
    has_result: dict[int, bool] = defaultdict(bool)
    rows = zip(values.values, formulas.rows, strict=True)
    for saved, typed in islice(rows, MAX_ROWS):
        for column, formula in enumerate(typed):
            if formula.data_type == "f":
                has_result[column] |= saved[column] not in (0, None, time(0))
    return {column for column, found in has_result.items() if not found}


def _value_with_shown_unit(cell: Any) -> Any:
    """A cell's value with any % or kW that its format shows, so that it is not read as MW."""
    if cell.data_type != "n" or cell.value is None or cell.number_format == "General":
        return cell.value
    if "%" in _NUMBER_FORMAT_LITERAL.sub("", cell.number_format):
        return f"{100 * cell.value:g}%"
    unit = _KILO_OR_GIGA_UNIT.search(cell.number_format.replace("\\", ""))
    return f"{cell.value:g} {unit[0]}" if unit else cell.value


def _fill_merged_cells(rows: list[list[Any]], sheet: Any) -> None:
    """Copy a date or number in vertically merged cells into each of the merged rows."""
    from openpyxl.utils import range_boundaries

    with sheet._get_source() as source:  # A sheet that is read row by row has no merged_cells.
        ranges = [range_boundaries(found.decode()) for found in _MERGED.findall(source.read())]
    for left, top, _, bottom in ranges:
        value = rows[top - 1][left - 1] if top <= len(rows) and left <= len(rows[top - 1]) else None
        if not isinstance(value, str) or value[:1].isdigit():
            for row in rows[top:bottom]:
                if left <= len(row):
                    row[left - 1] = value


def number_text(value: float) -> str:
    """A float as text. Three decimals are padded to four, so that 1.234 is not read as 1234."""
    text = repr(float(value)).removesuffix(".0")
    return f"{text}0" if text[-4:-3] == "." and text[-3:].isdigit() else text


def _cell_text(value: object, mark: str) -> str:
    if isinstance(value, float):
        return number_text(value).replace(".", mark)
    if isinstance(value, time):
        value = datetime.combine(datetime.min, value) - datetime.min
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, datetime):
        rounded = (value + timedelta(seconds=0.5)).replace(microsecond=0)
        return str(rounded).removesuffix(" 00:00:00")
    return "" if value is None else str(getattr(value, "text", value))  # an array formula's text
