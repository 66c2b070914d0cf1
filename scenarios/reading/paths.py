"""Checks the paths that users give, and shortens paths for recording in a trace."""

import os
import re
from pathlib import Path

from simulator.errors import InputError

_URL = re.compile(r"\s*(\[.*\])?[a-z][a-z0-9+.-]+:(/|:[a-z0-9]+:/)", re.IGNORECASE)
"""Matches a URL, which NetCDF or xarray would fetch, even after `Path` has turned // into /."""


def local_path(name: str | Path) -> Path:
    """The path of a file or folder that the user names, with `~` expanded. A URL is refused."""
    if not isinstance(name, str | os.PathLike):
        raise InputError(f"expected the name of a file, not {type(name).__name__}")
    if _URL.match(os.fspath(name)):
        raise InputError(f"{name}: this looks like an address; gridmpc takes only local files")
    if "\0" in os.fspath(name):
        raise InputError(f"{os.fspath(name)!r}: no file can have this name")
    path = Path(os.path.expanduser(name))  # noqa: PTH111  Path.expanduser raises on ~draft.nc
    if len(path.parts) > 1 and path.parts[0].startswith("~") and not Path(path.parts[0]).is_dir():
        raise InputError(f"{name}: there is no home folder {path.parts[0]}")
    return path


def relative_or_name(folder: Path, path: Path) -> str:
    """The path relative to `folder`, or just the file's name if they share only the root.

    A path through the root would reveal the names of all the author's folders.
    """
    shared = next((up for up in (folder, *folder.parents) if path.is_relative_to(up)), None)
    if shared is None or (shared == shared.parent and shared != folder):
        return path.name
    return Path(os.path.relpath(path, folder)).as_posix()
