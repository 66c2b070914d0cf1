"""What a trace keeps of each forecast: the totals of demand, wind and sun at a few leads."""

import numpy as np
import xarray as xr

from simulator.data.arrays import Array
from simulator.data.clock import whole_steps
from simulator.operation.window import Window
from simulator.trace.variables import attributes, described

LEAD_HOURS = (1, 2, 4, 8, 12)
KINDS = ("demand", "wind", "solar")


def lead_steps(step_hours: float) -> Array:
    """A lead runs from when a forecast is made to the end of the step that it is for."""
    return np.unique(whole_steps(np.array([step_hours, *LEAD_HOURS]), step_hours))


def totals_by_lead(forecast: Window) -> Array:
    """Kind by lead; NaN where the forecast does not reach."""
    kind, leads = forecast.grid.renewables.kind, lead_steps(forecast.step_hours)
    each = [forecast.demand_mw, *(forecast.renewable_mw[kind == name] for name in KINDS[1:])]
    totals = np.array([mw.sum(axis=0) for mw in each])
    return np.where(leads <= forecast.steps, totals.take(leads - 1, axis=1, mode="clip"), np.nan)


def variables_by_lead(totals: list[Array]) -> dict[str, xr.Variable]:
    """From `totals_by_lead` of each step."""
    names = [f"{kind}_ahead" for kind in KINDS]
    by_kind = zip(names, np.swapaxes(totals, 0, 1), strict=True)
    return {name: described(name, ("time", "lead"), values) for name, values in by_kind}


def lead_coordinate(step_minutes: int) -> xr.Variable:
    meaning = "time from when a forecast is made to the end of the interval that it is for"
    minutes = lead_steps(step_minutes / 60) * step_minutes
    return xr.Variable("lead", minutes.astype(np.int32), attributes("min", meaning))
