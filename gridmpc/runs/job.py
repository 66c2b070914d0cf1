"""One scenario under several policies: each one's loop is driven a day at a time.

Between two days a loop is in the calling process, where it is saved and gets its day-ahead plan
from the cache. The rest of the day may run in a worker.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from controllers.insecurity import insecurity
from gridmpc.runs.checkpoint.folder import PartStore
from gridmpc.runs.executors.calls import Executor, OnStep, StepCounter, UnpicklableError, ignore
from gridmpc.runs.plan_cache import PlanCache
from gridmpc.runs.policies import PolicyEntry, described
from simulator.control.dispatcher import OnError
from simulator.control.timetable import Stage, tick
from simulator.errors import UserCodeError, warn
from simulator.loop import Loop
from simulator.scenario.definition import Scenario
from simulator.trace.parameters import with_methods
from simulator.trace.records import variables_of
from simulator.trace.results import Variables, completed, over_time

UNSAVED = "the controller's state cannot be saved, so its run could not be resumed midway"


@dataclass(frozen=True)
class Job:
    scenario: Scenario
    policies: list[PolicyEntry]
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

    def steps_done(self, parts: PartStore) -> int:
        """Of all policies together, as far as they can be resumed."""
        return sum(self._progress(parts, entry)[0] for entry in self.policies)

    def operate(
        self,
        entry: PolicyEntry,
        parts: PartStore,
        plans: PlanCache,
        on_step: OnStep,
        executor: Executor | None,
    ) -> None:
        """Run the days that a policy has left. Without an executor, all is done in this thread."""
        done, loop = self._progress(parts, entry)
        steps = StepCounter(self.scenario.clock.steps - done, on_step)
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

    def results(self, parts: PartStore, day: range) -> dict[str, Variables]:
        return {entry.label: parts[self._name(entry, day.stop)] for entry in self.policies}

    def days(self, parts: PartStore) -> Iterator[tuple[range, xr.Dataset]]:
        """Each day's variables, of all policies."""
        for day in self.scenario.clock.days():
            results, is_shared = self.results(parts, day), self.has_one_commitment
            yield day, over_time(self.scenario, day, results, has_one_commitment=is_shared)

    def trace(self, each_day: Iterable[xr.Dataset]) -> xr.Dataset:
        scenario, whole = self.scenario, xr.concat(list(each_day), "time")
        trace = completed(scenario, whole, ends_a_plan=scenario.data_steps == scenario.clock.steps)
        if any(entry.keys for entry in self.policies):
            trace.attrs["policies"] = described(scenario, self.policies)
        methods = {entry.label: scenario.under(entry.keys).method() for entry in self.policies}
        trace = with_methods(trace, methods)
        return trace if self.baseline is None else trace.assign_attrs(baseline=self.baseline)

    def unfinished_trace(self, entry: PolicyEntry, stretches: list[Variables]) -> xr.Dataset:
        """The trace of one policy's first steps, from the variables of consecutive stretches."""
        ends = np.cumsum([0, *(variables["fault"].size for variables in stretches)]).tolist()
        scenario = replace(self.scenario, clock=replace(self.scenario.clock, steps=ends[-1]))
        return Job(scenario, [entry], has_one_commitment=True).trace(
            over_time(scenario, range(*span), {entry.label: variables})
            for span, variables in zip(pairwise(ends), stretches, strict=True)
        )

    def _operate(
        self,
        entry: PolicyEntry,
        parts: PartStore,
        plans: PlanCache,
        executor: Executor | None,
        steps: StepCounter,
        done: int,
        loop: Loop | None,
    ) -> None:
        scenario, can_be_saved = self.scenario.under(entry.keys), True
        for day in [day for day in scenario.clock.days() if day.start >= done]:
            loop = loop or entry.start(self.scenario, self.on_error)
            loop.room.scenario = scenario.excerpt(day)
            loop.cache = partial(plans.call, executor)
            run_day = partial(executor.call, _run_day) if executor else _run_day
            try:
                loop.run(tick(day.start, Stage.OUTAGE), ignore)
                loop, parts[self._name(entry, day.stop)] = run_day(loop, day, on_step=steps)
            except UserCodeError as error:
                days = [x for x in scenario.clock.days() if x.stop <= day.start]
                kept = [parts[self._name(entry, x.stop)] for x in days] + vars(error).pop("day", [])
                error.trace = self.unfinished_trace(entry, kept) if kept else None
                raise
            steps.pass_on(day.stop - done)
            try:
                if can_be_saved or not loop:
                    parts[self._name(entry, "state")] = day.stop, loop
            except UnpicklableError as error:
                can_be_saved = False
                warn(f"{entry.label}: {UNSAVED}: {error}")

    def _progress(self, parts: PartStore, entry: PolicyEntry) -> tuple[int, Loop | None]:
        name = self._name(entry, "state")
        return parts[name] if name in parts else (0, None)

    def _with_only(self, entry: PolicyEntry) -> "Job":
        """The others keep their places, without their controllers, which may be the caller's."""
        return replace(self, policies=[replace(entry, label=x.label) for x in self.policies])

    def _name(self, entry: PolicyEntry, part: object) -> str:
        """By number, for a label may be any text."""
        number = [own.label for own in self.policies].index(entry.label)
        return f"{self.prefix}policy-{number}-{part}"


def _run_day(loop: Loop, day: range, on_step: OnStep) -> tuple[Loop | None, Variables]:
    """After the last day, the loop is not needed back."""
    try:
        variables = variables_of(loop.run(tick(day.stop), on_step), insecurity)
    except UserCodeError as error:  # The day's steps so far travel back with it.
        vars(error)["day"] = [variables_of(loop.records, insecurity)] if loop.records else []
        raise
    return loop if day.stop < loop.room.scenario.clock.steps else None, variables


def _in_one_go(job: Job, entry: PolicyEntry, on_step: OnStep) -> dict[str, Any]:
    """For a controller that cannot leave the worker in which it was made."""
    parts: dict[str, Any] = {}
    job.operate(entry, parts, PlanCache({}), on_step, None)
    return parts
