"""`gridmpc run`"""

from gridmpc.cli import options, terminal


def run(
    source: options.Source = "rts-gmlc",
    controller: options.Controllers = None,
    sets: options.Sets = None,
    output: options.Output = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Simulate controllers in closed loop, and compare them."""
    import gridmpc
    from gridmpc.roster import roster

    scenario, makers = options.loaded(source, sets), roster(controller or None)
    path = options.destination(output, scenario.name, overwrite)
    with terminal.progress("Simulating", scenario.clock.steps * len(makers)) as advance:
        trace = gridmpc.run(scenario, makers, on_step=advance)
    gridmpc.save(trace, path, overwrite=overwrite)
    terminal.print_summary(gridmpc.summary(trace), terminal.title_of(trace), as_json)
    terminal.tell(f"Trace: {path}")
    terminal.exit_if_fell_back(trace)
