"""`gridmpc.explain`: why load was shed, power curtailed, a branch overloaded or a unit started."""

import json
from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from controllers.planning.lower_bound.runs import trace_array, window_of
from gridmpc.results.explanation.energy import curtailment_findings, shed_findings
from gridmpc.results.explanation.findings import Finding, events
from gridmpc.results.explanation.limits import BindingLimits
from gridmpc.results.explanation.operation import Operation
from gridmpc.results.explanation.overloads import Overloads
from gridmpc.results.explanation.starts import OffPlanStarts
from gridmpc.results.files import open_if_path
from gridmpc.results.members import require_single_run
from gridmpc.results.policies import policy_labels
from simulator.devices.unit_costs import marginal_cost
from simulator.errors import InputError
from simulator.network.grid import Grid
from simulator.settings import ForecastSettings, RiskSettings, SecuritySettings
from simulator.trace.parameters import grid_of, settings_of, step_hours_of

__all__ = ["AMOUNT_UNITS", "events_of", "explain"]

COLUMNS = {
    "controller": str,
    "kind": str,
    "start": "datetime64[ns]",
    "end": "datetime64[ns]",
    "place": str,
    "amount": float,
    "cause": str,
    "detail": str,
    "dollars": float,
}
AMOUNT_UNITS = {"shed": "MWh", "curtailment": "MWh", "overload": "MVA h", "start": "MWh"}
CELLS_IN_MEMORY = 250_000
"""A long trace is read in parts, of this many steps times buses, branches and units."""
STOP_HOURS = 12
"""Each part is read this much further, to see the stops that its units ramp down for."""


def explain(
    trace: xr.Dataset | str | Path,
    *,
    controller: str | Sequence[str] | None = None,
    at: str | datetime | np.datetime64 | None = None,
) -> pd.DataFrame:
    """The cause of each time that load was shed, power was curtailed, a branch was overloaded or a
    unit was started off plan.

        events = gridmpc.explain("day.nc", controller="dc")
        print(events.groupby(["kind", "cause"])["amount"].sum())

    Args:
        trace: The trace of a run or an `opf`, or its path. From a sweep, select one member first.
        controller: The label of a policy, or several. By default all.
        at: A time. Only the events that were under way then are given, each of them whole.

    Returns:
        A row for each event, the most expensive first: `controller`; `kind`, which is "shed",
        "curtailment", "overload" or "start"; `start` and `end`; `place`; `amount`, in MWh or for an
        overload in MVA h; `cause`; `detail`, which names the limit that bound; and `dollars`.
    """
    with open_if_path(trace) as opened:
        name = opened.encoding.get("source", "the trace")
        if "format_version" not in opened.attrs:
            raise InputError(f"{name}: this is not a gridmpc trace; it has no format_version")
        run = require_single_run(opened, name, "list of events")
        time = None if at is None else _time_in(run, at)
        table = events_of(run, _chosen_labels(run, controller))
    if time is None:
        return table
    return table[(table["start"] <= time) & (time < table["end"])].reset_index(drop=True)


def events_of(run: xr.Dataset, labels: Sequence[str]) -> pd.DataFrame:
    """The table of `explain` for these policies of one whole run."""
    rows = [
        {"controller": label} | event
        for label in labels
        for event in events(_findings(run.sel(controller=label), label), _step_edges(run))
    ]
    table = pd.DataFrame(rows, columns=list(COLUMNS)).astype(COLUMNS)
    return table.sort_values(["dollars", "amount"], ascending=False, ignore_index=True)


def _findings(trace: xr.Dataset, label: str) -> Iterator[Finding]:
    """One policy's findings, read part by part. A part begins a step early, for units' ramps."""
    grid, hours, count = grid_of(trace), step_hours_of(trace), trace.sizes["time"]
    own = json.loads(trace.attrs.get("policies", "{}")).get(label, {})
    sections = {"forecast": ForecastSettings, "risk": RiskSettings, "security": SecuritySettings}
    stated = {name: kind(**own[name]) for name, kind in sections.items() if name in own}
    settings = settings_of(trace).model_copy(update=stated)
    starts, fuel_price = OffPlanStarts(trace, grid), _mean_marginal_cost(trace, grid)
    for part in _parts(grid, count):
        first = max(part.start - 1, 0)
        read = trace.isel(time=slice(first, part.stop + int(np.ceil(STOP_HOURS / hours))))
        run = Operation(read, grid, settings, own.get("controller", label))
        steps, limits = range(part.start - first, part.stop - first), BindingLimits(run)
        for finding in chain(
            shed_findings(limits, steps),
            curtailment_findings(limits, steps, fuel_price),
            Overloads(limits).findings(steps),
            Overloads(limits).of_limits(steps),
            starts.findings(run, steps, first),
        ):
            yield finding._replace(step=finding.step + first)


def _parts(grid: Grid, steps: int) -> list[range]:
    rows = len(grid.buses) + len(grid.branches) + len(grid.generators)
    length = max(CELLS_IN_MEMORY // rows, 1)
    return [range(first, min(first + length, steps)) for first in range(0, steps, length)]


def _mean_marginal_cost(trace: xr.Dataset, grid: Grid) -> float:
    """The units' marginal cost in $/MWh, averaged over all the energy that they gave."""
    dollars = energy = 0.0
    for part in _parts(grid, trace.sizes["time"]):
        own = trace.isel(time=slice(part.start, part.stop))
        output = trace_array(own, "generation").clip(0)
        dollars += (marginal_cost(grid.generators, window_of(own, grid), output) * output).sum()
        energy += output.sum()
    return dollars / energy if energy else 0.0


def _step_edges(run: xr.Dataset) -> pd.DatetimeIndex:
    step = pd.Timedelta(minutes=int(run.attrs["step_minutes"]))
    return pd.date_range(run["time"].values[0], periods=run.sizes["time"] + 1, freq=step)


def _chosen_labels(run: xr.Dataset, controller: str | Sequence[str] | None) -> list[str]:
    labels = policy_labels(run)
    chosen = [controller] if isinstance(controller, str) else list(controller or labels)
    if unknown := [label for label in chosen if label not in labels]:
        raise InputError(f"the policy {unknown[0]!r} did not run; choose from {', '.join(labels)}")
    return list(dict.fromkeys(chosen))


def _time_in(run: xr.Dataset, at: str | datetime | np.datetime64) -> pd.Timestamp:
    """A time on the trace's clock, checked to lie within the run."""
    first, last = _step_edges(run)[[0, -1]]
    try:
        time = pd.Timestamp(datetime.fromisoformat(at) if isinstance(at, str) else at)
    except (TypeError, ValueError):
        example = f"{first:%Y-%m-%dT%H:%M}"
        raise InputError(f"at: {at!r} is not a date and time, such as {example}") from None
    if time.tzinfo:
        if run.attrs.get("time_zone") != "UTC":
            raise InputError(f"at: the trace's times have no zone, so give {at} without one")
        time = time.tz_convert(None)
    if not first <= time < last:
        span = f"{first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M}"
        raise InputError(f"at: {at} is outside the run, which lasts from {span}")
    return time
