"""The DC network by shift factors: one balance per island, and limits only where they bind."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from controllers.optimise.expression import Expr
from controllers.optimise.model import Model, Solution
from simulator.dc_network import dc_flows, flow_limits, topologies
from simulator.grid import Array
from simulator.protocol import Window

OVERLOADED_MW = 1e-5
NEGLIGIBLE_FACTOR = 1e-9
MOST_ADDED = 20
"""Branches that join in one round, worst first: relieving those often relieves the rest."""


@dataclass
class ShiftFactorNetwork:
    """In each island:  the sum of injections = losses    [MW]

    On each watched branch:  lowest <= shift factors x (injection - losses) <= highest, softly.
    """

    window: Window
    overload_price: float
    watched: Array
    """Branch by step."""
    losses_mw: Array | float = 0.0
    """Taken as load, bus by step."""

    def add(self, model: Model, injection: Expr) -> None:
        window, grid = self.window, self.window.grid
        net = self._net(injection)
        island = self._islands()
        shape = (int(island.max()) + 1, window.steps)
        balance = net.collect(island * window.steps + np.arange(window.steps), shape)
        model.constrain("balance", balance, 0, 0)

        branch, step = np.nonzero(self.watched)
        factors = np.zeros((len(branch), len(grid.buses)))
        for network, steps in topologies(grid, window.in_service):
            here = np.isin(step, steps)
            distinct, row = np.unique(branch[here], return_inverse=True)
            factors[here] = network.shift_factors(distinct)[row] if len(distinct) else 0
        row, bus = np.nonzero(np.abs(factors) > NEGLIGIBLE_FACTOR)
        places = row, bus * window.steps + step[row]
        matrix = sparse.csr_array((factors[row, bus], places), (len(branch), net.constant.size))
        shifted = dc_flows(grid, window.in_service, np.zeros(net.shape))[self.watched]
        room = np.where(self.watched, np.inf, 0)
        over, under = model.variable("overload", 0, room), model.variable("underload", 0, room)
        model.minimise((over + under) * self.overload_price)
        low, high = flow_limits(grid)
        flow = net.mapped(matrix) + shifted + (under - over)[self.watched]
        model.constrain("flow", flow, low[branch], high[branch], self.watched)

    def flows(self, solution: Solution, injection: Expr) -> Array:
        return dc_flows(self.window.grid, self.window.in_service, solution[self._net(injection)])

    def watch_overloads(self, flows_mw: Array, nearly: float = 1.0) -> bool:
        """Whether a branch was overloaded unwatched. It is now watched wherever it is `nearly`."""
        low, high = (limit[:, None] for limit in flow_limits(self.window.grid))
        unwatched = ~self.watched & self.window.in_service
        excess = np.maximum(flows_mw - high, low - flows_mw).max(axis=1, initial=0, where=unwatched)
        worst = np.argsort(-excess, kind="stable")[:MOST_ADDED]
        joins = np.isin(np.arange(len(excess)), worst) & (excess > OVERLOADED_MW)
        is_near = (flows_mw > high * nearly) | (flows_mw < low * nearly)
        is_near |= (flows_mw > high) | (flows_mw < low)
        self.watched = self.watched | (joins[:, None] & unwatched & is_near)
        return bool(joins.any())

    def prices(self, solution: Solution) -> Array:
        """The island's price, plus each limit's price x its shift factor."""
        price = np.take_along_axis(solution.dual("balance"), self._islands(), axis=0)
        congestion = solution.dual("flow")
        for network, steps in topologies(self.window.grid, self.window.in_service):
            price[:, steps] += network.weighted_shift_factors(congestion[:, steps])
        return price

    def _net(self, injection: Expr) -> Expr:
        return injection - (self.window.grid.buses.shunt_mw[:, None] + self.losses_mw)

    def _islands(self) -> Array:
        parts = topologies(self.window.grid, self.window.in_service)
        return np.hstack([np.tile(network.island[:, None], len(steps)) for network, steps in parts])
