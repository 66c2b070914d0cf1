"""timeseries_pointers.csv, whose rows (pointers) say which file holds each time series."""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from scenarios.grids.rts_gmlc.folder import RtsFolder, find_file
from scenarios.grids.rts_gmlc.series_files import DeviceShares, SeriesFile
from scenarios.grids.rts_gmlc.table import casefold
from scenarios.series.records import DAY, SeriesRecord, SeriesRecords
from simulator.data.arrays import Array
from simulator.errors import InputError

REQUIRED_COLUMNS = ("Category", "Object", "Parameter", "Data File")
DEFAULT_PERIOD_SECONDS = {"DAY_AHEAD": 3600, "REAL_TIME": 300}


@dataclass(frozen=True)
class Pointer:
    where: str
    simulation: str
    category: str
    name: str
    parameter: str
    file: str

    def is_for(self, category: str, *parameters: str) -> bool:
        is_parameter = casefold(self.parameter) in map(casefold, parameters)
        return is_parameter and casefold(self.category) == casefold(category)


@dataclass(frozen=True, eq=False)
class Pointers:
    folder: RtsFolder
    rows: list[Pointer]
    _used_locations: set[str] = field(default_factory=set)

    @classmethod
    def read(cls, folder: RtsFolder) -> "Pointers":
        table = folder.table("timeseries_pointers.csv", "Simulation")
        simulation = np.array([side.upper() for side in table.text("Simulation")], dtype=str)
        is_unknown = ~np.isin(simulation, list(DEFAULT_PERIOD_SECONDS))
        table.refuse(is_unknown, "Simulation", "is neither DAY_AHEAD nor REAL_TIME")
        for column in REQUIRED_COLUMNS:
            table.refuse(table.text(column) == "", column, "is empty")
        cells = [table.text(column).tolist() for column in REQUIRED_COLUMNS]
        places = map(table.where, range(len(table)))
        return cls(folder, list(map(Pointer, places, simulation.tolist(), *cells)))

    def use_data_file(self, pointer: Pointer) -> Path:
        """Return the path of a pointer's data file, and mark the pointer as used."""
        if pointer.file not in self._paths:
            missing = self.folder.path / pointer.file
            raise InputError(f"{pointer.where}: no such file as {missing}")
        self._used_locations.add(pointer.where)
        return self._paths[pointer.file]

    def records(
        self, followers: dict[Pointer, tuple[Array, Array]], ceiling_mw: Array
    ) -> SeriesRecords:
        """Read the pointers' series, as one record per file.

        `followers` gives each pointer's devices and their shares. `ceiling_mw` caps each device.
        """
        files: dict[tuple[str, Path], DeviceShares] = defaultdict(dict)
        source_of: dict[tuple[str, int], tuple[Pointer, Path]] = {}
        for pointer, (rows, shares) in followers.items():
            side, path = pointer.simulation, self.use_data_file(pointer)
            for row in rows.tolist():
                first, its_path = source_of.setdefault((side, row), (pointer, path))
                if (first.category, first.name, its_path) != (pointer.category, pointer.name, path):
                    raise InputError(
                        f"{pointer.where}: the {side} {pointer.parameter} of {pointer.name} is "
                        f"also given, wholly or in part, by {first.where}; keep one of the two"
                    )
            known = files[side, path].setdefault(pointer.name, (rows, shares))
            if not np.array_equal(known[0], rows):
                cause = f"column {pointer.name!r} of {pointer.file} stands for two different loads"
                raise InputError(f"{pointer.where}: {cause}")
        sides: dict[str, list[SeriesRecord]] = {side: [] for side in DEFAULT_PERIOD_SECONDS}
        for (side, path), members in files.items():
            file = self.folder.series(path, _period_length(self.folder, side))
            if side == "REAL_TIME" and not self.folder.parameter("Period_Resolution"):
                _require_whole_day(file)
            sides[side].append(file.record(members, ceiling_mw))
        return SeriesRecords(tuple(sides["DAY_AHEAD"]), tuple(sides["REAL_TIME"]))

    def unused_pointers(self) -> list[Pointer]:
        return [pointer for pointer in self.rows if pointer.where not in self._used_locations]

    def describe_unused(self) -> list[str]:
        """Describe the unused pointers for a warning, grouped by the kind of series."""
        names: dict[str, list[str]] = defaultdict(list)
        for p in self.unused_pointers():
            is_reserve = p.is_for("Reserve", "Requirement")
            kind = f"the series {p.parameter} of {p.category}"
            names["reserve products" if is_reserve else kind].append(p.name)
        return [f"{kind} {', '.join(dict.fromkeys(objects))}" for kind, objects in names.items()]

    @cached_property
    def _paths(self) -> dict[str, Path]:
        paths = {file: find_file(self.folder.path, file) for file in {p.file for p in self.rows}}
        return {file: path for file, path in paths.items() if path}


def constant_record(like: SeriesRecord, rows: Array, mw: Array) -> SeriesRecord:
    """A constant series of `mw` for the devices in `rows`, over the same times as `like`."""
    return replace(like, rows=rows, read=lambda first, last: mw[:, None].repeat(last - first, 1))


def _require_whole_day(file: SeriesFile) -> None:
    """Reject a file that covers under a day: its assumed period length is probably too short."""
    if file.is_numbered and file.edges[-1] - file.edges[0] < DAY:
        raise InputError(
            f"{file.path}: the length of its periods is not known; give it in seconds, in a row "
            "Period_Resolution of simulation_objects.csv"
        )


def _period_length(folder: RtsFolder, side: str) -> np.timedelta64:
    """The length of a DAY_AHEAD or REAL_TIME period, from simulation_objects.csv or by default."""
    if line := folder.parameter("Period_Resolution"):
        seconds = line.whole_numbers(side)
        line.refuse((seconds < 1) | (86400 % seconds.clip(1) != 0), side, "s do not divide a day")
        return np.timedelta64(int(seconds[0]), "s")
    folder.inventory.assumed.append(
        f"no Period_Resolution is in simulation_objects.csv, so a {side} period is taken as "
        f"{DEFAULT_PERIOD_SECONDS[side]} s"
    )
    return np.timedelta64(DEFAULT_PERIOD_SECONDS[side], "s")
