"""The DC network with piecewise-linear losses: Felder and Hiskens, equations 1b and 3 to 5."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from controllers.blocks.devices import DeviceVariables
from controllers.blocks.loops import close_loops
from controllers.blocks.loss_curves import SIGN, LossCurves
from controllers.blocks.security import SecurityLimits
from controllers.blocks.storage import TIE_BREAK
from controllers.solvers.expression import Expr
from controllers.solvers.highs import BASIC, LOWER, Basis, later
from controllers.solvers.model import Model, Solution
from simulator.data.arrays import Array
from simulator.network.dc import flow_limits, topologies

STRAYED_MW = 1e-7


@dataclass(frozen=True, eq=False)
class LossBlockNetwork:
    """flow = forward blocks - backward blocks, and half of each loss is load at each end    [MW]"""

    curves: LossCurves
    overload_price: float
    expected_mw: Array | None = None
    """If given, only the blocks near these flows are variables, until `widened` objects."""
    margin_mw: Array | float = np.inf
    """How far each branch may well be from its expected flow."""
    is_ordered: Array | None = None
    """Where binaries make the blocks fill in order and in one direction."""
    line_at_mw: Array | None = None
    """Where not NaN, the loss follows the straight line of the block that holds this flow."""
    security: SecurityLimits = field(default_factory=SecurityLimits)

    def add(self, model: Model, devices: DeviceVariables) -> Expr:
        """Returns the flows."""
        window, injection = self.curves.window, devices.injection
        grid, branches = window.grid, window.grid.branches
        fill = model.variable("block", *self._bounds)
        flow = _by_branch(fill * SIGN)
        slope, intercept = self._loss_terms
        loss = _by_branch(fill * slope) + intercept
        model.minimise(loss * TIE_BREAK)
        model.minimise(fill[:, -1] * self.overload_price)

        close_loops(model, window, flow)
        low, high = (limit[:, None] for limit in flow_limits(grid))
        if (is_one_way := ((low > 0) | (high < 0)) & window.in_service).any():
            model.constrain("one way", flow, low, high, is_one_way)

        leaving = (loss * 0.5 + flow).grouped(branches.from_bus, len(grid.buses))
        leaving += (loss * 0.5 - flow).grouped(branches.to_bus, len(grid.buses))
        # A phase shifter drives losses even in an island that has no power to cover them.
        room = np.zeros(injection.shape)
        for network, steps in topologies(grid, window.in_service):
            room[network.reference[:, None], steps] = np.inf
        unmet = model.variable("unmet", 0, room)
        model.minimise(unmet * (2 * max(window.settings.costs.lost_load, self.overload_price)))
        model.constrain("balance", injection + unmet - grid.buses.shunt_mw[:, None] - leaving, 0, 0)
        if self.is_ordered is not None and self.is_ordered.any():
            _order(model, fill, self.curves.widths, self.is_ordered)
        if self.security.monitored.any():
            room = branches.after_outage_mva[:, None] - loss * 0.5
            self.security.add(model, window, flow.__getitem__, devices.flexible, room.__getitem__)
        return flow

    def prepare(self, basis: Basis) -> None:
        """Start each branch in the block of its expected flow, unless it was between two."""
        if self.expected_mw is None:
            return
        window, holds = self.curves.window, self.curves.beyond(self.expected_mw) == 0
        if "block" in basis.columns:
            holds &= (later(basis.columns["block"], window.steps, by=0) == BASIC).any(axis=(0, 1))
        else:
            basis.rows["loop"] = np.full(window.in_service.shape, LOWER)
            basis.rows["balance"] = np.full(window.demand_mw.shape, LOWER)
        basis.columns["block"] = np.where(holds, BASIC, LOWER)

    def flows(self, solution: Solution) -> Array:
        return np.asarray((self._fill(solution) * SIGN).sum(axis=(0, 1)))

    def losses(self, solution: Solution) -> Array:
        slope, intercept = self._loss_terms
        return np.asarray((self._fill(solution) * slope).sum(axis=(0, 1)) + intercept)

    def loss_pays(self, solution: Solution) -> bool:
        """Whether prices are so negative that some branch would gain by losing more."""
        price, branches = solution.dual("balance"), self.curves.window.grid.branches
        return bool(((price[branches.from_bus] + price[branches.to_bus]) / 2 < -TIE_BREAK).any())

    def widened(self, flows_mw: Array, solution: Solution) -> Self:
        """Itself, if the solution breaks no limit after an outage, and the blocks that are left out
        could not have improved it.

        That is so if no flow has strayed beyond the others and no loss pays, as curves are convex.
        """
        window, security = self.curves.window, self.security
        if window.settings.security.is_enforced:
            room = window.grid.branches.after_outage_mva[:, None] - self.losses(solution) / 2
            security = security.with_violated_limits(window, flows_mw, solution, room)
        wider = self if security is self.security else replace(self, security=security)
        if self.expected_mw is None:
            return wider
        fill = self._fill(solution)
        has_strayed = ((fill < -STRAYED_MW) | (fill > self.curves.widths + STRAYED_MW)).any()
        return (
            replace(wider, expected_mw=None) if has_strayed or self.loss_pays(solution) else wider
        )

    def excess_mw(self, solution: Solution) -> Array:
        """The loss above the curve, where blocks are filled out of order to waste power. It is
        negative where a flow has left the block whose line it follows."""
        return np.asarray(self.losses(solution) - self.curves.losses(self.flows(solution)))

    def ordered(self, where: Array) -> Self:
        return replace(self, expected_mw=None, is_ordered=where)

    def straightened(self, flows_mw: Array, where: Array) -> Self:
        """With lines through the blocks of `flows_mw`, there and wherever it has lines already."""
        if self.line_at_mw is not None:
            where = where | ~np.isnan(self.line_at_mw)
        return replace(self, expected_mw=None, line_at_mw=np.where(where, flows_mw, np.nan))

    def _fill(self, solution: Solution) -> Array:
        block = solution.model.variables["block"]
        fill = np.full(block.present.shape, self._bounds[0])
        fill[block.present] = solution.x[block.place]
        return fill

    @cached_property
    def _bounds(self) -> tuple[Array, Array]:
        if self.expected_mw is None:
            return np.zeros(()), self.curves.widths
        return self.curves.bounds_near(self.expected_mw, self.margin_mw)

    @cached_property
    def _loss_terms(self) -> tuple[Array, Array | float]:
        """The loss per MW in each block, and with all blocks empty."""
        curves = self.curves
        if self.line_at_mw is None:
            return curves.slopes, 0.0
        flow = np.nan_to_num(self.line_at_mw)
        line = ((curves.filled(flow) > 0) * curves.slopes).max(axis=(0, 1)) * np.sign(flow)
        slope = np.where(np.isnan(self.line_at_mw), curves.slopes, line * SIGN)
        return slope, curves.losses(flow) - line * flow


def _order(model: Model, fill: Expr, width: Array, is_ordered: Array) -> None:
    """A block may fill only if its binary is 1, and then the one before it is full."""
    where = np.broadcast_to(is_ordered, width.shape)
    is_open = model.variable("is open", 0, where, integer=True)
    model.constrain("opens", fill - is_open * width, high=0, where=where)
    full = fill[:, :-1] - is_open[:, 1:] * width[:, :-1]
    model.constrain("fills first", full, low=0, where=where[:, 1:])
    model.constrain("in turn", is_open[:, :-1] - is_open[:, 1:], low=0, where=where[:, 1:])
    model.constrain("one direction", is_open[:, 0].sum(axis=0), high=1, where=is_ordered)


def _by_branch(blocks: Expr) -> Expr:
    shape = blocks.shape[2:]
    return blocks.collect(np.arange(np.prod(shape)).reshape(shape), shape)
