"""A scenario's keys as one table: its file, on top of its bases, under the overrides."""

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from scenarios.builtin import EMPTY_SCENARIO, FILES
from scenarios.grids.formats import BY_SUFFIX
from scenarios.keys.overrides import ORIGIN, assign, flatten, leaves, plain
from scenarios.keys.schema import SERIES_KEYS
from scenarios.reading.problems import Key, Problems, suggestion
from scenarios.reading.text import read_text
from simulator.errors import InputError, warn
from simulator.scenario.definition import Origin

PATH_KEYS = {("system", "case"), ("system", "units"), *(("series", name) for name in SERIES_KEYS)}
CLASS_KEYS = {("forecast", "update"), ("commitment", "rule")}
LONGEST_CHAIN = 100
PASTED = {
    "\u00a0": "a no-break space, which should be a plain one",
    "\u201c": "curly quotes, which should be straight",
    "```": "a Markdown fence, ```, which should go",
}
"""What text copied from a page brings with it, and TOML does not allow."""

Layer = tuple[str, Path, dict[Key, Any]]
"""Who states some keys, the folder that their paths start from, and the keys."""


def read_document(stated: Origin) -> tuple[dict[str, Any], Problems]:
    """The merged keys, with absolute paths, and a `Problems` that knows who stated each."""
    path = _locate(stated.root, Path(), "")
    layers = [_read_layer(path)]
    layers += [(ORIGIN, keys.folder, dict(flatten(keys))) for keys in stated.layers]
    problems = Problems({(): layers[0][0]})
    seen = [_absolute(path)]
    origin, folder, keys = next((x for x in layers[::-1] if ("base",) in x[2]), layers[0])
    while isinstance(base := keys.get(("base",)), str):
        path = _locate(base, folder, f"{origin}: base: ")
        if _absolute(path) in seen or len(seen) > LONGEST_CHAIN:
            chain = " -> ".join(link.name for link in (*seen, path))
            raise InputError(f"{origin}: base: the bases form a cycle or never end: {chain}")
        seen.append(_absolute(path))
        origin, folder, keys = _read_layer(path)
        layers.insert(0, (origin, folder, keys))

    document: dict[str, Any] = {}
    for origin, folder, keys in layers:
        for key, value in keys.items():
            with problems.gathering():
                assign(document, key, _anchored(key, value, folder))
            problems.origins |= {key[:n]: origin for n in range(1, len(key) + 1)}
    return document, problems


def files_of(document: Mapping[str, Any]) -> dict[tuple[str, ...], Path]:
    """The files that a table of keys names. A built-in case or policy is none."""
    return {
        tuple(map(str, key)): Path(value)
        for key, value in leaves((), dict(document))
        if _is_path(key, value) and value not in FILES
    }


def _is_path(key: Key, value: Any) -> bool:
    """Whether a key names a file. A policy's base, forecaster or rule does as file.py:Class."""
    is_class = key[-2:] in CLASS_KEYS or (len(key) == 3 and key[::2] == ("policy", "base"))
    return isinstance(value, str) and (key in PATH_KEYS or (is_class and ":" in value))


def folder_of(source: str | Path) -> Path:
    """The folder that holds a scenario's file; for a built-in, the working folder."""
    if source == EMPTY_SCENARIO or (isinstance(source, str) and source in FILES):
        return Path.cwd()
    return _absolute(_joined(Path(), source)).parent


def from_anywhere(origin: Origin) -> Origin:
    """The same, whatever the working folder is later."""
    if isinstance(origin.source, Origin) or origin.source in FILES:
        return origin
    return Origin(_joined(Path(), origin.source).absolute(), origin.overrides)


def _locate(source: str | Path, folder: Path, place: str) -> Path:
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a scenario is a built-in name or a path, not {type(source).__name__}")
    if isinstance(source, str) and source in FILES:
        if _exists(folder / source):
            warn(f"{place}{source} is the built-in; for {folder / source}, write ./{source}")
        return FILES[source]
    path = _joined(folder, source)
    if not str(source).strip() or not _exists(path):
        hint = suggestion(source, FILES) if not path.suffix else ""
        raise InputError(f"{place}{path if str(source) else ''}: no such file or built-in{hint}")
    return path


def _read_layer(path: Path) -> Layer:
    if path.is_dir() or path.suffix.lower() in BY_SUFFIX:
        return str(path), path.parent, {("system", "case"): str(_absolute(path))}
    text = read_text(path)
    try:
        table = plain(tomllib.loads(text))
    except (ValueError, RecursionError) as error:
        hint = "; write paths with / or in single quotes" if "\\" in text else ""
        if pasted := [name for mark, name in PASTED.items() if mark in text]:
            hint += f"; the file has {pasted[0]}"
        if path.suffix.lower() != ".toml":
            hint = f"; a scenario is a .toml file, or a grid: {', '.join(BY_SUFFIX)} or a folder"
        raise InputError(f"{path}: not valid TOML: {error}{hint}") from None
    origin = path.stem if path in (EMPTY_SCENARIO, *FILES.values()) else str(path)
    return origin, path.parent, dict(leaves((), table)) if table else {}


def _anchored(key: Key, value: Any, folder: Path) -> Any:
    """The value, made absolute if it is a path."""
    if not _is_path(key, value):
        return value
    path = _joined(folder, value)
    if key == ("system", "case") and value in FILES and not _exists(path):
        return value
    return str(_absolute(path))


def _joined(folder: Path, name: str | Path) -> Path:
    """A path as written on any system: ~ is the home folder, and \\ may part the folders."""
    path = folder / os.path.expanduser(name) if "\0" not in str(name) else Path(name)  # noqa: PTH111
    return path if _exists(path) else Path(str(path).replace("\\", "/"))


def _exists(path: Path) -> bool:
    return os.path.exists(path)  # noqa: PTH110  Path.exists raises on a name that is too long


def _absolute(path: Path) -> Path:
    return path.resolve() if _exists(path) else path.absolute()
