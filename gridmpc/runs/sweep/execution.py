"""Running a sweep's members.

The calling process reads all files and writes all results. Each member in flight has a thread
there, which hands its plans and its days to the workers.
"""

import json
from contextlib import closing
from functools import partial
from typing import Any

from gridmpc.results.files import WriteError
from gridmpc.runs.checkpoint.folder import Checkpoint
from gridmpc.runs.executors.calls import Executor, ExecutorLostError, OnStep, StepCounter, with_lock
from gridmpc.runs.executors.tasks import check_workers, executor_for, run_in_parallel
from gridmpc.runs.job import Job
from gridmpc.runs.plan_cache import PlanCache
from gridmpc.runs.policies import check_options
from gridmpc.runs.sweep.design import Member, SweepDesign
from gridmpc.runs.sweep.layout import part_name, write
from simulator.control.dispatcher import OnError
from simulator.errors import SolveError, is_from_a_controller, warn


def members_left(store: Checkpoint, design: SweepDesign) -> list[Member]:
    """The members still to run. Failures are not saved, so a resumed sweep retries them."""
    return [m for m in design.members() if design.steps(m) and part_name(m) not in store]


def run_members(
    store: Checkpoint,
    design: SweepDesign,
    workers: int | None,
    scheduler: str | None,
    on_step: OnStep,
    *,
    baseline: str | None = None,
    on_error: OnError = "warn",
) -> None:
    """Run the sweep's remaining members, and write its output file."""
    cores = check_workers(workers, scheduler)
    check_options(dict.fromkeys(entry.label for entry in design.policies), baseline, on_error)
    for entry in design.policies:  # Copy and construct each now, so that errors come early.
        entry.copy().make_parts()
    is_shared = all(variant.has_one_commitment for variant in design.variants.values())

    def job_of(member: Member) -> Job:
        fresh = [entry.copy() for entry in design.variants[member[1:]].policies]
        return Job(design.scenario(member), fresh, is_shared, on_error=on_error)

    failures = {m: str(design.refused[m[1:]]) for m in design.members() if not design.steps(m)}
    if left := members_left(store, design):
        executor, plans = executor_for(min(cores, len(left)), scheduler), PlanCache(store)
        on_step = with_lock(on_step)
        tasks = (partial(_run_member, m, job_of(m), store, plans, on_step) for m in left)
        with closing(run_in_parallel(executor, tasks)) as ended:
            for member, cause in ended:
                if cause:
                    failures[member] = cause
                    warn(f"the member with {design.describe(member)} failed: {cause}")
    if len(failures) == len(design.members()):
        raise SolveError(f"every member of the sweep failed: {failures[min(failures)]}")
    write(store, design, failures, baseline)


def _run_member(
    member: Member, job: Job, store: Checkpoint, plans: PlanCache, on_step: OnStep, pool: Executor
) -> tuple[Member, str]:
    """Run one member and save its trace. Returns the member and why it failed, if it did."""
    steps, cause = StepCounter(job.steps, on_step), ""
    parts: dict[str, Any] = {}
    try:
        for entry in job.policies:
            job.operate(entry, parts, plans, steps, pool)
        trace = job.trace(job.days(parts))
        trace.attrs["versions"] = json.dumps(pool.package_versions())
        store[part_name(member)] = trace
    except Exception as error:
        if isinstance(error, ExecutorLostError | WriteError) or is_from_a_controller(error):
            raise
        cause = f"{type(error).__name__}: {error}"
    steps.advance_to(job.steps)
    return member, cause
