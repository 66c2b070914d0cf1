"""Readable views of a scenario: a summary, and its tables and series as DataFrames."""

from dataclasses import fields
from datetime import timedelta, timezone
from html import escape

import numpy as np
import pandas as pd

from simulator.data.arrays import Array
from simulator.data.clock import Clock
from simulator.data.series import Series
from simulator.data.tables import Table
from simulator.errors import InputError
from simulator.network.grid import TABLES, Grid
from simulator.settings import Settings


def table(grid: Grid, name: str) -> pd.DataFrame:
    """A copy of one of the grid's tables. Buses are given by their numbers or names, and the
    lines of a curve as a tuple."""
    if name not in TABLES:
        raise InputError(f"there is no table {name!r}; the choices are {', '.join(TABLES)}")
    own, columns = getattr(grid, name), {}
    for spec in fields(own):
        values = getattr(own, spec.name)
        values = grid.buses.name[values] if spec.metadata["units"] == "bus" else values
        columns[spec.name] = list(map(tuple, values.tolist())) if values.ndim > 1 else values
    return pd.DataFrame(columns).set_index("name")


def time_index(clock: Clock, utc_offsets: tuple[timedelta, ...], steps: Array) -> pd.DatetimeIndex:
    """The start times of `steps`, at the UTC offset that the input had at the start of the run."""
    # The name says which edge a stamp marks, whatever series.stamps says of the files.
    zone = "UTC" if clock.is_utc else None
    index = pd.DatetimeIndex(clock.time_at(steps), name="interval_start", tz=zone)
    return index.tz_convert(timezone(utc_offsets[0])) if utc_offsets else index


def frame(values: Array, times: pd.DatetimeIndex, devices: Table) -> pd.DataFrame:
    """A DataFrame (time by device) of device-by-step values, in the form `gridmpc.load` accepts."""
    copy = pd.DataFrame(values.T, times, devices.name.tolist(), copy=True)
    copy.attrs["source"] = "gridmpc"  # so series.unit and series.column do not apply to it again
    return copy


def as_text(name: str, rows: dict[str, str]) -> str:
    return "\n".join([f"Scenario {name}", *(f"  {label:<11} {x}" for label, x in rows.items())])


def as_html(name: str, rows: dict[str, str]) -> str:
    left = 'style="text-align: left"'
    cells = "".join(
        f"<tr><th {left}>{escape(label)}</th><td {left}>{escape(text)}</td></tr>"
        for label, text in rows.items()
    )
    return f"<table><caption>Scenario {escape(name)}</caption>{cells}</table>"


def summary(
    grid: Grid, clock: Clock, settings: Settings, demand: Series, available: Series
) -> dict[str, str]:
    """A scenario in a few labelled lines."""
    plants, storage, run = grid.renewables, grid.storage, slice(clock.steps)

    def energy(forecast_mw: Array, actual_mw: Array) -> str:
        forecast, actual = forecast_mw[:, run].sum(axis=0), actual_mw[:, run].sum(axis=0)
        error = np.sqrt(np.mean((actual - forecast) ** 2))
        return f"{_format(actual.sum() * clock.step_hours)} MWh; day-ahead RMSE {_format(error)} MW"

    start = f"{pd.Timestamp(clock.start):%Y-%m-%d %H:%M}{' UTC' * clock.is_utc}"
    peak = demand.actual[:, run].sum(axis=0).max()
    rows = {
        "Time": f"{clock.steps:,} x {clock.step_minutes} min from {start}",
        "Network": f"buses {len(grid.buses):,}, branches {len(grid.branches):,}, links "
        f"{len(grid.links):,}; {settings.plant.network.upper()} plant",
        "Demand": f"peak {_format(peak)} MW; {energy(demand.forecast, demand.actual)}",
        "Generators": _fleet_text(grid.generators.max_mw),
    }
    for kind in np.unique(plants.kind):
        own = plants.kind == kind
        offered = energy(available.forecast[own], available.actual[own])
        rows[kind.capitalize()] = f"{_fleet_text(plants.capacity_mw[own])}; {offered}"
    if len(storage):
        rows["Storage"] = (
            f"{_fleet_text(storage.discharge_mw)}; {_format(storage.energy_mwh.sum())} MWh"
        )
    return rows


def _fleet_text(size_mw: Array) -> str:
    """The number of devices and their total capacity, as text."""
    return f"{len(size_mw):,}, of {_format(size_mw.sum())} MW"


def _format(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
