"""A call that travels as bytes, and its outcome, which brings its warnings back."""

import pickle
import warnings
from collections.abc import Callable
from typing import Any, Protocol, TypeVar

import cloudpickle
from threadpoolctl import threadpool_limits

T = TypeVar("T")
OnStep = Callable[[], None]


class WorkerLostError(ChildProcessError):
    """A call ended its worker each time that it was tried."""


class PoolLostError(ConnectionError):
    """No call can be answered any more."""


class UnpicklableError(TypeError):
    """Something holds an open file, a solver or the like, and cannot leave its process."""


class Pool(Protocol):
    @property
    def size(self) -> int:
        """How many calls run at once."""

    def call(self, function: Callable[..., T], *args: Any, on_step: OnStep | None = None) -> T:
        """Wait for `function(*args)` from a worker. Many threads may call at once.

        If `on_step` is given, the function gets a keyword of that name. Its calls may be passed
        back in part only, or twice.
        """

    def close(self) -> None:
        """Abandon all calls. Those who wait for them get a `PoolLostError`."""


def ignore() -> None:
    """An `on_step` for when nobody is watching."""


class Steps:
    """Passes on exactly `total` steps, however many a worker reports."""

    def __init__(self, total: int, on_step: OnStep) -> None:
        self._left, self._on_step = total, on_step

    def __call__(self) -> None:
        if self._left:
            self._left -= 1
            self._on_step()

    def finish(self) -> None:
        while self._left:
            self()


def pack(value: Any) -> bytes:
    """Protocol 5 keeps read-only arrays read-only."""
    try:
        return bytes(cloudpickle.dumps(value, protocol=5))
    except MemoryError:
        raise
    except Exception as error:
        raise UnpicklableError(f"{type(error).__name__}: {error}") from error


def request(function: Callable[..., Any], args: tuple[Any, ...], on_step: OnStep | None) -> bytes:
    return pack((function, args, on_step is not None))


def perform(call: bytes, on_step: OnStep = ignore) -> bytes:
    """The worker's side. One BLAS thread makes sums add up in the same order everywhere."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        try:
            function, args, has_steps = _unpack(call)
            with threadpool_limits(1):
                value = function(*args, **({"on_step": on_step} if has_steps else {}))
            result = pack((value, None))
        except Exception as error:
            result = _packed_error(error)
    return pack((result, [(str(item.message), item.category) for item in caught]))


def outcome(reply: bytes) -> Any:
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


def _packed_error(error: Exception) -> bytes:
    try:
        _unpack(packed := pack((None, error)))
    except UnpicklableError:
        return pack((None, RuntimeError(f"{type(error).__name__}: {error}")))
    return packed
