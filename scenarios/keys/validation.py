"""Checks a scenario's keys against the schema, and writes a message for each invalid one."""

import reprlib
from collections.abc import Iterator
from typing import Any, get_args, get_origin

from pydantic import ValidationError
from pydantic.fields import FieldInfo
from pydantic_core import ErrorDetails

from scenarios.keys.schema import DEVICE_TABLES, ScenarioFile
from scenarios.reading.problems import Key, Problems, dotted, suggestion
from simulator.settings import Section

PLACEHOLDERS = {dict: "NAME", list: "N"}


def validate(document: dict[str, Any], problems: Problems) -> ScenarioFile:
    """Validate a scenario's keys. Invalid ones are reported and dropped, so checks can go on."""
    try:
        return ScenarioFile.model_validate(document)
    except ValidationError as error:
        faults: dict[Key, ErrorDetails] = {}
        for fault in error.errors():
            faults.setdefault(_key_of_error(document, fault["loc"]), fault)
    for key, fault in faults.items():
        problems.add(key, _error_message(key, fault))
        _remove_key(document, key)
    return validate(document, problems)


def schema_keys(
    section: type[Section] = ScenarioFile, table: Key = ()
) -> Iterator[tuple[Key, FieldInfo]]:
    """Every key that holds a value. NAME stands for a device's name and N for an event's number."""
    for name, spec in section.model_fields.items():
        key, inner = (*table, spec.alias or name), spec.annotation
        if placeholder := PLACEHOLDERS.get(get_origin(inner)):  # type: ignore[arg-type]
            key, inner = (*key, placeholder), get_args(inner)[-1]
        if isinstance(inner, type) and issubclass(inner, Section):
            yield from schema_keys(inner, key)
        else:
            yield key, spec


def _key_of_error(document: dict[str, Any], location: Key) -> Key:
    """The scenario key of a pydantic error, without the union member or list index that it adds."""
    node: Any = document
    for depth, part in enumerate(location):
        is_event = depth == 1 and isinstance(node, list) and isinstance(part, int)
        if not is_event and not (isinstance(node, dict) and part in node):
            return location[:depth]
        node = node[part]
    return location


def _remove_key(document: dict[str, Any], key: Key) -> None:
    node: Any = document
    for part in key[:-1]:
        node = node[part]
    if isinstance(node, list):
        node[int(key[-1])] = {}  # later entries keep their numbers
    else:
        del node[key[-1]]


def _error_message(key: Key, fault: ErrorDetails) -> str:
    kind, value = fault["type"], fault["input"]
    if kind == "extra_forbidden" and key[0] == "policy" and is_known_key(key[2:]):
        return "this describes the world, which all policies share; set it on the scenario"
    if kind == "extra_forbidden":
        return f"unknown key{key_suggestion(key)}"
    if kind in ("model_type", "dict_type"):
        is_named = len(key) == 2 and key[0] in (*DEVICE_TABLES, "policy", "reserve")
        return f"should be a table, headed [{f'{key[0]}.NAME' if is_named else dotted(key)}]"
    if kind == "list_type" and key == ("event",):
        return f"should be a list of tables, each headed [[{dotted(key)}]]"
    cause = fault["msg"].removeprefix("Input ").removeprefix("Value error, ")
    if key[-1] == "terminal_mwh":
        cause += " or 'free'"
    cause += f", not {reprlib.repr(value)}"
    limits = fault.get("ctx", {})
    if 1 in (limits.get("le"), limits.get("lt")) and 1 < value <= 100:
        cause += f"; if that is a percentage, write {value / 100:g}"
    return cause


def is_known_key(key: Key) -> bool:
    """Whether the schema has this key or table."""
    return any(_begins_with(path, key) for path, _ in schema_keys())


def _begins_with(path: Key, start: Key) -> bool:
    pairs = zip(start, path, strict=False)
    return len(path) >= len(start) and all(a == b or b in PLACEHOLDERS.values() for a, b in pairs)


def key_suggestion(key: Key) -> str:
    """The end of a message about an unknown key: a similar key, or the table where it belongs."""
    table, word = key[:-1], key[-1]
    is_inside = key[0] == "policy" and len(key) > 2
    known = [path for path, _ in schema_keys() if (path[0] == "policy") == is_inside]
    known += [] if is_inside else [("policy",)]
    siblings = dict.fromkeys(
        path[len(table)] for path in known if len(path) > len(table) and _begins_with(path, table)
    )
    if homes := [dotted(path) for path in known if path[-1] == word]:
        top = " (above the first table)" if "." not in homes[0] else ""
        return f"; did you mean {' or '.join(homes)}{top}?"
    return suggestion(word, siblings)
