"""A policy is one way to operate the grid: how it forecasts, commits and dispatches."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from simulator.control.dispatcher import Dispatcher
from simulator.control.schedule import CommitmentSchedule
from simulator.data.arrays import Array
from simulator.data.operating_point import OperatingPoint, Plan, Setpoints, State
from simulator.operation.reserves import ReserveHeld
from simulator.operation.spread import Spread
from simulator.operation.window import Observation, Window
from simulator.scenario.knowledge import Knowledge

Cache = Callable[..., Any]
"""Calls a pure function with some arguments. It may reuse a result, or use another process."""


class Forecaster(Protocol):
    """Forecasts demand and renewables in MW, by site, for `steps` that begin with the present."""

    def day_ahead(self, known: Knowledge, steps: Array) -> Array:
        """The forecast on which a day-ahead plan is made."""

    def update(self, known: Knowledge, steps: Array) -> Array:
        """The forecast as of this step."""

    def spread(self, known: Knowledge, steps: Array) -> Spread | None:
        """The distribution of that forecast's errors, if it is known."""


@dataclass(frozen=True, eq=False)
class CommitmentContext:
    """All that a commitment may know."""

    step: int
    window: Window
    """A forecast up to the end of the plan. Its `committed` says which units are available."""
    schedule: CommitmentSchedule
    state: State | None
    """Of the real plant after the previous step, like `measured`; None at the first."""
    measured: OperatingPoint | None
    plan_announced: Array
    """By unit, how many steps ago a day-ahead plan that is made now counts as announced."""
    known: Knowledge


@dataclass(frozen=True, eq=False)
class ProposedSchedule:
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

    def plan(self, now: CommitmentContext, cache: Cache) -> ProposedSchedule:
        """Make a day-ahead plan. Whatever goes through `cache` is shared among policies."""

    def revise(self, now: CommitmentContext) -> ProposedSchedule:
        """Adjust the schedule to the updated forecast. It is called before every step."""


class Margins(Protocol):
    """Keeps room on lines for forecast error, whatever the controller."""

    def narrowed(self, now: CommitmentContext) -> Window:
        """The forecast, with the ratings that commitment and dispatch should keep to."""

    def capped(self, seen: Observation, asked: Setpoints) -> Setpoints:
        """The controller's setpoints, with caps on renewables that could overload a line."""


@dataclass(frozen=True)
class Policy:
    forecaster: Forecaster
    commitment: Commitment
    dispatcher: Dispatcher
    margins: Margins
    reserve_held: Callable[[Window, OperatingPoint], ReserveHeld]
    """What an operating point leaves for each reserve product. It is the same for every policy."""
