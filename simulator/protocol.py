"""What passes between the loop and a controller.

Arrays are read-only, device by step, in the order of the grid's tables.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple, Protocol, Self

import numpy as np

from simulator.grid import Array, Grid, ReadOnly
from simulator.network.dc import dc_network
from simulator.settings import Settings
from simulator.spread import Spread


class Status(IntEnum):
    OPTIMAL = 0
    FEASIBLE = 1
    FALLBACK = 2


class Reason(IntEnum):
    """Why a unit is on."""

    OFF = 0
    DAY_AHEAD = 1
    INTRADAY = 2
    VOLTAGE = 3
    LOOK_AHEAD = 4


class Conditions(NamedTuple):
    """MW by device and step, named as in a `Window`."""

    demand_mw: Array
    renewable_mw: Array
    renewable_min_mw: Array

    @property
    def by_site(self) -> Array:
        """Demand by bus, and then the renewables."""
        return np.vstack([self.demand_mw, self.renewable_mw])

    def with_sites(self, mw: Array) -> "Conditions":
        buses = len(self.demand_mw)
        return Conditions(mw[:buses], mw[buses:], self.renewable_min_mw)


@dataclass(frozen=True, eq=False)
class Steps(ReadOnly):
    """A record whose arrays all have steps along their last axis."""

    def cut(self, steps: int | slice | Array) -> Self:
        own = vars(self).items()
        return type(self)(**{k: v[..., steps] if isinstance(v, np.ndarray) else v for k, v in own})

    @classmethod
    def stack(cls, records: Sequence[Self]) -> Self:
        """Join records of one step each, whose fields are all arrays or None."""
        names = [name for name, values in vars(records[0]).items() if values is not None]
        return cls(**{n: np.stack([getattr(r, n) for r in records], axis=-1) for n in names})


@dataclass(frozen=True, eq=False)
class Window(Steps):
    """The grid and what is expected of it over the coming steps."""

    grid: Grid
    settings: Settings
    step_hours: float
    demand_mw: Array
    renewable_mw: Array
    """Available power."""
    renewable_min_mw: Array
    """What may not be curtailed, if it is available; see `devices.renewable_floor`."""
    cost_factor: Array
    in_service: Array
    """Whether each branch is."""
    committed: Array
    ceiling_mw: Array
    """Each unit's maximum, lowered as it nears a stop. `devices.output_range` adds the ramps."""
    floor_mw: Array
    """Each unit's minimum. One below zero is raised as the unit nears a stop."""
    spread: Spread | None = None
    """Of the forecast's errors, if the policy learns from them and has seen enough."""
    reserve_mw: Array | None = None
    """What each reserve product requires, besides any share of demand; None if none does."""

    @property
    def steps(self) -> int:
        return int(self.demand_mw.shape[1])

    @property
    def net_demand_mw(self) -> Array:
        """Demand less available renewables; bus by step."""
        available = self.grid.at_buses(self.grid.renewables.bus, self.renewable_mw)
        return np.asarray(self.demand_mw - available)

    @property
    def by_site(self) -> Array:
        """Demand and then available renewables, as a `Spread` takes them."""
        return np.vstack([self.demand_mw, self.renewable_mw])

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
        """With these units on, each free over its whole range."""
        units = self.grid.generators
        low, high = units.min_mw[:, None] * on, units.max_mw[:, None] * on
        return replace(self, committed=on, floor_mw=low, ceiling_mw=high)


@dataclass(frozen=True, eq=False)
class State(ReadOnly):
    """The devices at the end of the previous step."""

    generation_mw: Array
    """NaN where unknown: the next step is then free of ramp limits."""
    online: Array
    storage_mwh: Array


@dataclass(frozen=True, eq=False)
class Plan(Steps):
    """The day-ahead plan, at the simulation's step."""

    reason: Array
    generation_mw: Array
    renewable_cap_mw: Array
    """Infinite where the plan curtails nothing."""
    storage_mwh: Array
    """Level at each step's end."""
    link_mw: Array
    price: Array
    """Demand-weighted mean over the live buses, by step, in $/MWh."""
    bus_price: Array
    served_mw: Array
    """Demand by bus, less what is shed."""
    renewable_mw: Array
    storage_mw: Array
    """Discharge less charge."""
    kept_mw: Array
    """The room that each unit keeps for reserve products, down and up. What it keeps for
    `commitment.reserve_fraction` alone is not counted."""
    is_last: Array
    """Whether the plan ends with this step, so that the scenario's terminal rule applies."""
    gap: Array
    """By step: the share of its cost within which the plan is proven to be the cheapest."""
    voltage_pu: Array | None = None
    """By bus, with `commitment.voltage_schedule`."""


@dataclass(frozen=True, eq=False)
class OperatingPoint(Steps):
    """What every device does and what the network carries. For one step, arrays are by device."""

    generation_mw: Array
    renewable_mw: Array
    charge_mw: Array
    discharge_mw: Array
    storage_mwh: Array
    link_mw: Array
    shed_mw: Array
    surplus_mw: Array
    supply_mvar: Array
    """Reactive output of all units, inverters and batteries at each bus."""
    shortfall_mvar: Array
    """Reactive power that no device gave, and without which the voltage would collapse."""
    voltage_pu: Array
    angle_degrees: Array
    from_mva: Array
    """Complex power into each branch at its from end."""
    to_mva: Array
    losses_mw: Array
    """In branches and shunts."""
    regulator_settings: Array | None = None
    """Of switched shunts and tap changers; None where none regulates."""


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
    """The previous step; None at the first."""


@dataclass(frozen=True, eq=False)
class Setpoints:
    """A controller's wishes for one step, by device. The plant holds each to its physics."""

    generation_mw: Array
    charge_mw: Array | None = None
    discharge_mw: Array | None = None
    renewable_cap_mw: Array | None = None
    """Infinite, or None, for no cap."""
    link_mw: Array | None = None
    shed_mw: Array | None = None
    surplus_mw: Array | None = None
    voltage_pu: Array | None = None
    """By bus. None keeps the case's set points, or the plan's voltage schedule if there is one."""
    price: Array | None = None
    """By bus, in $/MWh."""
    losses_mw: float = np.nan
    """The losses that the controller expects."""
    status: Status = Status.OPTIMAL
    gap: float = np.nan
    """Relative distance from the optimum of the controller's own model, where it knows one."""
    rank_ratio: float = np.nan
    """Of a relaxation: its voltage matrix's second eigenvalue over its first."""
    exact: float = np.nan
    """Of a relaxation: 1 if its answer is a physical one, and 0 if that had to be repaired."""
    reserve_price: Array | None = None
    """In $/MW an hour: by reserve product or, where it differs between interconnections, by product
    and bus."""


class Controller(Protocol):
    """A class that takes no arguments. One instance serves one run, and may keep state."""

    def decide(self, observation: Observation) -> Setpoints: ...
