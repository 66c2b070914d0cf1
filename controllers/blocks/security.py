"""Limits on flows after an outage, stated only where they bind."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from scipy import sparse

from controllers.blocks.corrections import CorrectiveResources, add_corrections, corrections_in
from controllers.blocks.limits import FlowsAt, LinearLimits
from controllers.problem import HARD
from controllers.solvers.expression import Expr
from controllers.solvers.highs import later
from controllers.solvers.model import Model, Solution
from simulator.data.arrays import Array
from simulator.network.outages import WorstFlows
from simulator.operation.security import contingencies, worst_flows
from simulator.operation.window import Window

INSECURE = "contingency overload"
OVERLOADED_MW, NEARLY_FULL = 1e-5, 0.9
SHEDDING_PAYS = 0.85
"""The share of the price of lost load from which the limits' prices may be why it is shed."""
MOST_ADDED = 50
"""Limits that join in one round, worst first."""


@dataclass(frozen=True, eq=False)
class SecurityLimits:
    """For each monitored branch l, contingency of the branches K and direction, softly:

        direction x (f(l) + L(l, K) f(K) + what a correction adds) <= room(l)    [MW]

    Only a branch's worst overload in a step is paid for. The room is what the limit after an
    outage leaves for real power; branch by step.
    """

    limits: Array = field(default_factory=lambda: np.empty((0, 3), int))
    """Branch, outage and direction. Rows are only ever added, so that a basis stays of use."""
    monitored: Array = field(default_factory=lambda: np.empty((0, 1), bool))
    """Limit by step."""
    price_share: Array | float = 1.0
    """By step. It is lowered where load would else be shed for an outage that has not happened."""

    def add(
        self,
        model: Model,
        window: Window,
        flows_at: FlowsAt,
        flexible: CorrectiveResources,
        room_at: FlowsAt,
    ) -> None:
        if not self.monitored.any():
            return
        limit, step = np.nonzero(self.monitored)
        branch, _, direction = self.limits[limit].T
        is_limited, moved = np.zeros(window.in_service.shape, bool), Expr.of(0.0)
        is_limited[branch, step] = True
        if window.settings.security.mode == "corrective":
            moved = (
                add_corrections(model, window, self.limits, self.monitored, flexible) * direction
            )
        over = model.variable(INSECURE, 0, np.where(is_limited, np.inf, 0))
        prices = window.settings.costs
        price = HARD * prices.lost_load if window.method.is_exact else prices.contingency_overload
        model.minimise(over * (price * self.price_share))
        allowed = (room_at(is_limited) + over[is_limited])[_places(is_limited)[branch, step]]
        self.rows(window).add(model, flows_at, moved - allowed, -np.inf, 0)

    def rows(self, window: Window) -> LinearLimits:
        return LinearLimits(
            "security", self.monitored, self._weights(window)[self.monitored.ravel()]
        )

    def with_violated_limits(
        self,
        window: Window,
        flows_mw: Array,
        solution: Solution | None,
        room_mw: Array,
    ) -> Self:
        """Itself, if no flow after an outage passes its room by more than the solution pays for.
        Else it watches each such branch's worst outage, wherever that comes near."""
        if not window.settings.security.is_enforced:
            return self
        worst = self.worst(window, flows_mw, solution, room_mw)
        excess = np.abs(worst.flow_mw) - room_mw - paid_mw(solution)
        branch, step = np.nonzero(excess > OVERLOADED_MW)
        order = np.argsort(-excess[branch, step], kind="stable")
        at = branch[order], step[order]
        broken = np.column_stack([at[0], worst.outage[at], np.sign(worst.flow_mw[at])]).astype(int)
        row_of = {tuple(limit): row for row, limit in enumerate(self.limits.tolist())}
        rows = np.array([row_of.setdefault(tuple(x), len(row_of)) for x in broken.tolist()], int)
        monitored = np.zeros((len(row_of), window.steps), bool)
        monitored[: len(self.limits)] = self.monitored
        if not (is_new := ~monitored[rows, at[1]]).any():
            return self.yielding(window, solution)
        joining = list(dict.fromkeys(rows[is_new].tolist()))[:MOST_ADDED]
        wider = replace(self, limits=np.array(list(row_of)))
        near = wider._is_near(window, flows_mw, room_mw)
        near[rows, at[1]] = True
        monitored[joining] |= near[joining]
        is_kept = monitored.any(axis=1) | (np.arange(len(monitored)) < len(self.limits))
        return replace(self, limits=wider.limits[is_kept], monitored=monitored[is_kept])

    def worst(
        self, window: Window, flows_mw: Array, solution: Solution | None, room_mw: Array
    ) -> WorstFlows:
        """After the solution's corrections, of the branches that could pass their room."""
        corrections = corrections_in(solution, window, self.limits) if solution else None
        return worst_flows(window, flows_mw, room_mw, corrections)

    def nearly_full(self, window: Window, flows_mw: Array) -> Self:
        """With the limits that are worth keeping for the next window."""
        if not self.monitored.any():
            return self
        limit = window.grid.branches.after_outage_mva[:, None]
        return replace(self, monitored=self.monitored & self._is_near(window, flows_mw, limit))

    def rolled(self, window: Window) -> Self:
        """For a window that begins a step later, and may have lost a branch."""
        if not len(self.limits):
            return self
        monitored = later(self.monitored, window.steps) & self._is_listed(window)
        return replace(self, monitored=monitored, price_share=1.0)

    def missed(self, window: Window, flows_mw: Array, solution: Solution, room_mw: Array) -> float:
        """In $/h at the solution's prices: by how much these flows pass what it pays for."""
        if not self.monitored.any():
            return 0.0
        price = np.zeros(flows_mw.shape)
        np.add.at(price, self.limits[:, 0], -solution.dual("security"))
        after = self.worst(window, flows_mw, solution, np.where(price > 0, 0, np.inf)).flow_mw
        excess = np.abs(after) - room_mw - paid_mw(solution)
        return float(price[price > 0] @ excess[price > 0])

    def yielding(self, window: Window, solution: Solution | None) -> Self:
        """Itself, unless load is shed because many limits together are dearer than that."""
        prices = window.settings.costs
        may_yield = not window.method.is_exact and prices.contingency_overload < prices.lost_load
        if not (
            may_yield and solution and self.monitored.any() and "shed" in solution.model.variables
        ):
            return self
        is_expensive = -solution.dual("security").sum(axis=0) > SHEDDING_PAYS * prices.lost_load
        yields = is_expensive & (solution.values("shed").sum(axis=0) > OVERLOADED_MW)
        return replace(self, price_share=self.price_share / (1 + yields)) if yields.any() else self

    def _is_near(self, window: Window, flows_mw: Array, room_mw: Array) -> Array:
        after = (self._weights(window) @ flows_mw.ravel()).reshape(-1, window.steps)
        is_near = after > NEARLY_FULL * room_mw[self.limits[:, 0]]
        return np.asarray(is_near & self._is_listed(window))

    def _is_listed(self, window: Window) -> Array:
        """Limit by step: whether its outage is a contingency then."""
        is_listed = np.empty((len(self.limits), window.steps), bool)
        for own, steps in contingencies(window):
            is_listed[:, steps] = np.isin(self.limits[:, 1:2], own.listed)
        return is_listed

    def _weights(self, window: Window) -> sparse.csr_array:
        """Maps the flows before any outage, by branch and step, to those after it in each limit's
        direction, by limit and step. Both are flattened."""
        parts, count = [], window.steps
        for own, steps in contingencies(window):
            matrix = own.flow_matrix(*self.limits.T[:2])
            places = ((at[:, None] * count + steps).ravel() for at in (matrix.row, matrix.col))
            parts.append(((matrix.data * self.limits[matrix.row, 2]).repeat(len(steps)), *places))
        values, row, column = map(np.concatenate, zip(*parts, strict=True))
        shape = len(self.limits) * count, window.in_service.size
        return sparse.csr_array((values, (row, column)), shape)


def paid_mw(solution: Solution | None) -> Array | float:
    """The overload after an outage that a solution accepts; branch by step."""
    return solution.values(INSECURE) if solution and INSECURE in solution.model.variables else 0.0


def _places(mask: Array) -> Array:
    """Of its entries among those that it selects."""
    return np.asarray(mask.cumsum().reshape(mask.shape) - 1)
