"""Paths as users give them, and as a trace may show them."""

import os
import re
from pathlib import Path

from simulator.errors import InputError

_ADDRESS = re.compile(r"\s*(\[.*\])?[a-z][a-z0-9+.-]+:(/|:[a-z0-9]+:/)", re.IGNORECASE)
"""What NetCDF or xarray would fetch. `Path` has by then made one slash of the two."""


def local_path(name: str | Path) -> Path:
    """A file or folder that the user names. `~` is the home folder, and an address is refused."""
    if not isinstance(name, str | os.PathLike):
        raise InputError(f"expected the name of a file, not {type(name).__name__}")
    if _ADDRESS.match(os.fspath(name)):
        raise InputError(f"{name}: this looks like an address; gridmpc takes only local files")
    if "\0" in os.fspath(name):
        raise InputError(f"{os.fspath(name)!r}: no file can have this name")
    path = Path(os.path.expanduser(name))  # noqa: PTH111  Path.expanduser raises on ~draft.nc
    if len(path.parts) > 1 and path.parts[0].startswith("~") and not Path(path.parts[0]).is_dir():
        raise InputError(f"{name}: there is no home folder {path.parts[0]}")
    return path


def seen_from(folder: Path, path: Path) -> str:
    """The way from a folder to a file. If that leads through the root, and so would spell out
    the whole of the author's folders, it is the file's name alone."""
    shared = next((up for up in (folder, *folder.parents) if path.is_relative_to(up)), None)
    if shared is None or (shared == shared.parent and shared != folder):
        return path.name
    return Path(os.path.relpath(path, folder)).as_posix()
