"""The built-in scenarios: each TOML file in this folder, described by its first comment line."""

from dataclasses import replace
from pathlib import Path

from scenarios.builtin import load_model
from scenarios.builtin.rts96 import read_rts96
from scenarios.grids.case import Case, FolderReader
from scenarios.grids.matpower import read_matpower
from scenarios.grids.rts_gmlc import installed_folder, read_rts_gmlc

FOLDER = Path(__file__).resolve().parent

FILES = {path.stem: path for path in sorted(FOLDER.glob("*.toml"))}

EMPTY_SCENARIO = FOLDER / "data" / "network.toml"
"""The scenario file, with no keys, that is used for a network given as a Python object."""

BUILTINS = {
    name: path.read_text(encoding="utf-8").partition("\n")[0].removeprefix("# ")
    for name, path in FILES.items()
}

RTS_GMLC_OMISSIONS = (
    "RTS-GMLC data that are not modelled: hydro stores, the solar-thermal store unless it is "
    "put in service, maintenance, long-term ratings, HVDC losses, "
    "emissions other than CO2"
)
"""A short replacement for the reader's warning, which lists over a hundred unread columns."""


def read_builtin(name: str, read_folder: FolderReader = read_rts_gmlc) -> Case:
    """Read the grid and series of a built-in system, without the batteries its scenario adds."""
    if name == "rts-gmlc":
        return _as_built_in(read_folder(installed_folder()))
    if name == "rts96":
        return read_rts96(FOLDER / "data" / name)
    case = read_matpower(FOLDER / "data" / f"{name}.m")
    return replace(case, load_shape=load_model.winter_weekday_shape)


def _as_built_in(case: Case) -> Case:
    """RTS-GMLC with a short note of omissions, and its solar-thermal store out of service."""
    read, unread = case.with_reserves, ', reserve products unless commitment.reserves = "case"'
    return replace(
        case,
        omissions=RTS_GMLC_OMISSIONS + unread * bool(read),
        keys={"storage": {"212_CSP_HEAD_STORAGE": {"in_service": False}}},
        with_reserves=read and (lambda: _as_built_in(read())),
    )
