"""Running a sweep's members.

The calling process reads all files and writes all results. Each member in flight has a thread
there, which hands its plans and its days to the workers.
"""

import json
import pickle
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import closing
from dataclasses import replace
from typing import Any

from threadpoolctl import threadpool_limits

from gridmpc.results.files import WriteError
from gridmpc.runs.checkpoint.folder import Checkpoint
from gridmpc.runs.controllers import make
from gridmpc.runs.executors.calls import (
    Executor,
    ExecutorLostError,
    OnStep,
    Steps,
    UnpicklableError,
    one_at_a_time,
    pack,
)
from gridmpc.runs.executors.cluster import ClusterExecutor
from gridmpc.runs.executors.local import MAX_WORKERS, LocalExecutor, worker_count
from gridmpc.runs.job import Job
from gridmpc.runs.plan_cache import PlanCache
from gridmpc.runs.policies import Entry, check_options
from gridmpc.runs.sweep.design import Design, Member
from gridmpc.runs.sweep.layout import part_name, write
from simulator.dispatcher import OnError
from simulator.errors import InputError, SolveError, is_from_a_controller, warn

IN_FLIGHT_PER_WORKER = 2
"""So that a worker has something to do while a member waits for another's plan."""
LOOK_SECONDS = 5
"""How often a cluster is asked whether it has grown."""


def members_left(store: Checkpoint, design: Design) -> list[Member]:
    """A failure is not saved, so a resumed sweep tries that member again."""
    return [m for m in design.members() if design.steps(m) and part_name(m) not in store]


def record(
    store: Checkpoint,
    design: Design,
    workers: int | None,
    scheduler: str | None,
    on_step: OnStep,
    *,
    baseline: str | None = None,
    on_error: OnError = "warn",
) -> None:
    """Run the members that are left, and write the output."""
    if scheduler is not None and workers is not None:
        raise InputError("give a number of workers or a scheduler, not both")
    check_options(dict.fromkeys(entry.label for entry in design.policies), baseline, on_error)
    packed = {id(entry.maker): entry for entry in design.policies}
    makers = {key: _packed(entry) for key, entry in packed.items()}
    is_shared = all(variant.has_one_commitment for variant in design.variants.values())

    def job_of(member: Member) -> Job:
        policies = design.variants[member[1:]].policies
        fresh = [replace(entry, maker=pickle.loads(makers[id(entry.maker)])) for entry in policies]
        return Job(design.scenario(member), fresh, is_shared, on_error=on_error)

    cores = worker_count(workers)
    failures = {m: str(design.refused[m[1:]]) for m in design.members() if not design.steps(m)}
    if left := members_left(store, design):
        size = min(cores, len(left))
        executor = LocalExecutor(size) if scheduler is None else ClusterExecutor(scheduler)
        with threadpool_limits(1):
            for member, cause in _Members(executor, store, on_step).run(left, job_of):
                failures[member] = cause
                warn(f"the member with {design.describe(member)} failed: {cause}")
    if len(failures) == len(design.members()):
        raise SolveError(f"every member of the sweep failed: {failures[min(failures)]}")
    write(store, design, failures, baseline)


class _Members:
    def __init__(self, executor: Executor, store: Checkpoint, on_step: OnStep) -> None:
        self._executor, self._store = executor, store
        self._plans, self._on_step = PlanCache(store), one_at_a_time(on_step)

    def run(
        self, members: list[Member], job_of: Callable[[Member], Job]
    ) -> Iterator[tuple[Member, str]]:
        """Yields each member that fails, and why."""
        waiting, executor = members[::-1], self._executor
        flying: dict[Future[str], Member] = {}
        with ThreadPoolExecutor(IN_FLIGHT_PER_WORKER * MAX_WORKERS) as threads, closing(executor):
            while waiting or flying:
                has_room = waiting and len(flying) < IN_FLIGHT_PER_WORKER * executor.size
                if has_room:
                    member = waiting.pop()
                    flying[threads.submit(self._run, member, job_of(member))] = member
                for future in wait(flying, 0 if has_room else LOOK_SECONDS, FIRST_COMPLETED).done:
                    member = flying.pop(future)
                    if cause := future.result():
                        yield member, cause

    def _run(self, member: Member, job: Job) -> str:
        total, cause = job.scenario.clock.steps * len(job.policies), ""
        steps = Steps(total, self._on_step)
        parts: dict[str, Any] = {}
        try:
            for entry in job.policies:
                job.operate(entry, parts, self._plans, self._executor, steps)
            trace = job.trace(day for _, day in job.days(parts))
            trace.attrs["versions"] = json.dumps(self._executor.releases())
            self._store[part_name(member)] = trace
        except Exception as error:
            if isinstance(error, ExecutorLostError | WriteError) or is_from_a_controller(error):
                raise
            cause = f"{type(error).__name__}: {error}"
        steps.pass_on(total)
        return cause


def _packed(entry: Entry) -> bytes:
    """Each member unpacks a controller of its own, so that none inherits another's state."""
    try:
        packed = pack(entry.maker)
    except UnpicklableError as error:
        raise InputError(f"controller {entry.label!r} cannot be sent to workers: {error}") from None
    make(entry.label, entry.maker)
    return packed
