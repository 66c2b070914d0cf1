"""Merging the traces of a sweep's members into one NetCDF dataset.

Every result gains the leading dimensions `seed`, `span` if there are spans, and one for each varied
key. A parameter of the grid gains them only if it differs between members.
"""

import json
import os
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from gridmpc.results.assembly import TraceRegion, add_variables, write_netcdf_in_parts
from gridmpc.results.files import open_lazily
from gridmpc.results.members import MEMBER_ATTRIBUTES, TIMESTAMP_ATTRIBUTES
from gridmpc.results.table import missing_table_columns
from gridmpc.runs.checkpoint.folder import Checkpoint
from gridmpc.runs.sweep.design import SweepDesign
from scenarios.keys.document import folder_of
from simulator.data.arrays import Array
from simulator.trace.variables import attributes

NOMINAL_TIME_LABEL = "step number, as minutes; the members' own times are in timestamp"
"""Describes the stand-in time axis that CF requires when members differ in start or step."""


SPAN_ATTRIBUTES = {"long_name": "start of the span", "units_metadata": "leap_seconds: none"}


def write(
    store: Checkpoint, design: SweepDesign, failures: Mapping[str, str], attrs: Mapping[str, str]
) -> None:
    """Merge the members' saved traces into the sweep's output file, with its table. `failures`
    are by part name, and `attrs` are further attributes."""
    done = sorted(x for x in design.members() if design.part_name(x) not in failures)
    shape, dims = (
        _MergedLayout(store[design.part_name(done[0])]),
        [axis.dim for axis in design.axes],
    )
    for member in done:
        shape.include(store[design.part_name(member)])
    frame = _data_common_to_members(shape, design, failures)
    frame.attrs.update(attrs)

    def pieces() -> Iterator[TraceRegion]:
        for member in done:
            trace = store[design.part_name(member)]
            own = {k: v for k, v in _member_data(trace, shape).items() if k not in frame.variables}
            place = {dim: slice(at, at + 1) for dim, at in zip(dims, member, strict=True)}
            wider = {name: _with_member_dims(dims, values) for name, values in own.items()}
            yield TraceRegion(wider, {**place, **shape.member_indices(trace)})

    with store.writing_final_output() as draft:
        write_netcdf_in_parts(draft, frame, pieces(), shape.sizes, has_gaps=True)
        with open_lazily(draft) as sweep:
            table = missing_table_columns(sweep)
        add_variables(draft, frame, [TraceRegion(table, {})])


@dataclass
class _MergedLayout:
    """The coordinates and sizes that hold all members' traces, and which variables differ."""

    first: xr.Dataset
    labels: dict[Hashable, pd.Index] = field(default_factory=dict)
    sizes: dict[str, int] = field(default_factory=dict)
    differing: set[Hashable] = field(default_factory=set)
    dims: dict[Hashable, tuple[Hashable, ...]] = field(default_factory=dict)
    """The most dimensions that each variable has. A warm-up gives the initial state one more."""
    releases: dict[str, dict[str, None]] = field(default_factory=dict)
    """The versions of each package that were used, as a cluster's workers may differ."""
    has_one_start: bool = True
    has_one_step: bool = True

    def include(self, trace: xr.Dataset) -> None:
        for dim, own in trace.indexes.items():
            known = self.labels.get(dim, own)
            self.labels[dim] = known.append(own.difference(known, sort=False))
        if "lead" in self.labels:
            self.labels["lead"] = self.labels["lead"].sort_values()
        for dim, size in trace.sizes.items():
            self.sizes[str(dim)] = max(self.sizes.get(str(dim), 0), size)
        for package, release in json.loads(trace.attrs["versions"]).items():
            self.releases.setdefault(package, {}).update(dict.fromkeys(release.split(" and ")))
        self.has_one_start &= trace.indexes["time"][0] == self.first.indexes["time"][0]
        self.has_one_step &= trace.attrs["step_minutes"] == self.first.attrs["step_minutes"]
        if not self.has_common_time_axis:
            del self.labels["time"]
        moved = {d for d in self.labels if not trace.indexes[d].equals(self.first.indexes[d])}
        for name, own in trace.variables.items():
            self.dims[name] = max(self.dims.get(name, ()), own.dims, key=len)
            is_result = {"time", "controller"} & set(own.dims)
            if is_result or moved & set(own.dims) or not _is_equal(own, self.first.variables[name]):
                self.differing.add(name)

    @property
    def has_common_time_axis(self) -> bool:
        return self.has_one_start and self.has_one_step

    def member_indices(self, trace: xr.Dataset) -> dict[str, Array]:
        """Where a member's labels lie in the merged coordinates, for each dimension that reorders
        them.
        """
        found = {str(d): known.get_indexer(trace.indexes[d]) for d, known in self.labels.items()}
        return {dim: at for dim, at in found.items() if (at != np.arange(len(at))).any()}


