"""The summary table that compares policies, computed from the trace alone."""

import json
import math
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from gridmpc.results import violations
from gridmpc.results.change_verdict import MEASURE_NOUNS, ChangeTable
from gridmpc.results.changes import (
    DEFAULT_MEASURE,
    changes,
    loss_of_load,
    reference_of,
    sample_dims,
    savings,
)
from gridmpc.results.comparison import SweepPoint, sweep_points
from gridmpc.results.files import open_if_path
from gridmpc.results.members import TABLE_MARK
from gridmpc.results.policies import baseline_of, first_identical_policy, recorded_json
from gridmpc.results.verdict import Verdict, verdict_on
from scenarios.keys.resolved import has_random_draws
from scenarios.reading.problems import suggestion
from simulator.data.arrays import Array
from simulator.data.operating_point import Status
from simulator.errors import InputError
from simulator.trace.parameters import is_sweep, member_dims, varied_dims
from simulator.trace.variables import attributes

MAX_CELLS_IN_MEMORY = 200_000
"""A trace with more loading and voltage values than this is read from disk in parts."""
WORST_ONE_IN = 20
"""The "worst 5%" columns average the worst one in this many members."""


class SummaryColumn(NamedTuple):
    label: str
    units: str
    format: str = ",.0f"


COLUMNS = {
    "cost_total": SummaryColumn("Total cost", "$"),
    "cost_total_worst5": SummaryColumn("  worst 5%", "$"),
    "cost_operating": SummaryColumn("  operating", "$"),
    "cost_bids": SummaryColumn("  bids of served load", "$"),
    "cost_start": SummaryColumn("  starts", "$"),
    "cost_penalty": SummaryColumn("  shed and surplus", "$"),
    "cost_storage": SummaryColumn("  stored energy used", "$"),
    "change": SummaryColumn("Change in {measure}", ""),
    "change_low": SummaryColumn("  95% interval, from", ""),
    "change_high": SummaryColumn("  95% interval, to", ""),
    "change_without_shed": SummaryColumn("  without shed load", ""),
    "change_without_shed_low": SummaryColumn("    95% interval, from", ""),
    "change_without_shed_high": SummaryColumn("    95% interval, to", ""),
    "lower_bound": SummaryColumn("Lower bound", "$"),
    "saving": SummaryColumn("Saving against {baseline}", "$"),
    "saving_low": SummaryColumn("  95% interval, from", "$"),
    "saving_high": SummaryColumn("  95% interval, to", "$"),
    "saving_percent": SummaryColumn("  as a share", "%", ".2f"),
    "cost_adjusted": SummaryColumn("Cost with violations", "$"),
    "cost_violation": SummaryColumn("  overload and reserve", "$"),
    "curtailment_mwh": SummaryColumn("Curtailment", "MWh", ",.1f"),
    "curtailment_mwh_worst5": SummaryColumn("  worst 5%", "MWh", ",.1f"),
    "load_shed_mwh": SummaryColumn("Load shed", "MWh", ",.1f"),
    "load_shed_mwh_worst5": SummaryColumn("  worst 5%", "MWh", ",.1f"),
    "loss_of_load_hours": SummaryColumn("Loss of load", "h", ",.2f"),
    "loss_of_load_hours_low": SummaryColumn("  95% interval, from", "h", ",.2f"),
    "loss_of_load_hours_high": SummaryColumn("  95% interval, to", "h", ",.2f"),
    "surplus_mwh": SummaryColumn("Surplus", "MWh", ",.1f"),
    "losses_mwh": SummaryColumn("Losses", "MWh", ",.1f"),
    "overload_mvah": SummaryColumn("Overload", "MVA h", ",.1f"),
    "max_loading_percent": SummaryColumn("  highest loading", "%", ".1f"),
    "insecure_steps": SummaryColumn("Insecure steps", ""),
    "max_contingency_loading_percent": SummaryColumn("  highest after an outage", "%", ".1f"),
    "voltage_excursion_puh": SummaryColumn("Voltage excursions", "p.u. h", ".3f"),
    "max_voltage_excursion_pu": SummaryColumn("  largest", "p.u.", ".4f"),
    "reserve_shortfall_mwh": SummaryColumn("Reserve shortfall", "MWh", ",.1f"),
    "storage_throughput_mwh": SummaryColumn("Storage throughput", "MWh", ",.1f"),
    "terminal_shortfall_mwh": SummaryColumn("  short of terminal level", "MWh", ",.1f"),
    "co2_tonnes": SummaryColumn("CO2", "t"),
    "seconds_per_step": SummaryColumn("Time per step", "s", ".3f"),
    "fallback_steps": SummaryColumn("Steps that fell back", ""),
    "members": SummaryColumn("Members", ""),
    "failed": SummaryColumn("  failed, and left out", ""),
}
_RUN_COSTS = ("cost_total", "cost_storage", "lower_bound")
_POWERS_TO_INTEGRATE = ("curtailment", "surplus", "losses", "reserve_shortfall")
_MAX_COLUMNS = (
    "max_loading_percent",
    "max_voltage_excursion_pu",
    "max_contingency_loading_percent",
)
_PLAIN_UNITS = {"": "1", "%": "percent", "p.u. h": "h"}


