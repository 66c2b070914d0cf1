"""Wind, solar and hydro plants, whose available power follows a series."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from simulator.data.arrays import Array
from simulator.data.operating_point import DeviceOutputs, Setpoints, State
from simulator.data.series import Conditions
from simulator.data.tables import column, outage_rate_column, repair_hours_column
from simulator.devices.kind import DeviceTable, Participants, Powers


@dataclass(frozen=True, eq=False)
class Renewables(DeviceTable):
    """Plants that may be curtailed below their available power."""

    DIM = "renewable"
    POWERS: ClassVar = {"renewable_mw": "renewable_output"}
    VARIABLES: ClassVar = {
        "renewable_expected": ("MW", "available power as forecast just before"),
        "renewable_correction": ("MW", "change made to the day-ahead forecast, to remove its bias"),
        "renewable_cap": ("MW", "most output that was allowed; infinite if there was no cap"),
        "renewable_output": ("MW", "output"),
        "renewable_mvar": ("MVAr", "reactive output"),
        "curtailment": ("MW", "available power that was not used"),
        "renewable_planned": ("MW", "output in the day-ahead plan"),
    }

    bus: Array = column("bus", "bus", dtype=int)
    kind: Array = column("1", "wind, solar or hydro", dtype=str)
    capacity_mw: Array = column("MW", "nameplate capacity")
    must_take: Array = column("1", "whether it cannot be curtailed", False, bool)
    min_mw: Array = column("MW", "output that cannot be curtailed, unless a series gives it", 0)
    cost_linear: Array = column("$/MWh", "running cost", 0)
    min_mvar: Array = column("MVAr", "lowest reactive output", 0)
    max_mvar: Array = column("MVAr", "highest reactive output", 0)
    outage_rate: Array = outage_rate_column()
    repair_hours: Array = repair_hours_column()

    def range_mw(self, now: Conditions) -> tuple[Array, Array]:
        """Each plant's output range: from its uncurtailable power to its available power."""
        available, floor = now.renewable_mw, np.minimum(now.renewable_min_mw, now.renewable_mw)
        return np.where(self.must_take[:, None], available, floor), available

    def typical_mw(self) -> dict[str, Array]:
        return {"renewable_mw": self.capacity_mw}

    def cost_rate(self, now: Conditions, mw: Powers) -> Any:
        return mw["renewable_mw"] * self.cost_linear[:, None]

    def participants(
        self, now: Conditions, state: State, asked: Setpoints, island: Array
    ) -> Participants:
        low, high = (mw[:, 0] for mw in self.range_mw(now))
        capped = np.clip(asked.of("renewable_cap_mw", np.inf), low, high)
        return Participants(self.bus, capped, low, high)

    def trace_variables(self, now: Conditions, point: DeviceOutputs) -> dict[str, Array]:
        curtailed = (now.renewable_mw - point.renewable_mw).clip(0)
        return super().trace_variables(now, point) | {"curtailment": curtailed}
