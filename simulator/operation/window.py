"""The controller's interface: the forecast `Window`, the `Observation` and `Controller`.

Arrays are read-only, device by step, in the order of the grid's tables.
"""

from dataclasses import dataclass, replace
from typing import Any, Protocol, Self

import numpy as np

from simulator.data.arrays import Array
from simulator.data.operating_point import OperatingPoint, Plan, Setpoints, State
from simulator.data.series import Conditions
from simulator.devices.generators import output_range
from simulator.devices.unit_switching import range_before_stops
from simulator.network.dc import dc_network
from simulator.network.grid import Grid
from simulator.operation.method import Method
from simulator.operation.spread import Spread
from simulator.settings import Settings


@dataclass(frozen=True, eq=False, kw_only=True)
class Window(Conditions):
    """The grid, its forecast series and its commitment over consecutive steps."""

    grid: Grid
    settings: Settings
    method: Method
    in_service: Array
    """Whether each branch is in service."""
    correction_mw: Array | None = None
    """What is added to the day-ahead forecast to remove its bias, in the rows of `by_site`."""
    spread: Spread | None = None
    """The distribution of the forecast's errors, if the policy knows one."""

    @property
    def net_demand_mw(self) -> Array:
        """Demand less available renewables; bus by step."""
        available = self.grid.at_buses(self.grid.renewables.bus, self.renewable_mw)
        return np.asarray(self.demand_mw - available)

    def shift_factors(self) -> Array:
        """MW on each branch per MW injected at each bus; branch by bus, for the first step's grid.

        The injection is taken out at its island's reference bus, and a branch's flow counts from
        its from end. A branch that is out of service has zeros.

            factors = observation.window.shift_factors()
            change_mw = factors[:, source] - factors[:, sink]
        """
        network = dc_network(self.grid, self.in_service[:, 0])
        return network.shift_factors(np.arange(len(self.grid.branches)))

    def with_units(self, on: Array) -> Self:
        """A copy with the commitment `on`, in which each running unit has its full output range."""
        units = self.grid.generators
        low, high = units.min_mw[:, None] * on, units.max_mw[:, None] * on
        return replace(self, committed=on, floor_mw=low, ceiling_mw=high)

    def with_schedule(self, on: Array) -> Self:
        """A copy with the commitment `on`, which may extend beyond the window. Each unit's range is
        narrowed so that it can still ramp to its next stop."""
        low, high = range_before_stops(self.grid.generators, on, self.steps, self.step_hours)
        return replace(self, committed=on[:, : self.steps], floor_mw=low, ceiling_mw=high)

    def output_range(self, state: State) -> tuple[Array, Array]:
        """The lowest and highest output that each unit can reach in each step, from `state`."""
        return output_range(self.grid.generators, self, state)

    @property
    def renewable_floor_mw(self) -> Array:
        """The available power that cannot be curtailed; renewable by step."""
        return self.grid.renewables.range_mw(self)[0]

    def with_sites(self, mw: Array) -> Self:
        """A copy with another forecast of demand and renewables, stacked as in `by_site`."""
        demand, renewable = np.split(mw, [len(self.demand_mw)])
        return replace(self, demand_mw=demand, renewable_mw=renewable)

    def with_method(self, **changes: Any) -> Self:
        return replace(self, method=replace(self.method, **changes))


@dataclass(frozen=True, eq=False)
class Observation:
    """All that a controller may know. Future actuals cannot be reached from it."""

    step: int
    time: np.datetime64
    window: Window
    """The latest forecast and the commitment, from this step to the end of the horizon."""
    plan: Plan
    """The day-ahead plan over the same steps, as any look-ahead has revised it."""
    state: State
    measured: OperatingPoint | None
    """The operating point measured in the previous step; None at the first step."""


class Controller(Protocol):
    """A dispatch controller. It is built with no arguments for each run, and may keep state."""

    def decide(self, observation: Observation) -> Setpoints: ...
