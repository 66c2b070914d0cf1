"""The DC network by shift factors: one balance per island, and limits only where they bind."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
from scipy import sparse

from controllers.blocks.devices import DeviceVariables
from controllers.blocks.limits import LinearLimits, add_limits
from controllers.blocks.security import SecurityLimits
from controllers.solvers.expression import Expr
from controllers.solvers.model import Model, Solution
from simulator.data.arrays import Array
from simulator.network.dc import (
    dc_flows,
    estimated_losses,
    islands,
    loss_coefficient,
    losses_at_buses,
    topologies,
)
from simulator.operation.window import Window

TOLERANCE_MW = 1e-5
NEGLIGIBLE_FACTOR = 1e-9
NEAR_LIMIT = 0.85
MAX_NEW_LIMITS = 20
"""Overloaded branches to monitor per round, worst first: relieving those often fixes the rest."""


@dataclass(frozen=True, eq=False)
class ShiftFactorNetwork:
    """A DC network: injections sum to the losses in each island, and monitored flows are limited:

    lowest <= shift factors x (injection - losses) + penalised slack <= highest    [MW]
    """

    window: Window
    overload_price: float
    monitored: Array
    """Whether each branch's limit is in the model; branch by step."""
    branch_losses_mw: Array | float = 0.0
    """Fixed losses by branch and step, modelled as load, half at each end."""
    loss_factors: Array | float = 0.0
    """The marginal loss per MW injected at each bus, which the reference bus covers."""
    loss_origin_mw: Array | float = 0.0
    """The net injections about which losses are linearised."""
    security: SecurityLimits = field(default_factory=SecurityLimits)
    taken_mw: Array | float = 0.0
    """The part of each rating used by what this model leaves out, such as reactive power."""
    slack_in_flows: Array = field(default_factory=lambda: np.array(False))
    """Where shed load and surplus count in the flows, on a large grid; bus by step."""

    def with_losses_linearised_at(self, injection_mw: Array) -> Self:
        """A copy with each branch's loss, k flow^2, linearised about these injections."""
        grid, flows = self.window.grid, self.flows(injection_mw)
        slopes, factors = 2 * loss_coefficient(grid)[:, None] * flows, np.zeros(injection_mw.shape)
        for network, steps in topologies(grid, self.window.in_service):
            factors[:, steps] = network.weighted_shift_factors(slopes[:, steps])
        origin, losses = injection_mw - self.losses_and_shunts_mw, estimated_losses(grid, flows)
        return replace(self, branch_losses_mw=losses, loss_factors=factors, loss_origin_mw=origin)

    def add(self, model: Model, devices: DeviceVariables) -> None:
        window = self.window
        net, island = devices.injection - self.losses_and_shunts_mw, self._islands
        shape = (int(island.max()) + 1, window.steps)
        delivered = net * (1 - self.loss_factors) + self.loss_factors * self.loss_origin_mw
        balance = delivered.scatter_sum(island * window.steps + np.arange(window.steps), shape)
        model.constrain("balance", balance, 0, 0)

        room = np.where(self.monitored, np.inf, 0)
        over, under = model.variable("overload", 0, room), model.variable("underload", 0, room)
        model.minimise((over + under) * self.overload_price)

        if self._sums_injections_by_bus:
            net = self._condensed_injections(model, net, devices.shed - devices.surplus)

        flows_at = partial(self._flow_expressions, net)
        if self.monitored.any():
            self._rating_limits.add(
                model, flows_at, (under - over)[self.monitored], *self._limits_mw
            )
        half_losses = np.zeros(self.monitored.shape) + self.branch_losses_mw / 2
        add_limits(
            model,
            window,
            devices.powers,
            lambda where: flows_at(where) + half_losses[where],
            self.overload_price,
        )
        room_at = Expr.of(self._outage_limit_mw()).__getitem__
        self.security.add(model, window, flows_at, devices.corrective_resources, room_at)

    def with_shedding_in_flows(self) -> Self:
        """A copy in which shed load and surplus at every bus count in the flows. An integer model
        needs this for a valid bound, as it has no prices to show where they matter."""
        return (
            replace(self, slack_in_flows=np.array(True)) if self._sums_injections_by_bus else self
        )

    @property
    def _sums_injections_by_bus(self) -> bool:
        has_interfaces = self.window.grid.limit_weights["branch"].any()
        is_limited = self.monitored.any() or self.security.monitored.any() or has_interfaces
        return bool(is_limited and self.window.method.is_condensed)

    def _condensed_injections(self, model: Model, net: Expr, relief: Expr) -> Expr:
        """The injections in fewer terms, to keep limit rows short: one variable for all devices at
        a bus, and shed load and surplus only where `slack_in_flows`."""
        devices = (net - relief).simplified()
        has_devices = devices.has_terms
        swing = np.where(has_devices, np.inf, 0)
        injected = model.variable("injected", -swing, swing) + devices.constant
        model.constrain("injected", devices - injected, 0, 0, has_devices)
        model.mark_as_definition("injected", "injected")
        return (injected + relief * self.slack_in_flows).simplified()

    def _with_needed_slack(self, solution: Solution) -> Self:
        """A copy whose flows also count shed load and surplus at the buses where the solution uses
        them, or where its prices would make them worthwhile. Returns `self` if there are none.
        """
        if not self._sums_injections_by_bus:
            return self
        costs, price = self.window.settings.costs, self.prices(solution)
        slack = solution.values("shed") + solution.values("surplus")
        is_used = (slack > 0) & ~self.slack_in_flows
        is_wanted = is_used.any(axis=0) | (price > costs.lost_load) | (price < -costs.surplus)
        is_new = is_wanted & ~self.slack_in_flows
        return replace(self, slack_in_flows=self.slack_in_flows | is_new) if is_new.any() else self

    def flows(self, injection_mw: Array) -> Array:
        return dc_flows(
            self.window.grid, self.window.in_service, injection_mw - self.losses_and_shunts_mw
        )

    def with_violated_limits(self, flows_mw: Array) -> Self:
        """Also monitor newly overloaded branches, in the steps near their limit; else `self`."""
        low, high = self._limits_mw
        unmonitored = ~self.monitored & self.window.in_service
        excess = np.maximum(flows_mw - high, low - flows_mw)
        worst = excess.max(axis=1, initial=0, where=unmonitored)
        joins = worst > TOLERANCE_MW
        if not joins.any():
            return self
        joins[np.argsort(-worst, kind="stable")[MAX_NEW_LIMITS:]] = False
        is_near = (flows_mw > high * NEAR_LIMIT) | (flows_mw < low * NEAR_LIMIT) | (excess > 0)
        return replace(self, monitored=self.monitored | (joins[:, None] & unmonitored & is_near))

    def with_needed_limits(self, flows_mw: Array, solution: Solution) -> Self:
        """The network with the limits and slacks that the solution needs; `self` if it has them."""
        wider = self._with_needed_slack(solution).with_violated_limits(flows_mw)
        room = self._outage_limit_mw()
        security = self.security.with_violated_limits(self.window, flows_mw, solution, room)
        return wider if security is self.security else replace(wider, security=security)

    def near_binding(self, flows_mw: Array) -> Array:
        """Mask of the monitored limits that are close to binding, to keep for the next window."""
        low, high = (limit * NEAR_LIMIT for limit in self._limits_mw)
        return np.asarray(self.monitored & ((flows_mw > high) | (flows_mw < low)))

    def prices(self, solution: Solution) -> Array:
        """Bus prices: the island's price net of losses, plus each limit's dual x shift factor."""
        price = np.take_along_axis(solution.dual("balance"), self._islands, axis=0)
        price = price * (1 - self.loss_factors)
        limits = [self.security.rows(self.window)] if self.security.monitored.any() else []
        limits += [LinearLimits.stated(self.window)] if len(self.window.grid.limits) else []
        if limits := limits + [self._rating_limits] * bool(self.monitored.any()):
            congestion = np.sum([rows.flow_prices(solution) for rows in limits], axis=0)
            for network, steps in topologies(self.window.grid, self.window.in_service):
                price[:, steps] += network.weighted_shift_factors(congestion[:, steps])
        return np.asarray(price)

    def branch_prices(self, solution: Solution) -> Array:
        """What one more MW of each rating would save, in $/MWh; branch by step. Where an angle
        limit is the tighter one, that is nothing."""
        price = self.security.branch_prices(self.window, solution)
        if self.monitored.any():
            dual, (low, high) = solution.dual(self._rating_limits.name), self._limits_mw
            rating = self.window.rating_mva - self.taken_mw
            price += np.abs(dual) * (np.where(dual < 0, high, -low) >= rating)
        return price

    @cached_property
    def losses_and_shunts_mw(self) -> Array:
        """The power that shunts and branch losses draw, by bus and step."""
        grid, losses = self.window.grid, np.zeros(self.monitored.shape) + self.branch_losses_mw
        return np.asarray(grid.buses.shunt_mw[:, None] + losses_at_buses(grid, losses))

    @cached_property
    def _rating_limits(self) -> LinearLimits:
        return LinearLimits.on_branches("flow", self.monitored)

    @cached_property
    def _limits_mw(self) -> tuple[Array, Array]:
        (low, high), most = self.window.flow_limits_mw, self.window.rating_mva - self.taken_mw
        return np.maximum(low, -most), np.minimum(high, most)

    def _outage_limit_mw(self) -> Array:
        """The post-contingency limit on each real flow, in MW, net of losses and `taken_mw`."""
        limit = self.window.after_outage_mva + np.zeros(self.monitored.shape)
        return np.asarray(limit - self.branch_losses_mw / 2 - self.taken_mw)

    @cached_property
    def _islands(self) -> Array:
        return islands(self.window.grid, self.window.in_service)

    def _flow_expressions(self, net: Expr, where: Array) -> Expr:
        """Expressions for the flows that the injections `net` cause, at a branch-by-step mask."""
        window, (branch, step) = self.window, np.nonzero(where)
        buses = np.flatnonzero(net.has_terms.any(axis=1))
        factors = np.zeros((len(branch), len(buses)))
        for network, steps in topologies(window.grid, window.in_service):
            if (here := np.isin(step, steps)).any():
                distinct, row = np.unique(branch[here], return_inverse=True)
                factors[here] = network.shift_factors(distinct)[:, buses][row]
        row, bus = np.nonzero(np.abs(factors) > NEGLIGIBLE_FACTOR)
        places = row, buses[bus] * window.steps + step[row]
        matrix = sparse.csr_array((factors[row, bus], places), (len(branch), net.constant.size))
        fixed = dc_flows(window.grid, window.in_service, net.constant)[where]
        return (net - net.constant).left_multiplied(matrix) + fixed
