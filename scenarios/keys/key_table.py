"""Generates the reference of keys: `python -m scenarios.keys.key_table > docs/keys.md`."""

import json
from collections.abc import Iterator
from datetime import datetime
from itertools import groupby
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo

from scenarios.keys.schema import MAX_VALUE
from scenarios.keys.validation import schema_keys
from scenarios.reading.problems import Key, dotted
from simulator.settings import Settings

INTRODUCTION = """\
# Scenario keys

Every key of a [scenario file](scenarios.md). `--set` takes the same keys, dotted:
`--set time.hours=48`. Where the default is blank, the meaning says what holds, or else the case's
own value does. No quantity may exceed a billion in size.
This page is made from the schema by `python -m scenarios.keys.key_table > docs/keys.md`.
"""
TYPE_NAMES = {
    bool: "true or false",
    int: "integer",
    float: "number",
    str: "text",
    datetime: "date and time",
}
LIMIT_SYMBOLS = {"ge": ">=", "gt": ">", "le": "<=", "lt": "<"}


def key_table() -> str:
    lines = [INTRODUCTION]
    steering = Settings.model_fields
    once = [(key, spec) for key, spec in schema_keys() if key[0] != "policy" or len(key) == 3]
    keys = sorted(once, key=lambda pair: (len(pair[0]) > 1, pair[0][0] in steering))
    for table, members in groupby(keys, key=lambda pair: pair[0][:-1]):
        lines += [f"## {_heading(table)}\n", "| Key | Values | Default | Meaning |"]
        lines.append("| --- | --- | --- | --- |")
        lines += [_markdown_row(key[-1], spec) for key, spec in members]
        lines.append("")
    return "\n".join(lines)


def _heading(table: Key) -> str:
    if table[-1:] == ("N",):
        return f"`[[{dotted(table[:-1])}]]`"
    return f"`[{dotted(table)}]`" if table else "Above the first table"


def _markdown_row(name: str | int, spec: FieldInfo) -> str:
    values = " or ".join(_value_texts(spec.annotation, spec.metadata))
    default = "" if spec.default is None else f"`{json.dumps(spec.default)}`"
    return f"| `{name}` | {values} | {default} | {spec.description} |"


def _value_texts(kind: Any, limits: list[Any]) -> Iterator[str]:
    """Yield a description of each type or literal value that a key's annotation allows."""
    if get_origin(kind) is Annotated:
        inner, *notes = get_args(kind)
        yield from _value_texts(inner, [x for note in notes for x in getattr(note, "metadata", [])])
    elif get_origin(kind) is Literal:
        yield from (f"`{json.dumps(choice)}`" for choice in get_args(kind))
    elif get_origin(kind) is dict:
        yield "a table of such, by series"
    elif get_origin(kind) is list:
        yield "a list"
    elif kind in TYPE_NAMES:
        bounds = [
            f"{word} {getattr(limit, name):,.10g}"
            for limit in limits
            for name, word in LIMIT_SYMBOLS.items()
            if abs(getattr(limit, name, MAX_VALUE)) < MAX_VALUE
        ]
        yield ", ".join([TYPE_NAMES[kind], *bounds])
    else:
        for member in get_args(kind):
            yield from _value_texts(member, limits)


if __name__ == "__main__":
    print(key_table(), end="")
