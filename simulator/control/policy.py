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
"""Calls `function(*arguments)` for a pure function, perhaps from a cache or in another process."""


class Forecaster(Protocol):
    """Forecasts demand and renewables in MW, by site, for `steps` that begin with the present."""

    def day_ahead(self, known: Knowledge, steps: Array) -> Array:
        """The forecast on which a day-ahead plan is made."""

    def update(self, known: Knowledge, steps: Array) -> Array:
        """The updated forecast, made at the present step."""

    def age(self, known: Knowledge, steps: Array) -> int:
        """For how many steps the newest input of the `day_ahead` forecast has been known."""

    def correction(self, known: Knowledge, steps: Array) -> Array:
        """The MW added to the day-ahead forecast to remove its bias, by site and step."""

    def spread(self, known: Knowledge, steps: Array) -> Spread | None:
        """The distribution of the updated forecast's errors, or None if it is unknown."""


@dataclass(frozen=True, eq=False)
class CommitmentContext:
    """The information that is available for a unit commitment decision."""

    step: int
    window: Window
    """A forecast up to the end of the plan. Its `committed` says which units are available."""
    schedule: CommitmentSchedule
    state: State | None
    """The plant's state after the previous step. It and `measured` are None at the first step."""
    measured: OperatingPoint | None
    plan_announced: Array
    """The steps of notice that each unit is credited with, for a day-ahead plan made now."""
    known: Knowledge


@dataclass(frozen=True, eq=False)
class ProposedSchedule:
    """A proposed commitment: each unit's `Reason` by step, to the end of the plan. The loop then
    enforces notice and minimum times on it."""

    firm: Array
    expected: Array
    """The firm schedule plus tentative starts. This is the one that controllers see."""
    plan: Plan
    """The plan that the dispatch should follow, from the present step on."""
    fault: str = ""
    """Why the schedule could not be revised as it should have been; empty if it could."""


class Commitment(Protocol):
    """Decides which units are on."""

    def plan(self, now: CommitmentContext, cache: Cache) -> ProposedSchedule:
        """Make a day-ahead plan. Whatever goes through `cache` is shared among policies."""

    def revise(self, now: CommitmentContext) -> ProposedSchedule:
        """Adjust the schedule to the updated forecast. It is called before every step."""

    def start_at_once(self, now: CommitmentContext) -> Array:
        """The firm schedule, plus units that need no notice and are started in the present step.

        The window in `now` covers that step.
        """


class Margins(Protocol):
    """Keeps margins on branch flows against forecast error, for any controller."""

    def derated_window(self, now: CommitmentContext) -> Window:
        """The forecast window, with branch ratings reduced by the margins."""

    def cap_renewables(self, seen: Observation, asked: Setpoints) -> Setpoints:
        """The controller's setpoints, with caps on renewables that could overload a line."""


@dataclass(frozen=True)
class Policy:
    forecaster: Forecaster
    commitment: Commitment
    dispatcher: Dispatcher
    margins: Margins
    reserve_held: Callable[[Window, OperatingPoint], ReserveHeld]
    """Computes the reserve that an operating point holds. It is the same for every policy."""
