import os
import subprocess
import sys
from unittest.mock import Mock

import pytest

import gridmpc
from controllers.dispatch.uc_gsf import UcGsf
from gridmpc.runs import closed_loop
from gridmpc.runs.executors import tasks
from gridmpc.runs.job import Job
from tests.jobs import assert_same, user_file, windy
from tests.physics import check_trace


@pytest.mark.slow
def test_workers_give_the_serial_results(tmp_path):
    """Built-in, from a file, unpicklable from its fourth step, and an object of the caller's."""

    class Watched(UcGsf):
        def decide(self, observation):
            seen.append(observation.step)
            return super().decide(observation)

    file, loaded = user_file(tmp_path), windy(tmp_path, 27)
    choices = ["dc", "ac-lp", f"{file}:Telling", f"{file}:Holding", Watched]
    traces, processes = [], []
    for workers in (1, 3):
        seen, steps = [], []
        with pytest.warns(UserWarning, match="process") as caught:
            traces.append(
                gridmpc.run(loaded, choices, workers=workers, on_step=lambda s=steps: s.append(1))
            )
        processes.append({str(item.message) for item in caught if "process" in str(item.message)})
        assert seen == list(range(9))
        assert len(steps) == 9 * 5
    assert processes[0] == {f"process {os.getpid()}"}
    assert processes[1] - processes[0]
    assert not traces[0]["status"].isin(2).any()
    assert_same(*traces)
    check_trace(traces[1])


@pytest.mark.parametrize(
    ("hours", "names", "workers", "size"),
    [
        (3, ["uc-gsf", "dc"], None, None),
        (3, ["uc-gsf", "dc"], 8, 2),
        (48, ["dc"], 8, None),
        (48, ["uc-gsf", "dc", "ac-lp"], None, 3),
        (48, ["uc-gsf", "dc", UcGsf], 2, 1),
    ],
)
def test_workers_start_only_where_they_save_time(
    tmp_path, monkeypatch, hours, names, workers, size
):
    sizes = []
    monkeypatch.setattr("gridmpc.runs.executors.local.cpu_count", lambda: 8)
    monkeypatch.setattr(tasks, "LocalExecutor", lambda size: sizes.append(size) or Mock(size=size))
    monkeypatch.setattr(Job, "operate", lambda *_: None)
    loaded = windy(tmp_path, hours, {"time.step_minutes": 15})
    job = closed_loop.prepare_job(loaded, names, None, "warn")
    closed_loop.execute_job(job, {}, workers, lambda: None)
    assert sizes == ([size] if size else [])


@pytest.mark.slow
def test_a_script_needs_no_main_guard(tmp_path):
    source, overrides = windy(tmp_path, 6).origin
    script = f"""
import gridmpc
print("started")

class Own:
    def decide(self, observation):
        return gridmpc.Setpoints(generation_mw=observation.plan.generation_mw[:, 0])

scenario = gridmpc.load({str(source)!r}, {overrides!r})
print(int(gridmpc.sweep(scenario, Own, seeds=2, workers=1)["status"].count()))
"""
    (tmp_path / "script.py").write_text(script)
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True)
    assert done.stdout.split() == [b"started", b"4"], done.stderr
