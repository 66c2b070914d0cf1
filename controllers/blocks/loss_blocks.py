"""The DC network with piecewise-linear losses: Felder and Hiskens, equations 1b and 3 to 5.

Blocks are in MW of flow rather than in radians. They span the flow that is expected, not the
rating, so that a generous or missing rating does not coarsen the loss curve.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from controllers.blocks.storage import TIE_BREAK
from controllers.optimise.expression import Expr
from controllers.optimise.model import Model, Solution
from simulator.dc_network import (
    estimated_losses,
    flow_limits,
    loss_coefficient,
    susceptance_mw,
    topologies,
)
from simulator.grid import Array, Grid
from simulator.protocol import Window

SPAN_PER_FLOW = 1.25
REFIT_ABOVE = 0.03
"""The share of a step's losses by which new spans must be more accurate."""
INVENTED_MW = 1e-4
SIGN = np.array([1.0, -1.0])[:, None, None, None]


def fitted_spans(grid: Grid, flows_mw: Array, old_mw: Array | None = None) -> Array:
    """Spans that suit these flows. An old one is kept while it does, to keep the basis good.

    No span is narrower than suits the flow at which the branch would have the mean loss. Finer
    blocks would cost the solver many steps, and change the total loss very little.
    """
    k, size = loss_coefficient(grid)[:, None], np.abs(flows_mw)
    mean_loss = estimated_losses(grid, flows_mw).sum(axis=0) / max(np.count_nonzero(k), 1)
    typical = np.sqrt(mean_loss / np.where(k > 0, k, np.inf))
    span = SPAN_PER_FLOW * np.maximum(size, typical).clip(1e-3)
    if old_mw is None:
        return np.asarray(span)
    return np.where((size <= 1.05 * old_mw) & (span >= 0.7 * old_mw), old_mw, span)


