"""A policy is one way to operate the grid: how it forecasts, commits and dispatches."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from simulator.dispatcher import Dispatcher
from simulator.grid import Array
from simulator.knowledge import Knowledge
from simulator.protocol import (
    Conditions,
    Observation,
    OperatingPoint,
    Plan,
    Setpoints,
    State,
    Window,
)
from simulator.reserves import Held
from simulator.schedule import Schedule
from simulator.spread import Spread


class Forecaster(Protocol):
    """Both forecasts are for `steps`, of which the first is the present one."""

    def day_ahead(self, known: Knowledge, steps: Array) -> Conditions:
        """What a day-ahead plan is made on."""

    def update(self, known: Knowledge, steps: Array) -> Conditions:
        """What is expected, as of this step."""

    def spread(self, known: Knowledge) -> Spread | None:
        """How far the update may be off, if that is known."""


@dataclass(frozen=True, eq=False)
class Situation:
    """All that a commitment may know."""

    step: int
    window: Window
    """A forecast up to the end of the plan. Its `committed` says which units are available."""
    schedule: Schedule
    state: State | None
    """Of the real plant after the previous step, like `measured`; None at the first."""
    measured: OperatingPoint | None
    plan_announced: Array
    """By unit, how many steps ago a day-ahead plan that is made now counts as announced."""


@dataclass(frozen=True, eq=False)
class Proposal:
    """Each unit's `Reason` by step, to the end of the plan. The loop holds it to the rules."""

    firm: Array
    expected: Array
    """With the tentative starts too. Controllers see this one."""
    plan: Plan
    """What the dispatch should follow, from the present step on."""
    fault: str = ""
    """Why the schedule could not be revised as it should have been; empty if it could."""


class Commitment(Protocol):
    """Decides which units are on."""

    def plan(self, now: Situation) -> Proposal:
        """Make a day-ahead plan."""

    def revise(self, now: Situation) -> Proposal:
        """Adjust the schedule to the updated forecast. It is called before every step."""


class Margins(Protocol):
    """Keeps room on lines for forecast error, whatever the controller."""

    def narrowed(self, now: Situation) -> Window:
        """The forecast, with the ratings that commitment and dispatch should keep to."""

    def capped(self, seen: Observation, asked: Setpoints) -> Setpoints:
        """The controller's setpoints, with caps on renewables that could overload a line."""


@dataclass(frozen=True)
class Policy:
    forecaster: Forecaster
    commitment: Commitment
    dispatcher: Dispatcher
    margins: Margins
    reserve_held: Callable[[Window, OperatingPoint], Held]
    """What an operating point leaves for each reserve product. It is the same for every policy."""
