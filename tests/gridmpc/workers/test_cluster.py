"""A real scheduler and two workers, each a process that listens on loopback only."""

import json
import os
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import gridmpc
from tests.jobs import assert_same, user_file, wait_for, windy

pytest.importorskip("distributed")

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def cluster(tmp_path):
    """The scheduler's address, and the workers' ids."""
    file, processes = tmp_path / "scheduler.json", []
    env = os.environ | {"PAUSE": f"1 2 {tmp_path}", "DASK_TEMPORARY_DIRECTORY": str(tmp_path)}

    def start(*words):
        command = [sys.executable, "-m", "dask", *words, *LOOPBACK, "--scheduler-file", str(file)]
        processes.append(
            subprocess.Popen(command, env=env, stderr=subprocess.DEVNULL, cwd=tmp_path)
        )

    try:
        start("scheduler", "--port", "0")
        for _ in range(2):
            start("worker", "--nthreads", "1", "--no-nanny")
        wait_for(lambda: file.exists() and file.read_text().endswith("}"))
        yield json.loads(file.read_text())["address"], [worker.pid for worker in processes[1:]]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_same_numbers_as_one_worker_though_a_worker_is_killed(tmp_path, cluster):
    """The controller's file, and the module that it imports, are on no worker's path."""
    (address, workers), file = cluster, user_file(tmp_path)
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


def test_an_address_where_nothing_listens(tmp_path, monkeypatch):
    monkeypatch.setattr("gridmpc.workers.cluster.CONNECT_SECONDS", 0.2)
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{held.getsockname()[1]}"
        with pytest.raises(gridmpc.InputError, match="no Dask scheduler"):
            gridmpc.sweep(windy(tmp_path, 3), "dc", scheduler=address)
