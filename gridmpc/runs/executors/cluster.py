"""An executor on a Dask cluster. Each call carries all its data, so no shared files are needed."""

import threading
from importlib.metadata import version
from typing import Any, cast
from uuid import uuid4

from gridmpc.runs.executors.calls import (
    Executor,
    ExecutorLostError,
    OnStep,
    WorkerLostError,
    perform,
)
from simulator.errors import InputError, warn
from simulator.trace.provenance import versions

CONNECT_SECONDS = 10
_WORKER_LOCK = threading.Lock()
"""Allows one call per worker process, since warning filters and BLAS threads are process-wide."""


class ClusterExecutor(Executor):
    def __init__(self, address: str) -> None:
        self._address, self._client = address, _connect(address)
        self._releases = {name: {release: None} for name, release in versions().items()}
        threads = self._thread_counts()
        if not threads:
            warn(f"the scheduler at {address} has no workers yet; the job waits for some")
        elif max(threads) > 1:
            warn("a Dask worker runs one task at a time; use --nworkers auto --nthreads 1")

    @property
    def size(self) -> int:
        return max(sum(self._thread_counts()), 1)

    def package_versions(self) -> dict[str, str]:
        return {name: " and ".join(found) for name, found in self._releases.items()}

    def close(self) -> None:
        self._client.close()

    def _attempt(self, call: bytes, on_step: OnStep) -> bytes:
        """Submit a call and return its reply. Dask blames a worker's death on all tasks queued
        there, so they are resubmitted, and `_run_call` finds which one was running."""
        from distributed import KilledWorker

        mark, ours = f"gridmpc-{uuid4()}", dict(versions())
        while True:
            try:
                future = self._client.submit(_run_call, call, mark, ours["gridmpc"], pure=False)
                reply, theirs = future.result()
            except KilledWorker:
                continue
            except Exception as error:
                raise self._executor_lost_error(error) from error
            for package in [name for name in ours if theirs.get(name) != ours[name]]:
                self._releases[package][str(theirs.get(package))] = None
                warn(
                    f"a Dask worker has {package} {theirs.get(package)}, and this process has "
                    f"{ours[package]}; results may differ with the worker that ran them"
                )
            if reply is None:
                raise WorkerLostError("the Dask worker that ran it died")
            return bytes(reply)

    def _thread_counts(self) -> list[int]:
        try:
            return list(self._client.nthreads().values())
        except Exception as error:
            raise self._executor_lost_error(error) from error

    def _executor_lost_error(self, error: Exception) -> ExecutorLostError:
        cause = f"{type(error).__name__}: {error}"
        return ExecutorLostError(f"the cluster at {self._address} failed: {cause}")


def _connect(address: str) -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError("a scheduler needs Dask: pip install 'gridmpc[cluster]'") from None
    if not isinstance(address, str) or not address.strip():
        raise InputError(f"scheduler: {address!r} is not an address such as tcp://127.0.0.1:8786")
    client: Any = distributed.Client
    try:
        return client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"scheduler: there is no Dask scheduler at {address}: {error}") from None


def _run_call(call: bytes, mark: str, release: str) -> tuple[bytes | None, dict[str, str]]:
    """Run a call on a Dask worker. Returns no reply if the call has killed a worker before, which
    shows in a scheduler event, `mark`, that is set while the call runs."""
    from distributed import Event

    if version("gridmpc") != release:
        raise RuntimeError(f"a worker has gridmpc {version('gridmpc')}, not {release}")
    with _WORKER_LOCK:
        running: Any = cast(Any, Event)(mark)
        has_killed = running.is_set()
        running.set()
        try:
            return None if has_killed else perform(call), dict(versions())
        finally:
            running.clear()
