"""The controller's interface: the forecast `Window`, the `Observation` and `Controller`.

Arrays are read-only, device by step, in the order of the grid's tables.
"""

from dataclasses import dataclass, replace
from typing import Any, Protocol, Self

import numpy as np

from simulator.data.arrays import Array
from simulator.data.operating_point import OperatingPoint, Plan, Setpoints, State
from simulator.data.series import Conditions, stated_or
from simulator.devices.generators import output_range
from simulator.devices.unit_switching import hours_off_before, range_before_stops
from simulator.network.dc import angle_limits_mw, dc_network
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
    standby: Array | None = None
    """Whether each unit could be started if it were off; None if no reserve may be held offline."""

    @property
    def rating_mva(self) -> Array:
        """Each branch's rating, by step or for all steps."""
        return stated_or(self.branch_rating_mva, self.grid.branches.rating_mva)

    @property
    def after_outage_mva(self) -> Array:
        """Each branch's post-contingency limit, by step or for all steps."""
        branches = self.grid.branches
        return after_outage_mva(
            self.rating_mva, branches.rating_mva[:, None], branches.emergency_mva[:, None]
        )

    @property
    def flow_limits_mw(self) -> tuple[Array, Array]:
        """The lowest and highest MW of each branch, from its rating and its angle limits."""
        (low, high), rating = angle_limits_mw(self.grid), self.rating_mva
        return np.maximum(low, -rating), np.minimum(high, rating)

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
        low, high = self.grid.generators.running_range_mw(self)
        return replace(self, committed=on, floor_mw=low * on, ceiling_mw=high * on)

    def with_schedule(self, on: Array) -> Self:
        """A copy with the commitment `on`, which may extend beyond the window. Each unit's range is
        narrowed so that it can still ramp to its next stop."""
        low, high = range_before_stops(self.grid.generators, on, self.steps, self.step_hours)
        on = on[:, : self.steps]
        if self.has_unit_limits:
            least, most = self.grid.generators.running_range_mw(self)
            low, high = (mw.clip(least * on, most * on) for mw in (low, high))
        return replace(self, committed=on, floor_mw=low, ceiling_mw=high)

    def with_rested_standby(self, hours_off: Array) -> Self:
        """A copy in which a unit that is off stands by only once its minimum down time is over.
        `hours_off` precede the first step."""
        if self.standby is None:
            return self
        off = hours_off_before(self.committed, hours_off, self.step_hours)
        is_rested = off >= self.grid.generators.min_down_hours[:, None] - 1e-9
        return replace(self, standby=self.standby & is_rested)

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


def after_outage_mva(rating: Array, constant: Array, emergency: Array) -> Array:
    """A branch's limit after an outage: its `emergency` rating, scaled as a series scales its
    `constant` rating to `rating`. Without one it is the rating itself."""
    is_scaled = np.isfinite(constant) & (rating != constant)
    scale = np.where(is_scaled, rating, 1) / np.where(is_scaled, constant, 1)
    return np.where(np.isnan(emergency), rating, emergency * scale)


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
