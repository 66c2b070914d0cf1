"""The variables of all devices, and their bus injections, which are all that a network sees."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from controllers.blocks.corrections import CorrectiveResources
from controllers.blocks.storage import Batteries
from controllers.problem import DispatchProblem
from controllers.solvers.expression import Expr
from controllers.solvers.model import Solution
from simulator.data.arrays import Array
from simulator.data.operating_point import OperatingPoint
from simulator.devices.links import RETURN_FLOW
from simulator.network.ac import ac_network
from simulator.network.dc import dc_angles, losses_at_buses, total_losses
from simulator.operation.supply import reactive_supply_range
from simulator.operation.window import Window

NOISE_MW = 1e-6


@dataclass(frozen=True, eq=False)
class DeviceVariables:
    """The expressions of a model for all devices, by device and step."""

    powers: dict[str, Expr]
    """Each device power, keyed by its field name in `DeviceOutputs`."""
    batteries: Batteries
    injection: Expr
    """MW into the network at each bus, net of demand and before shunts."""

    @property
    def generation(self) -> Expr:
        return self.powers["generation_mw"]

    @property
    def shed(self) -> Expr:
        return self.powers["shed_mw"]

    @property
    def surplus(self) -> Expr:
        return self.powers["surplus_mw"]

    @property
    def corrective_resources(self) -> CorrectiveResources:
        return CorrectiveResources(self.batteries, self.powers["renewable_mw"], self.generation)

    def cut(self, steps: slice) -> Self:
        powers = {name: power[:, steps] for name, power in self.powers.items()}
        return type(self)(powers, self.batteries.cut(steps), self.injection[:, steps])

    def uses_slack(self, solution: Solution) -> bool:
        return bool((solution[self.shed] + solution[self.surplus] > NOISE_MW).any())

    def results(self, solution: Solution) -> dict[str, Array]:
        """The fields of `DeviceOutputs` in a solution."""
        mw = {name: solution[power] for name, power in self.powers.items() if name != RETURN_FLOW}
        mw["charge_mw"], mw["discharge_mw"] = self.batteries.flows(solution)
        return mw | {
            name: mw[name] * (np.abs(mw[name]) > NOISE_MW)
            for name in ("shed_mw", "surplus_mw", "spill_mw")
        }

    def sends_both_ways(self, solution: Solution) -> Array:
        """Where a link carries power both ways at once, which wastes it; link by step."""
        flow, back = self.powers["link_mw"], self.powers.get(RETURN_FLOW)
        if back is None:
            return np.zeros(flow.shape, bool)
        return np.asarray(np.minimum(solution[flow + back], solution[back]) > NOISE_MW)

    def with_one_way_links(self, problem: DispatchProblem, solution: Solution) -> DispatchProblem:
        """The problem with each link that the solution uses both ways held to the direction of its
        net flow. That pays only at negative prices. Returns `problem` if there is none."""
        if not (both := self.sends_both_ways(solution)).any():
            return problem
        window, is_forward = problem.window, solution[self.powers["link_mw"]] >= 0
        low, high = window.grid.links.range_mw(window)
        low, high = np.where(both & is_forward, 0, low), np.where(both & ~is_forward, 0, high)
        window = replace(window, link_min_mw=low, link_max_mw=high, link_rating_mw=None)
        return replace(problem, window=window)

    def dc_point(
        self, window: Window, solution: Solution, flow_mw: Array, losses_mw: Array | float
    ) -> OperatingPoint:
        """The solved operating point, given DC flows at mid-branch and each branch's losses."""
        grid, loss, none = window.grid, losses_mw + 0 * flow_mw, np.zeros(window.demand_mw.shape)
        net = solution[self.injection] - losses_at_buses(grid, loss) - grid.buses.shunt_mw[:, None]
        return OperatingPoint(
            **self.results(solution),
            supply_mvar=none,
            shortfall_mvar=none,
            voltage_pu=none + 1,
            angle_degrees=np.degrees(dc_angles(grid, window.in_service, net)),
            from_mva=loss / 2 + flow_mw + 0j,
            to_mva=loss / 2 - flow_mw + 0j,
            losses_mw=total_losses(grid, loss),
        )

    def ac_point(self, window: Window, solution: Solution, voltage: Array) -> OperatingPoint:
        """The solved operating point, given the complex voltages by node (bus and step)."""
        grid, results = window.grid, self.results(solution)
        network = ac_network(grid, window.in_service)
        injected = grid.working_mva * network.injections(voltage).reshape(network.shape)
        needed = injected.imag + grid.reactive_demand(window.demand_mw, results["shed_mw"])
        needed *= voltage.reshape(network.shape) != 0
        supply = np.clip(needed, *reactive_supply_range(window))
        from_mva, to_mva = grid.working_mva * network.flows(voltage)
        return OperatingPoint(
            **results,
            supply_mvar=supply,
            shortfall_mvar=needed - supply,
            voltage_pu=np.abs(voltage).reshape(network.shape),
            angle_degrees=np.angle(voltage, deg=True).reshape(network.shape),
            from_mva=from_mva,
            to_mva=to_mva,
            losses_mw=injected.real.sum(axis=0),
        )


def reactive_demand(window: Window, shed: Expr) -> Expr:
    """Reactive demand in MVAr by bus and step. Shedding load reduces it in proportion."""
    whole = window.grid.reactive_demand(window.demand_mw)
    return shed * (window.grid.reactive_demand(window.demand_mw, 1.0) - whole) + whole
