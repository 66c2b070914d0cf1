"""Day-ahead plans, each computed once however many policies and members need it."""

import threading
from collections import defaultdict
from collections.abc import Callable
from typing import Any

from gridmpc.runs.checkpoint.folder import PartStore
from gridmpc.runs.executors.calls import Executor
from simulator.operation.window import Window
from simulator.trace.provenance import digest

NOT_PLANNED_WITH = {
    "forecast": True,
    "controller": True,
    "commitment": {"rule", "intraday", "look_ahead_hours", "every_minutes"},
    "risk": {"overload", "scenarios"},
}
"""The settings that act on a plan only through its other inputs, or not at all."""


class PlanCache:
    """A plan is a pure function of its inputs, so it is kept under their digest."""

    def __init__(self, parts: PartStore) -> None:
        self._parts, self._guard = parts, threading.Lock()
        self._locks: dict[str, threading.Lock] = defaultdict(threading.Lock)

    def call(self, executor: Executor | None, plan: Callable[..., Any], *inputs: Any) -> Any:
        """`plan(window, ...)`. Whoever asks first has it computed, and the others wait."""
        key = _key(*inputs)
        with self._guard:
            lock = self._locks[key]
        with lock:
            if key not in self._parts:
                self._parts[key] = executor.call(plan, *inputs) if executor else plan(*inputs)
        return self._parts[key]


def _key(window: Window, *others: Any) -> str:
    inputs = vars(window) | {"method": (window.method.plan_period_steps, window.method.search)}
    unused = NOT_PLANNED_WITH | dict.fromkeys(window.settings.idle_sections, True)
    inputs["settings"] = window.settings.model_dump_json(exclude=unused)  # type: ignore[arg-type]
    return f"plan-{digest((*inputs.values(), *others))}"
