"""The comparison table, from the trace alone."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from gridmpc.results.files import open_lazily
from simulator.errors import InputError
from simulator.grid import Array
from simulator.protocol import Status
from simulator.trace.parameters import is_sweep, member_dims

BASELINE = "uc-gsf"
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
    "cost_start": Column("  starts", "$"),
    "cost_penalty": Column("  shed and surplus", "$"),
    "cost_storage": Column("  stored energy used", "$"),
    "lower_bound": Column("Lower bound", "$"),
    "saving": Column(f"Saving against {BASELINE}", "$"),
    "saving_low": Column("  95% interval, from", "$"),
    "saving_high": Column("  95% interval, to", "$"),
    "saving_percent": Column("  as a share", "%", ".2f"),
    "curtailment_mwh": Column("Curtailment", "MWh", ",.1f"),
    "curtailment_mwh_worst5": Column("  worst 5%", "MWh", ",.1f"),
    "load_shed_mwh": Column("Load shed", "MWh", ",.1f"),
    "load_shed_mwh_worst5": Column("  worst 5%", "MWh", ",.1f"),
    "surplus_mwh": Column("Surplus", "MWh", ",.1f"),
    "losses_mwh": Column("Losses", "MWh", ",.1f"),
    "overload_mvah": Column("Overload", "MVA h", ",.1f"),
    "max_loading_percent": Column("  highest loading", "%", ".1f"),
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
_LARGEST = ("max_loading_percent", "max_voltage_excursion_pu")


def summary(trace: xr.Dataset | str | Path) -> pd.DataFrame:
    """One row for each controller: costs, the saving against `uc-gsf`, and what was at risk.

    A sweep has such rows for each combination of varied values, with statistics over the seeds.
    """
    if not isinstance(trace, xr.Dataset):
        with open_lazily(trace) as opened:
            return summary(opened)
    table = measures(trace)
    if "seed" in table.dims:
        table = _over_seeds(table)
    order = [*(dim for dim in member_dims(trace) if dim != "seed"), "controller"]
    return table[[name for name in COLUMNS if name in table]].to_dataframe(order)


def measures(trace: xr.Dataset) -> xr.Dataset:
    """The table's columns, along `controller` and any dimension that a sweep adds."""
    if "controller" not in trace.dims:
        raise InputError("the trace has no controller dimension; select with a list of names")
    total = trace["cost_total"].compute()
    baseline = _baseline(total)
    sums = _in_pieces(trace)
    columns = {name: _sum(trace, trace[name]) for name in _WHOLE_RUN if name in trace} | {
        "saving": baseline - total,
        "saving_percent": 100 * (baseline - total) / abs(baseline),
        "terminal_shortfall_mwh": _sum(trace, trace["terminal_shortfall"]),
        "seconds_per_step": sums["seconds"] / sums["steps"],
    }
    table = sums.assign(columns).reset_coords(drop=True)
    table = table[[name for name in COLUMNS if name in table]]
    return table.where(total.notnull().variable) if is_sweep(trace) else table


def _baseline(cost: xr.DataArray) -> xr.DataArray:
    has_one = BASELINE in cost["controller"]
    return (cost.sel(controller=BASELINE, drop=True) if has_one else np.nan) + 0 * cost


def _in_pieces(trace: xr.Dataset) -> xr.Dataset:
    splittable = [dim for dim in (*member_dims(trace), "time") if trace.sizes[dim] > 1]
    if trace["loading"].size + trace["voltage"].size <= CELLS_AT_ONCE or not splittable:
        return _over_time(trace)
    dim, half = splittable[0], trace.sizes[splittable[0]] // 2
    one, other = (_in_pieces(trace.isel({dim: at})) for at in (slice(half), slice(half, None)))
    if dim != "time":
        return xr.concat([one, other], dim, data_vars="all")
    if is_sweep(trace):  # A member may end before the second half.
        other = other.fillna(0)
    return (one + other).assign({name: np.maximum(one[name], other[name]) for name in _LARGEST})


def _over_time(trace: xr.Dataset) -> xr.Dataset:
    """Sums and maxima, which can be joined across stretches of time."""
    hours = (trace["step_minutes"] if is_sweep(trace) else trace.attrs["step_minutes"]) / 60
    rating = trace["branch_rating_mva"].where(np.isfinite(trace["branch_rating_mva"]), 0)
    voltage, loading, status = (trace[name].compute() for name in ("voltage", "loading", "status"))
    outside = np.maximum(trace["bus_min_pu"] - voltage, voltage - trace["bus_max_pu"])
    excursion = xr.DataArray(outside).clip(0).where(voltage > 0, 0)
    rates = {f"{name}_mwh": trace[name] for name in _ENERGIES} | {
        "overload_mvah": (loading - 1).clip(0) * rating,
        "voltage_excursion_puh": excursion,
        "storage_throughput_mwh": trace["discharge"],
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
    return xr.Dataset(columns).reset_coords(drop=True)


def _within_a_run(values: xr.DataArray) -> list[str]:
    return [dim for dim in ("time", "bus", "branch", "renewable", "storage") if dim in values.dims]


def _sum(trace: xr.Dataset, values: xr.DataArray) -> xr.DataArray:
    """In a sweep, NaN stands for a step or a device that the member does not have."""
    return values.sum(_within_a_run(values), skipna=is_sweep(trace))


def _largest(trace: xr.Dataset, values: xr.DataArray) -> xr.DataArray:
    values = values.fillna(0) if is_sweep(trace) else values
    return values.reduce(np.max, _within_a_run(values), initial=0)


def _over_seeds(table: xr.Dataset) -> xr.Dataset:
    """Means, but for the maxima and the count of fallbacks.

    Each seed's saving is against the baseline on the same draws. With n seeds, the interval is

        mean +- t(0.975, n - 1) * standard deviation / sqrt(n)
    """
    from scipy.special import stdtrit

    count, saving = table["cost_total"].count("seed"), table["saving"]
    means = table.sum("seed", min_count=1) / count
    variance = ((saving - means["saving"]) ** 2).sum("seed") / (count - 1).where(count > 1)
    margin = stdtrit(count - 1, 0.975) * np.sqrt(variance / count)
    columns = {name: table[name].reduce(np.fmax.reduce, "seed") for name in _LARGEST} | {
        "saving_low": means["saving"] - margin,
        "saving_high": means["saving"] + margin,
        "saving_percent": 100 * means["saving"] / abs(_baseline(means["cost_total"])),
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
