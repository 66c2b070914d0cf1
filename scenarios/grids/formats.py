"""Choosing the reader for a case, by its file suffix, folder contents or Python type."""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from scenarios.grids.case import Case, FolderReader
from scenarios.grids.live import InMemoryNetwork
from scenarios.grids.matpower import read_mat, read_matpower, read_ppc
from scenarios.grids.pandapower.reader import read_pandapower
from scenarios.grids.pglib_uc import read_pglib_uc
from scenarios.grids.psse.reader import read_psse
from scenarios.grids.pypsa.reader import read_pypsa
from scenarios.reading.text import read_text


def _read_json(path: Path) -> Case:
    text = read_text(path)
    is_net = re.search(r'"_class"\s*:\s*"pandapowerNet"', text)
    return read_pandapower(path, text) if is_net else read_pglib_uc(path, text)


BY_SUFFIX: dict[str, Callable[[Path], Case]] = {
    ".m": read_matpower,
    ".mat": read_mat,
    ".raw": read_psse,
    ".json": _read_json,
    ".nc": read_pypsa,
}


def read_case(source: str | InMemoryNetwork, read_folder: FolderReader) -> Case:
    """Read a case from a file, a folder or a network object. An unknown suffix means MATPOWER."""
    if isinstance(source, InMemoryNetwork):
        read: dict[str, Callable[[Path, Any], Case]] = {
            "pypsa": read_pypsa,
            "pandapower": read_pandapower,
            "PYPOWER": read_ppc,
        }
        return read[source.kind](Path(str(source)), source.content)
    path = Path(source)
    if os.path.isdir(source):  # noqa: PTH112  Path.is_dir raises on a name that is too long
        is_pypsa = (path / "buses.csv").exists() and not (path / "bus.csv").exists()
        return read_pypsa(path) if is_pypsa else read_folder(path)
    return BY_SUFFIX.get(path.suffix.lower(), read_matpower)(path)
