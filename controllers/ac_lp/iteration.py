"""One iteration: a linear program, then a power flow of its answer in every step."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from controllers.blocks.devices import Devices, add_devices, reactive_demand
from controllers.blocks.linearised_ac import LinearisedAc
from controllers.blocks.storage import keep_direction
from controllers.blocks.units import Segments, add_units, segments
from controllers.optimise.highs import Basis, solve_linear
from controllers.optimise.model import Model, Solution
from controllers.problem import Problem
from simulator import devices as physics
from simulator.ac_network import ac_network
from simulator.errors import SolveError
from simulator.grid import Array, Generators, Grid
from simulator.powerflow import Flow, Schedule, solve_power_flow
from simulator.protocol import OperatingPoint, Window

NEAR_CUTS = np.concatenate([-(0.4 ** np.arange(1, 9)), [0], 0.4 ** np.arange(1, 9)])
"""Where a quadratic cost is cut around the last output, as shares of the unit's range."""
FAR_PU = 0.15
"""A power flow that ends this far from the program's voltages has found another solution."""


def control_extents(grid: Grid) -> Array:
    """The controls are, in order: units, renewables, links, charge, discharge and voltages."""
    units, links, storage = grid.generators, grid.links, grid.storage
    powers = [units.max_mw - units.min_mw, grid.renewables.capacity_mw, links.max_mw - links.min_mw]
    voltages = np.maximum(grid.buses.max_pu - grid.buses.min_pu, 0.01)
    return np.concatenate([*powers, storage.charge_mw, storage.discharge_mw, voltages])


def controls_of(point: OperatingPoint) -> Array:
    powers = [point.generation_mw, point.renewable_mw, point.link_mw]
    return np.vstack([*powers, point.charge_mw, point.discharge_mw, point.voltage_pu])


def split_controls(grid: Grid, controls: Array) -> list[Array]:
    tables = (grid.generators, grid.renewables, grid.links, grid.storage, grid.storage)
    return np.split(controls, np.cumsum([len(table) for table in tables]))


@dataclass(frozen=True, eq=False)
class Iterate:
    ac: LinearisedAc
    devices: Devices
    solution: Solution
    supply_mvar: Array
    """As the program has it, bought MVAr included."""

    @cached_property
    def planned(self) -> Array:
        """The program's own voltages."""
        return self.ac.voltages(self.solution)

    @cached_property
    def injection_mva(self) -> Array:
        """Complex, without the reactive supply."""
        demand = reactive_demand(self.ac.window, self.devices.shed)
        return np.asarray(self.solution[self.devices.injection] - 1j * self.solution[demand])

    @cached_property
    def flow(self) -> Flow | None:
        """None if the power flow finds no solution near the program's."""
        window = self.ac.window
        if not window.settings.controller.ac_lp.voltage_control:
            return scheduled_flow(window, self.injection_mva, self.planned)
        least, most = self.ac.supply_range
        low = np.where(most > least, -np.inf, self.supply_mvar)
        high = np.where(most > least, np.inf, self.supply_mvar)
        flow = _flow(window, self.injection_mva, np.abs(self.planned), (low, high), self.planned)
        if flow and np.abs(np.abs(flow.voltage) - np.abs(self.planned)).max() > FAR_PU:
            return None
        return flow

    @property
    def voltage(self) -> Array:
        return self.flow.voltage if self.flow else self.planned

    @cached_property
    def controls(self) -> Array:
        results = self.devices.results(self.solution)
        names = ("generation_mw", "renewable_mw", "link_mw", "charge_mw", "discharge_mw")
        magnitude = np.abs(self.planned).reshape(self.ac.network.shape)
        return np.vstack([*(results[name] for name in names), magnitude])

    @cached_property
    def merit(self) -> float:
        """The objective, plus what the linearisation missed at the prices of the program."""
        network, solution, grid = self.ac.network, self.solution, self.ac.window.grid
        true = grid.base_mva * network.injections(self.planned).reshape(network.shape)
        missed = true - self.injection_mva - 1j * self.supply_mvar
        missed -= solution.values("unmet up") - solution.values("unmet down")
        size = grid.base_mva * np.abs(network.flows(self.planned)) - solution.values("overload")
        over = np.where(self.ac.watched, size - grid.branches.rating_mva[:, None], 0)
        priced = solution.dual("balance") * missed.real + solution.dual("reactive") * missed.imag
        return float(solution.objective + priced.sum() - (solution.dual("flow") * over).sum())

    @cached_property
    def point(self) -> OperatingPoint:
        window, network = self.ac.window, self.ac.network
        voltage, base = self.voltage.reshape(network.shape), window.grid.base_mva
        injected = base * network.injections(self.voltage).reshape(network.shape)
        needed = injected.imag - self.injection_mva.imag
        supply = np.clip(needed, *physics.reactive_supply_range(window.grid, window.committed))
        from_mva, to_mva = base * network.flows(self.voltage)
        return OperatingPoint(
            **self.devices.results(self.solution),
            supply_mvar=supply,
            shortfall_mvar=needed - supply,
            voltage_pu=np.abs(voltage),
            angle_degrees=np.angle(voltage, deg=True),
            from_mva=from_mva,
            to_mva=to_mva,
            losses_mw=injected.real.sum(axis=0),
        )

    def breach(self, *, beyond_plan: bool) -> Array:
        """The worst mismatch or broken limit in each step, in per unit or radians.

        With `beyond_plan`, what the program itself chose to pay for does not count.
        """
        window, point, network = self.ac.window, self.point, self.ac.network
        grid, base, branches = window.grid, window.grid.base_mva, window.grid.branches

        def paid(*names: str) -> Array:
            return np.asarray(sum(self.solution.values(name) for name in names) * beyond_plan)

        injected = base * network.injections(self.voltage).real.reshape(network.shape)
        mismatch = np.abs(injected - self.injection_mva.real).sum(axis=0, keepdims=True)
        size = np.abs([point.from_mva, point.to_mva]).max(axis=0)
        across = network.angle_differences(self.voltage)
        low, high = branches.min_angle_degrees[:, None], branches.max_angle_degrees[:, None]
        turned = np.where(window.in_service, np.maximum(across - high, low - across), 0)
        breaches = [
            (mismatch - paid("unmet up", "unmet down").sum(axis=0)) / base,
            (size - branches.rating_mva[:, None] - paid("overload")) / base,
            np.radians(turned - paid("angle up", "angle down")),
        ]
        if window.settings.controller.ac_lp.voltage_control:
            breaches += [
                (np.abs(point.shortfall_mvar) - paid("bought up", "bought down")) / base,
                10 * (point.voltage_pu - grid.buses.max_pu[:, None]),
                10 * (grid.buses.min_pu[:, None] - point.voltage_pu),
            ]
        return np.asarray(np.vstack(breaches).max(axis=0, initial=0))


