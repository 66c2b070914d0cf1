"""Matches the names in a series file, and the keys of series.columns, to devices."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np

from scenarios.reading.problems import dotted, listing, suggestion
from scenarios.series.csv import DeviceFinder, MismatchExplainer, SeriesFormat
from scenarios.series.csv.paste import to_paste
from simulator.data.arrays import Array
from simulator.errors import InputError
from simulator.network.grid import Grid

_UNIT_SUFFIX = re.compile(r"[\s_]*[(\[]?(?:\bmva|\bmw|(?:[$€£]|usd|eur|gbp) ?/ ?mwh)[)\]]?$|_mw$")
_BUS_PREFIX = re.compile(r"^bus(?:[\s_]+|(?=[0-9]))")
_PADDED_INTEGER = re.compile(r"^0*([0-9]+)(?:\.0+)?$")
_SOLAR = re.compile(r"^(?!.*wind).*(?:solar|photovolt|\bpv\b)", re.I)


@dataclass(frozen=True, eq=False)
class DeviceLookup:
    """Finds by name the buses, devices or reserve products that a series is for."""

    names: Array
    find: DeviceFinder
    mismatch: MismatchExplainer
    size_mw: Array | None = None
    """Each device's load or capacity. A column for several devices is split in this proportion."""
    kinds: Array | None = None
    """The kind of each renewable, such as wind or solar. None for other devices."""

    @classmethod
    def buses(cls, grid: Grid) -> "DeviceLookup":
        names = grid.buses.name.astype(str)
        mismatch = _mismatch_explainer("bus in service", names)
        return cls(names, _bus_finder(names.tolist()), mismatch, grid.buses.demand_mw)

    @classmethod
    def named(cls, noun: str, names: Array, size_mw: Array | None = None) -> "DeviceLookup":
        return cls(names, _name_finder(names.tolist()), _mismatch_explainer(noun, names), size_mw)

    @classmethod
    def renewables(cls, grid: Grid) -> "DeviceLookup":
        """The lookup of renewables. A name such as 202 or wind_202 means the plants at bus 202."""
        plants, names = grid.renewables, grid.renewables.name.tolist()
        buses, by_name = grid.buses.name[plants.bus].astype(str), _name_finder(names)
        labels = (f"{kind}_{bus}" for kind, bus in zip(plants.kind, buses, strict=True))
        by_kind = _rows_by_label(map(_normalise, labels))
        by_bus = _bus_finder(buses.tolist())

        def find(column: str) -> list[int] | None:
            return by_name(column) or by_kind.get(_normalise(column)) or by_bus(column)

        def mismatch(column: str) -> str:
            if rows := find(column):
                there = listing(plants.name[rows])
                return f"is a bus with renewables of several kinds; name one of {there}"
            hint = suggestion(column, names) or "; declare it in a [renewable.NAME] table"
            return f"matches no renewable{hint}"

        return cls(plants.name, find, mismatch, plants.capacity_mw, plants.kind)

    def devices_for_column(self, column: str) -> list[int] | None:
        """The devices that a column's name refers to. None if none, or if they differ in kind."""
        rows = self.find(column)
        is_mixed = rows and self.kinds is not None and len(set(self.kinds[rows])) > 1
        return None if is_mixed else rows


def devices_by_header(
    devices: DeviceLookup, format: SeriesFormat, place: str
) -> dict[tuple[str, ...], list[int]]:
    """The devices that series.columns assigns to each header, or to each sum of headers.

    Of two keys that match a device, the narrower holds: a name before a pattern, and a pattern
    before one that also matches all of its devices.
    """
    columns = format.columns or {}
    matches = {key: set(_devices_matching_key(devices, key)) for key in columns}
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


def default_devices(devices: DeviceLookup, format: SeriesFormat, place: str) -> list[int]:
    """The devices for a series.column that is no device's name: all buses, or all wind farms."""
    header, everyone = str(format.column), list(range(len(devices.names)))
    choices = [*devices.names.tolist(), "*"]
    if devices.kinds is None:
        rows = everyone if format.series.startswith("demand") or len(everyone) == 1 else []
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


def _devices_matching_key(devices: DeviceLookup, key: str) -> list[int]:
    """The devices that a name, a kind of renewable or a pattern such as *_WIND_* stands for."""
    if rows := devices.find(key):
        return rows
    if devices.kinds is not None and key in devices.kinds:
        return np.flatnonzero(devices.kinds == key).tolist()
    names = devices.names.tolist()
    return [row for row, name in enumerate(names) if fnmatchcase(name, key)] or [
        row for row, name in enumerate(names) if fnmatchcase(name.casefold(), key.casefold())
    ]


def _mismatch_explainer(noun: str, names: Array) -> MismatchExplainer:
    return lambda column: f"matches no {noun}{suggestion(column, names.tolist())}"


def _name_finder(names: list[str]) -> DeviceFinder:
    """A function that finds devices by exact name, or ignoring case where that is unambiguous."""
    exact = _rows_by_label(names)
    folded = {
        name: rows
        for name, rows in _rows_by_label(map(_normalise, names)).items()
        if len({names[row] for row in rows}) == 1
    }
    return lambda column: exact.get(column) or folded.get(_normalise(column))


def _bus_finder(buses: list[str]) -> DeviceFinder:
    """A function that finds a bus by name or number, also as Bus Hill, bus_7, 007 or 7.0."""
    by_name = _name_finder(buses)

    def find(column: str) -> list[int] | None:
        bare = _BUS_PREFIX.sub("", _normalise(column))
        return by_name(column) or by_name(bare) or by_name(_PADDED_INTEGER.sub(r"\1", bare))

    return find


def _normalise(name: str) -> str:
    return _UNIT_SUFFIX.sub("", " ".join(name.casefold().split()))


def _rows_by_label(labels: Iterable[str]) -> dict[str, list[int]]:
    rows = defaultdict(list)
    for row, label in enumerate(labels):
        rows[label].append(row)
    return dict(rows)
