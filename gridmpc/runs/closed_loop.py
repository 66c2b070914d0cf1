"""`run`: policies side by side, each in its own closed loop."""

from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from typing import Any

import xarray as xr
from threadpoolctl import threadpool_limits

from gridmpc.results.assembly import TraceRegion, assemble
from gridmpc.runs.checkpoint.fingerprint import Facts, data_of, keys_of
from gridmpc.runs.checkpoint.folder import Checkpoint, Parts
from gridmpc.runs.controllers import make, maker_of
from gridmpc.runs.executors.calls import OnStep, ignore, one_at_a_time
from gridmpc.runs.executors.local import LocalExecutor, worker_count
from gridmpc.runs.executors.tasks import check_workers, executor_for, side_by_side
from gridmpc.runs.job import Job
from gridmpc.runs.plan_cache import PlanCache
from gridmpc.runs.policies import (
    Choices,
    Copies,
    Entry,
    check_options,
    code_of,
    entries,
    share_a_commitment,
)
from gridmpc.runs.sources import Source, runnable
from gridmpc.runs.split import SplitJob
from simulator.dispatcher import OnError

WORTH_WORKERS = 4000
"""In steps x (buses + 20). A shorter run is over before workers have repaid their start."""
SLOWEST_FIRST = ("sdp", "ac-lp", "dc", "uc-gsf")
LARGE = {"bus", "branch", "generator", "renewable"}
"""Variables along these dimensions are written a day at a time."""


def run(
    scenario: Source = "rts-gmlc",
    controllers: Choices | None = None,
    *,
    baseline: str | None = None,
    on_error: OnError = "warn",
    workers: int | None = None,
    on_step: OnStep = ignore,
    split_days: int | None = None,
    scheduler: str | None = None,
) -> xr.Dataset:
    """Operate a scenario under each policy, and return the trace.

        trace = gridmpc.run("rts-gmlc", ["uc-gsf", "dc", "hindsight"])

    Args:
        scenario: A loaded scenario, or what `gridmpc.load` takes.
        controllers: The policies: built-in names, the scenario's own `[policy.NAME]` tables,
            "file.py:Class", or classes with a method `decide`. A mapping gives them labels. By
            default the scenario's policies run, or else uc-gsf, dc and ac-lp.
        baseline: The label that savings are counted against; by default uc-gsf, or the first.
        on_error: With "warn", uc-gsf decides a step in which a controller raises, and a warning
            gives the first traceback. With "raise", the error stops the run.
        workers: Processes for the policies that are given by name. By default there is one for
            each core, if the run is long enough to gain by it. The numbers are the same.
        on_step: Called after each step of each policy.
        split_days: Run pieces of so many days side by side, each warmed up on the day before it.
            `seam` in the trace marks where they are joined.
        scheduler: The address of a Dask cluster to use instead of this machine's processes.
    """
    job = prepare(scenario, controllers, baseline, on_error, split_days)
    parts: dict[str, Any] = {}
    execute(job, parts, workers, on_step, scheduler)
    return job.trace(variables for _, variables in job.days(parts))


def prepare(
    source: Source,
    choices: Choices | None,
    baseline: str | None,
    on_error: OnError,
    split_days: int | None = None,
) -> Job:
    scenario = runnable(source, simulates=True)
    policies = entries(scenario, choices)
    check_options((entry.label for entry in policies), baseline, on_error)
    for place, entry in enumerate(policies):  # What cannot be made is found before anything runs.
        controller = make(entry.label, entry.maker)
        if entry.is_callers:
            policies[place] = replace(entry, maker=maker_of(controller))
    own = scenario, policies, share_a_commitment(scenario, policies), baseline, on_error
    return Job(*own) if split_days is None else SplitJob(*own, split_days=split_days)


def facts_of(job: Job) -> Facts:
    """What must be the same for a run to be resumed."""
    return (
        {"the command": "run"}
        | ({"--split-days": str(job.split_days)} if isinstance(job, SplitJob) else {})
        | keys_of(job.scenario)
        | data_of(job.scenario)
        | code_of(job.policies)
    )


def execute(
    job: Job, parts: Parts, workers: int | None, on_step: OnStep, scheduler: str | None = None
) -> None:
    cores, plans = check_workers(workers, scheduler), PlanCache(parts)
    if isinstance(job, SplitJob) or scheduler is not None:
        _in_pieces(job, parts, plans, cores, scheduler, one_at_a_time(on_step))
    else:
        _by_policy(job, parts, plans, workers, one_at_a_time(on_step))


def _in_pieces(
    job: Job, parts: Parts, plans: PlanCache, cores: int, scheduler: str | None, on_step: OnStep
) -> None:
    """Each policy in each piece has its own copy of the controller."""
    copies, executor = Copies(job.policies), None
    if scheduler is not None or cores > 1:
        pieces = len(job.pieces) if isinstance(job, SplitJob) else 1
        executor = executor_for(min(cores, pieces * len(job.policies)), scheduler)
    tasks = (
        partial(piece.operate, copies.of(entry), parts, plans, executor, on_step)
        for piece in job.jobs()
        for entry in job.policies
    )
    with threadpool_limits(1):
        if executor:
            list(side_by_side(executor, tasks, len(job.policies)))
        else:
            for task in tasks:
                task()


def _by_policy(
    job: Job, parts: Parts, plans: PlanCache, workers: int | None, on_step: OnStep
) -> None:
    """Each worker keeps a policy to its end. The caller's own controllers run in this thread."""
    away = _for_workers(job, workers)
    here = [entry for entry in job.policies if all(entry is not other for other in away)]
    with threadpool_limits(1), ExitStack() as stack:
        futures = []
        if away:
            size = min(len(away), worker_count(workers) - bool(here))
            threads = stack.enter_context(ThreadPoolExecutor(size))
            executor = stack.enter_context(closing(LocalExecutor(size)))
            futures = [
                threads.submit(job.operate, x, parts, plans, executor, on_step) for x in away
            ]
        for entry in here:
            job.operate(entry, parts, plans, None, on_step)
        for future in as_completed(futures):
            future.result()


def write(job: Job, store: Checkpoint) -> None:
    """Join the finished days into the output, with no more than one of them in memory."""
    frame = job.trace(variables.drop_dims(LARGE) for _, variables in job.days(store))
    pieces = (
        TraceRegion(
            {name: x for name, x in variables.variables.items() if name not in frame.variables},
            {"time": slice(day.start, day.stop)},
        )
        for day, variables in job.days(store)
    )
    with store.finishing() as draft:
        assemble(draft, frame, pieces, {})


def _for_workers(job: Job, workers: int | None) -> list[Entry]:
    """Slowest first. A controller that is being debugged stays where a debugger can reach it."""
    scenario = job.scenario
    is_short = scenario.clock.steps * (len(scenario.grid.buses) + 20) < WORTH_WORKERS
    if worker_count(workers) == 1 or len(job.policies) == 1 or (workers is None and is_short):
        return []
    movable = [
        entry
        for entry in job.policies
        if not (entry.is_users if job.on_error == "raise" else entry.is_callers)
    ]
    rank = {name: place for place, name in enumerate(SLOWEST_FIRST)}
    return sorted(movable, key=lambda entry: rank.get(entry.controller, 1))
