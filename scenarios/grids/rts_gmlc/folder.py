"""The files of an RTS-GMLC folder: finding them in any letter case, and naming the unread."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from importlib.resources import files
from pathlib import Path

import numpy as np

from scenarios.grids.inventory import Inventory, Usage
from scenarios.grids.refusals import Refusal
from scenarios.grids.rts_gmlc.series_files import SeriesFile, read_series_file
from scenarios.grids.rts_gmlc.table import Table, folded, sheet_usage
from scenarios.reading.problems import listing
from scenarios.series.csv import read_sheet
from simulator.errors import InputError
from simulator.grid import Array

NOT_DATA = (".md", ".rst", ".pdf", ".html", ".png", ".py", ".toml", ".nc")
"""Documents, scripts, scenarios and traces, which may lie among the data without being named."""


@dataclass(frozen=True, eq=False)
class Folder:
    """The folder of bus.csv. Every file is opened through it, so it knows what is left over."""

    path: Path
    inventory: Inventory = field(default_factory=Inventory)
    refusals: list[Refusal] = field(default_factory=list)
    """Data that would change an optimum, and are not modelled."""
    _tables: dict[Path, Table] = field(default_factory=dict)
    _series: dict[tuple[Path, np.timedelta64], SeriesFile] = field(default_factory=dict)

    def has(self, name: str) -> bool:
        return find(self.path, name) is not None

    def table(self, name: str, key: str | tuple[str, ...]) -> Table:
        """`key` is the column whose cells label the rows in a warning, or else those labels."""
        path = find(self.path, name) or self.path / name
        if path not in self._tables:
            sheet = read_sheet(path, header_has=(key,) if isinstance(key, str) else ())
            labels = sheet.text(key).tolist() if isinstance(key, str) else key[: len(sheet)]
            usage = self.inventory.opened[self._name(path)] = sheet_usage(sheet, labels)
            self._tables[path] = Table.of(sheet, usage)
        return self._tables[path]

    def filled(self, table: Table, column: str, blank: float) -> Array:
        """A column that ought to be full. The warning says where `blank` has been put in."""
        values = table.limits(column) if blank == np.inf else table.numbers(column, np.nan)
        if (is_blank := np.isnan(values)).any():
            lines = listing(table.sheet.lines[table.rows[is_blank]])
            place = table.sheet.path.name + (f" line {lines}" if table.has(column) else "")
            meaning = "unlimited" if blank == np.inf else f"{blank:g}"
            self.inventory.assumed.append(f"{place} has no {column}, so it is taken as {meaning}")
        return np.where(is_blank, blank, values)

    def unmodelled(self, table: Table, is_given: Array, column: str, which: str = "") -> None:
        """Refuse to optimise the case if any row has a value in `column` that would matter."""
        if is_given.any():
            place = f"{table.sheet.path}, line {listing(table.sheet.lines[table.rows[is_given]])}"
            subject = f"{column} {which}".strip()
            message = f"{place}: {subject} is not modelled; to run without it, leave the cell empty"
            self.refusals.append(Refusal(message))

    def parameter(self, name: str) -> Table | None:
        """The row of simulation_objects.csv that gives a parameter, if there is one."""
        if not self.has("simulation_objects.csv"):
            return None
        table = self.table("simulation_objects.csv", "Simulation_Parameters")
        keys = np.array([folded(key) for key in table.text("Simulation_Parameters")], dtype=str)
        line = table.take(keys == folded(name))
        line.distinct("Simulation_Parameters", np.zeros(len(line)))
        return line or None

    def series(self, path: Path, period: np.timedelta64) -> SeriesFile:
        if (path, period) not in self._series:
            file = read_series_file(path, period)
            usage = self.inventory.opened.setdefault(self._name(path), Usage(file.columns))
            self._series[path, period] = replace(file, usage=usage)
        return self._series[path, period]

    def omissions(self, root: Path, left_out: list[str]) -> str:
        """One warning of what is assumed, and of all that is unread in `root` or an opened file."""
        inventory = replace(self.inventory, left_out=self.inventory.left_out + left_out)
        return inventory.warning(root, self._contents(root.resolve()))

    def _contents(self, folder: Path) -> Iterator[str]:
        """The files. A subfolder in which none has been opened is named as a whole."""
        opened = {*self._tables, *(path for path, _ in self._series)}
        holders = {parent for path in opened for parent in path.parents}
        try:
            entries = sorted(folder.iterdir())
        except OSError as error:
            raise InputError(f"{folder}: cannot be listed: {error.strerror}") from None
        for entry in entries:
            if entry in holders:
                yield from self._contents(entry)
            elif not entry.name.startswith((".", "__")) and entry.suffix.lower() not in NOT_DATA:
                yield self._name(entry) + "/" * entry.is_dir()

    def _name(self, path: Path) -> str:
        return Path(os.path.relpath(os.path.realpath(path), self.path)).as_posix()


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
