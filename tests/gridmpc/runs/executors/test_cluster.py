"""A real scheduler and two workers, each a process that listens on loopback only."""

import json
import os
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from importlib.metadata import version

import pytest

import gridmpc
from tests.jobs import assert_same, user_file, wait_for, windy

pytest.importorskip("distributed")

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def cluster(tmp_path):
    """Starts a worker for each list of options. Gives the address, and the workers' ids."""
    file, processes = tmp_path / "scheduler.json", []
    env = os.environ | {"PAUSE": f"1 2 {tmp_path}", "DASK_TEMPORARY_DIRECTORY": str(tmp_path)}

    def start(*words):
        command = [sys.executable, "-m", "dask", *words, *LOOPBACK, "--scheduler-file", str(file)]
        options = {"env": env, "stderr": subprocess.DEVNULL, "start_new_session": True}
        processes.append(subprocess.Popen(command, cwd=tmp_path, **options))

    def with_workers(*each):
        start("scheduler", "--port", "0")
        for options in each:
            start("worker", "--nthreads", "1", *options)
        wait_for(lambda: file.exists() and file.read_text().endswith("}"))
        return json.loads(file.read_text())["address"], [worker.pid for worker in processes[1:]]

    yield with_workers
    for process in processes:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


@pytest.mark.slow
@pytest.mark.usefixtures("no_workers")
def test_same_numbers_as_one_worker_though_a_worker_is_killed(tmp_path, cluster):
    """The controller's file, and the module that it imports, are on no worker's path."""
    (address, workers), file = cluster(["--no-nanny"], ["--no-nanny"]), user_file(tmp_path)
    file.with_name("cluster_neighbour.py").write_text("def first():\n    return 2\n")
    source = file.read_text().replace("self.steps = 0", "self.steps = cluster_neighbour.first()")
    file.write_text(f"import cluster_neighbour\n{source}")
    job = windy(tmp_path, 27), ["dc", f"{file}:Pausing"]
    expected = gridmpc.sweep(*job, seeds=4, workers=1)

    def kill():
        wait_for((tmp_path / "paused").exists)
        pid = int((tmp_path / "paused").read_text())
        assert pid in workers
        os.kill(pid, signal.SIGKILL)

    with ThreadPoolExecutor() as threads:
        killed = threads.submit(kill)
        found = gridmpc.sweep(*job, seeds=4, scheduler=address)
        killed.result()
    assert (tmp_path / "visits").read_text() == "." * 5
    assert (found["failure"] == "").all()
    assert_same(found, expected)


@pytest.mark.slow
def test_a_member_that_kills_the_only_worker_fails_alone(tmp_path, cluster):
    (address, _), name = cluster(["--nanny"]), f"{user_file(tmp_path)}:Crashing"
    vary = {"time.horizon_steps": [3, 4, 5]}
    found = gridmpc.sweep(windy(tmp_path, 3), name, vary=vary, scheduler=address)
    killer, *others = found["failure"].values[0]
    assert ("died" in killer, others) == (True, ["", ""])


@pytest.mark.slow
def test_a_worker_with_another_solver_is_named(tmp_path, cluster):
    (tmp_path / "older.py").write_text(
        "from simulator.trace.provenance import versions\nversions()['highspy'] = '0.9'"
    )
    address, _ = cluster(["--no-nanny", "--preload", "older.py"])
    ours = version("highspy")
    with pytest.warns(gridmpc.GridmpcWarning, match=f"highspy 0.9, and this process has {ours}"):
        found = gridmpc.sweep(windy(tmp_path, 3), "dc", scheduler=address)
    assert json.loads(found.attrs["versions"])["highspy"] == f"{ours} and 0.9"


def test_an_address_where_nothing_listens(tmp_path, monkeypatch):
    monkeypatch.setattr("gridmpc.runs.executors.cluster.CONNECT_SECONDS", 0.2)
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{held.getsockname()[1]}"
        with pytest.raises(gridmpc.InputError, match="no Dask scheduler"):
            gridmpc.sweep(windy(tmp_path, 3), "dc", scheduler=address)
