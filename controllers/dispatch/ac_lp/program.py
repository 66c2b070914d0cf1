"""The linear program of one iteration."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from controllers.blocks.build import build_model
from controllers.blocks.complementarity import fix_storage_direction
from controllers.blocks.cost_segments import cost_segments, segments_too_coarse
from controllers.blocks.devices import DeviceVariables
from controllers.blocks.linearised_ac import LinearisedAc, flows_and_outage_limits
from controllers.blocks.security import SecurityLimits
from controllers.blocks.shift_factors import ShiftFactorNetwork
from controllers.blocks.storage import TIE_BREAK
from controllers.blocks.units import add_units
from controllers.dispatch.ac_lp.iterate import Iterate
from controllers.dispatch.ac_lp.trust import Bounds
from controllers.dispatch.later_steps import add_later_steps, refined_later_steps, solution_of_steps
from controllers.problem import DispatchProblem
from controllers.solvers.highs import Basis
from controllers.solvers.model import Model, Solution
from controllers.solvers.solve import solve
from simulator.data.arrays import Array
from simulator.devices.unit_costs import Segments, segments
from simulator.errors import SolveError
from simulator.network.ac import ac_network
from simulator.network.power_flow import PowerFlowSolution
from simulator.operation.supply import has_source, reactive_supply_range
from simulator.operation.window import Window

MONITOR_ABOVE = 0.8
"""The share of its limit above which a flow or an angle is constrained in the program."""
EXACT_TANGENTS, ROLLING_TANGENTS = (0, 0.02, -0.02, 0.1, -0.1, 0.4, -0.4, 2, -2), (0.0,)
"""The last two close the polygon, or a flow could escape its limit by reversing."""
COST_BREAKPOINTS = np.concatenate([-(0.4 ** np.arange(1, 9)), [0], 0.4 ** np.arange(1, 9)])
"""Breakpoints of a quadratic cost around the last output, as shares of the unit's range."""

AC = "ac "

Ranges = tuple[Array, Array]


def linearise(
    problem: DispatchProblem,
    voltage: Array,
    flow: PowerFlowSolution | None,
    last: Iterate | SecurityLimits,
) -> LinearisedAc:
    """The AC network linearised about `voltage`, with every limit that is or has been nearly
    binding. `last` is the previous iterate or, before the first, the known security limits."""
    window, grid = problem.window, problem.window.grid
    if window.settings.controller.ac_lp.voltage_control:
        magnitudes = grid.buses.min_pu[:, None], grid.buses.max_pu[:, None]
        supplies = reactive_supply_range(window)
    elif flow:
        voltage, (magnitudes, supplies) = flow.voltage, _regulator_ranges(window, flow)
    else:
        raise SolveError("the AC power flow has no solution at the case's voltage schedule")
    network = ac_network(grid, window.in_service)
    voltage = np.where(has_source(window) & (voltage != 0), voltage, 1)
    size = grid.working_mva * np.abs(network.flows(voltage))
    ends = size > MONITOR_ABOVE * window.rating_mva
    across = network.angle_differences(voltage)
    low, high = network.angle_limits
    is_wide = across > np.minimum(high, MONITOR_ABOVE * high)
    angles = is_wide | (across < np.maximum(low, MONITOR_ABOVE * low))
    security, solution = last, None
    if isinstance(last, Iterate):
        ends, angles = ends | last.ac.monitored, angles | last.ac.monitored_angles
        security, solution = last.ac.security, last.solution
    assert isinstance(security, SecurityLimits)
    if window.settings.security.is_enforced:
        real, room = flows_and_outage_limits(window, voltage)
        security = security.with_violated_limits(window, real, solution, room)
    fan = EXACT_TANGENTS if problem.is_exact else ROLLING_TANGENTS
    price = problem.overload_price
    return LinearisedAc(window, price, voltage, magnitudes, supplies, ends, angles, fan, security)


