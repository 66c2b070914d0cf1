"""Keeping an executor busy. Each task in flight has a thread here, which calls on the workers."""

from collections.abc import Callable, Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import closing
from typing import TypeVar

from gridmpc.runs.executors.calls import Executor
from gridmpc.runs.executors.cluster import ClusterExecutor
from gridmpc.runs.executors.local import MAX_WORKERS, LocalExecutor, worker_count
from simulator.errors import InputError

T = TypeVar("T")

IN_FLIGHT_PER_WORKER = 2
"""So that a worker has something to do while a task waits for another's plan."""
LOOK_SECONDS = 5
"""How often a cluster is asked whether it has grown."""


def check_workers(workers: int | None, scheduler: str | None) -> int:
    """Returns the number of processes that this machine may be given."""
    if scheduler is not None and workers is not None:
        raise InputError("give a number of workers or a scheduler, not both")
    return worker_count(workers)


def executor_for(size: int, scheduler: str | None) -> Executor:
    return LocalExecutor(size) if scheduler is None else ClusterExecutor(scheduler)


def side_by_side(
    executor: Executor, tasks: Iterator[Callable[[], T]], together: int = 1
) -> Generator[T, None, None]:
    """Yields each task's result as it ends, and then closes the executor. A task is made only when
    there is room for it. So many `together` count as one, because they wait for the same plans."""
    most, flying = IN_FLIGHT_PER_WORKER * together, set[Future[T]]()
    with ThreadPoolExecutor(most * MAX_WORKERS) as threads, closing(executor):
        while True:
            task = next(tasks, None) if len(flying) < most * executor.size else None
            if task:
                flying.add(threads.submit(task))
            elif not flying:
                return
            done, flying = wait(flying, 0 if task else LOOK_SECONDS, FIRST_COMPLETED)
            yield from (future.result() for future in done)
