"""`gridmpc study`: the studies of a scenario, and the reproductions of papers."""

import textwrap
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit

from gridmpc.cli import options, terminal
from gridmpc.cli.options import path_option

Name = Annotated[
    str,
    Argument(
        metavar="NAME",
        help="storage-value, forecast-value, forecast-error, felder-hiskens, gayme-topcu, chandy "
        "or thrampoulidis.",
    ),
]
Source = Annotated[
    str | None,
    Argument(metavar="SCENARIO", help="For the first three; by default rts-gmlc."),
]
Folder = Annotated[
    Path | None,
    path_option("--output", "-o", metavar="DIR", help="By default a new folder under ./outputs/."),
]


@terminal.each_warning_once()
def study(
    name: Name,
    source: Source = None,
    sets: options.Sets = None,
    unsets: options.Unsets = None,
    spans: options.Spans = None,
    workers: options.Workers = None,
    output: Folder = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Value storage or a forecast on a scenario, or reproduce a paper and check its claims."""
    import gridmpc
    from gridmpc.runs.sources import load
    from gridmpc.studies import forecast_error, study_inputs, study_module

    module, (default, keys) = study_module(name), forecast_error.DEFAULT_SCENARIO
    keys = (keys if module is forecast_error and not source else {}) | options.overrides(
        sets, unsets
    )
    scenario = load(source or default, keys) if source or sets or unsets else None
    inputs = study_inputs(name, scenario, spans)
    with terminal.progress("Solving", module.steps(*inputs) if inputs else module.STEPS) as advance:
        table = gridmpc.study(
            name,
            output,
            scenario=scenario,
            spans=spans,
            workers=workers,
            overwrite=overwrite,
            on_step=advance,
        )
    if as_json:
        terminal.print_json(table.attrs | {"findings": table.reset_index().to_dict("records")})
    else:
        shown = {"claim": "Claim", "paper": "Paper", "measured": "Here", "verdict": ""}
        shown = (
            {"claim": "", "measured": scenario.name if scenario else default} if inputs else shown
        )
        rows = table.reset_index()[list(shown)].to_numpy().tolist()
        terminal.print_table(list(shown.values()), rows, table.attrs["title"], left=4)
        for note in filter(None, [*table.attrs["notes"], table.attrs.get("conclusion")]):
            print(f"\n{textwrap.fill(note, 100, break_on_hyphens=False)}")
    terminal.tell(f"Figures and traces: {table.attrs['folder']}")
    if steps := table.attrs["fallback_steps"]:
        terminal.tell(f"warning: {steps} steps fell back; see `fault` in the traces")
        raise Exit(terminal.FELL_BACK)
