"""Peak memory of `gridmpc run` for 3 days and for 30, the table and the report included.

The figure is the resident size of the largest process; with --workers 1 that is the only one.
Arguments go to `gridmpc run`. Needs Linux.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path


def peak_mib(days: int, words: list[str], folder: str) -> float:
    output = Path(folder, f"{days}.nc")
    command = [sys.executable, "-m", "gridmpc", "run", *words, "--set", f"time.hours={24 * days}"]
    process = subprocess.Popen([*command, "-o", str(output)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if os.waitstatus_to_exitcode(status) not in (0, 3):
        sys.exit(f"the run of {days} days failed")
    peak, size = usage.ru_maxrss / 2**10, output.stat().st_size / 2**20
    print(f"{days} days: {peak:.0f} MiB at the peak; a trace of {size:.0f} MiB")
    return peak


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        short, long = (peak_mib(days, sys.argv[1:], scratch) for days in (3, 30))
    print(f"growth: {long / short - 1:.1%}")