def _data_common_to_members(
    shape: _MergedLayout, design: SweepDesign, failures: Mapping[str, str]
) -> xr.Dataset:
    first = shape.first
    frame = first.drop_vars([*shape.differing | set(first.indexes)], errors="ignore")
    for dim, labels in shape.labels.items():
        values = np.array(labels, dtype=first[dim].dtype if first[dim].dtype.kind in "iM" else str)
        frame.coords[dim] = dim, values, first[dim].attrs
    if not shape.has_common_time_axis:
        times = np.arange(shape.sizes["time"]).astype("datetime64[m]").astype("datetime64[ns]")
        attrs = first["time"].attrs | {"long_name": NOMINAL_TIME_LABEL}
        frame.coords["time"] = "time", times, attrs
    for axis in design.axes:
        meaning = "seed of the drawn errors" if axis.key == "seed" else f"value of {axis.key}"
        attrs = SPAN_ATTRIBUTES if axis.key == "span" else attributes("1", meaning)
        frame.coords[axis.dim] = axis.dim, axis.labels, attrs
    causes = np.full([len(axis.values) for axis in design.axes], "", dtype=object)
    for member in design.members():
        cause = failures.get(design.part_name(member), "")
        causes[member] = cause.replace(f"{folder_of(design.origin.root)}{os.sep}", "")
    frame["failure"] = [axis.dim for axis in design.axes], causes, MEMBER_ATTRIBUTES["failure"]
    dropped = {"seed"} if shape.has_one_step else {"seed", "step_minutes"}
    frame.attrs = {name: value for name, value in first.attrs.items() if name not in dropped}
    return frame.assign_attrs(
        versions=json.dumps({name: " and ".join(found) for name, found in shape.releases.items()}),
        reference=json.dumps(design.reference, ensure_ascii=False),
        varied=json.dumps([axis.dim for axis in design.varied]),
    )


def _with_member_dims(dims: list[str], values: xr.Variable) -> xr.Variable:
    return xr.Variable((*dims, *values.dims), values.values[(None,) * len(dims)], values.attrs)


def _is_equal(one: xr.Variable, other: xr.Variable) -> bool:
    return np.array_equal(one.values, other.values, equal_nan=one.dtype.kind == "f")


def _member_data(trace: xr.Dataset, shape: _MergedLayout) -> dict[Hashable, xr.Variable]:
    own = {
        name: values.set_dims({dim: trace.sizes[dim] for dim in shape.dims[name]})  # type: ignore[no-untyped-call]
        for name, values in trace.variables.items()
        if name not in trace.dims
    }
    facts = {"policies": ""} | trace.attrs | {"steps": trace.sizes["time"]}
    for name in ("scenario", "policies", "method", "steps", "step_minutes"):
        own[name] = xr.Variable((), facts[name], MEMBER_ATTRIBUTES[name])
    if not shape.has_common_time_axis:
        seconds = trace["time"].values.astype("datetime64[s]").astype(np.int64)
        own["timestamp"] = xr.Variable("time", seconds, TIMESTAMP_ATTRIBUTES)
    return own
