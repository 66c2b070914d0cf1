"""Time a sweep and a run with one worker and with two, and check that the numbers agree.

Run it on a quiet machine. Further arguments go to both commands, such as --set time.hours=6.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import xarray as xr

import gridmpc


def timed(words: list[str], workers: int, folder: str) -> tuple[float, xr.Dataset]:
    output = Path(folder, f"{words[0]}-{workers}.nc")
    options = ["--workers", str(workers), "--no-report", "-o", str(output)]
    command = [sys.executable, "-m", "gridmpc", *words, *options]
    began = time.perf_counter()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - began, gridmpc.open_trace(output).drop_vars("solve_seconds")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenario", default="rts-gmlc")
    parser.add_argument("--seeds", default="8")
    args, more = parser.parse_known_args()
    draws = ["--seeds", args.seeds, "--set", "errors.wind.model=bootstrap"]
    with tempfile.TemporaryDirectory() as folder:
        for words in (["sweep", args.scenario, *draws, *more], ["run", args.scenario, *more]):
            (one, first), (two, second) = (timed(words, workers, folder) for workers in (1, 2))
            xr.testing.assert_identical(first, second)
            print(
                f"{words[0]}: {one:.1f} s with one worker, {two:.1f} s with two: {one / two:.2f}x"
            )


if __name__ == "__main__":
    main()
