"""What the `run` and `sweep` commands share: a resumable output, and the closing summary."""

import re
import shlex
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING

import typer

import gridmpc
from gridmpc.cli import options, terminal
from simulator.errors import InputError, UserCodeError

if TYPE_CHECKING:
    import xarray as xr

    from gridmpc.runs.checkpoint.folder import Checkpoint


@contextmanager
def open_output(
    output: Path | None, stem: str, facts: dict[str, str], resume: bool, overwrite: bool
) -> Iterator["Checkpoint"]:
    """Open the output's checkpoint. Inside, whatever a controller prints goes to standard error."""
    from gridmpc.runs.checkpoint.folder import checkpoint, find_unfinished_output

    if output is None and resume:
        output = find_unfinished_output([options.OUTPUTS, Path()], f"{stem}-", facts)
    output = output or options.checked_output_path(None, stem, overwrite)
    with (
        checkpoint(output, facts, resume=resume, overwrite=overwrite) as store,
        redirect_stdout(sys.stderr),
    ):
        if store.has_parts:
            terminal.tell(f"Resuming {output}")
        try:
            yield store
        except UserCodeError as error:
            if error.trace is not None:
                partial = output.with_suffix(".partial.nc")
                gridmpc.save(error.trace, partial, overwrite=True)
                terminal.tell(f"That policy's steps before the error are in {partial}")
            raise
        except BaseException as error:
            if store.has_parts and not isinstance(error, InputError):
                terminal.tell(f"What is done is kept in {store.folder}. To go on, add --resume.")
            raise


def show_results(
    path: Path, as_json: bool, with_report: bool, overwrite: bool, source: Sequence[str] = ()
) -> None:
    """Print the summary, write the report, and exit non-zero after failures or fallbacks. `source`
    holds the arguments that gave the scenario, for a command that the verdict suggests."""
    from gridmpc.results.caveats import SAME_KEYS
    from gridmpc.results.files import open_lazily
    from gridmpc.results.table import summary

    with open_lazily(path) as trace:
        table, command = summary(trace), f"`{shlex.join(['gridmpc', 'sweep', *source])} -c"
        table.attrs["verdict"] = [
            re.sub(r"`gridmpc sweep \S+ -c", lambda _: command, x).replace(SAME_KEYS, "")
            for x in table.attrs["verdict"]
        ]
        terminal.print_summary(table, terminal.title_of(trace), as_json)
        terminal.tell(f"Trace: {path}")
        if with_report:
            _write_report(trace, path, overwrite)
        fell_back = terminal.warn_of_fallbacks(trace)
        if "failure" in trace and (failed := int((trace["failure"] != "").sum())):
            total = trace["failure"].size
            terminal.print_errors(f"{failed} of {total} members failed; see `failure` in the trace")
            raise typer.Exit(terminal.FAILED)
    if fell_back:
        raise typer.Exit(terminal.FELL_BACK)


def _write_report(trace: "xr.Dataset", path: Path, overwrite: bool) -> None:
    page = path.with_suffix(".report.html" if path.suffix.lower() == ".html" else ".html")
    try:
        gridmpc.report(trace, page, overwrite=overwrite)
    except Exception as error:
        cause = error if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        terminal.tell(f"warning: the trace is whole, but there is no report: {cause}")
    else:
        terminal.tell(f"Report: {page}")
