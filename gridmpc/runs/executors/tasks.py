"""Keeping an executor busy. Each task in flight has a thread here, which calls on the workers."""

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
"""It is given the executor to which it hands its work, or None to do all itself."""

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
    executor: Executor | None,
    tasks: Iterator[Task[T]],
    together: int = 1,
    here: Iterable[Task[T]] = (),
) -> Generator[T, None, None]:
    """Yield each task's result as it ends, and then close the executor.

    A task is made only when there is room for it. So many `together` count as one, because they
    wait for the same plans. The tasks `here` run meanwhile in this thread, without the executor.
    """
    most, flying, here = IN_FLIGHT_PER_WORKER * max(together, 1), set[Future[T]](), iter(here)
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
            done, flying = wait(flying, 0 if task else LOOK_SECONDS, FIRST_COMPLETED)
            yield from (future.result() for future in done)
