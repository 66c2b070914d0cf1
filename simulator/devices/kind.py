"""What every kind of device provides to the models, the plant and the trace.

The defaults are those of the simplest kind: one power at one bus, between `min_mw` and `max_mw`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar, Protocol, Self

import numpy as np

from simulator.data.arrays import Array
from simulator.data.operating_point import DeviceOutputs, Setpoints, State
from simulator.data.series import Conditions
from simulator.data.tables import Table

Powers = Mapping[str, Any]
"""Device powers in MW, keyed by field of `DeviceOutputs`: arrays or a model's expressions."""


class ModelBuilder(Protocol):
    """The part of an optimisation model that a device needs to state its equations."""

    def variable(self, name: str, low: Any, high: Any) -> Any: ...

    def constrain(self, name: str, body: Any, low: Any, high: Any, where: Any = True) -> None: ...

    def minimise(self, cost: Any) -> None: ...


@dataclass(frozen=True, eq=False)
class Participants:
    """Devices that help to balance an island: each one's bus, injection and range, in MW."""

    bus: Array
    value: Array
    low: Array
    high: Array

    def only(self, kept: Array) -> Self:
        """A copy in which the devices outside the mask `kept` are fixed at zero."""
        return replace(self, value=self.value * kept, low=self.low * kept, high=self.high * kept)

    def offers(self, is_rising: Array) -> tuple[Array, Array]:
        """The MW that each device can move up (`is_rising`) or down, and its place in the balancing
        order, where 0 is its group's turn. Both are by device and segment; here there is one
        segment.
        """
        room = np.where(is_rising, self.high - self.value, self.value - self.low)[:, None]
        return room, np.zeros(room.shape)


@dataclass(frozen=True, eq=False)
class DeviceTable(Table):
    """The base class of the table of one kind of device, such as generators or storage."""

    POWERS: ClassVar[dict[str, str]]
    """Maps each power field of this kind in `DeviceOutputs` to its name in the trace."""
    VARIABLES: ClassVar[dict[str, tuple[str, str]]]
    """The units and the meaning of each trace variable of this kind of device."""

    if TYPE_CHECKING:  # Each kind declares these columns, or overrides the methods that use them.
        bus: Array = field(init=False)
        min_mw: Array = field(init=False)
        max_mw: Array = field(init=False)

    @property
    def power(self) -> str:
        """The name of this kind's field in `DeviceOutputs`, for a kind that has only one."""
        return next(iter(self.POWERS))

    def range_mw(self, now: Conditions) -> tuple[Array, Array]:
        """The lowest and the highest power, by device and step."""
        zero = np.zeros(now.steps)
        return self.min_mw[:, None] + zero, self.max_mw[:, None] + zero

    def typical_mw(self) -> dict[str, Array]:
        """The typical size of each power, by device, which scales an iterative solver's steps."""
        return {self.power: self.max_mw - self.min_mw}

    def net_mw(self, mw: Powers) -> Any:
        """The one power of each device that a limit weighs: its injection, or a link's flow."""
        return mw[self.power]

    def injections(self, mw: Powers) -> list[tuple[Array, Any]]:
        """The buses of each of the devices' terminals, with the MW that they inject there."""
        return [(self.bus, self.net_mw(mw))]

    def injection_ranges(self, now: Conditions) -> list[tuple[Array, Array, Array]]:
        """The buses of each terminal, with its lowest and highest injection by device and step."""
        ends = (self.injections({self.power: mw}) for mw in self.range_mw(now))
        pairs = zip(*ends, strict=True)
        return [(bus, np.minimum(a, b), np.maximum(a, b)) for (bus, a), (_, b) in pairs]

    def cost_rate(self, now: Conditions, mw: Powers) -> Any:
        """The operating cost in $/h, by device and step."""
        return np.zeros((len(self), now.steps))

    def add_to(self, model: ModelBuilder, now: Conditions) -> dict[str, Any]:
        """Add the devices' variables and costs to a model. Returns their powers."""
        mw = {self.power: model.variable(self.power.removesuffix("_mw"), *self.range_mw(now))}
        model.minimise(self.cost_rate(now, mw))
        return mw

    def participants(
        self, now: Conditions, state: State, asked: Setpoints, island: Array
    ) -> Participants:
        """The devices' setpoints clipped to their limits, and their ranges for balancing."""
        low, high = (mw[:, 0] for mw in self.range_mw(now))
        return Participants(self.bus, np.clip(asked.of(self.power), low, high), low, high)

    def outputs(self, now: Conditions, state: State, injection_mw: Array) -> dict[str, Array]:
        """This kind's fields of `DeviceOutputs`, after a plant step with these injections."""
        return {self.power: injection_mw}

    def trace_variables(self, now: Conditions, point: DeviceOutputs) -> dict[str, Array]:
        """The values of this kind's trace variables, by device and step."""
        return {variable: getattr(point, power) for power, variable in self.POWERS.items()}
