"""The report's contents, and the HTML page that holds them."""

import base64
import io
import json
from collections.abc import Iterator
from importlib.resources import files

import jinja2
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from gridmpc.results.report import energy, health, money, network, style, sweep_finding, tables
from gridmpc.results.report.chart import Chart, Run
from gridmpc.results.report.finding import counted, finding
from gridmpc.results.report.sweep_charts import sweep_charts
from gridmpc.results.table import measures
from simulator.trace.parameters import member_dims

RUN_CHARTS = (
    energy.sited,
    energy.dispatch,
    energy.renewables,
    energy.storage,
    money.cost,
    energy.units,
    money.prices,
    network.branches,
    network.voltages,
    health.solver,
)


def charts(trace: xr.Dataset) -> Iterator[Chart]:
    """Each figure that this trace has something for, made when it is asked for."""
    if dims := member_dims(trace):
        yield from sweep_charts(measures(trace), dims[1:])
        return
    run = Run(trace)
    for make in RUN_CHARTS:
        yield from make(run)


def html(trace: xr.Dataset, table: pd.DataFrame) -> str:
    contents = (_of_a_sweep if member_dims(trace) else _of_a_run)(trace, table)
    versions = json.loads(trace.attrs["versions"])
    return _template().render(
        contents,
        title=trace.attrs["title"],
        looks=style.looks(trace["controller"].values),
        tables=list(tables.shown(table)),
        keys=json.dumps(json.loads(trace.attrs["scenario"]), indent=2, ensure_ascii=False),
        versions=", ".join(f"{name} {version}" for name, version in versions.items()),
    )


def _of_a_run(trace: xr.Dataset, table: pd.DataFrame) -> dict[str, object]:
    run = Run(trace)
    steps = f"{counted(run.time.steps, 'step')} of {run.time.step_minutes:g} minutes"
    return {
        "span": f"{steps} from {run.time.start:%Y-%m-%d %H:%M}{' UTC' * run.time.is_utc}",
        "finding": finding(run, table),
        "keys_title": "The scenario's keys",
        "troubles_title": "Steps that fell back",
        "troubles": health.faults(run),
        "charts": charts(trace),
    }


def _of_a_sweep(sweep: xr.Dataset, table: pd.DataFrame) -> dict[str, object]:
    members, (_, *keys) = measures(sweep), member_dims(sweep)
    sizes = [f"{counted(sweep.sizes[key], 'value')} of {key}" for key in keys]
    return {
        "span": " by ".join([counted(sweep.sizes["seed"], "seed"), *sizes]),
        "finding": sweep_finding.finding(sweep, members, table),
        "keys_title": "The keys of the first member that finished",
        "troubles_title": "Members that failed",
        "troubles": sweep_finding.failures(sweep),
        "charts": sweep_charts(members, keys),
    }


def rendered(figure: Figure, kind: str) -> bytes:
    """The figure as a file's bytes. Its layout is fixed first, which spares drawing it twice."""
    if engine := figure.get_layout_engine():
        engine.execute(figure)
        figure.set_layout_engine(None)
    image = io.BytesIO()
    figure.savefig(image, format=kind, dpi=200)
    return image.getvalue()


def _embedded(figure: Figure) -> str:
    return f"data:image/svg+xml;base64,{base64.b64encode(rendered(figure, 'svg')).decode()}"


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    environment.filters["embedded"] = _embedded
    return environment.from_string((files(__package__) / "page.html.j2").read_text("utf-8"))
