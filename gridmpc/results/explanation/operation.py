"""One policy's recorded operation, with what it had expected and the room that it had left."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr

from controllers.planning.lower_bound.runs import trace_array, window_of
from simulator.data.arrays import Array, summed_by
from simulator.data.operating_point import State
from simulator.devices.generators import ramps_mw, starting_range
from simulator.devices.unit_costs import marginal_cost
from simulator.network.branch_flows import BranchFlows
from simulator.network.dc import interconnections, islands, topologies
from simulator.network.grid import Grid
from simulator.operation.limits import limit_bounds_mw
from simulator.operation.supply import initial_state
from simulator.operation.window import Window
from simulator.settings import Settings

UP, DOWN = 1, -1
TOLERANCE_PU = 1e-5
MIN_PRICE = 0.25
"""The $/MWh from which a price counts, on a branch or on a transfer across it. Lower ones come from
the models' tie-breaks, which choose where to curtail a surplus but not how much."""
RESERVE_SHARE = 0.1
"""The share of `costs.lost_load` from which a price of reserve may be the cause of shedding."""


class Room(NamedTuple):
    """How far devices could have moved in one direction, in MW; device by step."""

    direction: int
    units: Array
    """What each unit could reach within the step."""
    ramp_limited: Array
    """The rest of each running unit's range, which its ramp rate put out of reach."""
    reserved: Array
    """The part of `units` that was held as reserve."""
    unit_cost: Array
    """The marginal cost of each unit's move, in $/MWh."""
    renewables: Array
    storage: Array


