"""The arguments and options that several commands share."""

import gc
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, BadParameter, Option

from scenarios.reading.paths import local_path
from simulator.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

    from simulator.scenario.definition import Scenario

OUTPUTS = Path("outputs")


def parse_path(text: str) -> Path:
    """Parse a command-line argument that names a local file or folder."""
    try:
        return local_path(text)
    except InputError as error:
        raise BadParameter(str(error)) from None


path_option = partial(Option, parser=parse_path)
path_argument = partial(Argument, parser=parse_path)

Source = Annotated[
    str,
    Argument(
        metavar="SCENARIO",
        help="A built-in name, a TOML file, or a grid: .m, .mat, .raw, .json, .nc or a folder.",
    ),
]
Controllers = Annotated[
    list[str] | None,
    Option(
        "--controller",
        "-c",
        metavar="NAME",
        help="A policy: uc-gsf, dc, ac-lp, sdp, risk-aware, hindsight, one of the "
        "scenario's, or file.py:Class. Repeatable.",
    ),
]
Baseline = Annotated[
    str | None,
    Option(
        "--baseline",
        metavar="LABEL",
        help="The policy that savings are measured against; by default uc-gsf, or else the first.",
    ),
]
Sets = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Override a dotted scenario key. Repeatable."),
]
Unsets = Annotated[
    list[str] | None,
    Option("--unset", metavar="KEY", help="Return a key to its default, or remove a table."),
]
Output = Annotated[
    Path | None,
    path_option("--output", "-o", metavar="FILE", help="By default a new name under ./outputs/."),
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace the output if it exists.")]
Debug = Annotated[
    bool, Option("--debug", help="Stop, with its traceback, when a controller raises.")
]
Resume = Annotated[bool, Option("--resume", help="Continue an interrupted run or sweep.")]
NoReport = Annotated[bool, Option("--no-report", help="Write no HTML page beside the trace.")]
Workers = Annotated[
    int | None,
    Option("--workers", metavar="N", help="Processes to use; by default one for each core."),
]
Scheduler = Annotated[
    str | None, Option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
]
Member = Annotated[
    list[str] | None,
    Option("--member", metavar="KEY=VALUE", help="Select a sweep's member. Repeatable."),
]
Spans = Annotated[
    int | None, Option("--spans", metavar="N", help="Sample N spans, each time.hours long.")
]
Measure = Annotated[
    str | None,
    Option("--measure", metavar="NAME", help="The column whose change is given; cost_total."),
]
Json = Annotated[bool, Option("--json", help="Print the table as JSON.")]


def overrides(sets: list[str] | None, unsets: list[str] | None) -> dict[str, Any]:
    """Scenario overrides from --set and --unset. Removals are applied first."""
    from scenarios.keys.overrides import parse_override

    stated = dict(parse_override(text) for text in sets or ())
    removed = dict.fromkeys(key.strip() for key in unsets or ())
    if both := sorted(stated.keys() & removed):
        raise InputError(f"{both[0]}: it is given to both --set and --unset")
    return removed | stated


def load_scenario(source: str, sets: list[str] | None, unsets: list[str] | None) -> "Scenario":
    from gridmpc.runs.sources import load

    scenario = load(source, overrides(sets, unsets))
    gc.freeze()  # Else Python spends half a second on the imported modules as it exits.
    return scenario


def on_error(debug: bool) -> Literal["warn", "raise"]:
    return "raise" if debug else "warn"


def checked_output_path(
    output: Path | None, stem: str, overwrite: bool, suffix: str = ".nc"
) -> Path:
    """The output path, by default a new one under ./outputs/, checked now to be writable."""
    from gridmpc.results.files import check_writable, new_output_path
    from gridmpc.runs.checkpoint.folder import Checkpoint

    output = output or new_output_path(
        stem, suffix, is_taken=lambda path: path.exists() or Checkpoint(path).folder.exists()
    )
    check_writable(output, overwrite=overwrite)
    return output


def select_member(trace: "xr.Dataset", path: Path, member: list[str] | None) -> "xr.Dataset":
    return trace.isel(dict(_member_index(trace, path, choice) for choice in member or ()))


def _member_index(sweep: "xr.Dataset", path: Path, choice: str) -> tuple[str, int]:
    from scenarios.keys.overrides import split_assignment
    from simulator.trace.parameters import member_dims

    key, _, text = split_assignment(choice)
    if key not in (dims := member_dims(sweep)):
        known = f"its members differ in {', '.join(dims)}" if dims else "it is not a sweep"
        raise InputError(f"{path}: --member {choice} selects nothing; {known}")
    labels = sweep[key].values.tolist()
    if key == "span":
        labels = [f"{x:%Y-%m-%dT%H:%M}".removesuffix("T00:00") for x in sweep.indexes[key]]
        text = text.replace(" ", "T")[: len("2020-01-31T00:00")].removesuffix("T00:00")
    for index, label in enumerate(labels):
        if text == str(label) or _float_or_none(text) == label:
            return key, index
    raise InputError(f"{path}: no member has {choice}; choose from {', '.join(map(str, labels))}")


def _float_or_none(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None
