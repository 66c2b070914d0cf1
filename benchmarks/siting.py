"""Time siting 1,000 MWh on a week of RTS-GMLC against the default run. Use a quiet machine.

It then runs the first hours of the scenario that `site` wrote.
"""

import subprocess
import sys
import tempfile
import time

WEEK = ["--set", "time.hours=168", "--set", "time.step_minutes=60"]


def seconds(folder: str, *arguments: str) -> float:
    began = time.perf_counter()
    subprocess.run([sys.executable, "-m", "gridmpc", *arguments], cwd=folder, check=True)
    return time.perf_counter() - began


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        run = seconds(folder, "run")
        site = seconds(folder, "site", "rts-gmlc", "--budget-mwh", "1000", *WEEK, "-o", "week.nc")
        seconds(folder, "run", "week.toml", "--set", "time.hours=6")
    print(f"run {run:.1f} s, site {site:.1f} s: {site / run:.2f} times as long")