@dataclass(frozen=True, eq=False)
class Operation:
    """Consecutive steps of one policy's trace. Arrays are device by step.

    What the controller asked for under its forecast is called *dispatched*. It differs from what
    happened by the forecast error of that step, and by the plant's response to it.
    """

    trace: xr.Dataset
    grid: Grid
    settings: Settings
    controller: str
    """The name of the policy's controller if the trace records it, and else its label."""

    def __getitem__(self, name: str) -> Array:
        if name not in self._arrays:
            self._arrays[name] = trace_array(self.trace, name)
        return self._arrays[name]

    def get(self, name: str, default: Array) -> Array:
        """A variable, with `default` where it is NaN or the trace does not have it."""
        if name not in self.trace:
            return default
        return np.where(np.isnan(self[name]), default, self[name])

    @cached_property
    def _arrays(self) -> dict[str, Array]:
        return {}

    @cached_property
    def tolerance_mw(self) -> float:
        return TOLERANCE_PU * self.grid.working_mva

    @cached_property
    def window(self) -> Window:
        return replace(window_of(self.trace, self.grid), settings=self.settings)

    @cached_property
    def island(self) -> Array:
        return islands(self.grid, self.window.in_service)

    @cached_property
    def interconnection(self) -> Array:
        return interconnections(self.grid, self.window.in_service)

    @cached_property
    def units_in_service(self) -> Array:
        return self.get("available", np.ones(self.window.committed.shape)) > 0

    @cached_property
    def initial_state(self) -> State:
        return initial_state(self.grid, self.window.committed[:, 0])

    @cached_property
    def is_start(self) -> Array:
        on = self.window.committed
        return np.asarray(on & ~np.column_stack([self.initial_state.online, on[:, :-1]]))

    @cached_property
    def output_range(self) -> tuple[Array, Array]:
        """The lowest and highest output that each unit could reach from its output a step before.
        A planned stop narrows that range, and an outage, which comes unannounced, does not."""
        units, hours, output = self.grid.generators, self.window.step_hours, self["generation"]
        on, (down, up) = self.window.committed, ramps_mw(units, hours)
        before = np.column_stack([self.initial_state.generation_mw, output[:, :-1]])
        first = np.array(starting_range(units, hours))[..., None]
        ends = np.where(self.is_start, first, units.running_range_mw(self.window))
        low, high = np.fmax(before - down[:, None], ends[0]), np.fmin(before + up[:, None], ends[1])
        stops = self.window.with_schedule(on | ~self.units_in_service)
        ceiling = self.get("generation_ceiling", stops.ceiling_mw)
        low, high = np.maximum(low, stops.floor_mw), np.minimum(high, ceiling)
        return np.minimum(low, output) * on, np.maximum(high, output) * on

    @cached_property
    def dispatched_generation(self) -> Array:
        return np.asarray(self["generation_setpoint"].clip(*self.output_range))

    @cached_property
    def expected_demand(self) -> Array:
        return self.get("demand_expected", self["demand"])

    @cached_property
    def expected_renewable(self) -> Array:
        return self.get("renewable_expected", self["renewable_available"])

    @cached_property
    def renewable_cap(self) -> Array:
        """Each renewable's cap. In a trace without caps, it is a curtailed plant's output."""
        capped = np.where(self["curtailment"] > 0, self["renewable_output"], np.inf)
        return self.get("renewable_cap", capped)

    @cached_property
    def price_spread(self) -> Array:
        """The highest less the lowest bus price, by step; NaN if the controller gave none."""
        return np.asarray(np.fmax.reduce(self["price"]) - np.fmin.reduce(self["price"]))

    @cached_property
    def rating_mva(self) -> Array:
        return np.broadcast_to(self.window.rating_mva, self["loading"].shape)

    @cached_property
    def capacity_mw(self) -> Array:
        """The most that each unit could give if it ran."""
        high = self.grid.generators.running_range_mw(self.window)[1]
        return np.broadcast_to(high.clip(0), self.window.committed.shape)

    @cached_property
    def limit_side(self) -> Array:
        """1 or -1 where a [limit.NAME] was at its highest or its lowest sum, and else 0. One that
        has a price bound the dispatch, even if the plant then left it."""
        if not len(self.grid.limits):
            return np.zeros((0, self.window.steps))
        flow, (low, high) = self["limit_flow"], limit_bounds_mw(self.window)
        is_full = np.minimum(high - flow, flow - low) <= self.tolerance_mw
        is_priced = self.get("limit_price", 0 * flow) > MIN_PRICE
        return np.asarray(np.where(high - flow <= flow - low, 1, -1) * (is_full | is_priced))

    @cached_property
    def flows(self) -> BranchFlows:
        sent, received = self["flow_from"], self["flow_to"]
        mva = self["loading"] * np.nan_to_num(self.rating_mva, posinf=0)
        mvar = np.sqrt((mva**2 - np.maximum(sent**2, received**2)).clip(0))
        return BranchFlows((sent - received) / 2, sent + received, mvar)

    @cached_property
    def dispatched_flow(self) -> Array:
        """The real flows that the setpoints would have given if the forecast had been right."""
        change = self._dc_flows(self._dispatch_change, is_change=True)
        return np.asarray(self.flows.real_mw + change)

    @cached_property
    def dispatched_dc_flow(self) -> Array:
        """Those flows as the DC equations give them, which is how most controllers see them."""
        lines, real = self.grid.branches, self.flows.real_mw
        sent = self.grid.at_buses(lines.from_bus, real) - self.grid.at_buses(lines.to_bus, real)
        return self._dc_flows(sent + self._dispatch_change, is_change=False)

    @cached_property
    def unbalanced_mw(self) -> Array:
        """What the setpoints of each bus's island leave to shedding, surplus or other losses than
        there were. The trace does not say at which buses."""
        return self.island_total(self._device_change)

    @cached_property
    def _dispatch_change(self) -> Array:
        """Dispatched less actual injections, by bus. What is unbalanced is taken off the load that
        was shed or, if none was, shared by all demand."""
        shed = self["load_shed"]
        weight = np.abs(np.where(self.island_total(shed) > 0, shed, self["demand"])) + 1e-12
        share = weight / self.island_total(weight)
        return np.asarray(self._device_change - self.unbalanced_mw * share)

    @cached_property
    def _device_change(self) -> Array:
        grid = self.grid
        renewable = np.minimum(self.renewable_cap, self.expected_renewable)
        units = self.dispatched_generation - self["generation"]
        storage = self._storage_mw("_setpoint") - self._storage_mw("")
        change = self["demand"] - self.expected_demand
        change += grid.at_buses(grid.generators.bus, units)
        change += grid.at_buses(grid.renewables.bus, renewable - self["renewable_output"])
        return np.asarray(change + grid.at_buses(grid.storage.bus, storage))

    def room(self, direction: int, *, as_dispatched: bool = False) -> Room:
        """The devices' room to move up or down, from what they did or from their setpoints."""
        units, output = self.grid.generators, self["generation"]
        output = self.dispatched_generation if as_dispatched else output
        reach = self.output_range[direction == UP]
        limit = units.range_mw(self.window)[direction == UP]
        room = np.abs(reach - output) * ~self._is_ramping(-direction)
        cost = marginal_cost(units, self.window, output + self.tolerance_mw * (direction == UP))
        return Room(
            direction,
            units=room,
            ramp_limited=(direction * (limit - output) - room).clip(0),
            reserved=np.minimum(self._binding_reserve(direction), room),
            unit_cost=cost,
            renewables=self["curtailment"] * (direction == UP),
            storage=self._storage_room(direction),
        )

    def island_total(self, by_bus: Array) -> Array:
        """The sum over each bus's island; bus by step."""
        return np.take_along_axis(summed_by(self.island, by_bus), self.island, axis=0)

    def _binding_reserve(self, direction: int) -> Array:
        """The reserve of each unit that a controller would shed or curtail to keep. That takes a
        price to match, but for `uc-gsf`, which curtails before it uses the plan's reserve."""
        if "reserve_price" not in self.trace:
            return np.zeros(self.window.committed.shape)
        price, way = self["reserve_price"], self.grid.reserves.direction[:, None]
        if direction == UP:
            binds = (way == "up") & (price >= RESERVE_SHARE * self.settings.costs.lost_load)
        else:
            binds = (way == "down") & ~(price <= 0)
        held = self.trace["generator_reserve"].transpose("generator", "reserve", "time").values
        return np.asarray((held * binds).sum(axis=1))

    def _is_ramping(self, direction: int) -> Array:
        """Whether a unit was dispatched to move this way at its full rate in the next step. It then
        had no room the other way, without missing that later output."""
        rate = ramps_mw(self.grid.generators, self.window.step_hours)[direction == UP][:, None]
        on, move = self.window.committed, direction * np.diff(self.dispatched_generation)
        units = self.grid.generators
        is_slow = rate < (units.max_mw - units.min_mw)[:, None]
        is_ramping = (move >= rate - self.tolerance_mw) & on[:, 1:] & on[:, :-1] & is_slow
        return np.column_stack([is_ramping, np.zeros(len(on), bool)])

    def _storage_mw(self, suffix: str) -> Array:
        return np.asarray(self[f"discharge{suffix}"] - self[f"charge{suffix}"])

    def _storage_room(self, direction: int) -> Array:
        """How much more each battery could have given or taken, by its power and its energy."""
        storage, level = self.grid.storage, self["state_of_charge"]
        power = storage.power_limits_mw(self.window)[direction == UP]
        if direction == UP:
            energy = (level - storage.min_mwh[:, None]) * storage.discharge_efficiency[:, None]
        else:
            energy = (storage.energy_mwh[:, None] - level) / storage.charge_efficiency[:, None]
        spare = power - direction * self._storage_mw("")
        return np.asarray(np.minimum(spare, energy / self.window.step_hours).clip(0))

    def _dc_flows(self, mw: Array, *, is_change: bool) -> Array:
        parts = topologies(self.grid, self.window.in_service)
        solves = ((dc.flow_changes if is_change else dc.flows, steps) for dc, steps in parts)
        return np.hstack([solve(mw[:, steps]) for solve, steps in solves])
