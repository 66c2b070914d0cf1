"""The executor's interface. A call travels as bytes, and its outcome brings its warnings back."""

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
    """A call ended its worker."""


class ExecutorLostError(ConnectionError):
    """No call can be answered any more."""


class UnpicklableError(TypeError):
    """Something holds an open file, a solver or the like, and cannot leave its process."""


class Executor(ABC):
    """Calls functions in other processes. Many threads may call at once."""

    @property
    @abstractmethod
    def size(self) -> int:
        """How many calls run at once."""

    def releases(self) -> dict[str, str]:
        """Of each package: this process's release, and any other that a worker has had."""
        return dict(versions())

    def call(self, function: Callable[..., T], *args: Any, on_step: OnStep | None = None) -> T:
        """Wait for `function(*args)`. If its worker dies, it is tried once more on another.

        If `on_step` is given, the function gets a keyword of that name. Its calls may be passed
        back in part only, or twice.
        """
        call = pack((function, args, on_step is not None))
        try:
            reply = self._attempt(call, on_step or ignore)
        except WorkerLostError as error:
            warn(f"{error}; its task is tried again")
            reply = self._attempt(call, on_step or ignore)
        return cast(T, _outcome(reply))

    @abstractmethod
    def close(self) -> None:
        """Abandon all calls. Those who wait for them get an `ExecutorLostError`."""

    @abstractmethod
    def _attempt(self, call: bytes, on_step: OnStep) -> bytes:
        """Have a worker `perform` the call."""


def ignore() -> None:
    """An `on_step` for when nobody is watching."""


class StepCounter:
    """Passes on each of `total` steps once, however many a worker reports."""

    def __init__(self, total: int, on_step: OnStep) -> None:
        self._total, self._on_step, self._count = total, on_step, 0

    def __call__(self) -> None:
        self.pass_on(self._count + 1)

    def pass_on(self, count: int) -> None:
        """Up to so many in all."""
        while self._count < min(count, self._total):
            self._count += 1
            self._on_step()


def one_at_a_time(on_step: OnStep) -> OnStep:
    """For many threads to call."""
    lock = threading.Lock()

    def locked() -> None:
        with lock:
            on_step()

    return locked


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Code keeps the name of its file, which cloudpickle drops and a traceback needs."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CodeType):
            return marshal.loads, (marshal.dumps(value),)
        return super().reducer_override(value)


def pack(value: Any) -> bytes:
    """Protocol 5 keeps read-only arrays read-only."""
    try:
        _Pickler(file := io.BytesIO(), protocol=5).dump(value)
        return file.getvalue()
    except MemoryError:
        raise
    except Exception as error:
        raise UnpicklableError(f"{type(error).__name__}: {error}") from error


def perform(call: bytes, on_step: OnStep = ignore) -> bytes:
    """The worker's side. One BLAS thread makes sums add up in the same order everywhere."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        try:
            function, args, has_steps = _unpack(call)
            with threadpool_limits(1):
                value = function(*args, **({"on_step": on_step} if has_steps else {}))
            result = pack((value, None))
        except (Exception, SystemExit) as error:
            result = _packed_error(error)
    return pack((result, [(str(item.message), item.category) for item in caught]))


def _outcome(reply: bytes) -> Any:
    """The caller's side: repeat the warnings, then return the value or raise the error."""
    result, caught = pickle.loads(reply)
    for message, category in caught:
        warnings.warn(message, category, stacklevel=1)
    value, error = _unpack(result)
    if error is not None:
        raise error
    return value


def _unpack(packed: bytes) -> Any:
    try:
        return pickle.loads(packed)
    except Exception as error:
        raise UnpicklableError(f"{type(error).__name__}: {error}") from error


def _packed_error(error: BaseException) -> bytes:
    """A traceback cannot be pickled, so it travels as a note."""
    error.add_note("In the worker:\n" + "".join(traceback.format_tb(error.__traceback__)).rstrip())
    try:
        _unpack(packed := pack((None, error)))
    except UnpicklableError:
        stand_in = RuntimeError(f"{type(error).__name__}: {error}")
        stand_in.__notes__ = error.__notes__
        return pack((None, stand_in))
    return packed
