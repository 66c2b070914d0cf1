"""`gridmpc sweep`: many runs, over seeds, spans and varied scenario keys."""

import math
import sys
from contextlib import redirect_stdout
from typing import Annotated, Any

from typer import Option

from gridmpc.cli import job, options, terminal
from simulator.errors import InputError

Seeds = Annotated[
    int, Option("--seeds", metavar="N", help="How many seeds, counted from the scenario's own.")
]
Vary = Annotated[
    list[str] | None,
    Option("--vary", metavar="KEY=V1,V2", help="Try each value of a dotted key. Repeatable."),
]
Between = Annotated[
    tuple[str, str] | None,
    Option("--between", metavar="FIRST LAST", help="The dates of the spans; by default all."),
]
Precision = Annotated[
    float | None,
    Option("--precision", metavar="X", help="Stop once every interval is within X of its mean."),
]


@terminal.each_warning_once()
def sweep(
    source: options.Source = "rts-gmlc",
    seeds: Seeds = 1,
    vary: Vary = None,
    spans: options.Spans = None,
    between: Between = None,
    precision: Precision = None,
    measure: options.Measure = None,
    controller: options.Controllers = None,
    sets: options.Sets = None,
    unsets: options.Unsets = None,
    baseline: options.Baseline = None,
    debug: options.Debug = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    output: options.Output = None,
    overwrite: options.Overwrite = False,
    resume: options.Resume = False,
    no_report: options.NoReport = False,
    as_json: options.Json = False,
) -> None:
    """Run every seed and span with every combination of varied values, into one dataset."""
    from gridmpc.runs.sweep import execution
    from gridmpc.runs.sweep.design import SweepDesign

    varied, on_error = varied_values(vary or []), options.on_error(debug)
    if (size := seeds * (spans or 1) * math.prod(map(len, varied.values()))) > 0:
        terminal.tell(f"Preparing a sweep of {size:,} member{'s' * (size > 1)}")
    with redirect_stdout(sys.stderr):  # What a user's file prints stays out of the table.
        design = SweepDesign.from_input(
            source,
            options.overrides(sets, unsets),
            seeds,
            varied,
            controller or None,
            spans,
            between,
        )
    facts = design.fingerprint()
    with job.open_output(output, f"{design.name}-sweep", facts, resume, overwrite) as store:
        total = sum(map(design.steps, design.members()))
        left = sum(map(design.steps, execution.members_left(store, design)))
        with terminal.progress("Simulating", total, total - left) as advance:
            execution.run_members(
                store,
                design,
                workers,
                scheduler,
                advance,
                baseline=baseline,
                on_error=on_error,
                precision=precision,
                measure=measure,
            )
    job.show_results(store.output, as_json, not no_report, overwrite)


def varied_values(texts: list[str]) -> dict[str, list[Any]]:
    """Parse the --vary options into a list of values for each key.

    Values are read as a TOML array, or else split at commas and each read as --set would.
    """
    from scenarios.keys.overrides import parse_override, split_assignment

    varied: dict[str, list[Any]] = {}
    for text in texts:
        key, _, values = split_assignment(text)
        if not key or not all(value.strip() for value in values.split(",")):
            raise InputError(
                f"--vary {text!r}: should be KEY=V1,V2, such as time.horizon_steps=4,16"
            )
        if key in varied:
            raise InputError(f"--vary {key}: the key is varied twice; give its values in one list")
        _, parsed = parse_override(f"key=[{values}]")
        each = (parse_override(f"key={value}")[1] for value in values.split(","))
        varied[key] = parsed if isinstance(parsed, list) else list(each)
    return varied
