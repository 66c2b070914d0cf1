"""CPU time, peak memory and size of the report on a run, repeated to several lengths.

python benchmarks/report.py day.nc
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import gridmpc

REPEATS = (1, 7, 30, 120)
MEASURE = """
import pathlib, re, sys, time
from gridmpc import report
from gridmpc.results.files import open_lazily
with open_lazily(sys.argv[1]) as trace:
    began = time.process_time()
    page = report(trace, sys.argv[1] + ".html")
seconds = time.process_time() - began
peak = int(re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1])
print(f"{seconds:.1f} s, {peak / 1024:.0f} MiB at most, page {page.stat().st_size / 1e6:.2f} MB")
"""


def main(source: str) -> None:
    trace = gridmpc.open_trace(source)
    steps, step = trace.sizes["time"], f"{trace.attrs['step_minutes']}min"
    for times in REPEATS:
        long = trace.isel(time=np.tile(np.arange(steps), times))
        long["time"] = pd.date_range(trace["time"].values[0], periods=steps * times, freq=step)
        long["cost_total"] = times * trace["cost_total"] - (times - 1) * trace["cost_storage"]
        with tempfile.TemporaryDirectory() as folder:
            path = gridmpc.save(long, Path(folder, "long.nc"))
            print(f"{steps * times:6} steps: ", end="", flush=True)
            subprocess.run([sys.executable, "-c", MEASURE, path], check=True)


if __name__ == "__main__":
    main(sys.argv[1])
