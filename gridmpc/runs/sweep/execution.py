"""Running a sweep's members.

The calling process reads all files and writes all results. Each member in flight has a thread
there, which waits for workers to compute its plans, and then the member itself.
"""

import pickle
import threading
from collections.abc import Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import closing
from functools import partial

import xarray as xr
from threadpoolctl import threadpool_limits

from controllers.commitment.day_ahead import DayAhead
from gridmpc.results.files import WriteError
from gridmpc.runs.checkpoint.folder import Checkpoint
from gridmpc.runs.closed_loop import beginning, joined, simulate
from gridmpc.runs.controllers import Maker, make
from gridmpc.runs.executors.cluster import ClusterPool
from gridmpc.runs.executors.crew import Crew
from gridmpc.runs.executors.local import MAX_WORKERS, LocalPool, worker_count
from gridmpc.runs.executors.task import (
    OnStep,
    Pool,
    PoolLostError,
    Steps,
    UnpicklableError,
    ignore,
    pack,
)
from gridmpc.runs.sweep.design import Design, Member
from gridmpc.runs.sweep.layout import part_name, write
from gridmpc.runs.sweep.plans import SharedPlans, replay
from simulator.errors import InputError, SolveError, warn
from simulator.scenario import Scenario

IN_FLIGHT_PER_WORKER = 2
LOOK_SECONDS = 5
"""How often a cluster is asked whether it has grown."""


def members_left(store: Checkpoint, design: Design) -> list[Member]:
    """A failure is not saved, so a resumed sweep tries that member again."""
    return [m for m in design.members() if design.steps(m) and part_name(m) not in store]


def record(
    store: Checkpoint,
    design: Design,
    makers: Mapping[str, Maker],
    workers: int | None,
    scheduler: str | None,
    on_step: OnStep,
) -> None:
    """Run the members that are left, and write the output."""
    if scheduler is not None and workers is not None:
        raise InputError("give a number of workers or a scheduler, not both")
    cores, packed = worker_count(workers), {k: _packed(k, maker) for k, maker in makers.items()}
    failures = {m: str(design.refused[m[1:]]) for m in design.members() if not design.steps(m)}
    if left := members_left(store, design):
        pool = LocalPool(min(cores, len(left))) if scheduler is None else ClusterPool(scheduler)
        with threadpool_limits(1):
            for member, cause in _Members(pool, store, design, packed, on_step).run(left):
                failures[member] = cause
                warn(f"the member with {design.describe(member)} failed: {cause}")
    if len(failures) == len(design.members()):
        raise SolveError(f"every member of the sweep failed: {failures[min(failures)]}")
    write(store, design, failures)


class _Members:
    def __init__(
        self,
        pool: Pool,
        store: Checkpoint,
        design: Design,
        makers: dict[str, bytes],
        on_step: OnStep,
    ) -> None:
        self._pool, self._store, self._design, self._makers = pool, store, design, makers
        self._plans, self._on_step, self._lock = SharedPlans(pool, store), on_step, threading.Lock()

    def run(self, members: list[Member]) -> Iterator[tuple[Member, str]]:
        """Yields each member that fails, and why."""
        waiting = members[::-1]
        flying: dict[Future[str], Member] = {}
        with ThreadPoolExecutor(IN_FLIGHT_PER_WORKER * MAX_WORKERS) as threads, closing(self._pool):
            while waiting or flying:
                has_room = waiting and len(flying) < IN_FLIGHT_PER_WORKER * self._pool.size
                if has_room:
                    member = waiting.pop()
                    scenario = self._design.scenario(member)
                    flying[threads.submit(self._run, member, scenario)] = member
                for future in wait(flying, 0 if has_room else LOOK_SECONDS, FIRST_COMPLETED).done:
                    member = flying.pop(future)
                    if cause := future.result():
                        yield member, cause

    def _run(self, member: Member, scenario: Scenario) -> str:
        steps, cause = Steps(scenario.clock.steps * len(self._makers), self._step), ""
        try:
            plans = self._plans.needed_by(scenario)
            trace = self._pool.call(_simulate, scenario, self._makers, plans, on_step=steps)
            self._store[part_name(member)] = trace
        except (PoolLostError, WriteError):
            raise
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
        steps.finish()
        return cause

    def _step(self) -> None:
        with self._lock:
            self._on_step()


def _packed(label: str, maker: Maker) -> bytes:
    """Each member unpacks a controller of its own, so that none inherits another's state."""
    try:
        packed = pack(maker)
    except UnpicklableError as error:
        raise InputError(f"controller {label!r} cannot be sent to workers: {error}") from None
    make(label, maker)
    return packed


def _simulate(
    scenario: Scenario,
    makers: dict[str, bytes],
    plans: dict[str, DayAhead],
    on_step: OnStep = ignore,
) -> xr.Dataset:
    start = beginning(scenario, {label: pickle.loads(maker) for label, maker in makers.items()})
    with closing(Crew(scenario, 1, on_step, partial(replay, plans))) as crew:
        return joined(scenario, (day for day, _ in simulate(scenario, start, crew)))
