"""The arguments and options that several commands share."""

from datetime import datetime
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

if TYPE_CHECKING:
    from simulator.scenario import Scenario

Source = Annotated[
    str,
    Argument(
        metavar="SCENARIO",
        help="A built-in name, a TOML file, a MATPOWER file or an RTS-GMLC folder.",
    ),
]
Controllers = Annotated[
    list[str] | None,
    Option(
        "--controller",
        "-c",
        metavar="NAME",
        help="uc-gsf, dc, ac-lp, sdp or file.py:Class. Repeatable.",
    ),
]
Sets = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Override a dotted scenario key. Repeatable."),
]
Output = Annotated[
    Path | None,
    Option("--output", "-o", metavar="FILE", help="By default a new name under ./outputs/."),
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace the output if it exists.")]
Json = Annotated[bool, Option("--json", help="Print the table as JSON.")]


def overrides(sets: list[str] | None) -> dict[str, Any]:
    from scenarios.overrides import parse_override

    return dict(parse_override(text) for text in sets or ())


def loaded(source: str, sets: list[str] | None) -> "Scenario":
    from scenarios.load import load

    return load(source, overrides(sets))


def destination(output: Path | None, stem: str, overwrite: bool, suffix: str = ".nc") -> Path:
    """Where to write, known to be writable before anything is computed."""
    from gridmpc.files import check_writable

    if output is None:
        stem = f"{stem}-{datetime.now():%Y%m%d-%H%M%S}"
        names = (Path("outputs", f"{stem}{f'-{n}' if n else ''}{suffix}") for n in count())
        output = next(path for path in names if not path.exists())
    check_writable(output, overwrite=overwrite)
    return output
