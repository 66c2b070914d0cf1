"""The report: one HTML page, its figures and its table, from the trace alone."""

from pathlib import Path

import xarray as xr
from matplotlib.figure import Figure

from gridmpc.results.files import write_whole
from gridmpc.results.report import output, page
from gridmpc.results.table import summary
from scenarios.paths import local_path

__all__ = ["figures", "report"]


def report(
    trace: xr.Dataset | str | Path, path: str | Path | None = None, *, overwrite: bool = False
) -> Path:
    """Write one self-contained HTML page on a run or a sweep, and return its path.

    By default it goes beside the trace's file, or under ./outputs/ if given a dataset.
    """
    path = local_path(path) if path is not None else output.default_page(trace)
    with output.opened(trace) as dataset, output.one_font_warning():
        output.check([path], dataset, overwrite=overwrite)
        write_whole(path, page.html(dataset, summary(dataset)).encode(), overwrite=overwrite)
    return path


def figures(trace: xr.Dataset | str | Path) -> dict[str, Figure]:
    """The report's figures by name. Those that the trace has nothing for are left out."""
    with output.opened(trace) as dataset:
        return {chart.name: chart.figure for chart in page.charts(dataset)}
