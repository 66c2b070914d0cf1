"""A floor under what any controller could have paid, from a trace alone."""

from pathlib import Path

import numpy as np
import xarray as xr

from controllers.blocks.cliques import Cover, branch_pairs, chordal_cliques
from controllers.planning.lower_bound.whole import floor_of
from controllers.solvers.conic import CLOSE_GAP
from gridmpc.results.files import open_lazily
from gridmpc.results.members import one_whole_run
from gridmpc.results.policies import first_alike
from simulator.errors import InfeasibleError, InputError, SolveError, warn
from simulator.trace.variables import attributes

__all__ = ["bound"]

COVERS = {"soc": branch_pairs, "sdp": chordal_cliques}
ROUNDING = 1e-6
"""The share of a cost by which rounding in a trace can put it under the floor."""
PLAN = ("committed", "price_planned")
"""What a floor takes from a policy's plan: the units that are on, and stored energy's price."""
MISFIT = "the trace's runs do not fit its own grid and cost rules, so there is no floor for them"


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
            f"{name}: a floor needs an unbroken run, and this one was split into pieces"
        )
    if "shunt_mvar" in trace:
        raise InputError(
            f"{name}: a floor needs taps and shunts that stay as they are stored; run it with "
            "plant.regulators = false"
        )
    try:
        trace = one_whole_run(trace, name, "floor")
        floor, tolerance = _floors(trace, COVERS[relaxation])
    except KeyError as error:
        cause = str(error.args[0]).partition(". ")[0]
        raise InputError(f"{name}: a floor needs a whole gridmpc trace ({cause})") from None
    except InfeasibleError:
        raise SolveError(MISFIT) from None
    if (tolerance > CLOSE_GAP * np.maximum(abs(floor), 1)).any():
        warn(
            "the solve ended inaccurately; the floor holds, and the relaxation's value may be up "
            f"to ${float(tolerance.max()):,.2f} higher"
        )
    cost = trace["cost_total"].reset_coords(drop=True)
    return _table(cost, floor, tolerance).assign_attrs(relaxation=relaxation)


def _floors(trace: xr.Dataset, cover: Cover) -> tuple[xr.DataArray, xr.DataArray]:
    """The floor and its tolerance. Policies that have the same plan share one solve."""
    first = first_alike(trace, *PLAN).values
    found = np.empty((len(first), 2))
    for leader in np.unique(first):
        own = trace.isel(controller=leader)
        plan = {name: own[name].variable for name in PLAN if name in own}
        alike = trace.isel(controller=first == leader).assign(plan)
        found[first == leader] = _checked_floor(alike, cover)
    floor, tolerance = (xr.DataArray(column, dims="controller") for column in found.T)
    if "controller" in trace["committed"].dims:
        return floor, tolerance
    lowest = found[:, 0].argmin()
    return floor[lowest], tolerance[lowest]


def _checked_floor(trace: xr.Dataset, cover: Cover) -> tuple[float, float]:
    floor, tolerance = floor_of(trace, cover)
    cheapest = float(trace["cost_total"].min())
    if floor > cheapest + ROUNDING * max(abs(cheapest), 1):
        raise SolveError(f"{MISFIT}: ${floor:,.2f} is more than a run's ${cheapest:,.2f}")
    return min(floor, cheapest), tolerance


def _table(cost: xr.DataArray, floor: xr.DataArray, tolerance: xr.DataArray) -> xr.Dataset:
    distance = cost - floor
    columns = {
        "lower_bound": (floor, "$", "floor under the total cost, given the commitment"),
        "tolerance": (tolerance, "$", "how far the relaxation's value may lie above the floor"),
        "cost_total": (cost, "$", "total cost"),
        "distance": (distance, "$", "total cost above the floor"),
        "distance_percent": (100 * distance / abs(cost), "%", "distance as a share of total cost"),
    }
    return xr.Dataset(
        {
            name: xr.DataArray(values).assign_attrs(attributes(units, meaning))
            for name, (values, units, meaning) in columns.items()
        }
    )
