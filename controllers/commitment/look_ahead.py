"""Look-ahead commitment: the day-ahead model, solved again and again from the real plant.

At each turn it may start and stop any unit whose notice allows. Between turns, the standing
schedule is checked step by step against the newest forecast, and a shortage sounds the alarm: the
same model is then solved for the near future, and may add units but take none off.
"""

from dataclasses import dataclass, field, fields, replace

import numpy as np

from controllers.blocks.headroom import SHORTFALL
from controllers.blocks.useful_range import within_useful_range
from controllers.commitment.day_ahead import by_period, by_step
from controllers.commitment.milp import UnitCommitment
from controllers.commitment.obligations import (
    descent_of,
    obligations,
    with_minimum_times,
)
from controllers.commitment.scheduler import Assumed, Scheduler
from controllers.commitment.search import (
    FEW_PAIRS,
    FINER,
    Dispatched,
    allow_for_losses,
    improve,
    relax,
)
from controllers.commitment.stochastic import hedged
from controllers.commitment.voltage import support_voltage
from controllers.problem import planned_terminal
from controllers.solvers.highs import Basis
from simulator import devices
from simulator.grid import Array
from simulator.policy import Proposal, Situation
from simulator.protocol import Plan, Reason, State, Window
from simulator.schedule import Schedule, whole_steps

ALARM_HOURS = 2
"""How far beyond the shortest notice the alarm's model reaches."""
SHORT_MW = 0.5
SHORTAGES = ("shed", "reserve shortfall", "overload", "underload", f"{SHORTFALL} up")


@dataclass
class WarmStart:
    """What one solve leaves to the next."""

    basis: Basis = field(default_factory=Basis)
    is_watched: Array | bool = False
    """By branch."""

    def prepared(self, commitment: UnitCommitment) -> UnitCommitment:
        self.basis.advance()
        window = commitment.problem.window
        watched = np.reshape(self.is_watched, (-1, 1)) & window.in_service
        commitment = replace(commitment, network=replace(commitment.network, watched=watched))
        is_ac = window.settings.plant.network == "ac"
        return allow_for_losses(commitment, self.basis) if is_ac else commitment

    def remember(self, best: Dispatched) -> None:
        self.is_watched = best.commitment.network.nearly_full(best.flows_mw).max(axis=1)


