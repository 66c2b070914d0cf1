"""`gridmpc commit` and `gridmpc opf`: single optimisations, with no closed-loop simulation."""

from typing import Annotated

from typer import Exit, Option

from gridmpc.cli import options, terminal


def commit(
    source: options.Source,
    gap: Annotated[
        float | None,
        Option("--gap", metavar="G", help="Relative gap to prove; by default commitment.gap."),
    ] = None,
    sets: options.Sets = None,
    unsets: options.Unsets = None,
    output: options.Output = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Solve only the day-ahead unit commitment, for the scenario's whole duration."""
    import gridmpc

    scenario = options.load_scenario(source, sets, unsets)
    path = options.checked_output_path(output, f"{scenario.name}-commit", overwrite)
    trace = gridmpc.commit(scenario, gap=gap)
    gridmpc.save(trace, path, overwrite=overwrite)
    terminal.print_summary(gridmpc.summary(trace), terminal.title_of(trace), as_json)
    terminal.tell(f"Proven within {float(trace['gap'].max()):.3%} of the cheapest schedule.")
    terminal.tell(f"Trace: {path}")


def opf(
    source: options.Source,
    controller: options.Controllers = None,
    sets: options.Sets = None,
    unsets: options.Unsets = None,
    output: options.Output = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Solve one multi-period optimal power flow, with perfect foresight and every unit on."""
    import gridmpc

    scenario = options.load_scenario(source, sets, unsets)
    path = options.checked_output_path(output, f"{scenario.name}-opf", overwrite)
    trace = gridmpc.opf(scenario, controller or "dc")
    gridmpc.save(trace, path, overwrite=overwrite)
    terminal.print_summary(gridmpc.summary(trace), terminal.title_of(trace), as_json)
    terminal.tell(f"Trace: {path}")
    if terminal.warn_of_fallbacks(trace):
        raise Exit(terminal.FELL_BACK)
