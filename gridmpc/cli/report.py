"""`gridmpc report`"""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Option

from gridmpc.cli import options, terminal
from gridmpc.cli.options import path_argument, path_option
from simulator.errors import InputError


class Format(StrEnum):
    PNG = "png"
    PDF = "pdf"


def report(
    trace: Annotated[Path, path_argument(metavar="TRACE.nc", help="A run's or a sweep's trace.")],
    output: options.Output = None,
    figures: Annotated[
        Path | None, path_option("--figures", metavar="DIR", help="Also write each figure here.")
    ] = None,
    kind: Annotated[
        Format | None, Option("--format", help="Of the figures in DIR; png by default.")
    ] = None,
    csv: Annotated[
        Path | None, path_option("--csv", metavar="FILE", help="Also write the table as CSV.")
    ] = None,
    baseline: options.Baseline = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Write one self-contained HTML page on a trace."""
    from gridmpc.results.files import write_whole
    from gridmpc.results.report import page, tables
    from gridmpc.results.report.output import check, one_font_warning, opened
    from gridmpc.results.table import results_of

    if kind and not figures:
        raise InputError("--format is that of the exported figures; add --figures DIR")
    with opened(trace) as dataset, one_font_warning():
        path = output or options.destination(None, trace.stem, overwrite, ".html")
        check(filter(None, [path, csv]), dataset, overwrite=overwrite)
        results = results_of(dataset, baseline)
        files = [(path, page.html(results).encode())]
        if csv:
            files.append((csv, tables.as_csv(results.table)))
        if figures:
            kind = kind or Format.PNG
            files += [
                (figures / f"{chart.name}.{kind}", page.rendered(chart.figure, kind))
                for chart in page.charts(results)
            ]
        check([file for file, _ in files], dataset, overwrite=overwrite)
        for file, content in files:
            write_whole(file, content, overwrite=overwrite)
        if as_json:
            terminal.print_summary(results.table, "", as_json)
    for label, place in {"Report": path, "Figures": figures, "Table": csv}.items():
        if place:
            terminal.tell(f"{label}: {place}")
