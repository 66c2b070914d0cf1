"""Post-contingency flow limits, which are added to a model only where they bind."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from scipy import sparse

from controllers.blocks.corrections import (
    CorrectiveResources,
    add_corrective_actions,
    solved_corrections,
)
from controllers.blocks.limits import FlowsAt, LinearLimits, add_stranded
from controllers.problem import HARD_PENALTY
from controllers.solvers.expression import Expr, Operand
from controllers.solvers.highs import later
from controllers.solvers.model import Model, Solution
from simulator.data.arrays import Array
from simulator.devices.kind import Powers
from simulator.network.outages import WorstFlows
from simulator.operation.security import (
    contingencies,
    headroom_mw,
    uncovered_mw,
    unit_losses,
    worst_flows,
)
from simulator.operation.window import Window

OUTAGE_OVERLOAD, LOST_OUTPUT = "contingency overload", "lost output"
TOLERANCE_MW, NEAR_LIMIT = 1e-5, 0.9
SHEDDING_SHARE = 0.85
"""Duals that sum to this share of the price of lost load may be the cause of load shedding."""
MAX_NEW_LIMITS = 50
"""Violated limits to add per round, worst first."""


@dataclass(frozen=True, eq=False)
class SecurityLimits:
    """Soft post-contingency limits, for a monitored branch l, outaged branches K and a direction:

        direction x (f(l) + L(l, K) f(K) + what lost units and corrections add) <= room(l)    [MW]

    Only a branch's worst overload in a step is penalised. The room is the part of the
    post-contingency rating that is left for real power; branch by step.
    """

    limits: Array = field(default_factory=lambda: np.empty((0, 3), int))
    """Rows of (branch, outage, direction). Rows are only appended, so warm starts stay valid."""
    monitored: Array = field(default_factory=lambda: np.empty((0, 1), bool))
    """Whether each limit is in the model; limit by step."""
    price_share: Array | float = 1.0
    """Factor on the overload penalty, by step. It is lowered to avoid preventive load shedding."""
    generation_mw: Array | None = None
    """The units' output, where it is given and no model decides it."""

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
        is_limited = np.zeros(window.in_service.shape, bool)
        is_limited[branch, step] = True
        moved = self._added_by_lost_units(window, flexible.generation)
        if window.settings.security.mode == "corrective":
            moved += add_corrective_actions(model, window, self.limits, self.monitored, flexible)
        moved *= direction
        over = model.variable(OUTAGE_OVERLOAD, 0, np.where(is_limited, np.inf, 0))
        model.minimise(over * (_violation_price(window) * self.price_share))
        position = is_limited.cumsum().reshape(is_limited.shape) - 1
        allowed = (room_at(is_limited) + over[is_limited])[position[branch, step]]
        self.rows(window).add(model, flows_at, moved - allowed, -np.inf, 0)

    def rows(self, window: Window) -> LinearLimits:
        weights = self._weights(window)[self.monitored.ravel()]
        return LinearLimits("security", self.monitored, weights)

    def branch_prices(self, window: Window, solution: Solution) -> Array:
        """What one more MW of each post-contingency limit would save, in $/MWh; branch by step."""
        price = np.zeros(window.in_service.shape)
        if self.monitored.any():
            np.add.at(price, self.limits[:, 0], -solution.dual("security"))
        return price

    def with_violated_limits(
        self, window: Window, flows_mw: Array, solution: Solution | None, room_mw: Array
    ) -> Self:
        """Also monitor the worst outage of each branch whose post-contingency overload exceeds what
        the solution pays for, in the steps near the limit. Returns `self` if nothing changes."""
        if not window.settings.security.is_enforced:
            return self
        worst = self.worst(window, flows_mw, solution, room_mw)
        excess = np.abs(worst.flow_mw) - room_mw - paid_overload_mw(solution)
        branch, step = np.nonzero(excess > TOLERANCE_MW)
        order = np.argsort(-excess[branch, step], kind="stable")
        at = branch[order], step[order]
        broken = np.column_stack([at[0], worst.outage[at], np.sign(worst.flow_mw[at])]).astype(int)
        row_of = {tuple(limit): row for row, limit in enumerate(self.limits.tolist())}
        rows = np.array([row_of.setdefault(tuple(x), len(row_of)) for x in broken.tolist()], int)
        monitored = np.zeros((len(row_of), window.steps), bool)
        monitored[: len(self.limits)] = self.monitored
        if not (is_new := ~monitored[rows, at[1]]).any():
            return self.with_penalty_cut_if_shedding(window, solution)
        joining = list(dict.fromkeys(rows[is_new].tolist()))[:MAX_NEW_LIMITS]
        wider = replace(self, limits=np.array(list(row_of)))
        near = wider._is_near_limit(window, flows_mw, room_mw)
        near[rows, at[1]] = True
        monitored[joining] |= near[joining]
        is_kept = monitored.any(axis=1) | (np.arange(len(monitored)) < len(self.limits))
        return replace(self, limits=wider.limits[is_kept], monitored=monitored[is_kept])

    def worst(
        self, window: Window, flows_mw: Array, solution: Solution | None, room_mw: Array
    ) -> WorstFlows:
        """Each branch's worst post-contingency flow, after the solution's corrective actions.

        Branches that provably stay within their limit `room_mw` are skipped, and get zeros.
        """
        corrections = solved_corrections(solution, window, self.limits) if solution else None
        is_decided = solution and LOST_OUTPUT in solution.model.variables
        output = solution.values(LOST_OUTPUT) if solution and is_decided else self.generation_mw
        return worst_flows(window, flows_mw, output, room_mw, corrections)

    def near_binding(self, window: Window, flows_mw: Array) -> Self:
        """A copy that monitors only the limits close to binding, to keep for the next window."""
        if not self.monitored.any():
            return self
        limit = window.after_outage_mva
        return replace(
            self, monitored=self.monitored & self._is_near_limit(window, flows_mw, limit)
        )

    def for_next_window(self, window: Window) -> Self:
        """A copy for the window one step later, less outages that are no longer listed."""
        if not len(self.limits):
            return self
        monitored = later(self.monitored, window.steps) & self._is_outage_listed(window)
        return replace(self, monitored=monitored, price_share=1.0)

    def missed(self, window: Window, flows_mw: Array, solution: Solution, room_mw: Array) -> float:
        """The cost of post-contingency overloads that `flows_mw` cause beyond the solution's slack.

        It is in $/h summed over steps, priced at the duals of the monitored limits.
        """
        if not self.monitored.any():
            return 0.0
        price = self.branch_prices(window, solution)
        after = self.worst(window, flows_mw, solution, np.where(price > 0, 0, np.inf)).flow_mw
        excess = np.abs(after) - room_mw - paid_overload_mw(solution)
        return float(price[price > 0] @ excess[price > 0])

    def with_penalty_cut_if_shedding(self, window: Window, solution: Solution | None) -> Self:
        """A copy with the overload penalty halved in steps where these limits cause load shedding.

        Returns `self` if there is no such step.
        """
        prices = window.settings.costs
        if window.method.is_exact or prices.contingency_overload >= prices.lost_load:
            return self
        if not (solution and self.monitored.any() and "shed" in solution.model.variables):
            return self
        is_expensive = -solution.dual("security").sum(axis=0) > SHEDDING_SHARE * prices.lost_load
        yields = is_expensive & (solution.values("shed").sum(axis=0) > TOLERANCE_MW)
        return replace(self, price_share=self.price_share / (1 + yields)) if yields.any() else self

    def _added_by_lost_units(self, window: Window, generation: Expr) -> Expr:
        """What the loss of units adds to the flow of each monitored limit."""
        (limit, step), added = np.nonzero(self.monitored), Expr.of(0.0)
        for loss in unit_losses(window):
            effect = np.zeros((len(loss.units), len(limit)))
            for outages, steps in contingencies(window):
                if (here := (self.limits[limit, 1] == loss.outage) & np.isin(step, steps)).any():
                    factors = outages.shift_factors(*self.limits[limit[here]].T[:2])
                    effect[:, here] = (loss.change[..., step[here]] * factors.T).sum(axis=1)
            added += (generation[loss.units[:, None], step] * effect).sum(axis=0)
        return added

    def _is_near_limit(self, window: Window, flows_mw: Array, room_mw: Array) -> Array:
        after = (self._weights(window) @ flows_mw.ravel()).reshape(-1, window.steps)
        is_near = after > NEAR_LIMIT * room_mw[self.limits[:, 0]]
        return np.asarray(is_near & self._is_outage_listed(window))

    def _is_outage_listed(self, window: Window) -> Array:
        """Whether each limit's outage is on the contingency list; limit by step."""
        is_listed = np.empty((len(self.limits), window.steps), bool)
        for outages, steps in contingencies(window):
            is_listed[:, steps] = np.isin(self.limits[:, 1:2], outages.listed)
        return is_listed

    def _weights(self, window: Window) -> sparse.csr_array:
        """The matrix from pre-contingency flows, by branch and step, to post-contingency flows in
        each limit's direction, by limit and step. Both are flattened."""
        parts, count = [], window.steps
        for outages, steps in contingencies(window):
            matrix = outages.flow_matrix(*self.limits.T[:2])
            places = ((at[:, None] * count + steps).ravel() for at in (matrix.row, matrix.col))
            parts.append(((matrix.data * self.limits[matrix.row, 2]).repeat(len(steps)), *places))
        values, row, column = map(np.concatenate, zip(*parts, strict=True))
        shape = len(self.limits) * count, window.in_service.size
        return sparse.csr_array((values, (row, column)), shape)


