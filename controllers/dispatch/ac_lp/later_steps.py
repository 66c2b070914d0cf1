"""A window's steps after its AC ones, which use a DC network and only inform the first steps."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from controllers.blocks.security import SecurityLimits
from controllers.blocks.shift_factors import ShiftFactorNetwork
from controllers.problem import DispatchProblem
from controllers.solvers.highs import later
from simulator.data.arrays import Array
from simulator.data.operating_point import OperatingPoint
from simulator.network.branch_flows import BranchFlows
from simulator.network.dc import dc_flows, losses_at_buses


@dataclass(frozen=True, eq=False)
class LaterSteps:
    """The last window's injections and monitored limits in its DC steps, which start the next."""

    injection_mw: Array
    monitored: Array
    security: SecurityLimits
    taken_mw: Array | float = 0.0

    @classmethod
    def of(cls, network: ShiftFactorNetwork, injection_mw: Array, ac: OperatingPoint) -> Self:
        """Record the DC steps, given the AC steps' solution `ac`. Ratings are reduced by how much
        more each branch carried in the last AC step than its DC flow. Only the reactive power that
        a branch itself gives or takes is counted, since voltages can move the rest elsewhere."""
        window, flows = network.window, network.flows(injection_mw)
        grid, last = window.grid, ac.cut(slice(-1, None))
        rating = np.minimum(window.rating_mva[:, :1], 1e12)
        true = BranchFlows.of(last.from_mva, last.to_mva)
        sent = grid.at_buses(grid.branches.from_bus, last.from_mva.real)
        sent += grid.at_buses(grid.branches.to_bus, last.to_mva.real)
        dc = dc_flows(grid, window.in_service[:, :1], sent - losses_at_buses(grid, true.losses_mw))
        own = np.abs((last.from_mva + last.to_mva).imag) / 2
        true = true._replace(reactive_mvar=own)
        taken = rating - true.room_mw(rating) + np.abs(true.real_mw) - np.abs(dc)
        security = network.security.near_binding(window, flows)
        return cls(injection_mw, network.near_binding(flows), security, taken.clip(0, rating / 2))

    def network(self, problem: DispatchProblem, first: int) -> ShiftFactorNetwork:
        """The DC network for the next window, from its step `first` on."""
        window = problem.window.cut(slice(first, None))
        around = later(self.injection_mw, window.steps)
        monitored = later(self.monitored, window.steps) & window.in_service
        network = ShiftFactorNetwork(window, problem.overload_price, monitored)
        network = replace(
            network, security=self.security.for_next_window(window), taken_mw=self.taken_mw
        )
        return network.with_losses_linearised_at(around).with_losses_linearised_at(around)
