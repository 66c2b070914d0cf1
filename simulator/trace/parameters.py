"""Writes the grid's tables and the scenario's keys into a trace, and reads them back."""

import json
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np
import xarray as xr

from simulator.network.grid import TABLES, Grid
from simulator.operation.method import Method
from simulator.scenario.definition import Scenario
from simulator.settings import Settings
from simulator.trace.provenance import keys_in_force, versions
from simulator.trace.variables import attributes

FORMAT_VERSION = 1
SAMPLE_DIMS = ("seed", "span")
"""The dimensions along which a sweep repeats each setting."""


def parameters(scenario: Scenario) -> xr.Dataset:
    """The part of a trace that is the same for all steps and policies: grid and metadata."""
    grid, variables, coordinates = scenario.grid, {}, []
    for attribute, kind in TABLES.items():
        dim = kind.DIM
        for spec in fields(kind):
            values, units = getattr(getattr(grid, attribute), spec.name), spec.metadata["units"]
            values = grid.buses.name[values] if units == "bus" else values
            values = values.astype(np.int8 if values.dtype == bool else values.dtype)
            dims = (dim, f"{spec.name.partition('_')[0]}_line")[: values.ndim]
            name = _variable_name(dim, spec.name)
            variables[name] = xr.Variable(dims, values, attributes(units, spec.metadata["meaning"]))
            if spec.name in ("latitude", "longitude"):
                variables[name].attrs["standard_name"] = spec.name
            if units == "bus" or spec.name == "kind":
                coordinates.append(name)
    variables["base_mva"] = xr.Variable((), float(grid.base_mva), attributes("MVA", "power base"))
    return xr.Dataset(variables, attrs=_global_attributes(scenario)).set_coords(coordinates)


def grid_of(trace: xr.Dataset) -> Grid:
    """Rebuild the grid from a trace. Missing tables and columns take their defaults."""
    buses = trace["bus"].to_index()
    tables: dict[str, Any] = {}
    for attribute, kind in TABLES.items():
        if kind.DIM not in trace:
            continue
        columns = {}
        for spec in fields(kind):
            if (name := _variable_name(kind.DIM, spec.name)) in trace:
                values = trace[name].values
                is_bus = spec.metadata["units"] == "bus"
                columns[spec.name] = buses.get_indexer(values) if is_bus else values
        tables[attribute] = kind.build(**columns)
    return Grid(float(trace["base_mva"]), **tables)


def settings_of(trace: xr.Dataset) -> Settings:
    """Rebuild the settings from a trace. Sections that the trace lacks take their defaults."""
    keys = json.loads(_run_attribute(trace, "scenario"))
    return Settings.model_validate({k: keys[k] for k in Settings.model_fields if k in keys})


def step_hours_of(trace: xr.Dataset) -> float:
    return float(_run_attribute(trace, "step_minutes")) / 60


def is_sweep(trace: xr.Dataset) -> bool:
    return "failure" in trace


def member_dims(trace: xr.Dataset) -> list[str]:
    """The dimensions that a sweep adds, less any that have been selected away."""
    return [str(dim) for dim in trace["failure"].dims] if is_sweep(trace) else []


def varied_dims(trace: xr.Dataset) -> list[str]:
    """The dimensions of a sweep's varied keys."""
    return [dim for dim in member_dims(trace) if dim not in SAMPLE_DIMS]


def _run_attribute(trace: xr.Dataset, name: str) -> Any:
    """An attribute of a run, which in a sweep is a variable with a value for each member."""
    return trace[name].item() if name in trace and not trace[name].ndim else trace.attrs[name]


def _variable_name(dim: str, column: str) -> str:
    return dim if column == "name" else f"{dim}_{column.removesuffix('_bus')}"


def _global_attributes(scenario: Scenario) -> dict[str, Any]:
    releases = versions()
    return {
        "Conventions": "CF-1.11",
        "title": scenario.name,
        "source": f"gridmpc {releases['gridmpc']}",
        "history": "written by gridmpc",
        "format_version": FORMAT_VERSION,
        "scenario": json.dumps(keys_in_force(scenario), ensure_ascii=False),
        "seed": scenario.seed,
        "step_minutes": scenario.clock.step_minutes,
        "time_zone": "UTC" if scenario.clock.is_utc else "as in the input",
        "versions": json.dumps(releases),
    }


def with_methods(trace: xr.Dataset, methods: Mapping[str, Method]) -> xr.Dataset:
    """The trace with each policy's method in the attribute `method`, as JSON."""
    by_label = {label: vars(method) for label, method in methods.items()}
    return trace.assign_attrs(method=json.dumps(by_label, ensure_ascii=False))
