"""A cache of day-ahead plans, shared by the policies of a run and the members of a sweep."""

import threading
from collections import defaultdict
from collections.abc import Callable
from typing import Any

from gridmpc.runs.checkpoint.folder import PartStore
from gridmpc.runs.executors.calls import Executor
from simulator.operation.window import Window
from simulator.trace.provenance import digest

IGNORED_SETTINGS = {
    "forecast": True,
    "controller": True,
    "commitment": {"rule", "intraday", "look_ahead_hours", "every_minutes"},
    "risk": {"overload", "scenarios"},
}
"""Settings left out of the cache key, as they affect a plan only through other inputs, if ever."""


class PlanCache:
    """Day-ahead plans, stored under a hash of their inputs so that each is solved once."""

    def __init__(self, parts: PartStore) -> None:
        self._parts, self._guard = parts, threading.Lock()
        self._locks: dict[str, threading.Lock] = defaultdict(threading.Lock)

    def call(self, executor: Executor | None, plan: Callable[..., Any], *inputs: Any) -> Any:
        """Return `plan(*inputs)` from the cache. The first caller solves it, and others wait."""
        key = _cache_key(*inputs)
        with self._guard:
            lock = self._locks[key]
        with lock:
            if key not in self._parts:
                self._parts[key] = executor.call(plan, *inputs) if executor else plan(*inputs)
        return self._parts[key]


def _cache_key(window: Window, *others: Any) -> str:
    inputs = vars(window) | {"method": (window.method.plan_period_steps, window.method.search)}
    unused = IGNORED_SETTINGS | dict.fromkeys(window.settings.unused_sections, True)
    inputs["settings"] = window.settings.model_dump_json(exclude=unused)  # type: ignore[arg-type]
    return f"plan-{digest((*inputs.values(), *others))}"
