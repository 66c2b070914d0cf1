"""Opening the files of an RTS-GMLC folder, in any letter case, and listing those left unread."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from importlib.resources import files
from pathlib import Path

import numpy as np

from scenarios.grids.inventory import CellUsage, Inventory
from scenarios.grids.refusals import Refusal
from scenarios.grids.rts_gmlc.series_files import SeriesFile, read_series_file
from scenarios.grids.rts_gmlc.table import CsvRows, casefold, sheet_usage
from scenarios.reading.problems import listing
from scenarios.series.csv import read_sheet
from simulator.data.arrays import Array
from simulator.errors import InputError

SKIP_SUFFIXES = (".md", ".rst", ".pdf", ".html", ".png", ".py", ".toml", ".nc")
"""Suffixes of documents, scripts, scenarios and traces, which are not reported as unread data."""


@dataclass(frozen=True, eq=False)
class RtsFolder:
    """The folder that holds bus.csv. It opens every file, and tracks which data have been read."""

    path: Path
    inventory: Inventory = field(default_factory=Inventory)
    refusals: list[Refusal] = field(default_factory=list)
    """Reasons to refuse an optimisation: unmodelled data that would change its result."""
    _tables: dict[Path, CsvRows] = field(default_factory=dict)
    _series: dict[tuple[Path, np.timedelta64], SeriesFile] = field(default_factory=dict)

    def has(self, name: str) -> bool:
        return find_file(self.path, name) is not None

    def table(self, name: str, key: str | tuple[str, ...]) -> CsvRows:
        """Open a CSV file. `key` names its rows in warnings: a column, or the labels themselves."""
        path = find_file(self.path, name) or self.path / name
        if path not in self._tables:
            sheet = read_sheet(path, header_has=(key,) if isinstance(key, str) else ())
            labels = sheet.text(key).tolist() if isinstance(key, str) else key[: len(sheet)]
            usage = self.inventory.opened[self._file_label(path)] = sheet_usage(sheet, labels)
            self._tables[path] = CsvRows.from_sheet(sheet, usage)
        return self._tables[path]

    def numbers_or_assumed(self, table: CsvRows, column: str, blank: float) -> Array:
        """Read a numeric column with `blank` for empty cells, and record that assumption."""
        values = table.limits(column) if blank == np.inf else table.numbers(column, np.nan)
        if (is_blank := np.isnan(values)).any():
            lines = listing(table.sheet.lines[table.rows[is_blank]])
            place = table.sheet.path.name + (f" line {lines}" if table.has(column) else "")
            meaning = "unlimited" if blank == np.inf else f"{blank:g}"
            self.inventory.assumed.append(f"{place} has no {column}, so it is taken as {meaning}")
        return np.where(is_blank, blank, values)

    def refuse_if_set(self, table: CsvRows, is_given: Array, column: str, which: str = "") -> None:
        """Refuse to optimise the case if any row `is_given` a value in an unmodelled column."""
        if is_given.any():
            place = f"{table.sheet.path}, line {listing(table.sheet.lines[table.rows[is_given]])}"
            subject = f"{column} {which}".strip()
            message = f"{place}: {subject} is not modelled; to run without it, leave the cell empty"
            self.refusals.append(Refusal(message))

    def parameter(self, name: str) -> CsvRows | None:
        """The row of simulation_objects.csv that gives a parameter, if there is one."""
        if not self.has("simulation_objects.csv"):
            return None
        table = self.table("simulation_objects.csv", "Simulation_Parameters")
        keys = np.array([casefold(key) for key in table.text("Simulation_Parameters")], dtype=str)
        line = table.take(keys == casefold(name))
        line.require_unique("Simulation_Parameters", np.zeros(len(line)))
        return line or None

    def series(self, path: Path, period: np.timedelta64) -> SeriesFile:
        if (path, period) not in self._series:
            file = read_series_file(path, period)
            usage = self.inventory.opened.setdefault(
                self._file_label(path), CellUsage(file.columns)
            )
            self._series[path, period] = replace(file, usage=usage)
        return self._series[path, period]

    def omissions(self, root: Path, left_out: list[str]) -> str:
        """The warning that lists the assumptions, and the unread files and columns in `root`."""
        inventory = replace(self.inventory, left_out=self.inventory.left_out + left_out)
        return inventory.warning(root, self._data_files(root.resolve()))

    def _data_files(self, folder: Path) -> Iterator[str]:
        """Yield the names of the data files. A subfolder with no opened file is one entry."""
        opened = {*self._tables, *(path for path, _ in self._series)}
        holders = {parent for path in opened for parent in path.parents}
        try:
            entries = sorted(folder.iterdir())
        except OSError as error:
            raise InputError(f"{folder}: cannot be listed: {error.strerror}") from None
        for entry in entries:
            if entry in holders:
                yield from self._data_files(entry)
            elif (
                not entry.name.startswith((".", "__")) and entry.suffix.lower() not in SKIP_SUFFIXES
            ):
                yield self._file_label(entry) + "/" * entry.is_dir()

    def _file_label(self, path: Path) -> str:
        return Path(os.path.relpath(os.path.realpath(path), self.path)).as_posix()


def installed_folder() -> Path:
    return Path(str(files("dispatches_data.packages.rts_gmlc")))


def source_folder(folder: Path) -> Path:
    """Find the folder that holds bus.csv, given that folder, its parent or the repository root."""
    for relative in ("bus.csv", "SourceData/bus.csv", "RTS_Data/SourceData/bus.csv"):
        if found := find_file(folder, relative):
            return found.parent
    raise InputError(
        f"{folder}: not an RTS-GMLC folder, for it has no bus.csv, SourceData/bus.csv or "
        "RTS_Data/SourceData/bus.csv"
    )


def find_file(folder: Path, relative: str) -> Path | None:
    """Find a file, ignoring letter case and slash style. An exact match wins; None if missing."""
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
