"""Dispatchable generating units: their data, output ranges and ramp limits."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np

from simulator.data.arrays import Array, frozen
from simulator.data.operating_point import DeviceOutputs, Setpoints, State
from simulator.data.series import Conditions, stated_or
from simulator.data.tables import column, outage_rate_column, repair_hours_column
from simulator.devices.bids import BREAKPOINTS_MW, BiddingUnits
from simulator.devices.kind import Participants, Powers
from simulator.devices.unit_costs import UnitCurves, running_cost, segment_prices, segments

LOAD_SHEDDING = "load shedding"
"""The category of a generator that stands for load that can be shed. It holds no reserve."""


@dataclass(frozen=True, eq=False)
class Generators(UnitCurves):
    """Dispatchable units.

    A start costs the least of `start_cost` and each `warm_cost` whose `warm_hours` the unit has not
    yet been off for. A stop costs `stop_cost`, unless an outage forces it.
    """

    DIM = "generator"
    POWERS: ClassVar = {"generation_mw": "generation"}
    VARIABLES: ClassVar = {
        "generation": ("MW", "output"),
        "generation_setpoint": ("MW", "output that was asked for"),
        "generation_ceiling": ("MW", "most output from which it could ramp to its next stop"),
        "generation_planned": ("MW", "output in the day-ahead plan"),
        "generation_mvar": ("MVAr", "reactive output"),
        "committed": ("1", "whether the unit is on"),
        "available": ("1", "whether the unit is free of an outage"),
        "commitment_reason": ("1", "why the unit is on"),
        "notice_given": ("h", "how far ahead a start or a stop was announced"),
    }

    fuel: Array = column("1", "fuel", "other", str)
    category: Array = column("1", "the case's class of unit, by which it may hold reserve", "", str)
    min_mvar: Array = column("MVAr", "lowest reactive output", 0)
    max_mvar: Array = column("MVAr", "highest reactive output", 0)
    ramp_mw_per_min: Array = column("MW/min", "ramp rate", np.inf)
    ramp_down_mw_per_min: Array = column("MW/min", "rate downwards, NaN if the same", np.nan)
    starting_mw: Array = column("MW", "most in its first step, NaN for one step's ramp", np.nan)
    stopping_mw: Array = column("MW", "most in its last step, NaN for one step's ramp", np.nan)
    stopping_with_reserve_mw: Array = column(
        "MW", "PGLib-UC's limit on output plus reserve in its last step, NaN if none", np.nan
    )
    min_up_hours: Array = column("h", "minimum up time", 0)
    min_down_hours: Array = column("h", "minimum down time", 0)
    start_minutes: Array = column("min", "notice needed for an intraday start", np.nan)
    start_cost: Array = column("$", "cost of a cold start", 0)
    warm_hours: Array = column("h", "time off under which each warmer start applies", (0,))
    warm_cost: Array = column("$", "cost of each warmer start", (0,))
    stop_cost: Array = column("$", "cost of a stop that no outage forces", 0)
    must_run: Array = column("1", "whether it is always on", False, bool)
    initial_mw: Array = column("MW", "output just before the start", np.nan)
    initial_hours: Array = column("h", "time on (+) or off (-) before the start", np.nan)
    outage_rate: Array = outage_rate_column()
    repair_hours: Array = repair_hours_column()

    @property
    def cycle_cost(self) -> Array:
        """The dollars that one more run adds to a schedule: a cold start and a stop."""
        return np.asarray(self.start_cost + self.stop_cost)

    def running_range_mw(self, now: Conditions) -> tuple[Array, Array]:
        """Each unit's lowest and highest output while it is on, by step or for all steps."""
        low, high = self.min_mw[:, None], self.max_mw[:, None]
        if now.has_unit_limits:
            high = stated_or(now.availability_mw, self.max_mw).clip(low, high)
            low = stated_or(now.minimum_mw, self.min_mw).clip(low, high)
        return low, high

    def range_mw(self, now: Conditions) -> tuple[Array, Array]:
        """Each unit's output limits by step, ignoring ramps, which `output_range` adds."""
        low, high = self.running_range_mw(now)
        return low * now.committed, high * now.committed

    def cost_rate(self, now: Conditions, mw: Powers) -> Any:
        return running_cost(self, now, mw["generation_mw"]) * now.committed

    def participants(
        self, now: Conditions, state: State, asked: Setpoints, island: Array
    ) -> Participants:
        """The units' outputs and ranges for balancing. Dispatchable loads go in order of bid."""
        low, high = (mw[:, 0] for mw in output_range(self, now, state))
        output = np.clip(asked.generation_mw, low, high)
        if (low >= 0).all():
            return Participants(self.bus, output, low, high)
        cuts = output[:, None] + BREAKPOINTS_MW * (self.cost_quadratic > 0)[:, None]
        pieces = segments(self, np.column_stack([0 * output, output, cuts])[..., None])
        price = segment_prices(now, pieces)[..., 0].round(6)
        edges = pieces.start_mw[..., 0], pieces.end_mw[..., 0]
        return BiddingUnits(self.bus, output, low, high, island[self.bus], *edges, price)

    def trace_variables(self, now: Conditions, point: DeviceOutputs) -> dict[str, Array]:
        return super().trace_variables(now, point) | {"committed": now.committed}


