"""`gridmpc.run`: simulates each policy in its own closed loop, in parallel where that is faster."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import xarray as xr

from gridmpc.results.assembly import TraceRegion, write_netcdf_in_parts
from gridmpc.runs.checkpoint.fingerprint import Fingerprint, data_fingerprint, key_fingerprint
from gridmpc.runs.checkpoint.folder import Checkpoint, PartStore
from gridmpc.runs.controllers import factory_for
from gridmpc.runs.executors.calls import OnStep, no_op, with_lock
from gridmpc.runs.executors.tasks import Task, check_workers, executor_for, run_in_parallel
from gridmpc.runs.job import Job
from gridmpc.runs.plan_cache import PlanCache
from gridmpc.runs.policies import (
    PolicyChoices,
    PolicyEntry,
    check_options,
    code_fingerprint,
    policy_entries,
    share_a_commitment,
)
from gridmpc.runs.sources import Source, load_runnable
from gridmpc.runs.split import SplitJob
from simulator.control.dispatcher import OnError

MIN_PARALLEL_SIZE = 4000
"""The run size, steps x (buses + 20), below which starting worker processes does not pay."""
LARGE_DIMS = {"bus", "branch", "generator", "renewable"}
"""Trace variables with any of these dimensions are large, and are written a day at a time."""


def run(
    scenario: Source = "rts-gmlc",
    controllers: PolicyChoices | None = None,
    *,
    baseline: str | None = None,
    on_error: OnError = "warn",
    workers: int | None = None,
    on_step: OnStep = no_op,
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
    job = prepare_job(scenario, controllers, baseline, on_error, split_days)
    parts: dict[str, Any] = {}
    execute_job(job, parts, workers, on_step, scheduler)
    return job.trace(job.days(parts))


def prepare_job(
    source: Source,
    choices: PolicyChoices | None,
    baseline: str | None,
    on_error: OnError,
    split_days: int | None = None,
) -> Job:
    scenario = load_runnable(source, simulates=True)
    policies = policy_entries(scenario, choices)
    check_options((entry.label for entry in policies), baseline, on_error)
    for place, entry in enumerate(policies):  # Construct each now, so that errors come early.
        parts = entry.construct_parts()
        if entry.has_objects:
            factories = {role: factory_for(x, role) for role, x in parts.items()}
            policies[place] = replace(entry, factories=factories)
    own = scenario, policies, share_a_commitment(scenario, policies), baseline, on_error
    return Job(*own) if split_days is None else SplitJob(*own, split_days=split_days)


def run_fingerprint(job: Job) -> Fingerprint:
    """The inputs that must be unchanged for an interrupted run to be resumed."""
    return (
        {"the command": "run"}
        | ({"--split-days": str(job.split_days)} if isinstance(job, SplitJob) else {})
        | key_fingerprint(job.scenario)
        | data_fingerprint(job.scenario)
        | code_fingerprint(job.policies)
    )


def execute_job(
    job: Job, parts: PartStore, workers: int | None, on_step: OnStep, scheduler: str | None = None
) -> None:
    """Simulate each policy in each piece of the job, in parallel where that is faster."""
    cores, plans = check_workers(workers, scheduler), PlanCache(parts)
    on_step = with_lock(on_step)
    pieces = len(job.pieces) if isinstance(job, SplitJob) else 1
    needs_copies = isinstance(job, SplitJob) or scheduler is not None
    is_short = job.scenario.clock.steps * (len(job.scenario.grid.buses) + 20) < MIN_PARALLEL_SIZE
    is_serial = cores == 1 or pieces * len(job.policies) == 1 or (workers is None and is_short)

    def stays_here(entry: PolicyEntry) -> bool:
        """Whether to run it in this thread: the caller's objects, or a file being debugged."""
        is_local = entry.has_objects or (job.on_error == "raise" and bool(entry.files))
        return scheduler is None and (is_serial or (is_local and not needs_copies))

    def tasks(policies: list[PolicyEntry]) -> Iterator[Task[None]]:
        for piece in job.sub_jobs():
            for entry in policies:
                own = entry.copy() if needs_copies else entry
                yield partial(piece.operate, own, parts, plans, on_step)

    here = [entry for entry in job.policies if stays_here(entry)]
    away = [entry for entry in job.policies if not stays_here(entry)]
    size = min(pieces * len(away), cores - bool(here))
    executor = executor_for(size, scheduler) if away else None
    list(run_in_parallel(executor, tasks(away), len(away), tasks(here)))


def write_trace(job: Job, store: Checkpoint) -> None:
    """Write the saved days to the output file, with no more than one day in memory."""
    frame, first = job.trace(job.days(store), LARGE_DIMS), job.scenario.warm_up_steps
    pieces = (
        TraceRegion(
            {name: x for name, x in variables.variables.items() if name not in frame.variables},
            {"time": slice(day.start - first, day.stop - first)},
        )
        for day, variables in job.days(store)
        if day.start >= first
    )
    with store.writing_final_output() as draft:
        write_netcdf_in_parts(draft, frame, pieces, {})
