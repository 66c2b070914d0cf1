"""All devices together, and what they inject at each bus. Networks know nothing else of them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from controllers.blocks.complementarity import limit_doing_both
from controllers.blocks.corrections import Flexible
from controllers.blocks.headroom import hold_headroom
from controllers.blocks.reserves import hold_products
from controllers.blocks.storage import (
    Batteries,
    add_batteries,
    break_ties,
    end_softly,
    is_lossless,
)
from controllers.problem import Problem
from controllers.solvers.expression import Expr
from controllers.solvers.model import Model, Solution
from simulator.costs import renewable_rate
from simulator.devices import output_range, reactive_supply_range, renewable_floor
from simulator.grid import Array
from simulator.network.ac import ac_network
from simulator.network.dc import dc_angles, half_at_each_end, total_losses
from simulator.protocol import OperatingPoint, Window
from simulator.reserves import has_products

NOISE_MW = 1e-6


@dataclass(frozen=True, eq=False)
class Devices:
    generation: Expr
    renewable: Expr
    batteries: Batteries
    link: Expr
    shed: Expr
    surplus: Expr
    injection: Expr
    """MW into the network at each bus, net of demand and before shunts."""

    @property
    def flexible(self) -> Flexible:
        return Flexible(self.batteries, self.renewable)

    def cut(self, steps: slice) -> "Devices":
        def parts(record: object) -> dict[str, Any]:
            return {name: x[:, steps] for name, x in vars(record).items() if isinstance(x, Expr)}

        return Devices(**parts(self), batteries=replace(self.batteries, **parts(self.batteries)))

    def uses_slack(self, solution: Solution) -> bool:
        return bool((solution[self.shed] + solution[self.surplus] > NOISE_MW).any())

    def results(self, solution: Solution) -> dict[str, Array]:
        """The devices' part of an `OperatingPoint`."""
        charge, discharge = self.batteries.flows(solution)
        shed, surplus = solution[self.shed], solution[self.surplus]
        return {
            "generation_mw": solution[self.generation],
            "renewable_mw": solution[self.renewable],
            "charge_mw": charge,
            "discharge_mw": discharge,
            "storage_mwh": solution[self.batteries.level],
            "link_mw": solution[self.link],
            "shed_mw": shed * (shed > NOISE_MW),
            "surplus_mw": surplus * (surplus > NOISE_MW),
        }

    def dc_point(
        self, window: Window, solution: Solution, flow_mw: Array, losses_mw: Array | float
    ) -> OperatingPoint:
        """With these flows at the middle of each branch, and these losses in it."""
        grid, loss, none = window.grid, losses_mw + 0 * flow_mw, np.zeros(window.demand_mw.shape)
        net = solution[self.injection] - half_at_each_end(grid, loss) - grid.buses.shunt_mw[:, None]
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
        """With the network at these voltages, which are complex and by node."""
        grid, results = window.grid, self.results(solution)
        network = ac_network(grid, window.in_service)
        injected = grid.working_mva * network.injections(voltage).reshape(network.shape)
        needed = injected.imag + grid.reactive_demand(window.demand_mw, results["shed_mw"])
        needed *= voltage.reshape(network.shape) != 0
        supply = np.clip(needed, *reactive_supply_range(grid, window.committed))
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


def add_devices(
    model: Model, problem: Problem, generation: Expr, on: Expr | None = None
) -> Devices:
    """Renewables, batteries, links and the priced slacks, beside the units' `generation`.

    `on` is the commitment, where the model decides it.
    """
    window, grid = problem.window, problem.window.grid
    batteries = add_batteries(model, window, problem.state.storage_mwh)
    end_softly(model, batteries, problem.terminal, window.step_hours)
    break_ties(model, batteries, ~(is_lossless(grid.storage) & problem.is_exact))
    if problem.limits_doing_both:
        limit_doing_both(model, batteries, window.step_hours)
    devices = connect(model, problem, generation, batteries)
    keep_room(model, problem, devices, on)
    return devices


def keep_room(model: Model, problem: Problem, devices: Devices, on: Expr | None = None) -> None:
    """For forecast error, and for reserve products."""
    window, output, batteries = problem.window, devices.generation, devices.batteries
    running = window.committed * 1.0 if on is None else on
    if problem.headroom:
        hold_headroom(
            model, window, problem.headroom, running, output, devices.renewable, batteries
        )
    if has_products(window) and not problem.is_exact:
        hold_products(model, window, problem.reserve_mw, running, output, batteries)


def connect(model: Model, problem: Problem, generation: Expr, batteries: Batteries) -> Devices:
    """injection = units + renewables + discharge - charge + links + shed - surplus - demand"""
    window = problem.window
    grid, prices, zero = window.grid, window.settings.costs, np.zeros(window.steps)
    renewable = model.variable("renewable", renewable_floor(window), window.renewable_mw)
    model.minimise(renewable_rate(grid.renewables, renewable))
    link = model.variable("link", grid.links.min_mw[:, None] + zero, grid.links.max_mw[:, None])
    most_shed, most_surplus = _slack_limits(problem)
    shed, surplus = model.variable("shed", 0, most_shed), model.variable("surplus", 0, most_surplus)
    model.minimise(shed * prices.lost_load + surplus * prices.surplus)
    injection = shed - surplus - window.demand_mw
    for bus, power in (
        (grid.generators.bus, generation),
        (grid.renewables.bus, renewable),
        (grid.storage.bus, batteries.discharge - batteries.charge),
        (grid.links.to_bus, link),
        (grid.links.from_bus, -link),
    ):
        injection += power.grouped(bus, len(grid.buses))
    return Devices(generation, renewable, batteries, link, shed, surplus, injection)


def reactive_demand(window: Window, shed: Expr) -> Expr:
    """MVAr by bus and step. Shed load takes its reactive part with it."""
    whole = window.grid.reactive_demand(window.demand_mw)
    return shed * (window.grid.reactive_demand(window.demand_mw, 1.0) - whole) + whole


def _slack_limits(problem: Problem) -> tuple[Array, Array]:
    """A bus can shed what it must take and spill what it may give, so it always balances."""
    window = problem.window
    if problem.slack_steps == 0:
        return np.zeros(window.demand_mw.shape), np.zeros(window.demand_mw.shape)
    grid, units, links = window.grid, window.grid.generators, window.grid.links
    forced_link = np.abs(np.clip(0, links.min_mw, links.max_mw))[:, None]
    forced = grid.at_buses(links.from_bus, forced_link) + grid.at_buses(links.to_bus, forced_link)
    load = window.demand_mw + grid.buses.shunt_mw[:, None]
    highest = (
        output_range(window, problem.state)[1]
        if (units.min_mw < 0).any()
        else 0 * window.ceiling_mw
    )
    pumped = grid.at_buses(units.bus, (-highest).clip(0))
    given = grid.at_buses(units.bus, units.max_mw[:, None].clip(0) * window.committed)
    given += grid.at_buses(grid.renewables.bus, renewable_floor(window))
    limits = np.array([load.clip(0) + pumped + forced, (-load).clip(0) + given + forced])
    if problem.slack_steps is not None:
        limits[..., problem.slack_steps :] = 0
    return limits[0], limits[1]
