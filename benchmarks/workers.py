"""Time a sweep and a run with one worker and with two, and check that the numbers agree.

Run it on a quiet machine. Further arguments go to both commands, such as --set time.hours=6.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import xarray as xr

import gridmpc


def timed(words: list[str], workers: int, folder: str) -> tuple[float, float, xr.Dataset]:
    """Wall-clock seconds, CPU seconds of all its processes, and the numbers."""
    output = Path(folder, f"{words[0]}-{workers}.nc")
    options = ["--workers", str(workers), "--no-report", "-o", str(output)]
    command = [sys.executable, "-m", "gridmpc", *words, *options]
    began, before = time.perf_counter(), os.times()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    seconds, after = time.perf_counter() - began, os.times()
    busy = sum(after[2:4]) - sum(before[2:4])
    return seconds, busy, gridmpc.open_trace(output).drop_vars("solve_seconds")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenario", default="rts-gmlc")
    parser.add_argument("--seeds", default="16")
    args, more = parser.parse_known_args()
    draws = ["--seeds", args.seeds, "--set", "errors.wind.model=bootstrap"]
    with tempfile.TemporaryDirectory() as folder:
        for words in (["sweep", args.scenario, *draws, *more], ["run", args.scenario, *more]):
            one, busy_one, first = timed(words, 1, folder)
            two, busy_two, second = timed(words, 2, folder)
            xr.testing.assert_identical(first, second)
            print(
                f"{words[0]}: {one:.1f} s with one worker, {two:.1f} s with two: {one / two:.2f}x"
                f"; CPU time {busy_one:.1f} s and {busy_two:.1f} s"
            )


if __name__ == "__main__":
    main()
