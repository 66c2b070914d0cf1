"""Traces on disk."""

import os
from pathlib import Path

import xarray as xr

from simulator.errors import InputError
from simulator.trace.parameters import FORMAT_VERSION


def save(trace: xr.Dataset, path: str | Path, *, overwrite: bool = False) -> Path:
    """Write a trace as NetCDF-4. The file appears whole or not at all."""
    path = Path(path)
    check_writable(path, overwrite=overwrite)
    draft = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        trace.drop_encoding().to_netcdf(draft, engine="netcdf4")
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    return path


def open_trace(path: str | Path) -> xr.Dataset:
    """Read a trace, whole, that this or an earlier release wrote."""
    try:
        trace = xr.load_dataset(path, engine="netcdf4", decode_timedelta=False)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"{path}: this is not a whole NetCDF file ({error})") from None
    if "format_version" not in trace.attrs:
        raise InputError(f"{path}: this is not a gridmpc trace; it has no format_version")
    if trace.attrs["format_version"] > FORMAT_VERSION:
        raise InputError(f"{path}: a later release of gridmpc wrote this trace; upgrade to read it")
    return trace


def check_writable(path: Path, *, overwrite: bool) -> None:
    probe = path.with_name(f".{path.name}.{os.getpid()}.tmp") if path.name else path
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder; name a file, such as {path / 'trace.nc'}")
        if path.exists() and not overwrite:
            raise InputError(
                f"{path}: the file exists; choose another name, or ask to overwrite it"
            )
        path.parent.mkdir(parents=True, exist_ok=True)
        probe.touch()
        probe.unlink()
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
