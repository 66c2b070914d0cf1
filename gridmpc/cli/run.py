"""The `gridmpc run` command, which simulates policies and compares them."""

import sys
from contextlib import redirect_stdout
from typing import Annotated

from typer import Option

from gridmpc.cli import job, options, terminal

SplitDays = Annotated[
    int | None,
    Option("--split-days", metavar="N", help="Run pieces of N days side by side, and join them."),
]


@terminal.each_warning_once()
def run(
    source: options.Source = "rts-gmlc",
    controller: options.Controllers = None,
    sets: options.Sets = None,
    unsets: options.Unsets = None,
    baseline: options.Baseline = None,
    debug: options.Debug = False,
    workers: options.Workers = None,
    split_days: SplitDays = None,
    scheduler: options.Scheduler = None,
    output: options.Output = None,
    overwrite: options.Overwrite = False,
    resume: options.Resume = False,
    no_report: options.NoReport = False,
    as_json: options.Json = False,
) -> None:
    """Simulate policies, each in its own closed loop, and compare them."""
    from gridmpc.runs import closed_loop

    scenario, on_error = options.load_scenario(source, sets, unsets), options.on_error(debug)
    with redirect_stdout(sys.stderr):  # What a user's file prints stays out of the table.
        work = closed_loop.prepare_job(scenario, controller or None, baseline, on_error, split_days)
    facts = closed_loop.run_fingerprint(work)
    with job.open_output(output, scenario.name, facts, resume, overwrite) as store:
        with terminal.progress("Simulating", work.steps, work.steps_done(store)) as advance:
            closed_loop.execute_job(work, store, workers, advance, scheduler)
        closed_loop.write_trace(work, store)
    keys = [word for key in sets or () for word in ("--set", key)]
    keys += [word for key in unsets or () for word in ("--unset", key)]
    job.show_results(store.output, as_json, not no_report, overwrite, [source, *keys])
