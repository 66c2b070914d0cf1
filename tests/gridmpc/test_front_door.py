"""The commands and imports that a newcomer meets first."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

import gridmpc
from tests.physics import check_trace
from tests.small import case_text, line, unit

DOCS = Path(__file__).parents[2] / "docs"
COMMAND = str(Path(sys.executable).with_name("gridmpc"))


def call(folder, *arguments, command=COMMAND):
    return subprocess.run([command, *arguments], cwd=folder, capture_output=True, text=True)


def test_help_imports_no_solver_and_no_plotting_library(tmp_path):
    done = call(tmp_path, "-X", "importtime", "-m", "gridmpc", "--help", command=sys.executable)
    imported = set(re.findall(r"\| +(\w+)$", done.stderr, re.M))
    assert "sweep" in done.stdout
    assert "typer" in imported
    assert not imported & {"highspy", "clarabel", "cvxpy", "matplotlib", "scipy", "numpy"}


@pytest.mark.parametrize("name", gridmpc.__all__)
def test_every_public_name_is_there_and_documented(name):
    assert getattr(gridmpc, name).__doc__


@pytest.mark.slow
def test_the_documented_controller_runs_on_the_starter_even_as_controllers_py(tmp_path):
    source = re.search(r"```python\n(.*?)```", (DOCS / "own-controller.md").read_text(), re.S)[1]
    (tmp_path / "controllers.py").write_text(source)
    assert call(tmp_path, "init", "study").returncode == 0
    options = ["-c", "controllers.py:BatteriesFirst", "--set", "time.hours=2", "--json"]
    done = call(tmp_path, "run", "study/scenario.toml", *options, "--no-report")
    assert done.returncode == 0, done.stderr
    trace = gridmpc.open_trace(*(tmp_path / "outputs").glob("*.nc"))
    assert json.loads(done.stdout)["BatteriesFirst"]["cost_total"] == trace.cost_total
    assert (trace.charge + trace.discharge).sum() > 0
    check_trace(trace)

    hidden = call(tmp_path, "-c", "import gridmpc", command=sys.executable)
    assert f"{tmp_path / 'controllers.py'} hides" in hidden.stderr


def test_opf_of_a_bare_case_is_one_hour_and_names_stay_plain_text(tmp_path):
    path = tmp_path / "[bold]x.m"
    path.write_text(case_text([unit(20, 200)], {1: 0, 2: 100}, [line(1, 2)]))
    done = call(tmp_path, "opf", path.name, "-c", "dc", "-c", "ac-lp")
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith("[bold]x: one step of 60 minutes")
    assert re.search(r"Total cost +\$ +2,000 +2,000", done.stdout)


def test_check_reports_every_problem_and_no_traceback(tmp_path):
    (tmp_path / "bad.toml").write_text('base = "ieee14"\n[time]\nhuors = 3\n[plant]\nnetwork = 1\n')
    done = call(tmp_path, "check", "bad.toml")
    assert done.returncode == 2
    assert "time.huors" in done.stderr
    assert "did you mean hours" in done.stderr
    assert "plant.network" in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize(
    ("controller", "message"),
    [
        ("ac_lp", "did you mean ac-lp"),
        ("missing.py:X", "missing.py: no such file"),
        ("own.py", "name its class"),
        ("own.py:Needs", "did you mean Needy"),
        ("own.py:Needy", "cannot be made without arguments"),
        ("broken.py:X", "broken.py, line 2: ZeroDivisionError"),
        (["dc", "dc"], "given twice"),
    ],
)
def test_a_wrong_controller_is_bad_input(tmp_path, monkeypatch, controller, message):
    monkeypatch.chdir(tmp_path)
    Path("own.py").write_text("class Needy:\n  def __init__(s, x): ...\n  def decide(s, o): ...\n")
    Path("broken.py").write_text("\n1 / 0\n")
    with pytest.raises(gridmpc.InputError, match=message):
        gridmpc.run("ieee14", controller)


def test_a_case_without_costs_loads_and_does_not_run(tmp_path):
    (tmp_path / "free.m").write_text(
        case_text([unit(20, 200)], {1: 50}).partition("mpc.gencost")[0]
    )
    with pytest.raises(gridmpc.InputError, match=r"free\.m.*cost"):
        gridmpc.run(gridmpc.load(tmp_path / "free.m"))
