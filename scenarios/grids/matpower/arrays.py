"""Reading a MATPOWER case that is already in arrays: a .mat file, or a PYPOWER dict."""

import io
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from scenarios.grids.case import Case
from scenarios.grids.inventory import Inventory
from scenarios.grids.matpower.columns import COLUMN_HINTS, COLUMNS
from scenarios.grids.matpower.expressions import Matrix, Variables
from scenarios.grids.matpower.reader import build_case
from scenarios.grids.matpower.tables import CaseFile
from scenarios.reading.text import read_bytes
from simulator.errors import InputError

SOLVER_RESULTS = ("order", "success", "et", "iterations", "f", "x", "om", "var", "mu", "raw")
"""The fields that MATPOWER's and PYPOWER's solvers add to a case. They are ignored."""


def read_mat(path: Path) -> Case:
    """Read a .mat file that holds one case struct of any name, or each table as a variable."""
    from scipy.io import loadmat

    data = read_bytes(path)
    try:
        variables = loadmat(io.BytesIO(data), simplify_cells=True)
    except NotImplementedError:
        raise InputError(f"{path}: MAT-files of version 7.3 are not read; save with -v7") from None
    except Exception as error:  # A damaged file raises almost anything in SciPy.
        raise InputError(f"{path}: this is no whole MAT-file: {error}") from None
    own = {name: value for name, value in variables.items() if not name.startswith("__")}
    cases = [name for name, value in own.items() if isinstance(value, dict) and "bus" in value]
    if len(cases) > 1:
        raise InputError(f"{path}: it holds several cases, {', '.join(cases)}; save one alone")
    ppc = own.pop(cases[0]) | {f"(beside it) {x}": 1 for x in own} if cases else own
    return read_ppc(path, ppc)


def read_ppc(source: Path, ppc: Mapping[str, Any]) -> Case:
    if isinstance(order := ppc.get("order"), Mapping) and order.get("state") == "i":
        raise InputError(f"{source}: its buses have a solver's own numbers; apply int2ext first")
    for name in COLUMNS:
        if (dimensions := getattr(ppc.get(name), "ndim", 2)) > 2:
            raise InputError(f"{source}: {name} has {dimensions} dimensions, but a table has 2")
    fields: Variables = {name: _to_matrix(name, value) for name, value in _flatten_fields(ppc, "")}
    return build_case(CaseFile(source, fields, {}, Inventory(COLUMN_HINTS)).require_tables())


def _flatten_fields(table: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for name, value in table.items():
        if not prefix and name in SOLVER_RESULTS:
            continue
        if isinstance(value, Mapping):
            yield from _flatten_fields(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", value


def _to_matrix(name: str, value: Any) -> Matrix:
    """Convert a field to a 2-D matrix. A 1-D list is one row for a known table, else a column."""
    try:
        cells = np.array(value.toarray() if sparse.issparse(value) else value, dtype=object)
    except ValueError:  # A list of unlike arrays is no table.
        cells = np.array("arrays", dtype=object)
    cells = np.atleast_2d(cells) if name in COLUMNS or cells.ndim != 1 else cells[:, None]
    cells = cells.reshape(len(cells), -1) if cells.size else np.zeros((0, 0))
    if all(isinstance(x, int | float | np.integer | np.floating | np.bool_) for x in cells.flat):
        return Matrix(cells.astype(float), np.zeros(len(cells), int))
    texts = np.array([x if isinstance(x, float) else str(x) for x in cells.flat], dtype=object)
    return Matrix(texts.reshape(cells.shape), np.zeros(len(cells), int))