class TraceAnalysis(NamedTuple):
    """A trace with the measures, verdict and summary table computed from it, as a report needs."""

    trace: xr.Dataset
    baseline: str | None
    members: xr.Dataset
    """The result of `measures(trace)`: each policy's totals, for every member of a sweep."""
    settings: list[SweepPoint]
    verdict: Verdict
    table: pd.DataFrame
    changes: ChangeTable | None
    """The changes from the reference setting, if the trace is a sweep that varies a key."""


def summary(
    trace: xr.Dataset | str | Path, *, baseline: str | None = None, measure: str | None = None
) -> pd.DataFrame:
    """One row for each policy: its costs, its saving against the baseline, and what was at risk.

    `trace` is a dataset or the path of one. A sweep has such rows for each combination of varied
    values, with statistics over the seeds and spans, and the `change` of the column `measure`
    from the reference setting; by default that is `cost_total`. `baseline` is a policy's label; by
    default it is the one that the run was given, else `uc-gsf`, else the first. The frame's `attrs`
    hold that label as "baseline", and a list of sentences as "verdict".

        table = gridmpc.summary("day.nc", baseline="dc")
        print(table["saving"], table.attrs["verdict"][0])
    """
    with open_if_path(trace) as dataset:
        return analyse_trace(dataset, baseline, measure).table


def analyse_trace(
    trace: xr.Dataset, baseline: str | None = None, measure: str | None = None
) -> TraceAnalysis:
    baseline = baseline_of(trace, baseline)
    members = measures(trace, baseline)
    settings = list(sweep_points(trace, members))
    rows, changed = _table_rows(trace, members, baseline, measure)
    verdict = verdict_on(trace, settings, baseline, changed)
    order = [*varied_dims(trace), "controller"]
    table = rows[[name for name in COLUMNS if name in rows]].to_dataframe(order)
    table.attrs = {"baseline": baseline, "verdict": verdict.lines}
    table.attrs |= {"measure": changed.measure} if changed else {}
    return TraceAnalysis(trace, baseline, members, settings, verdict, table, changed)


def missing_table_columns(sweep: xr.Dataset) -> dict[str, xr.Variable]:
    """The columns of a sweep's table that its dataset lacks: by member, or else by setting."""
    baseline = baseline_of(sweep)
    members = measures(sweep, baseline)
    rows, changed = _table_rows(sweep, members, baseline, None)
    found = {}
    for name in [name for name in COLUMNS if name in rows and name not in sweep]:
        values = (members if name in members else rows)[name]
        units = COLUMNS[changed.measure if changed and name.startswith("change") else name].units
        attrs = attributes(_PLAIN_UNITS.get(units, units), f"{name}, as in the table")
        found[name] = values.transpose(*member_dims(sweep), ..., missing_dims="ignore").variable
        found[name].attrs = attrs | {TABLE_MARK: name}
    return found


def check_measure(name: str) -> None:
    if name not in MEASURE_NOUNS:
        hint = suggestion(name, MEASURE_NOUNS)
        raise InputError(f"measure: {name!r} is no column that each member has{hint}")


def lacks_measure(members: xr.Dataset, name: str) -> bool:
    """Whether no member has a measure, such as CO2 where no unit has a rate of emission."""
    if name not in members:
        return True
    return bool(members[name].isnull().all() & members["cost_total"].notnull().any())


def _table_rows(
    trace: xr.Dataset, members: xr.Dataset, baseline: str | None, measure: str | None
) -> tuple[xr.Dataset, ChangeTable | None]:
    """The table's columns by setting and policy, and the changes among them, if any."""
    check_measure(name := measure or trace.attrs.get("measure", DEFAULT_MEASURE))
    if not sample_dims(members):
        if not varied_dims(trace):
            return members, None
        members, rows = members.expand_dims("seed"), members
    else:
        members = members if "seed" in members.dims else members.expand_dims("seed")
        draws = any(
            map(has_random_draws, filter(None, recorded_json(trace, "scenario").values.flat))
        )
        rows = _statistics_over_members(members, baseline)
        rows = rows.assign(loss_of_load(members, has_draws=draws))
    if not (reference := reference_of(trace)):
        return rows, None
    if lacks_measure(members, name):
        raise InputError(f"measure: this sweep has no {name}")
    columns = changes(members, reference, name)
    return rows.assign(columns), ChangeTable(name, COLUMNS[name].units, reference, columns, members)


