"""The conditions and results recorded in a trace, as arrays, and limits that hold every run."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr

from simulator.data.arrays import Array, StepArrays
from simulator.data.series import OPTIONAL_SERIES, SERIES
from simulator.network.grid import Grid
from simulator.operation.method import Method
from simulator.operation.window import Window
from simulator.settings import SecuritySettings
from simulator.trace.parameters import grid_of, settings_of, step_hours_of

Range = tuple[Array, Array]


def trace_array(trace: xr.Dataset, name: str) -> Array:
    """A trace variable as an array: device by step, or device by controller by step."""
    order = [dim for dim in ("controller", "time") if dim in trace[name].dims]
    return np.asarray(trace[name].transpose(..., *order).values)


def window_of(trace: xr.Dataset, grid: Grid) -> Window:
    """A trace's actual series and commitment, as one window. Shut-down ramps are not enforced."""
    committed = trace_array(trace, "committed").astype(bool)
    series: dict[str, Any] = {}
    for name, spec in SERIES.items():
        defaults = spec.defaults(getattr(grid, spec.table))[:, None]
        if spec.variable in trace:  # In a sweep, it is NaN for a member that lacks it.
            values = trace_array(trace, spec.variable)
            series[name] = np.where(np.isnan(values), defaults, values)
        elif name not in OPTIONAL_SERIES:  # An earlier release did not have it.
            series[name] = defaults + np.zeros(trace.sizes["time"])
    window = Window(
        grid=grid,
        settings=settings_of(trace),
        method=Method(is_exact=True),
        step_hours=step_hours_of(trace),
        **series,
        in_service=trace_array(trace, "in_service").astype(bool),
        committed=committed,
        ceiling_mw=committed,
        floor_mw=committed,
    )
    return window.with_units(committed)


@dataclass(frozen=True, eq=False)
class RecordedRuns(StepArrays):
    """What each controller's run did on the network; arrays are controller by device by step."""

    injection_mw: Array
    shed_mw: Array
    surplus_mw: Array
    voltage_pu: Array
    angle_radians: Array
    from_mw: Array
    to_mw: Array
    loading: Array
    limit_mw: Array

    @classmethod
    def from_trace(cls, trace: xr.Dataset, window: Window) -> Self:
        def read(name: str) -> Array:
            return trace_array(trace, name)

        grid, shed, surplus = window.grid, read("load_shed"), read("surplus")
        powers = {name: read(kind.POWERS[name]) for name, kind in grid.powers.items()}
        injection = grid.injection_mw(powers) + (shed - surplus - window.demand_mw[:, None])
        voltages = read("voltage"), np.radians(read("angle"))
        flows = read("flow_from"), read("flow_to"), read("loading")
        limits = read("limit_flow") if len(grid.limits) else shed[:0]
        arrays = injection, shed, surplus, *voltages, *flows, limits
        return cls(*(x.swapaxes(0, 1) for x in arrays))

    @property
    def voltage(self) -> Array:
        """Complex voltages, by controller and flattened (bus, step)."""
        phasors = self.voltage_pu * np.exp(1j * self.angle_radians)
        return np.asarray(phasors.reshape(len(phasors), -1))


def widen_range(low: Array | float, high: Array | float, values: Array) -> Range:
    """The range, widened to take in every entry along the first axis of `values`."""
    return np.minimum(low, values.min(axis=0)), np.maximum(high, values.max(axis=0))


def widened_window(trace: xr.Dataset) -> Window:
    """The trace's window, with its limits widened to the worst value in any run.

    Limits after outages are dropped, and so are the ramps of units whose limits change in time.
    """
    window, flows = window_of(trace, _widened_grid(trace)), trace_array(trace, "link_flow")
    low, high = widen_range(*window.grid.links.range_mw(window), flows.swapaxes(0, 1))
    if (rating := window.branch_rating_mva) is not None:
        rating = rating * trace_array(trace, "loading").max(axis=1, initial=1)
    units = window.grid.generators
    is_steady = (np.ptp(np.broadcast_arrays(*units.running_range_mw(window)), axis=2) == 0).all(
        axis=0
    )
    ramps = ("ramp_mw_per_min", "ramp_down_mw_per_min", "starting_mw")
    units = replace(units, **{x: np.where(is_steady, getattr(units, x), np.inf) for x in ramps})
    return replace(
        window,
        grid=replace(window.grid, generators=units),
        settings=window.settings.model_copy(update={"security": SecuritySettings()}),
        branch_rating_mva=rating,
        link_min_mw=low,
        link_max_mw=high,
        link_rating_mw=None,
    )


def _widened_grid(trace: xr.Dataset) -> Grid:
    grid = grid_of(trace)
    buses, branches = grid.buses, grid.branches

    def samples(name: str) -> Array:
        values = trace_array(trace, name)
        return values.reshape(len(values), np.prod(values.shape[1:])).T

    voltage, angle = samples("voltage"), samples("angle")
    voltage = np.where(voltage > 0, voltage, buses.min_pu)
    low, high = widen_range(buses.min_pu, buses.max_pu, voltage)
    buses = replace(buses, min_pu=low, max_pu=high)

    across = (angle[:, branches.from_bus] - angle[:, branches.to_bus] + 180) % 360 - 180
    low, high = branches.min_angle_degrees, branches.max_angle_degrees
    is_on = np.tile(trace_array(trace, "in_service"), trace.sizes["controller"]).T
    low, high = widen_range(low, high, np.where(is_on, across, np.clip(0, low, high)))
    rating = branches.rating_mva * samples("loading").max(axis=0, initial=1)
    branches = replace(branches, rating_mva=rating, min_angle_degrees=low, max_angle_degrees=high)

    least, _ = widen_range(grid.storage.min_mwh, 0, samples("state_of_charge"))
    storage = replace(grid.storage, min_mwh=least)
    return replace(grid, buses=buses, branches=branches, storage=storage)
