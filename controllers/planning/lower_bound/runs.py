"""What the controllers of a trace met and did, as arrays."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from simulator.devices import link_injection
from simulator.grid import Array, Grid
from simulator.protocol import Steps, Window
from simulator.trace.parameters import settings_of, step_hours_of


def by_step(trace: xr.Dataset, name: str) -> Array:
    """Device by step or, if it is each controller's own, device by controller by step."""
    order = [dim for dim in ("controller", "time") if dim in trace[name].dims]
    return np.asarray(trace[name].transpose(..., *order).values)


def window_of(trace: xr.Dataset, grid: Grid) -> Window:
    """The actuals and the commitment. No unit has to ramp down to a stop, as it may trip."""
    committed = by_step(trace, "committed").astype(bool)
    available = by_step(trace, "renewable_available")
    has_minimum = "renewable_minimum" in trace  # Earlier releases had none.
    return Window(
        grid=grid,
        settings=settings_of(trace),
        step_hours=step_hours_of(trace),
        demand_mw=by_step(trace, "demand"),
        renewable_mw=available,
        renewable_min_mw=by_step(trace, "renewable_minimum") if has_minimum else 0 * available,
        cost_factor=by_step(trace, "cost_factor"),
        in_service=by_step(trace, "in_service").astype(bool),
        committed=committed,
        ceiling_mw=grid.generators.max_mw[:, None] * committed,
        floor_mw=grid.generators.min_mw[:, None] * committed,
    )


@dataclass(frozen=True, eq=False)
class Runs(Steps):
    """Arrays are controller by device by step."""

    injection_mw: Array
    shed_mw: Array
    surplus_mw: Array
    voltage_pu: Array
    angle_radians: Array
    from_mw: Array
    to_mw: Array
    loading: Array

    @classmethod
    def of(cls, trace: xr.Dataset, window: Window) -> Self:
        def read(name: str) -> Array:
            return by_step(trace, name)

        grid, shed, surplus = window.grid, read("load_shed"), read("surplus")
        injection = (
            grid.at_buses(grid.generators.bus, read("generation"))
            + grid.at_buses(grid.renewables.bus, read("renewable_output"))
            + grid.at_buses(grid.storage.bus, read("discharge") - read("charge"))
            + link_injection(grid, read("link_flow"))
            + (shed - surplus - window.demand_mw[:, None])
        )
        voltages = read("voltage"), np.radians(read("angle"))
        flows = read("flow_from"), read("flow_to"), read("loading")
        return cls(*(x.swapaxes(0, 1) for x in (injection, shed, surplus, *voltages, *flows)))

    @property
    def voltage(self) -> Array:
        """Complex, controller by node."""
        phasors = self.voltage_pu * np.exp(1j * self.angle_radians)
        return np.asarray(phasors.reshape(len(phasors), -1))