class LookAhead(Scheduler):
    """Implements `simulator.policy.Commitment`."""

    def __init__(self) -> None:
        self._turns, self._alarms, self._paths = WarmStart(), WarmStart(), Basis()

    def plan(self, now: Situation) -> Proposal:
        now, state = _seen(now)
        ahead, firm = self._plan_from(now, Assumed.at(state))
        self._day_ahead = self._plan = ahead.plan
        self._planned_at = now.step
        return Proposal(firm, firm, ahead.plan)

    def revise(self, now: Situation) -> Proposal:
        now, state = _seen(now)
        window, settings = now.window, now.window.settings.commitment
        self._plan = self._plan.cut(slice(-window.steps, None))
        steps = min(int(_steps(settings.look_ahead_hours, window)), window.steps)
        is_small = len(window.committed) * steps <= FEW_PAIRS
        length = 1 if is_small else max(min(round(1 / window.step_hours), steps // 2), 1)
        # Hourly periods are decided a step before they begin, when a fast unit can still be called.
        delay = int(length > 1)
        if (now.step + delay) % _steps(settings.every_minutes / 60, window) == 0:
            now = self._take_turn(now, state, steps, length, delay)
        elif now.step == self._planned_at and settings_differ(window):
            now = self._take_turn(now, state, steps, length, 0)
        if settings.intraday:
            now = self._check(now, state)
        firm = now.schedule.reasons(window.steps)
        return Proposal(firm, firm, self._plan)

    def _take_turn(
        self, now: Situation, state: State, steps: int, length: int, delay: int
    ) -> Situation:
        schedule, available = now.schedule, now.window.committed[:, 0]
        span = slice(delay, delay + min(steps, now.window.steps - delay) // length * length)
        window, standing = now.window.cut(span), schedule.reasons(now.window.steps + 1)
        descent = descent_of(window, (state.generation_mw,) * 2, state.online)
        if delay:
            schedule = schedule.advanced(available)
            state = _a_step_later(window, state, schedule.was_on, self._plan)
        notice = schedule.timing.notice - delay
        rules = obligations(now.step + delay, window, schedule, descent - delay, notice)
        rules = rules.with_on(standing[:, span] == Reason.VOLTAGE)
        terminal = planned_terminal(window, self._from_day_ahead(now).cut(span))
        commitment = by_period(window, state, rules, length, terminal, delay)
        runs_on = (standing[:, span.stop] != Reason.OFF) & (span.stop < now.window.steps)
        commitment = self._turns.prepared(replace(commitment, runs_on=runs_on & available))
        start = _by_period(commitment, standing[:, span] != Reason.OFF, schedule)
        settings = window.settings
        if settings.risk.scenarios:
            begins = delay + length * np.arange(start.shape[1])
            every = _steps(settings.commitment.every_minutes / 60, window)
            is_urgent = begins < (schedule.timing.notice + every)[:, None]
            leads, gap = begins + length // 2 + 1, settings.commitment.gap * FINER
            self._paths.advance()
            commitment = hedged(commitment, leads, is_urgent, start, gap, self._paths)
            start = _by_period(commitment, standing[:, span] != Reason.OFF, schedule)
        best = improve(commitment, start, self._turns.basis)
        self._turns.remember(best)
        reason = np.where(best.on > 0.5, Reason.LOOK_AHEAD, Reason.OFF)
        if window.settings.plant.network == "ac" and window.settings.commitment.voltage:
            wide = replace(commitment, network=best.commitment.network)
            best = support_voltage(wide, best, self._turns.basis)
            reason = np.where((best.on > 0.5) & (reason == Reason.OFF), Reason.VOLTAGE, reason)
        return self._adopt(now, by_step(window, state, best, reason, length, 0).plan, span)

    def _check(self, now: Situation, state: State) -> Situation:
        """Dispatch the standing schedule, and add units if a shortage is due to be decided on."""
        schedule, notice = now.schedule, now.schedule.timing.notice
        standing = schedule.reasons(now.window.steps) != Reason.OFF
        descent = descent_of(now.window, (state.generation_mw,) * 2, state.online)
        rules = obligations(now.step, now.window, schedule, descent, notice).with_on(standing)
        is_spare = (rules.may_be_on & ~standing).any(axis=0)
        if not is_spare.any():
            return now
        due = int(is_spare.argmax())
        span = slice(0, due + _steps(ALARM_HOURS, now.window))
        window, rules = now.window.cut(span), rules.cut(span)
        terminal = planned_terminal(window, self._plan.cut(span))
        commitment = by_period(window, state, rules, 1, terminal)
        fixed = self._alarms.prepared(commitment.within(rules.must_be_on, rules.must_be_on))
        checked = relax(fixed, self._alarms.basis)
        self._alarms.remember(checked)
        if not _is_short(checked)[: due + 2].any():
            return now
        free = replace(commitment, network=checked.commitment.network)
        best = improve(free, rules.must_be_on, replace(self._alarms.basis))
        is_added = (best.on > 0.5) & ~standing[:, span]
        last_call = np.maximum(notice, descent).clip(1)
        is_due = (is_added & (np.arange(window.steps) <= last_call[:, None])).any(axis=1)
        if not is_due.any():
            return now
        reason = Reason.LOOK_AHEAD * (standing[:, span] | is_added & is_due[:, None])
        return self._adopt(
            now, by_step(window, state, best, reason, 1, 0).plan, slice(0, window.steps)
        )

    def _from_day_ahead(self, now: Situation) -> Plan:
        return self._day_ahead.cut(slice(now.step - self._planned_at, None))

    def _adopt(self, now: Situation, revised: Plan, span: slice) -> Situation:
        """Lay a revision over the plan and the schedule. What was to be on keeps its reason."""
        schedule, available = now.schedule, now.window.committed[:, 0]
        arrays = {spec.name: getattr(self._plan, spec.name).copy() for spec in fields(Plan)}
        for name in arrays.keys() - {"reason", "is_last", "gap"}:
            arrays[name][..., span] = getattr(revised, name)
        self._plan = Plan(**arrays)
        standing = schedule.reasons(now.window.steps)
        wanted = standing.copy()
        wanted[available, span] = revised.reason[available]
        timing, was_on = (
            schedule.timing,
            schedule.was_on | (now.state is None) & (standing[:, 0] > 0),
        )
        on = with_minimum_times(wanted != Reason.OFF, was_on, timing.up, timing.down)
        reason = np.full_like(standing, Reason.LOOK_AHEAD)
        for known in (wanted, self._from_day_ahead(now).reason, standing):
            reason = np.where(known != Reason.OFF, known, reason)
        proposed = np.where(available[:, None], reason * on, standing)
        return replace(now, schedule=schedule.amended(proposed, available, has_given_notice=False))


def settings_differ(window: Window) -> bool:
    return window.settings.forecast.update != "learned"


def _seen(now: Situation) -> tuple[Situation, State]:
    state = now.state or devices.initial_state(now.window.grid, now.schedule.was_on)
    return replace(now, window=within_useful_range(now.window, state.generation_mw)), state


def _steps(hours: float, window: Window) -> int:
    return max(int(whole_steps(np.array(hours), window.step_hours)), 1)


def _a_step_later(window: Window, state: State, on: Array, plan: Plan) -> State:
    """The devices are taken to stay where they are, but for the units that switch."""
    units = window.grid.generators
    output = np.where(np.isnan(state.generation_mw), plan.generation_mw[:, 0], state.generation_mw)
    return State(np.clip(output, units.min_mw, units.max_mw) * on, on, state.storage_mwh)


def _by_period(commitment: UnitCommitment, on: Array, schedule: Schedule) -> Array:
    """A schedule by step, made one that the commitment's periods and rules allow."""
    units, may_be_on = (
        commitment.problem.window.grid.generators,
        commitment.problem.window.committed,
    )
    on = on.reshape(*may_be_on.shape, -1).any(axis=2) & may_be_on | commitment.must_be_on
    up, down = map(commitment.periods, (units.min_up_hours, units.min_down_hours))
    return np.asarray(with_minimum_times(on, schedule.was_on, up, down) & may_be_on)


def _is_short(dispatched: Dispatched) -> Array:
    """By period: whether load, reserve, headroom or a line goes short."""
    solution = dispatched.solution
    names = [name for name in solution.model.variables if name.startswith(SHORTAGES)]
    missing = np.vstack(
        [solution.values(name).reshape(-1, dispatched.on.shape[1]) for name in names]
    )
    return np.asarray(np.sum(missing, axis=0) > SHORT_MW)
