"""Calling a user's forecaster or commitment rule, and checking what it returns."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simulator.data.arrays import Array
from simulator.data.tables import Table
from simulator.errors import InputError, UserCodeError
from simulator.scenario.knowledge import Known


@contextmanager
def reporting_user_errors(role: str, own: object, known: Known) -> Iterator[None]:
    """Report any error in this context as a failure of the user's object, with the step's time."""
    try:
        yield
    except (Exception, SystemExit) as error:
        cause = str(error)
        if not isinstance(error, InputError):
            frames = traceback.extract_tb(error.__traceback__)[2:3]  # that of the user's method
            line = "".join(f" ({Path(x.filename).name}, line {x.lineno})" for x in frames)
            cause = f"{type(error).__name__}: {cause}{line}"
        raise UserCodeError(
            f"the {role} {type(own).__name__} failed at {known.time:%Y-%m-%d %H:%M}: {cause}"
        ) from error


def read_frame(what: str, given: Any, times: pd.DatetimeIndex, table: Table) -> tuple[Array, Array]:
    """Check a user's DataFrame. Returns the rows of `table` that its columns name, and its values
    by those rows and `times`. `what` names the frame in error messages."""
    if isinstance(given, np.ndarray):
        if given.shape != (shape := (len(times), len(table))):
            raise InputError(f"{what} has the shape {given.shape}, and not {shape}")
        given = pd.DataFrame(given, times, table.name)
    if not isinstance(given, pd.DataFrame):
        raise InputError(f"{what} is of the type {type(given).__name__}, and not a DataFrame")
    names, columns = pd.Index(table.name.astype(str)), given.columns.astype(str)
    if len(unknown := columns.difference(names)):
        raise InputError(f"{what} has a column {unknown[0]!r}, which is no {table.DIM} of the grid")
    if columns.has_duplicates or given.index.has_duplicates:
        raise InputError(f"{what} has a column or a time twice")
    if len(missing := times[~times.isin(given.index)]):
        raise InputError(
            f"{what} has the wrong shape: its {len(given)} rows lack {missing[0]}, and it needs "
            f"the {len(times)} times from {times[0]} as its index"
        )
    values = given.loc[times].to_numpy(float, na_value=np.nan).T
    for row, step in np.argwhere(~np.isfinite(values))[:1]:
        value = "NaN" if np.isnan(values[row, step]) else "an infinite value"
        raise InputError(f"{what} holds {value} for {columns[row]!r} at {times[step]}")
    return names.get_indexer(columns), values
