import warnings
from dataclasses import dataclass

import numpy as np
import pytest

from scenarios.series.csv import SeriesFormat, read_series

DEVICES = ["1", "2", "North", "South", "NSW1"]


@dataclass
class Result:
    start: str
    minutes: list[int]
    mw: dict[str, list[float]]
    warnings: str


@pytest.fixture
def read(tmp_path):
    """Reads text, or the file at a path, as a series for the names in DEVICES."""

    def find(name):
        return [DEVICES.index(name)] if name in DEVICES else None

    def read(source, **keys):
        if isinstance(source, str):
            text, source = source, tmp_path / "series.csv"
            source.write_text(text, encoding="utf-8")
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            table = read_series(source, SeriesFormat(**keys), find=find)
        return Result(
            str(table.edges[0])[:16] + ("" if table.offsets is None else "Z"),
            np.unique(np.diff(table.edges) // np.timedelta64(1, "m")).tolist(),
            dict(zip(table.columns, table.values.round(9).tolist(), strict=True)),
            "\n".join(str(warning.message) for warning in caught),
        )

    return read
