"""Writing a NetCDF file that is larger than memory, one region at a time."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import netCDF4
import numpy as np
import xarray as xr

from gridmpc.results.files import write_netcdf
from simulator.data.arrays import Array


class TraceRegion(NamedTuple):
    """Values of some variables, and the region of the NetCDF file that they fill."""

    variables: Mapping[Any, xr.Variable]
    place: Mapping[str, slice | Array]
    """The indices to fill along each dimension. An omitted dimension is filled from index 0."""


def write_netcdf_in_parts(
    path: Path,
    frame: xr.Dataset,
    pieces: Iterable[TraceRegion],
    sizes: Mapping[str, int],
    *,
    has_gaps: bool = False,
) -> None:
    """Write the dataset `frame` as NetCDF, then fill in further variables from `pieces`.

    `sizes` gives the lengths of dimensions that `frame` lacks. Cells that no piece covers read as
    NaN; integer variables do so only with `has_gaps`.
    """
    write_netcdf(frame, path)
    with netCDF4.Dataset(path, "a") as file:
        for dim in [dim for dim in sizes if dim not in file.dimensions]:
            file.createDimension(dim, sizes[dim])
    add_variables(path, frame, pieces, has_gaps=has_gaps)


def add_variables(
    path: Path, frame: xr.Dataset, pieces: Iterable[TraceRegion], *, has_gaps: bool = False
) -> None:
    """Fill in variables of the NetCDF file that was written from `frame`."""
    with netCDF4.Dataset(path, "a") as file:
        for variables, place in pieces:
            for name, variable in variables.items():
                if name not in file.variables:
                    _create_variable(file, name, variable, frame, has_gaps)
                if variable.size:
                    index = [place.get(str(dim), slice(n)) for dim, n in variable.sizes.items()]
                    file[name][tuple(index)] = variable.values


def _create_variable(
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
