"""A month of RTS-GMLC whole, in weeks on two cores, and in weeks on a cluster that loses a worker.

python -m benchmarks.split [-c POLICY] [--start 2020-04-01] [--no-cluster] [--nudges N]

A nudge runs the whole month again with demand higher by some millionths. What that changes is the
scatter against which the seams are to be judged.
"""

import argparse
import os
import signal
import sys
import tempfile
import threading
from pathlib import Path

import pandas as pd
import xarray as xr

import gridmpc
from benchmarks.processes import timed
from tests.physics import check_trace

KILL_AFTER_SECONDS = 40


def month(asked, folder, name, *words):
    output = Path(folder, f"{name}.nc")
    words = [*words, f"--set=time.start={asked.start}", "--set=time.hours=720", "-o", output]
    words += [f"-c{policy}" for policy in asked.c or ["dc"]]
    usage = timed(f"split-{name}", [sys.executable, "-m", "gridmpc", "run", "--no-report", *words])
    check_trace(trace := gridmpc.open_trace(output))
    print(name, usage, flush=True)
    return trace, usage["seconds"]


def on_a_cluster(asked, folder):
    from distributed import LocalCluster

    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", local_directory=folder, **options) as cluster:
        victim = cluster.workers[0].pid
        threading.Timer(KILL_AFTER_SECONDS, os.kill, (victim, signal.SIGKILL)).start()
        words = "--split-days=7", f"--scheduler={cluster.scheduler_address}"
        trace, _ = month(asked, folder, "cluster", *words)
        assert cluster.workers[0].pid != victim, "the run was over before the worker was lost"
        return trace


def compared(trace, whole):
    columns = {
        "cost": trace.cost_total,
        "difference, %": 100 * (trace.cost_total / whole.cost_total - 1),
        "penalties": trace.cost_penalty.sum("time"),
    }
    return pd.DataFrame({name: values.to_series() for name, values in columns.items()})


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("-c", action="append", help="by default dc")
    parser.add_argument("--start", default="2020-04-01")
    parser.add_argument("--no-cluster", action="store_true")
    parser.add_argument("--nudges", type=int, default=0)
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        whole, alone = month(asked, folder, "whole", "--workers=1")
        split, together = month(asked, folder, "pieces", "--split-days=7", "--workers=2")
        traces = {"whole": whole, "split": split}
        for millionths in range(1, asked.nudges + 1):
            name, key = f"nudge-{millionths}", f"--set=scale.demand={1 + millionths / 1e6}"
            traces[name], _ = month(asked, folder, name, "--workers=1", key)
        costs = pd.concat({name: compared(trace, whole) for name, trace in traces.items()})
        print(costs.to_string(float_format="{:,.3f}".format))
        print(f"Split, it is {alone / together:.2f} times faster", flush=True)
        if not asked.no_cluster:
            both = (x.drop_vars("solve_seconds") for x in (split, on_a_cluster(asked, folder)))
            xr.testing.assert_equal(*both)
            print("The cluster's trace is the same")


if __name__ == "__main__":
    main()
