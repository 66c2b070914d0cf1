"""Keys set from the command line or from Python, on top of a scenario file."""

import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from scenarios.grids.live import InMemoryNetwork
from scenarios.keys.schema import DEVICE_TABLES
from scenarios.keys.validation import is_known_key, key_suggestion
from scenarios.reading.problems import Key, dotted
from scenarios.series.csv import Frame
from simulator.errors import InputError
from simulator.scenario.definition import Overrides
from simulator.settings import UserObject

OVERRIDE = "override"
MAX_DEPTH = 6
USER_METHODS = ("decide", "forecast", "commit", "revise")


def split_assignment(text: str) -> tuple[str, str, str]:
    """Split KEY=VALUE into key, equals sign and value. A quoted name may itself contain "="."""
    masked = re.sub(r"""(?<=\.)(["']).*?\1(?=\s*[.=])""", lambda name: "_" * len(name[0]), text)
    at = len(masked.partition("=")[0])
    return text[:at].strip(), text[at : at + 1], text[at + 1 :].strip()


def parse_override(text: str) -> tuple[str, Any]:
    """Split KEY=VALUE. The value is read as TOML, or else taken as plain text."""
    key, equals, value = split_assignment(text)
    if not key or not equals:
        raise InputError(f"--set {text!r}: should be KEY=VALUE, such as time.hours=48")
    try:
        (parsed,) = tomllib.loads(f"value = {value}").values()
    except (ValueError, RecursionError):
        return key, {"true": True, "false": False}.get(value.lower(), value)
    return key, parsed


def copy_overrides(overrides: Mapping[str, Any] | None) -> Overrides:
    """Copy the overrides, with the working folder, so that later changes do not affect them."""
    if not isinstance(overrides, Mapping | None):
        raise InputError(f"{OVERRIDE}s should be a mapping such as {{'time.hours': 48}}")
    return Overrides({key: to_plain(value) for key, value in (overrides or {}).items()}, Path.cwd())


def flatten(overrides: Mapping[str, Any]) -> Iterator[tuple[Key, Any]]:
    """Yield each overridden key as a tuple, with its value in the types that TOML would give."""
    for text, value in overrides.items():
        key = _split_key(str(text), is_table=isinstance(value, Mapping))
        yield from leaf_items(key, to_plain(value))


def leaf_items(key: Key, value: Any) -> Iterator[tuple[Key, Any]]:
    if isinstance(value, dict) and value and len(key) < MAX_DEPTH:
        for name, inner in value.items():
            is_dotted = key[:1] == ("policy",) and len(key) > 1
            yield from leaf_items((*key, *name.split(".")) if is_dotted else (*key, name), inner)
    else:
        yield key, value


def to_plain(value: Any, depth: int = 0) -> Any:
    """Convert numpy, pandas and pathlib values to those of a scenario file, and 2.0 to 2."""
    if depth > MAX_DEPTH:
        return "..."
    if isinstance(value, pd.DataFrame | pd.Series):
        return Frame.from_object(value)
    if live := InMemoryNetwork.from_object(value):
        return live
    if isinstance(value, Mapping):
        return {str(name): to_plain(inner, depth + 1) for name, inner in value.items()}
    if isinstance(value, list | tuple):
        return [to_plain(inner, depth + 1) for inner in value]
    if isinstance(value, np.ndarray) and not value.ndim:
        value = value[()]
    if isinstance(value, np.datetime64):
        return str(value.astype("datetime64[us]"))
    if isinstance(value, datetime):
        return value.isoformat()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, np.generic) and not isinstance(value, np.timedelta64):
        value = value.item()
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return int(value)
    if isinstance(value, type) or any(hasattr(value, name) for name in USER_METHODS):
        return UserObject(value)
    return value


def assign(document: dict[str, Any], key: Key, value: Any) -> None:
    """Set a key in nested tables, which are created as needed. None removes the key."""
    if value is None:
        _check_removal(document, key)
    node: Any = document
    for depth, name in enumerate(key):
        part: Any = _list_index(node, key, depth) if isinstance(node, list) else name
        held = node[part] if isinstance(node, list) else node.get(part)
        if depth < len(key) - 1:
            if not isinstance(held, dict | list):
                node[part] = [] if key[: depth + 1] == ("event",) else {}
            node = node[part]
        elif value is None:
            node[part] = None
            del node[part]
        elif not (isinstance(value, dict) and isinstance(held, dict)):
            node[part] = value


def _check_removal(document: dict[str, Any], key: Key) -> None:
    """Refuse to unset an unknown key, or to remove a table that the scenario does not have."""
    if not is_known_key(key) and not _has_key(document, key):
        raise InputError(f"{OVERRIDE}: {dotted(key)}: unknown key{key_suggestion(key)}")
    is_table = len(key) == 2 and key[0] in (*DEVICE_TABLES, "event", "policy", "reserve")
    if is_table and not _has_key(document, key):
        hint = "; a device of the case's own is taken away by in_service = false"
        hint *= key[0] in DEVICE_TABLES
        raise InputError(f"{OVERRIDE}: {dotted(key)}: there is no such table to remove{hint}")


def _has_key(node: Any, key: Key) -> bool:
    for name in key:
        node = {str(at): entry for at, entry in enumerate(node)} if isinstance(node, list) else node
        if not isinstance(node, dict) or name not in node:
            return False
        node = node[name]
    return True


def _list_index(entries: list[Any], key: Key, depth: int) -> int:
    """The list index that a part of the key gives. One past the end appends an entry."""
    text = str(key[depth])
    if not re.fullmatch(r"[0-9]{1,9}", text) or int(text) > len(entries):
        raise InputError(
            f"{OVERRIDE}: {dotted(key)}: {dotted(key[:depth])} is a list of {len(entries)}, "
            f"so it is followed by a number from 0 to {len(entries)}, which adds an entry"
        )
    if int(text) == len(entries):
        entries.append({})
    return int(text)


def _split_key(text: str, is_table: bool) -> Key:
    """Split a dotted key into parts. Quoted names, and any device's name, may contain dots."""
    section, _, rest = text.strip().partition(".")
    if section not in DEVICE_TABLES or not rest:
        parts = re.findall(r"""(?:^|\.)\s*("[^"]*"|'[^']*'|[^.]*)""", text)
        return tuple(_unquoted(part) for part in parts)
    if section == "limit" and (
        terms := re.fullmatch(r"(.+?)\.(branches|devices)(?:\.(.+))?", rest)
    ):
        return section, *(_unquoted(part) for part in terms.groups() if part)
    if is_table or "." not in rest or rest.endswith(('"', "'")):
        return section, _unquoted(rest)
    name, _, last = rest.rpartition(".")
    return section, _unquoted(name), last


def _unquoted(text: str) -> str:
    return re.sub(r"""^(["'])(.*)\1$""", r"\2", text.strip())
