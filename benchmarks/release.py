"""CPU time, cost and overload beside an earlier commit, on one thread.

    python -m benchmarks.release [demo] [weeks] [--commit 91086ed]

The two take turns, so that both meet the machine's slow minutes.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

import gridmpc
from benchmarks.processes import HERE, timed

WEEKS, DEMO_TURNS = ("2020-01-24", "2020-04-22", "2020-07-06"), 3
COLUMNS = ["cost_total", "load_shed_mwh", "overload_mvah", "fallback_steps"]


def run(code, *words):
    """`gridmpc run` from the packages in that folder: its usage, and its table."""
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "run.nc")
        command = ["env", f"PYTHONPATH={code}", sys.executable, "-m", "gridmpc", "run"]
        usage = timed("release", [*command, "--workers=1", *words, "-o", output])
        return usage, gridmpc.summary(gridmpc.open_trace(output))[COLUMNS]


def show_times(seconds):
    table = pd.Series(seconds).unstack(sort=False)
    table.loc["all"] = table.sum()
    table["share"] = table["now"] / table["before"]
    print(table.to_string(float_format="{:,.2f}".format), end="\n\n", flush=True)


def demo(codes):
    """With the report, as `make demo` has it."""
    turns = [(turn, name) for turn in range(DEMO_TURNS) for name in codes]
    show_times({(turn, name): run(codes[name])[0]["cpu_seconds"] for turn, name in turns})


def weeks(codes):
    seconds, tables = {}, {}
    for week in WEEKS:
        for name, code in codes.items():
            words = f"--set=time.start={week}", "--set=time.hours=168", "--no-report"
            usage, tables[week, name] = run(code, *words)
            seconds[week, name] = usage["cpu_seconds"]
            print(week, name, usage, file=sys.stderr)
    show_times(seconds)
    table = pd.concat(tables, names=["week", "code"])
    for part in (table, table.groupby(["controller", "code"], sort=False).sum()):
        print(part.unstack("code").to_string(float_format="{:,.1f}".format), end="\n\n")


def main():
    parts, parser = {"demo": demo, "weeks": weeks}, argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--commit", default="91086ed")
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as earlier:
        archive = subprocess.check_output(["git", "archive", asked.commit], cwd=HERE.parent)
        subprocess.run(["tar", "-x", "-C", earlier], input=archive, check=True)
        for part in asked.parts:
            parts[part]({"before": earlier, "now": HERE.parent})


if __name__ == "__main__":
    main()
