"""The keys that settle what a CSV file leaves open."""

from typing import Literal
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator

from simulator.settings import Section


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
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "0".encode("utf-8" if name is None else name)
        except (LookupError, ValueError):
            raise ValueError(f'{name!r} is not a text encoding such as "cp1251"') from None
        return name

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        try:
            ZoneInfo("UTC" if name is None else name)
        except (LookupError, ValueError, OSError, ImportError, TypeError, RecursionError):
            raise ValueError(f'{name!r} is not a time zone such as "Europe/Berlin"') from None
        return name


class SeriesFormat(CsvFormat):
    """The keys for one series. A scenario may give each of these three for each of its files."""

    stamps: Literal["start", "end"] | None = None
    sheet: str | None = None
    column: str | None = None
