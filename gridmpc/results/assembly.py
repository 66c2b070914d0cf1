"""Writing a NetCDF file that is larger than memory, a piece at a time."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import netCDF4
import numpy as np
import xarray as xr

from gridmpc.results.files import write_netcdf
from simulator.grid import Array


class TraceRegion(NamedTuple):
    variables: Mapping[Any, xr.Variable]
    place: Mapping[str, slice | Array]
    """Where they go along each dimension; by default, from its start."""


def assemble(
    path: Path,
    frame: xr.Dataset,
    pieces: Iterable[TraceRegion],
    sizes: Mapping[str, int],
    *,
    has_gaps: bool = False,
) -> None:
    """Write `frame` whole, and then the pieces of the variables that it lacks.

    `sizes` gives any dimensions that only those have. What no piece covers reads as NaN, which
    for whole numbers needs `has_gaps`.
    """
    write_netcdf(frame, path)
    with netCDF4.Dataset(path, "a") as file:
        for dim in [dim for dim in sizes if dim not in file.dimensions]:
            file.createDimension(dim, sizes[dim])
        for variables, place in pieces:
            for name, variable in variables.items():
                if name not in file.variables:
                    _declare(file, name, variable, frame, has_gaps)
                if variable.size:
                    index = [place.get(str(dim), slice(n)) for dim, n in variable.sizes.items()]
                    file[name][tuple(index)] = variable.values


def _declare(
    file: netCDF4.Dataset, name: str, variable: xr.Variable, frame: xr.Dataset, has_gaps: bool
) -> None:
    kind: Any = str if variable.dtype.kind in "OU" else variable.dtype
    fill: Any = np.nan if variable.dtype.kind == "f" else None
    if has_gaps and variable.dtype.kind == "i":
        fill = netCDF4.default_fillvals[variable.dtype.str[1:]]
    declared = file.createVariable(name, kind, tuple(map(str, variable.dims)), fill_value=fill)
    declared.setncatts(variable.attrs)
    labels = [
        str(label)
        for label, values in frame.coords.variables.items()
        if label not in frame.dims and set(values.dims) <= set(variable.dims)
    ]
    if labels:
        declared.setncattr("coordinates", " ".join(sorted(labels)))
