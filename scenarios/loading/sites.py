"""Resamples recorded forecasts and actuals to the simulation's steps, by bus or plant.

The arrays begin one step before the run, whose forecast error the first forecast update uses.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from scenarios.grids.case import LoadShape
from scenarios.loading.span import RunSpan
from scenarios.series.records import (
    HOUR,
    SECOND,
    SeriesRecord,
    SeriesRecords,
    interpolate_midpoints,
    resample,
    rows_of,
)
from simulator.data.arrays import Array
from simulator.data.series import SERIES_BY_NAME, Series
from simulator.errors import warn
from simulator.network.grid import Grid


@dataclass(frozen=True, eq=False)
class SeriesRows:
    """One time series before resampling: its devices, and the records that give their values."""

    quantity: str
    """The name of the series, such as "demand" or "renewable"."""
    name: Array
    kind: Array
    """Each device's kind, such as "wind", which selects its [errors.*] table."""
    capacity_mw: Array
    """Each renewable's capacity. It is infinite for other devices."""
    constant_mw: Array
    """The constant value of each device that has no recorded series."""
    records: SeriesRecords

    @classmethod
    def for_grid(cls, quantity: str, grid: Grid, records: SeriesRecords) -> Self:
        spec = SERIES_BY_NAME[quantity]
        table = getattr(grid, spec.table)
        kind = getattr(table, "kind", np.full(len(table), quantity))
        capacity = getattr(table, "capacity_mw", np.full(len(table), np.inf))
        return cls(quantity, table.name.astype(str), kind, capacity, spec.defaults(table), records)

    def covered_by(self, records: tuple[SeriesRecord, ...]) -> Array:
        return np.isin(np.arange(len(self.name)), rows_of(records))

    @property
    def has_series(self) -> Array:
        return self.covered_by(self.records.all_records)


class ForecastAndActual(NamedTuple):
    """The forecast, actuals and smoothed forecast (`curve`), in MW by device and step."""

    forecast: Array
    actual: Array
    curve: Array

    def series(self) -> Series:
        """Convert to a `Series`. The first column, before the run, gives only its initial error."""
        error_before = np.nan_to_num(self.actual[:, 0] - self.curve[:, 0])
        return Series(self.forecast[:, 1:], self.actual[:, 1:], self.curve[:, 1:], error_before)

    def cut(self, columns: slice) -> "ForecastAndActual":
        return ForecastAndActual(*(values[:, columns] for values in self))

    def preceded_by(self, earlier: "ForecastAndActual") -> "ForecastAndActual":
        return ForecastAndActual(*map(np.hstack, zip(earlier, self, strict=True)))


def align_time_zones(series: dict[str, SeriesRows]) -> dict[str, SeriesRows]:
    """Put the case's series, which have no time zone, and the user's on the same local time.

    This applies if the user's headers all name one fixed offset. `find_span` checks other mixes.
    """
    records = [record for rows in series.values() for record in rows.records.all_records]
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


def load_shape_factor(shape: LoadShape | None, span: RunSpan, edges: Array) -> Array | float:
    """The mean of an hourly load shape in each interval between `edges`; 1 with no shape."""
    if shape is None:
        return 1.0
    local = span.local_time(edges[0])
    first = edges[0] - (local - local.astype("datetime64[h]"))
    hours = np.arange(first, edges[-1] + HOUR, HOUR)
    return np.asarray(resample(hours, shape(span.local_time(hours[:-1]))[None], edges)[0])


def step_means(sites: SeriesRows, edges: Array, factor: Array | float = 1.0) -> ForecastAndActual:
    """Average the records between `edges`. A missing forecast or actual equals the other.

    A device with no record gets its constant value times `factor`.
    """
    forecast = np.outer(sites.constant_mw, np.broadcast_to(factor, len(edges) - 1))
    actual, curve = forecast.copy(), forecast.copy()
    finest = np.full(len(sites.name), np.inf)  # the actuals' interval, in steps
    step = edges[1] - edges[0]
    for record in sites.records.actual:
        means = resample(*record.read_around(edges), edges)
        forecast[record.rows] = actual[record.rows] = curve[record.rows] = means
        finest[record.rows] = record.interval / step
    for record in sites.records.forecast:
        source = record.read_around(edges)
        means = resample(*source, edges)
        forecast[record.rows] = curve[record.rows] = means
        if (stairs := record.interval / step > np.maximum(finest[record.rows], 1)).any():
            is_night = (sites.kind[record.rows, None] == "solar") & (means == 0)
            line = interpolate_midpoints(*source, edges)
            line = np.where(is_night | np.isnan(means + line), means, line)
            curve[record.rows[stairs]] = line[stairs]
    lacks_actual = np.isinf(finest)
    actual[lacks_actual] = forecast[lacks_actual]
    return ForecastAndActual(forecast, actual, curve)