@dataclass(frozen=True, eq=False)
class WindowProgram:
    """What the iterations of a window share: all devices, and the network of any later steps."""

    problem: DispatchProblem
    pieces: Segments
    """The piecewise-linear segments of the units' costs."""
    later: ShiftFactorNetwork | None

    @property
    def ac_steps(self) -> slice:
        return slice(self.problem.window.steps - (self.later.window.steps if self.later else 0))

    @cached_property
    def _base_model(self) -> tuple[Model, DeviceVariables, DeviceVariables]:
        model = Model(self.problem.window.settings.solver.name)
        output = add_units(model, self.problem, None, self.pieces)
        whole = build_model(model, self.problem, output, None).devices
        return model, whole, add_later_steps(model, self.later, whole) if self.later else whole

    @property
    def devices(self) -> DeviceVariables:
        """The devices' variables over the whole window."""
        return self._base_model[1]

    def solve(self, ac: LinearisedAc, bounds: Bounds, direction: Array, basis: Basis) -> Iterate:
        """Solve the program with the linearised network `ac`, in the trust region's `bounds`."""
        window, model, own = self.problem.window, self._base_model[0].copy(), self._base_model[2]

        def whole(limits: Ranges) -> Ranges:
            rest = np.full((len(limits[0]), window.steps - limits[0].shape[1]), np.inf)
            return np.hstack([limits[0], -rest]), np.hstack([limits[1], rest])

        fix_storage_direction(model, direction)
        model.tighten("segment", *map(self.pieces.filled, whole(bounds["generation_mw"])))
        for name in window.grid.powers.keys() - {"generation_mw"}:
            model.tighten(name.removesuffix("_mw"), *whole(bounds[name]))
        model.tighten("shed", *whole((ac.window.demand_mw * ~ac.is_live, ac.is_live + np.inf)))
        if window.settings.controller.ac_lp.voltage_control:
            # Limits on MVAr steady the iteration. Limits on voltage also keep a window's drift
            # short, but would slow the approach to an exact optimum.
            low, high = bounds["voltage_pu"]
            is_held = (ac.supply_range[1] > ac.supply_range[0]) & (not self.problem.is_exact)
            held = np.where(is_held, low, -np.inf), np.where(is_held, high, np.inf)
            least, most = (np.clip(x, *ac.supply_range) for x in bounds["supply_mvar"])
            low, high = (np.clip(x, *ac.magnitude_range) for x in held)
            ac = replace(ac, magnitude_range=(low, high), supply_range=(least, most))
        with model.part(AC, 1):
            supply = ac.add(model, own, loss_price=0 if self.problem.is_exact else TIE_BREAK)
        solution = solve(model, basis)
        return Iterate(
            ac, own, solution_of_steps(solution, AC, self.ac_steps), solution[supply], solution
        )

    def with_slack_in_all_steps(self) -> Self:
        return replace(self, problem=self.problem.with_slack_in_all_steps())

    def dc_step_injections(self, solution: Solution) -> Array:
        return solution[self.devices.injection][:, self.ac_steps.stop :]

    def refined(self, solution: Solution) -> Self:
        """This program, plus any network limits, cost segments and slack that `solution` needs."""
        window, wider = self.problem.window, self
        if self.later:
            later, problem = refined_later_steps(self.later, self.problem, self.devices, solution)
            if later is not self.later or problem is not self.problem:
                wider = replace(self, later=later, problem=problem)
        if (
            one_way := self.devices.with_one_way_links(wider.problem, solution)
        ) is not wider.problem:
            wider = replace(wider, problem=one_way)
        output = solution[self.devices.generation]
        if self.problem.is_exact or segments_too_coarse(window, self.pieces, output):
            return replace(wider, pieces=cost_segments_near(self.problem, output))
        return wider


def _regulator_ranges(window: Window, flow: PowerFlowSolution) -> tuple[Ranges, Ranges]:
    """Ranges of voltage and of reactive supply that keep each bus regulating, or at its limit."""
    shape = window.demand_mw.shape
    is_held = (np.abs(flow.mode) != 1).reshape(shape)
    magnitude = np.abs(flow.voltage).reshape(shape)
    supply = flow.supply.reshape(shape) * window.grid.working_mva
    mvar, pu = np.where(is_held, np.inf, 0), np.where(is_held, 0, 0.5)
    return (magnitude - pu, magnitude + pu), (supply - mvar, supply + mvar)


def cost_segments_near(problem: DispatchProblem, output_mw: Array) -> Segments:
    """Piecewise-linear cost segments that are finest around `output_mw`."""
    window, units = problem.window, problem.window.grid.generators
    if not problem.is_exact:
        even = cost_segments(window, None)
        return (
            cost_segments(window, output_mw)
            if segments_too_coarse(window, even, output_mw)
            else even
        )
    extent = (units.max_mw - units.min_mw)[:, None, None]
    cuts = output_mw[:, None] + COST_BREAKPOINTS[:, None] * extent
    return segments(units, np.where(units.cost_quadratic[:, None, None] > 0, cuts, np.inf))
