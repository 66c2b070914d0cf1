"""One scenario under several policies: each one's loop is driven a day at a time.

Between two days a loop is in the calling process, where it is saved and gets its day-ahead plan
from the cache. The rest of the day may run in a worker.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import xarray as xr

from controllers.commitment import Scheduler
from controllers.insecurity import insecurity
from gridmpc.runs.checkpoint.folder import Parts
from gridmpc.runs.executors.calls import Executor, OnStep, Steps, UnpicklableError, ignore
from gridmpc.runs.plan_cache import PlanCache
from gridmpc.runs.policies import Entry, described
from simulator.dispatcher import OnError
from simulator.errors import warn
from simulator.loop import Loop
from simulator.scenario import Scenario
from simulator.timetable import Stage, tick
from simulator.trace.records import variables_of
from simulator.trace.results import Variables, completed, over_time

UNSAVED = "the controller's state cannot be saved, so its run could not be resumed midway"


@dataclass(frozen=True)
class Job:
    scenario: Scenario
    policies: list[Entry]
    has_one_commitment: bool
    baseline: str | None = None
    on_error: OnError = "warn"
    prefix: str = ""
    """Of the names of its parts."""

    @property
    def steps(self) -> int:
        """Of all policies together."""
        return self.scenario.clock.steps * len(self.policies)

    def jobs(self) -> Iterator["Job"]:
        """Those that make it up, and can run side by side."""
        yield self

    def steps_done(self, parts: Parts) -> int:
        """Of all policies together, as far as they can be resumed."""
        return sum(self._progress(parts, entry)[0] for entry in self.policies)

    def operate(
        self,
        entry: Entry,
        parts: Parts,
        plans: PlanCache,
        executor: Executor | None,
        on_step: OnStep,
    ) -> None:
        """Run the days that a policy has left. Without an executor, all is done in this thread."""
        done, loop = self._progress(parts, entry)
        steps = Steps(self.scenario.clock.steps - done, on_step)
        try:
            self._operate(entry, parts, plans, executor, steps, done, loop)
        except UnpicklableError as error:
            if not executor:
                raise
            warn(f"{entry.label}: {UNSAVED}: {error}")
            whole = executor.call(_in_one_go, self._with_only(entry), entry, on_step=steps)
            for name, part in whole.items():
                parts[name] = part
        steps.pass_on(self.scenario.clock.steps - done)

    def results(self, parts: Parts, day: range) -> dict[str, Variables]:
        return {entry.label: parts[self._name(entry, day.stop)] for entry in self.policies}

    def days(self, parts: Parts) -> Iterator[tuple[range, xr.Dataset]]:
        """Each day's variables, of all policies."""
        for day in self.scenario.clock.days():
            results = self.results(parts, day)
            yield (
                day,
                over_time(self.scenario, day, results, has_one_commitment=self.has_one_commitment),
            )

    def trace(self, each_day: Iterable[xr.Dataset]) -> xr.Dataset:
        scenario, whole = self.scenario, xr.concat(list(each_day), "time")
        trace = completed(scenario, whole, ends_a_plan=scenario.data_steps == scenario.clock.steps)
        if any(entry.keys for entry in self.policies):
            trace.attrs["policies"] = described(scenario, self.policies)
        return trace if self.baseline is None else trace.assign_attrs(baseline=self.baseline)

    def _operate(
        self,
        entry: Entry,
        parts: Parts,
        plans: PlanCache,
        executor: Executor | None,
        steps: Steps,
        done: int,
        loop: Loop | None,
    ) -> None:
        scenario, can_be_saved = self.scenario.under(entry.keys), True
        for day in [day for day in scenario.clock.days() if day.start >= done]:
            loop = loop or entry.start(self.scenario, self.on_error)
            loop.room.scenario = scenario.excerpt(day)
            cast(Scheduler, loop.policy.commitment).planner = partial(plans.plan, executor)
            loop.run(tick(day.start, Stage.OUTAGE), ignore)
            run_day = partial(executor.call, _run_day) if executor else _run_day
            loop, parts[self._name(entry, day.stop)] = run_day(loop, day, on_step=steps)
            steps.pass_on(day.stop - done)
            try:
                if can_be_saved or not loop:
                    parts[self._name(entry, "state")] = day.stop, loop
            except UnpicklableError as error:
                can_be_saved = False
                warn(f"{entry.label}: {UNSAVED}: {error}")

    def _progress(self, parts: Parts, entry: Entry) -> tuple[int, Loop | None]:
        name = self._name(entry, "state")
        if name not in parts:
            return 0, None
        done, loop = parts[name]
        return done, loop

    def _with_only(self, entry: Entry) -> "Job":
        """The others keep their places, without their controllers, which may be the caller's."""
        each = [replace(entry, label=own.label) for own in self.policies]
        return replace(self, policies=each)

    def _name(self, entry: Entry, part: object) -> str:
        """By number, for a label may be any text."""
        return (
            f"{self.prefix}policy-{[own.label for own in self.policies].index(entry.label)}-{part}"
        )


def _run_day(loop: Loop, day: range, on_step: OnStep) -> tuple[Loop | None, Variables]:
    """After the last day, the loop is not needed back."""
    variables = variables_of(loop.run(tick(day.stop), on_step), insecurity)
    return loop if day.stop < loop.room.scenario.clock.steps else None, variables


def _in_one_go(job: Job, entry: Entry, on_step: OnStep) -> dict[str, Any]:
    """For a controller that cannot leave the worker in which it was made."""
    parts: dict[str, Any] = {}
    job.operate(entry, parts, PlanCache({}), None, on_step)
    return parts
