"""The DC network with piecewise-linear losses: Felder and Hiskens, equations 1b and 3 to 5."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from controllers.blocks.devices import DeviceVariables
from controllers.blocks.limits import LinearLimits, add_limits
from controllers.blocks.loops import add_loop_equations, loop_flow_prices
from controllers.blocks.loss_curves import FLOW_SIGN, LossCurves
from controllers.blocks.security import SecurityLimits
from controllers.blocks.storage import TIE_BREAK
from controllers.solvers.expression import Expr
from controllers.solvers.highs import BASIC, LOWER, Basis, later
from controllers.solvers.model import Model, Solution
from simulator.data.arrays import Array
from simulator.network.dc import loss_coefficient, topologies

TOLERANCE_MW = 1e-7
FULL_WITHIN_MW = 1e-5


@dataclass(frozen=True, eq=False)
class LossBlockNetwork:
    """A DC network in which each flow is split into blocks, each with its own marginal loss.

    flow = forward blocks - backward blocks, and half of each loss is load at each end    [MW]
    """

    curves: LossCurves
    overload_price: float
    expected_mw: Array | None = None
    """Expected flows. If given, only the blocks near them are variables, until more are needed."""
    margin_mw: Array | float = np.inf
    """How far each flow is likely to differ from its expected value."""
    is_ordered: Array | None = None
    """Where binaries make the blocks fill in order and in one direction."""
    line_at_mw: Array | None = None
    """Where not NaN, the loss follows the straight line of the block that holds this flow."""
    security: SecurityLimits = field(default_factory=SecurityLimits)

    def add(self, model: Model, devices: DeviceVariables) -> Expr:
        """Add the blocks, loop equations, bus balances and limits. Returns the branch flows."""
        window, injection = self.curves.window, devices.injection
        grid, branches = window.grid, window.grid.branches
        fill = model.variable("block", *self._block_bounds)
        flow = _sum_by_branch(fill * FLOW_SIGN)
        slope, intercept = self._loss_terms
        loss = _sum_by_branch(fill * slope) + intercept
        model.minimise(loss * TIE_BREAK)
        model.minimise(fill[:, -1] * self.overload_price)

        add_loop_equations(model, window, flow)
        low, high = window.flow_limits_mw
        if (is_one_way := ((low > 0) | (high < 0)) & window.in_service).any():
            model.constrain("one way", flow, low, high, is_one_way)

        leaving = (loss * 0.5 + flow).sum_by_group(branches.from_bus, len(grid.buses))
        leaving += (loss * 0.5 - flow).sum_by_group(branches.to_bus, len(grid.buses))
        # A phase shifter drives losses even in an island that has no power to cover them.
        room = np.zeros(injection.shape)
        for network, steps in topologies(grid, window.in_service):
            room[network.reference[:, None], steps] = np.inf
        unmet = model.variable("unmet", 0, room)
        model.minimise(unmet * (2 * max(window.settings.costs.lost_load, self.overload_price)))
        model.constrain("balance", injection + unmet - grid.buses.shunt_mw[:, None] - leaving, 0, 0)
        if self.is_ordered is not None and self.is_ordered.any():
            _add_fill_order_binaries(model, fill, self.curves.widths, self.is_ordered)
        add_limits(
            model, window, devices.powers, lambda at: (flow + loss * 0.5)[at], self.overload_price
        )
        if self.security.monitored.any():
            room = window.after_outage_mva - loss * 0.5
            self.security.add(
                model, window, flow.__getitem__, devices.corrective_resources, room.__getitem__
            )
        return flow

    def seed_basis(self, basis: Basis) -> None:
        """Set the simplex `basis` to start each branch in the loss block of its expected flow.

        A branch whose last flow lay on the boundary between two blocks gets no basic block.
        """
        if self.expected_mw is None:
            return
        window, holds = self.curves.window, self.curves.block_offsets(self.expected_mw) == 0
        if "block" in basis.columns:
            holds &= (later(basis.columns["block"], window.steps, by=0) == BASIC).any(axis=(0, 1))
        else:
            basis.rows["loop"] = np.full(window.in_service.shape, LOWER)
            basis.rows["balance"] = np.full(window.demand_mw.shape, LOWER)
        basis.columns["block"] = np.where(holds, BASIC, LOWER)

    def flows(self, solution: Solution) -> Array:
        return np.asarray((self._block_flows(solution) * FLOW_SIGN).sum(axis=(0, 1)))

    def losses(self, solution: Solution) -> Array:
        slope, intercept = self._loss_terms
        return np.asarray((self._block_flows(solution) * slope).sum(axis=(0, 1)) + intercept)

    def branch_prices(self, flows_mw: Array, solution: Solution) -> Array:
        """What one more MW of each rating would save, in $/MWh; branch by step.

        A rating is no row here, but the end of the last block. One more MW of it lets a full
        branch's flow f grow by 1 / (1 + k f), and its loss by 2 k f times that. The duals of the
        rows that hold the flow and the loss give the worth of each.
        """
        window, rated = self.curves.window, self.curves.rated_flow_mw
        after_outage = self.security.branch_prices(window, solution)
        low, high = window.flow_limits_mw
        is_full = np.abs(flows_mw) >= rated - FULL_WITHIN_MW
        is_full &= np.where(flows_mw > 0, high, -low) >= rated
        if not is_full.any():
            return after_outage
        branches, price = window.grid.branches, solution.dual("balance")
        sending, receiving = price[branches.from_bus], price[branches.to_bus]
        flow_price = receiving - sending + loop_flow_prices(window, solution)
        if self.security.monitored.any():
            flow_price += self.security.rows(window).flow_prices(solution)
        loss_price = (sending + receiving + after_outage) / 2 + TIE_BREAK
        if len(window.grid.limits):
            sent_price = LinearLimits.stated(window).flow_prices(solution)
            flow_price, loss_price = flow_price + sent_price, loss_price - sent_price / 2
        slope = 2 * loss_coefficient(window.grid)[:, None] * rated
        saving = np.clip(np.sign(flows_mw) * flow_price - slope * loss_price, 0, None)
        saving = np.where(np.abs(flows_mw) > rated + FULL_WITHIN_MW, self.overload_price, saving)
        return np.asarray(after_outage + is_full * saving / (1 + slope / 2))

    def are_losses_profitable(self, solution: Solution) -> bool:
        """Whether prices are so negative that higher losses on some branch would lower the cost."""
        price, branches = solution.dual("balance"), self.curves.window.grid.branches
        return bool(((price[branches.from_bus] + price[branches.to_bus]) / 2 < -TIE_BREAK).any())

    def with_needed_limits(self, flows_mw: Array, solution: Solution) -> Self:
        """The network with the limits and blocks that the solution needs; `self` if it has them.

        It gains any violated post-contingency limit. It gains all blocks if a flow has left the
        modelled ones or losses are profitable. Otherwise, by convexity, no other block can help.
        """
        window, security = self.curves.window, self.security
        if window.settings.security.is_enforced:
            room = window.after_outage_mva - self.losses(solution) / 2
            security = security.with_violated_limits(window, flows_mw, solution, room)
        wider = self if security is self.security else replace(self, security=security)
        if self.expected_mw is None:
            return wider
        fill = self._block_flows(solution)
        has_strayed = ((fill < -TOLERANCE_MW) | (fill > self.curves.widths + TOLERANCE_MW)).any()
        needs_all = has_strayed or self.are_losses_profitable(solution)
        return replace(wider, expected_mw=None) if needs_all else wider

    def excess_mw(self, solution: Solution) -> Array:
        """The modelled loss minus the loss curve's value. It is positive where blocks fill out of
        order to waste power, and negative where a flow has left its linearised block."""
        return np.asarray(self.losses(solution) - self.curves.losses(self.flows(solution)))

    def with_block_binaries(self, where: Array) -> Self:
        return replace(self, expected_mw=None, is_ordered=where)

    def with_linear_losses(self, flows_mw: Array, where: Array) -> Self:
        """A copy with losses linearised about `flows_mw` in the branch-by-step mask `where`.

        Losses that were already linearised are moved to these flows too.
        """
        if self.line_at_mw is not None:
            where = where | ~np.isnan(self.line_at_mw)
        return replace(self, expected_mw=None, line_at_mw=np.where(where, flows_mw, np.nan))

    def _block_flows(self, solution: Solution) -> Array:
        block = solution.model.variables["block"]
        return block.to_full_shape(solution.x[block.place], self._block_bounds[0])

    @cached_property
    def _block_bounds(self) -> tuple[Array, Array]:
        if self.expected_mw is None:
            return np.zeros(()), self.curves.widths
        return self.curves.bounds_near(self.expected_mw, self.margin_mw)

    @cached_property
    def _loss_terms(self) -> tuple[Array, Array | float]:
        """The slope of the loss in each block, and the loss with all blocks empty."""
        curves = self.curves
        if self.line_at_mw is None:
            return curves.slopes, 0.0
        flow = np.nan_to_num(self.line_at_mw)
        line = ((curves.filled(flow) > 0) * curves.slopes).max(axis=(0, 1)) * np.sign(flow)
        slope = np.where(np.isnan(self.line_at_mw), curves.slopes, line * FLOW_SIGN)
        return slope, curves.losses(flow) - line * flow


def _add_fill_order_binaries(model: Model, fill: Expr, width: Array, is_ordered: Array) -> None:
    """Add binaries so that a loss block carries flow only once the block before it is full.

    `fill` and `width` are each block's MW and size. `is_ordered` masks the branches and steps.
    """
    where = np.broadcast_to(is_ordered, width.shape)
    is_open = model.variable("is open", 0, where, integer=True)
    model.constrain("opens", fill - is_open * width, high=0, where=where)
    full = fill[:, :-1] - is_open[:, 1:] * width[:, :-1]
    model.constrain("fills first", full, low=0, where=where[:, 1:])
    model.constrain("in turn", is_open[:, :-1] - is_open[:, 1:], low=0, where=where[:, 1:])
    model.constrain("one direction", is_open[:, 0].sum(axis=0), high=1, where=is_ordered)


def _sum_by_branch(blocks: Expr) -> Expr:
    shape = blocks.shape[2:]
    return blocks.scatter_sum(np.arange(np.prod(shape)).reshape(shape), shape)
