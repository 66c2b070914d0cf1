"""One iteration of `ac-lp`: the linear program's solution, and its AC power flow in every step."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from controllers.blocks.devices import DeviceVariables, reactive_demand
from controllers.blocks.limits import LIMIT, LIMIT_SLACKS
from controllers.blocks.linearised_ac import LinearisedAc, flows_and_outage_limits
from controllers.blocks.security import paid_overload_mw
from controllers.blocks.storage import IDLE_MW, Batteries
from controllers.dispatch.ac_lp.trust import Controls
from controllers.solvers.model import Solution
from simulator.data.arrays import Array
from simulator.data.operating_point import OperatingPoint
from simulator.errors import SolveError
from simulator.network.ac import ac_network
from simulator.network.power_flow import BusSchedule, PowerFlowSolution, solve_power_flow
from simulator.operation.limits import limit_bounds_mw, limit_flow_mw
from simulator.operation.supply import has_source, reactive_supply_range, slack_shares
from simulator.operation.window import Window

MAX_DRIFT_PU = 0.15
"""A power flow that ends this far from the program's voltages has found another solution."""


@dataclass(frozen=True, eq=False)
class Iterate:
    ac: LinearisedAc
    devices: DeviceVariables
    solution: Solution
    supply_mvar: Array
    """Reactive supply by bus in the linear program, including penalised slack."""
    whole: Solution
    """The solution over the whole window. The other fields cover only the AC steps."""

    @cached_property
    def lp_voltage(self) -> Array:
        """The complex voltages in the linear program's solution."""
        return np.asarray(self.ac.voltages(self.solution) * self.ac.is_live.ravel())

    @cached_property
    def injection_mva(self) -> Array:
        """Complex net injection by bus and step, without the reactive supply."""
        demand = reactive_demand(self.ac.window, self.devices.shed)
        return np.asarray(self.solution[self.devices.injection] - 1j * self.solution[demand])

    @cached_property
    def flow(self) -> PowerFlowSolution | None:
        """The AC power flow of this dispatch; None if it has no solution near the LP's."""
        window = self.ac.window
        if not window.settings.controller.ac_lp.voltage_control:
            return power_flow_at_setpoints(window, self.injection_mva, self.lp_voltage)
        least, most = self.ac.supply_range
        low = np.where(most > least, -np.inf, self.supply_mvar)
        high = np.where(most > least, np.inf, self.supply_mvar)
        setpoint = np.abs(self.lp_voltage)
        flow = _try_power_flow(window, self.injection_mva, setpoint, (low, high), self.lp_voltage)
        if flow and np.abs(np.abs(flow.voltage) - setpoint).max() > MAX_DRIFT_PU:
            return None
        return flow

    @property
    def voltage(self) -> Array:
        return self.flow.voltage if self.flow else self.lp_voltage

    @cached_property
    def controls(self) -> Controls:
        results = self.devices.results(self.solution)
        return {name: results[name] for name in self.ac.window.grid.powers} | {
            "voltage_pu": np.abs(self.lp_voltage).reshape(self.ac.network.shape),
            "supply_mvar": np.clip(self.supply_mvar, *self.ac.supply_range),
        }

    @cached_property
    def merit(self) -> float:
        """The merit function: the objective, plus the linearisation error at the LP's duals."""
        network, solution, grid = self.ac.network, self.solution, self.ac.window.grid
        true = grid.working_mva * network.injections(self.lp_voltage).reshape(network.shape)
        missed = true - self.injection_mva - 1j * self.supply_mvar
        missed -= solution.values("unmet up") - solution.values("unmet down")
        size = grid.working_mva * np.abs(network.flows(self.lp_voltage))
        size = size - solution.values("overload")
        over = np.where(self.ac.monitored, size - self.ac.window.rating_mva, 0)
        priced = solution.dual("balance") * missed.real + solution.dual("reactive") * missed.imag
        merit = float(solution.objective + priced.sum() - (solution.dual("flow") * over).sum())
        if self.ac.security.monitored.any():
            real, room = flows_and_outage_limits(self.ac.window, self.lp_voltage)
            merit += self.ac.security.missed(self.ac.window, real, solution, room)
        if len(grid.limits):
            sent = grid.working_mva * network.flows(self.lp_voltage)[0].real
            price = np.abs(solution.dual(LIMIT))
            merit += float(price[price > 0] @ self._beyond_limits_mw(sent, is_paid=True)[price > 0])
        return merit

    @cached_property
    def point(self) -> OperatingPoint:
        return self.devices.ac_point(self.ac.window, self.solution, self.voltage)

    def _beyond_limits_mw(self, sent_mw: Array, *, is_paid: bool) -> Array:
        """How far these flows take each limit's sum past its nearer bound, less any slack that the
        linear program has paid for, if that `is_paid`."""
        window, solution = self.ac.window, self.solution
        total = limit_flow_mw(window.grid, self.devices.results(solution), sent_mw)
        low, high = limit_bounds_mw(window)
        paid = sum(solution.values(name) for name in LIMIT_SLACKS) * is_paid
        return np.asarray(np.maximum(total - high, low - total) - paid)

    def violation_pu(self, *, beyond_plan: bool) -> Array:
        """The worst mismatch or limit violation in each step, in per unit or radians.

        Voltages count tenfold, and weak branches relative to their rating. With `beyond_plan`,
        violations that the linear program chose to pay for do not count.
        """
        window, point, network = self.ac.window, self.point, self.ac.network
        grid, base = window.grid, window.grid.working_mva

        def paid(*names: str) -> Array:
            return np.asarray(sum(self.solution.values(name) for name in names) * beyond_plan)

        injected = base * network.injections(self.voltage).real.reshape(network.shape)
        mismatch = np.abs(injected - self.injection_mva.real).sum(axis=0, keepdims=True)
        size = np.abs([point.from_mva, point.to_mva]).max(axis=0)
        rating = np.minimum(window.rating_mva, 1e12)
        turned = network.angle_excess(self.voltage)
        breaches = [
            (mismatch - paid("unmet up", "unmet down").sum(axis=0)) / base,
            (size - rating - paid("overload")) / np.minimum(base, rating / 2),
            np.radians(turned - paid("angle up", "angle down")),
        ]
        if len(grid.limits):
            breaches.append(self._beyond_limits_mw(point.from_mva.real, is_paid=beyond_plan) / base)
        if window.settings.security.is_enforced:
            real, room = flows_and_outage_limits(window, self.voltage)
            after = np.abs(self.ac.security.worst(window, real, self.solution, room).flow_mw)
            excess = after - room - paid_overload_mw(self.solution) * beyond_plan
            breaches.append(excess / np.minimum(base, rating / 2))
        if window.settings.controller.ac_lp.voltage_control:
            breaches += [
                (np.abs(point.shortfall_mvar) - paid("bought up", "bought down")) / base,
                10 * (point.voltage_pu - grid.buses.max_pu[:, None]),
                10 * (grid.buses.min_pu[:, None] - point.voltage_pu) * self.ac.is_live,
            ]
        return np.asarray(np.vstack(breaches).max(axis=0, initial=0))


