"""The rows of timeseries_pointers.csv, which say where each series is."""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from scenarios.grids.rts_gmlc.folder import Folder, find
from scenarios.grids.rts_gmlc.series_files import Members, SeriesFile
from scenarios.grids.rts_gmlc.table import folded
from scenarios.series.records import DAY, Record, Records
from simulator.errors import InputError
from simulator.grid import Array

COLUMNS = ("Category", "Object", "Parameter", "Data File")
STANDARD_SECONDS = {"DAY_AHEAD": 3600, "REAL_TIME": 300}


@dataclass(frozen=True)
class Pointer:
    place: str
    simulation: str
    category: str
    name: str
    parameter: str
    file: str

    def is_for(self, category: str, *parameters: str) -> bool:
        is_parameter = folded(self.parameter) in map(folded, parameters)
        return is_parameter and folded(self.category) == folded(category)


@dataclass(frozen=True, eq=False)
class Pointers:
    folder: Folder
    rows: list[Pointer]
    _followed: set[str] = field(default_factory=set)

    @classmethod
    def read(cls, folder: Folder) -> "Pointers":
        table = folder.table("timeseries_pointers.csv", "Simulation")
        simulation = np.array([side.upper() for side in table.text("Simulation")], dtype=str)
        is_unknown = ~np.isin(simulation, list(STANDARD_SECONDS))
        table.refuse(is_unknown, "Simulation", "is neither DAY_AHEAD nor REAL_TIME")
        for column in COLUMNS:
            table.refuse(table.text(column) == "", column, "is empty")
        cells = [table.text(column).tolist() for column in COLUMNS]
        places = map(table.place, range(len(table)))
        return cls(folder, list(map(Pointer, places, simulation.tolist(), *cells)))

    def follow(self, pointer: Pointer) -> Path:
        """The file of a pointer, which from now on counts as used."""
        if pointer.file not in self._paths:
            missing = self.folder.path / pointer.file
            raise InputError(f"{pointer.place}: no such file as {missing}")
        self._followed.add(pointer.place)
        return self._paths[pointer.file]

    def records(self, followers: dict[Pointer, tuple[Array, Array]], ceiling_mw: Array) -> Records:
        """One record for each file. `followers` gives each pointer's devices and their shares."""
        files: dict[tuple[str, Path], Members] = defaultdict(dict)
        source_of: dict[tuple[str, int], tuple[Pointer, Path]] = {}
        for pointer, (rows, shares) in followers.items():
            side, path = pointer.simulation, self.follow(pointer)
            for row in rows.tolist():
                first, its_path = source_of.setdefault((side, row), (pointer, path))
                if (first.category, first.name, its_path) != (pointer.category, pointer.name, path):
                    raise InputError(
                        f"{pointer.place}: the {side} {pointer.parameter} of {pointer.name} is "
                        f"also given, wholly or in part, by {first.place}; keep one of the two"
                    )
            known = files[side, path].setdefault(pointer.name, (rows, shares))
            if not np.array_equal(known[0], rows):
                cause = f"column {pointer.name!r} of {pointer.file} stands for two different loads"
                raise InputError(f"{pointer.place}: {cause}")
        sides: dict[str, list[Record]] = {side: [] for side in STANDARD_SECONDS}
        for (side, path), members in files.items():
            file = self.folder.series(path, _period(self.folder, side))
            if side == "REAL_TIME" and not self.folder.parameter("Period_Resolution"):
                _refuse_part_of_a_day(file)
            sides[side].append(file.record(members, ceiling_mw))
        return Records(tuple(sides["DAY_AHEAD"]), tuple(sides["REAL_TIME"]))

    def unfollowed(self) -> list[Pointer]:
        return [pointer for pointer in self.rows if pointer.place not in self._followed]

    def unused(self) -> list[str]:
        """The pointers that have not been followed by now, by what they are for."""
        names: dict[str, list[str]] = defaultdict(list)
        for p in self.unfollowed():
            is_reserve = p.is_for("Reserve", "Requirement")
            kind = f"the series {p.parameter} of {p.category}"
            names["reserve products" if is_reserve else kind].append(p.name)
        return [f"{kind} {', '.join(dict.fromkeys(objects))}" for kind, objects in names.items()]

    @cached_property
    def _paths(self) -> dict[str, Path]:
        paths = {file: find(self.folder.path, file) for file in {p.file for p in self.rows}}
        return {file: path for file, path in paths.items() if path}


def constant_record(like: Record, rows: Array, mw: Array) -> Record:
    """A record over the same times as another, in which each of `rows` keeps its `mw`."""
    return replace(like, rows=rows, read=lambda first, last: mw[:, None].repeat(last - first, 1))


def _refuse_part_of_a_day(file: SeriesFile) -> None:
    """With the usual period assumed, one day of longer periods would pass for a few hours."""
    if file.is_numbered and file.edges[-1] - file.edges[0] < DAY:
        raise InputError(
            f"{file.path}: the length of its periods is not known; give it in seconds, in a row "
            "Period_Resolution of simulation_objects.csv"
        )


def _period(folder: Folder, side: str) -> np.timedelta64:
    """The length of a numbered period, as simulation_objects.csv states it."""
    if line := folder.parameter("Period_Resolution"):
        seconds = line.whole_numbers(side)
        line.refuse((seconds < 1) | (86400 % seconds.clip(1) != 0), side, "s do not divide a day")
        return np.timedelta64(int(seconds[0]), "s")
    folder.inventory.assumed.append(
        f"no Period_Resolution is in simulation_objects.csv, so a {side} period is taken as "
        f"{STANDARD_SECONDS[side]} s"
    )
    return np.timedelta64(STANDARD_SECONDS[side], "s")
