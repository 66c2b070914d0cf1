"""Linear limits on weighted sums of flows: ratings, limits after outages, and [limit.NAME]."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from controllers.solvers.expression import Expr
from controllers.solvers.model import Model, Solution
from simulator.data.arrays import Array
from simulator.devices.kind import Powers
from simulator.operation.limits import connections_with, is_connection, limit_bounds_mw, overfill_mw
from simulator.operation.window import Window

LIMIT, STRANDED = "limit", "stranded"
LIMIT_SLACKS = ("limit up", "limit down")
FlowsAt = Callable[[Array], Expr]
"""Maps a branch-by-step mask to a model's real flows, or their limits, at the masked entries."""


@dataclass(frozen=True, eq=False)
class LinearLimits:
    """low <= weights x flows + relief <= high    [MW]

    A rating has a weight of 1 on its own branch. A limit after an outage adds the outage's
    distribution factors. Only the limits that are monitored are rows of the model.
    """

    name: str
    monitored: Array
    """Whether each limit is in the model; limit by step."""
    weights: sparse.csr_array
    """A row for each monitored pair of limit and step, and a column for each branch and step."""

    @classmethod
    def on_branches(cls, name: str, monitored: Array) -> Self:
        """Limits on single flows, such as ratings."""
        flows = np.flatnonzero(monitored)
        entries = np.ones(len(flows)), flows, np.arange(len(flows) + 1)
        return cls(name, monitored, sparse.csr_array(entries, (len(flows), monitored.size)))

    @classmethod
    def stated(cls, window: Window) -> Self:
        """The grid's own limits, which are always monitored."""
        weights = sparse.csr_array(window.grid.limit_weights["branch"])
        by_step = sparse.csr_array(sparse.kron(weights, sparse.eye_array(window.steps), "csr"))
        return cls(LIMIT, np.ones((len(window.grid.limits), window.steps), bool), by_step)

    def add(self, model: Model, flows_at: FlowsAt, relief: Expr, low: Any, high: Any) -> None:
        """Add the constraints low <= weighted sum of flows + `relief` <= high, in MW.

        `flows_at` gives the flows' expressions. `relief` is from slacks and corrective actions.
        """
        weights, steps = self.weights, self.monitored.shape[1]
        is_used = np.bincount(weights.indices, minlength=weights.shape[1]) > 0
        entries = weights.data, (is_used.cumsum() - 1)[weights.indices], weights.indptr
        on_used = sparse.csr_array(entries, (weights.shape[0], is_used.sum()))
        if is_used.any():
            relief = flows_at(is_used.reshape(-1, steps)).left_multiplied(on_used) + relief
        model.constrain(self.name, relief, low, high, self.monitored)

    def flow_prices(self, solution: Solution) -> Array:
        """The congestion price on each flow, from the limits' duals; branch by step."""
        duals = solution.dual(self.name)[self.monitored]
        return np.asarray(duals @ self.weights).reshape(-1, self.monitored.shape[1])


def add_limits(
    model: Model,
    window: Window,
    powers: Powers,
    sent_at: FlowsAt,
    overload_price: float,
    bounds_mw: tuple[Array, Array] | None = None,
) -> None:
    """Add the grid's limits:  low <= weights x (flows and injections) + slack <= high    [MW]

    `sent_at` gives the flows into branches at their from ends. The slack costs as an overload does.
    At a shared connection it costs more than shedding load, since the plant holds that limit.
    """
    grid = window.grid
    if not len(grid.limits):
        return
    rows, held_price = LinearLimits.stated(window), 2 * window.settings.costs.lost_load
    price = np.maximum(overload_price, held_price * is_connection(grid))
    sums = model.slack(LIMIT, rows.monitored, price[:, None])
    for kind in grid.devices:
        limit, row = np.nonzero(weights := grid.limit_weights[kind.DIM])
        terms = kind.net_mw(powers)[row] * weights[limit, row, None]
        sums += terms.sum_by_group(limit, len(grid.limits))
    rows.add(model, sent_at, sums.reshape(-1), *(bounds_mw or limit_bounds_mw(window)))


def add_stranded(
    model: Model, name: str, window: Window, mw: Powers, moves: Mapping[str, Any], sign: int = 1
) -> Expr:
    """Add and return the MW of these moves that shared connections would not let through:

    stranded >= weights x (injections + moves) - highest sum,    stranded >= 0

    The result is by bus and step, at the bus of each connection's first device. See `overfill_mw`.
    """
    grid, name = window.grid, f"{STRANDED} {name}"
    if not len(grid.limits) or not len(rows := connections_with(grid, *moves)):
        return Expr.of(np.zeros(window.demand_mw.shape))
    is_own = np.isin(np.arange(len(grid.limits)), rows)[:, None] & np.ones(window.steps, bool)
    stranded = model.variable(name, 0, np.where(is_own, np.inf, 0))
    each = (
        Expr.of(overfill_mw(window, row, mw, moves, sign))[None].sum_by_group(
            np.array([row]), len(is_own)
        )
        for row in rows.tolist()
    )
    model.constrain(name, sum(each, -stranded), high=0, where=is_own)
    kinds = [kind for kind in grid.devices if kind.DIM in moves]
    weights = np.hstack([grid.limit_weights[kind.DIM] for kind in kinds])[rows]
    bus = np.concatenate([kind.bus for kind in kinds])[weights.argmax(axis=1)]
    in_devices: Expr = stranded[rows] * (1 / weights.max(axis=1))[:, None]
    return in_devices.sum_by_group(bus, len(grid.buses))


def limit_prices(window: Window, solution: Solution) -> Array:
    """What one more MW of each limit would save, in $/MWh; limit by step."""
    if not len(window.grid.limits):
        return np.zeros((0, window.steps))
    names = [LIMIT, *(name for name in solution.model.constraints if name.startswith(STRANDED))]
    return np.asarray(sum(np.abs(solution.dual(name)) for name in names))
