"""The DC network by shift factors: one balance per island, and limits only where they bind."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from controllers.optimise.expression import Expr
from controllers.optimise.model import Model, Solution
from simulator.dc_network import dc_flows, flow_limits, topologies
from simulator.grid import Array
from simulator.protocol import Window

OVERLOADED_MW = 1e-5
NEGLIGIBLE_FACTOR = 1e-9
NEARLY_FULL = 0.85
MOST_ADDED = 20
"""Branches that join in one round, worst first: relieving those often relieves the rest."""


@dataclass(frozen=True, eq=False)
class ShiftFactorNetwork:
    """In each island, injections sum to the losses. On each watched branch, softly,

    lowest <= shift factors x (injection - losses) <= highest    [MW]
    """

    window: Window
    overload_price: float
    watched: Array
    """Branch by step."""
    losses_mw: Array | float = 0.0
    """Taken as load, bus by step."""

    def add(self, model: Model, injection: Expr) -> None:
        window, grid = self.window, self.window.grid
        net, island = injection - self._withdrawn(), self._islands()
        shape = (int(island.max()) + 1, window.steps)
        balance = net.collect(island * window.steps + np.arange(window.steps), shape)
        model.constrain("balance", balance, 0, 0)

        room = np.where(self.watched, np.inf, 0)
        over, under = model.variable("overload", 0, room), model.variable("underload", 0, room)
        model.minimise((over + under) * self.overload_price)
        if self.watched.any():
            shifted = dc_flows(grid, window.in_service, np.zeros(net.shape))
            flow = net.mapped(self._factors()) + (under - over + shifted)[self.watched]
            low, high = flow_limits(grid)
            model.constrain("flow", flow, low[:, None], high[:, None], self.watched)

    def flows(self, injection_mw: Array) -> Array:
        return dc_flows(self.window.grid, self.window.in_service, injection_mw - self._withdrawn())

    def watching(self, flows_mw: Array) -> Self:
        """Itself if no unwatched branch is overloaded. Else it watches where those are nearly."""
        low, high = (limit[:, None] for limit in flow_limits(self.window.grid))
        unwatched = ~self.watched & self.window.in_service
        excess = np.maximum(flows_mw - high, low - flows_mw)
        worst = excess.max(axis=1, initial=0, where=unwatched)
        joins = worst > OVERLOADED_MW
        if not joins.any():
            return self
        joins[np.argsort(-worst, kind="stable")[MOST_ADDED:]] = False
        is_near = (flows_mw > high * NEARLY_FULL) | (flows_mw < low * NEARLY_FULL) | (excess > 0)
        return replace(self, watched=self.watched | (joins[:, None] & unwatched & is_near))

    def nearly_full(self, flows_mw: Array) -> Array:
        """The watched limits that are worth keeping for the next window."""
        low, high = (limit[:, None] * NEARLY_FULL for limit in flow_limits(self.window.grid))
        return np.asarray(self.watched & ((flows_mw > high) | (flows_mw < low)))

    def prices(self, solution: Solution) -> Array:
        """The island's price, plus each limit's price x its shift factor."""
        price = np.take_along_axis(solution.dual("balance"), self._islands(), axis=0)
        if self.watched.any():
            congestion = solution.dual("flow")
            for network, steps in topologies(self.window.grid, self.window.in_service):
                price[:, steps] += network.weighted_shift_factors(congestion[:, steps])
        return price

    def _withdrawn(self) -> Array:
        return self.window.grid.buses.shunt_mw[:, None] + self.losses_mw

    def _islands(self) -> Array:
        parts = topologies(self.window.grid, self.window.in_service)
        return np.hstack([np.tile(network.island[:, None], len(steps)) for network, steps in parts])

    def _factors(self) -> sparse.csr_array:
        """From flattened injections to the watched flows."""
        window, buses = self.window, len(self.window.grid.buses)
        branch, step = np.nonzero(self.watched)
        factors = np.zeros((len(branch), buses))
        for network, steps in topologies(window.grid, window.in_service):
            if (here := np.isin(step, steps)).any():
                distinct, row = np.unique(branch[here], return_inverse=True)
                factors[here] = network.shift_factors(distinct)[row]
        row, bus = np.nonzero(np.abs(factors) > NEGLIGIBLE_FACTOR)
        places = row, bus * window.steps + step[row]
        return sparse.csr_array((factors[row, bus], places), (len(branch), buses * window.steps))
