"""The [series] keys that say how to read a file, such as its decimal mark and time zone."""

import re
from collections.abc import Iterable
from datetime import date
from typing import Literal
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator

from scenarios.reading.problems import dotted
from scenarios.series.csv.paste import to_paste
from simulator.data.series import SERIES_BY_KEY
from simulator.settings import Section

UnitName = Literal["W", "kW", "MW", "GW", "Wh", "kWh", "MWh", "GWh", "pu"]

_TOPIC_WORDS = {
    "demand": r"load|demand|(?<!residual)last\b|gesamt|iso\b",
    "renewable": r"wind|shore|\bver\b|measured",
    "forecast": r"forecast|ahead|prognos|basepoint|\bdam\b",
    "day ahead": r"day.ahead",
    "unlikely": r"residual|\bnet\b|incl|pump|p[19]0|factor|capacity|response|curtail|solar",
}


class CsvFormat(Section):
    encoding: str | None = Field(
        default=None, description='Code page of files that are not Unicode, such as "cp1251"'
    )
    decimal: Literal[".", ","] | None = Field(
        default=None, description="The decimal mark, where a file does not show what 1,234 means"
    )
    date_order: Literal["dmy", "mdy"] | None = Field(
        default=None, description="Day or month first, where a file does not show what 03/04 means"
    )
    timezone: str | None = Field(
        default=None, description='Zone of the local clock, such as "Europe/Berlin"'
    )
    missing: Literal["error", "interpolate", "zero"] = Field(
        default="error", description="What to do about empty cells and missing rows"
    )

    @field_validator("encoding")
    @classmethod
    def _check_encoding(cls, name: str | None) -> str | None:
        try:
            "0".encode("utf-8" if name is None else name)
        except (LookupError, ValueError):
            raise ValueError(f'{name!r} is not a text encoding such as "cp1251"') from None
        return name

    @field_validator("timezone")
    @classmethod
    def _check_time_zone(cls, name: str | None) -> str | None:
        try:
            ZoneInfo("UTC" if name is None else name)
        except (LookupError, ValueError, OSError, ImportError, TypeError, RecursionError):
            raise ValueError(f'{name!r} is not a time zone such as "Europe/Berlin"') from None
        return name


class SeriesFormat(CsvFormat):
    """How to read one series: its [series] keys, and the facts about the scenario that matter."""

    stamps: Literal["start", "end"] | None = None
    sheet: str | None = None
    column: str | None = None
    columns: dict[str, list[str]] | None = None
    """The headers to add up for each device, or pattern of devices."""
    unit: UnitName | None = None

    series: str = "demand"
    """The key of [series] that names the file."""
    has_siblings: bool = False
    """Whether the scenario has other series."""
    shared: frozenset[str] = frozenset()
    """The keys that are set once for all of the scenario's series, not for this one alone."""
    column_is_taken: bool = False
    """Whether series.column is already set, for other series or for all of them."""
    day: date | None = None
    """The local date of time.start, for a file that has times of day alone."""

    @property
    def is_power(self) -> bool:
        return all(spec.units == "MW" for spec in SERIES_BY_KEY.get(self.series, ()))

    @property
    def picked(self) -> list[str]:
        """The headers or row labels that series.columns, or else series.column, selects."""
        if self.columns:
            return list(dict.fromkeys(name for names in self.columns.values() for name in names))
        return [] if self.column is None else [self.column]

    def series_key(self, key: str) -> str:
        """A key of [series], spelt so that it applies to this series alone."""
        return f"{key}.{self.series}" if self.has_siblings else key

    @property
    def key_for_all_devices(self) -> str:
        devices = "wind" if self.series.startswith("renewable") else "*"
        return dotted(("columns", self.series, devices))

    def key_that_selects(self, name: str) -> str:
        """The [series] key that selects the header `name`, or else the key to add to select it."""
        for devices, names in (self.columns or {}).items():
            if name in names:
                return dotted(("columns", self.series, devices))
        return self.key_for_all_devices if self.column_is_taken else self.series_key("column")

    def to_paste(self, key: str, choices: Iterable[str]) -> str:
        return to_paste(self.series_key(key), choices)

    def likeliest_first(self, names: Iterable[str]) -> list[str]:
        """The distinct names, sorted so that the best match for this series comes first."""
        quantity, _, side = self.series.partition("_")
        weights = {quantity: 2, "forecast": 3 if side else -3, "day ahead": 1, "unlikely": -2}

        def score(name: str) -> int:
            fits = (topic for topic, sign in _TOPIC_WORDS.items() if re.search(sign, name, re.I))
            return sum(weights.get(topic, 0) for topic in fits)

        return sorted(dict.fromkeys(names), key=score, reverse=True)
