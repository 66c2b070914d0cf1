"""Runs tasks in parallel. Each running task has a thread here, which sends work to the workers."""

from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import closing, nullcontext
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from gridmpc.runs.executors.calls import Executor
from gridmpc.runs.executors.cluster import ClusterExecutor
from gridmpc.runs.executors.local import MAX_WORKERS, LocalExecutor, worker_count
from simulator.errors import InputError

T = TypeVar("T")
Task = Callable[[Any], T]
"""A function that takes the executor to send its work to, or None to do the work itself."""

TASKS_PER_WORKER = 2
"""Tasks in progress for each worker: two keep it busy while one waits for a shared plan."""
POLL_SECONDS = 5
"""The interval at which a cluster is checked for new workers."""


def check_workers(workers: int | None, scheduler: str | None) -> int:
    """Check the two options, and return the number of local worker processes to allow."""
    if scheduler is not None and workers is not None:
        raise InputError("give a number of workers or a scheduler, not both")
    return worker_count(workers)


def executor_for(size: int, scheduler: str | None) -> Executor:
    return LocalExecutor(size) if scheduler is None else ClusterExecutor(scheduler)


def run_in_parallel(
    executor: Executor | None,
    tasks: Iterator[Task[T]],
    together: int = 1,
    here: Iterable[Task[T]] = (),
) -> Generator[T, None, None]:
    """Run tasks in parallel, yield each result as it is ready, and then close the executor.

    Tasks are taken from `tasks` only as room frees up. Each group of `together` counts as one,
    as they wait for the same plans. The tasks `here` run in this thread, without the executor.
    """
    most, flying, here = TASKS_PER_WORKER * max(together, 1), set[Future[T]](), iter(here)
    with (
        threadpool_limits(1),
        ThreadPoolExecutor(most * MAX_WORKERS) as threads,
        closing(executor) if executor else nullcontext(),
    ):
        while True:
            if executor and len(flying) < most * executor.size and (task := next(tasks, None)):
                flying.add(threads.submit(task, executor))
            elif task := next(here, None):
                yield task(None)
            elif not flying:
                return
            done, flying = wait(flying, 0 if task else POLL_SECONDS, FIRST_COMPLETED)
            yield from (future.result() for future in done)
