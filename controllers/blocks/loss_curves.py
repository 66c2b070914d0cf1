"""Branch losses as piecewise-linear curves of flow: Felder and Hiskens, equations 3 to 5.

Blocks are in MW of flow rather than in radians. They span the flow that is expected, not the
rating, so that a generous or missing rating does not coarsen the loss curve.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from simulator.data.arrays import Array
from simulator.network.dc import estimated_losses, loss_coefficient, susceptance_mw
from simulator.network.grid import Grid
from simulator.operation.window import Window

SPAN_PER_FLOW = 1.25
REFIT_THRESHOLD = 0.03
"""Curves are refitted if that cuts their error by more than this share of a step's losses."""
MIN_MARGIN_BLOCKS, MAX_MARGIN_BLOCKS = 0.5, 2.5
"""How many blocks on each side of an expected flow are modelled."""
FLOW_SIGN = np.array([1.0, -1.0])[:, None, None, None]


def fitted_flow_spans(grid: Grid, flows_mw: Array, old_mw: Array | None = None) -> Array:
    """The range of flow, in MW, that each branch's loss blocks should span for these flows.

    An old span is kept while it fits, for warm starts. No span is narrower than suits the flow at
    which the branch would have the mean loss: finer blocks cost solver time and gain little.
    """
    k, size = loss_coefficient(grid)[:, None], np.abs(flows_mw)
    mean_loss = estimated_losses(grid, flows_mw).sum(axis=0) / max(np.count_nonzero(k), 1)
    typical = np.sqrt(mean_loss / np.where(k > 0, k, np.inf))
    span = SPAN_PER_FLOW * np.maximum(size, typical).clip(1e-3)
    if old_mw is None:
        return np.asarray(span)
    return np.where((size <= 1.05 * old_mw) & (span >= 0.7 * old_mw), old_mw, span)


@dataclass(frozen=True, eq=False)
class LossCurves:
    """Loss curves:  loss = k w sum((2l - 1) x block l),  for blocks w wide and a true k flow^2.

    The last block reaches to where |flow| + loss / 2 is the rating, and one more holds any
    overload. Arrays of blocks are by direction, block, branch and step; the others are by branch
    and step.
    """

    window: Window
    blocks: int
    span_mw: Array

    @cached_property
    def widths(self) -> Array:
        return np.asarray(np.diff(self._edges, axis=1))

    @cached_property
    def slopes(self) -> Array:
        k = loss_coefficient(self.window.grid)[:, None]
        return np.asarray(
            (2 * np.arange(self.blocks + 1) + 1)[:, None, None] * k * self._block_width_mw
        )

    def filled(self, flows_mw: Array) -> Array:
        """The MW in each block when these flows fill the blocks in order."""
        above_edge = flows_mw * FLOW_SIGN - self._edges[:, :-1]
        return np.asarray(np.minimum(above_edge.clip(0), self.widths))

    def losses(self, flows_mw: Array) -> Array:
        return np.asarray((self.filled(flows_mw) * self.slopes).sum(axis=(0, 1)))

    def block_offsets(self, flows_mw: Array) -> Array:
        """Each loss block's index minus that of the block in which the branch's flow ends."""
        passed = (flows_mw * FLOW_SIGN >= self._edges[:, 1:-1]).sum(axis=1)
        holder = np.where(flows_mw >= 0, passed[0], -1 - passed[1])
        return np.asarray(np.arange(self.blocks + 1)[:, None, None] - [[holder], [-1 - holder]])

    def bounds_near(self, flows_mw: Array, margin_mw: Array | float) -> tuple[Array, Array]:
        """Block bounds that fix the blocks beyond a margin around these flows as full or empty.

        The outermost free blocks are unbounded. The curve is then exact near these flows, and an
        underestimate elsewhere.
        """
        block = self._block_width_mw
        margin = np.minimum(margin_mw + MIN_MARGIN_BLOCKS * block, MAX_MARGIN_BLOCKS * block)
        least, most = self.block_offsets(flows_mw - margin), self.block_offsets(flows_mw + margin)
        inner, outer = np.stack([least[0], most[1]]), np.stack([most[0], least[1]])
        is_curved = (block > 0) & self.window.in_service
        endless = self._max_flow_mw * is_curved
        low = np.where(is_curved & (inner < 0), self.widths, -endless * (inner == 0))
        high = np.where(is_curved & (outer > 0), 0, self.widths + endless * (outer == 0))
        return low, high

    def refitted_to(self, flows_mw: Array) -> Self:
        """Curves whose loss blocks are resized for these flows; `self` unless that is clearly
        better.
        """
        grid = self.window.grid
        true = estimated_losses(grid, flows_mw)
        worth = REFIT_THRESHOLD * true.sum(axis=0) + 1e-6
        if not ((before := np.abs(self.losses(flows_mw) - true).sum(axis=0)) > worth).any():
            return self
        fitted = replace(self, span_mw=fitted_flow_spans(grid, flows_mw, self.span_mw))
        after = np.abs(fitted.losses(flows_mw) - true).sum(axis=0)
        return fitted if (before - after > worth).any() else self

    @cached_property
    def rated_flow_mw(self) -> Array:
        """The flow f that fills each branch's rating:  f + k f^2 / 2 = rating."""
        k, rating = (
            loss_coefficient(self.window.grid)[:, None],
            np.minimum(self.window.rating_mva, 1e12),
        )
        return np.asarray(2 * rating / (1 + np.sqrt(1 + 2 * k * rating)))

    @cached_property
    def _flow_limits(self) -> Array:
        """The most flow in each direction that the rating and the angle limits allow."""
        low, high = self.window.flow_limits_mw
        return np.asarray(np.clip([high, -low], 0, self.rated_flow_mw)[:, None])

    @cached_property
    def _block_width_mw(self) -> Array:
        is_lossy = loss_coefficient(self.window.grid)[:, None] > 0
        span = np.minimum(self.span_mw, self._flow_limits.max(axis=0)[0])
        return np.asarray(span * is_lossy / self.blocks)

    @cached_property
    def _edges(self) -> Array:
        edges = np.arange(self.blocks + 2)[:, None, None] * self._block_width_mw
        edges[-2:] = np.inf
        edges = np.minimum(edges, np.minimum(self._flow_limits, self._max_flow_mw))
        edges[:, -1] = self._max_flow_mw
        return np.asarray(edges * self.window.in_service)

    @cached_property
    def _max_flow_mw(self) -> float:
        """An upper bound on any flow: all possible injections, plus what phase shifts drive."""
        grid = self.window.grid
        shifts = susceptance_mw(grid) * np.radians(grid.branches.shift_degrees)
        sources = (grid.generators.max_mw, grid.storage.discharge_mw, grid.renewables.capacity_mw)
        sizes = (*sources, shifts, np.abs(grid.links.range_mw(self.window)).max(axis=2))
        demand = np.abs(self.window.demand_mw).sum(axis=0).max()
        return float(sum(np.abs(size).sum() for size in sizes) + demand)
