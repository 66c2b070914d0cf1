"""What the devices do, are planned to do, and are told to do.

Arrays are read-only, device by step, in the order of the grid's tables.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from simulator.data.arrays import Array, ByStep, ReadOnly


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
    RULE = 5


@dataclass(frozen=True, eq=False)
class State(ReadOnly):
    """The devices at the end of the previous step."""

    generation_mw: Array
    """NaN where unknown: the next step is then free of ramp limits."""
    online: Array
    storage_mwh: Array


@dataclass(frozen=True, eq=False)
class DeviceOutputs(ByStep):
    """The power of every device, and the load and surplus that are left unbalanced."""

    generation_mw: Array
    renewable_mw: Array
    charge_mw: Array
    discharge_mw: Array
    storage_mwh: Array
    """The level at each step's end."""
    link_mw: Array
    shed_mw: Array
    surplus_mw: Array

    @property
    def storage_mw(self) -> Array:
        """Discharge less charge."""
        return np.asarray(self.discharge_mw - self.charge_mw)


@dataclass(frozen=True, eq=False)
class Plan(DeviceOutputs):
    """The day-ahead plan, at the simulation's step."""

    reason: Array
    renewable_cap_mw: Array
    """Infinite where the plan curtails nothing."""
    price: Array
    """Demand-weighted mean over the live buses, by step, in $/MWh."""
    bus_price: Array
    served_mw: Array
    """Demand by bus, less what is shed."""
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
class OperatingPoint(DeviceOutputs):
    """What every device does and what the network carries. For one step, arrays are by device."""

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

    def of(self, name: str, default: Array | float = 0.0) -> Array:
        """One of the setpoints, or its default if the controller left it out."""
        return np.asarray(default if getattr(self, name) is None else getattr(self, name))


@dataclass(frozen=True, eq=False)
class Decision:
    setpoints: Setpoints
    seconds: float
    fault: str
    """Why the step fell back; empty if it did not."""
