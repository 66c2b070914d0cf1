"""One statement of the relaxation, and the operating point that its solution stands for."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from controllers.blocks.build import build_model
from controllers.blocks.cliques import Cover
from controllers.blocks.devices import DeviceVariables, reactive_demand
from controllers.blocks.relaxed_ac import AcLimits, RelaxedAc, add_relaxed_ac
from controllers.blocks.storage import add_batteries, add_terminal_target
from controllers.blocks.units import add_units
from controllers.problem import DispatchProblem
from controllers.solvers.conic import solve_relaxation
from controllers.solvers.model import Model, Solution
from simulator.data.arrays import Array
from simulator.data.operating_point import OperatingPoint
from simulator.devices.generators import cost_rate
from simulator.operation.window import Window

RANK_ONE = 1e-5
"""The second eigenvalue's largest share of the first."""
NEARLY_TRUE_PU = 1e-3
"""How far the voltages of a rank-one matrix may miss a balance or a limit."""
TIE_BREAK_SHARE = 1e-3
"""Of a typical price, on branches' strain and batteries' throughput. It stands in for the
resistance that Gayme and Topcu add to transformers, and leaves the network as it is."""
NOISE_MW = 1e-4


@dataclass(frozen=True, eq=False)
class Relaxed:
    problem: DispatchProblem
    devices: DeviceVariables
    ac: RelaxedAc
    solution: Solution

    @cached_property
    def rank_ratio(self) -> Array:
        return self.ac.rank_ratio(self.solution)

    @cached_property
    def voltage(self) -> Array:
        return self.ac.voltages(self.solution)

    @cached_property
    def point(self) -> OperatingPoint:
        """The devices as solved, and the network at the recovered voltages."""
        return self.devices.ac_point(self.problem.window, self.solution, self.voltage)

    @cached_property
    def breach(self) -> Array:
        """By step, the point's worst mismatch or broken limit, in per unit or radians."""
        window, network, point = self.problem.window, self.ac.network, self.point
        base, branches = window.grid.working_mva, window.grid.branches
        injected = base * network.injections(self.voltage).real.reshape(network.shape)
        size = np.abs([point.from_mva, point.to_mva]).max(axis=0)
        breaches = [
            np.abs(injected - self.solution[self.devices.injection]) / base,
            np.abs(point.shortfall_mvar) / base,
            (size - branches.rating_mva[:, None] - self.solution.values("overload")) / base,
            np.radians(network.angle_excess(self.voltage)),
        ]
        return np.asarray(np.vstack(breaches).max(axis=0))

    @cached_property
    def is_exact(self) -> Array:
        """By step: the rank is one, its voltages fit, and no battery goes both ways at once."""
        does_both = np.minimum(self.point.charge_mw, self.point.discharge_mw).any(axis=0)
        return np.asarray(
            (self.rank_ratio <= RANK_ONE) & (self.breach <= NEARLY_TRUE_PU) & ~does_both
        )


def relax(
    problem: DispatchProblem, cover: Cover, *, breaks_ties: bool = False, has_slack: bool = True
) -> Relaxed:
    """Without slack, no load is shed and no surplus is spilt."""
    model, window = Model(), problem.window
    batteries = add_batteries(model, window, problem.state.storage_mwh)
    add_terminal_target(model, batteries, problem.terminal, window.step_hours)
    for name in ("shortfall", "excess"):
        model.tighten(name, 0, 2 * window.grid.storage.energy_mwh[:, None])
    devices = build_model(model, problem, add_units(model, problem), None, batteries=batteries)[1]
    if not has_slack:
        for name in ("shed", "surplus"):
            model.tighten(name, 0, 0)
    demand, limits = reactive_demand(window, devices.shed), AcLimits.of(window)
    price = None if problem.is_exact else problem.overload_price
    ac = add_relaxed_ac(model, window, devices.injection, demand, cover, limits, price)
    if breaks_ties:
        for waste in (ac.strain_mva, batteries.charge, batteries.discharge):
            model.minimise(waste * (TIE_BREAK_SHARE * _typical_price(window)))
    return Relaxed(problem, devices, ac, solve_relaxation(model))


def _typical_price(window: Window) -> float:
    """$/MWh between no output and full output of all units; 1 if that is free."""
    units = window.grid.generators
    rise = np.abs(np.diff(cost_rate(units, units.max_mw[:, None] * [0, 1]))) * window.cost_factor
    return float(rise.mean(axis=1).sum() / max(np.abs(units.max_mw).sum(), 1e-9)) or 1.0
