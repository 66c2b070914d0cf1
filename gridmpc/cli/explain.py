"""`gridmpc explain`: the causes of shed load, curtailment, overloads and off-plan starts."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from gridmpc.cli import options, terminal
from gridmpc.cli.options import path_argument

if TYPE_CHECKING:
    import pandas as pd

EVENTS_SHOWN = 20


def explain(
    trace: Annotated[Path, path_argument(metavar="TRACE.nc", help="The trace of a run or opf.")],
    controllers: Annotated[
        list[str] | None,
        Option("--controller", "-c", metavar="LABEL", help="Only this policy. Repeatable."),
    ] = None,
    at: Annotated[
        str | None,
        Option("--at", metavar="TIME", help="Only the events under way at this date and time."),
    ] = None,
    show_all: Annotated[
        bool, Option("--all", help=f"Print every event, not the {EVENTS_SHOWN} most expensive.")
    ] = False,
    member: options.Member = None,
    as_json: options.Json = False,
) -> None:
    """Say why load was shed, power was curtailed, a branch was overloaded or a unit was started."""
    import gridmpc
    from gridmpc.results.files import open_lazily

    with open_lazily(trace) as opened:
        run = options.select_member(opened, trace, member)
        table = gridmpc.explain(run, controller=controllers, at=at)
    if as_json:
        times = {name: table[name].dt.strftime("%Y-%m-%dT%H:%M:%S") for name in ("start", "end")}
        terminal.print_json(table.assign(**times).to_dict("records"))
    elif table.empty:
        when = f" at {at}" if at else ""
        print(f"There was no shed load, curtailment, overload or off-plan start{when}.")
    else:
        _print_totals(table)
        _print_events(table if show_all else table.head(EVENTS_SHOWN))
        if not show_all and len(table) > EVENTS_SHOWN:
            terminal.tell(f"These are {EVENTS_SHOWN} of {len(table):,} events; --all gives all.")


def _print_totals(table: "pd.DataFrame") -> None:
    from gridmpc.results.explanation.text import totals_by_cause

    header = ["", "kind", "cause", "events", "amount", "value"]
    terminal.print_table(header, totals_by_cause(table), left=3)


def _print_events(table: "pd.DataFrame") -> None:
    from gridmpc.results.explanation.text import described

    for event in described(table):
        heading = f"{event.value}  {event.controller}  {event.when}"
        terminal.print_paragraph(heading, event.what, event.detail)