def formatted_rows(
    table: pd.DataFrame, baseline: str | None, measure: str | None = None
) -> list[list[str]]:
    """The rows to display: each column's label, units and value under every policy.

    A column that no policy has is left out, as are the reference setting's changes of zero.
    """
    rows, measure = [], measure or DEFAULT_MEASURE
    is_reference = not table.filter(like="change").any(axis=None)
    for name, values in table.dropna(axis="columns", how="all").items():
        label, units, spec = COLUMNS[name]
        if name.startswith("change"):
            if is_reference:
                continue
            _, units, spec = COLUMNS[measure]
        cells = ("" if np.isnan(x) else format(x, f"z{spec}") for x in values)
        rows.append(
            [label.format(baseline=baseline, measure=MEASURE_NOUNS[measure]), units, *cells]
        )
    return rows


def rows_by_sweep_point(table: pd.DataFrame) -> Iterator[tuple[dict[str, object], pd.DataFrame]]:
    """Each combination of a sweep's varied values, with its rows of the table. A run has one."""
    keys = [name for name in table.index.names if name != "controller"]
    groups = table.reset_index(keys).groupby(keys, sort=False) if keys else [((), table)]
    for values, rows in groups:
        yield dict(zip(keys, values, strict=True)), rows.drop(columns=keys)


def measures(trace: xr.Dataset, baseline: str | None = None) -> xr.Dataset:
    """Each policy's cost and risk totals (the summary's columns), for a run or each sweep member.

    Also holds `hours`, `demand_mwh` and `cost_shed`. Reserve shortfall is priced only if all
    policies have the same requirement; otherwise one with a lower requirement would look better.
    """
    total = trace["cost_total"].compute()
    base = _baseline_cost(baseline_of(trace, baseline), total)
    sums = sums_over_time(trace)
    has_one_requirement = (first_identical_policy(trace, "reserve_required") == 0).all("controller")
    broken = sums["overload_mvah"], sums["reserve_shortfall_mwh"] * has_one_requirement
    violation = violation_cost(*broken, partial(_scenario_price, trace))
    columns = {name: _run_total(trace, trace[name]) for name in _RUN_COSTS if name in trace} | {
        "saving": base - total,
        "saving_percent": 100 * (base - total) / abs(base),
        "cost_shed": sums["load_shed_mwh"] * _scenario_price(trace, "lost_load"),
        "cost_violation": violation,
        "cost_adjusted": total + violation,
        "terminal_shortfall_mwh": _run_total(trace, trace["terminal_shortfall"]),
        "seconds_per_step": sums["seconds"] / sums["steps"],
    }
    if "cost_bids" in trace and (bids := _run_total(trace, trace["cost_bids"])).any():
        columns |= {"cost_bids": bids, "cost_operating": sums["cost_operating"] - bids}
    table = sums.assign(columns).reset_coords(drop=True).drop_vars(["seconds", "steps"])
    return table.where(total.notnull().variable) if is_sweep(trace) else table


def violation_cost(overload_mvah: Any, shortfall_mwh: Any, price: Callable[[str], Any]) -> Any:
    """Dollar penalty for overload and reserve shortfall. `price` looks up a key of [costs]."""
    return overload_mvah * price("overload") + shortfall_mwh * price("reserve_shortfall")


def _baseline_cost(baseline: str | None, cost: xr.DataArray) -> xr.DataArray:
    return (np.nan if baseline is None else cost.sel(controller=baseline, drop=True)) + 0 * cost


def _scenario_price(trace: xr.Dataset, name: str) -> xr.Variable:
    """The value of the scenario key `costs.NAME`, for each member of a sweep; NaN if it failed."""
    keys = recorded_json(trace, "scenario")
    prices = [json.loads(text)["costs"][name] if text else np.nan for text in keys.values.flat]
    return xr.Variable(keys.dims, np.reshape(prices, keys.shape))


def sums_over_time(trace: xr.Dataset) -> xr.Dataset:
    """Each policy's totals and maxima over the trace's steps. A large trace is read in parts."""
    splittable = [dim for dim in (*member_dims(trace), "time") if trace.sizes[dim] > 1]
    if trace["loading"].size + trace["voltage"].size <= MAX_CELLS_IN_MEMORY or not splittable:
        return _sums_and_maxima(trace)
    dim, half = splittable[0], trace.sizes[splittable[0]] // 2
    one, other = (sums_over_time(trace.isel({dim: at})) for at in (slice(half), slice(half, None)))
    if dim != "time":
        return xr.concat([one, other], dim, data_vars="all")
    if is_sweep(trace):  # A member may end before the second half.
        other = other.fillna(0)
    return (one + other).assign(
        {name: np.maximum(one[name], other[name]) for name in _MAX_COLUMNS if name in one}
    )


