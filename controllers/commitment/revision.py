"""Solving a commitment again, from the standing schedule and from where the last solve ended."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from controllers.blocks.headroom import SHORTFALL
from controllers.blocks.security import INSECURE, SecurityLimits
from controllers.commitment.bounds import commitment_bounds, descent_of, with_minimum_times
from controllers.commitment.branching import INTEGRAL
from controllers.commitment.day_ahead import by_step, commitment_in_periods
from controllers.commitment.milp import UnitCommitment
from controllers.commitment.relaxation import (
    CommitmentSolution,
    allow_for_losses,
    cheapest,
    relax,
    with_rounded_directions,
)
from controllers.commitment.search import FINER, branched, rounded
from controllers.problem import planned_terminal
from controllers.solvers.highs import Basis
from controllers.solvers.model import relative_gap
from simulator.control.policy import CommitmentContext
from simulator.data.arrays import Array
from simulator.data.clock import whole_steps
from simulator.data.operating_point import Plan, Reason, State
from simulator.errors import InfeasibleError
from simulator.operation.window import Window

NODES = 100
SHORTAGE_CHECK_HOURS = 2
"""How far its model reaches beyond the first step for which a unit can be added."""
SHORT_MW = 1e-3
SHORTAGES = ("shed", "reserve shortfall", "overload", "underload", INSECURE, f"{SHORTFALL} up")


class Revision(NamedTuple):
    plan: Plan
    span: slice
    """The steps that it is for, counted from the present one."""


def with_revision(
    now: CommitmentContext, revision: Revision, why: Reason, *known: Array
) -> CommitmentContext:
    """Its schedule amended. What was to be on keeps its reason, or takes that of a `known` one."""
    schedule, available, timing = now.schedule, now.window.committed[:, 0], now.schedule.timing
    standing = schedule.reasons(now.window.steps)
    wanted = standing.copy()
    wanted[:, revision.span] = np.where(
        revision.plan.reason == Reason.LOOK_AHEAD, why, revision.plan.reason
    )
    was_on = schedule.was_on if now.step else standing[:, 0] != Reason.OFF
    on = with_minimum_times(wanted != Reason.OFF, was_on, timing.up, timing.down)
    reason = np.full_like(standing, why)
    for stated in (wanted, *known, standing):
        reason = np.where(stated != Reason.OFF, stated, reason)
    proposed = np.where(available[:, None] & ~now.window.is_given, reason * on, standing)
    return replace(now, schedule=schedule.amended(proposed, available))


def steps_in(hours: float, window: Window) -> int:
    return max(int(whole_steps(np.array(hours), window.step_hours)), 1)


def steps_in_sight(now: CommitmentContext) -> int:
    """The look-ahead's horizon, or more if a unit that it may switch needs that.

    Each such unit's notice must end an hour or more before the horizon does, even by the next turn.
    Else the unit could not be called at all, or the old schedule beyond would become firm unseen.
    """
    window, timing, settings = now.window, now.schedule.timing, now.window.settings.commitment
    steps = steps_in(settings.look_ahead_hours, window)
    notice = timing.notice[timing.is_fast | (timing.notice < steps)].max(initial=0)
    needed = notice + steps_in(settings.every_minutes / 60, window) + steps_in(1, window)
    return int(min(max(steps, needed), window.steps))


@dataclass
class WarmStart:
    basis: Basis = field(default_factory=Basis)
    is_monitored: Array | bool = False
    """By branch."""
    security: SecurityLimits = field(default_factory=SecurityLimits)

    def prepared(self, commitment: UnitCommitment) -> UnitCommitment:
        """With the lines that were nearly full, and with losses."""
        self.basis.advance()
        window = commitment.window
        monitored = np.reshape(self.is_monitored, (-1, 1)) & window.in_service
        network = replace(
            commitment.network, monitored=monitored, security=self.security.rolled(window)
        )
        commitment = replace(commitment, network=network)
        is_ac = window.settings.plant.network == "ac"
        return allow_for_losses(commitment, self.basis) if is_ac else commitment

    def remember(self, best: CommitmentSolution) -> None:
        network = best.commitment.network
        self.is_monitored = network.nearly_full(best.flows_mw).max(axis=1)
        self.security = network.security.nearly_full(network.window, best.flows_mw)


def improve(commitment: UnitCommitment, standing: Array, basis: Basis) -> CommitmentSolution:
    """The standing schedule, or a cheaper one that a brief search finds.

    The search decides only where that schedule and the relaxation disagree. If it finds nothing,
    the relaxation is rounded too, so that a shortage is never kept for want of nodes.
    """
    relaxed, window = relax(commitment, basis), commitment.window
    gap, known = FINER * window.settings.commitment.gap * relaxed.at_stake, None
    with suppress(InfeasibleError):  # A unit may by now be too high to stop as it was to.
        known = relaxed.within(standing, standing, basis)
        if relative_gap(known.cost, relaxed.cost) <= gap:
            return known
    agreed = standing & (relaxed.on > 1 - INTEGRAL), standing | (relaxed.on > INTEGRAL)
    best, bound = branched(relaxed.commitment.within(*agreed), known, gap, NODES, basis)
    if best and (best is not known or relative_gap(best.cost, bound) <= gap):
        return best
    return cheapest(best, rounded(relaxed, basis))


class ShortageCheck:
    def __init__(self, causes: tuple[str, ...] = SHORTAGES) -> None:
        """`causes` begin the names of the slacks that set it off."""
        self._warm, self._causes = WarmStart(), causes

    def check(self, now: CommitmentContext, state: State, plan: Plan) -> Revision | None:
        """Dispatch the standing schedule step by step, on the newest forecast. If that falls short
        by the time that a unit could come, the commitment is solved again.

        Only units that must be called now are. The others can wait for a better forecast.
        """
        window, notice = now.window, now.schedule.timing.notice
        standing = now.schedule.reasons(window.steps) != Reason.OFF
        descent = descent_of(window, (state.generation_mw,) * 2, state.online)
        rules = commitment_bounds(now.step, window, now.schedule, descent, notice).with_on(standing)
        is_spare = (rules.may_be_on & ~standing).any(axis=0)[: steps_in_sight(now) + 1]
        if not is_spare.any():
            return None
        due = int(is_spare.argmax())
        span = slice(due + steps_in(SHORTAGE_CHECK_HOURS, window))
        window, rules, standing = window.cut(span), rules.cut(span), standing[:, span]
        terminal = planned_terminal(window, plan.cut(span))
        free = commitment_in_periods(window, state, rules, 1, terminal)
        fixed = self._warm.prepared(free.within(rules.must_be_on, rules.must_be_on))
        checked = relax(fixed, self._warm.basis)
        self._warm.remember(checked)
        if not _is_short(checked, self._causes)[: due + 2].any():
            return None
        free = replace(free, network=checked.commitment.network)
        best = improve(free, rules.must_be_on, replace(self._warm.basis))
        is_added, last_call = (best.on > 0.5) & ~standing, np.maximum(notice, descent).clip(1)
        is_due = (is_added & (np.arange(window.steps) <= last_call[:, None])).any(axis=1)
        if not is_due.any():
            return None
        best = with_rounded_directions(best, self._warm.basis)
        reason = Reason.LOOK_AHEAD * (standing | is_added & is_due[:, None])
        return Revision(by_step(window, state, best, reason, 1, 0).plan, span)


def _is_short(dispatched: CommitmentSolution, causes: tuple[str, ...]) -> Array:
    """By step: whether load, reserve, headroom or a line goes short."""
    solution, steps = dispatched.solution, dispatched.on.shape[1]
    names = [name for name in solution.model.variables if name.startswith(causes)]
    missing = np.vstack([np.zeros(steps), *(solution.values(x).reshape(-1, steps) for x in names)])
    return np.asarray(missing.sum(axis=0) > SHORT_MW)
