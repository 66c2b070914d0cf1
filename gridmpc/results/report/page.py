"""The report's contents, and the HTML page that holds them."""

import base64
import io
import json
from collections.abc import Iterator
from importlib.resources import files
from itertools import chain

import jinja2
from matplotlib.figure import Figure

from gridmpc.results.report import (
    earnings,
    energy,
    health,
    money,
    network,
    opening,
    operation,
    seasons,
    style,
    tables,
)
from gridmpc.results.report.chart import Chart, Run
from gridmpc.results.report.overview import overview
from gridmpc.results.report.risk import cost_against_risk
from gridmpc.results.report.sweep_charts import sweep_charts
from gridmpc.results.table import Results
from gridmpc.results.words import counted
from simulator.trace.parameters import member_dims

RUN_CHARTS = (
    energy.sited,
    seasons.months,
    energy.dispatch,
    energy.renewables,
    energy.storage,
    money.cost,
    operation.skill,
    operation.starts,
    energy.units,
    money.prices,
    seasons.durations,
    earnings.earned,
    network.branches,
    network.security,
    network.voltages,
    health.solver,
)


def charts(results: Results) -> Iterator[Chart]:
    """Each figure that this trace has something for, made when it is asked for."""
    if member_dims(results.trace):
        groups = [overview(results), sweep_charts(results)]
    else:
        run = Run(results.trace, results.baseline)
        groups = [draw(run) for draw in RUN_CHARTS]
    for chart in chain(cost_against_risk(results), *groups):
        style.legend(chart.figure, chart.legend_columns)
        yield chart


def html(results: Results) -> str:
    trace = results.trace
    contents = (_of_a_sweep if member_dims(trace) else _of_a_run)(results)
    versions = json.loads(trace.attrs["versions"])
    return _template().render(
        contents,
        title=trace.attrs["title"],
        looks=style.looks(trace["controller"].values),
        differences=tables.differences(trace),
        tables=list(tables.shown(results)),
        charts=charts(results),
        keys=json.dumps(json.loads(trace.attrs["scenario"]), indent=2, ensure_ascii=False),
        versions=", ".join(f"{name} {version}" for name, version in versions.items()),
    )


def _of_a_run(results: Results) -> dict[str, object]:
    run = Run(results.trace, results.baseline)
    steps = f"{counted(run.time.steps, 'step')} of {run.time.step_minutes:g} minutes"
    return {
        "span": f"{steps} from {run.time.start:%Y-%m-%d %H:%M}{' UTC' * run.time.is_utc}",
        "opening": opening.describe_run(run, results),
        "keys_title": "The scenario's keys",
        "troubles_title": "Steps that fell back",
        "troubles": health.faults(run),
    }


def _of_a_sweep(results: Results) -> dict[str, object]:
    sweep, (_, *keys) = results.trace, member_dims(results.trace)
    sizes = [f"{counted(sweep.sizes[key], 'value')} of {key}" for key in keys]
    return {
        "span": " by ".join([counted(sweep.sizes["seed"], "seed"), *sizes]),
        "opening": opening.describe_sweep(results),
        "keys_title": "The keys of the first member that finished",
        "troubles_title": "Members that failed",
        "troubles": opening.failures(sweep),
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