def solve_program(
    problem: Problem, ac: LinearisedAc, bounds: tuple[Array, Array], direction: Array, basis: Basis
) -> Iterate:
    """`bounds` are the trust region's, on the controls."""
    model, grid = Model(), problem.window.grid
    low, high = (split_controls(grid, bound) for bound in bounds)
    reach = physics.output_range(problem.window, problem.state)
    output_range = np.clip(low[0], *reach), np.clip(high[0], *reach)
    pieces = _cut_near(grid.generators, (low[0] + high[0]) / 2) if problem.is_exact else None
    devices = add_devices(model, problem, add_units(model, problem, output_range, pieces))
    keep_direction(model, direction)
    for row, name in enumerate(("renewable", "link", "charge", "discharge"), start=1):
        model.tighten(name, low[row] if row < 3 else 0, high[row] if row < 3 else np.inf)
    supply = ac.add(model, devices)
    if problem.window.settings.controller.ac_lp.voltage_control:
        magnitude = np.abs(ac.voltage).reshape(ac.network.shape)
        slack = np.where(ac.supply_range[1] > ac.supply_range[0], 0, np.inf)
        model.tighten("rise", low[-1] - magnitude - slack, high[-1] - magnitude + slack)
    solution = solve_linear(model, basis)
    return Iterate(ac, devices, solution, solution[supply])


def scheduled_flow(window: Window, injection_mva: Array, start: Array) -> Flow | None:
    """The power flow with the regulators at the case's schedule, as the plant would have it."""
    setpoint = window.grid.buses.setpoint_pu.repeat(window.steps)
    limits = physics.reactive_supply_range(window.grid, window.committed)
    return _flow(window, injection_mva, setpoint, limits, start)


def held_as_in(window: Window, flow: Flow) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    """Ranges of voltage and reactive supply that leave each node on its stair of this flow."""
    shape = window.demand_mw.shape
    is_held = (np.abs(flow.stair) != 1).reshape(shape)
    magnitude, supply = np.abs(flow.voltage).reshape(shape), flow.supply.reshape(shape)
    supply = supply * window.grid.base_mva
    free, fixed = np.where(is_held, np.inf, 0), np.where(is_held, 0, 0.5)
    return (magnitude - fixed, magnitude + fixed), (supply - free, supply + free)


def _flow(
    window: Window, injection_mva: Array, setpoint: Array, limits: tuple[Array, Array], start: Array
) -> Flow | None:
    network, base = ac_network(window.grid, window.in_service), window.grid.base_mva
    shares = physics.slack_shares(window, network.island)
    least, most = (limit.ravel() / base for limit in limits)
    try:
        schedule = Schedule(injection_mva.ravel() / base, shares, setpoint, least, most)
        return solve_power_flow(network, schedule, start)
    except SolveError:
        return None


def _cut_near(units: Generators, output_mw: Array) -> Segments:
    """Chords that are finest where the output is, so that they close in on the quadratic."""
    extent = (units.max_mw - units.min_mw)[:, None, None]
    cuts = output_mw[:, None] + NEAR_CUTS[:, None] * extent
    return segments(units, np.where(units.cost_quadratic[:, None, None] > 0, cuts, np.inf))
