import os
import pickle
import signal
import threading
import warnings
from contextlib import closing

import numpy as np
import pytest

from gridmpc.runs.executors.calls import (
    ExecutorLostError,
    UnpicklableError,
    WorkerLostError,
    to_pickle,
)
from gridmpc.runs.executors.local import LocalExecutor, worker_count
from simulator.data.arrays import frozen
from simulator.errors import InputError


@pytest.fixture(scope="module")
def pool():
    with closing(LocalExecutor(1)) as pool:
        yield pool


def test_value_warnings_and_steps_come_back_past_printed_text(pool):
    def work(count, on_step):
        import threadpoolctl

        print("chatter", flush=True)
        os.write(1, b"more chatter")
        for _ in range(count):
            on_step()
        warnings.warn("careful", RuntimeWarning, stacklevel=1)
        return os.getpid(), np.ones(1), {x["num_threads"] for x in threadpoolctl.threadpool_info()}

    steps = []
    with pytest.warns(RuntimeWarning, match="careful"):
        pid, _, threads = pool.call(work, 3, on_step=lambda: steps.append(1))
    assert pid != os.getpid()
    assert threads <= {1}
    assert len(steps) == 3


def test_errors_keep_their_type(pool):
    def refuse():
        raise InputError("one", "two")

    with pytest.raises(InputError) as caught:
        pool.call(refuse)
    assert caught.value.problems == ("one", "two")
    with pytest.raises(UnpicklableError):
        pool.call(lambda: threading.Lock())


def test_a_call_whose_worker_dies_is_tried_once_more(pool, tmp_path):
    def die_unless_second(mark):
        if not mark.exists():
            mark.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return "done"

    with pytest.warns(UserWarning, match="killed by signal 9; its task is tried again"):
        assert pool.call(die_unless_second, tmp_path / "mark") == "done"
    with pytest.raises(WorkerLostError, match="status 7"):
        pool.call(os._exit, 7)
    assert pool.call(abs, -1) == 1


def test_a_closed_pool_starts_no_new_worker():
    pool = LocalExecutor(1)
    pool.close()
    with pytest.raises(ExecutorLostError):
        pool.call(abs, -1)


def test_read_only_arrays_stay_so():
    assert not pickle.loads(to_pickle(frozen(np.ones((3, 2)).T))).flags.writeable


@pytest.mark.parametrize("workers", [0, -1, 1.5, True, "2", 10**6])
def test_bad_worker_counts(workers):
    with pytest.raises(InputError, match="workers"):
        worker_count(workers)
