"""`gridmpc bound`: a lower bound on the cost of a run."""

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
    """Find a lower bound on the cost that any controller could have achieved."""
    import gridmpc
    from gridmpc.results.files import open_lazily

    with open_lazily(trace) as opened:
        selected = options.select_member(opened, trace, member)
        result = gridmpc.bound(selected, relaxation=relaxation.value)
    (_print_json if as_json else _print_table)(result)


def _print_json(result: "xr.Dataset") -> None:
    """Print the bound as JSON. If policies have their own bounds, those are keyed by label."""
    about = {
        name: result[name].to_series().to_dict() if result[name].ndim else float(result[name])
        for name in ("lower_bound", "tolerance")
    }
    table = result[["cost_total", "distance", "distance_percent"]].to_dataframe()
    terminal.print_json(about | result.attrs | {"controllers": table.to_dict(orient="index")})


def _print_table(result: "xr.Dataset") -> None:
    least, relaxation = result["lower_bound"], result.attrs["relaxation"]
    rows = [
        [label, units, *(terminal.format_cell(value, spec) for value in result[name].values)]
        for name, label, units, spec in (
            ("cost_total", "Total cost", "$", ",.0f"),
            ("lower_bound", "Lower bound", "$", ",.0f"),
            ("tolerance", "  tolerance", "$", ",.2f"),
            ("distance", "Above the bound", "$", ",.0f"),
            ("distance_percent", "  as a share", "%", ".2f"),
        )
        if result[name].ndim
    ]
    if least.ndim:
        title = f"Lower bounds ({relaxation}), each under the policy's own commitment"
    else:
        tolerance = float(result["tolerance"])
        title = f"Lower bound: ${float(least):,.2f} ({relaxation}, tolerance ${tolerance:,.2f})"
    terminal.print_table(["", "", *map(str, result["controller"].values)], rows, title, left=2)
