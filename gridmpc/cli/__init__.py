"""The command line. Each command imports its libraries only when run, to keep --help fast."""

import gc
import sys
import warnings

import typer

from gridmpc.cli import (
    bound,
    explain,
    flow,
    optimise,
    report,
    run,
    scenario,
    settle,
    site,
    study,
    sweep,
)
from gridmpc.cli.terminal import BAD_INPUT, FAILED, INTERRUPTED, print_errors, show_warning, tell
from simulator.errors import InputError, SolveError, is_from_a_controller
from simulator.log import log_progress_to

app = typer.Typer(
    help="Model-predictive operations simulator for power grids with wind and storage.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(run.run)
app.command()(optimise.opf)
app.command()(optimise.commit)
app.command()(flow.flow)
app.command()(sweep.sweep)
app.command()(site.site)
app.command()(bound.bound)
app.command()(settle.settle)
app.command()(explain.explain)
app.command()(study.study)
app.command()(report.report)
app.command()(scenario.check)
app.command()(scenario.init)
app.command("list")(scenario.list_builtins)


def main() -> None:
    warnings.showwarning = show_warning
    log_progress_to(tell)
    gc.set_threshold(20_000)  # At Python's 700, walking the imported modules takes 4% of a day.
    try:
        app(prog_name="gridmpc")
    except (InputError, SolveError, OSError, MemoryError) as error:
        if is_from_a_controller(error):
            raise
        print_errors(*getattr(error, "problems", [str(error) or type(error).__name__]))
        sys.exit(BAD_INPUT if isinstance(error, InputError) else FAILED)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
