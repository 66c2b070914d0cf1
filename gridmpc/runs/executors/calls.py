"""The `Executor` interface, and how calls, results, errors and warnings are pickled for it."""

import io
import marshal
import pickle
import threading
import traceback
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from types import CodeType
from typing import Any, TypeVar, cast

import cloudpickle
from threadpoolctl import threadpool_limits

from simulator.errors import warn
from simulator.trace.provenance import versions

T = TypeVar("T")
OnStep = Callable[[], None]


class WorkerLostError(ChildProcessError):
    """A worker process died during a call."""


class ExecutorLostError(ConnectionError):
    """The executor was closed or its cluster failed, so no more calls can be made."""


class UnpicklableError(TypeError):
    """An object cannot be pickled, for example because it holds an open file or a solver."""


class Executor(ABC):
    """Calls functions in other processes. Many threads may call at once."""

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of calls that can run at once."""

    def package_versions(self) -> dict[str, str]:
        """The version of each package here, and any other version that a worker has used."""
        return dict(versions())

    def call(self, function: Callable[..., T], *args: Any, on_step: OnStep | None = None) -> T:
        """Run `function(*args)` in a worker and return its result. Retries once if the worker dies.

        If `on_step` is given, the function gets a keyword of that name. Its calls may be passed
        back in part only, or twice.
        """
        call = to_pickle((function, args, on_step is not None))
        try:
            reply = self._attempt(call, on_step or no_op)
        except WorkerLostError as error:
            warn(f"{error}; its task is tried again")
            reply = self._attempt(call, on_step or no_op)
        return cast(T, _read_reply(reply))

    @abstractmethod
    def close(self) -> None:
        """Stop all calls. Threads that wait for them get an `ExecutorLostError`."""

    @abstractmethod
    def _attempt(self, call: bytes, on_step: OnStep) -> bytes:
        """Send a pickled call to a worker once, and return the pickled reply."""


def no_op() -> None:
    """A progress callback that does nothing."""


class StepCounter:
    """Forwards at most `total` progress steps, even if a retried worker reports some twice."""

    def __init__(self, total: int, on_step: OnStep) -> None:
        self._total, self._on_step, self._count = total, on_step, 0

    def __call__(self) -> None:
        self.advance_to(self._count + 1)

    def advance_to(self, count: int) -> None:
        """Report steps until `count` have been reported in all."""
        while self._count < min(count, self._total):
            self._count += 1
            self._on_step()


def with_lock(on_step: OnStep) -> OnStep:
    """Wrap a progress callback in a lock, so that many threads can call it."""
    lock = threading.Lock()

    def locked() -> None:
        with lock:
            on_step()

    return locked


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """A cloudpickle pickler that keeps the file names of code, which tracebacks need."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CodeType):
            return marshal.loads, (marshal.dumps(value),)
        return super().reducer_override(value)


def to_pickle(value: Any) -> bytes:
    """Pickle a value for another process. Protocol 5 keeps read-only arrays read-only."""
    try:
        _Pickler(file := io.BytesIO(), protocol=5).dump(value)
        return file.getvalue()
    except MemoryError:
        raise
    except Exception as error:
        raise UnpicklableError(f"{type(error).__name__}: {error}") from error


def perform(call: bytes, on_step: OnStep = no_op) -> bytes:
    """Run a pickled call in a worker, with one BLAS thread so that sums are reproducible."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        try:
            function, args, has_steps = _unpickle(call)
            with threadpool_limits(1):
                value = function(*args, **({"on_step": on_step} if has_steps else {}))
            result = to_pickle((value, None))
        except (Exception, SystemExit) as error:
            result = _pickle_error(error)
    return to_pickle((result, [(str(item.message), item.category) for item in caught]))


def _read_reply(reply: bytes) -> Any:
    """Unpickle a worker's reply: repeat its warnings, then return its value or raise its error."""
    result, caught = pickle.loads(reply)
    for message, category in caught:
        warnings.warn(message, category, stacklevel=1)
    value, error = _unpickle(result)
    if error is not None:
        raise error
    return value


def _unpickle(packed: bytes) -> Any:
    try:
        return pickle.loads(packed)
    except Exception as error:
        raise UnpicklableError(f"{type(error).__name__}: {error}") from error


def _pickle_error(error: BaseException) -> bytes:
    """Pickle an exception, with its traceback as a note, since tracebacks cannot be pickled."""
    error.add_note("In the worker:\n" + "".join(traceback.format_tb(error.__traceback__)).rstrip())
    try:
        _unpickle(packed := to_pickle((None, error)))
    except UnpicklableError:
        stand_in = RuntimeError(f"{type(error).__name__}: {error}")
        stand_in.__notes__ = error.__notes__
        return to_pickle((None, stand_in))
    return packed
