"""Shed load and broken limits in each step, from a trace of this or an earlier release."""

from typing import Any

import numpy as np
import xarray as xr

from simulator.operation.limits import limit_excess_mw, rated_bounds_mw
from simulator.operation.window import after_outage_mva

NO_SHEDDING_MW = 1e-5
INSECURE_OVERLOAD_FRACTION = 1e-3
"""A step is insecure if a post-contingency flow exceeds its limit by more than this fraction."""


def shed_mw(trace: xr.Dataset) -> xr.DataArray:
    """The load that was shed in each step, with the draws that stores did not meet."""
    shed = trace["load_shed"].sum("bus", min_count=1)
    return shed + trace["unmet_draw"].sum("storage") if "unmet_draw" in trace else shed


def rating_mva(trace: xr.Dataset) -> xr.DataArray:
    """Each branch's rating, which is by step if any has a series."""
    constant = trace["branch_rating_mva"]
    return trace["branch_rating"].fillna(constant) if "branch_rating" in trace else constant


def overload_mva(loading: Any, rating_mva: Any) -> Any:
    """Branch flow above its rating, in MVA, for NumPy or xarray input. Unrated branches give 0."""
    return (loading - 1).clip(0) * rating_mva.clip(max=np.finfo(float).max)


def bounds_of_limits_mw(trace: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """The lowest and highest sum of each [limit.NAME]."""
    given = trace["limit_min_mw"], trace["limit_max_mw"], trace.get("limit_rating", np.nan)
    low, high = xr.apply_ufunc(rated_bounds_mw, *given, output_core_dims=[[], []])
    return low, high


def over_limits_mw(trace: xr.Dataset) -> xr.DataArray | float:
    """How far all the [limit.NAME] together were exceeded in each step."""
    if not trace.sizes.get("limit"):
        return 0.0
    excess: xr.DataArray = limit_excess_mw(trace["limit_flow"], *bounds_of_limits_mw(trace))
    return excess.sum("limit")


def is_insecure(trace: xr.Dataset) -> xr.DataArray:
    """Whether some contingency would overload a branch in a step, or leave the units short."""
    ratings = rating_mva(trace), trace["branch_rating_mva"], trace["branch_emergency_mva"]
    limit = xr.apply_ufunc(after_outage_mva, *ratings)
    found = (trace["contingency_overload"] > INSECURE_OVERLOAD_FRACTION * limit).any("branch")
    if "contingency_shortfall" in trace:
        allowed = INSECURE_OVERLOAD_FRACTION * trace["generator_max_mw"].max("generator")
        found = found | (trace["contingency_shortfall"] > allowed)
    return xr.DataArray(found)
