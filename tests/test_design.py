"""The design page's examples, applied to a copy of the source, do what it says."""

import json
import re
import shutil
import subprocess
import sys

import pytest

from tests.small import case_text, unit, write_series
from tests.test_manual import ROOT, blocks

PROGRAM = """
import json, sys, gridmpc, simulator
assert simulator.__file__.startswith(sys.argv[1])
loaded = gridmpc.load("case.m", json.loads(sys.argv[2]))
run = gridmpc.run(loaded, ["uc-gsf", "dc", "ac-lp"], on_error="raise")
traces = run, gridmpc.opf(loaded), gridmpc.commit(loaded)
gridmpc.flow(loaded)
costs = [x for trace in traces for x in trace["cost_total"].values.tolist()]
shown = {name: run[name].values.tolist() for name in ("discharge_cost", "purchased")}
print(json.dumps(shown | {"costs": [*costs, gridmpc.bound(traces[1])["lower_bound"].item()]}))
"""


def apply(diff, folder):
    """Returns the files that are touched. Each part of the diff replaces one piece of text."""
    parts = re.findall(r"^--- (\S+)\n((?:(?!--- ).*\n)+)", diff, re.M)
    for name, lines in parts:
        old, new = (
            "".join(line[1:] for line in lines.splitlines(True) if line[0] != sign) for sign in "+-"
        )
        text = (folder / name).read_text() if old else ""
        assert text.count(old) == 1, name
        (folder / name).write_text(text.replace(old, new))
    return {name for name, _ in parts}


def test_a_series_and_a_kind_of_device_are_added_in_five_files(tmp_path):
    """Demand is 40 and then 100 MW. A unit gives 60 MW at $10, another more at $50, and 20 MW can
    be bought at $30. The empty battery takes 5 MW, and pays $3 on each MWh that it gives back."""
    for package in ("gridmpc", "scenarios", "controllers", "simulator"):
        shutil.copytree(ROOT / package, tmp_path / package)
    touched = [apply(diff, tmp_path) for diff in blocks("design.md", "diff")]
    assert list(map(len, touched)) == [2, 4]
    (tmp_path / "case.m").write_text(case_text([unit(10, 60), unit(50, 100)], {1: 100}))
    store = {"bus": 1, "energy_mwh": 50, "charge_mw": 5, "discharge_mw": 20, "initial_mwh": 0}
    keys = {
        "time.step_minutes": 60,
        "commitment.reserve_fraction": 0,
        "storage.store": store,
        "purchase.east": {"bus": 1, "max_mw": 20, "price": 30},
        "series.demand": write_series(tmp_path / "demand.csv", {1: [40, 100]}, 60),
        "series.discharge_cost": write_series(tmp_path / "cost.csv", {"store": [9, 3]}, 60),
    }
    command = [sys.executable, "-c", PROGRAM, tmp_path, json.dumps(keys)]
    found = json.loads(subprocess.check_output(command, cwd=tmp_path))
    assert found["costs"] == pytest.approx(
        [45 * 10 + 60 * 10 + 20 * 30 + 15 * 50 + 5 * 3] * 6, abs=0.01
    )
    assert found["discharge_cost"] == [[9], [3]]
    assert found["purchased"][0] == [[0], [20]]
