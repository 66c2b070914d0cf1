"""The comparison table, from the trace alone."""

import json
import math
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from gridmpc.results.comparison import Setting, margin, settings_in
from gridmpc.results.files import open_or_borrow
from gridmpc.results.policies import baseline_of, first_alike, recorded
from gridmpc.results.verdict import Verdict, verdict_on
from simulator.grid import Array
from simulator.protocol import Status
from simulator.trace.parameters import is_sweep, member_dims

CELLS_AT_ONCE = 200_000
"""A larger trace is read in pieces, so that one on disk need not fit in memory."""
WORST_ONE_IN = 20


class Column(NamedTuple):
    label: str
    units: str
    format: str = ",.0f"


COLUMNS = {
    "cost_total": Column("Total cost", "$"),
    "cost_total_worst5": Column("  worst 5%", "$"),
    "cost_operating": Column("  operating", "$"),
    "cost_bids": Column("  bids of served load", "$"),
    "cost_start": Column("  starts", "$"),
    "cost_penalty": Column("  shed and surplus", "$"),
    "cost_storage": Column("  stored energy used", "$"),
    "lower_bound": Column("Lower bound", "$"),
    "saving": Column("Saving against {baseline}", "$"),
    "saving_low": Column("  95% interval, from", "$"),
    "saving_high": Column("  95% interval, to", "$"),
    "saving_percent": Column("  as a share", "%", ".2f"),
    "cost_adjusted": Column("Cost with violations", "$"),
    "cost_violation": Column("  overload and reserve", "$"),
    "curtailment_mwh": Column("Curtailment", "MWh", ",.1f"),
    "curtailment_mwh_worst5": Column("  worst 5%", "MWh", ",.1f"),
    "load_shed_mwh": Column("Load shed", "MWh", ",.1f"),
    "load_shed_mwh_worst5": Column("  worst 5%", "MWh", ",.1f"),
    "surplus_mwh": Column("Surplus", "MWh", ",.1f"),
    "losses_mwh": Column("Losses", "MWh", ",.1f"),
    "overload_mvah": Column("Overload", "MVA h", ",.1f"),
    "max_loading_percent": Column("  highest loading", "%", ".1f"),
    "insecure_steps": Column("Insecure steps", ""),
    "max_contingency_loading_percent": Column("  highest after an outage", "%", ".1f"),
    "voltage_excursion_puh": Column("Voltage excursions", "p.u. h", ".3f"),
    "max_voltage_excursion_pu": Column("  largest", "p.u.", ".4f"),
    "reserve_shortfall_mwh": Column("Reserve shortfall", "MWh", ",.1f"),
    "storage_throughput_mwh": Column("Storage throughput", "MWh", ",.1f"),
    "terminal_shortfall_mwh": Column("  short of terminal level", "MWh", ",.1f"),
    "co2_tonnes": Column("CO2", "t"),
    "seconds_per_step": Column("Time per step", "s", ".3f"),
    "fallback_steps": Column("Steps that fell back", ""),
    "members": Column("Members", ""),
    "failed": Column("  failed, and left out", ""),
}
_WHOLE_RUN = ("cost_total", "cost_storage", "lower_bound")
_ENERGIES = ("curtailment", "load_shed", "surplus", "losses", "reserve_shortfall")
_LARGEST = ("max_loading_percent", "max_voltage_excursion_pu", "max_contingency_loading_percent")
INSECURE_SHARE = 1e-3
"""Of its limit, by which a branch must be over after an outage for the step to count."""


class Results(NamedTuple):
    """All that is worked out from a trace for its table and its report."""

    trace: xr.Dataset
    baseline: str | None
    members: xr.Dataset
    """The trace's `measures`."""
    settings: list[Setting]
    verdict: Verdict
    table: pd.DataFrame


def summary(trace: xr.Dataset | str | Path, *, baseline: str | None = None) -> pd.DataFrame:
    """One row for each policy: its costs, its saving against the baseline, and what was at risk.

    `trace` is a dataset or the path of one. A sweep has such rows for each combination of varied
    values, with statistics over the seeds. `baseline` is a policy's label; by default it is the
    one that the run was given, else `uc-gsf`, else the first. The frame's `attrs` hold that label
    as "baseline", and a list of sentences as "verdict".

        table = gridmpc.summary("day.nc", baseline="dc")
        print(table["saving"], table.attrs["verdict"][0])
    """
    with open_or_borrow(trace) as dataset:
        return results_of(dataset, baseline).table


