"""The command line. Commands import what they compute with only when they run."""

import sys
import warnings

import typer

from gridmpc.cli import bound, opf, report, run, scenario, site, study, sweep
from gridmpc.cli.terminal import BAD_INPUT, FAILED, INTERRUPTED, complain, show_warning
from simulator.errors import InputError, SolveError

app = typer.Typer(
    help="Model-predictive operations simulator for power grids with wind and storage.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(run.run)
app.command()(opf.opf)
app.command()(sweep.sweep)
app.command()(site.site)
app.command()(bound.bound)
app.command()(study.study)
app.command()(report.report)
app.command()(scenario.check)
app.command()(scenario.init)
app.command("list")(scenario.list_builtins)


def main() -> None:
    warnings.showwarning = show_warning
    try:
        app(prog_name="gridmpc")
    except InputError as error:
        complain(*error.problems)
        sys.exit(BAD_INPUT)
    except (SolveError, OSError, MemoryError) as error:
        complain(str(error) or type(error).__name__)
        sys.exit(FAILED)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
