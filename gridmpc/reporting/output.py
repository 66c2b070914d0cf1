"""The trace that a report reads, and the files that it writes."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import datetime
from itertools import count
from pathlib import Path

import xarray as xr

from gridmpc.files import check_writable, open_lazily
from simulator.errors import InputError
from simulator.trace.parameters import member_dims

_DIMENSIONS = ("controller", "time", "generator", "renewable", "storage", "bus", "branch", "link")
_VARIABLES = (
    *("generation", "renewable_output", "renewable_available", "renewable_forecast", "curtailment"),
    *("charge", "discharge", "state_of_charge", "demand", "load_shed", "surplus", "voltage"),
    *("price", "loading", "flow_from", "losses", "cost_operating", "cost_start", "cost_penalty"),
    *("cost_total", "solve_seconds", "status", "gap", "fault"),
)


@contextmanager
def opened(trace: xr.Dataset | str | Path) -> Iterator[xr.Dataset]:
    """A dataset as it is, or a file of which nothing is read until it is needed."""
    if isinstance(trace, xr.Dataset):
        yield _whole(trace, "the dataset")
    else:
        with open_lazily(trace) as dataset:
            yield _whole(dataset, str(trace))


def _whole(trace: xr.Dataset, where: str) -> xr.Dataset:
    """A trace's totals are those of the whole run, so a report on a piece of it would mislead."""
    if "format_version" not in trace.attrs:
        raise InputError(f"{where}: this is not a gridmpc trace; it has no format_version")
    lacking = [name for name in _DIMENSIONS if name not in trace.dims]
    lacking += [name for name in _VARIABLES if name not in trace]
    if lacking:
        raise InputError(
            f"{where}: a report needs a whole trace, and this lacks {', '.join(lacking)}. "
            "To keep one controller, select it with a list: trace.sel(controller=['dc'])"
        )
    if not member_dims(trace):
        parts = ("cost_operating", "cost_start", "cost_penalty", "cost_storage")
        paid = [trace[n].values.reshape(trace.sizes["controller"], -1) for n in parts if n in trace]
        rest = trace["cost_total"].values - sum(part.sum(axis=1) for part in paid)
        if (abs(rest) > 1e-6 * (1 + abs(trace["cost_total"].values))).any():
            raise InputError(
                f"{where}: its costs do not add up to cost_total, as when a trace is cut short "
                "in time. A report needs the whole run"
            )
    return trace


def default_page(trace: xr.Dataset | str | Path) -> Path:
    if not isinstance(trace, xr.Dataset):
        return Path(trace).parent / f"{Path(trace).stem}.html"
    stem = f"report-{datetime.now():%Y%m%d-%H%M%S}"
    names = (Path("outputs", f"{stem}{f'-{n}' if n else ''}.html") for n in count())
    return next(path for path in names if not path.exists())


def check(paths: Iterable[Path], trace: xr.Dataset, *, overwrite: bool) -> None:
    """Refuse, before anything is written, what cannot or must not be."""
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


def write(path: Path, content: bytes) -> None:
    """The file appears whole or not at all."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
