"""A scenario for people to look at: a summary, and its tables and series in pandas."""

from dataclasses import fields
from datetime import timezone
from html import escape
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from simulator.errors import InputError, warn
from simulator.grid import Array

if TYPE_CHECKING:
    from simulator.scenario import Scenario

TABLES = ("buses", "branches", "generators", "renewables", "storage", "links", "reserves")


def table(scenario: "Scenario", name: str) -> pd.DataFrame:
    """Buses are given by their numbers or names, and a curve's lines as a tuple."""
    if name not in TABLES:
        raise InputError(f"there is no table {name!r}; the choices are {', '.join(TABLES)}")
    own, columns = getattr(scenario.grid, name), {}
    for spec in fields(own):
        values = getattr(own, spec.name)
        values = scenario.grid.buses.name[values] if spec.metadata["units"] == "bus" else values
        columns[spec.name] = list(map(tuple, values.tolist())) if values.ndim > 1 else values
    return pd.DataFrame(columns).set_index("name")


def series(scenario: "Scenario", name: str) -> pd.DataFrame:
    grid, clock = scenario.grid, scenario.clock
    known = {
        "demand": (scenario.demand.actual, grid.buses),
        "demand_forecast": (scenario.demand.forecast, grid.buses),
        "renewable": (scenario.renewable.actual, grid.renewables),
        "renewable_forecast": (scenario.renewable.forecast, grid.renewables),
        "cost_factor": (scenario.cost_factor, grid.generators),
    }
    if name not in known:
        raise InputError(f"there is no series {name!r}; the choices are {', '.join(known)}")
    values, devices = known[name]
    times = clock.time_at(np.arange(scenario.first_step, scenario.data_steps))
    # The name says which edge a stamp marks, whatever series.stamps says of the files.
    index = pd.DatetimeIndex(times, name="interval_start", tz="UTC" if clock.is_utc else None)
    if scenario.utc_offsets:  # Handed back, it must keep the clock that load shapes follow.
        index = index.tz_convert(timezone(scenario.utc_offsets[0]))
    if len(scenario.utc_offsets) > 1:
        warn("the clocks change in this series, and its index does not; tz_convert it to your zone")
    frame = pd.DataFrame(values.T, index, devices.name.tolist(), copy=True)
    frame.attrs["source"] = "gridmpc"  # so series.unit and series.column do not apply to it again
    return frame


def as_text(scenario: "Scenario") -> str:
    rows = (f"  {label:<11} {text}" for label, text in _summary(scenario).items())
    return "\n".join([f"Scenario {scenario.name}", *rows])


def as_html(scenario: "Scenario") -> str:
    left = 'style="text-align: left"'
    rows = "".join(
        f"<tr><th {left}>{escape(label)}</th><td {left}>{escape(text)}</td></tr>"
        for label, text in _summary(scenario).items()
    )
    return f"<table><caption>Scenario {escape(scenario.name)}</caption>{rows}</table>"


def _summary(scenario: "Scenario") -> dict[str, str]:
    grid, clock, demand = scenario.grid, scenario.clock, scenario.demand
    plants, storage, run = grid.renewables, grid.storage, slice(clock.steps)

    def energy(forecast_mw: Array, actual_mw: Array) -> str:
        forecast, actual = forecast_mw[:, run].sum(axis=0), actual_mw[:, run].sum(axis=0)
        error = np.sqrt(np.mean((actual - forecast) ** 2))
        return f"{_amount(actual.sum() * clock.step_hours)} MWh; day-ahead RMSE {_amount(error)} MW"

    start = f"{pd.Timestamp(clock.start):%Y-%m-%d %H:%M}{' UTC' * clock.is_utc}"
    peak = demand.actual[:, run].sum(axis=0).max()
    rows = {
        "Time": f"{clock.steps:,} x {clock.step_minutes} min from {start}",
        "Network": f"buses {len(grid.buses):,}, branches {len(grid.branches):,}, links "
        f"{len(grid.links):,}; {scenario.settings.plant.network.upper()} plant",
        "Demand": f"peak {_amount(peak)} MW; {energy(demand.forecast, demand.actual)}",
        "Generators": _fleet(grid.generators.max_mw),
    }
    for kind in np.unique(plants.kind):
        own, available = plants.kind == kind, scenario.renewable
        offered = energy(available.forecast[own], available.actual[own])
        rows[kind.capitalize()] = f"{_fleet(plants.capacity_mw[own])}; {offered}"
    if len(storage):
        rows["Storage"] = f"{_fleet(storage.discharge_mw)}; {_amount(storage.energy_mwh.sum())} MWh"
    if scenario.events:
        rows["Events"] = str(len(scenario.events))
    return rows | ({"Policies": ", ".join(scenario.policies)} if scenario.policies else {})


def _fleet(size_mw: Array) -> str:
    return f"{len(size_mw):,}, of {_amount(size_mw.sum())} MW"


def _amount(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