def power_flow_at_setpoints(
    window: Window, injection_mva: Array, start: Array
) -> PowerFlowSolution | None:
    """The power flow at the case's voltage set points, as in the plant; None if it fails."""
    setpoint = window.grid.buses.setpoint_pu.repeat(window.steps)
    limits = reactive_supply_range(window)
    return _try_power_flow(window, injection_mva, setpoint, limits, start)


def _try_power_flow(
    window: Window, injection_mva: Array, setpoint: Array, limits: tuple[Array, Array], start: Array
) -> PowerFlowSolution | None:
    network, base = ac_network(window.grid, window.in_service), window.grid.working_mva
    shares = slack_shares(window, network.island)
    least, most = (limit.ravel() / base for limit in limits)
    is_live, injection = has_source(window), injection_mva.ravel() / base
    setpoint = np.where(is_live, setpoint, 1)
    try:
        schedule = BusSchedule(injection, shares, setpoint, least, most, is_live=is_live)
        return solve_power_flow(network, schedule, start)
    except SolveError:
        return None


@dataclass(frozen=True, eq=False)
class BatteryDirections:
    """Each battery's status, charging or discharging, as in Felder and Hiskens, section III-A.

    A battery that does both at once is held to the sign of its net power. If it then stands idle,
    it gets the other status. That happens only once, or it could flip for ever.
    """

    direction: Array
    """Battery by step: 1 to charge only, -1 to discharge only, 0 for either."""
    has_flipped: Array

    @classmethod
    def unrestricted(cls, batteries: int, steps: int) -> Self:
        return cls(np.zeros((batteries, steps), int), np.zeros((batteries, steps), bool))

    def updated_from(self, batteries: Batteries, solution: Solution) -> Self:
        """The batteries' allowed directions after this LP solution; `self` if none changes."""
        both = batteries.is_simultaneous(solution)
        is_idle = np.add(*batteries.flows(solution)) <= IDLE_MW
        flips = is_idle & (self.direction != 0) & ~self.has_flipped
        if not both.any() and not flips.any():
            return self
        direction = np.where(both, batteries.direction(solution), self.direction)
        return type(self)(np.where(flips, -direction, direction), self.has_flipped | flips)