@dataclass(frozen=True, eq=False)
class LossBlockNetwork:
    """flow = forward blocks - backward blocks = b (angle difference - shift)    [MW]

    loss = k w (the sum of (2l - 1) x block l), for blocks w wide and a true loss of k flow^2.

    Half of the loss is load at each end, and |flow| + loss / 2 stays within the rating. The last
    block reaches to that limit, and one more holds any overload. Arrays of blocks are by
    direction, block, branch and step; the others are by branch and step.
    """

    window: Window
    overload_price: float
    blocks: int
    span_mw: Array
    is_ordered: Array
    """Where binaries make the blocks fill in order and in one direction."""
    line_at_mw: Array
    """Where not NaN, the loss follows the straight line of the block that holds this flow."""

    @classmethod
    def relaxed(cls, window: Window, overload_price: float, blocks: int, span_mw: Array) -> Self:
        unordered, curved = np.zeros(span_mw.shape, bool), np.full(span_mw.shape, np.nan)
        return cls(window, overload_price, blocks, span_mw, unordered, curved)

    def add(self, model: Model, injection: Expr) -> None:
        window, grid, branches = self.window, self.window.grid, self.window.grid.branches
        fill = model.variable("block", 0, self._widths)
        flow = _by_branch(fill * SIGN)
        slope, intercept = self._loss_terms
        loss = _by_branch(fill * slope) + intercept
        model.minimise(loss * TIE_BREAK)
        model.minimise(fill[:, -1] * self.overload_price)

        swing = np.full(injection.shape, np.inf)
        for network, steps in topologies(grid, window.in_service):
            swing[network.reference[:, None], steps] = 0
        angle = model.variable("angle", -swing, swing)
        across = angle[branches.from_bus] - angle[branches.to_bus]
        across -= np.radians(branches.shift_degrees)[:, None]
        driven = across * susceptance_mw(grid)[:, None]
        model.constrain("angle", flow - driven, 0, 0, window.in_service)
        low, high = (limit[:, None] for limit in flow_limits(grid))
        if (is_one_way := ((low > 0) | (high < 0)) & window.in_service).any():
            model.constrain("one way", flow, low, high, is_one_way)

        leaving = (loss * 0.5 + flow).grouped(branches.from_bus, len(grid.buses))
        leaving += (loss * 0.5 - flow).grouped(branches.to_bus, len(grid.buses))
        # A phase shifter drives losses even in an island that has no power to cover them.
        unmet = model.variable("unmet", 0, np.where(swing == 0, np.inf, 0))
        model.minimise(unmet * (2 * max(window.settings.costs.lost_load, self.overload_price)))
        model.constrain("balance", injection + unmet - grid.buses.shunt_mw[:, None] - leaving, 0, 0)
        if self.is_ordered.any():
            self._order(model, fill)

    def flows(self, solution: Solution) -> Array:
        return np.asarray((solution.values("block") * SIGN).sum(axis=(0, 1)))

    def losses(self, solution: Solution) -> Array:
        slope, intercept = self._loss_terms
        return np.asarray((solution.values("block") * slope).sum(axis=(0, 1)) + intercept)

    def curve(self, flows_mw: Array) -> Array:
        """The loss with the blocks filled in order."""
        return np.asarray((self._filled(flows_mw) * self._slopes).sum(axis=(0, 1)))

    def invented(self, solution: Solution) -> Array:
        """Where blocks are filled out of order, to waste power."""
        return np.asarray(self.losses(solution) > self.curve(self.flows(solution)) + INVENTED_MW)

    def understated_mw(self, solution: Solution) -> Array:
        """The loss that is missed where a flow has left the block whose line it follows."""
        return np.asarray((self.curve(self.flows(solution)) - self.losses(solution)).clip(0))

    def straightened(self, flows_mw: Array, where: Array) -> Self:
        """With lines through the blocks of `flows_mw`, there and wherever it has lines already."""
        return replace(self, line_at_mw=np.where(where | self._is_straight, flows_mw, np.nan))

    def refitted(self, flows_mw: Array) -> Self:
        """Itself, unless spans fitted to these flows give clearly truer losses."""
        span = fitted_spans(self.window.grid, flows_mw, self.span_mw)
        fitted = self.relaxed(self.window, self.overload_price, self.blocks, span)
        true = estimated_losses(self.window.grid, flows_mw)
        before, after = (np.abs(x.curve(flows_mw) - true).sum(axis=0) for x in (self, fitted))
        return fitted if (before - after > REFIT_ABOVE * true.sum(axis=0) + 1e-6).any() else self

    def _order(self, model: Model, fill: Expr) -> None:
        """A block may fill only if its binary is 1, and then the one before it is full."""
        width = self._widths
        where = np.broadcast_to(self.is_ordered, width.shape)
        is_open = model.variable("is open", 0, where, integer=True)
        model.constrain("opens", fill - is_open * width, high=0, where=where)
        full = fill[:, :-1] - is_open[:, 1:] * width[:, :-1]
        model.constrain("fills first", full, low=0, where=where[:, 1:])
        model.constrain("in turn", is_open[:, :-1] - is_open[:, 1:], low=0, where=where[:, 1:])
        model.constrain("one direction", is_open[:, 0].sum(axis=0), high=1, where=self.is_ordered)

    @cached_property
    def _limits(self) -> Array:
        """The most flow in each direction without overload; f + k f^2 / 2 = rating."""
        grid = self.window.grid
        k, rating = loss_coefficient(grid), np.minimum(grid.branches.rating_mva, 1e12)
        thermal = 2 * rating / (1 + np.sqrt(1 + 2 * k * rating))
        low, high = flow_limits(grid)
        return np.asarray(np.clip([high, -low], 0, thermal)[:, None, :, None])

    @cached_property
    def _block_mw(self) -> Array:
        is_lossy = loss_coefficient(self.window.grid)[:, None] > 0
        span = np.minimum(self.span_mw, self._limits.max(axis=0)[0])
        return np.asarray(span * is_lossy / self.blocks)

    @cached_property
    def _widths(self) -> Array:
        most = _most_flow_mw(self.window)
        edges = np.arange(self.blocks + 2)[:, None, None] * self._block_mw
        edges[-2:] = np.inf
        edges = np.minimum(edges, np.minimum(self._limits, most))
        edges[:, -1] = most
        return np.asarray(np.diff(edges, axis=1) * self.window.in_service)

    @cached_property
    def _slopes(self) -> Array:
        k = loss_coefficient(self.window.grid)[:, None]
        return np.asarray((2 * np.arange(self.blocks + 1) + 1)[:, None, None] * k * self._block_mw)

    @cached_property
    def _is_straight(self) -> Array:
        return np.asarray(~np.isnan(self.line_at_mw))

    @cached_property
    def _loss_terms(self) -> tuple[Array, Array]:
        """The loss per MW in each block, and with all blocks empty."""
        if not self._is_straight.any():
            return self._slopes, np.zeros(self.span_mw.shape)
        flow = np.nan_to_num(self.line_at_mw)
        line = ((self._filled(flow) > 0) * self._slopes).max(axis=(0, 1)) * np.sign(flow)
        slope = np.where(self._is_straight, line * SIGN, self._slopes)
        return slope, self.curve(flow) - line * flow

    def _filled(self, flows_mw: Array) -> Array:
        starts = np.cumsum(self._widths, axis=1) - self._widths
        return np.asarray(np.clip(flows_mw * SIGN - starts, 0, self._widths))


def _by_branch(blocks: Expr) -> Expr:
    shape = blocks.shape[2:]
    return blocks.collect(np.arange(np.prod(shape)).reshape(shape), shape)


def _most_flow_mw(window: Window) -> float:
    """More than any branch can carry: all that can be injected, and what phase shifts drive."""
    grid = window.grid
    shifts = susceptance_mw(grid) * np.radians(grid.branches.shift_degrees)
    sources = (grid.generators.max_mw, grid.storage.discharge_mw, grid.renewables.capacity_mw)
    sizes = (*sources, shifts, grid.links.min_mw, grid.links.max_mw)
    demand = np.abs(window.demand_mw).sum(axis=0).max()
    return float(sum(np.abs(size).sum() for size in sizes) + demand)
