"""The report: one HTML page, its figures and its table, from the trace alone."""

from pathlib import Path

import xarray as xr
from matplotlib.figure import Figure

from gridmpc.results.files import new_output_path, write_atomically
from gridmpc.results.report import output, page
from gridmpc.results.table import analyse_trace
from scenarios.reading.paths import local_path

__all__ = ["figures", "report"]


def report(
    trace: xr.Dataset | str | Path,
    path: str | Path | None = None,
    *,
    baseline: str | None = None,
    measure: str | None = None,
    overwrite: bool = False,
) -> Path:
    """Write one self-contained HTML page on a run or a sweep, and return its path.

    `trace` is a dataset or the path of one. The page goes to `path`; by default beside the trace's
    file, or under ./outputs/ for a dataset. `baseline` and `measure` are as in `summary`.
    `overwrite` lets the page replace a file.

        gridmpc.report("day.nc", "day.html", baseline="dc")
    """
    if path is not None:
        path = local_path(path)
    elif isinstance(trace, xr.Dataset):
        path = new_output_path("report", ".html")
    else:
        path = local_path(trace).parent / f"{Path(trace).stem}.html"
    with output.open_for_report(trace) as dataset, output.merge_font_warnings():
        output.check_output_paths([path], dataset, overwrite=overwrite)
        html = page.render_html(analyse_trace(dataset, baseline, measure))
        write_atomically(path, html.encode(), overwrite=overwrite)
    return path


def figures(
    trace: xr.Dataset | str | Path, *, baseline: str | None = None, measure: str | None = None
) -> dict[str, Figure]:
    """The report's figures by name. Those that the trace has nothing for are left out.

    `trace` is a dataset or the path of one. `baseline` and `measure` are as in `summary`.

        gridmpc.figures("day.nc", baseline="dc")["risk"].savefig("risk.pdf")
    """
    with output.open_for_report(trace) as dataset:
        return {
            chart.name: chart.figure
            for chart in page.charts(analyse_trace(dataset, baseline, measure))
        }
