"""A window's later steps, which have shift factors and loss factors and only inform the first."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from controllers.blocks.devices import DeviceVariables
from controllers.blocks.security import LOST_OUTPUT, SecurityLimits
from controllers.blocks.shift_factors import ShiftFactorNetwork
from controllers.blocks.storage import TIE_BREAK
from controllers.problem import DispatchProblem
from controllers.solvers.highs import later
from controllers.solvers.model import Model, Solution
from simulator.data.arrays import Array
from simulator.data.operating_point import OperatingPoint
from simulator.network.branch_flows import BranchFlows
from simulator.network.dc import dc_flows, losses_at_buses

LATER = "later "
"""The prefix of their blocks in a model."""


@dataclass(frozen=True, eq=False)
class LaterSteps:
    """The last window's injections and monitored limits in its DC steps, which start the next."""

    injection_mw: Array
    monitored: Array
    security: SecurityLimits
    taken_mw: Array | float = 0.0

    @classmethod
    def of(
        cls, network: ShiftFactorNetwork, injection_mw: Array, ac: OperatingPoint | None = None
    ) -> Self:
        """Record the DC steps, given any AC steps' solution `ac`. Ratings are reduced by how much
        more each branch carried in the last AC step than its DC flow. Only the reactive power that
        a branch itself gives or takes is counted, since voltages can move the rest elsewhere."""
        window, flows = network.window, network.flows(injection_mw)
        monitored, security = (
            network.near_binding(flows),
            network.security.near_binding(window, flows),
        )
        if ac is None:
            return cls(injection_mw, monitored, security)
        grid, last = window.grid, ac.cut(slice(-1, None))
        rating = np.minimum(window.rating_mva[:, :1], 1e12)
        true = BranchFlows.of(last.from_mva, last.to_mva)
        sent = grid.at_buses(grid.branches.from_bus, last.from_mva.real)
        sent += grid.at_buses(grid.branches.to_bus, last.to_mva.real)
        dc = dc_flows(grid, window.in_service[:, :1], sent - losses_at_buses(grid, true.losses_mw))
        own = np.abs((last.from_mva + last.to_mva).imag) / 2
        true = true._replace(reactive_mvar=own)
        taken = rating - true.room_mw(rating) + np.abs(true.real_mw) - np.abs(dc)
        return cls(injection_mw, monitored, security, taken.clip(0, rating / 2))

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


def add_later_steps(
    model: Model, network: ShiftFactorNetwork, devices: DeviceVariables
) -> DeviceVariables:
    """Add the network of a window's last steps. Returns the devices in the steps before them."""
    first = devices.injection.shape[1] - network.window.steps
    with model.part(LATER, 1):
        network.add(model, own := devices.cut(slice(first, None)))
        model.minimise(own.injection * (TIE_BREAK * network.loss_factors))
    return devices.cut(slice(first))


def solution_of_steps(solution: Solution, prefix: str, steps: slice) -> Solution:
    """The solution as the network of these steps sees it, whose blocks have this prefix."""
    shared = solution.model.variables.keys() & {"shed", "surplus", LOST_OUTPUT}
    return solution.part(prefix, **dict.fromkeys(shared, steps))


def refined_later_steps(
    network: ShiftFactorNetwork,
    problem: DispatchProblem,
    devices: DeviceVariables,
    solution: Solution,
) -> tuple[ShiftFactorNetwork, DispatchProblem]:
    """The network and the problem, with any limits and slack that the later steps need."""
    steps = slice(problem.window.steps - network.window.steps, None)
    own, flows = (
        solution_of_steps(solution, LATER, steps),
        network.flows(solution[devices.injection][:, steps]),
    )
    if problem.slack_steps is not None and problem.would_shed_or_spill(network.prices(own)):
        problem = problem.with_slack_in_all_steps()
    return network.with_needed_limits(flows, own), problem
