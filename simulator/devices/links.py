"""HVDC links, which carry power between any two buses."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from simulator.data.arrays import Array
from simulator.data.operating_point import DeviceOutputs
from simulator.data.series import Conditions, stated_or
from simulator.data.tables import column, outage_rate_column, repair_hours_column
from simulator.devices.kind import DeviceTable, ModelBuilder, Powers

RETURN_FLOW = "link_return_mw"
"""The key, among a model's powers, of the part of each link's flow that is sent from its to bus."""


@dataclass(frozen=True, eq=False)
class Links(DeviceTable):
    """HVDC links. A link's flow is what its sending end gives, and is negative from the to bus.

    The receiving end gets `efficiency` times that.
    """

    DIM = "link"
    POWERS: ClassVar = {"link_mw": "link_flow"}
    VARIABLES: ClassVar = {
        "link_flow": ("MW", "power sent from the from bus to the to bus"),
        "link_loss": ("MW", "power that is lost in the link"),
        "link_flow_planned": ("MW", "flow in the day-ahead plan"),
    }

    from_bus: Array = column("bus", "sending bus", dtype=int)
    to_bus: Array = column("bus", "receiving bus", dtype=int)
    min_mw: Array = column("MW", "lowest flow")
    max_mw: Array = column("MW", "highest flow")
    efficiency: Array = column("1", "share of the flow that arrives", 1)
    cost_linear: Array = column("$/MWh", "cost of each MWh that is sent", 0)
    outage_rate: Array = outage_rate_column()
    repair_hours: Array = repair_hours_column()

    @cached_property
    def is_ideal(self) -> Array:
        """Whether each link's flow has neither losses nor a cost."""
        return np.asarray((self.efficiency == 1) & (self.cost_linear == 0))

    def range_mw(self, now: Conditions) -> tuple[Array, Array]:
        """Each link's lowest and highest flow, by step. A series of ratings takes the place of the
        larger of its two limits, and caps the other."""
        zero = np.zeros(now.steps)
        low = stated_or(now.link_min_mw, self.min_mw) + zero
        high = stated_or(now.link_max_mw, self.max_mw) + zero
        if (rating := now.link_rating_mw) is not None:
            size = np.abs([low, high])
            size = np.where(size == size.max(axis=0), rating, np.minimum(size, rating))
            low, high = np.where(np.isnan(rating), [low, high], np.sign([low, high]) * size)
        if now.link_in_service is None:
            return low, high
        return low * now.link_in_service, high * now.link_in_service

    def injections(self, mw: Powers) -> list[tuple[Array, Any]]:
        flow = mw["link_mw"]
        if (self.efficiency == 1).all():
            return [(self.to_bus, flow), (self.from_bus, -flow)]
        back, share = _return_flow_mw(mw), self.efficiency.reshape(-1, *[1] * (len(flow.shape) - 1))
        forth = flow + back
        return [(self.to_bus, forth * share - back), (self.from_bus, back * share - forth)]

    def loss_mw(self, flow_mw: Array) -> Array:
        """Each link's loss in proportion to its flow, by step."""
        return np.asarray(np.abs(flow_mw) * (1 - self.efficiency[:, None]))

    def cost_rate(self, now: Conditions, mw: Powers) -> Any:
        return (mw["link_mw"] + _return_flow_mw(mw) * 2) * self.cost_linear[:, None]

    def add_to(self, model: ModelBuilder, now: Conditions) -> dict[str, Any]:
        """Add each link's flow. One with losses or a cost also gets its flow from the to bus:

        return flow >= 0,    flow + return flow >= 0    [MW]
        """
        low, high = self.range_mw(now)
        mw = {"link_mw": model.variable("link", low, high)}
        if self.is_ideal.all():
            return mw
        least, most = ((-x).clip(0) * ~self.is_ideal[:, None] for x in (high, low))
        back = mw[RETURN_FLOW] = model.variable("link return", least, most)
        is_open = most > least
        model.constrain("link forth", mw["link_mw"] + back, 0, high.clip(0), is_open)
        model.minimise(self.cost_rate(now, mw))
        return mw

    def trace_variables(self, now: Conditions, point: DeviceOutputs) -> dict[str, Array]:
        return {"link_flow": point.link_mw, "link_loss": self.loss_mw(point.link_mw)}

    def deliverable_mw(
        self, now: Conditions, asked_mw: Array, island: Array, supply_mw: Array
    ) -> Array:
        """The requested flows, clipped to their limits and to what the sending island can supply.
        `island` is by bus, and `supply_mw` by island."""
        flow = np.clip(asked_mw, *(mw[:, 0] for mw in self.range_mw(now)))
        source = island[np.where(flow > 0, self.from_bus, self.to_bus)]
        sink = island[np.where(flow > 0, self.to_bus, self.from_bus)]
        crosses = source != sink
        sent = np.abs(flow) * crosses
        exports, able = np.bincount(source, sent, len(supply_mw)), np.ones(len(supply_mw))
        at_hand = supply_mw
        for _ in range(crosses.sum()):  # What one island cannot send, the next cannot pass on.
            at_hand = supply_mw + np.bincount(
                sink, sent * self.efficiency * able[source], len(able)
            )
            able = np.clip(at_hand / np.maximum(exports, 1e-6), 0, 1)
        return np.asarray(flow * np.where(crosses, able[source], at_hand[source] > 1e-6))


def _return_flow_mw(mw: Powers) -> Any:
    """What each link sends from its to bus: a model's variable, or what a known flow implies."""
    return mw[RETURN_FLOW] if RETURN_FLOW in mw else np.maximum(-mw["link_mw"], 0)
