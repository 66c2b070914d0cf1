"""A sweep's paired differences: each setting against the reference, and each policy's saving."""

import json
from collections.abc import Mapping
from typing import Any

import xarray as xr

from gridmpc.results.intervals import interval_of, unseen_share
from simulator.trace.parameters import SAMPLE_DIMS, varied_dims

DEFAULT_MEASURE = "cost_total"
PRECISION_OF_RESULTS = 1e-5
"""The share of a result that the solvers' tolerances leave in doubt. It widens every change."""
SHEDDING_IN = {
    "cost_total": "cost_shed",
    "cost_adjusted": "cost_shed",
    "cost_penalty": "cost_shed",
    "load_shed_mwh": "load_shed_mwh",
    "loss_of_load_hours": "loss_of_load_hours",
}
"""For each measure that shed load is part of, the measure of that part."""
MOST_OF = {"load_shed_mwh": "demand_mwh", "loss_of_load_hours": "hours"}
"""For each measure of shed load, the measure that it could reach at worst."""


def reference_of(sweep: xr.Dataset) -> dict[str, Any]:
    """The reference setting: the first value that was given for each varied key, or else, if that
    is not in the dataset, the first that is."""
    stated = json.loads(sweep.attrs.get("reference", "{}"))
    labels = {dim: sweep[dim].values.tolist() for dim in varied_dims(sweep)}
    return {dim: stated[dim] if stated.get(dim) in own else own[0] for dim, own in labels.items()}


def changes(members: xr.Dataset, reference: Mapping[str, Any], measure: str) -> xr.Dataset:
    """The mean change of a measure from the reference setting, by setting and policy, with its
    interval. For a cost, that is also given without shed load. `members` holds the measures."""
    base = members.sel(reference, drop=True)
    whole = members[measure] - base[measure]
    part = SHEDDING_IN.get(measure)
    shedding = members[part] - base[part] if part else 0 * whole
    dims, has_spans = sample_dims(members), members.sizes.get("span", 1) > 1
    is_other = xr.ones_like(whole.count(dims), bool)
    is_other.loc[dict(reference)] = False
    doubt = PRECISION_OF_RESULTS * abs(base[measure]).mean(dims)
    if measure in MOST_OF:
        doubt = doubt + _unseen(whole, base[MOST_OF[measure]])
    found = {"change": (whole, shedding)}
    if part == "cost_shed" and (abs(shedding) > 0).any():
        found["change_without_shed"] = whole - shedding, 0 * whole
    columns = {}
    for name, (values, rare) in found.items():
        mean, low, high = mean_with_interval(values, rare)
        if not has_spans:  # Seeds that draw nothing, in either setting, are one run.
            is_drawn = members["cost_total"].max(dims) > members["cost_total"].min(dims)
            is_drawn = is_drawn | is_drawn.sel(reference, drop=True)
            low, high = low.where(is_drawn | ~is_other), high.where(is_drawn | ~is_other)
        columns[name] = mean
        columns[f"{name}_low"], columns[f"{name}_high"] = (
            low - doubt * is_other,
            high + doubt * is_other,
        )
    return xr.Dataset(columns)


def _unseen(values: xr.DataArray, most: xr.DataArray) -> xr.DataArray:
    """How large a mean of rare events could still be where no span or seed had any; else 0."""
    dims = [dim for dim in SAMPLE_DIMS if dim in values.dims]
    has_spans = values.sizes.get("span", 1) > 1
    count = values.notnull().any("seed").sum("span") if has_spans else values.count(dims)
    share: xr.DataArray = xr.apply_ufunc(unseen_share, count.clip(1), vectorize=True)
    return share * most.mean(dims) * ~(abs(values) > 0).any(dims)


def loss_of_load(members: xr.Dataset, *, has_draws: bool) -> dict[str, xr.DataArray]:
    """The ends of the interval of the mean `loss_of_load_hours`, by setting and policy."""
    hours, dims = members["loss_of_load_hours"], sample_dims(members)
    own, has_spans = hours, hours.sizes.get("span", 1) > 1
    if not has_spans:  # Seeds then get the interval of rare events, as spans do.
        own = hours.squeeze(dims[1:], drop=True).rename(seed="span").expand_dims("seed")
    _, low, high = mean_with_interval(own, own)
    most = members["hours"]
    high = (high + _unseen(hours, most)).clip(max=most.max(dims))
    ends = {"loss_of_load_hours_low": low.clip(0), "loss_of_load_hours_high": high}
    return {name: end.where(has_spans or has_draws) for name, end in ends.items()}


def savings(members: xr.Dataset, baseline: str | None) -> xr.Dataset:
    """Each policy's mean saving against the baseline, by setting, with its interval."""
    shed = members["cost_shed"]
    shedding = 0 * shed if baseline is None else shed.sel(controller=baseline, drop=True) - shed
    names = "saving", "saving_low", "saving_high"
    return xr.Dataset(
        dict(zip(names, mean_with_interval(members["saving"], shedding), strict=True))
    )


def mean_with_interval(
    differences: xr.DataArray, shedding: xr.DataArray
) -> tuple[xr.DataArray, ...]:
    """The mean over spans and seeds, and the lower and upper ends of its interval."""
    arrays = [
        x if "span" in x.dims else x.expand_dims("span")
        for x in xr.broadcast(differences, shedding)
    ]
    return tuple(
        xr.apply_ufunc(
            interval_of,
            *arrays,
            input_core_dims=[["span", "seed"]] * 2,
            output_core_dims=[[]] * 3,
            vectorize=True,
        )
    )


def sample_dims(members: xr.Dataset) -> list[str]:
    return [dim for dim in SAMPLE_DIMS if dim in members.dims]
