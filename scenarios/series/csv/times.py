"""What a table says about the time of each row, before the rows are put on a timeline."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta, tzinfo

import numpy as np
from numpy.typing import NDArray

from scenarios.series.csv.headers import HeaderZone
from scenarios.series.csv.records import Records, show
from scenarios.series.csv.stamps import Ints, parse_stamps
from simulator.errors import InputError


@dataclass(frozen=True)
class Times:
    """One entry for each row of `body`, in seconds."""

    body: Records
    cells: Sequence[str]
    """The times as they are written, for messages."""
    wall: Ints
    """The clock's reading, since 1970."""
    offset: NDArray[np.float64]
    """Ahead of UTC; NaN where the stamp has none."""
    zone: tzinfo | None = None
    """The clock of the stamps that have no offset."""
    header_zone: HeaderZone | None = None
    """Set if only the header ties the stamps to UTC."""
    lengths: Ints | None = None
    """Of the intervals, where the table states them."""
    are_ends: bool = False

    @property
    def instants(self) -> Ints:
        """The readings less the offsets that the stamps themselves state."""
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
        return self.body.error(row, f"{show(self.cells[row])} {cause}")


def parse_time_columns(
    body: Records, columns: Sequence[list[str]], order: str | None
) -> list[Times]:
    """Parse columns of time stamps together, so that they share one order of day and month."""
    repeated = body.take(list(range(len(body.texts))) * len(columns))
    stamps = parse_stamps([cell for cells in columns for cell in cells], repeated, order)
    walls, offsets = (np.split(part, len(columns)) for part in stamps)
    return [Times(body, *parts) for parts in zip(columns, walls, offsets, strict=True)]


def wall_clock(seconds: int) -> datetime:
    return datetime(1970, 1, 1) + timedelta(seconds=seconds)


def commonest_step(seconds: Ints) -> int | None:
    """The usual distance between different times; of several, the shortest.

    Extra readings are seldom whole minutes apart, so whole minutes go first unless they are rare.
    """
    distinct = np.unique(seconds)
    if not (steps := distinct[1:] - distinct[:-1]).size:
        return None
    whole = steps[steps % 60 == 0]
    return commonest(whole if 3 * len(whole) >= len(steps) else steps)


def commonest(values: Ints) -> int:
    distinct, counts = np.unique(values, return_counts=True)
    return int(distinct[counts.argmax()])


def utc_offset_seconds(moment: datetime) -> int:
    return int((moment.utcoffset() or timedelta()).total_seconds())
