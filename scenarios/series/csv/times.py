"""The time that a table states for each row, before the rows are put on a timeline."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta, tzinfo

import numpy as np
from numpy.typing import NDArray

from scenarios.series.csv.headers import HeaderZone
from scenarios.series.csv.records import CsvRecords, quoted
from scenarios.series.csv.stamps import Ints, parse_stamps
from simulator.errors import InputError


@dataclass(frozen=True)
class Times:
    """The time of each row of `body`, as the file states it. All arrays are in seconds."""

    body: CsvRecords
    cells: Sequence[str]
    """The times as they are written, for messages."""
    wall: Ints
    """The clock time as written, in seconds since 1970, with no time zone applied."""
    offset: NDArray[np.float64]
    """The UTC offset written in each time stamp, or NaN if it has none."""
    zone: tzinfo | None = None
    """The time zone of the stamps that have no UTC offset."""
    header_zone: HeaderZone | None = None
    """The zone that the column's header names, if nothing else ties the stamps to UTC."""
    lengths: Ints | None = None
    """The length of each row's interval, if the table states it."""
    are_ends: bool = False

    @property
    def instants(self) -> Ints:
        """The clock times minus any UTC offsets written in the stamps."""
        return self.wall - np.nan_to_num(self.offset).astype(np.int64)

    def take(self, rows: Ints) -> "Times":
        return replace(
            self,
            body=self.body.take(rows.tolist()),
            cells=[self.cells[row] for row in rows.tolist()],
            wall=self.wall[rows],
            offset=self.offset[rows],
            lengths=None if self.lengths is None else self.lengths[rows],
        )

    def error(self, row: int, cause: str) -> InputError:
        return self.body.error(row, f"{quoted(self.cells[row])} {cause}")


def parse_time_columns(
    body: CsvRecords, columns: Sequence[list[str]], order: str | None
) -> list[Times]:
    """Parse columns of time stamps together, so that they share one order of day and month."""
    repeated = body.take(list(range(len(body.texts))) * len(columns))
    wall, offset = parse_stamps([cell for cells in columns for cell in cells], repeated, order)
    walls, offsets = np.split(wall, len(columns)), np.split(offset, len(columns))
    return [Times(body, *parts) for parts in zip(columns, walls, offsets, strict=True)]


def to_datetime(seconds: int) -> datetime:
    return datetime(1970, 1, 1) + timedelta(seconds=seconds)


def commonest_step(seconds: Ints) -> int | None:
    """The most common spacing of distinct times, in seconds; in a tie, the shortest.

    Extra readings are seldom whole minutes apart, so whole minutes go first unless they are rare.
    """
    distinct = np.unique(seconds)
    if not (steps := distinct[1:] - distinct[:-1]).size:
        return None
    whole = steps[steps % 60 == 0]
    return most_common(whole if 3 * len(whole) >= len(steps) else steps)


def most_common(values: Ints) -> int:
    distinct, counts = np.unique(values, return_counts=True)
    return int(distinct[counts.argmax()])


def utc_offset_seconds(moment: datetime) -> int:
    return int((moment.utcoffset() or timedelta()).total_seconds())
