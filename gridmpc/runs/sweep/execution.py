"""Running a sweep's members.

The calling process reads all files and writes all results. Each member in flight has a thread
there, which hands its plans and its days to the workers.
"""

import gc
import json
from collections.abc import Iterator
from contextlib import closing
from functools import partial
from itertools import takewhile
from typing import Any

from gridmpc.results.changes import DEFAULT_MEASURE
from gridmpc.results.files import WriteError
from gridmpc.results.table import check_measure, lacks_measure, measures
from gridmpc.runs.checkpoint.folder import Checkpoint
from gridmpc.runs.executors.calls import Executor, ExecutorLostError, OnStep, StepCounter, with_lock
from gridmpc.runs.executors.tasks import Task, check_workers, executor_for, run_in_parallel
from gridmpc.runs.job import Job
from gridmpc.runs.plan_cache import PlanCache
from gridmpc.runs.policies import check_options
from gridmpc.runs.sweep.design import Member, SweepDesign
from gridmpc.runs.sweep.layout import write
from gridmpc.runs.sweep.stopping import StoppingRule
from simulator.control.dispatcher import OnError
from simulator.errors import InputError, SolveError, is_from_a_controller, warn

MEMBERS_PER_COLLECTION = 8
"""A finished loop is in a reference cycle with its SimPy processes, and holds megabytes of series.
Python counts objects and not bytes, so by itself it would let hundreds of them pile up."""


def members_left(store: Checkpoint, design: SweepDesign) -> list[Member]:
    """The members still to run. Failures are not saved, so a resumed sweep retries them."""
    return [m for m in design.members() if design.steps(m) and design.part_name(m) not in store]


def run_members(
    store: Checkpoint,
    design: SweepDesign,
    workers: int | None,
    scheduler: str | None,
    on_step: OnStep,
    *,
    baseline: str | None = None,
    on_error: OnError = "warn",
    precision: float | None = None,
    measure: str | None = None,
) -> None:
    """Run the sweep's remaining members, or enough for `precision`, and write its output file."""
    check_measure(measure or DEFAULT_MEASURE)
    rule = StoppingRule(store, design, precision, baseline, measure or DEFAULT_MEASURE)
    cores = check_workers(workers, scheduler)
    check_options(dict.fromkeys(entry.label for entry in design.policies), baseline, on_error)
    for entry in design.policies:  # Copy and construct each now, so that errors come early.
        entry.copy().construct_parts()
    is_shared = all(variant.has_one_commitment for variant in design.variants.values())

    failures = {
        design.part_name(member): str(design.refused[design.setting_of(member)])
        for member in design.members()
        if not design.steps(member)
    }

    def tasks(members: list[Member]) -> Iterator[Task[tuple[Member, str]]]:
        """Each member's task. Scenarios are loaded here, in the calling thread, as they are due."""
        for member in takewhile(lambda _: not rule.is_met(failures), members):
            try:
                scenario = design.scenario(member)
            except InputError as error:  # A span may meet a gap in a series.
                fail(member, str(error))
                continue
            fresh = [entry.copy() for entry in design.variants[design.setting_of(member)].policies]
            job = Job(scenario, fresh, is_shared, on_error=on_error)
            yield partial(_run_member, member, design.part_name(member), job, store, plans, counter)

    def fail(member: Member, cause: str) -> None:
        failures[design.part_name(member)] = cause
        warn(f"the member with {design.describe(member)} failed: {cause}")

    if (left := members_left(store, design)) and not rule.is_met(failures):
        executor, plans = executor_for(min(cores, len(left)), scheduler), PlanCache(store)
        counter = with_lock(on_step)
        with closing(run_in_parallel(executor, tasks(left))) as ended:
            for count, (member, cause) in enumerate(ended, 1):
                if cause:
                    fail(member, cause)
                if count % MEMBERS_PER_COLLECTION == 0:
                    gc.collect()
    design = rule.final_design(failures)
    if all(design.part_name(member) in failures for member in design.members()):
        cause = failures[design.part_name(design.members()[0])]
        raise SolveError(f"every member of the sweep failed: {cause}")
    done = (store[x] for x in map(design.part_name, design.members()) if x not in failures)
    if measure and all(lacks_measure(measures(trace, baseline), measure) for trace in done):
        warn(f"measure: this sweep has no {measure}, so its changes are of {DEFAULT_MEASURE}")
        measure = None
    stated = {"baseline": baseline, "measure": measure}
    write(store, design, failures, {name: x for name, x in stated.items() if x is not None})


def _run_member(
    member: Member,
    name: str,
    job: Job,
    store: Checkpoint,
    plans: PlanCache,
    on_step: OnStep,
    pool: Executor,
) -> tuple[Member, str]:
    """Run one member, and save its trace as `name`. Returns the member and why it failed, if so."""
    steps, cause = StepCounter(job.steps, on_step), ""
    parts: dict[str, Any] = {}
    try:
        for entry in job.policies:
            job.operate(entry, parts, plans, steps, pool)
        trace = job.trace(job.days(parts))
        trace.attrs["versions"] = json.dumps(pool.package_versions())
        store[name] = trace
    except Exception as error:
        if isinstance(error, ExecutorLostError | WriteError) or is_from_a_controller(error):
            raise
        cause = f"{type(error).__name__}: {error}"
    steps.advance_to(job.steps)
    return member, cause
