"""Worker processes on this machine.

They are fresh interpreters that talk over pipes. Unlike those of `multiprocessing`, they neither
fork a process that has threads nor run the user's script again.
"""

import json
import os
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue
from typing import IO, Any, TypeVar, cast

from gridmpc.runs.executors.task import (
    OnStep,
    PoolLostError,
    WorkerLostError,
    ignore,
    outcome,
    perform,
    request,
)
from simulator.errors import InputError, warn

T = TypeVar("T")

MAX_WORKERS = 1024
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS"), "1"
)
_STEP = b""
_START = f"""
import json, signal, sys
signal.signal(signal.SIGINT, signal.SIG_IGN)
sys.path[:] = json.loads(sys.argv[1])
from {__name__} import serve
serve()
"""


def worker_count(workers: int | None) -> int:
    """By default, the cores that this process may use."""
    if workers is None:
        return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    if isinstance(workers, bool) or workers not in range(1, MAX_WORKERS + 1):
        raise InputError(f"workers: {workers!r} is not a whole number from 1 to {MAX_WORKERS}")
    return int(workers)


class LocalPool:
    """Implements `Pool`. A call whose worker dies is tried once more, on a new one."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._lock, self._is_closed = threading.Lock(), False
        self._workers = [_Worker() for _ in range(size)]
        self._idle: SimpleQueue[int] = SimpleQueue()
        for place in range(size):
            self._idle.put(place)

    def call(self, function: Callable[..., T], *args: Any, on_step: OnStep | None = None) -> T:
        call, place = request(function, args, on_step), self._idle.get()
        try:
            try:
                reply = self._worker(place).ask(call, on_step or ignore)
            except WorkerLostError as error:
                worker = self._worker(place)
                warn(f"{error}; its task is tried again")
                reply = worker.ask(call, on_step or ignore)
        finally:
            self._idle.put(place)
        return cast(T, outcome(reply))

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
            for worker in self._workers:
                worker.end()

    def _worker(self, place: int) -> "_Worker":
        with self._lock:
            if self._is_closed:
                raise PoolLostError("the workers were stopped")
            if self._workers[place].has_ended:
                self._workers[place] = _Worker()
            return self._workers[place]


class _Worker:
    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _START, json.dumps([str(path) for path in sys.path])],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | ONE_THREAD,
        )
        self._calls = cast(IO[bytes], self._process.stdin)
        self._replies = cast(IO[bytes], self._process.stdout)

    @property
    def has_ended(self) -> bool:
        return self._replies.closed

    def ask(self, call: bytes, on_step: OnStep) -> bytes:
        try:
            with suppress(OSError, ValueError):
                _send(self._calls, call)
            while (reply := _receive(self._replies)) == _STEP:
                on_step()
        except BaseException:
            self.end()
            raise
        if reply is None:
            self.end()
            code = self._process.returncode
            cause = f"was killed by signal {-code}" if code < 0 else f"ended with status {code}"
            raise WorkerLostError(f"a worker process {cause}")
        return reply

    def end(self) -> None:
        self._process.kill()
        self._process.wait()
        for pipe in (self._calls, self._replies):
            with suppress(OSError):
                pipe.close()


def serve() -> None:
    """A worker's life. What a controller prints goes to standard error, and not down the pipe."""
    calls, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    waiting: SimpleQueue[bytes] = SimpleQueue()

    def listen() -> None:
        while call := _receive(calls):
            waiting.put(call)
        os._exit(0)  # The pipe closes when the parent ends, however it ends.

    def reply(message: bytes = _STEP) -> None:
        try:
            _send(replies, message)
        except OSError:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    try:
        while True:
            reply(perform(waiting.get(), reply))
    finally:
        os._exit(1)


def _send(pipe: IO[bytes], message: bytes) -> None:
    pipe.write(len(message).to_bytes(8))
    pipe.write(message)
    pipe.flush()


def _receive(pipe: IO[bytes]) -> bytes | None:
    """None once the pipe is closed, at either end."""
    try:
        header = pipe.read(8)
        message = pipe.read(length := int.from_bytes(header))
    except (OSError, ValueError):
        return None
    return message if len(header) == 8 and len(message) == length else None
