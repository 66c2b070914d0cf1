"""`gridmpc run`"""

from gridmpc.cli import job, options, terminal


@terminal.each_warning_once()
def run(
    source: options.Source = "rts-gmlc",
    controller: options.Controllers = None,
    sets: options.Sets = None,
    workers: options.Workers = None,
    output: options.Output = None,
    overwrite: options.Overwrite = False,
    resume: options.Resume = False,
    no_report: options.NoReport = False,
    as_json: options.Json = False,
) -> None:
    """Simulate controllers in closed loop, and compare them."""
    from gridmpc.runs import resumable
    from gridmpc.runs.sources import runnable

    scenario, makers = runnable(options.loaded(source, sets)), options.makers(controller)
    facts = resumable.run_facts(scenario, makers)
    with job.resumable(output, scenario.name, facts, resume, overwrite) as store:
        start = resumable.last_midnight(store, scenario, makers)
        total, done = (n * len(makers) for n in (scenario.clock.steps, start.steps_done))
        with terminal.progress("Simulating", total, done) as advance:
            resumable.record(store, scenario, start, workers, advance)
    job.conclude(store.output, as_json, not no_report, overwrite)
