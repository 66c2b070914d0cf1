"""A lower bound on the cost that any controller could have achieved, from a trace alone."""

from pathlib import Path

import numpy as np
import xarray as xr

from controllers.blocks.cliques import CliqueFinder, branch_pairs, chordal_cliques
from controllers.planning.lower_bound.whole import lower_bound_of
from controllers.solvers.conic import CONIC_OPTIMAL_GAP
from gridmpc.results.files import open_lazily
from gridmpc.results.members import require_single_run
from gridmpc.results.policies import first_identical_policy
from simulator.errors import InfeasibleError, InputError, SolveError, warn
from simulator.trace.variables import attributes

__all__ = ["bound"]

COVERS = {"soc": branch_pairs, "sdp": chordal_cliques}
ROUNDING_TOLERANCE = 1e-6
"""The fraction by which rounding may put a run's cost below the lower bound."""
PLAN_VARIABLES = (
    *("committed", "price_planned"),
    *("generator_initial_hours", "generator_initial_mw", "storage_initial_mwh"),
)
"""What the bound takes from a policy: its commitment, its price of stored energy, and the state in
which a warm-up left it."""
INCONSISTENT_TRACE = (
    "the trace's runs do not fit its own grid and cost rules, so there is no lower bound"
)


def bound(trace: xr.Dataset | str | Path, *, relaxation: str = "soc") -> xr.Dataset:
    """A lower bound on `cost_total` with hindsight of the actuals, under each policy's commitment.

    `trace` is a dataset or the path of one: a run, an `opf`, or one member of a sweep.
    `relaxation` is "soc" or the tighter and slower "sdp". The result holds `lower_bound` and its
    `tolerance`, and each policy's `cost_total`, `distance` and `distance_percent`. The first two
    lie along `controller` only where the trace's `committed` does.

        print(gridmpc.bound("day.nc")["distance_percent"].to_series())
    """
    if relaxation not in COVERS:
        raise InputError(f"there is no relaxation {relaxation!r}; choose soc or sdp")
    if not isinstance(trace, xr.Dataset):
        with open_lazily(trace) as opened:
            return bound(opened, relaxation=relaxation)
    name = trace.encoding.get("source", "the trace")
    if "seam" in trace and trace["seam"].any():
        raise InputError(
            f"{name}: a lower bound needs an unbroken run, and this one was split into pieces"
        )
    if "shunt_mvar" in trace:
        raise InputError(
            f"{name}: a lower bound needs taps and shunts fixed as in the case; run it with "
            "plant.regulators = false"
        )
    try:
        trace = require_single_run(trace, name, "lower bound")
        lower, tolerance = _bounds_by_policy(trace, COVERS[relaxation])
    except KeyError as error:
        cause = str(error.args[0]).partition(". ")[0]
        raise InputError(f"{name}: a lower bound needs a whole gridmpc trace ({cause})") from None
    except InfeasibleError:
        raise SolveError(INCONSISTENT_TRACE) from None
    if (tolerance > CONIC_OPTIMAL_GAP * np.maximum(abs(lower), 1)).any():
        warn(
            "the solve ended inaccurately; the bound holds, and the relaxation's value may be up "
            f"to ${float(tolerance.max()):,.2f} higher"
        )
    cost = trace["cost_total"].reset_coords(drop=True)
    return _bound_dataset(cost, lower, tolerance).assign_attrs(relaxation=relaxation)


def _bounds_by_policy(trace: xr.Dataset, cover: CliqueFinder) -> tuple[xr.DataArray, xr.DataArray]:
    """The lower bound and its tolerance. Policies with the same day-ahead plan share one solve."""
    first = first_identical_policy(trace, *PLAN_VARIABLES).values
    found = np.empty((len(first), 2))
    for leader in np.unique(first):
        own = trace.isel(controller=leader)
        plan = {name: own[name].variable for name in PLAN_VARIABLES if name in own}
        alike = trace.isel(controller=first == leader).assign(plan)
        found[first == leader] = _checked_bound(alike, cover)
    lower, tolerance = (xr.DataArray(column, dims="controller") for column in found.T)
    if "controller" in trace["committed"].dims:
        return lower, tolerance
    lowest = found[:, 0].argmin()
    return lower[lowest], tolerance[lowest]


def _checked_bound(trace: xr.Dataset, cover: CliqueFinder) -> tuple[float, float]:
    lower, tolerance = lower_bound_of(trace, cover)
    cheapest = float(trace["cost_total"].min())
    if lower > cheapest + ROUNDING_TOLERANCE * max(abs(cheapest), 1):
        raise SolveError(
            f"{INCONSISTENT_TRACE}: ${lower:,.2f} is more than a run's ${cheapest:,.2f}"
        )
    return min(lower, cheapest), tolerance


def _bound_dataset(cost: xr.DataArray, lower: xr.DataArray, tolerance: xr.DataArray) -> xr.Dataset:
    distance = cost - lower
    columns = {
        "lower_bound": (lower, "$", "lower bound on total cost, given the commitment"),
        "tolerance": (tolerance, "$", "how far the relaxation's value may lie above the bound"),
        "cost_total": (cost, "$", "total cost"),
        "distance": (distance, "$", "total cost above the bound"),
        "distance_percent": (100 * distance / abs(cost), "%", "distance as a share of total cost"),
    }
    return xr.Dataset(
        {
            name: xr.DataArray(values).assign_attrs(attributes(units, meaning))
            for name, (values, units, meaning) in columns.items()
        }
    )
