"""Selecting one member of a sweep, as the trace of an ordinary run."""

import json
from collections.abc import Mapping

import numpy as np
import xarray as xr

from simulator.errors import InputError
from simulator.trace.leads import lead_coordinate
from simulator.trace.parameters import SAMPLE_DIMS, is_sweep, member_dims
from simulator.trace.results import COST_PARTS
from simulator.trace.variables import attributes

TABLE_MARK = "summary_column"
"""The attribute of a sweep's variables that repeat a column of its table."""
_OF_THE_SWEEP = ("varied", "reference", "measure", "policies")
MEMBER_ATTRIBUTES = {
    "failure": attributes("1", "why the member has no results; empty if it has"),
    "scenario": attributes("1", "the member's keys, as JSON"),
    "policies": attributes("1", "the policies' settings, as JSON, if any has its own"),
    "method": attributes("1", "how each policy's models are stated and solved, as JSON"),
    "steps": attributes("1", "number of steps in the member"),
    "step_minutes": attributes("min", "length of the member's steps"),
}
TIMESTAMP_ATTRIBUTES = {
    "long_name": "start of the interval",
    "units": "seconds since 1970-01-01",
    "calendar": "proleptic_gregorian",
    "units_metadata": "leap_seconds: none",
}


def require_single_run(trace: xr.Dataset, name: str, result: str) -> xr.Dataset:
    """Return the trace as one complete run, refusing a cut-off run or a sweep of several members.

    Error messages call the trace `name`, and what was asked of it `result`.
    """
    if open_dims := [dim for dim in member_dims(trace) if trace.sizes[dim] > 1]:
        example = " ".join(f"--member {dim}={_first_label(trace[dim])}" for dim in open_dims)
        raise InputError(
            f"{name}: this is a sweep, and each member has its own {result}; select one, as with "
            f"{example} or, in Python, with sel"
        )
    if "controller" not in trace.dims:
        raise InputError(f"{name}: it has no controller dimension; select with a list of labels")
    if is_sweep(trace):
        trace = member_of(trace, dict.fromkeys(member_dims(trace), 0))
    total = sum(trace[part].sum("time", skipna=False) for part in COST_PARTS)
    if not np.allclose(total + trace.get("cost_storage", 0), trace["cost_total"], rtol=1e-9):
        raise InputError(
            f"{name}: its steps do not add up to cost_total; a {result} needs them all"
        )
    return trace


def _first_label(labels: xr.DataArray) -> object:
    first = labels.values[0]
    return first.astype("datetime64[m]") if labels.dtype.kind == "M" else first


def member_of(sweep: xr.Dataset, position: Mapping[str, int]) -> xr.Dataset:
    """Extract one member of a sweep as an ordinary run's trace, by its index in each dimension."""
    one = sweep.isel({dim: position[dim] for dim in member_dims(sweep)}).compute()
    if failure := one["failure"].item():
        raise InputError(f"this member of the sweep failed: {failure}")
    one = one.isel(time=slice(int(one["steps"])))
    if "timestamp" in one:
        attrs = one["time"].attrs | {"long_name": TIMESTAMP_ATTRIBUTES["long_name"]}
        one = one.assign_coords(time=("time", one["timestamp"].values, attrs))
    if "lead" in one.dims:
        one = one.sel(lead=lead_coordinate(int(one["step_minutes"])).values)
    for dim in set(one.dims) - {"time", "controller", "lead"}:
        along = [v for name, v in one.variables.items() if dim in v.dims and name != dim]
        known = [v.notnull().any(set(v.dims) - {dim}) for v in along if v.dtype.kind in "fi"]
        if (is_present := np.any(known, axis=0)).any() or dim in one.indexes:
            one = one.isel({dim: is_present})
    keys = one["scenario"].item()
    attrs = {name: value for name, value in one.attrs.items() if name not in _OF_THE_SWEEP}
    attrs |= {
        "scenario": keys,
        "seed": json.loads(keys)["seed"],
        "step_minutes": int(one["step_minutes"]),
    }
    attrs |= {x: one[x].item() for x in ("policies", "method") if x in one and one[x].item()}
    table = [name for name in one if TABLE_MARK in one[name].attrs]
    labels = [
        *SAMPLE_DIMS,
        *table,
        *json.loads(sweep.attrs["varied"]),
        *MEMBER_ATTRIBUTES,
        "timestamp",
    ]
    return one.drop_vars(labels, errors="ignore").drop_attrs(deep=False).assign_attrs(attrs)
