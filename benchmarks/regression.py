"""Whether a change of the code changes any result, or the CPU time.

    python -m benchmarks.regression record outputs/before
    python -m benchmarks.regression compare outputs/before [NAME ...]

`record` stores the result and the CPU time of each case. `compare` runs the cases again, and
names every variable that differs. Its exit status is 1 if any does.
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr

import gridmpc
from benchmarks.processes import HERE, timed


def operated(scenario, policies, **keys):
    return gridmpc.run(gridmpc.load(scenario, keys), policies, workers=1)


def hourly(scenario):
    return gridmpc.load(scenario, {"time.step_minutes": 60})


CASES = {
    "default-day": lambda: operated("rts-gmlc", ["uc-gsf", "dc", "ac-lp"]),
    "windy-day": lambda: operated(HERE.parent / "scenarios/examples/windy-day.toml", "dc"),
    "reserves-security": lambda: operated(
        "rts-gmlc",
        ["uc-gsf", "dc"],
        time={"hours": 3},
        commitment={"reserves": "case"},
        security={"mode": "preventive"},
    ),
    "risk-aware": lambda: operated("rts-gmlc", "risk-aware", time={"hours": 8}),
    "opf": lambda: gridmpc.opf(hourly("ieee14"), ["dc", "ac-lp", "sdp"]),
    "commit": lambda: gridmpc.commit("rts-gmlc"),
    "site": lambda: gridmpc.site(hourly("ieee30"), 100, charge_efficiency=0.9),
    "bound": lambda: gridmpc.bound(gridmpc.run(hourly("ieee14"), "dc")),
}


def run(name, folder):
    """The CPU seconds of a process that leaves the case's result in the folder."""
    command = "env", f"PYTHONPATH={HERE.parent}", sys.executable, "-m", "benchmarks.regression"
    return timed(f"regression-{name}", [*command, "save", Path(folder).resolve(), name])[
        "cpu_seconds"
    ]


def save(folder, names):
    for name in names:
        CASES[name]().to_netcdf(folder / f"{name}.nc")


def differences(before, now):
    """The recorded variables that are now missing or different, apart from times."""
    for name, recorded in before.variables.items():
        if name not in now.variables or now[name].shape != recorded.shape:
            yield f"{name} (missing or reshaped)"
        elif recorded.dtype.kind != "f":
            yield from [name] * (not recorded.equals(now[name].variable))
        elif "seconds" not in name and not np.allclose(now[name], recorded, 1e-7, 1e-6, True):
            yield f"{name} (by {np.nanmax(np.abs(now[name].values - recorded.values)):.3g})"


def record(folder, names):
    folder.mkdir(parents=True, exist_ok=True)
    for name in names:
        (folder / f"{name}.json").write_text(json.dumps(seconds := run(name, folder)))
        print(f"{name:18} {seconds:6.1f} s", flush=True)


def compare(folder, names):
    has_changed = False
    for name in names:
        with tempfile.TemporaryDirectory() as fresh:
            seconds, before = run(name, fresh), json.loads((folder / f"{name}.json").read_text())
            traces = [xr.load_dataset(Path(place, f"{name}.nc")) for place in (folder, fresh)]
        changed = list(differences(*traces))
        verdict = "differs in " + ", ".join(changed) if changed else "the same"
        print(
            f"{name:18} {seconds:6.1f} s, {seconds / before:.2f} of before; {verdict}", flush=True
        )
        has_changed |= bool(changed)
    sys.exit(has_changed)


if __name__ == "__main__":
    actions = {"record": record, "compare": compare, "save": save}
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("action", choices=actions)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", default=list(CASES))
    asked = parser.parse_args()
    actions[asked.action](asked.folder, asked.names)
