"""The least that a stretch of a run could have cost."""

from dataclasses import dataclass

import numpy as np

from controllers.blocks.build import build_model
from controllers.blocks.cliques import Cover
from controllers.blocks.devices import DeviceVariables
from controllers.blocks.storage import Batteries, add_batteries
from controllers.blocks.units import add_units
from controllers.planning.lower_bound.networks import ROUNDING_MW, add_ac, add_linear
from controllers.planning.lower_bound.runs import RecordedRuns
from controllers.planning.lower_bound.widening import Range
from controllers.problem import DispatchProblem, scenario_terminal
from controllers.solvers.conic import solve_relaxation
from controllers.solvers.expression import Expr
from controllers.solvers.model import Model, Solution
from simulator.data.arrays import Array
from simulator.data.operating_point import State
from simulator.operation.window import Window


@dataclass(frozen=True, eq=False)
class Border:
    """The batteries where a piece begins or ends: their levels, and the $/MWh that those are worth.

    One piece sells its last energy at the price at which the next buys its first. The trades
    cancel in any real run, so at any price the pieces' floors add up to a floor.
    """

    level_mwh: Range
    price: Array | float


@dataclass(frozen=True, eq=False)
class Subproblem:
    window: Window
    runs: RecordedRuns
    is_ac: Array
    output_mw: Range
    begin: Border
    end: Border

    def solve(self, cover: Cover) -> Solution:
        """The objective is in $/h summed over steps, and has no starts."""
        model, window = Model(), self.window
        unknown = np.full(len(window.grid.generators), np.nan)
        state = State(unknown, window.committed[:, 0], self.begin.level_mwh[0])
        problem = DispatchProblem(window, state, scenario_terminal(window))
        generation = add_units(model, problem, self.output_mw)
        devices = build_model(model, problem, generation, None, batteries=self._batteries(model))[1]
        shed, injection = self._with_all_slack(model, devices)
        if (steps := np.flatnonzero(self.is_ac)).size:
            part = window.cut(steps), self.runs.cut(steps)
            add_ac(model, *part, injection[:, steps], shed[:, steps], cover)
        if (steps := np.flatnonzero(~self.is_ac)).size:
            add_linear(model, window.cut(steps), self.runs.cut(steps), injection[:, steps])
        return solve_relaxation(model)

    def _batteries(self, model: Model) -> Batteries:
        first = model.variable("first level", *self.begin.level_mwh)
        batteries = add_batteries(model, self.window, first)
        low, high = (mwh[:, None] for mwh in self.end.level_mwh)
        is_last = np.arange(self.window.steps) == self.window.steps - 1
        model.tighten("level", np.where(is_last, low, 0), np.where(is_last, high, np.inf))
        traded = first * self.begin.price - batteries.level[:, -1] * self.end.price
        model.minimise(traded * (1 / self.window.step_hours))
        return batteries

    def _with_all_slack(self, model: Model, devices: DeviceVariables) -> tuple[Expr, Expr]:
        """The plant can shed and spill where no model would, as at the far end of a link."""
        prices, more = self.window.settings.costs, {}
        for name, used in (("shed", self.runs.shed_mw), ("surplus", self.runs.surplus_mw)):
            beyond = used.max(axis=0) - model.highest(name)
            more[name] = model.variable(f"more {name}", 0, beyond * (beyond > ROUNDING_MW))
        model.minimise(more["shed"] * prices.lost_load + more["surplus"] * prices.surplus)
        return devices.shed + more["shed"], devices.injection + more["shed"] - more["surplus"]
