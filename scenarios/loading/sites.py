"""Forecasts and actuals on the simulation's steps.

Arrays here begin before the run. The last step before it gives the first forecast update its error.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from scenarios.grids.case import Shape
from scenarios.loading.span import RunSpan
from scenarios.series.records import (
    HOUR,
    SECOND,
    SeriesRecord,
    SeriesRecords,
    resample,
    rows_of,
    through_midpoints,
)
from simulator.data.arrays import Array
from simulator.data.series import SERIES_BY_NAME, Series
from simulator.errors import warn
from simulator.network.grid import Grid


@dataclass(frozen=True, eq=False)
class SeriesRows:
    """The devices that one series has a row for, with the files that give their values."""

    quantity: str
    """The series' name."""
    name: Array
    kind: Array
    """Which [errors.*] table applies."""
    capacity_mw: Array
    """Infinite for all but renewables."""
    constant_mw: Array
    """What holds where there is no series."""
    records: SeriesRecords

    @classmethod
    def of(cls, quantity: str, grid: Grid, records: SeriesRecords) -> Self:
        spec = SERIES_BY_NAME[quantity]
        table = getattr(grid, spec.table)
        kind = getattr(table, "kind", np.full(len(table), quantity))
        capacity = getattr(table, "capacity_mw", np.full(len(table), np.inf))
        return cls(quantity, table.name.astype(str), kind, capacity, spec.defaults(table), records)

    def covered_by(self, records: tuple[SeriesRecord, ...]) -> Array:
        return np.isin(np.arange(len(self.name)), rows_of(records))


class ForecastAndActual(NamedTuple):
    """MW by site and step. An error model changes them in place."""

    forecast: Array
    actual: Array
    curve: Array

    def series(self) -> Series:
        """Of sides that begin one step before the run."""
        error_before = np.nan_to_num(self.actual[:, 0] - self.curve[:, 0])
        return Series(self.forecast[:, 1:], self.actual[:, 1:], self.curve[:, 1:], error_before)

    def cut(self, columns: slice) -> "ForecastAndActual":
        return ForecastAndActual(*(values[:, columns] for values in self))

    def after(self, earlier: "ForecastAndActual") -> "ForecastAndActual":
        return ForecastAndActual(*map(np.hstack, zip(earlier, self, strict=True)))


def on_one_clock(series: dict[str, SeriesRows]) -> dict[str, SeriesRows]:
    """A case's series with no zone share the one offset that the headers of the user's name.

    The run is then on that clock, as if no header named it. Other mixes are for `find_span`.
    """
    records = [record for rows in series.values() for record in rows.records.both]
    bare = [record for record in records if record.offsets is None]
    zones = {record.header_zone: record for record in records if record.offsets is not None}
    offsets = {int(o) for r in records if r.offsets is not None for o in r.offsets / SECOND}
    zone, named = next(iter(zones.items()), (None, None))
    if not (bare and zone and named) or None in zones or len(offsets) > 1:
        return series
    if any(record.gaps for record in bare):  # the user can state the zone of these
        return series
    warn(
        f"{bare[0].path}: its times name no zone, so they are taken to be in {zone.name}, as those "
        f"of {named.path} are"
    )

    def local(record: SeriesRecord) -> SeriesRecord:
        if record.offsets is None:
            return record
        return replace(record, edges=record.edges + record.offsets[0], offsets=None)

    return {name: replace(x, records=x.records.map(local)) for name, x in series.items()}


def profile(shape: Shape | None, span: RunSpan, edges: Array) -> Array | float:
    """The shape's mean between the edges."""
    if shape is None:
        return 1.0
    local = span.local_time(edges[0])
    first = edges[0] - (local - local.astype("datetime64[h]"))
    hours = np.arange(first, edges[-1] + HOUR, HOUR)
    return np.asarray(resample(hours, shape(span.local_time(hours[:-1]))[None], edges)[0])


def recorded(sites: SeriesRows, edges: Array, factor: Array | float = 1.0) -> ForecastAndActual:
    """The records' means between `edges`. A side that is not given equals the other.

    A site with no record has its constant times `factor`.
    """
    forecast = np.outer(sites.constant_mw, np.broadcast_to(factor, len(edges) - 1))
    actual, curve = forecast.copy(), forecast.copy()
    finest = np.full(len(sites.name), np.inf)  # the actuals' interval, in steps
    step = edges[1] - edges[0]
    for record in sites.records.actual:
        means = resample(*record.around(edges), edges)
        forecast[record.rows] = actual[record.rows] = curve[record.rows] = means
        finest[record.rows] = record.interval / step
    for record in sites.records.forecast:
        source = record.around(edges)
        means = resample(*source, edges)
        forecast[record.rows] = curve[record.rows] = means
        if (stairs := record.interval / step > np.maximum(finest[record.rows], 1)).any():
            is_night = (sites.kind[record.rows, None] == "solar") & (means == 0)
            line = through_midpoints(*source, edges)
            line = np.where(is_night | np.isnan(means + line), means, line)
            curve[record.rows[stairs]] = line[stairs]
    lacks_actual = np.isinf(finest)
    actual[lacks_actual] = forecast[lacks_actual]
    return ForecastAndActual(forecast, actual, curve)
