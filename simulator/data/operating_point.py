"""Records of the devices' actual outputs, planned outputs and setpoints.

Arrays are read-only, device by step, in the order of the grid's tables.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from simulator.data.arrays import Array, ReadOnly, StepArrays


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
    """The state of the units and batteries at the end of the previous step."""

    generation_mw: Array
    """Each unit's output. Where it is NaN (unknown), no ramp limit binds the next step."""
    online: Array
    storage_mwh: Array


@dataclass(frozen=True, eq=False)
class DeviceOutputs(StepArrays):
    """The power of every device, with the load shed and the surplus power at each bus."""

    generation_mw: Array
    renewable_mw: Array
    charge_mw: Array
    discharge_mw: Array
    storage_mwh: Array
    """The stored energy at the end of each step."""
    spill_mw: Array
    """The inflow that a store spills or, where negative, the draw that it cannot meet."""
    link_mw: Array
    shed_mw: Array
    surplus_mw: Array

    @property
    def storage_mw(self) -> Array:
        """Each battery's net output: discharge minus charge."""
        return np.asarray(self.discharge_mw - self.charge_mw)

    @property
    def unmet_draw_mw(self) -> Array:
        """The draw on each store that is not met, which counts as shed load."""
        return np.asarray((-self.spill_mw).clip(0) + 0.0)


@dataclass(frozen=True, eq=False)
class Plan(DeviceOutputs):
    """The day-ahead plan, at the time resolution of the simulation."""

    reason: Array
    renewable_cap_mw: Array
    """The cap on each renewable's output; infinite where the plan curtails nothing."""
    price: Array
    """The demand-weighted mean price over the energised buses, in $/MWh by step."""
    bus_price: Array
    served_mw: Array
    """Demand by bus, less what is shed."""
    kept_mw: Array
    """The capacity that each unit sets aside for reserve products, down and up. Reserve for
    `commitment.reserve_fraction` alone is not counted."""
    others_mw: Array
    """What batteries and links inject, less shunts and losses; by bus."""
    storage_value: Array
    """The $/MWh of stored energy below the planned level and above it, in the bands of
    `VALUE_BANDS`; side by band by battery."""
    is_last: Array
    """Whether the plan ends with this step, so that the scenario's terminal rule applies."""
    gap: Array
    """The plan's relative optimality gap, repeated for each step."""
    voltage_pu: Array | None = None
    """The voltage set point of each bus; None without `commitment.voltage_schedule`."""
    relied_on_mwh: Array | None = None
    """The stored energy without which the committed units would be short later; None if none."""


@dataclass(frozen=True, eq=False)
class OperatingPoint(DeviceOutputs):
    """Device outputs, bus voltages and branch flows. For one step, arrays have no step axis."""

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
    """The total losses in branches and shunts."""
    regulator_settings: Array | None = None
    """The settings of switched shunts and tap changers; None if none regulates."""


@dataclass(frozen=True, eq=False)
class Setpoints:
    """A controller's setpoints for one step, by device. The plant clips them to physical limits."""

    generation_mw: Array
    charge_mw: Array | None = None
    discharge_mw: Array | None = None
    renewable_cap_mw: Array | None = None
    """The cap on each renewable's output; infinite, or None, for no cap."""
    link_mw: Array | None = None
    shed_mw: Array | None = None
    surplus_mw: Array | None = None
    voltage_pu: Array | None = None
    """Voltage set points by bus. None keeps the plan's voltage schedule, or else the case's."""
    price: Array | None = None
    """The marginal price at each bus, in $/MWh."""
    losses_mw: float = np.nan
    """The losses that the controller expects."""
    status: Status = Status.OPTIMAL
    gap: float = np.nan
    """The relative optimality gap of the controller's own model, if it is known."""
    rank_ratio: float = np.nan
    """For an SDP relaxation, the ratio of its voltage matrix's second eigenvalue to its first."""
    exact: float = np.nan
    """For an SDP relaxation, 1 if its solution satisfies the AC equations, and 0 if repaired."""
    reserve_price: Array | None = None
    """Reserve prices in $/MW per hour: by product or, if they differ between interconnections, by
    product and bus."""

    storage_value: Array | None = None
    """By battery: what one more MWh at the end of the step is worth to the controller, in $/MWh."""
    branch_price: Array | None = None
    """By branch: what one more MW of its rating would save, in $/MWh."""
    limit_price: Array | None = None
    """By limit: what one more MW of it would save, in $/MWh."""

    def of(self, name: str, default: Array | float = 0.0) -> Array:
        """One of the setpoints, or its default if the controller left it out."""
        return np.asarray(default if getattr(self, name) is None else getattr(self, name))


@dataclass(frozen=True, eq=False)
class Decision:
    setpoints: Setpoints
    seconds: float
    fault: str
    """Why a fallback was used in this step; empty if none was."""
