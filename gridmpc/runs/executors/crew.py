"""A day's controllers, and the next day's commitment, side by side on the machine's cores.

Work begins in the calling process. It moves to workers only when its first steps show that they
would repay their start.
"""

import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from copy import deepcopy
from functools import partial

from controllers.commitment import Scheduler
from controllers.commitment.day_ahead import DayAhead, plan_day
from gridmpc.runs.controllers import may_move
from gridmpc.runs.executors.local import LocalPool, worker_count
from gridmpc.runs.executors.task import OnStep, Steps, UnpicklableError
from simulator.briefing import Briefing, ControlRoom
from simulator.loop import Loop, Record
from simulator.scenario import Scenario

TRIAL_STEPS = 2
"""The first is solved cold, and the second tells what the rest will take."""
WORTH_SECONDS = 2.0
"""The least that workers must save in a day."""

Planner = Callable[..., DayAhead]
Briefed = tuple[list[Briefing], Scheduler]
Operated = tuple[Loop, list[Record]]


def brief(scenario: Scenario, before: Scheduler, steps: range, planner: Planner) -> Briefed:
    """A day's briefings, and the scheduler as it is after that day. `before` is left alone."""
    after = deepcopy(before)
    after.planner = planner
    day = ControlRoom(scenario, after, steps).run()
    after.planner = before.planner
    return day, after


class Crew:
    def __init__(
        self, scenario: Scenario, workers: int | None, on_step: OnStep, planner: Planner = plan_day
    ) -> None:
        self._scenario, self._planner, self._on_step = scenario, planner, on_step
        self._cores, self._is_asked_for = worker_count(workers), workers is not None
        self._lock = threading.Lock()
        self._pool: LocalPool | None = None
        self._threads = ThreadPoolExecutor(self._cores)
        self._seconds: dict[str | None, float] = {}
        """What a day takes, by controller; the commitment is under None."""
        self._staying: set[str] = set()
        self._next: Future[Briefed] | None = None

    def briefings(self, scheduler: Scheduler, steps: range) -> Briefed:
        ahead, self._next = self._next, None
        return ahead.result() if ahead else self._brief(scheduler, steps, self._planner)

    def operate(
        self, loops: dict[str, Loop], today: Briefed, tomorrow: range | None
    ) -> dict[str, Operated]:
        """Each loop after the day, with its records. With workers, `tomorrow` is begun too."""
        day, scheduler = today
        self._staying |= {label for label, loop in loops.items() if not may_move(loop.controller)}
        first: dict[str, list[Record]] = {label: [] for label in loops}
        if tomorrow is None:
            self._seconds.pop(None, None)
        if not self._pool and self._cores > 1 and len(loops) + bool(tomorrow) > 1:
            first = {label: self._try(label, loop, day) for label, loop in loops.items()}
            day = day[TRIAL_STEPS:]
            self._hire_if_worth_it()
        away: dict[str, Future[Operated | None]] = {}
        if pool := self._pool:
            for label in sorted(self._seconds, key=self._seconds.__getitem__, reverse=True):
                if label is None and tomorrow:
                    planner = partial(pool.call, self._planner)
                    self._next = self._threads.submit(self._brief, scheduler, tomorrow, planner)
                elif label is not None and label not in self._staying and day:
                    away[label] = self._threads.submit(self._send, pool, label, loops[label], day)
        done = {k: _operate(loop, day, self._step) for k, loop in loops.items() if k not in away}
        for label, future in away.items():
            done[label] = future.result() or _operate(loops[label], day, lambda: None)
        return {label: (done[label][0], first[label] + done[label][1]) for label in loops}

    def close(self) -> None:
        if self._pool:
            self._pool.close()
        self._threads.shutdown(cancel_futures=True)

    def _step(self) -> None:
        with self._lock:
            self._on_step()

    def _brief(self, scheduler: Scheduler, steps: range, planner: Planner) -> Briefed:
        began = time.perf_counter()
        briefed = brief(self._scenario, scheduler, steps, planner)
        self._seconds[None] = time.perf_counter() - began
        return briefed

    def _try(self, label: str, loop: Loop, day: Sequence[Briefing]) -> list[Record]:
        records = loop.run(day[:TRIAL_STEPS], self._step)
        self._seconds[label] = records[-1].seconds * (len(day) - len(records))
        return records

    def _hire_if_worth_it(self) -> None:
        here = sum(self._seconds[label] for label in self._staying)
        movable = [value for label, value in self._seconds.items() if label not in self._staying]
        saving = here + sum(movable) - max([here, *movable])
        if movable and (self._is_asked_for or saving > WORTH_SECONDS):
            size = min(len(movable), self._cores - bool(self._staying))
            self._pool, self._threads = LocalPool(size), ThreadPoolExecutor(size)

    def _send(
        self, pool: LocalPool, label: str, loop: Loop, day: Sequence[Briefing]
    ) -> Operated | None:
        """None if the controller cannot travel. It then stays in this process from today on."""
        steps, began = Steps(len(day), self._step), time.perf_counter()
        try:
            return pool.call(_operate, loop, day, on_step=steps)
        except UnpicklableError:
            self._staying.add(label)
            steps.finish()
            return None
        finally:
            self._seconds[label] = time.perf_counter() - began


def _operate(loop: Loop, day: Sequence[Briefing], on_step: OnStep) -> Operated:
    return loop, loop.run(day, on_step) if day else []
