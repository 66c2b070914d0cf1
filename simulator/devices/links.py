"""HVDC links, which carry power between any two buses."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from simulator.data.arrays import Array
from simulator.data.tables import column
from simulator.devices.kind import DeviceTable, Powers


@dataclass(frozen=True, eq=False)
class Links(DeviceTable):
    """Lossless HVDC links."""

    DIM = "link"
    POWERS: ClassVar = {"link_mw": "link_flow"}
    VARIABLES: ClassVar = {
        "link_flow": ("MW", "power sent from the from bus to the to bus"),
        "link_flow_planned": ("MW", "flow in the day-ahead plan"),
    }

    from_bus: Array = column("bus", "sending bus", dtype=int)
    to_bus: Array = column("bus", "receiving bus", dtype=int)
    min_mw: Array = column("MW", "lowest flow")
    max_mw: Array = column("MW", "highest flow")

    def injections(self, mw: Powers) -> list[tuple[Array, Any]]:
        return [(self.to_bus, mw["link_mw"]), (self.from_bus, -mw["link_mw"])]

    def deliverable_mw(self, asked_mw: Array, island: Array, supply_mw: Array) -> Array:
        """The requested flows, clipped to their limits and to what the sending island can supply.
        `island` is by bus, and `supply_mw` by island."""
        flow = np.clip(asked_mw, self.min_mw, self.max_mw)
        source = island[np.where(flow > 0, self.from_bus, self.to_bus)]
        sink = island[np.where(flow > 0, self.to_bus, self.from_bus)]
        crosses = source != sink
        exports = np.bincount(source, np.abs(flow) * crosses, minlength=len(supply_mw))
        able = np.ones(len(supply_mw))
        for _ in range(crosses.sum()):  # What one island cannot send, the next cannot pass on.
            imports = np.bincount(sink, np.abs(flow) * crosses * able[source], len(supply_mw))
            able = np.clip((supply_mw + imports) / np.maximum(exports, 1e-6), 0, 1)
        return np.asarray(flow * np.where(crosses, able[source], 1))
