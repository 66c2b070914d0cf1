"""A quick scenario with all that a run carries across midnight, and commands run as processes."""

import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import warnings
from unittest.mock import patch

import numpy as np
import pytest
import xarray as xr

from gridmpc import GridmpcWarning
from gridmpc.cli import main
from gridmpc.runs.executors import tasks
from gridmpc.runs.executors.calls import Executor, perform
from tests.small import battery, line, scenario, unit

USER_CONTROLLER = '''
import os, signal, time, warnings
from pathlib import Path

import numpy as np
from gridmpc import Setpoints


class Counting:
    """Its output depends on every step that it has seen."""

    def __init__(self):
        self.steps = 0

    def decide(self, observation):
        self.steps += 1
        return Setpoints(generation_mw=np.array([60.0 + self.steps % 7, 0, 0]))


class Telling(Counting):
    def decide(self, observation):
        print("chatter")
        warnings.warn(f"process {os.getpid()}")
        return super().decide(observation)


class Pausing(Counting):
    """Where $PAUSE says "step times folder", it leaves its process id there, and hangs."""

    def decide(self, observation):
        if "PAUSE" in os.environ:
            step, times, folder = os.environ["PAUSE"].split(" ", 2)
            if observation.step == int(step):
                with Path(folder, "visits").open("a") as visits:
                    visits.write(".")
                    visits.flush()
                    is_chosen = visits.tell() == int(times)
                if is_chosen:
                    Path(folder, "draft").write_text(str(os.getpid()))
                    Path(folder, "draft").rename(Path(folder, "paused"))
                    time.sleep(120)
        return super().decide(observation)


class Crashing(Counting):
    def decide(self, observation):
        if observation.window.steps == 3:
            os.kill(os.getpid(), signal.SIGKILL)
        return super().decide(observation)


class Raising(Counting):
    def decide(self, observation):
        if observation.step == 1:
            raise ValueError("no idea")
        return super().decide(observation)


class Holding(Counting):
    """From its fourth step on, it cannot be pickled."""

    def decide(self, observation):
        if self.steps == 3:
            self.generator = (x for x in ())
        return super().decide(observation)
'''


def windy(folder, hours, keys=None):
    """Three-hour steps, unit commitment, a battery, a lossy line and drawn wind errors."""
    phase = np.arange(32) * np.pi / 4
    units = [unit(10, 100, 20, fixed=50), unit(40, 60, 10, bus=2, fixed=30), unit(90, 50, 5)]
    own = {
        "time.hours": hours,
        "time.step_minutes": 180,
        "time.horizon_steps": 2,
        "commitment.mode": "uc",
        "generator.G2.min_up_hours": 9,
        "generator.G3.start_minutes": 10,
        "renewable.farm.bus": 2,
        "renewable.farm.capacity_mw": 60,
        "errors.wind.sigma": 0.3,
    }
    return scenario(
        folder,
        units,
        {1: 0 * phase + 20, 2: 90 + 40 * np.sin(phase)},
        own | battery(60, 10, efficiency=0.9) | (keys or {}),
        lines=[line(1, 2, r=0.01, rating=150)],
        series={"renewable_forecast": {"farm": 30 + 10 * np.cos(phase)}},
        minutes=180,
    )


def arguments(loaded):
    """The command line that loads the same scenario."""
    source, overrides = loaded.origin
    return [str(source), *(f"--set={key}={value}" for key, value in overrides.items())]


def user_file(folder):
    """Named like one of the project's packages, which it must not hide."""
    (folder / "own").mkdir(exist_ok=True)
    (folder / "own" / "controllers.py").write_text(USER_CONTROLLER)
    return folder / "own" / "controllers.py"


def start(*words, cwd, env=None):
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "gridmpc", *map(str, words)],
        cwd=cwd,
        env=os.environ | (env or {}),
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # A shell's & ignores it.
    )


def paused_process(folder, command):
    """The id of the process in which `Pausing` hangs."""
    wait_for(lambda: (folder / "paused").exists() or command.poll() is not None)
    assert command.poll() is None, command.communicate()
    return int((folder / "paused").read_text())


def wait_for(condition):
    """The limit only keeps a failure from hanging."""
    for _ in range(2400):
        if condition():
            return
        time.sleep(0.05)
    raise TimeoutError


def assert_same(one, other):
    timed = ["solve_seconds", "seconds_per_step"]
    xr.testing.assert_identical(*(x.drop_vars(timed, errors="ignore") for x in (one, other)))


def command(capsys, *words):
    """Run a command in this process. Returns its exit status, standard output and error."""
    with patch.object(sys, "argv", ["gridmpc", *map(str, words)]), warnings.catch_warnings():
        warnings.simplefilter("always", GridmpcWarning)
        with pytest.raises(SystemExit) as ended:
            main()
    return ended.value.code, *capsys.readouterr()


def sweep_in_this_process(monkeypatch):
    """Spares the workers' start. Returns a list that gains each function sent to them."""
    called, lock = [], threading.Lock()

    class Here(Executor):
        size = 1

        def _attempt(self, call, on_step):
            with lock:
                called.append(pickle.loads(call)[0])
                return perform(call)

        def close(self):
            pass

    monkeypatch.setattr(tasks, "LocalExecutor", lambda _: Here())
    return called
