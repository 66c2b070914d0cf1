"""Merges a scenario's base scenarios, its own file and any overrides into one table of keys."""

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from scenarios.builtin import EMPTY_SCENARIO, FILES
from scenarios.grids.formats import BY_SUFFIX
from scenarios.keys.overrides import OVERRIDE, assign, flatten, leaf_items, to_plain
from scenarios.keys.schema import SERIES_KEYS
from scenarios.reading.problems import Key, Problems, suggestion
from scenarios.reading.text import read_text
from simulator.errors import InputError, warn
from simulator.scenario.definition import Origin

PATH_KEYS = {("system", "case"), ("system", "units"), *(("series", name) for name in SERIES_KEYS)}
CLASS_KEYS = {("forecast", "update"), ("commitment", "rule")}
MAX_BASE_DEPTH = 100
PASTE_HINTS = {
    "\u00a0": "a no-break space, which should be a plain one",
    "\u201c": "curly quotes, which should be straight",
    "```": "a Markdown fence, ```, which should go",
}
"""Characters that come with text pasted from a web page and break TOML, each with a hint."""

KeyLayer = tuple[str, Path, dict[Key, Any]]
"""One source of keys: its name for messages, the folder that its paths start from, and its keys."""


def read_document(stated: Origin) -> tuple[dict[str, Any], Problems]:
    """Read the merged keys, with absolute paths, and a `Problems` that knows each key's source."""
    path = _find_scenario(stated.root, Path(), "")
    layers = [_read_layer(path)]
    layers += [(OVERRIDE, keys.folder, dict(flatten(keys))) for keys in stated.layers]
    problems = Problems({(): layers[0][0]})
    seen = [_absolute(path)]
    origin, folder, keys = next((x for x in layers[::-1] if ("base",) in x[2]), layers[0])
    while isinstance(base := keys.get(("base",)), str):
        path = _find_scenario(base, folder, f"{origin}: base: ")
        if _absolute(path) in seen or len(seen) > MAX_BASE_DEPTH:
            chain = " -> ".join(link.name for link in (*seen, path))
            raise InputError(f"{origin}: base: the bases form a cycle or never end: {chain}")
        seen.append(_absolute(path))
        origin, folder, keys = _read_layer(path)
        layers.insert(0, (origin, folder, keys))

    document: dict[str, Any] = {}
    for origin, folder, keys in layers:
        for key, value in keys.items():
            with problems.collecting_errors():
                assign(document, key, _resolve_if_path(key, value, folder))
            problems.origins |= {key[:n]: origin for n in range(1, len(key) + 1)}
    return document, problems


def files_of(document: Mapping[str, Any]) -> dict[tuple[str, ...], Path]:
    """The path of each file that the keys name, by key. Built-in names are left out."""
    return {
        tuple(map(str, key)): Path(value)
        for key, value in leaf_items((), dict(document))
        if _is_path(key, value) and value not in FILES
    }


def _is_path(key: Key, value: Any) -> bool:
    """Whether a key's value names a file, either directly or as file.py:Class."""
    is_class = key[-2:] in CLASS_KEYS or (len(key) == 3 and key[::2] == ("policy", "base"))
    return isinstance(value, str) and (key in PATH_KEYS or (is_class and ":" in value))


def folder_of(source: str | Path) -> Path:
    """The folder that holds a scenario's file; for a built-in, the working folder."""
    if source == EMPTY_SCENARIO or (isinstance(source, str) and source in FILES):
        return Path.cwd()
    return _absolute(_join_path(Path(), source)).parent


def absolute_origin(origin: Origin) -> Origin:
    """The origin with an absolute path, so that it survives a change of working folder."""
    if isinstance(origin.source, Origin) or origin.source in FILES:
        return origin
    return Origin(_join_path(Path(), origin.source).absolute(), origin.overrides)


def _find_scenario(source: str | Path, folder: Path, place: str) -> Path:
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a scenario is a built-in name or a path, not {type(source).__name__}")
    if isinstance(source, str) and source in FILES:
        if _exists(folder / source):
            warn(f"{place}{source} is the built-in; for {folder / source}, write ./{source}")
        return FILES[source]
    path = _join_path(folder, source)
    if not str(source).strip() or not _exists(path):
        hint = suggestion(source, FILES) if not path.suffix else ""
        raise InputError(f"{place}{path if str(source) else ''}: no such file or built-in{hint}")
    return path


def _read_layer(path: Path) -> KeyLayer:
    if path.is_dir() or path.suffix.lower() in BY_SUFFIX:
        return str(path), path.parent, {("system", "case"): str(_absolute(path))}
    text = read_text(path)
    try:
        table = to_plain(tomllib.loads(text))
    except (ValueError, RecursionError) as error:
        hint = "; write paths with / or in single quotes" if "\\" in text else ""
        if pasted := [name for mark, name in PASTE_HINTS.items() if mark in text]:
            hint += f"; the file has {pasted[0]}"
        if path.suffix.lower() != ".toml":
            hint = f"; a scenario is a .toml file, or a grid: {', '.join(BY_SUFFIX)} or a folder"
        raise InputError(f"{path}: not valid TOML: {error}{hint}") from None
    origin = path.stem if path in (EMPTY_SCENARIO, *FILES.values()) else str(path)
    return origin, path.parent, dict(leaf_items((), table)) if table else {}


def _resolve_if_path(key: Key, value: Any, folder: Path) -> Any:
    """A key's value, made absolute from `folder` if it is a path."""
    if not _is_path(key, value):
        return value
    path = _join_path(folder, value)
    if key == ("system", "case") and value in FILES and not _exists(path):
        return value
    return str(_absolute(path))


def _join_path(folder: Path, name: str | Path) -> Path:
    """Join a folder and a user's path, expanding ~ and accepting backslashes as separators."""
    path = folder / os.path.expanduser(name) if "\0" not in str(name) else Path(name)  # noqa: PTH111
    return path if _exists(path) else Path(str(path).replace("\\", "/"))


def _exists(path: Path) -> bool:
    return os.path.exists(path)  # noqa: PTH110  Path.exists raises on a name that is too long


def _absolute(path: Path) -> Path:
    return path.resolve() if _exists(path) else path.absolute()