def add_cover_for_lost_units(model: Model, window: Window, on: Operand, mw: Powers) -> None:
    """Require, for each contingency with units, that the others can make up for them:

    lost output <= headroom of the others in the island + penalised shortfall    [MW]
    """
    if not window.settings.security.is_enforced or not (losses := unit_losses(window)):
        return
    generation = mw["generation_mw"]
    is_lost = np.zeros(generation.shape, bool)
    for loss in losses:
        is_lost[loss.units], name = True, f"{OUTAGE_OVERLOAD} of units {loss.outage}"
        short = model.variable(name, 0, np.full(window.steps, np.inf))
        headroom = headroom_mw(window, loss, Expr.of(on), generation)
        stranded = add_stranded(model, name, window, mw, {"generator": headroom}).sum(axis=0)
        model.constrain(
            name, uncovered_mw(window, loss, headroom, generation) + stranded - short, high=0
        )
        model.minimise(short * _violation_price(window))
    swing = np.where(is_lost, np.inf, 0)  # A variable of its own, so that a solution can be read.
    lost = model.variable(LOST_OUTPUT, -swing, swing)
    model.constrain(LOST_OUTPUT, lost - generation, 0, 0, is_lost)


def _violation_price(window: Window) -> float:
    prices = window.settings.costs
    return (
        HARD_PENALTY * prices.lost_load if window.method.is_exact else prices.contingency_overload
    )


def paid_overload_mw(solution: Solution | None) -> Array | float:
    """The post-contingency overload that a solution accepts and pays for; branch by step."""
    return (
        solution.values(OUTAGE_OVERLOAD)
        if solution and OUTAGE_OVERLOAD in solution.model.variables
        else 0.0
    )
