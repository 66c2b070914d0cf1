"""Reading and atomically writing traces and other result files."""

import json
import os
import tomllib
from collections.abc import Callable, Hashable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import Any

import tomli_w
import xarray as xr

from scenarios.keys.document import files_of
from scenarios.keys.overrides import assign
from scenarios.reading.paths import local_path
from simulator.errors import InputError
from simulator.trace.parameters import FORMAT_VERSION

SITED_SCENARIO_HEADER = (
    "# Written by gridmpc site: the scenario as it was in force, with the sited batteries.\n\n"
)


class WriteError(OSError):
    """A file could not be written, for example because the disk is full."""


def save(trace: xr.Dataset, path: str | Path, *, overwrite: bool = False) -> Path:
    """Write a trace as NetCDF-4. The file appears whole or not at all.

    `overwrite` lets it replace a file.

        gridmpc.save(trace, "day.nc")
    """
    path = local_path(path)
    check_writable(path, overwrite=overwrite)
    with atomic_write(path, _temporary_path(path), overwrite=overwrite) as draft:
        write_netcdf(trace, draft)
    return path


def write_atomically(path: Path, content: bytes, *, overwrite: bool) -> None:
    """Write bytes to a file, so that it appears complete or not at all."""
    with atomic_write(path, _temporary_path(path), overwrite=overwrite) as draft:
        draft.write_bytes(content)


def open_trace(path: str | Path) -> xr.Dataset:
    """Read a whole trace into memory, from a NetCDF file of this or an earlier release.

    print(gridmpc.open_trace("day.nc")["cost_total"].to_series())
    """
    with open_lazily(path) as trace, _read_errors_as_input_errors(path):
        return trace.load()


def open_lazily(path: str | Path) -> xr.Dataset:
    """Open a trace file without loading its time series into memory. The caller must close it."""
    file = local_path(path).absolute()
    with _read_errors_as_input_errors(path):
        trace = xr.open_dataset(file, engine="netcdf4", decode_timedelta=False, cache=False)
    if (found := trace.attrs.get("format_version")) in range(1, FORMAT_VERSION + 1):
        for dim in [dim for dim in trace.indexes if trace[dim].dtype == object]:
            trace.coords[dim] = dim, trace[dim].values.astype(str), trace[dim].attrs
        with _read_errors_as_input_errors(path):
            for values in trace.variables.values():
                if "time" not in values.dims:
                    values.load()
        return trace
    trace.close()
    if found is None:
        raise InputError(f"{path}: this is not a gridmpc trace; it has no format_version")
    raise InputError(f"{path}: a later release of gridmpc wrote this trace; upgrade to read it")


def open_if_path(trace: xr.Dataset | str | Path) -> AbstractContextManager[xr.Dataset]:
    """A context that opens and closes a trace's file, or passes on a dataset and leaves it open."""
    return nullcontext(trace) if isinstance(trace, xr.Dataset) else open_lazily(trace)


def new_output_path(
    stem: str, suffix: str = "", is_taken: Callable[[Path], bool] = Path.exists
) -> Path:
    """An unused path under ./outputs/, named by `stem` and the current time."""
    stem = f"{stem}-{datetime.now():%Y%m%d-%H%M%S}"
    paths = (Path("outputs", f"{stem}{f'-{n}' if n else ''}{suffix}") for n in count())
    return next(path for path in paths if not is_taken(path))


def write_netcdf(trace: xr.Dataset, path: Path) -> None:
    """Write a dataset as NetCDF, encoding its coordinates as the CF conventions require."""
    encoding: dict[Hashable, dict[str, Any]] = {}
    for dim in trace.indexes:
        has_names = trace[dim].size and trace[dim].dtype.kind in "OU"
        # xarray takes a digit in this name for a length.
        spelt = "".join(chr(ord("a") + int(x)) if x.isdecimal() else x for x in str(dim))
        letters = {"dtype": "S1", "char_dim_name": f"{spelt}_letter"}
        encoding[dim] = letters if has_names else {"_FillValue": None}
    for name, values in trace.variables.items():
        if "flag_values" in values.attrs and values.dtype.kind == "f":  # NaN in a sweep
            encoding[name] = {"dtype": "int8", "_FillValue": -127}
    if "sited_scenario" in trace.attrs:
        trace = trace.assign_attrs(sited_scenario=_with_relative_paths(trace))
    trace.drop_encoding().to_netcdf(path.absolute(), engine="netcdf4", encoding=encoding)


def _with_relative_paths(trace: xr.Dataset) -> str:
    """The trace's sited scenario as TOML, with relative paths that reveal no local folders."""
    keys = tomllib.loads(trace.attrs["sited_scenario"])
    for key, path in files_of(json.loads(trace.attrs["scenario"])).items():
        assign(keys, key, path.as_posix())
    return SITED_SCENARIO_HEADER + tomli_w.dumps(keys)


@contextmanager
def atomic_write(path: Path, draft: Path, *, overwrite: bool) -> Iterator[Path]:
    """Yield the temporary file `draft` to write, then flush it to disk and rename it to `path`."""
    try:
        try:
            draft.unlink(missing_ok=True)  # It could be a link to another file.
            yield draft
            with draft.open("r+b") as file:
                os.fsync(file.fileno())
            _check_may_replace(path, overwrite)
            draft.replace(path)
        except (OSError, RuntimeError) as error:  # NetCDF hides a full disk in an "HDF error"
            cause = getattr(error, "strerror", None) or error
            raise WriteError(f"{path}: cannot be written ({cause}); is the disk full?") from error
    finally:
        with suppress(OSError):
            draft.unlink()


def check_writable(path: Path, *, overwrite: bool) -> None:
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder; name a file, such as {path / 'trace.nc'}")
        _check_may_replace(path, overwrite)
        path.parent.mkdir(parents=True, exist_ok=True)
        _temporary_path(path).touch()
        _temporary_path(path).unlink()
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def _check_may_replace(path: Path, overwrite: bool) -> None:
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: this is not an ordinary file; choose another name")
    if path.exists() and not overwrite:
        raise InputError(f"{path}: the file exists; choose another name, or ask to overwrite it")


def _temporary_path(path: Path) -> Path:
    return path.with_name(f".{path.name}.{os.getpid()}.tmp")


@contextmanager
def _read_errors_as_input_errors(path: str | Path) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"{path}: this is not a whole NetCDF file ({error})") from None
