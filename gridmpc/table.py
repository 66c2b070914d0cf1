"""The comparison table, from the trace alone."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from simulator.protocol import Status
from simulator.trace.parameters import step_hours_of

BASELINE = "uc-gsf"


class Column(NamedTuple):
    label: str
    units: str
    format: str = ",.0f"


COLUMNS = {
    "cost_total": Column("Total cost", "$"),
    "cost_operating": Column("  operating", "$"),
    "cost_start": Column("  starts", "$"),
    "cost_penalty": Column("  shed and surplus", "$"),
    "cost_storage": Column("  stored energy used", "$"),
    "lower_bound": Column("Lower bound", "$"),
    "saving": Column(f"Saving against {BASELINE}", "$"),
    "saving_percent": Column("  as a share", "%", ".2f"),
    "curtailment_mwh": Column("Curtailment", "MWh", ",.1f"),
    "load_shed_mwh": Column("Load shed", "MWh", ",.1f"),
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
}


def summary(trace: xr.Dataset) -> pd.DataFrame:
    """One row for each controller: costs, the saving against `uc-gsf`, and what was at risk."""
    return measures(trace).to_dataframe()


def measures(trace: xr.Dataset) -> xr.Dataset:
    """The table's columns, along `controller` and any dimension that a sweep adds."""
    hours, total = step_hours_of(trace), trace["cost_total"]
    rating = trace["branch_rating_mva"].where(np.isfinite(trace["branch_rating_mva"]), 0)
    voltage, excess = trace["voltage"], (trace["loading"] - 1).clip(0)
    outside = np.maximum(trace["bus_min_pu"] - voltage, voltage - trace["bus_max_pu"])
    excursion = xr.DataArray(outside).clip(0).where(voltage > 0, 0)
    baseline = (
        total.sel(controller=BASELINE, drop=True) if BASELINE in total["controller"] else np.nan
    )
    columns = {name: _sum(trace[name]) for name in COLUMNS if name in trace} | {
        "saving": baseline - total,
        "saving_percent": 100 * (baseline - total) / abs(baseline + 0 * total),
        "overload_mvah": _sum(excess * rating) * hours,
        "max_loading_percent": 100 * _largest(trace["loading"]),
        "voltage_excursion_puh": _sum(excursion) * hours,
        "max_voltage_excursion_pu": _largest(excursion),
        "storage_throughput_mwh": _sum(trace["discharge"]) * hours,
        "terminal_shortfall_mwh": _sum(trace["terminal_shortfall"]),
        "co2_tonnes": _sum(trace["co2"]),
        "seconds_per_step": trace["solve_seconds"].mean("time"),
        "fallback_steps": _sum(trace["status"] == Status.FALLBACK),
    }
    for name in ("curtailment", "load_shed", "surplus", "losses", "reserve_shortfall"):
        columns[f"{name}_mwh"] = _sum(trace[name]) * hours
    return xr.Dataset({name: columns[name] for name in COLUMNS if name in columns})


def _within_a_run(values: xr.DataArray) -> list[str]:
    return [dim for dim in ("time", "bus", "branch", "renewable", "storage") if dim in values.dims]


def _sum(values: xr.DataArray) -> xr.DataArray:
    return values.sum(_within_a_run(values), skipna=False)


def _largest(values: xr.DataArray) -> xr.DataArray:
    return values.reduce(np.max, _within_a_run(values), initial=0)
