"""A check in every step: a shortage calls for units at once, and none is taken off."""

from dataclasses import replace

import numpy as np

from controllers.blocks.headroom import SHORTFALL
from controllers.blocks.security import INSECURE
from controllers.commitment.bounds import commitment_bounds, descent_of
from controllers.commitment.day_ahead import by_step, commitment_in_periods
from controllers.commitment.directions import with_rounded_directions
from controllers.commitment.relaxation import CommitmentSolution, relax
from controllers.commitment.revision import Revision, WarmStart, improve, steps_in, steps_in_sight
from controllers.problem import planned_terminal
from simulator.control.policy import CommitmentContext
from simulator.data.arrays import Array
from simulator.data.operating_point import Plan, Reason, State

HOURS = 2
"""How far its model reaches beyond the first step for which a unit can be added."""
SHORT_MW = 1e-3
SHORTAGES = ("shed", "reserve shortfall", "overload", "underload", INSECURE, f"{SHORTFALL} up")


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
        if not (
            is_spare := (rules.may_be_on & ~standing).any(axis=0)[: steps_in_sight(now) + 1]
        ).any():
            return None
        due = int(is_spare.argmax())
        span = slice(due + steps_in(HOURS, window))
        window, rules, standing = window.cut(span), rules.cut(span), standing[:, span]
        free = commitment_in_periods(
            window, state, rules, 1, planned_terminal(window, plan.cut(span))
        )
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
