"""`gridmpc bound`"""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from gridmpc.cli import options, terminal
from gridmpc.cli.options import path_argument

if TYPE_CHECKING:
    import xarray as xr


class RelaxationChoice(StrEnum):
    SOC = "soc"
    SDP = "sdp"


def bound(
    trace: Annotated[Path, path_argument(metavar="TRACE.nc", help="The trace of a run or an opf.")],
    relaxation: Annotated[
        RelaxationChoice,
        Option("--relaxation", help="Second-order cone, or the tighter, slower sdp."),
    ] = RelaxationChoice.SOC,
    member: options.Member = None,
    as_json: options.Json = False,
) -> None:
    """Find a floor under what any controller could have paid."""
    import gridmpc
    from gridmpc.results.files import open_lazily

    with open_lazily(trace) as opened:
        floor = gridmpc.bound(options.selected(opened, trace, member), relaxation=relaxation.value)
    (_print_json if as_json else _print_table)(floor)


def _print_json(floor: "xr.Dataset") -> None:
    """Where each policy has its own floor, `lower_bound` and `tolerance` map labels to dollars."""
    about = {
        name: floor[name].to_series().to_dict() if floor[name].ndim else float(floor[name])
        for name in ("lower_bound", "tolerance")
    }
    table = floor[["cost_total", "distance", "distance_percent"]].to_dataframe()
    terminal.print_json(about | floor.attrs | {"controllers": table.to_dict(orient="index")})


def _print_table(floor: "xr.Dataset") -> None:
    least, relaxation = floor["lower_bound"], floor.attrs["relaxation"]
    rows = [
        [label, units, *(terminal.number(value, spec) for value in floor[name].values)]
        for name, label, units, spec in (
            ("cost_total", "Total cost", "$", ",.0f"),
            ("lower_bound", "Lower bound", "$", ",.0f"),
            ("tolerance", "  tolerance", "$", ",.2f"),
            ("distance", "Above the floor", "$", ",.0f"),
            ("distance_percent", "  as a share", "%", ".2f"),
        )
        if floor[name].ndim
    ]
    if least.ndim:
        title = f"Lower bounds ({relaxation}), each under the policy's own commitment"
    else:
        tolerance = float(floor["tolerance"])
        title = f"Lower bound: ${float(least):,.2f} ({relaxation}, tolerance ${tolerance:,.2f})"
    terminal.print_table(["", "", *map(str, floor["controller"].values)], rows, title, left=2)
