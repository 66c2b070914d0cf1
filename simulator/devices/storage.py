"""Batteries and other stores of energy."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from simulator.data.arrays import Array
from simulator.data.operating_point import DeviceOutputs, Setpoints, State
from simulator.data.series import Conditions
from simulator.data.tables import column
from simulator.devices.kind import DeviceTable, ModelBuilder, Participants, Powers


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

    def power_limits_mw(self, now: Conditions) -> tuple[Array, Array]:
        """The highest charge and the highest discharge, by battery and step."""
        zero = np.zeros(now.steps)
        return self.charge_mw[:, None] + zero, self.discharge_mw[:, None] + zero

    def typical_mw(self) -> dict[str, Array]:
        return {"charge_mw": self.charge_mw, "discharge_mw": self.discharge_mw}

    def injections(self, mw: Powers) -> list[tuple[Array, Any]]:
        return [(self.bus, mw["discharge_mw"] - mw["charge_mw"])]

    def injection_ranges(self, now: Conditions) -> list[tuple[Array, Array, Array]]:
        charge, discharge = self.power_limits_mw(now)
        return [(self.bus, -charge, discharge)]

    def cost_rate(self, now: Conditions, mw: Powers) -> Any:
        """The holding cost of energy short of full plus the cost of discharge, in $/h."""
        holding = (self.energy_mwh[:, None] - mw["storage_mwh"]) * self.holding_cost[:, None]
        return holding + mw["discharge_mw"] * self.discharge_cost[:, None]

    def add_to(self, model: ModelBuilder, now: Conditions, initial_mwh: Any = 0) -> dict[str, Any]:
        """Add charge, discharge and stored energy to a model, linked by `next_level`.

        A battery whose initial level is NaN is cyclic: it begins at the level at which it ends.
        """
        most_in, most_out = self.power_limits_mw(now)
        charge = model.variable("charge", 0, most_in)
        discharge = model.variable("discharge", 0, most_out)
        level = model.variable("level", np.zeros(now.steps), self.energy_mwh[:, None])
        if isinstance(initial_mwh, np.ndarray) and (is_cyclic := np.isnan(initial_mwh)).any():
            initial_mwh = level[:, -1] * is_cyclic + np.nan_to_num(initial_mwh)
        reached = next_level(self, level.previous(initial_mwh), charge, discharge, now.step_hours)
        model.constrain("level", level - reached, 0, 0)
        mw = {"charge_mw": charge, "discharge_mw": discharge, "storage_mwh": level}
        model.minimise(self.cost_rate(now, mw))
        return mw

    def participants(
        self, now: Conditions, state: State, asked: Setpoints, island: Array
    ) -> Participants:
        low, high = self.net_range_mw(now, state.storage_mwh)
        net = np.clip(asked.of("discharge_mw") - asked.of("charge_mw"), low, high)
        return Participants(self.bus, net, low, high)

    def outputs(self, now: Conditions, state: State, injection_mw: Array) -> dict[str, Array]:
        charge, discharge = (-injection_mw).clip(0), injection_mw.clip(0)
        columns = state.storage_mwh[:, None], charge[:, None], discharge[:, None]
        level = next_level(self, *columns, now.step_hours)[:, 0].clip(0, self.energy_mwh)
        return {"charge_mw": charge, "discharge_mw": discharge, "storage_mwh": level}

    def trace_variables(self, now: Conditions, point: DeviceOutputs) -> dict[str, Array]:
        return super().trace_variables(now, point) | {"state_of_charge": point.storage_mwh}

    def net_range_mw(self, now: Conditions, level_mwh: Array) -> tuple[Array, Array]:
        """The lowest and highest net discharge in the first step, given the stored energy."""
        hours = now.step_hours
        ends = (power_to_reach(self, level_mwh, mwh, hours) for mwh in (self.energy_mwh, 0))
        most_in, most_out = (mw[:, 0] for mw in self.power_limits_mw(now))
        low, high = (mw.clip(-most_in, most_out) for mw in ends)
        return low, high


def next_level(storage: Storage, level: Any, charge: Any, discharge: Any, hours: float) -> Any:
    """The stored energy e' after a step of h hours, in MWh:

    e' = (1 - self-discharge)^h e + h (eta_c charge - discharge / eta_d)

    The arguments are arrays or a model's expressions, battery by step.
    """
    kept = (1 - storage.self_discharge_per_hour[:, None]) ** hours
    gain, drain = storage.charge_efficiency[:, None], 1 / storage.discharge_efficiency[:, None]
    return level * kept + charge * (hours * gain) - discharge * (hours * drain)


def power_to_reach(
    storage: Storage, level_mwh: Array, target_mwh: Array | float, hours: float
) -> Array:
    """The net discharge, within the power limits, that gets closest to `target_mwh` in one step."""
    idle = next_level(storage, level_mwh[:, None], 0, 0, hours)[:, 0]
    drawn = (idle - target_mwh) / hours
    charging, discharging = drawn / storage.charge_efficiency, drawn * storage.discharge_efficiency
    net = np.where(drawn > 0, discharging, charging)
    return np.asarray(np.clip(net, -storage.charge_mw, storage.discharge_mw))


def terminal_cost(storage: Storage, level_mwh: Any) -> Any:
    """The cost in dollars of the energy that batteries are short of full after the last step."""
    return ((storage.energy_mwh - level_mwh[:, -1]) * storage.terminal_cost).sum(axis=0)