def results_of(trace: xr.Dataset, baseline: str | None = None) -> Results:
    baseline = baseline_of(trace, baseline)
    members = measures(trace, baseline)
    settings = list(settings_in(trace, members))
    verdict = verdict_on(trace, settings, baseline)
    rows = _over_seeds(members, baseline) if "seed" in members.dims else members
    order = [*(dim for dim in member_dims(trace) if dim != "seed"), "controller"]
    table = rows[[name for name in COLUMNS if name in rows]].to_dataframe(order)
    table.attrs = {"baseline": baseline, "verdict": verdict.lines}
    return Results(trace, baseline, members, settings, verdict, table)


def formatted_rows(table: pd.DataFrame, baseline: str | None) -> list[list[str]]:
    """The rows to display: each measure's label, units and value under every policy.

    A measure that no policy has is left out.
    """
    rows = []
    for name, values in table.dropna(axis="columns", how="all").items():
        label, units, spec = COLUMNS[name]
        cells = ("" if np.isnan(x) else format(x, f"z{spec}") for x in values)
        rows.append([label.format(baseline=baseline), units, *cells])
    return rows


def rows_by_setting(table: pd.DataFrame) -> Iterator[tuple[dict[str, object], pd.DataFrame]]:
    """Each combination of a sweep's varied values, with its rows of the table. A run has one."""
    keys = [name for name in table.index.names if name != "controller"]
    for values, rows in (
        table.reset_index(keys).groupby(keys, sort=False) if keys else [((), table)]
    ):
        yield dict(zip(keys, values, strict=True)), rows.drop(columns=keys)


def measures(trace: xr.Dataset, baseline: str | None = None) -> xr.Dataset:
    """The table's columns, along `controller` and any dimension that a sweep adds.

    `hours` and `demand_mwh` come with them, as the scale of the run. Missing reserve has a price
    only if all policies must hold the same, or one that asks less of itself would look better.
    """
    total = trace["cost_total"].compute()
    base = _cost_of(baseline_of(trace, baseline), total)
    sums = sums_over_time(trace)
    has_one_requirement = (first_alike(trace, "reserve_required") == 0).all("controller")
    broken = sums["overload_mvah"], sums["reserve_shortfall_mwh"] * has_one_requirement
    violation = violation_cost(*broken, partial(_price, trace))
    columns = {name: _sum(trace, trace[name]) for name in _WHOLE_RUN if name in trace} | {
        "saving": base - total,
        "saving_percent": 100 * (base - total) / abs(base),
        "cost_violation": violation,
        "cost_adjusted": total + violation,
        "terminal_shortfall_mwh": _sum(trace, trace["terminal_shortfall"]),
        "seconds_per_step": sums["seconds"] / sums["steps"],
    }
    if "cost_bids" in trace and (bids := _sum(trace, trace["cost_bids"])).any():
        columns |= {"cost_bids": bids, "cost_operating": sums["cost_operating"] - bids}
    table = sums.assign(columns).reset_coords(drop=True).drop_vars(["seconds", "steps"])
    return table.where(total.notnull().variable) if is_sweep(trace) else table


def overload_mva(loading: Any, rating_mva: Any) -> Any:
    """Of arrays, or of a trace's variables. An unlimited branch has a loading of 0."""
    return (loading - 1).clip(0) * rating_mva.clip(max=np.finfo(float).max)


def violation_cost(overload_mvah: Any, shortfall_mwh: Any, price: Callable[[str], Any]) -> Any:
    """`price` gives a key of [costs]."""
    return overload_mvah * price("overload") + shortfall_mwh * price("reserve_shortfall")


def _cost_of(baseline: str | None, cost: xr.DataArray) -> xr.DataArray:
    return (np.nan if baseline is None else cost.sel(controller=baseline, drop=True)) + 0 * cost


def _price(trace: xr.Dataset, name: str) -> xr.Variable:
    """The key `costs.NAME`; in a sweep, each member's own. A failed member has no keys."""
    keys = recorded(trace, "scenario")
    prices = [json.loads(text)["costs"][name] if text else np.nan for text in keys.values.flat]
    return xr.Variable(keys.dims, np.reshape(prices, keys.shape))


