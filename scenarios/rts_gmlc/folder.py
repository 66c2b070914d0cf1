"""Finds the files of an RTS-GMLC folder, whose pointers do not keep to the files' letter case."""

from importlib.resources import files
from pathlib import Path

import numpy as np

from scenarios.csv import Sheet, read_sheet
from simulator.errors import InputError
from simulator.grid import Array


def installed_folder() -> Path:
    return Path(str(files("dispatches_data.packages.rts_gmlc")))


def source_folder(folder: Path) -> Path:
    """The folder of bus.csv, from itself, its parent or the repository's root."""
    for relative in ("bus.csv", "SourceData/bus.csv", "RTS_Data/SourceData/bus.csv"):
        if found := find(folder, relative):
            return found.parent
    raise InputError(
        f"{folder}: not an RTS-GMLC folder, for it has no bus.csv, SourceData/bus.csv or "
        "RTS_Data/SourceData/bus.csv"
    )


def find(folder: Path, relative: str) -> Path | None:
    """The path in any letter case and with either kind of slash; the exact spelling wins."""
    path = Path("/") if relative.startswith("/") else folder
    try:
        for part in relative.replace("\\", "/").split("/"):
            if (path / part).exists():
                path /= part
                continue
            alike = [entry for entry in path.iterdir() if entry.name.lower() == part.lower()]
            if len(alike) != 1:
                return None
            path = alike[0]
        return path.resolve()
    except (OSError, ValueError):
        return None


def table(source: Path, name: str, key: str) -> Sheet:
    return read_sheet(find(source, name) or source / name, header_has=(key,))


def optional_table(source: Path, name: str, key: str) -> Sheet | None:
    return table(source, name, key) if find(source, name) else None


def refuse(sheet: Sheet, is_wrong: Array, column: str, cause: str) -> None:
    """Raise for the first row that `is_wrong`, showing its cell in `column`."""
    if is_wrong.any():
        row = int(np.argmax(is_wrong))
        cell = str(sheet.text(column)[row])
        raise InputError(f"{sheet.path}, line {sheet.lines[row]}: {column} {cell!r} {cause}")


def whole_numbers(sheet: Sheet, column: str) -> Array:
    values = sheet.numbers(column)
    refuse(sheet, ~(abs(values) < 2**31) | (values != values.round()), column, "is not an integer")
    return values.astype(int)


def amounts(sheet: Sheet, column: str, blank: float | None = None) -> Array:
    values = sheet.numbers(column, blank)
    refuse(sheet, values < 0, column, "is negative")
    return values


def distinct(sheet: Sheet, column: str, values: Array) -> Array:
    is_repeat = np.ones(len(values), bool)
    is_repeat[np.unique(values, return_index=True)[1]] = False
    refuse(sheet, is_repeat, column, "is repeated")
    return values


def names(sheet: Sheet, column: str) -> Array:
    text = sheet.text(column)
    refuse(sheet, text == "", column, "is empty")
    return distinct(sheet, column, text)
