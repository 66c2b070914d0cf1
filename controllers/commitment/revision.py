"""Intraday revisions: re-solving the commitment from the current schedule, with a warm start."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from controllers.blocks.headroom import SHORTFALL_PREFIX
from controllers.blocks.limits import LIMIT_SLACKS
from controllers.blocks.security import OUTAGE_OVERLOAD, SecurityLimits
from controllers.commitment.bounds import commitment_bounds, shutdown_steps, with_minimum_times
from controllers.commitment.branching import INTEGER_TOL
from controllers.commitment.day_ahead import commitment_in_periods, expand_to_steps
from controllers.commitment.milp import UnitCommitment
from controllers.commitment.relaxation import (
    CommitmentSolution,
    cheapest,
    round_storage_directions,
    solve_lp_relaxation,
    with_estimated_losses,
)
from controllers.commitment.search import LOCAL_GAP_SHARE, branch_and_bound, round_relaxation
from controllers.problem import plan_terminal_target
from controllers.solvers.highs import Basis
from controllers.solvers.model import relative_gap
from simulator.control.policy import CommitmentContext
from simulator.data.arrays import Array
from simulator.data.clock import whole_steps
from simulator.data.operating_point import Plan, Reason, State
from simulator.errors import InfeasibleError
from simulator.operation.window import Window

REVISION_NODES = 100
SHORTAGE_CHECK_HOURS = 2
"""How far the shortage check looks beyond the first step in which a unit can be added."""
SHORTAGE_TOL_MW = 1e-3
SHORTAGES = (
    "shed",
    "reserve shortfall",
    "overload",
    "underload",
    *LIMIT_SLACKS,
    OUTAGE_OVERLOAD,
    f"{SHORTFALL_PREFIX} up",
)


class Revision(NamedTuple):
    plan: Plan
    span: slice
    """The steps that the revised plan covers, counted from the present one."""


def with_revision(
    now: CommitmentContext, revision: Revision, why: Reason, *known: Array
) -> CommitmentContext:
    """The context with the revision in its schedule. A unit that was already to be on keeps its
    `Reason`, or takes that in a `known` schedule; any other gets `why`."""
    schedule, available, timing = now.schedule, now.window.committed[:, 0], now.schedule.timing
    standing = schedule.reasons(now.window.steps)
    wanted = standing.copy()
    revised = revision.plan.reason
    wanted[:, revision.span] = np.where(revised == Reason.LOOK_AHEAD, why, revised)
    was_on = schedule.was_on if now.step else standing[:, 0] != Reason.OFF
    on = with_minimum_times(wanted != Reason.OFF, was_on, timing.up, timing.down)
    reason = np.full_like(standing, why)
    for stated in (wanted, *known, standing):
        reason = np.where(stated != Reason.OFF, stated, reason)
    proposed = np.where(now.window.committed & ~now.window.is_given, reason * on, standing)
    return replace(now, schedule=schedule.with_allowed_changes(proposed, available))


def to_steps(hours: float, window: Window) -> int:
    return max(int(whole_steps(np.array(hours), window.step_hours)), 1)


def horizon_steps(now: CommitmentContext) -> int:
    """The look-ahead horizon in steps, extended to cover the notice of units that it may switch.

    Each such notice must end at least an hour before the horizon, even at the next run. Otherwise
    the unit could never be called, or the old schedule beyond would become firm unexamined.
    """
    window, timing, settings = now.window, now.schedule.timing, now.window.settings.commitment
    steps = to_steps(settings.look_ahead_hours, window)
    notice = timing.notice[timing.is_fast | (timing.notice < steps)].max(initial=0)
    needed = notice + to_steps(settings.every_minutes / 60, window) + to_steps(1, window)
    return int(min(max(steps, needed), window.steps))


@dataclass
class WarmStart:
    """What one solve leaves to the next: its basis, monitored branches and security limits."""

    basis: Basis = field(default_factory=Basis)
    is_monitored: Array | bool = False
    security: SecurityLimits = field(default_factory=SecurityLimits)

    def apply_to(self, commitment: UnitCommitment) -> UnitCommitment:
        """The commitment with the last solve's nearly binding limits, and an AC plant's losses."""
        self.basis.advance()
        window = commitment.window
        monitored = np.reshape(self.is_monitored, (-1, 1)) & window.in_service
        security = self.security.for_next_window(window)
        network = replace(commitment.network, monitored=monitored, security=security)
        commitment = replace(commitment, network=network)
        is_ac = window.settings.plant.network == "ac"
        return with_estimated_losses(commitment, self.basis) if is_ac else commitment

    def update_from(self, best: CommitmentSolution) -> None:
        network = best.commitment.network
        self.is_monitored = network.near_binding(best.flows_mw).max(axis=1)
        self.security = network.security.near_binding(network.window, best.flows_mw)


def reoptimise(commitment: UnitCommitment, standing: Array, basis: Basis) -> CommitmentSolution:
    """Solve for the current schedule `standing`, or for a cheaper one that a brief search finds.

    The search decides only where that schedule and the relaxation disagree. If it finds nothing,
    the relaxation is rounded too, so that running out of nodes never leaves a shortage.
    """
    relaxed, window = solve_lp_relaxation(commitment, basis), commitment.window
    gap, known = LOCAL_GAP_SHARE * window.settings.commitment.gap * relaxed.non_penalty_share, None
    with suppress(InfeasibleError):  # A unit may by now be too high to stop as it was to.
        known = relaxed.within(standing, standing, basis)
        if relative_gap(known.cost, relaxed.cost) <= gap:
            return known
    agreed = (standing & (relaxed.on > 1 - INTEGER_TOL), standing | (relaxed.on > INTEGER_TOL))
    disputed = relaxed.commitment.within(*agreed)
    found, bound = branch_and_bound(disputed, known, gap, REVISION_NODES, basis)
    best = cheapest(known, found) if found else known
    if best and (best is not known or relative_gap(best.cost, bound) <= gap):
        return best
    return cheapest(best, round_relaxation(relaxed, basis))


class ShortageCheck:
    """A check in every step that commits more units if a shortage is forecast, and stops none."""

    def __init__(self, causes: tuple[str, ...] = SHORTAGES) -> None:
        """`causes` are the name prefixes of the slack variables that count as a shortage."""
        self._warm, self._causes = WarmStart(), causes

    def check(self, now: CommitmentContext, state: State, plan: Plan) -> Revision | None:
        """Dispatch the current schedule on the newest forecast, and re-solve the commitment if it
        falls short by the time a unit could start. Returns None if nothing is added.

        Only units that must be called now are added. The others can wait for a better forecast.
        """
        window, notice = now.window, now.schedule.timing.notice
        standing = now.schedule.reasons(window.steps) != Reason.OFF
        descent = shutdown_steps(window, (state.generation_mw,) * 2, state.online)
        rules = commitment_bounds(now.step, window, now.schedule, descent, notice)
        rules = rules.forcing_on(standing)
        is_spare = (rules.may_be_on & ~standing).any(axis=0)[: horizon_steps(now) + 1]
        if not is_spare.any():
            return None
        due = int(is_spare.argmax())
        span = slice(due + to_steps(SHORTAGE_CHECK_HOURS, window))
        window, rules, standing = window.cut(span), rules.cut(span), standing[:, span]
        terminal = plan_terminal_target(window, plan.cut(span))
        free = commitment_in_periods(window, state, rules, 1, terminal)
        fixed = self._warm.apply_to(free.within(rules.must_be_on, rules.must_be_on))
        checked = solve_lp_relaxation(fixed, self._warm.basis)
        self._warm.update_from(checked)
        if not _has_shortage(checked, self._causes)[: due + 2].any():
            return None
        stops_after = now.schedule.reasons(window.steps + 1)[:, -1] == Reason.OFF
        free = replace(free, network=checked.commitment.network, stops_after=stops_after)
        best = reoptimise(free, rules.must_be_on, replace(self._warm.basis))
        is_added, last_call = (best.on > 0.5) & ~standing, np.maximum(notice, descent).clip(1)
        is_due = (is_added & (np.arange(window.steps) <= last_call[:, None])).any(axis=1)
        if not is_due.any():
            return None
        best = round_storage_directions(best, self._warm.basis)
        reason = Reason.LOOK_AHEAD * (standing | is_added & is_due[:, None])
        return Revision(expand_to_steps(window, state, best, reason, 1, 0), span)


def _has_shortage(dispatched: CommitmentSolution, causes: tuple[str, ...]) -> Array:
    """Whether each step has a shortage: use of a slack whose name begins with one of `causes`."""
    solution, steps = dispatched.solution, dispatched.on.shape[1]
    names = [name for name in solution.model.variables if name.startswith(causes)]
    missing = np.vstack([np.zeros(steps), *(solution.values(x).reshape(-1, steps) for x in names)])
    return np.asarray(missing.sum(axis=0) > SHORTAGE_TOL_MW)
