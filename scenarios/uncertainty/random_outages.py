"""Random outages: each device is a two-state Markov process, in service or out.

The times out and in service are exponential, with the means

    repair_hours    and    repair_hours (1 - outage_rate) / outage_rate.

Each device has random streams of its own, known by the seed, its kind and its name: one from the
run's start onwards, and one back through the warm-up. So no other device, no longer run and no
policy changes its outages. It is out for a whole step if it is out as the step begins, which makes
the expected share of such steps its outage rate, however long a step is.
"""

from collections.abc import Iterator

import numpy as np

from scenarios.loading.span import RunSpan
from scenarios.reading.problems import Problems
from scenarios.uncertainty.draws import random_stream
from simulator.data.arrays import Array
from simulator.network.grid import Grid
from simulator.scenario.definition import OUTAGE_TABLES, Outage

BATCH = 64


def draw_outages(grid: Grid, seed: int, span: RunSpan, problems: Problems) -> Iterator[Outage]:
    tables = {kind: getattr(grid, name) for kind, name in OUTAGE_TABLES.items()}
    if not any(table.outage_rate.any() for table in tables.values()):
        problems.warn(("outages", "model"), "no device has an outage_rate, so none ever fails")
    clock = span.clock
    hours = (np.arange(span.data_steps) - clock.warm_up_steps) * clock.step_hours
    for kind, table in tables.items():
        for row in np.flatnonzero(table.outage_rate).tolist():
            streams = (
                random_stream(seed, side, kind, table.name[row])
                for side in ("outages", "earlier outages")
            )
            is_out = _is_out(hours, table.outage_rate[row], table.repair_hours[row], *streams)
            changes = clock.time_at(np.flatnonzero(np.diff(is_out, prepend=False, append=False)))
            yield from (Outage(kind, row, start, end) for start, end in changes.reshape(-1, 2))


def _is_out(
    hours: Array,
    rate: float,
    repair_hours: float,
    ahead: np.random.Generator,
    back: np.random.Generator,
) -> Array:
    """Whether a device is out at these hours from the start, where it is out with probability
    `rate`. The process has the same law backwards in time."""
    starts_out = ahead.random() < rate
    means = np.roll([repair_hours * (1 - rate) / rate, repair_hours], int(starts_out))
    changes = np.zeros(len(hours), int)
    for stream, side in ((ahead, hours > 0), (back, hours < 0)):
        distance, reached = np.abs(hours[side]), 0.0
        while reached < distance.max(initial=0):
            times = reached + stream.exponential(np.tile(means, BATCH)).cumsum()
            changes[side] += np.searchsorted(times, distance)
            reached = times[-1]
    return np.asarray(changes % 2 != starts_out)
