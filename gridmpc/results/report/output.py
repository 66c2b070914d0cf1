"""Checks on the trace that a report reads, and on the files that it writes."""

import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import xarray as xr

from gridmpc.results.files import check_writable, open_if_path
from gridmpc.results.members import member_of
from simulator.errors import InputError, warn
from simulator.trace.parameters import is_sweep, member_dims

_DIMENSIONS = ("controller", "time", "generator", "renewable", "storage", "bus", "branch", "link")
_REQUIRED_VARIABLES = (
    *("generation", "renewable_output", "renewable_available", "renewable_forecast", "curtailment"),
    *("charge", "discharge", "state_of_charge", "demand", "load_shed", "surplus", "voltage"),
    *("price", "loading", "flow_from", "losses", "cost_operating", "cost_start", "cost_penalty"),
    *("cost_total", "solve_seconds", "status", "gap", "fault"),
)


@contextmanager
def open_for_report(trace: xr.Dataset | str | Path) -> Iterator[xr.Dataset]:
    """Yield a dataset, or a lazily opened trace file, after checking that it is complete."""
    with open_if_path(trace) as dataset:
        yield _checked_trace(dataset, "the dataset" if dataset is trace else str(trace))


def _checked_trace(trace: xr.Dataset, where: str) -> xr.Dataset:
    """The trace, checked to hold all that a report needs. A lone sweep member becomes a run."""
    if "format_version" not in trace.attrs:
        raise InputError(f"{where}: this is not a gridmpc trace; it has no format_version")
    if is_sweep(trace) and not member_dims(trace):
        trace = member_of(trace, {})
    dims = (*_DIMENSIONS, "seed") if is_sweep(trace) else _DIMENSIONS
    if lacking := [name for name in dims if name not in trace.dims]:
        raise InputError(
            f"{where}: it lacks {', '.join(lacking)} as a dimension; "
            "select with a list, as in trace.sel(controller=['dc'])"
        )
    if lacking := [name for name in _REQUIRED_VARIABLES if name not in trace]:
        raise InputError(f"{where}: a report needs a whole trace; it lacks {', '.join(lacking)}")
    if not _costs_add_up(trace):
        raise InputError(
            f"{where}: its costs do not add up to cost_total, as when a trace is cut short "
            "in time; a report needs the whole run"
        )
    return trace


def _costs_add_up(trace: xr.Dataset) -> bool:
    steps = trace["cost_operating"] + trace["cost_start"] + trace["cost_penalty"]
    rest = trace["cost_total"] - steps.sum("time") - trace.get("cost_storage", 0)
    return not (abs(rest) > 1e-6 * (1 + abs(trace["cost_total"]))).any()


@contextmanager
def merge_font_warnings() -> Iterator[None]:
    """Replace matplotlib's many warnings about missing glyphs with a single one."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "Glyph ")
        yield
    others = [each for each in caught if not str(each.message).startswith("Glyph ")]
    for each in others:
        warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
    if len(others) < len(caught):
        warn("the figures' font lacks letters of some names; set font.family in matplotlibrc")


def check_output_paths(paths: Iterable[Path], trace: xr.Dataset, *, overwrite: bool) -> None:
    """Refuse output paths that are unwritable, repeated, or the trace's own file."""
    seen, source = set(), trace.encoding.get("source")
    for path in paths:
        if source and path.resolve() == Path(source).resolve():
            raise InputError(f"{path}: this is the trace itself; name another file")
        if path.resolve() in seen:
            raise InputError(f"{path}: two outputs have this name")
        if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises on a name that is too long)
            raise InputError(f"{path}: this is a folder; name a file in it")
        check_writable(path, overwrite=overwrite)
        seen.add(path.resolve())
