"""`gridmpc report`: the HTML report on a trace, with its figures and table as files."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Option

from gridmpc.cli import options, terminal
from gridmpc.cli.options import path_argument, path_option
from simulator.errors import InputError


class FigureFormat(StrEnum):
    PNG = "png"
    PDF = "pdf"


def report(
    trace: Annotated[Path, path_argument(metavar="TRACE.nc", help="A run's or a sweep's trace.")],
    output: options.Output = None,
    figures: Annotated[
        Path | None, path_option("--figures", metavar="DIR", help="Also write each figure here.")
    ] = None,
    kind: Annotated[
        FigureFormat | None, Option("--format", help="File format of the figures; png by default.")
    ] = None,
    csv: Annotated[
        Path | None, path_option("--csv", metavar="FILE", help="Also write the table as CSV.")
    ] = None,
    baseline: options.Baseline = None,
    measure: options.Measure = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Write a self-contained HTML report on a run or a sweep."""
    from gridmpc.results.files import write_atomically
    from gridmpc.results.report import page, tables
    from gridmpc.results.report.output import (
        check_output_paths,
        merge_font_warnings,
        open_for_report,
    )
    from gridmpc.results.table import analyse_trace

    if kind and not figures:
        raise InputError("--format is that of the exported figures; add --figures DIR")
    with open_for_report(trace) as dataset, merge_font_warnings():
        path = output or options.checked_output_path(None, trace.stem, overwrite, ".html")
        check_output_paths(filter(None, [path, csv]), dataset, overwrite=overwrite)
        results = analyse_trace(dataset, baseline, measure)
        files = [(path, page.render_html(results).encode())]
        if csv:
            files.append((csv, tables.as_csv(results.table)))
        if figures:
            kind = kind or FigureFormat.PNG
            files += [
                (figures / f"{chart.name}.{kind}", page.figure_bytes(chart.figure, kind))
                for chart in page.charts(results)
            ]
        check_output_paths([file for file, _ in files], dataset, overwrite=overwrite)
        for file, content in files:
            write_atomically(file, content, overwrite=overwrite)
        if as_json:
            terminal.print_summary(results.table, "", as_json)
    for label, place in {"Report": path, "Figures": figures, "Table": csv}.items():
        if place:
            terminal.tell(f"{label}: {place}")
