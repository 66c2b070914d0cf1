"""What the commands print. Tables go to standard output; all else goes to standard error."""

import json
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import typer
from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

FAILED, BAD_INPUT, FELL_BACK, INTERRUPTED = 1, 2, 3, 130
FAULTS_SHOWN = 3

_errors = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


def tell(message: str) -> None:
    _errors.print(_printable(message))


def complain(*problems: str) -> None:
    for problem in problems:
        tell(f"error: {problem}")


def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    tell(f"warning: {message}")


@contextmanager
def progress(label: str, total: int | None) -> Iterator[Callable[[], None]]:
    """A bar on a terminal, and a line for each tenth elsewhere. Yields what advances it."""
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn())
    is_live = _errors.is_terminal
    with Progress(*columns, TimeElapsedColumn(), console=_errors, disable=not is_live) as bar:
        task = bar.add_task(label, total=total)

        def advance() -> None:
            bar.advance(task)
            done = int(bar.tasks[0].completed)
            if not is_live and total and done * 10 // total > (done - 1) * 10 // total:
                tell(f"{label}: {done}/{total}")

        yield advance


def print_json(value: Any) -> None:
    print(json.dumps(_finite(value), indent=2, allow_nan=False))


def print_table(header: list[str], rows: list[list[str]], title: str = "", left: int = 1) -> None:
    """The first `left` columns are text. No cell is ever cut short or read as markup."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for index, label in enumerate(header):
        table.add_column(Text(_printable(label)), justify="left" if index < left else "right")
    for row in rows:
        table.add_row(*(Text(_printable(cell)) for cell in row))
    if title:
        print(_printable(title), end="\n\n")
    Console(width=10_000).print(table)


def print_summary(table: "pd.DataFrame", title: str, as_json: bool) -> None:
    """Controllers side by side. A measure that none of them has is left out."""
    from gridmpc.table import COLUMNS

    if as_json:
        print_json(table.to_dict(orient="index"))
        return
    rows = [
        [
            COLUMNS[name].label,
            COLUMNS[name].units,
            *(number(x, COLUMNS[name].format) for x in cells),
        ]
        for name, cells in table.items()
        if cells.notna().any()
    ]
    print_table(["", "", *map(str, table.index)], rows, title, left=2)


def number(value: float, spec: str) -> str:
    return "" if math.isnan(value) else format(value, f"z{spec}")


def exit_if_fell_back(trace: "xr.Dataset") -> None:
    """Name the first faults of each controller, and end with the status that says so."""
    faults = trace["fault"].to_series()
    faults = faults[faults != ""]
    for controller, own in faults.groupby(level="controller", sort=False):
        for (_, time), fault in own.head(FAULTS_SHOWN).items():
            tell(f"warning: {controller} fell back at {time}: {fault}")
        if len(own) > FAULTS_SHOWN:
            tell(f"warning: {controller} fell back in {len(own)} steps; see `fault` in the trace")
    if len(faults):
        raise typer.Exit(FELL_BACK)


def title_of(trace: "xr.Dataset") -> str:
    start, steps = str(trace["time"].values[0])[:16].replace("T", " "), trace.sizes["time"]
    count = f"{steps} steps" if steps > 1 else "one step"
    return f"{trace.attrs['title']}: {count} of {trace.attrs['step_minutes']} minutes from {start}"


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def _finite(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _finite(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(inner) for inner in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
