"""Which devices a name in a file, or a key of series.columns, stands for."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np

from scenarios.reading.problems import dotted, listing, suggestion
from scenarios.series.csv import Finder, Mismatch, SeriesFormat
from scenarios.series.csv.paste import to_paste
from simulator.errors import InputError
from simulator.grid import Array, Grid

_UNIT = re.compile(r"[\s_]*[(\[]?\bmw[)\]]?$|_mw$")
_BUS = re.compile(r"^bus(?:[\s_]+|(?=[0-9]))")
_NUMBER = re.compile(r"^0*([0-9]+)(?:\.0+)?$")
_SOLAR = re.compile(r"^(?!.*wind).*(?:solar|photovolt|\bpv\b)", re.I)


@dataclass(frozen=True, eq=False)
class Devices:
    """The buses, renewables, generators or reserve products that a file may give series for."""

    names: Array
    find: Finder
    mismatch: Mismatch
    size_mw: Array | None = None
    """Each one's load or capacity, by which they share a column that is their total."""
    kinds: Array | None = None
    """Of renewables."""

    @classmethod
    def buses(cls, grid: Grid) -> "Devices":
        names = grid.buses.name.astype(str)
        mismatch = _mismatch("bus in service", names)
        return cls(names, _bus_finder(names.tolist()), mismatch, grid.buses.demand_mw)

    @classmethod
    def named(cls, noun: str, names: Array) -> "Devices":
        return cls(names, _finder(names.tolist()), _mismatch(noun, names))

    @classmethod
    def renewables(cls, grid: Grid) -> "Devices":
        """A name such as 202 or wind_202 stands for a bus's plants of one kind."""
        plants, names = grid.renewables, grid.renewables.name.tolist()
        buses, by_name = grid.buses.name[plants.bus].astype(str), _finder(names)
        by_kind = _groups(_folded(f"{k}_{bus}") for k, bus in zip(plants.kind, buses, strict=True))
        by_bus = _bus_finder(buses.tolist())

        def find(column: str) -> list[int] | None:
            return by_name(column) or by_kind.get(_folded(column)) or by_bus(column)

        def mismatch(column: str) -> str:
            if rows := find(column):
                there = listing(plants.name[rows])
                return f"is a bus with renewables of several kinds; name one of {there}"
            hint = suggestion(column, names) or "; declare it in a [renewable.NAME] table"
            return f"matches no renewable{hint}"

        return cls(plants.name, find, mismatch, plants.capacity_mw, plants.kind)

    def served_by(self, column: str) -> list[int] | None:
        """The devices of a column that is named for them. They must be of one kind."""
        rows = self.find(column)
        is_mixed = rows and self.kinds is not None and len(set(self.kinds[rows])) > 1
        return None if is_mixed else rows


def assigned(
    devices: Devices, format: SeriesFormat, place: str
) -> dict[tuple[str, ...], list[int]]:
    """The devices that each header, or sum of headers, serves under series.columns.

    Of two keys that match a device, the narrower holds: a name before a pattern, and a pattern
    before one that also matches all of its devices.
    """
    columns = format.columns or {}
    matches = {key: set(_matching(devices, key)) for key in columns}
    served: dict[tuple[str, ...], list[int]] = {}
    for key, rows in matches.items():
        where = f"{place}: {dotted(('series', 'columns', format.series, key))}"
        if not rows:
            raise InputError(f"{where} {devices.mismatch(key)}")
        own = set(rows)
        for other, theirs in matches.items():
            if columns[other] == columns[key] or not (both := rows & theirs):
                continue
            is_named = [devices.find(name) is not None for name in (key, other)]
            if theirs < rows or (theirs == rows and is_named == [False, True]):
                own -= theirs
            elif not (rows < theirs or (theirs == rows and is_named == [True, False])):
                names = listing(devices.names[sorted(both)])
                raise InputError(f"{where} and {other!r} give {names} different columns")
        if not own:
            raise InputError(f"{where} matches only devices that other keys have given a column")
        headers = tuple(dict.fromkeys(columns[key]))
        served[headers] = sorted(own.union(served.get(headers, [])))
    return served


def served_by_default(devices: Devices, format: SeriesFormat, place: str) -> list[int]:
    """The devices for a series.column that is no device's name: all buses, or all wind farms."""
    header, everyone = str(format.column), list(range(len(devices.names)))
    choices = [*devices.names.tolist(), "*"]
    if devices.kinds is None:
        rows = everyone if devices.size_mw is not None or len(everyone) == 1 else []
    else:
        rows = [] if _SOLAR.search(header) else np.flatnonzero(devices.kinds == "wind").tolist()
        choices = sorted(set(devices.kinds.tolist()), key=lambda kind: kind != "solar")
    if rows:
        return rows
    cause = f"{place}: series.column is {header!r}, which {devices.mismatch(header)}"
    if everyone:
        key = dotted(("columns", format.series, choices[0]))
        cause += f". Say which devices the column serves{to_paste(key, [header])}"
    raise InputError(cause)


def _matching(devices: Devices, key: str) -> list[int]:
    """The devices that a name, a kind of renewable or a pattern such as *_WIND_* stands for."""
    if rows := devices.find(key):
        return rows
    if devices.kinds is not None and key in devices.kinds:
        return np.flatnonzero(devices.kinds == key).tolist()
    names = devices.names.tolist()
    return [row for row, name in enumerate(names) if fnmatchcase(name, key)] or [
        row for row, name in enumerate(names) if fnmatchcase(name.casefold(), key.casefold())
    ]


def _mismatch(noun: str, names: Array) -> Mismatch:
    return lambda column: f"matches no {noun}{suggestion(column, names.tolist())}"


def _finder(names: list[str]) -> Finder:
    """Finds a name as it is written, or in another letter case if that is unambiguous."""
    exact = _groups(names)
    folded = {
        name: rows
        for name, rows in _groups(map(_folded, names)).items()
        if len({names[row] for row in rows}) == 1
    }
    return lambda column: exact.get(column) or folded.get(_folded(column))


def _bus_finder(buses: list[str]) -> Finder:
    """Finds a bus by its name or number, also as Bus Hill, bus_7, 007 or 7.0."""
    by_name = _finder(buses)

    def find(column: str) -> list[int] | None:
        bare = _BUS.sub("", _folded(column))
        return by_name(column) or by_name(bare) or by_name(_NUMBER.sub(r"\1", bare))

    return find


def _folded(name: str) -> str:
    return _UNIT.sub("", " ".join(name.casefold().split()))


def _groups(labels: Iterable[str]) -> dict[str, list[int]]:
    rows = defaultdict(list)
    for row, label in enumerate(labels):
        rows[label].append(row)
    return dict(rows)
