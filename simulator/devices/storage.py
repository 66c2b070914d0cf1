"""Stores of energy: batteries, reservoirs with an inflow, and flexible loads with a draw."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from simulator.data.arrays import Array
from simulator.data.operating_point import DeviceOutputs, Setpoints, State
from simulator.data.series import Conditions, stated_or
from simulator.data.tables import column, outage_rate_column, repair_hours_column
from simulator.devices.kind import DeviceTable, ModelBuilder, Participants, Powers

NOISE_MW = 1e-6
UpAndDownLimits = tuple[tuple[Any, Any], ...]


@dataclass(frozen=True, eq=False)
class Storage(DeviceTable):
    DIM = "storage"
    POWERS: ClassVar = {"charge_mw": "charge", "discharge_mw": "discharge"}
    VARIABLES: ClassVar = {
        "charge": ("MW", "charging power at the grid side"),
        "discharge": ("MW", "discharging power at the grid side"),
        "charge_setpoint": ("MW", "charging power that was asked for"),
        "discharge_setpoint": ("MW", "discharging power that was asked for"),
        "storage_mvar": ("MVAr", "reactive output"),
        "state_of_charge": ("MWh", "stored energy at the interval's end"),
        "spill": ("MW", "inflow that was spilt"),
        "unmet_draw": ("MW", "draw that was not met, which counts as shed load"),
        "state_of_charge_planned": ("MWh", "stored energy in the day-ahead plan"),
        "price_stored_energy": ("$/MWh", "merit-order price that values its energy"),
        "storage_value": ("$/MWh", "value that the controller put on one more stored MWh"),
        "terminal_shortfall": ("MWh", "energy short of the terminal level"),
        "storage_planned": ("MW", "discharge less charge in the day-ahead plan"),
    }

    bus: Array = column("bus", "bus", dtype=int)
    energy_mwh: Array = column("MWh", "energy capacity")
    charge_mw: Array = column("MW", "highest charging power")
    discharge_mw: Array = column("MW", "highest discharging power")
    charge_efficiency: Array = column("1", "charging efficiency", 1)
    discharge_efficiency: Array = column("1", "discharging efficiency", 1)
    self_discharge_per_hour: Array = column("1/h", "share of the level lost in an hour", 0)
    min_mwh: Array = column("MWh", "least level", 0)
    inflow_mw: Array = column("MW", "inflow, or if negative a draw, unless a series gives it", 0)
    initial_mwh: Array = column("MWh", "level at the start", 0)
    terminal_mwh: Array = column("MWh", "level wanted at the end, NaN if free", np.nan)
    cyclic: Array = column(
        "1", "whether one optimisation chooses the level at which it begins and ends", False, bool
    )
    holding_cost: Array = column("$/MWh/h", "cost of each MWh short of full, per hour", 0)
    terminal_cost: Array = column("$/MWh", "cost of each MWh short of full at the end", 0)
    discharge_cost: Array = column("$/MWh", "cost of each MWh delivered", 0)
    min_mvar: Array = column("MVAr", "lowest reactive output", 0)
    max_mvar: Array = column("MVAr", "highest reactive output", 0)
    outage_rate: Array = outage_rate_column()
    repair_hours: Array = repair_hours_column()

    def power_limits_mw(self, now: Conditions) -> tuple[Array, Array]:
        """The highest charge and the highest discharge, by store and step."""
        is_in = np.ones(now.steps) if now.storage_in_service is None else now.storage_in_service
        charge, discharge = (
            np.minimum(stated_or(series, most), most[:, None]) * is_in
            for series, most in (
                (now.charge_limit_mw, self.charge_mw),
                (now.discharge_limit_mw, self.discharge_mw),
            )
        )
        return charge, discharge

    def inflows_mw(self, now: Conditions) -> Array:
        """What flows into each store from outside the grid, by step. A draw is negative."""
        return np.asarray(stated_or(now.inflow_mw, self.inflow_mw) + np.zeros(now.steps))

    def typical_mw(self) -> dict[str, Array]:
        return {"charge_mw": self.charge_mw, "discharge_mw": self.discharge_mw}

    def net_mw(self, mw: Powers) -> Any:
        return mw["discharge_mw"] - mw["charge_mw"]

    def injection_ranges(self, now: Conditions) -> list[tuple[Array, Array, Array]]:
        charge, discharge = self.power_limits_mw(now)
        return [(self.bus, -charge, discharge)]

    def cost_rate(self, now: Conditions, mw: Powers) -> Any:
        """The holding cost of energy short of full plus the cost of discharge, in $/h."""
        holding = (self.energy_mwh[:, None] - mw["storage_mwh"]) * self.holding_cost[:, None]
        return holding + mw["discharge_mw"] * self.discharge_cost[:, None]

    def add_to(self, model: ModelBuilder, now: Conditions, initial_mwh: Any = 0) -> dict[str, Any]:
        """Add charge, discharge, spill and stored energy to a model, linked by `next_level`.

        A store whose initial level is NaN is cyclic: it begins at the level at which it ends.
        Self-discharge alone may take a store under its least level.
        """
        (most_in, most_out), inflow = self.power_limits_mw(now), self.inflows_mw(now)
        charge = model.variable("charge", 0, most_in)
        discharge = model.variable("discharge", 0, most_out)
        is_known = isinstance(initial_mwh, np.ndarray)
        least = np.fmin(self.min_mwh, initial_mwh) if is_known else self.min_mwh
        hours = now.step_hours * (np.arange(now.steps) + 1)
        level = model.variable(
            "level", least[:, None] * _kept_share(self, hours), self.energy_mwh[:, None]
        )
        spill = model.variable("spill", inflow.clip(max=0), inflow.clip(0))
        if is_known and (is_cyclic := np.isnan(initial_mwh)).any():
            initial_mwh = level[:, -1] * is_cyclic + np.nan_to_num(initial_mwh)
        flows = charge, discharge, now.step_hours, inflow - spill
        model.constrain(
            "level", level - next_level(self, level.previous(initial_mwh), *flows), 0, 0
        )
        mw = {"charge_mw": charge, "discharge_mw": discharge, "storage_mwh": level}
        model.minimise(self.cost_rate(now, mw))
        return mw | {"spill_mw": spill}

    def participants(
        self, now: Conditions, state: State, asked: Setpoints, island: Array
    ) -> Participants:
        low, high = self.net_range_mw(now, state.storage_mwh)
        net = np.clip(asked.of("discharge_mw") - asked.of("charge_mw"), low, high)
        return Participants(self.bus, net, low, high)

    def outputs(self, now: Conditions, state: State, injection_mw: Array) -> dict[str, Array]:
        charge, discharge = (-injection_mw).clip(0), injection_mw.clip(0)
        inflow = self.inflows_mw(now)[:, 0]
        level, spill = settled_level(self, state.storage_mwh, injection_mw, now.step_hours, inflow)
        flows = {"charge_mw": charge, "discharge_mw": discharge, "spill_mw": spill}
        return flows | {"storage_mwh": level}

    def trace_variables(self, now: Conditions, point: DeviceOutputs) -> dict[str, Array]:
        return super().trace_variables(now, point) | {
            "state_of_charge": point.storage_mwh,
            "spill": point.spill_mw.clip(0),
            "unmet_draw": point.unmet_draw_mw,
        }

    def headroom_limits_mw(
        self,
        now: Conditions,
        level: Any,
        charge: Any,
        discharge: Any,
        hours: float,
        deficit: Any = None,
    ) -> UpAndDownLimits:
        """Up and down, the limits that power and energy set to a move that must last `hours`.

        The arguments are store by step: arrays, or a model's expressions. With expressions,
        `deficit` is how far the level is under the least.
        """
        most_in, most_out = self.power_limits_mw(now)
        usable = level - self.min_mwh[:, None]
        usable = usable.clip(0) if deficit is None else usable + deficit
        stored = usable * self.discharge_efficiency[:, None]
        space = (self.energy_mwh[:, None] - level) * (1 / self.charge_efficiency[:, None])
        return (
            (charge - discharge + most_out, stored * (1 / hours)),
            (discharge - charge + most_in, space * (1 / hours)),
        )

    def net_range_mw(self, now: Conditions, level_mwh: Array) -> tuple[Array, Array]:
        """The lowest and highest net discharge in the first step, given the stored energy."""
        flows = now.step_hours, self.inflows_mw(now)[:, 0]
        most_in, most_out = (mw[:, 0] for mw in self.power_limits_mw(now))
        low = power_to_reach(self, level_mwh, self.energy_mwh, *flows).clip(-most_in, 0)
        return low, power_to_reach(self, level_mwh, self.min_mwh, *flows).clip(0, most_out)


def next_level(
    storage: Storage, level: Any, charge: Any, discharge: Any, hours: float, inflow: Any = 0.0
) -> Any:
    """The stored energy e' after a step of h hours, in MWh:

    e' = (1 - self-discharge)^h e + h (eta_c charge - discharge / eta_d + inflow)

    The arguments are arrays or a model's expressions, store by step. `inflow` is net of spill.
    """
    gain, drain = storage.charge_efficiency[:, None], 1 / storage.discharge_efficiency[:, None]
    kept = level * _kept_share(storage, hours)
    return kept + charge * (hours * gain) - discharge * (hours * drain) + inflow * hours


def _kept_share(storage: Storage, hours: Array | float) -> Array:
    return np.asarray((1 - storage.self_discharge_per_hour[:, None]) ** hours)


def settled_level(
    storage: Storage, level_mwh: Array, net_mw: Array, hours: float, inflow_mw: Array
) -> tuple[Array, Array]:
    """Each store's level after one step at a net discharge, and its spill in MW. Inflow that does
    not fit is spilt, and a draw that would go under the least level is a negative spill."""
    level, net, inflow = (x[:, None] for x in (level_mwh, net_mw, inflow_mw))
    free = next_level(storage, level, (-net).clip(0), net.clip(0), hours, inflow)[:, 0]
    beyond = (free - free.clip(storage.min_mwh, storage.energy_mwh)) / hours
    spill = beyond.clip(inflow_mw.clip(max=0), inflow_mw.clip(0)) * (np.abs(beyond) > NOISE_MW)
    return (free - spill * hours).clip(0, storage.energy_mwh), spill


def power_to_reach(
    storage: Storage, level_mwh: Array, target_mwh: Array, hours: float, inflow_mw: Array
) -> Array:
    """The net discharge, within the power limits, that gets closest to `target_mwh` in one step."""
    idle = next_level(storage, level_mwh[:, None], 0, 0, hours, inflow_mw[:, None])[:, 0]
    drawn = (idle - target_mwh) / hours
    charging, discharging = drawn / storage.charge_efficiency, drawn * storage.discharge_efficiency
    net = np.where(drawn > 0, discharging, charging)
    return np.asarray(np.clip(net, -storage.charge_mw, storage.discharge_mw))


def terminal_cost(storage: Storage, level_mwh: Any) -> Any:
    """The cost in dollars of the energy that batteries are short of full after the last step."""
    return ((storage.energy_mwh - level_mwh[:, -1]) * storage.terminal_cost).sum(axis=0)