def _sums_and_maxima(trace: xr.Dataset) -> xr.Dataset:
    """Each policy's totals and maxima over time, for a trace small enough to hold in memory."""
    hours = (trace["step_minutes"] if is_sweep(trace) else trace.attrs["step_minutes"]) / 60
    voltage, loading, status = (trace[name].compute() for name in ("voltage", "loading", "status"))
    outside = np.maximum(trace["bus_min_pu"] - voltage, voltage - trace["bus_max_pu"])
    excursion = xr.DataArray(outside).clip(0).where(voltage > 0, 0)
    shed = violations.shed_mw(trace)
    overload = violations.overload_mva(loading, violations.rating_mva(trace))
    rates = {f"{name}_mwh": trace[name] for name in _POWERS_TO_INTEGRATE} | {
        "load_shed_mwh": shed,
        "loss_of_load_hours": shed > violations.NO_SHEDDING_MW,
        "overload_mvah": overload.sum("branch") + violations.over_limits_mw(trace),
        "voltage_excursion_puh": excursion,
        "storage_throughput_mwh": trace["discharge"],
        "demand_mwh": abs(trace["demand"]),
        "hours": status.notnull(),
    }
    amounts = {name: trace[name] for name in ("cost_operating", "cost_start", "cost_penalty")} | {
        "seconds": trace["solve_seconds"],
        "steps": status.notnull(),
        "fallback_steps": status == Status.FALLBACK,
    }
    columns = {name: _run_total(trace, values) for name, values in amounts.items()}
    columns |= {name: _run_total(trace, values) * hours for name, values in rates.items()}
    columns["co2_tonnes"] = trace["co2"].sum("time", min_count=1)
    columns["max_loading_percent"] = 100 * _run_maximum(trace, loading)
    columns["max_voltage_excursion_pu"] = _run_maximum(trace, excursion)
    return xr.Dataset(columns | _security_measures(trace)).reset_coords(drop=True)


def _security_measures(trace: xr.Dataset) -> dict[str, xr.DataArray]:
    """Insecure steps and peak post-contingency loading; NaN for a policy that reports neither."""
    if "contingency_loading" not in trace:
        return {}
    loading = trace["contingency_loading"]
    is_known = loading.notnull().any(["time", "branch"]) | (not trace.sizes["branch"])
    return {
        "insecure_steps": violations.is_insecure(trace).sum("time").where(is_known),
        "max_contingency_loading_percent": 100 * _run_maximum(trace, loading).where(is_known),
    }


def _time_and_device_dims(values: xr.DataArray) -> list[str]:
    return [dim for dim in ("time", "bus", "branch", "renewable", "storage") if dim in values.dims]


def _run_total(trace: xr.Dataset, values: xr.DataArray) -> xr.DataArray:
    """Sum over time and devices. In a sweep, NaN marks what a member lacks and is skipped."""
    return values.sum(_time_and_device_dims(values), skipna=is_sweep(trace))


def _run_maximum(trace: xr.Dataset, values: xr.DataArray) -> xr.DataArray:
    values = values.fillna(0) if is_sweep(trace) else values
    return values.reduce(np.max, _time_and_device_dims(values), initial=0)


def _statistics_over_members(table: xr.Dataset, baseline: str | None) -> xr.Dataset:
    """Reduce a sweep's measures over its seeds and spans: means, maxima, worst 5% and intervals.

    Savings are paired: each member is compared with the baseline on the same span and draws.
    """
    dims = sample_dims(table)
    count, paired = table["cost_total"].count(dims), savings(table, baseline)
    means = table.sum(dims, min_count=1) / count
    columns = {
        name: table[name].reduce(np.fmax.reduce, dims) for name in _MAX_COLUMNS if name in table
    } | {
        "saving_percent": 100
        * paired["saving"]
        / abs(_baseline_cost(baseline, means["cost_total"])),
        "fallback_steps": table["fallback_steps"].sum(dims).astype(int),
        "members": count,
        "failed": math.prod(table.sizes[dim] for dim in dims) - count,
    }
    for name in ("cost_total", "curtailment_mwh", "load_shed_mwh"):
        columns[f"{name}_worst5"] = xr.apply_ufunc(
            _mean_of_top_5_percent, table[name], input_core_dims=[dims], vectorize=True
        )
    return means.assign(columns).assign(paired)


def _mean_of_top_5_percent(values: Array) -> float:
    """The mean of the highest 5% of the values (at least one), ignoring NaN."""
    ranked = np.sort(values[~np.isnan(values)])
    worst = ranked[len(ranked) - math.ceil(len(ranked) / WORST_ONE_IN) :]
    return float(worst.mean()) if len(worst) else math.nan
