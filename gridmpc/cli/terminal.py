"""What the commands print. Tables go to standard output; all else goes to standard error."""

import json
import math
import textwrap
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

FAILED, BAD_INPUT, FELL_BACK, INTERRUPTED = 1, 2, 3, 130
MAX_FALLBACKS_SHOWN = 3
PROGRESS_LINE_SECONDS = 20

_stderr = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


def tell(message: str) -> None:
    """Print a message to standard error."""
    _stderr.print(_make_printable(message))


def print_errors(*problems: str) -> None:
    for problem in problems:
        tell(f"error: {problem}")


def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    tell(f"warning: {message}")


@contextmanager
def each_warning_once() -> Iterator[None]:
    """Show each distinct warning only once, however many members, days or workers raise it."""
    once = cache(show_warning)
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: once(str(message))
        yield


@contextmanager
def progress(label: str, total: int | None, done: int = 0) -> Iterator[Callable[[], None]]:
    """Show progress, and yield the function that advances it by one.

    A terminal gets a bar. A log gets a line at every 10%, and more often if that takes long.
    """
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn())
    is_live, last_line = _stderr.is_terminal, time.monotonic()
    with Progress(*columns, TimeElapsedColumn(), console=_stderr, disable=not is_live) as bar:
        task = bar.add_task(label, total=total, completed=done)

        def advance() -> None:
            nonlocal last_line
            bar.advance(task)
            now = int(bar.tasks[0].completed)
            is_tenth = total and now * 10 // total > (now - 1) * 10 // total
            if not is_live and (is_tenth or time.monotonic() > last_line + PROGRESS_LINE_SECONDS):
                last_line = time.monotonic()
                tell(f"{label}: {now}/{total}")

        yield advance


def print_json(value: Any) -> None:
    print(json.dumps(_nonfinite_to_none(value), indent=2, allow_nan=False))


def print_table(header: list[str], rows: list[list[str]], title: str = "", left: int = 1) -> None:
    """Print a table whose first `left` columns are left-aligned, never cutting a cell short."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for index, label in enumerate(header):
        table.add_column(Text(_make_printable(label)), justify="left" if index < left else "right")
    for row in rows:
        table.add_row(*(Text(_make_printable(cell)) for cell in row))
    if title:
        print(_make_printable(title), end="\n\n")
    Console(width=10_000).print(table)


def print_paragraph(heading: str, *lines: str) -> None:
    """Print a heading after a blank line, and under it these lines, indented and wrapped."""
    print(f"\n{_make_printable(heading)}")
    for line in map(_make_printable, lines):
        print(textwrap.indent(textwrap.fill(line, 96, break_on_hyphens=False), "    "))


def print_summary(table: "pd.DataFrame", title: str, as_json: bool) -> None:
    """Print the summary table with policies side by side, followed by the verdict."""
    from gridmpc.results.table import formatted_rows, rows_by_sweep_point

    verdict = "\n".join(table.attrs["verdict"])
    if as_json:
        is_sweep = "members" in table
        print_json(table.reset_index().to_dict("records") if is_sweep else table.to_dict("index"))
        tell(verdict)
        return
    print(_make_printable(title))
    for values, rows in rows_by_sweep_point(table):
        heading = ", ".join(f"{key}={value}" for key, value in values.items())
        print(f"\n{_make_printable(heading)}\n" if heading else "")
        cells = formatted_rows(rows, table.attrs["baseline"], table.attrs.get("measure"))
        print_table(["", "", *map(str, rows.index)], cells, left=2)
    print(f"\n{_make_printable(verdict)}")


def format_cell(value: float, spec: str) -> str:
    return "" if math.isnan(value) else format(value, f"z{spec}")


def warn_of_fallbacks(trace: "xr.Dataset") -> bool:
    import numpy as np

    from simulator.data.operating_point import Status

    fell_back = trace["status"].compute() == Status.FALLBACK
    for controller in trace["controller"].values:
        own = fell_back.sel(controller=controller)
        places = np.argwhere(own.values)
        for place in places[:MAX_FALLBACKS_SHOWN]:
            step = trace.sel(controller=controller).isel(dict(zip(own.dims, place, strict=True)))
            minute = _format_to_minute(step.get("timestamp", step["time"]).values)
            member = ", ".join(f"{dim}={step[dim].values}" for dim in own.dims if dim != "time")
            when = f"{minute} ({member})" if member else minute
            tell(f"warning: {controller} fell back at {when}: {step['fault'].item()}")
        if len(places) > MAX_FALLBACKS_SHOWN:
            tell(
                f"warning: {controller} fell back in {len(places)} steps; see `fault` in the trace"
            )
    return bool(fell_back.any())


def title_of(trace: "xr.Dataset") -> str:
    if "seed" in trace.dims:
        sizes = [f"{trace.sizes[x]} {x}s" for x in ("span", "seed") if trace.sizes.get(x, 1) > 1]
        means = f"means over {' and '.join(sizes)}" if sizes else "one seed"
        return f"{trace.attrs['title']}: {means}"
    start, steps = _format_to_minute(trace["time"].values[0]), trace.sizes["time"]
    count = f"{steps} steps" if steps > 1 else "one step"
    return f"{trace.attrs['title']}: {count} of {trace.attrs['step_minutes']} minutes from {start}"


def _format_to_minute(instant: Any) -> str:
    return str(instant)[:16].replace("T", " ")


def _make_printable(text: str) -> str:
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def _nonfinite_to_none(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _nonfinite_to_none(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [_nonfinite_to_none(inner) for inner in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
