"""The report's contents, and the HTML page that holds them."""

import base64
import io
import json
from collections.abc import Iterator
from importlib.resources import files
from itertools import chain

import jinja2
from matplotlib.figure import Figure

from gridmpc.results.explanation import events_of
from gridmpc.results.explanation.text import described
from gridmpc.results.report import (
    energy,
    money,
    network,
    opening,
    operation,
    seasons,
    style,
    tables,
)
from gridmpc.results.report.chart import Chart, RunView
from gridmpc.results.report.differences import differences_chart
from gridmpc.results.report.risk import cost_risk_chart
from gridmpc.results.report.sweep_charts import sweep_charts
from gridmpc.results.table import TraceAnalysis
from gridmpc.results.words import pluralise
from simulator.trace.parameters import SAMPLE_DIMS, member_dims, varied_dims

EVENTS_SHOWN = 10
RUN_CHARTS = (
    energy.siting_chart,
    seasons.monthly_chart,
    energy.dispatch_chart,
    energy.renewable_charts,
    energy.storage_chart,
    money.cumulative_cost_chart,
    operation.forecast_error_chart,
    operation.starts_chart,
    energy.unit_energy_chart,
    money.price_chart,
    seasons.duration_chart,
    money.earnings_charts,
    network.branch_charts,
    network.limit_chart,
    network.security_chart,
    network.voltage_chart,
    operation.solve_time_chart,
)


def charts(results: TraceAnalysis) -> Iterator[Chart]:
    """Yield each chart that the trace has data for, drawing it only when it is requested."""
    if member_dims(results.trace):
        groups = [differences_chart(results), cost_risk_chart(results), sweep_charts(results)]
    else:
        run = RunView(results.trace, results.baseline)
        groups = [cost_risk_chart(results), *(draw(run) for draw in RUN_CHARTS)]
    for chart in chain(*groups):
        style.add_legend(chart.figure, chart.legend_columns)
        yield chart


def render_html(results: TraceAnalysis) -> str:
    trace = results.trace
    contents = (_sweep_page_fields if member_dims(trace) else _run_page_fields)(results)
    versions = json.loads(trace.attrs["versions"])
    return _template().render(
        contents,
        title=trace.attrs["title"],
        looks=style.policy_styles(trace["controller"].values),
        differences=tables.settings_table(trace),
        tables=list(tables.summary_tables(results)),
        is_sweep=bool(member_dims(trace)),
        charts=list(charts(results)) if member_dims(trace) else charts(results),
        keys=json.dumps(json.loads(trace.attrs["scenario"]), indent=2, ensure_ascii=False),
        versions=", ".join(f"{name} {version}" for name, version in versions.items()),
    )


def _run_page_fields(results: TraceAnalysis) -> dict[str, object]:
    run = RunView(results.trace, results.baseline)
    steps = f"{pluralise(run.time.steps, 'step')} of {run.time.step_minutes:g} minutes"
    events = events_of(results.trace, list(run.by_policy))
    return {
        "events": described(events.head(EVENTS_SHOWN)),
        "event_count": len(events),
        "span": f"{steps} from {run.time.start:%Y-%m-%d %H:%M}{' UTC' * run.time.is_utc}",
        "opening": opening.describe_run(run, results),
        "keys_title": "The scenario's keys",
        "troubles_title": "Steps that fell back",
        "troubles": operation.list_fallbacks(run),
    }


def _sweep_page_fields(results: TraceAnalysis) -> dict[str, object]:
    sweep = results.trace
    sizes = [pluralise(sweep.sizes[dim], dim) for dim in SAMPLE_DIMS if dim in sweep.dims]
    sizes += [f"{pluralise(sweep.sizes[key], 'value')} of {key}" for key in varied_dims(sweep)]
    return {
        "span": " by ".join(sizes),
        "opening": opening.describe_sweep(results),
        "keys_title": "The keys of the first member that finished",
        "troubles_title": "Members that failed",
        "troubles": opening.list_failed_members(sweep),
    }


def figure_bytes(figure: Figure, kind: str) -> bytes:
    """The figure as the bytes of an image file. Fixing its layout first avoids drawing it twice."""
    if engine := figure.get_layout_engine():
        engine.execute(figure)
        figure.set_layout_engine(None)
    image = io.BytesIO()
    figure.savefig(image, format=kind, dpi=200)
    return image.getvalue()


def _svg_data_url(figure: Figure) -> str:
    return f"data:image/svg+xml;base64,{base64.b64encode(figure_bytes(figure, 'svg')).decode()}"


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    environment.filters["embedded"] = _svg_data_url
    return environment.from_string((files(__package__) / "page.html.j2").read_text("utf-8"))
