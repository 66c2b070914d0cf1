"""Day-ahead plans, each computed once however many members share it."""

import threading
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import fields

from controllers.commitment import Scheduler
from controllers.commitment.day_ahead import DayAhead, plan_day
from gridmpc.runs.checkpoint.fingerprint import digest
from gridmpc.runs.checkpoint.folder import Checkpoint
from gridmpc.runs.executors.crew import brief
from gridmpc.runs.executors.task import Pool
from simulator.briefing import days
from simulator.grid import Array
from simulator.protocol import State, Window
from simulator.scenario import Scenario

NOT_PLANNED_WITH = {"forecast": True, "controller": True, "commitment": {"intraday": True}}
"""The settings that only act within the day."""


class SharedPlans:
    """Lives in the calling process, and sends each new plan to a worker to be computed."""

    def __init__(self, pool: Pool, store: Checkpoint) -> None:
        self._pool, self._store = pool, store
        self._guard = threading.Lock()
        self._locks: dict[str, threading.Lock] = defaultdict(threading.Lock)

    def needed_by(self, scenario: Scenario) -> dict[str, DayAhead]:
        """A later day's plan starts from the earlier days' intraday starts, so those are played."""
        plans = {}

        def planner(window: Window, state: State, must_be_on: Array) -> DayAhead:
            key = _key(window, state, must_be_on)
            with self._guard:
                lock = self._locks[key]
            with lock:
                if key not in self._store:
                    self._store[key] = self._pool.call(plan_day, window, state, must_be_on)
            plan: DayAhead = self._store[key]
            plans[key] = plan
            return plan

        scheduler, (*earlier, last) = Scheduler(), days(scenario)
        for steps in (*earlier, last[:1]):
            _, scheduler = brief(scenario, scheduler, steps, planner)
        return plans


def replay(
    plans: Mapping[str, DayAhead], window: Window, state: State, must_be_on: Array
) -> DayAhead:
    """The planner in a worker. Only on a machine that rounds otherwise can a plan be missing."""
    return plans.get(_key(window, state, must_be_on)) or plan_day(window, state, must_be_on)


def _key(window: Window, state: State, must_be_on: Array) -> str:
    inputs = {spec.name: getattr(window, spec.name) for spec in fields(window)}
    inputs["settings"] = window.settings.model_dump_json(exclude=NOT_PLANNED_WITH)  # type: ignore[arg-type]
    return f"plan-{digest((*inputs.values(), state, must_be_on))}"
