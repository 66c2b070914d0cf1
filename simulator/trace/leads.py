"""The forecasts kept in a trace: total demand, wind and solar power at a few lead times."""

import numpy as np
import xarray as xr

from simulator.data.arrays import Array
from simulator.data.clock import whole_steps
from simulator.operation.window import Window
from simulator.trace.variables import attributes

LEAD_HOURS = (1, 2, 4, 8, 12)
KINDS = ("demand", "wind", "solar")


def lead_steps(step_hours: float) -> Array:
    """The recorded lead times in steps, counted to the end of the step that is forecast."""
    return np.unique(whole_steps(np.array([step_hours, *LEAD_HOURS]), step_hours))


def totals_by_lead(forecast: Window) -> Array:
    """The forecast totals of demand, wind and solar by lead time; NaN beyond the forecast's end."""
    kind, leads = forecast.grid.renewables.kind, lead_steps(forecast.step_hours)
    each = [forecast.demand_mw, *(forecast.renewable_mw[kind == name] for name in KINDS[1:])]
    totals = np.array([mw.sum(axis=0) for mw in each])
    return np.where(leads <= forecast.steps, totals.take(leads - 1, axis=1, mode="clip"), np.nan)


def lead_coordinate(step_minutes: int) -> xr.Variable:
    meaning = "time from when a forecast is made to the end of the interval that it is for"
    minutes = lead_steps(step_minutes / 60) * step_minutes
    return xr.Variable("lead", minutes.astype(np.int32), attributes("min", meaning))
