"""The simulation of one scenario under several policies, a day at a time.

Between days, a policy's loop returns to the calling process, to be saved and to get its day-ahead
plan from the cache. The rest of the day may run in a worker.
"""

from collections.abc import Iterable, Iterator, Set
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from controllers.commitment.reservoirs import with_guide
from controllers.contingency_analysis import analyse_contingencies
from gridmpc.runs.checkpoint.folder import LOOP_STATE, PartStore
from gridmpc.runs.executors.calls import Executor, OnStep, StepCounter, UnpicklableError, no_op
from gridmpc.runs.plan_cache import PlanCache
from gridmpc.runs.policies import PolicyEntry, policies_json
from simulator.control.dispatcher import OnError
from simulator.control.timetable import Stage, tick
from simulator.errors import UserCodeError, warn
from simulator.loop import Loop
from simulator.scenario.definition import Scenario
from simulator.trace.parameters import with_methods
from simulator.trace.records import step_variables
from simulator.trace.results import Variables, finish_trace, trace_over_time

UNSAVED_WARNING = "the controller's state cannot be saved, so its run could not be resumed midway"


@dataclass(frozen=True)
class Job:
    scenario: Scenario
    policies: list[PolicyEntry]
    has_one_commitment: bool
    baseline: str | None = None
    on_error: OnError = "warn"
    prefix: str = ""
    """The prefix of the names under which the job's results are saved."""

    @cached_property
    def simulated(self) -> Scenario:
        """The scenario with its warm-up. Steps are numbered as in it, except in a trace."""
        return self.scenario.from_warm_up()

    @cached_property
    def guided(self) -> Scenario:
        """The simulated scenario, with any plan for its reservoirs over the whole run."""
        keys = (self.simulated.under(entry.keys).settings.forecast for entry in self.policies)
        has_perfect = any(own.day_ahead == "perfect" for own in keys)
        return with_guide(self.simulated, has_perfect_plans=has_perfect)

    @property
    def steps(self) -> int:
        """The number of steps to simulate, summed over the policies."""
        return self.simulated.clock.steps * len(self.policies)

    def sub_jobs(self) -> Iterator["Job"]:
        """The independent jobs that make up this one: only itself, unless the run is split."""
        yield self

    def steps_done(self, parts: PartStore) -> int:
        """The number of steps that are already saved, summed over the policies."""
        return sum(self._saved_state(parts, entry)[0] for entry in self.policies)

    def operate(
        self,
        entry: PolicyEntry,
        parts: PartStore,
        plans: PlanCache,
        on_step: OnStep,
        executor: Executor | None,
    ) -> None:
        """Simulate one policy's remaining days, on the executor or else in this thread."""
        done, loop = self._saved_state(parts, entry)
        steps = StepCounter(self.simulated.clock.steps - done, on_step)
        try:
            self._run_days(entry, parts, plans, executor, steps, done, loop)
        except UnpicklableError as error:
            if not executor:
                raise
            warn(f"{entry.label}: {UNSAVED_WARNING}: {error}")
            whole = executor.call(_run_all_days, self._copy_for_worker(entry), entry, on_step=steps)
            for name, part in whole.items():
                parts[name] = part
        steps.advance_to(self.simulated.clock.steps - done)

    def results(self, parts: PartStore, day: range) -> dict[str, Variables]:
        return {
            entry.label: parts[self._saved_result_name(entry, day.stop)] for entry in self.policies
        }

    def days(self, parts: PartStore) -> Iterator[tuple[range, xr.Dataset]]:
        """Yield each day's steps, warm-up included, with the saved variables of all policies."""
        for day in self.simulated.clock.days():
            results, is_shared = self.results(parts, day), self.has_one_commitment
            yield day, trace_over_time(self.simulated, day, results, has_one_commitment=is_shared)

    def trace(
        self, days: Iterable[tuple[range, xr.Dataset]], without: Set[str] = frozenset()
    ) -> xr.Dataset:
        """The finished trace of these days, less the variables over the dimensions `without`."""
        scenario, warm_up, kept = self.scenario, [], []
        for day, variables in days:
            if day.start < scenario.warm_up_steps:
                warm_up.append(variables)
            else:
                kept.append(variables.drop_dims(without))
        trace = finish_trace(
            scenario,
            xr.concat(kept, "time"),
            ends_a_plan=scenario.data_steps == scenario.clock.steps,
            warm_up=xr.concat(warm_up, "time") if warm_up else None,
        )
        if any(entry.keys for entry in self.policies):
            trace.attrs["policies"] = policies_json(scenario, self.policies)
        methods = {
            entry.label: self.simulated.under(entry.keys).method() for entry in self.policies
        }
        trace = with_methods(trace, methods)
        return trace if self.baseline is None else trace.assign_attrs(baseline=self.baseline)

    def unfinished_trace(self, entry: PolicyEntry, stretches: list[Variables]) -> xr.Dataset | None:
        """The trace of one policy's run so far, from the variables of consecutive spans of steps.
        Returns None if the run has not got past its warm-up."""
        ends = np.cumsum([0, *(variables["fault"].size for variables in stretches)]).tolist()
        if (steps := ends[-1] - self.scenario.warm_up_steps) < 1:
            return None
        scenario = replace(self.scenario, clock=replace(self.scenario.clock, steps=steps))
        return Job(scenario, [entry], has_one_commitment=True).trace(
            (range(*span), trace_over_time(self.simulated, range(*span), {entry.label: variables}))
            for span, variables in zip(pairwise(ends), stretches, strict=True)
        )

    def _run_days(
        self,
        entry: PolicyEntry,
        parts: PartStore,
        plans: PlanCache,
        executor: Executor | None,
        steps: StepCounter,
        done: int,
        loop: Loop | None,
    ) -> None:
        scenario, can_be_saved = self.guided.under(entry.keys), True
        for day in [day for day in scenario.clock.days() if day.start >= done]:
            loop = loop or entry.start(self.simulated, self.on_error)
            loop.room.scenario = scenario.excerpt(day)
            loop.cache = partial(plans.call, executor)
            run_day = partial(executor.call, _run_day) if executor else _run_day
            try:
                loop.run(tick(day.start, Stage.OUTAGE), no_op)
                loop, parts[self._saved_result_name(entry, day.stop)] = run_day(
                    loop, day, on_step=steps
                )
            except UserCodeError as error:
                days = [x for x in scenario.clock.days() if x.stop <= day.start]
                kept = [parts[self._saved_result_name(entry, x.stop)] for x in days]
                kept += vars(error).pop("day", [])
                error.trace = self.unfinished_trace(entry, kept)
                raise
            steps.advance_to(day.stop - done)
            try:
                if can_be_saved or not loop:
                    parts[self._saved_result_name(entry, LOOP_STATE)] = day.stop, loop
            except UnpicklableError as error:
                can_be_saved = False
                warn(f"{entry.label}: {UNSAVED_WARNING}: {error}")

    def _saved_state(self, parts: PartStore, entry: PolicyEntry) -> tuple[int, Loop | None]:
        name = self._saved_result_name(entry, LOOP_STATE)
        return parts[name] if name in parts else (0, None)  # noqa: SIM401

    def _copy_for_worker(self, entry: PolicyEntry) -> "Job":
        """A copy to send to a worker: other policies keep their labels, but not their objects."""
        return replace(self, policies=[replace(entry, label=x.label) for x in self.policies])

    def _saved_result_name(self, entry: PolicyEntry, part: object) -> str:
        """The checkpoint name of one `part` of a policy's results, such as a day.

        It uses the policy's number, because a label may not be valid in a file name.
        """
        number = [own.label for own in self.policies].index(entry.label)
        return f"{self.prefix}policy-{number}-{part}"


def _run_day(loop: Loop, day: range, on_step: OnStep) -> tuple[Loop | None, Variables]:
    """Simulate one day. Returns the loop, or None after the last day, and the day's variables."""
    try:
        variables = step_variables(loop.run(tick(day.stop), on_step), analyse_contingencies)
    except UserCodeError as error:  # The day's steps so far travel back with it.
        vars(error)["day"] = (
            [step_variables(loop.records, analyse_contingencies)] if loop.records else []
        )
        raise
    return loop if day.stop < loop.room.scenario.clock.steps else None, variables


def _run_all_days(job: Job, entry: PolicyEntry, on_step: OnStep) -> dict[str, Any]:
    """Simulate a policy's whole run in one worker, for a controller that cannot be pickled."""
    parts: dict[str, Any] = {}
    job.operate(entry, parts, PlanCache({}), on_step, None)
    return parts