@lru_cache(maxsize=16)
def ramps_mw(units: Generators, hours: float) -> tuple[Array, Array]:
    """Each unit's ramp-down and ramp-up limits over `hours`, in MW."""
    whole_range = np.abs(units.max_mw) + np.abs(units.min_mw)
    rates = _fill_nan(units.ramp_down_mw_per_min, units.ramp_mw_per_min), units.ramp_mw_per_min
    down, up = (np.minimum(rate * 60 * hours, whole_range) for rate in rates)
    return frozen(down), frozen(up)


@lru_cache(maxsize=16)
def starting_range(units: Generators, step_hours: float) -> tuple[Array, Array]:
    """Each unit's lowest and highest output in its first step after a start. The limit is
    `starting_mw` or one step's ramp from zero, clipped to the unit's range."""
    down, up = ramps_mw(units, step_hours)
    low, high = np.clip([-down, _fill_nan(units.starting_mw, up)], units.min_mw, units.max_mw)
    return frozen(low), frozen(high)


@lru_cache(maxsize=16)
def stopping_range(units: Generators, step_hours: float) -> tuple[Array, Array]:
    """Each unit's lowest and highest output in its last step before a stop."""
    down, up = ramps_mw(units, step_hours)
    low, high = np.clip([-up, _fill_nan(units.stopping_mw, down)], units.min_mw, units.max_mw)
    return frozen(low), frozen(high)


def _fill_nan(values: Array, default: Array) -> Array:
    return np.where(np.isnan(values), default, values)


def output_range(units: Generators, window: Conditions, state: State) -> tuple[Array, Array]:
    """The lowest and highest output that each unit can reach in each step.

    A unit that is too far outside its limits to meet them returns at its ramp rate, and
    disconnects from any output when its commitment ends. A limit that changes in time holds at
    once, however far the unit has to move.
    """
    (down, up), first = ramps_mw(units, window.step_hours), starting_range(units, window.step_hours)
    unknown = np.isnan(state.generation_mw)
    reach = np.where(unknown, [[-np.inf], [np.inf]], state.generation_mw)
    on = window.committed.T
    starts = ~np.vstack([state.online | unknown, on[:-1]])
    # A unit that starts gets its starting range, which is the same as a clip to just that.
    least = np.where(starts[:, None], first, units.min_mw)
    most = np.where(starts[:, None], first, units.max_mw)
    ramps = np.array([-down, up])
    ceiling, floor = window.ceiling_mw.T, window.floor_mw.T
    ranges = np.empty((len(on), *reach.shape))
    limits = np.transpose(units.range_mw(window), (2, 0, 1)) if window.has_unit_limits else None
    for step in range(len(on)):
        reach = np.minimum(np.maximum(reach + ramps, least[step]), most[step], out=ranges[step])
        np.maximum(np.minimum(reach[1], ceiling[step]), reach[0], out=reach[1])
        np.minimum(np.maximum(reach[0], floor[step]), reach[1], out=reach[0])
        if limits is not None:
            reach.clip(*limits[step], out=reach)
    lows, highs = ranges.transpose(1, 2, 0) * window.committed
    return lows, highs