def sums_over_time(trace: xr.Dataset) -> xr.Dataset:
    """Those of the `measures` that need no more than a stretch of steps. It is read in pieces."""
    splittable = [dim for dim in (*member_dims(trace), "time") if trace.sizes[dim] > 1]
    if trace["loading"].size + trace["voltage"].size <= CELLS_AT_ONCE or not splittable:
        return _over_time(trace)
    dim, half = splittable[0], trace.sizes[splittable[0]] // 2
    one, other = (sums_over_time(trace.isel({dim: at})) for at in (slice(half), slice(half, None)))
    if dim != "time":
        return xr.concat([one, other], dim, data_vars="all")
    if is_sweep(trace):  # A member may end before the second half.
        other = other.fillna(0)
    return (one + other).assign(
        {name: np.maximum(one[name], other[name]) for name in _LARGEST if name in one}
    )


def _over_time(trace: xr.Dataset) -> xr.Dataset:
    """Sums and maxima, which can be joined across stretches of time."""
    hours = (trace["step_minutes"] if is_sweep(trace) else trace.attrs["step_minutes"]) / 60
    voltage, loading, status = (trace[name].compute() for name in ("voltage", "loading", "status"))
    outside = np.maximum(trace["bus_min_pu"] - voltage, voltage - trace["bus_max_pu"])
    excursion = xr.DataArray(outside).clip(0).where(voltage > 0, 0)
    rates = {f"{name}_mwh": trace[name] for name in _ENERGIES} | {
        "overload_mvah": overload_mva(loading, trace["branch_rating_mva"]),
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
    columns = {name: _sum(trace, values) for name, values in amounts.items()}
    columns |= {name: _sum(trace, values) * hours for name, values in rates.items()}
    columns["co2_tonnes"] = trace["co2"].sum("time", min_count=1)
    columns["max_loading_percent"] = 100 * _largest(trace, loading)
    columns["max_voltage_excursion_pu"] = _largest(trace, excursion)
    return xr.Dataset(columns | _security(trace)).reset_coords(drop=True)


def _security(trace: xr.Dataset) -> dict[str, xr.DataArray]:
    """NaN for a policy that does not report it."""
    if "contingency_loading" not in trace:
        return {}
    loading, limit = trace["contingency_loading"], trace["branch_rating_mva"]
    limit = trace["branch_emergency_mva"].fillna(limit)
    is_insecure = trace["contingency_overload"] > INSECURE_SHARE * limit
    is_known = loading.notnull().any(["time", "branch"]) | (not trace.sizes["branch"])
    return {
        "insecure_steps": is_insecure.any("branch").sum("time").where(is_known),
        "max_contingency_loading_percent": 100 * _largest(trace, loading).where(is_known),
    }


def _within_a_run(values: xr.DataArray) -> list[str]:
    return [dim for dim in ("time", "bus", "branch", "renewable", "storage") if dim in values.dims]


def _sum(trace: xr.Dataset, values: xr.DataArray) -> xr.DataArray:
    """In a sweep, NaN stands for a step or a device that the member does not have."""
    return values.sum(_within_a_run(values), skipna=is_sweep(trace))


def _largest(trace: xr.Dataset, values: xr.DataArray) -> xr.DataArray:
    values = values.fillna(0) if is_sweep(trace) else values
    return values.reduce(np.max, _within_a_run(values), initial=0)


def _over_seeds(table: xr.Dataset, baseline: str | None) -> xr.Dataset:
    """Means, but for the maxima and the count of fallbacks.

    Each seed's saving is against the baseline on the same draws.
    """
    count, saving = table["cost_total"].count("seed"), table["saving"]
    means = table.sum("seed", min_count=1) / count
    variance = ((saving - means["saving"]) ** 2).sum("seed") / (count - 1).where(count > 1)
    columns = {
        name: table[name].reduce(np.fmax.reduce, "seed") for name in _LARGEST if name in table
    } | {
        "saving_low": means["saving"] - margin(variance, count),
        "saving_high": means["saving"] + margin(variance, count),
        "saving_percent": 100 * means["saving"] / abs(_cost_of(baseline, means["cost_total"])),
        "fallback_steps": table["fallback_steps"].sum("seed").astype(int),
        "members": count,
        "failed": table.sizes["seed"] - count,
    }
    for name in ("cost_total", "curtailment_mwh", "load_shed_mwh"):
        columns[f"{name}_worst5"] = xr.apply_ufunc(
            _mean_of_worst, table[name], input_core_dims=[["seed"]], vectorize=True
        )
    return means.assign(columns)


def _mean_of_worst(values: Array) -> float:
    """Of the highest twentieth, rounded up to whole members."""
    ranked = np.sort(values[~np.isnan(values)])
    worst = ranked[len(ranked) - math.ceil(len(ranked) / WORST_ONE_IN) :]
    return float(worst.mean()) if len(worst) else math.nan
