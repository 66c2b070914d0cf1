"""Worker processes on this machine, from loky.

Unlike those of `multiprocessing`, loky's workers are fresh interpreters that do not run the user's
script again. Each has a pool to itself, since a pool breaks as a whole when one worker dies.
"""

import os
import re
import signal
import sys
import threading
from contextlib import suppress
from multiprocessing import Pipe
from queue import SimpleQueue
from typing import Any

from loky import BrokenProcessPool, ProcessPoolExecutor, cpu_count

from gridmpc.runs.executors.calls import (
    Executor,
    ExecutorLostError,
    OnStep,
    WorkerLostError,
    perform,
)
from simulator.errors import InputError
from simulator.log import LOG, log_progress_to

MAX_WORKERS = 1024
WORKER_ENV = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS"), "1"
) | {"PYTHONSAFEPATH": "1", "LOKY_MAX_MEMORY_LEAK_SIZE": "1e15"}
"""Workers' environment variables: one thread each, no imports from the working folder, and no
restart by loky's memory-leak check, which would take the first imports for a leak."""
_STEP_SIGNAL, _DONE_SIGNAL = b"step", b"done"
_to_parent: Any = None
"""In a worker process, the pipe on which it reports progress to the parent."""


def worker_count(workers: int | None) -> int:
    """The number of worker processes, checked; by default the cores that this process may use."""
    if workers is None:
        return int(cpu_count())
    if isinstance(workers, bool) or workers not in range(1, MAX_WORKERS + 1):
        raise InputError(f"workers: {workers!r} is not a whole number from 1 to {MAX_WORKERS}")
    return int(workers)


class LocalExecutor(Executor):
    def __init__(self, size: int) -> None:
        self._lock, self._is_closed = threading.Lock(), False
        self._workers = [_Worker() for _ in range(size)]
        self._idle: SimpleQueue[int] = SimpleQueue()
        for place in range(size):
            self._idle.put(place)

    @property
    def size(self) -> int:
        return len(self._workers)

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
            for worker in self._workers:
                worker.pool.shutdown(kill_workers=True)

    def _attempt(self, call: bytes, on_step: OnStep) -> bytes:
        place = self._idle.get()
        try:
            return self._workers[place].perform(call, on_step)
        except Exception as error:
            with self._lock:
                if self._is_closed:
                    raise ExecutorLostError("the workers were stopped") from None
                self._workers[place].pool.shutdown(kill_workers=True)
                self._workers[place] = _Worker()
            if isinstance(error, BrokenProcessPool):
                raise WorkerLostError(f"a worker process {_exit_reason(error)}") from None
            raise
        finally:
            self._idle.put(place)


class _Worker:
    def __init__(self) -> None:
        self._near, self._far = Pipe()
        self.pool = ProcessPoolExecutor(
            1, initializer=_init_worker, initargs=(self._far,), env=WORKER_ENV
        )
        self.pool.submit(int)  # It starts now, while its first task is being prepared.

    def perform(self, call: bytes, on_step: OnStep) -> bytes:
        future = self.pool.submit(_run_on_worker, call)
        future.add_done_callback(lambda _: self._far.send_bytes(_DONE_SIGNAL))
        while (message := self._near.recv_bytes()) != _DONE_SIGNAL:
            if message == _STEP_SIGNAL:
                on_step()
            else:
                LOG.info(message.decode())
        return bytes(future.result())


def _exit_reason(error: Exception) -> str:
    """Say how a worker process ended, from the exit code in loky's error message."""
    if not (found := re.search(r"\((-?\d+)\)\}", str(error))):
        return "died"
    code = int(found[1])
    return f"was killed by signal {-code}" if code < 0 else f"ended with status {code}"


def _init_worker(pipe: Any) -> None:
    """Set up a worker: it prints to standard error, ignores Ctrl-C, and exits with its parent."""
    global _to_parent
    _to_parent = pipe
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    log_progress_to(lambda text: pipe.send_bytes(text.encode()))

    def end_with_the_parent() -> None:
        with suppress(EOFError, OSError):
            pipe.recv_bytes()  # Nothing is ever sent. The pipe closes however the parent ends.
        os._exit(0)

    threading.Thread(target=end_with_the_parent, daemon=True).start()


def _run_on_worker(call: bytes) -> bytes:
    return perform(call, lambda: _to_parent.send_bytes(_STEP_SIGNAL))
